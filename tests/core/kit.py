"""Small helpers for the tests of the deterministic language."""

import numpy as np
import pytest

import iesdsl


def solved(text, params=None, **options):
    result = iesdsl.compile_text(text, params).solve(**{"gap": 1e-8, "time_limit": 60, **options})
    assert result.status == "optimal", result.explanation or result.warnings
    return result


def close(expected, rel=1e-6):
    return pytest.approx(np.asarray(expected, dtype=float), rel=rel, abs=1e-6)


def site(seed, power="kW", energy="kWh", size=1.0):
    """The statements of a small site with synthetic data. `size` is how many of `power` make a kilowatt."""
    draw = np.random.default_rng(seed)
    steps = int(draw.integers(3, 6))

    def series(low, high, factor):
        return (draw.integers(low, high, steps) * factor).tolist()

    def amount(low, high):
        return repr(float(draw.integers(low, high) * size))

    return [
        f"time {steps} steps of {draw.choice([15, 60, 120])} min",
        f"balance power : {power}",
        f"balance heat : {power} surplus",
        f"param load[t] = {series(100, 900, size)} {power}",
        f"param price[t] = {series(-5, 40, 0.01 / size)} EUR/{energy}",
        "demand = Demand(at = power, load = load[t])",
        f"rooms = Demand(at = heat, load = {amount(50, 300)} {power})",
        f"grid = Grid(at = power, price = price[t], limit = {1500 * size} {power})",
        f"pump = Converter(input = power, output = heat, efficiency = 3, max_output = {400 * size} {power})",
        f"store = Storage(at = power, capacity = {amount(100, 900)} {energy}, charge_efficiency = 0.9,"
        f" max_charge = {amount(50, 300)} {power}, max_discharge = {amount(50, 300)} {power},"
        f" exclusive = {draw.choice(['true', 'false'])})",
        f"engine = Generator(at = power, max_output = {amount(400, 700)} {power}, committable = true,"
        f" min_output = {amount(50, 300)} {power}, price = {0.1 / size} EUR/{energy}, start_cost = 5 EUR,"
        f" quadratic = {draw.choice([0, 1e-4]) / size**2} EUR/({power}^2*h))",
        f"cost peak: {0.05 / size} EUR/{power} * max(grid.buy[s] for s in time)",
        "cost standing: 7 EUR",
    ]


def market_split():
    """A problem (Cornuejols and Dawande) whose schedules are easy to find, and whose optimum is hard to prove."""
    weights = np.random.default_rng(0).integers(0, 100, (7, 60))
    return f"""
        set Item = 1 .. 60; set Share = 1 .. 7
        param weight[Share, Item] = {weights.tolist()}
        param half[Share] = {(weights.sum(axis=1) // 2).tolist()}
        var take[Item] : binary
        cost abs(sum(weight[j, i] * take[i] for i in Item) - half[j]) for j in Share
        cost 100
    """
