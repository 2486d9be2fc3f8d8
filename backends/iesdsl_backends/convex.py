"""Solve a problem that is convex but for its integers: tangent planes around a linear solver."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from iesdsl_backends import tangents
from iesdsl_backends.affine import Affine
from iesdsl_backends.arrays import NO_FLOATS, NO_INTS, Floats, Ints
from iesdsl_backends.control import Control, Track
from iesdsl_backends.problem import Outcome, Problem
from iesdsl_backends.solvers.highs import WarmLp

_LP_TOLERANCE = 1e-9
_FINE, _COARSE = 1e-8, 1e-4
_MOST_ROUNDS = 400


class ConvexLp:
    """The continuous relaxation, kept warm. Planes are added where its solutions need them."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.lp = problem, WarmLp(problem)
        self.squares = problem.squares
        # Where the problem's own rows lie among the planes, and what each plane is.
        self.rows = np.arange(problem.height)
        self._plane_rows, self._owners, self._slopes = NO_INTS, NO_INTS, NO_FLOATS
        self._kept = np.zeros(0, dtype=bool)
        if len(problem.squares):
            self._start_squares(0)

    def _start_squares(self, first: int) -> None:
        self.lp.set_options(primal_feasibility_tolerance=_LP_TOLERANCE)
        self.squares = np.concatenate([self.squares[:first], tangents.with_switches(self.problem)[first:]])
        count = 12 if self.problem.integer.any() and len(self.squares) < 2000 else 4
        owners, slopes = tangents.first_slopes(self.problem, self.squares[first:], count)
        self._add_planes(owners + first, slopes, kept=True)

    def grow(self, problem: Problem) -> None:
        """Take on a problem that has this one's rows and columns first, and more."""
        old, self.problem = self.problem, problem
        self.lp.add_columns(problem.lower[old.width :], problem.upper[old.width :])
        self.lp.set_costs(np.arange(problem.width), problem.cost)
        new = slice(old.height, None)
        self.rows = np.concatenate([self.rows, self._next_rows(problem.height - old.height)])
        self.lp.add_rows(problem.matrix[new], problem.row_lower[new], problem.row_upper[new])
        if len(problem.squares) > len(old.squares):
            self._start_squares(len(old.squares))

    def _next_rows(self, count: int) -> Ints:
        return len(self.rows) + len(self._plane_rows) + np.arange(count)

    def _add_planes(self, owners: Ints, slopes: Floats, kept: bool = False) -> None:
        rows = tangents.planes(self.squares[owners], slopes)
        self._plane_rows = np.concatenate([self._plane_rows, self._next_rows(len(owners))])
        self._owners, self._slopes = (
            np.concatenate([self._owners, owners]),
            np.concatenate([self._slopes, slopes]),
        )
        self._kept = np.concatenate([self._kept, np.full(len(owners), kept)])
        self.lp.add_rows(rows.matrix(self.problem.width), np.full(len(rows), -np.inf), -rows.constant)

    def cut_off(self, point: Floats, tolerance: float = _FINE, kept: bool = False) -> bool:
        owners, slopes = tangents.separating(self.squares, point, tolerance)
        if len(owners):
            self._add_planes(owners, slopes, kept)
        return len(owners) > 0

    def solve(self, control: Control, tolerance: float = _FINE) -> Outcome:
        """Solve within the bounds now set. The objective is a lower bound that meets the squares to `tolerance`."""
        first_new, reach, bound = len(self._kept), 1.0, -np.inf
        for _ in range(_MOST_ROUNDS):
            outcome = self.lp.solve(control)
            if not len(self.squares):
                return outcome
            if outcome.status == "unbounded" and reach < 1e8:
                # Finitely many planes may leave a way down that the squares themselves close.
                reach *= 16
                owners = np.repeat(np.arange(len(self.squares)), 2)
                self._add_planes(owners, np.tile([-reach, reach], len(self.squares)), kept=True)
            elif outcome.x is None or outcome.duals is None:
                self._kept[first_new:] = True
                return (
                    Outcome("stopped", bound=bound) if outcome.status in ("feasible", "stopped") else outcome
                )
            elif self.cut_off(outcome.x, tolerance) and not control.stopped:
                bound = outcome.bound
            elif control.stopped and len(self._kept) + len(self.rows) > len(outcome.duals):
                return Outcome("stopped", bound=outcome.bound)
            else:
                self._kept |= outcome.duals[self._plane_rows] != 0
                return replace(outcome, duals=outcome.duals[self.rows])
        return replace(outcome, duals=None if outcome.duals is None else outcome.duals[self.rows])

    def solve_fixed(self, columns: Ints, values: Floats, control: Control) -> Outcome:
        self.lp.set_bounds(columns, values, values)
        outcome = self.solve(control)
        self.lp.set_bounds(columns, self.problem.lower[columns], self.problem.upper[columns])
        return outcome

    def planes(self, every: bool = False) -> Affine:
        """The planes that have mattered so far, as rows `value <= 0`."""
        chosen = self._kept | every
        return tangents.planes(self.squares[self._owners[chosen]], self._slopes[chosen])

    def linear(self) -> Problem:
        """The problem with those planes in place of its squares."""
        problem, rows = self.problem, self.planes()
        return replace(
            problem,
            matrix=sparse.vstack([problem.matrix, rows.matrix(problem.width)], format="csr"),
            row_lower=np.concatenate([problem.row_lower, np.full(len(rows), -np.inf)]),
            row_upper=np.concatenate([problem.row_upper, -rows.constant]),
            squares=problem.squares[:0],
        )


