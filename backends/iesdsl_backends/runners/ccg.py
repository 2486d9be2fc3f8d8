"""Column-and-constraint generation: the master holds a copy of the recourse for each worst case found."""

from __future__ import annotations

from iesdsl_backends.control import Control
from iesdsl_backends.program import Program, Solution
from iesdsl_backends.runners import direct
from iesdsl_backends.twostage.generation import Generation


def run(program: Program, control: Control) -> Solution:
    if program.uncertainty is None:
        # The worst case is in the rows already, so the first master is the last.
        return direct.run(program, control)
    return Generation(program, control, as_cuts=False).run()
