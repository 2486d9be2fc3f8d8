"""One small interface to every solver."""

from __future__ import annotations

from importlib.util import find_spec
from typing import TYPE_CHECKING, Protocol

from iesdsl_backends.problem import BackendError, Outcome, Problem

if TYPE_CHECKING:
    from iesdsl_backends.control import Control


class Solver(Protocol):
    name: str
    # Whether it takes `squares` and `products` itself. If not, it is only ever given linear problems.
    takes_nonlinear: bool

    def solve(self, problem: Problem, control: Control) -> Outcome:
        """Solve to `control.gap`, from `control.start`, showing bounds on `control.track`."""
        ...


def find_solver(name: str) -> Solver:
    match name.lower():
        case "highs":
            from iesdsl_backends.solvers.highs import Highs

            return Highs()
        case "scip":
            if find_spec("pyscipopt") is None:
                hint = "Install it with `pip install pyscipopt`, or install this project's extra `scip`."
                raise BackendError("the solver SCIP is not installed", hint)
            from iesdsl_backends.solvers.scip import Scip

            return Scip()
    from iesdsl_backends.solvers.through_linopy import ThroughLinopy

    return ThroughLinopy(name.lower())
