"""Joint promises, and uncertainty that multiplies decisions, against enumeration of small whole-number plans."""

import itertools

import numpy as np
import pytest
from scipy import optimize, stats

import iesdsl

PLANS = np.array(list(itertools.product(range(-1, 4), repeat=3)))
SEEDS = range(5)


def best_plan(seed, declaration, row, clause):
    worth = np.random.default_rng(seed).integers(1, 20, 3)
    text = f"""set K = 1 .. 3; var x[K] : integer in -1 .. 3
    uncertain u[K] {declaration}
    require {row} under {clause}
    cost -{worth.tolist()}[k] * x[k] for k in K"""
    result = iesdsl.compile_text(text).solve(gap=1e-7)
    assert result.status == "optimal"
    return result.objective, lambda allowed: -(PLANS[np.asarray(allowed)] @ worth).max()


def history(seed, count=12):
    return np.round(np.random.default_rng(50 + seed).normal(1, 0.8, (count, 3)), 2)


LOAD = "sum(u[k] * x[k] for k in K) <= 6.005"


@pytest.mark.parametrize("seed", SEEDS)
def test_multiplied_data(seed):
    draws = history(seed)
    data, loads = f"~ scenarios({draws.tolist()})", PLANS @ draws.T
    found, best = best_plan(seed, data, LOAD, "chance(0.75)")
    assert found == pytest.approx(best((loads <= 6.005).sum(axis=1) >= 9))
    found, best = best_plan(seed, data, LOAD, "dro(0.8, moments)")
    assert found == pytest.approx(best(loads.mean(axis=1) + 2 * loads.std(axis=1, ddof=1) <= 6.005))
    found, best = best_plan(seed, data, LOAD, "dro(0.75, wasserstein(0.03))")
    nearest = np.sort(np.maximum(6.005 - loads, 0), axis=1)[:, :3].sum(axis=1) / 12
    assert found == pytest.approx(best(nearest >= 0.03 * np.abs(PLANS).max(axis=1)))


@pytest.mark.parametrize("seed", SEEDS)
def test_multiplied_laws(seed):
    mean, sd = history(seed)[0], np.abs(history(seed)[1])
    found, best = best_plan(seed, f"~ normal({mean.tolist()}, {sd.tolist()})", LOAD, "chance(0.9)")
    assert found == pytest.approx(
        best(PLANS @ mean + stats.norm.ppf(0.9) * np.linalg.norm(PLANS * sd, axis=1) <= 6.005)
    )
    found, best = best_plan(
        seed, "~ weibull(1.5, 2)", "u[k] * (x[k] - 2) >= -1 - k for k in K", "chance(0.8)"
    )
    assert found == pytest.approx(
        best(((PLANS - 2) * stats.weibull_min(1.5, scale=2).ppf(0.8) >= [-2, -3, -4]).all(axis=1))
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_multiplied_sets(seed):
    shares = np.array(
        [s for s in itertools.product((-1, -0.5, 0, 0.5, 1), repeat=3) if np.abs(s).sum() <= 1.5]
    )
    points = 1 + np.where(shares > 0, [0.5, 1, 2], [2, 1, 0.25]) * shares
    found, best = best_plan(seed, "in budget(1, [-1, 0, 0.75], [1.5, 2, 3], 1.5)", LOAD, "robust")
    assert found == pytest.approx(best((PLANS @ points.T).max(axis=1) <= 6.005))
    found, best = best_plan(
        seed, "in { -1 <= u[k] <= 2 for k in K; u[1] + 2 * u[2] + u[3] <= 3 }", LOAD, "robust"
    )
    assert found == pytest.approx(
        best([-optimize.linprog(-x, [[1, 2, 1]], [3], bounds=(-1, 2)).fun <= 6.005 for x in PLANS])
    )
    found, best = best_plan(
        seed, "in ddu { 0 <= u[k] <= 3 - 0.6 * abs(x[k]) for k in K; sum(u) <= 3 - x[1] }", LOAD, "robust"
    )
    worst = [
        optimize.linprog(-x, [[1, 1, 1]], [3 - x[0]], bounds=[(0, 3 - 0.6 * abs(v)) for v in x])
        for x in PLANS
    ]
    assert found == pytest.approx(best([w.success and -w.fun <= 6.005 for w in worst]))


@pytest.mark.parametrize("seed", SEEDS)
def test_joint_rows_on_data(seed):
    draws = history(seed, 20)
    data, slack = f"~ scenarios({draws.tolist()})", (3.505 - PLANS[:, None] - draws).min(axis=2)
    found, best = best_plan(seed, data, "x[k] + u[k] <= 3.505 for k in K", "chance(0.7, joint = true)")
    assert found == pytest.approx(best((slack >= 0).sum(axis=1) >= 14))
    found, best = best_plan(
        seed, data, "x[k] + u[k] <= 3.505 for k in K", "dro(0.7, wasserstein(0.0203), joint = true)"
    )
    assert found == pytest.approx(
        best(np.sort(np.maximum(slack, 0), axis=1)[:, :6].sum(axis=1) / 20 >= 0.0203)
    )
    found, best = best_plan(seed, data, "x[k] * u[k] <= 3.505 for k in K", "chance(0.7, joint = true)")
    assert found == pytest.approx(best((PLANS[:, None] * draws <= 3.505).all(axis=2).sum(axis=1) >= 14))
    found, best = best_plan(seed, data, "abs(x[k] - u[k]) <= 1.505 for k in K", "chance(0.7)")
    assert found == pytest.approx(
        best(((np.abs(PLANS[:, None] - draws) <= 1.505).sum(axis=1) >= 14).all(axis=1))
    )


def test_independent_normal_rows_share_the_risk_optimally():
    text = """set K = 1 .. 3; uncertain u[K] ~ normal(10, [1, 2, 4]); var x[K]
    require x[k] >= u[k] for k in K under chance(0.9, joint = true)
    cost [5, 1, 2][k] * x[k] for k in K"""
    law = stats.norm(10, [1, 2, 4])
    held = {"type": "ineq", "fun": lambda x: law.logcdf(x).sum() - np.log(0.9)}
    expected = optimize.minimize(lambda x: x @ [5, 1, 2], law.ppf(0.97), constraints=held, tol=1e-10).fun
    result = iesdsl.compile_text(text).solve(gap=1e-5)
    assert result.status == "optimal"
    assert result.bound <= expected + 1e-6 <= result.objective + 2e-6
    assert law.cdf(result["x"].values).prod() >= 0.9 - 1e-8


def test_a_safe_approximation_is_never_called_optimal():
    text = """set K = 1 .. 2; uncertain u[K] ~ uniform(0, 1); var x[K]
    require x[k] >= u[k] for k in K under chance(0.81, joint = true)
    cost [1, 10][k] * x[k] for k in K"""
    result = iesdsl.compile_text(text).solve()
    assert result.status == "feasible"
    assert "safe approximation" in result.notes[0]
    assert result.bound <= 1 + 10 * 0.81 <= result.objective == pytest.approx(9.9)


def test_uncertainty_comes_in_through_any_argument():
    text = """time 1 steps of 1 h
    balance power : kW; balance heat : kW surplus under chance(0.9)
    uncertain cop ~ uniform(2, 4)
    grid = Grid(at = power, price = 1 EUR/kWh)
    pump = Converter(input = power, output = heat, efficiency = cop)
    rooms = Demand(at = heat, load = 11 kW)"""
    assert iesdsl.compile_text(text).solve().objective == pytest.approx(11 / 2.2)
