"""Benders decomposition: over scenarios, over a set, or of a deterministic model's integers."""

from __future__ import annotations

import numpy as np

from iesdsl_backends.control import Control
from iesdsl_backends.parallel import workers
from iesdsl_backends.problem import BackendError
from iesdsl_backends.program import Program, Region, Risk, Scenarios, Solution
from iesdsl_backends.twostage.generation import Generation
from iesdsl_backends.twostage.multicut import MultiCut, Unbounded
from iesdsl_backends.twostage.shares import Share
from iesdsl_backends.twostage.stages import Stages
from iesdsl_backends.twostage.unbounded import verdict


def run(program: Program, control: Control) -> Solution:
    uncertainty, stages = program.uncertainty, Stages(program)
    scenarios = uncertainty.outcomes if uncertainty else Scenarios(np.zeros((1, 0)), np.ones(1))
    risk = uncertainty.risk if uncertainty else Risk("expected")
    if isinstance(scenarios, Region) or risk.kind == "wasserstein":
        return Generation(program, control, as_cuts=True).run()
    if not stages.is_convex:
        message = "Benders needs a convex second stage, and this one has integers or products"
        raise BackendError(message, "Use --method direct, which solves the extensive form exactly.")
    with workers(control.jobs, control.scheduler) as pool:
        parts = np.array_split(scenarios.values, min(len(scenarios.values), max(1, pool.size)))
        try:
            return MultiCut(
                stages, scenarios, risk, pool.hold(Share, [(stages, part) for part in parts]), control
            ).run()
        except Unbounded:
            return verdict(program, control, run)
