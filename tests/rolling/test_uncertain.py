"""Clauses, sets and two stages in a window."""

import numpy as np
import pandas as pd
import pytest

import iesdsl
from rolling.plants import numbers

PATHS = numbers(np.random.default_rng(0).normal(0, 4, 6 * 20))
SITE = """
time 6 steps of 1 h
param base[t] = [30, 42, 25, 50, 38, 44] kW
grid = Grid(at = power, price = [0.1, 0.5, 0.2, 0.6, 0.15, 0.4] USD/kWh)
site = Demand(at = power, load = load[t])
battery = Storage(at = power, capacity = 40 kWh, max_charge = 15 kW, max_discharge = 20 kW,
                  charge_efficiency = 0.9, start_level = 5 kWh)
"""
KNOWN = {
    "normal": "~ normal(base[t], 4 kW)",
    "weibull": "~ weibull(6, base[t])",
    "paths": f"~ paths({PATHS} kW, around = base[t])",
    "samples": f"~ samples({PATHS} kW, around = base[t])",
    "budget": "in budget(base[t], base[t] - 5 kW, base[t] + 6 kW, 2)",
    "polyhedron": "in { base[t] <= load[t] <= base[t] + 9 kW; load[1] + load[6] <= 80 kW }",
}
SPOT = "spot = Grid(at = power, price = 0.9 USD/kWh); recourse spot"
REDISPATCH = "redispatch { cost change: 0.7 USD/kWh * abs(grid.buy[t] - planned(grid.buy[t])) * dt }"


def site(known, balance="", extra=""):
    return iesdsl.compile_text(
        f"{SITE}uncertain load[t] : kW {KNOWN[known]}\nbalance power : kW surplus {balance}\n{extra}"
    )


PROMISES = [
    ("normal", "under chance(0.9)", ""),
    ("samples", "under statistical(0.9, 0.9)", ""),
    ("samples", "under dro(0.9, moments)", ""),
    ("paths", "under chance(0.8, joint = true)", ""),
    ("budget", "under robust", ""),
    ("polyhedron", "under robust", ""),
    ("paths", "", SPOT),
    ("paths", "", SPOT + "; minimize cost under cvar(0.8)"),
    ("budget", "", SPOT),
    ("polyhedron", "", SPOT),
    ("paths", "", SPOT + ", battery"),
    ("budget", "", REDISPATCH),
]


@pytest.mark.parametrize(("known", "balance", "extra"), PROMISES)
def test_an_open_loop_keeps_the_promises_of_the_whole_spec(known, balance, extra):
    model = site(known, balance, extra)
    best = model.solve(gap=1e-6).objective
    assert iesdsl.roll(model, 6, 6, gap=1e-6).objective == pytest.approx(best, rel=1e-5)
    rolled = iesdsl.roll(model, 3, 2, gap=1e-6)
    assert (rolled.status, rolled.explanation) == ("optimal", None)
    assert rolled.max_violation < 1e-6
    assert rolled.objective >= best * (1 - 1e-5)


@pytest.mark.parametrize(("known", "balance", "extra"), PROMISES)
def test_a_closed_loop_serves_the_realised_load(known, balance, extra):
    rolled = iesdsl.roll(site(known, balance, extra), 3, 2, draws=True, hindsight=True, gap=1e-6)
    stage = "realtime." * (extra == REDISPATCH)
    supply = sum(
        rolled[stage + name] for name in ("grid.buy", "battery.discharge", "spot.buy") if name in rolled
    )
    assert (supply - rolled[stage + "battery.charge"] >= rolled["load"] - 1e-6).all()
    assert rolled.status == "optimal"
    assert rolled.regret >= -1e-4


def test_past_failures_count_against_a_joint_promise():
    model = site("paths", "under chance(0.8, joint = true)")
    rolled = iesdsl.roll(model, 2, 1)
    net = (rolled["grid.buy"] + rolled["battery.discharge"] - rolled["battery.charge"]).values
    loads = np.array(PATHS[1:-1].split(","), dtype=float).reshape(20, 6) + np.array([30, 42, 25, 50, 38, 44])
    assert (net >= loads - 1e-6).all(axis=1).sum() == 16


def test_a_joint_promise_on_a_law_shares_its_risk_over_the_whole_horizon():
    from scipy.stats import norm

    rolled = iesdsl.roll(site("normal", "under chance(0.9, joint = true)"), 2, 1)
    net = (rolled["grid.buy"] + rolled["battery.discharge"] - rolled["battery.charge"]).values
    assert 0.9 <= norm.cdf(net, [30, 42, 25, 50, 38, 44], 4).prod() <= 0.91
    assert (rolled.status, rolled.warnings) == ("feasible", [])


