"""Affine rules give the plan and an upper bound; a few worst cases, or the mean outcome, give the lower one."""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np

from iesdsl_backends.affine import Affine
from iesdsl_backends.bounds import tightened
from iesdsl_backends.control import Control
from iesdsl_backends.polytope import Polytope
from iesdsl_backends.problem import BackendError, Outcome
from iesdsl_backends.program import Program, Region, Scenarios, Solution
from iesdsl_backends.runners import direct
from iesdsl_backends.twostage import rules
from iesdsl_backends.twostage.extensive import solve_extensive
from iesdsl_backends.twostage.generation import Generation
from iesdsl_backends.twostage.recourse import Recourse
from iesdsl_backends.twostage.stages import Stages

# Past this many rows, integers and rules together are out of reach, so the integers are chosen first.
_LARGE = 20_000
_SAFE = "affine rules are a safe approximation: the plan's true cost lies between the bound and the objective"


def run(program: Program, control: Control) -> Solution:
    uncertainty = program.uncertainty
    if uncertainty is None:
        return direct.run(program, control)
    if isinstance(uncertainty.outcomes, Scenarios):
        return _for_moments(program, uncertainty.outcomes, control)
    began, generation = time.monotonic(), Generation(program, control, as_cuts=False)
    stages, remarks = generation.stages, [_SAFE]
    problem = rules.with_rules(
        stages, stages.plan, rules.over_set(_widest(program, uncertainty.outcomes)), control
    )
    if len(generation.integers) and problem.height > _LARGE:
        generation.settle(None)
        likely = generation.solve_master(max(control.gap, 1e-3))
        if likely.x is not None:
            control.track.record(likely.bound)
            generation.challenge(likely)
            problem = problem.fixed(generation.integers, np.round(likely.x[generation.integers]))
            remarks.append("the integers were chosen against the worst cases found, before the rules")
    found = rules.solve_rules(problem, control.inner(control.gap / 2))
    if found.status == "stopped":
        return generation.solution(generation.best, generation.upper)
    if found.x is None:
        return _without_rules(found, generation.run(proving=False) if found.status == "infeasible" else None)
    control.track.record(upper=found.objective)
    trial = generation.trial(
        Outcome("optimal", np.pad(found.x[: len(stages.first)], (0, generation.master.assembly.width)))
    )
    trial = replace(trial, rated=np.array([-np.inf]))
    generation.learn(trial, generation.attack(trial, 0), 0.0)
    # The lower bound may take as long as the upper one did.
    generation.control = replace(control, deadline=min(control.deadline, 2 * time.monotonic() - began + 0.5))
    generation.run(proving=False)
    if generation.best is not None and generation.upper < found.objective:
        return generation.solution(generation.best, generation.upper)
    return replace(
        generation.solution(trial, found.objective), remarks=() if control.done else tuple(remarks)
    )


def _widest(program: Program, region: Region) -> Polytope:
    """Where decisions shape the set, the rules must hold on the largest that any plan can make."""
    if not region.depends_on_decisions:
        return Polytope(region)
    bounded = tightened(program.problem)
    least = region.shift.interval(bounded.lower, bounded.upper)[0]
    finite = np.flatnonzero(np.isfinite(least))
    return Polytope(replace(region, rows=region.rows.take(finite), shift=Affine.of_constants(least[finite])))


def _without_rules(found: Outcome, relaxed: Solution | None) -> Solution:
    if relaxed is None or relaxed.status == "infeasible":
        return relaxed or Solution(found.status)
    message = "no affine rule keeps every row for every outcome, though another recourse may"
    raise BackendError(message, "Over a set, use --method ccg. For `moments`, give `within = low .. high`.")


def _for_moments(program: Program, mean: Scenarios, control: Control) -> Solution:
    """The recourse's cost is convex in the outcome, so no law costs less than its mean outcome."""
    assert program.uncertainty is not None
    stages, hopeful = Stages(program), solve_extensive(program, control.inner(control.gap / 2))
    if hopeful.status == "infeasible":
        return hopeful
    control.track.record(hopeful.bound)
    problem = rules.with_rules(
        stages, stages.plan, rules.around_mean(mean.values[0], program.uncertainty.risk), control
    )
    found = rules.solve_rules(problem, control.inner(control.gap / 2))
    if found.x is None:
        return _without_rules(found, hopeful if found.status == "infeasible" else None)
    control.track.record(upper=found.objective)
    plan = found.x[: len(stages.first)]
    answer = Recourse(stages).solve(plan, mean.values[0], control.finishing()).answer
    if answer is None:
        return Solution("stopped", bound=hopeful.bound)
    points = stages.points(plan, mean.values, answer[None])
    if control.done:
        return Solution("optimal", points, found.objective, hopeful.bound, np.ones(1))
    return Solution("feasible", points, found.objective, hopeful.bound, np.ones(1), remarks=(_SAFE,))
