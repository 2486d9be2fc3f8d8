"""abs, min, max, piecewise, implies and products, against enumeration."""

from itertools import product

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import iesdsl
from core.kit import close, solved

DECLARED = "var x : integer in -3 .. 3; var y : integer in -2 .. 4; var a : binary; var b : binary\n"
POINTS = dict(zip("xyab", np.array(list(product(range(-3, 4), range(-2, 5), (0, 1), (0, 1)))).T, strict=True))
KNOTS = [-500, -2, 1, 500]
small = st.integers(-3, 3)


def bent(inner, heights):
    return f"piecewise({inner[0]}, {KNOTS}, {heights})", np.interp(inner[1], KNOTS, heights)


def grown(parts):
    """Each expression is its text with its value at every point."""
    binary = st.sampled_from("ab")
    return st.one_of(
        st.builds(lambda p: (f"abs({p[0]})", abs(p[1])), parts),
        st.builds(lambda p, q: (f"max({p[0]}, {q[0]})", np.maximum(p[1], q[1])), parts, parts),
        st.builds(lambda p, q: (f"min({p[0]}, {q[0]})", np.minimum(p[1], q[1])), parts, parts),
        st.builds(lambda p, q: (f"({p[0]} - {q[0]})", p[1] - q[1]), parts, parts),
        st.builds(lambda on, p: (f"({on} * {p[0]})", POINTS[on] * p[1]), binary, parts),
        st.builds(bent, parts, st.lists(small, min_size=4, max_size=4)),
    )


lines = st.builds(
    lambda i, j, k: (f"({i} * x + {j} * y + {k})", i * POINTS["x"] + j * POINTS["y"] + k), small, small, small
)
expressions = grown(st.recursive(lines, grown, max_leaves=3))


# Shrinking would solve thousands of models.
@settings(max_examples=60, phases=[Phase.generate])
@given(expressions, expressions, st.sampled_from([-1, 1]), st.sampled_from(["<=", ">="]), st.integers(0, 195),
       st.sampled_from(["", "a implies", "not b implies"]))  # fmt: skip
def test_any_nesting_has_the_optimum_of_enumeration(cost, row, sign, side, witness, condition):
    # The limit lies just past a point's value, so that some point is feasible and none is on the edge.
    limit = round(float(row[1][witness]), 6) + (0.0137 if side == "<=" else -0.0137)
    holds = row[1] <= limit if side == "<=" else row[1] >= limit
    holds |= {"": False, "a implies": POINTS["a"] == 0, "not b implies": POINTS["b"] == 1}[condition]
    total = sign * cost[1] - 1.5 * POINTS["a"] + 0.5 * POINTS["b"]
    text = (
        f"{DECLARED}require {condition} {row[0]} {side} {limit}\ncost {sign} * {cost[0]} - 1.5 * a + 0.5 * b"
    )
    assert solved(text).objective == close(total[holds].min())


@pytest.mark.parametrize(
    ("statements", "objective"),
    [
        ("cost abs(x - 3) + 0.5 * x", 1.5),
        ("cost max(x, 4 - x, 1)", 2),
        ("cost -min(x, 4 - x)", -2),
        ("require abs(x - 1) <= 2; cost x", -1),
        ("cost piecewise(x, [-1, 2, 5], [3, 0, 9]) - x", -2),
        ("cost (x - 3)^2 + 2 * x", 5),
        ("require x^2 <= 4; cost x", -2),
        ("var y; require sqrt(x^2 + y^2) <= 5; cost 3 * x + 4 * y", -25),
    ],
)
def test_a_convex_use_needs_neither_integers_nor_bounds(statements, objective):
    result = solved(f"var x; {statements}", gap=1e-7)
    assert (result.objective, result.size["integers"]) == (close(objective), 0)


def test_piecewise_confines_its_argument():
    assert solved("var x; cost piecewise(x, [1, 2, 4], [0, 5, 6]) - 10 * x")["x"].item() == close(4)


def test_a_big_m_may_follow_from_other_rows():
    assert solved("var x; var y in 0 .. 4; require -y <= x <= y + 1; cost -abs(x)").objective == close(-5)


def test_without_a_bound_the_error_names_the_variable():
    with pytest.raises(iesdsl.SpecError, match=r"bound on flow"):
        iesdsl.compile_text(
            "var flow in 0 .. inf; var on : binary\nrequire not on implies flow <= 0\ncost -flow"
        )


@pytest.mark.parametrize("solver", ["highs", "scip"])
@pytest.mark.parametrize("big", ["1e6", "1e8", "1e10"])
@pytest.mark.parametrize("link", ["flow[t] <= big * on[t]", "not on[t] implies flow[t] <= 0"])
def test_a_binary_at_zero_carries_no_flow(link, big, solver):
    text = f"""
        time 3 steps of 1 h
        param big = {big}
        var flow[t] in 0 .. big; var dear[t] in 0 .. inf; var on[t] : binary
        require {link}
        require flow[t] + dear[t] >= [0.5, 0.01, 0.9][t]
        cost 1000 * on[t] + flow[t] + 5000 * dear[t]
    """
    result = solved(text, solver=solver, gap=1e-6)
    assert result.objective == close(1000.5 + 50 + 1000.9)
    assert result["on"].values.tolist() == [1, 0, 1]
