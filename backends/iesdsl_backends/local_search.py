"""From a point near the products' equations to a schedule that meets them, with the integers kept."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from iesdsl_backends.affine import Affine
from iesdsl_backends.arrays import Floats, Mask
from iesdsl_backends.control import Control
from iesdsl_backends.convex import ConvexLp
from iesdsl_backends.problem import Assembly, Outcome, Problem

_STEPS = 30
_EXACT = 1e-8


def residuals(problem: Problem, point: Floats) -> Floats:
    w, x, y = point[problem.products.T]
    return np.asarray(np.abs(w - x * y))


def linearised(problem: Problem, point: Floats, penalty: float | None = None) -> Problem:
    """Each product replaced by its tangent plane at `point`. With a penalty, the planes may be missed at that price."""
    assembly = Assembly(replace(problem, products=problem.products[:0]))
    w, x, y = (Affine.of_atoms(columns) for columns in problem.products.T)
    a, b = point[x.atoms], point[y.atoms]
    plane = x * b + y * a - a * b
    if penalty is not None:
        over, under = assembly.columns(len(w)), assembly.columns(len(w))
        assembly.pay((over + under) * penalty)
        plane += over - under
    assembly.equal(w, plane)
    return assembly.build()


def covers(problem: Problem) -> list[Mask]:
    """Sets of columns that, once fixed, make every product linear."""
    found = []
    for side in (1, 2):
        chosen = problem.lower == problem.upper
        for link in problem.products.tolist():
            chosen[link[side]] |= not chosen[link[3 - side]]
        found.append(chosen)
    return found


def _solved(problem: Problem, original: Problem, control: Control) -> Outcome:
    found = ConvexLp(problem).solve(control)
    if found.x is None or found.duals is None:
        return Outcome("stopped")
    return replace(found, x=found.x[: original.width], duals=found.duals[: original.height])


def one_side_fixed(problem: Problem, point: Floats, control: Control) -> Outcome:
    """The best schedule that keeps one factor of each product as it is at `point`."""
    point = np.clip(point, problem.lower, problem.upper)
    found = [
        _solved(linearised(problem.fixed(side, point[side]), point), problem, control)
        for side in covers(problem)
    ]
    return min(found, key=lambda outcome: outcome.objective)


def polish(problem: Problem, point: Floats, control: Control) -> Outcome:
    """Sequential linear programming in a trust region, on the cost plus a price for missing the products."""
    problem = problem.fixed(problem.integer, np.round(point[problem.integer]))
    point = np.clip(point, problem.lower, problem.upper)
    best = one_side_fixed(problem, point, control)
    factors = np.unique(problem.products[:, 1:])
    radius, penalty, merit = 0.25, 100 * max(1.0, np.abs(problem.cost).max()), np.inf
    for _ in range(_STEPS):
        reach = radius * (problem.upper - problem.lower)[factors]
        lower, upper = problem.lower.copy(), problem.upper.copy()
        lower[factors] = np.maximum(lower[factors], point[factors] - reach)
        upper[factors] = np.minimum(upper[factors], point[factors] + reach)
        step = _solved(
            linearised(replace(problem, lower=lower, upper=upper), point, penalty), problem, control
        )
        if step.x is None or control.stopped:
            break
        moved, missed = np.clip(step.x, problem.lower, problem.upper), residuals(problem, step.x).sum()
        if missed < _EXACT and problem.value(moved) < best.objective:
            best = replace(step, objective=problem.value(moved))
        if merit - step.objective < 0.02 * control.allowance(step.objective):
            break
        # A step along the planes misses the products by the square of its length; closing that shows its true worth.
        closed = one_side_fixed(problem, moved, control) if missed >= _EXACT else Outcome("stopped")
        best = closed if closed.objective < best.objective else best
        reached = problem.value(moved) + penalty * missed
        if closed.x is not None and closed.objective < reached:
            moved, reached = closed.x, closed.objective
        if reached < merit:
            point, merit = moved, reached
        else:
            radius /= 4
    return best
