"""What a receding horizon carries from one window to the next."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iesdsl.rolling.agenda import Agenda
from iesdsl.rolling.source import Source
from iesdsl_backends.arrays import Floats, Ints


@dataclass(frozen=True)
class Window:
    """One solve: it saw the steps `first` to `last`, counted from 1, and kept those up to `kept`."""

    first: int
    kept: int
    last: int
    status: str
    gap: float | None
    seconds: float


class Ledger:
    """A value for each slot of a source: kept before the step `position`, and planned, or NaN, from there on.

    An uncertain entry has its realised value where it is `seen`, and else its nominal one. `prices` has each
    balance's, by step. `violation` is the greatest that any window's own check found.
    """

    def __init__(self, source: Source) -> None:
        atoms = source.atoms
        self.steps, self.uncertain = atoms.step[source.ids], atoms.uncertain[source.ids]
        self.integer, self.recourse = atoms.integer[source.ids], atoms.recourse[source.ids]
        self.decisions, self.chances = Agenda(self.steps, ~self.uncertain), Agenda(self.steps, self.uncertain)
        self.values: Floats = source.nominal.copy()
        self.seen = np.zeros(len(self.steps), dtype=bool)
        self.position = 0
        self.windows: list[Window] = []
        self.prices: dict[str, Floats] = {}
        self.violation = 0.0
        self.size = {"variables": 0, "integers": 0, "constraints": 0}
        self.method, self.solver = "", ""
        self.notes: list[str] = []
        self.warnings: list[str] = []

    def decided(self, first: int, end: int) -> Ints:
        """The slots of the variables in these steps, or in no step."""
        return np.concatenate([self.decisions.between(-1, 0), self.decisions.between(first, end)])

    def knows(self, first: int, end: int) -> bool:
        """Whether the loop is closed, and all that is uncertain in these steps, or in no step, is seen."""
        due = np.concatenate([self.chances.between(-1, 0), self.chances.between(first, end)])
        return bool(self.seen[due].all() and self.seen.any())

    def at(self, source: Source) -> Floats:
        """The value of each of the source's atoms; NaN at the steps that are not kept yet."""
        values = np.full(len(source.atoms), np.nan)
        values[source.ids] = np.where(self.steps < self.position, self.values, np.nan)
        return source.atoms.complete(values)
