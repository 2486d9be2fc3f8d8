"""Rates and costs against closed forms, and the recourse against a solve written by hand."""

import numpy as np
import pytest
from scipy import optimize, stats

from iesdsl import SpecError, compile_text, evaluate
from studies.examples import HISTORY, NEEDS, ORDER, RESERVE, order_cost, table


def tried(text, tables=None, params=None, **options):
    return evaluate(compile_text(text, params, tables), **options).rows[0].evaluation


def test_a_chance_row_fails_as_often_as_it_may():
    found = tried(RESERVE, draws=20_000, seed=3)
    (cover,) = found.violations
    assert (cover.statement, cover.rows, cover.allowed) == ("cover", 4, 0.1)
    assert cover.rate.low <= 0.1 <= cover.rate.high < cover.rate.low + 0.005
    assert cover.joint.low <= 1 - 0.9**4 <= cover.joint.high
    assert found.failing == cover.joint
    assert found.worst == pytest.approx(2 * 4 * 10 * stats.norm.ppf(0.9))


def test_each_violation_is_counted_and_measured():
    tables = {"past": table(error=[1, 2, -1, 0]), "day": table(load=[10, 20])}
    study = evaluate(compile_text(HISTORY, tables=tables), on=table(error=[1, 2, 4, 3, 0, 2.5, 0, 0]))
    (cover,) = study.rows[0].evaluation.violations
    assert (cover.rate.value, cover.joint.value, cover.worst_rate) == pytest.approx((3 / 8, 0.5, 0.5))
    assert (cover.worst_row, cover.largest, cover.unit) == ("cover at step 2", pytest.approx(3), "MW")


def test_the_outcomes_of_the_fit_are_called_so():
    model = compile_text(HISTORY, tables={"past": table(error=np.arange(20.0)), "day": table(load=[10, 20])})
    for options in ({}, {"draws": 50}):
        study = evaluate(model, **options)
        assert study.fitted and "fitted to" in study.warnings[0] and study.rows[0].cells["failing"] == 0
    study = evaluate(model, holdout=0.3)
    assert not study.fitted and not study.warnings
    assert (study.rows[0].cells["objective"], study.rows[0].cells["failing"]) == pytest.approx(
        (3 * (22 + 33), 1)
    )


def test_the_mean_in_a_row_knows_nothing_of_the_held_out_part():
    text = "uncertain w ~ samples([1, 3, 50, 70]); var x in 0 .. inf; require x >= mean(w); cost x"
    assert evaluate(compile_text(text), holdout=0.5).rows[0].cells["objective"] == pytest.approx(2)


@pytest.mark.parametrize(("spread", "verdict"), [(5, "kept"), (15, "broken")])
def test_a_promise_is_judged(spread, verdict):
    errors = table(error=np.random.default_rng(0).normal(0, spread, 1600))
    assert tried(RESERVE, on=errors).violations[0].verdict == verdict


def test_one_bad_row_breaks_a_promise_that_the_mean_would_keep():
    errors = np.zeros((400, 4))
    errors[::4, 2] = 50
    (cover,) = tried(RESERVE, on=table(error=errors.ravel())).violations
    assert cover.rate.high < 0.1 and cover.verdict == "broken"


def test_a_cost_that_bends_is_worked_out_for_each_outcome():
    text = """uncertain need ~ scenarios([40, 60, 90], probability = [0.5, 0.4, 0.1]); var order in 0 .. 100
    cost 2 * order + 7 * max(need - order, 0) + 1.5 * max(order - need, 0); minimize cost under nominal"""
    found, costs = tried(text, tail=0.8), order_cost(53, np.array([40, 60, 90]))
    assert found.costs == pytest.approx(costs)
    assert (found.mean.low, found.mean.high) == pytest.approx([costs @ [0.5, 0.4, 0.1]] * 2)
    assert (found.tail, found.worst) == pytest.approx((costs[1:].mean(), costs[2]))


@pytest.mark.parametrize("options", [{}, {"jobs": 3}, {"solver": "scip"}])
def test_the_recourse_is_solved_for_each_outcome(options):
    if "solver" in options:
        pytest.importorskip("pyscipopt")
    needs = np.random.default_rng(1).uniform(0, 200, 20 if "solver" in options else 130)
    found = tried(
        ORDER + "minimize cost under nominal", {"past": table(need=NEEDS)}, on=table(need=needs), **options
    )
    assert found.costs == pytest.approx(order_cost(NEEDS.mean(), needs))
    assert found.failing.value == 0


def test_the_mean_on_the_fitted_scenarios_is_the_objective():
    row = evaluate(compile_text(ORDER, tables={"past": table(need=NEEDS)})).rows[0]
    best = min(order_cost(order, NEEDS).mean() for order in NEEDS)
    assert (row.cells["objective"], row.cells["mean_cost"]) == pytest.approx((best, best))