def solve_convex(problem: Problem, control: Control, relaxation: ConvexLp | None = None) -> Outcome:
    """A solver's integers are only nearly whole, so each answer is rounded, solved again, and checked."""
    lp = relaxation or ConvexLp(problem)
    integers, track = np.flatnonzero(problem.integer), control.track
    if not len(integers) and control.solver.name == "highs":
        outcome = lp.solve(control)
        track.record(outcome.bound, outcome.objective)
        return outcome
    by_planes = len(problem.squares) > 0 and not control.solver.takes_nonlinear
    if by_planes:
        root = lp.solve(control, _COARSE)
        if root.status == "infeasible":
            return root
        track.record(root.bound)
    best, tried, gap = Outcome("stopped"), set[bytes](), control.gap * (0.6 if by_planes else 0.99)
    # Until the planes are right, the solver's own upper bound is no cost of any schedule.
    shown = Track(lambda lower, upper: track.glimpse(lower, np.inf if by_planes else upper))
    while True:
        inner = replace(control, gap=gap, track=shown, start=control.start if best.x is None else best.x)
        found = control.solver.solve(lp.linear() if by_planes else problem, inner)
        if found.x is None:
            if found.status != "stopped" and best.x is None:
                return found
            track.record(found.bound if found.status == "stopped" else -np.inf)
            break
        whole = np.round(found.x[integers])
        exact = lp.solve_fixed(integers, whole, control.finishing())
        if exact.status == "unbounded":
            return exact
        best = exact if exact.objective < best.objective else best
        track.record(found.bound, best.objective)
        if control.done or control.stopped:
            break
        fresh = whole.tobytes() not in tried
        tried.add(whole.tobytes())
        if by_planes and (lp.cut_off(found.x, kept=True) | fresh) and len(tried) + 20 > len(track.history):
            continue
        if (whole != found.x[integers]).any() and not control.closed(found.objective, exact.objective):
            return _branched(problem, control, found.x, best)
        if gap < control.gap / 10 or not gap:
            break
        gap /= 16
    return finished(best, control)


def finished(best: Outcome, control: Control) -> Outcome:
    """The best schedule with the bound that was proved, and the status that these earn."""
    status = "stopped" if best.x is None else "optimal" if control.done else "feasible"
    return replace(best, status=status, bound=control.track.lower)  # type: ignore[arg-type]


def _branched(problem: Problem, control: Control, point: Floats, best: Outcome) -> Outcome:
    """A nearly whole integer with a large coefficient carried the answer: settle that one by branching."""
    weight = abs(problem.matrix).max(axis=0).toarray().ravel() + np.abs(problem.cost)
    open_ = problem.integer & (problem.upper > problem.lower)
    column = int(np.argmax(np.where(open_, np.abs(point - np.round(point)) * weight, -1)))
    if not open_[column]:
        return finished(best, control)
    value, bounds = np.round(point[column]), []
    for low, high in ((value, value), (problem.lower[column], value - 1), (value + 1, problem.upper[column])):
        if low <= high:
            lower, upper = problem.lower.copy(), problem.upper.copy()
            lower[column], upper[column] = low, high
            found = solve_convex(replace(problem, lower=lower, upper=upper), control.inner())
            best = found if found.objective < best.objective else best
            bounds.append(found.bound)
    if min(bounds) == np.inf:
        return Outcome("infeasible", bound=np.inf)
    control.track.record(min(bounds), best.objective)
    return finished(best, control)
