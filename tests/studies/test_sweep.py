"""One solve for each combination, and the values that `--set` stands for."""

import signal

import numpy as np
import pytest
from scipy import stats

from iesdsl import SpecError, compile_text, sweep
from iesdsl.studies.grid import settings_of
from studies.examples import RESERVE

PLANT = """
time 2 steps of 1 h
set Unit = ["a", "b"]
param size = 1 MW
param gap = 1
param imports = true
param load[t] = [2, 4] MW
var p[Unit, t] : MW in 0 .. size
var buy[t] : MW in 0 .. (if imports then inf else 0)
require sum(p[u, t] for u in Unit) + buy[t] == load[t]
cost fuel: [1, 2][u] * 1 USD/MWh * p[u, t] * dt for u in Unit
if imports { cost bought: gap * 10 USD/MWh * buy[t] * dt }
"""


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1, 2", ["1", "2"]),
        ('[1, 2] MW, max(1, 2), "a,b..c"', ["[1, 2] MW", "max(1, 2)", '"a,b..c"']),
        ("0 .. 2,10", ["0", "1", "2", "10"]),
        ("0.1..0.3 by 0.1", ["0.1", "0.2", "0.3"]),
        ("10 MW .. 0 MW by -10 MW", ["10 MW", "0 MW"]),
        ("90 .. 99 % by 5", ["90 %", "95 %"]),
        ("sum(i for i in 1 .. 3)", ["sum(i for i in 1 .. 3)"]),
    ],
)
def test_values_are_split_and_ranges_expanded(text, values):
    assert [setting.value for setting in settings_of("x", text)[1]] == values


@pytest.mark.parametrize(
    "text", ["1,,2", "3 .. 1", "0 .. 1 by 0", "0.9 .. 0.99", "1 MW .. 5 kW", "a .. b", "0 .. 1e9", []]
)
def test_malformed_values_are_refused(text):
    with pytest.raises(SpecError, match="`x`"):
        settings_of("x", text)


@pytest.mark.parametrize("jobs", [1, 2])
def test_each_combination_is_solved(jobs):
    shown = ["p", "sum(buy[t] * dt for t in time)", "2 * buy[t]"]
    study = sweep(compile_text(PLANT), {"size": "1 MW, 3 MW", "gap": np.array([1, 2])}, show=shown, jobs=jobs)
    frame = study.to_dataframe()
    assert frame[["size", "param.gap"]].to_numpy().tolist() == [[1, 1], [1, 2], [3, 1], [3, 2]]
    assert frame["objective"].tolist() == pytest.approx([26, 46, 7, 7])
    assert frame["cost.bought"].tolist() == pytest.approx([20, 40, 0, 0])
    assert frame["mean(p[b])"].tolist() == pytest.approx([1, 1, 0.5, 0.5])
    assert frame[shown[1]].tolist() == frame["mean(2 * buy[t])"].tolist() == pytest.approx([2, 2, 0, 0])
    assert (frame.attrs["units"]["size"], frame.attrs["units"]["objective"]) == ("MW", "USD")
    assert study.rows[2].label == "size=3 MW, gap=1"


def test_a_value_that_fails_is_a_row():
    study = sweep(compile_text(PLANT), {"size": ["1 MW", "2 MW", "2 kg"], "imports": [False]})
    assert [row.cells["status"] for row in study.rows] == ["infeasible", "optimal", "refused"]
    assert "infeasible" in study.rows[0].explanation


@pytest.mark.parametrize(
    ("params", "options", "words"),
    [
        ({"sise": [1]}, {}, "Did you mean `size`"),
        ({}, {}, "no parameter"),
        ({"gap": [1]}, {"show": ["buyy"]}, "Did you mean `buy`"),
        ({"gap": [1]}, {"draws": 10}, "nothing in the spec is uncertain"),
        ({"gap": [1]}, {"jobs": 0}, "1 or more"),
        ({"gap": "1 .. 200", "size": "1 .. 200 MW"}, {}, "40,000 combinations"),
    ],
)
def test_a_mistake_in_the_question_is_an_error(params, options, words):
    with pytest.raises(SpecError, match=words):
        sweep(compile_text(PLANT), params, **options)


def test_cost_against_the_violation_rate():
    levels = np.array([0.6, 0.8, 0.95])
    study = sweep(compile_text(RESERVE), {"p": levels}, draws=5000, seed=1)
    frame = study.to_dataframe()
    assert frame["objective"].tolist() == pytest.approx(80 * stats.norm.ppf(levels))
    assert frame["violation_rate"].tolist() == pytest.approx(1 - levels, abs=0.01)
    assert not any("outcomes of its own" in note for note in study.notes)


def test_every_budget_meets_the_outcomes_of_the_largest():
    text = """set S = 1 .. 4; param gamma = 0; uncertain w[S] in budget(0, 0, 1, gamma); var x in 0 .. inf
    require x >= sum(w[i] for i in S) under robust; cost x"""
    rates = sweep(compile_text(text), {"gamma": [0, 2, 4]}, draws=4000).to_dataframe()["violation_rate"]
    assert rates.tolist() == pytest.approx([1, 0.5, 0], abs=0.03)


def test_a_parameter_of_the_law_moves_the_outcomes_and_says_so():
    study = sweep(
        compile_text(RESERVE.replace("10 MW)", "sd)") + "param sd = 1 MW"), {"sd": "1 MW, 9 MW"}, draws=500
    )
    assert study.rows[0].cells["violation_rate"] == study.rows[1].cells["violation_rate"]
    assert any("outcomes of its own" in note for note in study.notes)


def test_ctrl_c_keeps_the_rows_that_are_done():
    def press(what, done, total):
        if done == 2:
            signal.raise_signal(signal.SIGINT)

    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        study = sweep(compile_text(PLANT), {"gap": "1 .. 5"}, progress=press)
    finally:
        signal.signal(signal.SIGINT, usual)
    assert [row.cells["status"] for row in study.rows] == ["optimal"] * 2 + ["stopped"] * 3
    assert study.status == "feasible"
