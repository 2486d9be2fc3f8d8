"""Solve one deterministic problem of any kind, undivided."""

from __future__ import annotations

from dataclasses import replace

from iesdsl_backends.control import Control
from iesdsl_backends.convex import ConvexLp, finished, solve_convex
from iesdsl_backends.problem import Outcome, Problem


def solve_whole(problem: Problem, control: Control, relaxation: ConvexLp | None = None) -> Outcome:
    """`relaxation` may hold the problem already, with its basis and planes."""
    if not len(problem.products):
        return solve_convex(problem, control, relaxation)
    from iesdsl_backends.bilinear import solve_bilinear
    from iesdsl_backends.local_search import LocalSearch

    if not control.solver.takes_nonlinear:
        return solve_bilinear(problem, control)
    found = control.solver.solve(problem, replace(control, gap=0.9 * control.gap))
    if found.x is None:
        return found
    # The solver meets the products only to its tolerance, and gives no prices.
    local = LocalSearch(problem)
    exact = local.closed(found.x, control.finishing())
    near = control.closed(found.bound if found.status == "optimal" else found.objective, exact.objective)
    best = local.priced(exact if near else found, control)
    control.track.record(found.bound, best.objective)
    return finished(best, control)
