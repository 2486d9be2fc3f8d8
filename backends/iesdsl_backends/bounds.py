"""Bounds on columns that follow from the rows."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from iesdsl_backends.affine import Affine
from iesdsl_backends.arrays import Floats, Ints, Mask
from iesdsl_backends.problem import Problem


def one_sided(problem: Problem) -> Affine:
    """The rows as `value <= 0`."""
    rows = Affine.of_matrix(problem.matrix)
    above, below = (
        np.flatnonzero(np.isfinite(problem.row_upper)),
        np.flatnonzero(np.isfinite(problem.row_lower)),
    )
    return Affine.stack(
        [rows.take(above) - problem.row_upper[above], -rows.take(below) + problem.row_lower[below]]
    )


def propagate(rows: Affine, lower: Floats, upper: Floats, integer: Mask) -> None:
    """Tighten the bounds in place, once, by tidy rows `value <= 0`."""
    atoms, weights, entries = rows.atoms, rows.weights, rows.entries
    least = weights * np.where(weights > 0, lower[atoms], upper[atoms])
    endless = ~np.isfinite(least)
    least[endless] = 0
    total = np.bincount(entries, least, len(rows)) + rows.constant
    usable = np.bincount(entries, endless, len(rows))[entries] == endless
    limit = (least - total[entries]) / weights
    # Taking one term back out of a sum loses digits; the bound is widened by what that may cost.
    others = np.bincount(entries, np.abs(least), len(rows))[entries]
    noise = np.where(others > np.abs(least), 4e-16 * others / np.abs(weights), 0)
    capped, floored = usable & (weights > 0), usable & (weights < 0)
    np.minimum.at(upper, atoms[capped], (limit + noise)[capped])
    np.maximum.at(lower, atoms[floored], (limit - noise)[floored])
    lower[integer], upper[integer] = np.ceil(lower[integer] - 1e-6), np.floor(upper[integer] + 1e-6)


def product_range(x: tuple[Floats, Floats], y: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
    with np.errstate(invalid="ignore"):
        corners = np.array([a * b for a in x for b in y])
    corners[np.isnan(corners)] = 0
    return corners.min(axis=0), corners.max(axis=0)


def _through_links(problem: Problem, lower: Floats, upper: Floats) -> None:
    def narrow(columns: Ints, low: Floats, high: Floats) -> None:
        np.maximum.at(lower, columns, low)
        np.minimum.at(upper, columns, high)

    w, x, y = problem.products.T
    low, high = product_range((lower[x], upper[x]), (lower[y], upper[y]))
    narrow(w, np.where(x == y, np.maximum(low, 0), low), high)
    for factor, other in ((x, y), (y, x)):
        signed = (lower[other] > 1e-9) | (upper[other] < -1e-9)
        inverse = 1 / upper[other[signed]], 1 / lower[other[signed]]
        narrow(factor[signed], *product_range((lower[w[signed]], upper[w[signed]]), inverse))
    s, x, z = problem.squares.T
    most = product_range((upper[s], upper[s]), (np.where(z < 0, 1, upper[z]),) * 2)[1]
    narrow(x, -np.sqrt(np.maximum(most, 0)), np.sqrt(np.maximum(most, 0)))


def tightened(problem: Problem, passes: int = 4) -> Problem:
    """The same problem with implied bounds. If they cross, it is infeasible, and is returned as it was."""
    rows, lower, upper = one_sided(problem), problem.lower.copy(), problem.upper.copy()
    for _ in range(passes):
        propagate(rows, lower, upper, problem.integer)
        _through_links(problem, lower, upper)
        if (lower - upper > 1e-7 * (1 + np.abs(upper))).any():
            return problem
        np.minimum(lower, upper, out=lower)
    return replace(problem, lower=lower, upper=upper)
