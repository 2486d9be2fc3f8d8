"""The methods that solve a program. Each takes a scaled program and a control, and returns a solution."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from importlib import import_module

from iesdsl_backends.control import Control
from iesdsl_backends.program import Program, Solution
from iesdsl_backends.scaling import Scaling

METHODS = ("direct", "benders", "ccg", "affine", "sb3")


def run(program: Program, method: str, control: Control) -> Solution:
    """Solve by the module of that name. The start, the solution and the bounds shown are in the program's units."""
    runner: Callable[[Program, Control], Solution] = import_module(f"{__name__}.{method}").run
    scaling = Scaling.of(program)
    control.track.unit = scaling.objective
    start = None if control.start is None else control.start / scaling.columns
    return scaling.undo(runner(scaling.apply(program), replace(control, start=start)), program)
