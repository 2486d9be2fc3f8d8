"""Products of continuous decisions on a linear solver.

Envelopes on a grid give the bound, sequential linear programming gives schedules that meet the real equations,
and the grid is refined around the relaxed point until the two meet.
"""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np

from iesdsl_backends.affine import Affine
from iesdsl_backends.arrays import Floats
from iesdsl_backends.bounds import tightened
from iesdsl_backends.control import Control, Track
from iesdsl_backends.convex import ConvexLp, finished, solve_convex
from iesdsl_backends.local_search import polish, residuals
from iesdsl_backends.problem import Assembly, Outcome, Problem

_SHRINK = 6.0
_NARROWEST = 1e-7


def envelopes(problem: Problem, grid: dict[int, Floats] | None = None) -> Problem:
    """The McCormick relaxation. `grid` holds inner breakpoints of some factors; each piece gets a binary."""
    assembly = Assembly(replace(problem, products=problem.products[:0]))
    w, x, y = (Affine.of_atoms(columns) for columns in problem.products.T)
    for x_end, y_end, sign in (
        (problem.lower, problem.lower, 1.0),
        (problem.upper, problem.upper, 1.0),
        (problem.lower, problem.upper, -1.0),
        (problem.upper, problem.lower, -1.0),
    ):
        a, b = x_end[x.atoms], y_end[y.atoms]
        assembly.at_most((x * b + y * a - a * b - w) * sign, 0.0)
    own = problem.products[x.atoms == y.atoms]
    assembly.link(squares=np.column_stack([own[:, :2], np.full(len(own), -1)]))
    _add_grid(assembly, problem, grid or {})
    return assembly.build()


def _add_grid(assembly: Assembly, problem: Problem, grid: dict[int, Floats]) -> None:
    """Each product on the grid is a mix of its values at the corners of one cell."""
    axes: dict[int, tuple[Floats, Affine]] = {}

    def axis(column: int) -> tuple[Floats, Affine]:
        if column not in axes:
            low, high, inner = problem.lower[column], problem.upper[column], grid.get(column, np.zeros(0))
            points = np.concatenate([[low], inner[(inner > low) & (inner < high)], [high]])
            shares = assembly.columns(len(points), 0.0, 1.0)
            assembly.equal(shares.total(), 1.0)
            assembly.equal((shares * points).total(), Affine.of_atoms(np.array([column])))
            if (count := len(points) - 2) > 0:
                # beyond[k] says that the value lies past inner point k.
                beyond, (upto, share) = assembly.binaries(count), np.tril_indices(count + 1)
                passed = -shares.take(share).summed(upto, count + 1) + 1.0
                assembly.at_most(passed.take(np.arange(1, count + 1)), beyond)
                assembly.at_most(beyond, passed.take(np.arange(count)))
            axes[column] = points, shares
        return axes[column]

    for w, x, y in problem.products[np.isin(problem.products[:, 1:], list(grid)).any(axis=1)].tolist():
        (xs, x_shares), (ys, y_shares), product = axis(x), axis(y), Affine.of_atoms(np.array([w]))
        if x == y:
            assembly.at_most(product, (x_shares * xs**2).total())
            continue
        corners = assembly.columns(len(xs) * len(ys))
        across, up = np.divmod(np.arange(len(corners)), len(ys))
        assembly.equal(corners.summed(across, len(xs)), x_shares)
        assembly.equal(corners.summed(up, len(ys)), y_shares)
        assembly.equal((corners * (xs[across] * ys[up])).total(), product)


def narrowed(problem: Problem, cutoff: float, control: Control, seconds: float) -> Problem:
    """Bounds on the factors that every schedule no dearer than `cutoff` keeps."""
    relaxation = ConvexLp(envelopes(problem))
    if relaxation.solve(control, 1e-4).x is None:
        return problem
    lp, cost = relaxation.lp, relaxation.problem.cost
    if np.isfinite(cutoff):
        row = (Affine.of_atoms(np.arange(len(cost))) * cost).total().matrix(len(cost))
        lp.add_rows(row, np.array([-np.inf]), np.array([cutoff - problem.offset + 1e-7 * (1 + abs(cutoff))]))
    lp.set_costs(np.arange(len(cost)), np.zeros(len(cost)))
    lp.set_options(simplex_strategy=4)
    lower, upper, limited = problem.lower.copy(), problem.upper.copy(), control.inner(seconds=seconds)
    for column in np.unique(problem.products[:, 1:]):
        for sign, ends in ((1.0, upper), (-1.0, lower)):
            if upper[column] - lower[column] > _NARROWEST and not limited.stopped:
                most = lp.extreme(np.array([column]), np.array([sign]), limited) + problem.offset
                if np.isfinite(most):
                    ends[column] = sign * min(sign * ends[column], most + 1e-7 * (1 + abs(most)))
    return tightened(replace(problem, lower=np.minimum(lower, upper), upper=upper))


def _refine(grid: dict[int, Floats], problem: Problem, point: Floats) -> bool:
    """Put a narrow piece around the point, for the factors of the products that it gets most wrong."""
    errors = residuals(problem, point)
    wrong = errors > max(1e-9, 0.05 * errors.max())
    refined = False
    for column in np.unique(problem.products[wrong, 1:]).tolist():
        low, high, value = problem.lower[column], problem.upper[column], point[column]
        points = np.unique(np.clip([low, high, *grid.get(column, ())], low, high))
        piece = int(np.clip(np.searchsorted(points, value), 1, len(points) - 1))
        left, right = points[piece - 1], points[piece]
        reach = (right - left) / _SHRINK
        new = [p for p in (value - reach, value + reach) if left + reach / 2 < p < right - reach / 2]
        if new and reach > _NARROWEST:
            grid[column], refined = np.sort([*points[1:-1], *new]), True
    return refined


def solve_bilinear(problem: Problem, control: Control) -> Outcome:
    track, best = control.track, Outcome("stopped")
    current, grid, spent = tightened(problem), dict[int, Floats](), 0.2
    while not control.stopped:
        began = time.monotonic()
        open_gap = (track.upper - track.lower) / max(abs(track.upper), 1e-9) if best.x is not None else 0.0
        gap = max(control.gap / 2, min(open_gap / 8, 0.01))
        relaxation = envelopes(current, grid)
        shown = Track(lambda lower, _: track.glimpse(min(lower, track.upper)))
        guess = best.x if best.x is not None else control.start
        start = (
            None
            if guess is None
            else np.pad(guess, (0, relaxation.width - len(guess)), constant_values=np.nan)
        )
        relaxed = solve_convex(relaxation, replace(control.inner(gap, start=start), track=shown))
        if relaxed.status == "unbounded" or (relaxed.status == "infeasible" and best.x is None):
            return relaxed
        # The bounds were narrowed to what beats the best schedule, so the relaxation speaks only of that.
        track.record(min(relaxed.bound, best.objective))
        if relaxed.x is None or control.done:
            break
        point, before = relaxed.x[: problem.width], best.objective
        found = polish(tightened(problem), point, control.finishing() if best.x is None else control)
        best = found if found.objective < best.objective else best
        track.record(upper=best.objective)
        if control.done:
            break
        spent = max(spent, time.monotonic() - began)
        factors = np.unique(problem.products[:, 1:])
        width = (current.upper - current.lower)[factors].sum()
        current = narrowed(current, best.objective, control, spent)
        shrunk = (current.upper - current.lower)[factors].sum() < 0.8 * width
        progressed = shrunk or _refine(grid, current, point) or best.objective < before
        if not progressed and gap <= control.gap / 2:
            break
    return finished(best, control)