def test_an_outcome_without_recourse_is_counted_and_blamed():
    needs, order = np.array([50, NEEDS.mean() + 5, 70, 90]), NEEDS.mean()
    text, tables = ORDER + "minimize cost under nominal", {"past": table(need=NEEDS)}
    found = tried(text, tables, {"most_short": 5}, on=table(need=needs))
    assert found.infeasible == 2 and found.failing.value == 0.5
    assert found.costs == pytest.approx([*order_cost(order, needs[:2]), np.nan, np.nan], nan_ok=True)
    assert found.mean.value == pytest.approx(order_cost(order, needs[:2]).mean())
    (served,) = found.violations
    assert (served.statement, served.rate.value, served.largest) == (
        "served",
        0.5,
        pytest.approx(90 - order - 5),
    )
    assert tried(text, tables, {"most_short": 5}, on=table(need=[99])).mean is None


def test_a_shortage_is_blamed_on_the_balance_rather_than_a_device():
    text = """time 2 steps of 1 h; balance power : kW; uncertain wind[t] : kW in box(4 kW, 6 kW)
    turbine = Renewable(at = power, available = wind[t]); grid = Grid(at = power, price = 1 USD/kWh, limit = 6 kW)
    draw power: 10 kW; recourse turbine, grid; minimize cost under nominal"""
    found = tried(text, on=table(wind=[5, 1, 9, 12]))
    assert {v.statement: v.largest for v in found.violations if v.rate.value} == {"power": pytest.approx(3)}
    assert found.costs[1] == pytest.approx(1)


@pytest.mark.parametrize("seed", range(12))
def test_random_recourse_agrees_with_a_solve_by_hand(seed):
    """Uncertain right-hand sides, prices, and coefficients of both stages, with integers in some."""
    generator, whole, in_matrix = np.random.default_rng(seed), seed % 3 == 0, seed % 2
    a, prices = generator.integers(1, 5, (2, 2)), generator.integers(2, 9, 2)
    text = f"""set K = 1 .. 4; uncertain u[K] in box(0.5, 1.5)
    var x in 0 .. 9; var y {": integer" * whole} in 0 .. 3; var z in 0 .. 2; recourse y, z
    require u[1] * x + {a[0, 0]} * y + {a[0, 1]} * z * {"u[4]" if in_matrix else 1} >= 9 * u[2]
    require {a[1, 0]} * y - {a[1, 1]} * z <= 4 + x
    cost x + {prices[0]} * u[3] * y + {prices[1]} * z + max(u[1], 1); minimize cost under nominal"""
    outcomes = generator.uniform(0.2, 2.2, (12, 4))
    row = evaluate(compile_text(text), on=table(u=outcomes.ravel()), gap=1e-9).rows[0]
    x, known = float(row.result["x"]), []
    for u in outcomes:
        rows = [[-a[0, 0], -a[0, 1] * (u[3] if in_matrix else 1)], [a[1, 0], -a[1, 1]]]
        costs, limits = [prices[0] * u[2], prices[1]], [u[0] * x - 9 * u[1], 4 + x]
        best = optimize.linprog(costs, rows, limits, bounds=[(0, 3), (0, 2)], integrality=[whole, 0])
        known.append(x + best.fun + max(u[0], 1) if best.success else np.nan)
    assert row.evaluation.costs == pytest.approx(known, nan_ok=True)
    assert row.evaluation.failing.value == pytest.approx(np.isnan(known).mean())


def test_a_switch_of_the_plan_binds_the_recourse():
    text = """set U = 1 .. 2; uncertain need in box(2, 6); var on[U] : binary; var p[U] in 0 .. 9; recourse p
    require not on[u] implies p[u] <= 0 for u in U; require p[1] + p[2] >= need
    cost [1, 50][u] * on[u] + p[u]^2 for u in U; minimize cost under nominal"""
    assert tried(text, on=table(need=[1, 8, 10])).costs == pytest.approx(
        [2, 65, np.nan], nan_ok=True, rel=1e-5
    )


def test_real_time_pays_for_straying_from_the_plan():
    text = """time 1 steps of 1 h; balance power : kW; uncertain load[t] : kW in box(4 kW, 6 kW); draw power: load[t]
    grid = Grid(at = power, price = 1 USD/kWh); minimize cost under nominal
    redispatch { cost 3 USD/kWh * abs(grid.buy[t] - planned(grid.buy[t])) * dt }"""
    assert tried(text, on=table(load=[5, 7, 1])).costs == pytest.approx([5, 11, 17])


def test_a_set_that_depends_on_the_plan_is_drawn_at_the_plan():
    text = """var harden : binary; uncertain lost in ddu { 0 <= lost <= 10 - 8 * harden }
    var shed in 0 .. inf; recourse shed; require shed >= lost; cost 3 * harden + shed"""
    found = tried(text, draws=200)
    assert (found.costs.min(), found.worst) == pytest.approx((3, 5))


def test_a_result_is_reused_only_with_its_own_model():
    model = compile_text(RESERVE)
    result = model.solve()
    assert evaluate(model, result=result, draws=10).rows[0].result is result
    with pytest.raises(SpecError, match="does not come from this model"):
        evaluate(model.update({"p": 0.5}), result=result)


def test_without_a_schedule_the_study_says_why():
    study = evaluate(compile_text(RESERVE + "require reserve[t] <= 1 MW"))
    assert study.status == str(study) == "infeasible" and "cover" in study.rows[0].explanation
