"""On a face of the first stage a recourse has many duals, most of which cut badly.

Making the cut a hair towards the inside picks the best of them (Magnanti and Wong).
"""

from __future__ import annotations

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from iesdsl_backends.arrays import Floats
from iesdsl_backends.bounds import tightened
from iesdsl_backends.solvers.highs import WarmLp
from iesdsl_backends.twostage.stages import Stages
from iesdsl_backends.twostage.unbounded import boxed

NUDGE = 1e-3
_insides: WeakKeyDictionary[Stages, Floats] = WeakKeyDictionary()


def nudged(stages: Stages, plan: Floats, share: float = NUDGE) -> Floats:
    if not share:
        return plan
    if stages not in _insides:
        _insides[stages] = _inside(stages)
    return np.asarray(plan + share * (_insides[stages] - plan))


def _inside(stages: Stages) -> Floats:
    """Where the barrier method ends when nothing has a cost. A cut is valid anywhere, so any point would be safe."""
    plan = boxed(tightened(stages.plan), len(stages.first), 1e2)
    lp = WarmLp(replace(plan, cost=np.zeros(plan.width)))
    lp.set_options(solver="ipm", presolve="off", run_crossover="off", ipm_iteration_limit=60)
    lp.highs.run()
    found = np.array(lp.highs.getSolution().col_value)
    return np.clip(np.nan_to_num(found) if len(found) == plan.width else 0, plan.lower, plan.upper)
