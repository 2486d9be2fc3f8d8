"""A system on its way through the reformulations, with what they have to say."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

from iesdsl.algebra.system import Note, System
from iesdsl_backends.arrays import Floats, Ints

WorstCase = Callable[[Floats], tuple[Ints, Floats]]


@dataclass(eq=False)
class Draft:
    """A reformulation that is only safe, not exact, sets `approximate`; one that a finer grid improves, `refinable`.

    `worst` finds, from the atoms' values in a schedule, the worst outcomes that were reformulated away.
    """

    system: System
    optimistic: bool = False
    resolution: int = 0
    notes: list[Note] = field(default_factory=list)
    approximate: bool = False
    refinable: bool = False
    worst: list[WorstCase] = field(default_factory=list)
