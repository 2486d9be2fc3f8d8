"""Small programs whose optimum, price or verdict is known by hand."""

import math

import pytest

import iesdsl

HAVERLY = """
var a in 0 .. 300; var b in 0 .. 300; var c1 in 0 .. 100; var c2 in 0 .. 200
var p1 in 0 .. 100; var p2 in 0 .. 200; var sulphur in 1 .. 3
require a + b == p1 + p2
require 3 * a + b == sulphur * (p1 + p2)
require sulphur * p1 + 2 * c1 <= 2.5 * (p1 + c1)
require sulphur * p2 + 2 * c2 <= 1.5 * (p2 + c2)
require p1 + c1 <= 100; require p2 + c2 <= 200
cost 6 * a + 16 * b + 10 * (c1 + c2) - 9 * (p1 + c1) - 15 * (p2 + c2)
"""

CONVEX = {
    "a form that is convex only as a whole": ("var p; var h; cost p^2 + p * h + h^2 - 3 * p", -3),
    "a form on the edge of convexity": ("var p; var h in 0 .. 1; cost p^2 + 2 * p * h + h^2 - 2 * p", -1),
    "an optimum far from the first planes": ("var x; cost 1e-4 * x^2 - 3 * x", -22500),
    "a disc": ("var x; var y; require x^2 + y^2 <= 4; cost 3 * x + 4 * y", -10),
    "a norm that only just holds the cost up": (
        "var x; var y; cost sqrt(x^2 + y^2 + 1) - 0.576 * x - 0.768 * y",
        0.28,
    ),
    "the tip of a cone": ("var x; var y; cost sqrt((x - 1)^2 + (y - 2)^2) + 0.1 * x + 1", 1.1),
    "a hyperbola": ("var x in 0 .. inf; var y in 0 .. inf; require x * y >= 9; cost x + 4 * y", 12),
    "a branch flow": (
        "var p; var v in 0.81 .. 1.21; var l in 0 .. inf; require p == 3; require p^2 + 4^2 <= v * l; cost l",
        25 / 1.21,
    ),
}

OTHERS = {
    "Haverly's pooling problem": (HAVERLY, -400),
    "a concave square": ("var x in -1 .. 2; cost -x^2", -4),
    "the outside of a disc": (
        "var x in 0 .. 3; var y in 0 .. 3; require x^2 + y^2 >= 4; cost 2 * x + 3 * y",
        4,
    ),
    "a circle": ("var x in -3 .. 3; var y in -3 .. 3; require x^2 + y^2 == 1; cost x * y", -0.5),
    "a cube": ("var x in -1.5 .. 2; cost x^3 - 3 * x", -2),
    "a box of most volume": (
        "var x[1 .. 3] in 0 .. 6; require x[1] + x[2] + x[3] == 6; cost -x[1] * x[2] * x[3]",
        -8,
    ),
    "two integers": (
        "var a : integer in 2 .. 20; var b : integer in 2 .. 20; require a * b == 91; cost a - b",
        -6,
    ),
    "a convex form beside a switch": (
        "var on : binary; var p in 0 .. 9; var h in -9 .. 9; cost p^2 + p * h + h^2 - 3 * on * p + on",
        -2,
    ),
    "a factor that is fixed": ("var x in 2 .. 2; var y in -1 .. 3; cost x * y", -2),
}

VERDICTS = {
    "var x in 0 .. 2; var y in 0 .. 2; require x + y <= 2; require x * y == 1.01": "infeasible",
    "var x in -1 .. 1; require x^2 == 0.25; require -0.4 <= x <= 0.4": "infeasible",
    "var x; var y; require x^2 + y^2 <= 1; require x + y >= 1.42": "infeasible",
    "var x; var y; var free; require x^2 + y^2 <= 1; require 3 * x + 4 * y >= 5.01; cost free": "infeasible",
    "var x in 0 .. 2; var y in 0 .. 2; var free; require x + y <= 2; require x * y == 1.01; cost free": "infeasible",
    "var x in 0 .. 2; var y in 0 .. 2; var free; require x * y == 1; cost free": "unbounded",
    "var x; var y; require y >= x^2; cost -x": "unbounded",
    "var x; var y; var n : integer in 0 .. 3; cost sqrt(x^2 + y^2) - 0.61 * x - 0.81 * y + n": "unbounded",
}


@pytest.mark.parametrize("name", [*CONVEX, *OTHERS])
def test_optimum(name):
    text, optimum = (CONVEX | OTHERS)[name]
    model = iesdsl.compile_text(text)
    result = model.solve(gap=1e-6, time_limit=60)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum, rel=2e-6, abs=1e-6)
    assert result.bound <= optimum + 1e-7 * (1 + abs(optimum))
    assert result.max_violation < 1e-6
    if name in CONVEX:
        assert model.size["integers"] == 0
    if "convex" in name or name in CONVEX:
        assert not any("envelopes" in note for note in model.notes)


@pytest.mark.parametrize("text", VERDICTS)
def test_verdict(text):
    assert iesdsl.compile_text(text).solve(time_limit=60).status == VERDICTS[text]


def test_a_gap_of_zero_ends():
    result = iesdsl.compile_text(OTHERS["a box of most volume"][0]).solve(gap=0)
    assert result.objective == pytest.approx(-8, abs=1e-6)


@pytest.mark.parametrize("solver", ["highs", "scip"])
def test_a_price_lets_both_factors_move(solver):
    # The least of flow + 4 lift with flow x lift = load is 4 sqrt(load).
    text = """
    time 1 steps of 1 h
    balance heat : kW
    var flow[t] in 1 .. 20; var lift[t] in 0.5 .. 9
    supply heat: flow[t] * lift[t] * 1 kW
    draw heat: 9 kW
    cost (flow[t] + 4 * lift[t]) * 1 USD
    """
    result = iesdsl.compile_text(text).solve(solver=solver, gap=1e-5)
    assert result.objective == pytest.approx(12, rel=1e-5)
    assert result.prices["heat"].item() == pytest.approx(2 / math.sqrt(9), rel=1e-2)


def test_a_bound_that_the_balance_implies_does_not_take_its_price():
    text = """
    time 1 steps of 1 h
    balance power : kW
    var made[t] : kW in 0 .. 100 kW
    supply power: made[t]
    draw power: 10 kW
    cost 5 USD/kW * made[t] - 0.1 USD/kW^2 * made[t]^2
    """
    assert iesdsl.compile_text(text).solve().prices["power"].item() == pytest.approx(5 - 2 * 0.1 * 10)


def test_a_convex_form_in_long_sums_is_recognised():
    text = """var a[1 .. 8] in 0 .. 1; var b[1 .. 8] in 0 .. 1
    let p = sum(a); let h = sum(b)
    cost p^2 + p * h + h^2 - 3 * p - 3 * h"""
    model = iesdsl.compile_text(text)
    assert not any("product" in note for note in model.notes)
    assert model.solve(gap=1e-7).objective == pytest.approx(-3)
