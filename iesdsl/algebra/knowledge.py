"""What is known of an uncertain quantity. Arrays have one item for each of its entries."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from iesdsl.algebra.laws import Law
from iesdsl.algebra.system import Rows
from iesdsl_backends.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class History:
    """Past values or scenarios: draw `s` of entry `i` is `draws[s, i] + around[i]`, clipped to the support.

    For `samples`, `draws` has one column that stands for every entry, and says nothing of how entries
    move together; nor do `marginals`, which have a column for each. Histories with the same `source`
    move together row by row.
    """

    form: str
    draws: Floats
    weights: Floats
    around: Floats
    low: Floats
    high: Floats
    centred: bool
    source: object
    labels: tuple[int | str, ...] | None = None

    @property
    def count(self) -> int:
        return len(self.draws)

    @property
    def is_marginal(self) -> bool:
        return self.form == "marginals" or (self.form == "samples" and len(self.around) > 1)

    def values(self, entries: Ints | slice = slice(None)) -> Floats:
        """One row for each draw."""
        draws = self.draws if self.form == "samples" else self.draws[:, entries]
        return np.clip(draws + self.around[entries], self.low[entries], self.high[entries])

    def extremes(self) -> tuple[Floats, Floats]:
        least, most = self.draws.min(axis=0) + self.around, self.draws.max(axis=0) + self.around
        return np.clip(least, self.low, self.high), np.clip(most, self.low, self.high)

    @cached_property
    def mean(self) -> Floats:
        if self.form != "samples":
            return np.asarray(self.weights @ self.values())
        # Running sums give every entry's clipped mean without a draws x entries array.
        ordered = np.sort(self.draws[:, 0])
        sums = np.concatenate([[0], np.cumsum(ordered)])
        first, last = (np.searchsorted(ordered, end - self.around) for end in (self.low, self.high))
        total = sums[last] - sums[first] + (last - first) * self.around
        total += first * np.where(first > 0, self.low, 0)
        total += (self.count - last) * np.where(last < self.count, self.high, 0)
        return np.asarray(total / self.count)

    @property
    def nominal(self) -> Floats:
        return self.around if self.centred else self.mean

    def select(self, entries: Ints) -> History:
        draws = self.draws if self.form == "samples" else self.draws[:, entries]
        return replace(
            self, draws=draws, around=self.around[entries], low=self.low[entries], high=self.high[entries]
        )


@dataclass(frozen=True, eq=False)
class Box:
    """Each entry moves from `nominal` towards `low` or `high`.

    The fractions moved by the entries of pool `k` add to at most `budgets[k]`, which is infinite for a plain
    box. Each member of a device array has a pool of its own.
    """

    nominal: Floats
    low: Floats
    high: Floats
    pools: Ints
    budgets: Floats

    def extremes(self) -> tuple[Floats, Floats]:
        reach = np.minimum(1, self.budgets[self.pools])
        return self.nominal + reach * (self.low - self.nominal), self.nominal + reach * (
            self.high - self.nominal
        )

    def select(self, entries: Ints) -> Box:
        return Box(
            self.nominal[entries], self.low[entries], self.high[entries], self.pools[entries], self.budgets
        )


@dataclass(frozen=True, eq=False)
class Polyhedron:
    """Rows over uncertain entries and, if `ddu`, first-stage decisions."""

    ddu: bool
    rows: list[Rows] = field(default_factory=list)


Knowledge = Law | History | Box | Polyhedron
