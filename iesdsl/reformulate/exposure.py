"""The one form that every clause starts from: rows affine in decisions, uncertain entries and their products."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from iesdsl.algebra.atoms import Atoms, Uncertain
from iesdsl.algebra.origin import Origin
from iesdsl_backends.affine import Affine
from iesdsl_backends.arrays import Floats, Ints, Mask, places, starts_of


@dataclass(frozen=True, eq=False)
class Exposure:
    """The loss of row `r` is the sum of `coefficients[k] * atom ids[k]` over its terms `k`, sorted by row."""

    atoms: Atoms
    origin: Origin
    count: int
    rows: Ints
    ids: Ints
    coefficients: Affine

    @cached_property
    def lengths(self) -> Ints:
        return np.bincount(self.rows, minlength=self.count)

    @cached_property
    def starts(self) -> Ints:
        return starts_of(self.lengths)

    @cached_property
    def multiplied(self) -> Mask:
        """The rows in which a decision multiplies something uncertain."""
        return np.bincount(self.rows, self.coefficients.counts, self.count) > 0

    @cached_property
    def groups(self) -> list[tuple[Uncertain, Ints]]:
        """Each quantity, with its terms."""
        return [
            (group, terms) for group, terms in self.atoms.by_group(self.ids) if isinstance(group, Uncertain)
        ]

    def take(self, picks: Ints) -> Exposure:
        """Some rows, in increasing order."""
        place = places(self.count, picks)[self.rows]
        terms = np.flatnonzero(place >= 0)
        origin = self.origin.take(picks)
        return Exposure(
            self.atoms, origin, len(picks), place[terms], self.ids[terms], self.coefficients.take(terms)
        )

    def only(self, terms: Ints) -> Exposure:
        """All rows, with some of their terms."""
        return Exposure(
            self.atoms,
            self.origin,
            self.count,
            self.rows[terms],
            self.ids[terms],
            self.coefficients.take(terms),
        )

    def weighted(self, weights: Floats) -> Exposure:
        return Exposure(
            self.atoms, self.origin, self.count, self.rows, self.ids, Affine.of_constants(weights)
        )

    def at(self, values: Floats) -> Affine:
        """Each row's loss, given a value for each term."""
        return (self.coefficients * values).summed(self.rows, self.count)


def expose(atoms: Atoms, origin: Origin, value: Affine) -> tuple[Affine, Exposure]:
    """The certain part of each entry, and its loss. `value` must be linear in what is uncertain."""
    uncertain = atoms.uncertain[value.atoms]
    lossy = value.terms(uncertain).tidy()
    keys, slots = np.unique(
        lossy.entries * len(atoms) + atoms.chance_factor[lossy.atoms], return_inverse=True
    )
    factors = atoms.decision_factor[lossy.atoms].astype(np.int64)
    plain = factors < 0
    constant = np.bincount(slots[plain], lossy.weights[plain], len(keys)).astype(float)
    coefficients = Affine(slots[~plain], factors[~plain], lossy.weights[~plain], constant)
    return value.without(uncertain), Exposure(
        atoms, origin, len(value), *np.divmod(keys, len(atoms)), coefficients
    )
