"""The one form that every clause starts from: rows affine in decisions, uncertain entries and their products."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from iesdsl.algebra.atoms import Atoms, Operation, Uncertain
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


def is_linear(atoms: Atoms, ids: Ints) -> Mask:
    """Which atoms are certain, an uncertain entry, or such an entry times a decision."""
    chance = atoms.chance_factor[ids]
    return np.asarray(~atoms.uncertain[ids] | ((chance >= 0) & ~atoms.mask(Operation)[chance]))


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


def pieces(atoms: Atoms, value: Affine, most: int) -> tuple[Affine, Ints] | None:
    """Write each entry as the greatest of pieces that are linear in what is uncertain, with each piece's entry.

    None if an entry is not convex in that way, or there would be over `most` pieces.
    """
    owners = np.arange(len(value))
    while True:
        value = value.tidy()
        curved = np.flatnonzero(~is_linear(atoms, value.atoms))
        if not len(curved):
            return value, owners
        group, chosen = next(atoms.by_group(value.atoms[curved]))
        terms = curved[chosen]
        terms = terms[np.unique(value.entries[terms], return_index=True)[1]]
        if not isinstance(group, Operation) or group.kind != "max" or (value.weights[terms] < 0).any():
            return None
        part, dropped = group.part(value.atoms[terms] - group.start), np.zeros(len(value.atoms), dtype=bool)
        dropped[terms] = True
        split, whole = (
            value.entries[terms][part.owners],
            np.setdiff1d(np.arange(len(value)), value.entries[terms]),
        )
        if len(split) + len(whole) > most:
            return None
        opened = value.without(dropped).take(split) + part.arguments * value.weights[terms][part.owners]
        value, owners = Affine.stack([value.take(whole), opened]), owners[np.concatenate([whole, split])]