def test_a_window_sees_a_polyhedron_as_it_is_tied_to_other_steps():
    rolled = iesdsl.roll(site("polyhedron", "under robust"), 1)
    net = (rolled["grid.buy"] + rolled["battery.discharge"] - rolled["battery.charge"]).values
    assert net == pytest.approx([36, 51, 34, 59, 47, 50])


def test_what_was_not_observed_stays_uncertain_and_what_was_does_not():
    model = iesdsl.compile_text("""
        time 4 steps of 1 h
        uncertain use[t] ~ normal(10, 2)
        var order[t] in 0 .. 99
        require stock: sum(order[s] - use[s] for s in 1 .. t) >= 0 under chance(0.9)
        cost (5 - t) * order[t]""")
    steps = np.arange(1, 5)
    assert iesdsl.roll(model, 2)["order"].values.cumsum() == pytest.approx(
        10 * steps + 2 * 1.2815516 * steps**0.5
    )
    used = [9.0, 14, 8, 11]
    assert iesdsl.roll(model, 2, on=pd.DataFrame({"use": used}))["order"].values == pytest.approx(used)


def test_an_open_loop_carries_on_the_recourse_for_the_nominal_outcome():
    model = iesdsl.compile_text("""
        time 3 steps of 1 h
        uncertain rain[t] in box(0, 4, nominal = 1)
        var level[t] in 0 .. 99 initial 0
        require level[t] == level[t-1] + rain[t]
        cost level[t]
        recourse level""")
    rolled = iesdsl.roll(model, 2)
    assert rolled["nominal.level"].values == pytest.approx([1, 2, 3])
    assert rolled.objective == pytest.approx(4 + 8 + 12)


def test_a_plan_that_only_survives_the_nominal_past_is_not_called_optimal():
    model = iesdsl.compile_text("""
        time 3 steps of 1 h
        uncertain rain[t] in box(0, 4, nominal = 1)
        var drain[t] in 0 .. 9
        var level[t] in -99 .. 4 initial 0
        require level[t] == level[t-1] + rain[t] - drain[t]
        cost drain[t]
        recourse level""")
    rolled = iesdsl.roll(model, 1)
    assert (rolled.status, rolled.objective) == ("feasible", pytest.approx(2))
    assert "does not keep them over the whole horizon" in rolled.warnings[-1]


def test_the_plan_of_a_redispatch_stays_at_nominal_values():
    model = iesdsl.compile_text("""
        time 2 steps of 1 h
        uncertain need[t] in box(8, 12)
        var buy[t] in 0 .. 99
        require buy[t] == need[t]
        cost buy[t]
        redispatch { cost 3 * abs(buy[t] - planned(buy[t])) }""")
    rolled = iesdsl.roll(model, 2, on=pd.DataFrame({"need": [11.0, 8]}))
    assert rolled["buy"].values == pytest.approx([10, 10])
    assert rolled["realtime.buy"].values == pytest.approx([11, 8])
    assert rolled.objective == pytest.approx(20 + 3 * 3)


def test_a_set_that_depends_on_decisions():
    model = iesdsl.compile_text("""
        time 3 steps of 1 h
        var guard[t] : binary
        uncertain leak[t] in ddu { 0 <= leak[t] <= 5 - 4 * guard[t] }
        var refill[t] in 0 .. 9
        require refill[t] >= leak[t]
        cost [1, 6, 3][t] * guard[t] + refill[t]
        recourse refill""")
    rolled = iesdsl.roll(model, 2)
    assert rolled["guard"].values.tolist() == [1, 0, 1]
    assert rolled.objective == pytest.approx(2 + 5 + 4)


def test_recourse_under_a_nominal_objective_is_costed_as_it_was_kept():
    plain = iesdsl.roll(site("normal", extra="minimize cost under nominal"), 1)
    late = iesdsl.roll(site("normal", extra="recourse battery, grid; minimize cost under nominal"), 1)
    assert late.objective == pytest.approx(plain.objective)


def test_a_margin_found_by_convolution_passes_the_whole_check():
    model = site(
        "weibull", "under chance(0.9)", "uncertain more[t] : kW ~ uniform(0 kW, 9 kW); draw power: more[t]"
    )
    rolled = iesdsl.roll(model, 6, 3, gap=1e-3)
    assert (rolled.status, rolled.warnings) == ("optimal", [])
    assert rolled.objective == pytest.approx(model.solve(gap=1e-3).objective, rel=2e-3)
