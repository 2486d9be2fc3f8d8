"""Items filed by step, so that a window finds its own without a look at the rest."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from iesdsl_backends.affine import Affine
from iesdsl_backends.arrays import NO_INTS, Ints, Mask, runs

NEVER = 2**30


class Agenda:
    """Item `i` is due at `steps[i]`. Only the `chosen` are filed."""

    def __init__(self, steps: Ints, chosen: Mask | None = None) -> None:
        items = np.arange(len(steps)) if chosen is None else np.flatnonzero(chosen)
        self._items = items[np.argsort(steps[items], kind="stable")]
        self._steps = steps[self._items].astype(np.int64)

    def between(self, first: int, end: int) -> Ints:
        """The items due from step `first` up to, but not at, `end`."""
        low, high = np.searchsorted(self._steps, (first, end))
        return self._items[low:high]

    def at(self, steps: Ints) -> Ints:
        low, high = (np.searchsorted(self._steps, steps + past) for past in (0, 1))
        owner, within = runs(high - low)
        return np.asarray(self._items[low[owner] + within])


class Backlog:
    """The past items that still matter. It remembers which were found not to, which only saves time."""

    def __init__(self, agenda: Agenda) -> None:
        self._agenda = agenda
        self.forget()

    def forget(self) -> None:
        self._live, self._until = NO_INTS, -1

    def before(self, step: int) -> Ints:
        return np.concatenate([self._live, self._agenda.between(self._until, step)])

    def narrow(self, live: Ints, step: int) -> None:
        """Of the items before `step`, only `live` matter."""
        self._live, self._until = live, step


def greatest_of_like(value: Affine, families: Ints) -> Mask:
    """Among the entries of one family that have the same terms, the first with the greatest constant."""
    value = value.tidy()
    if len(value) <= 1:
        return np.ones(len(value), dtype=bool)
    keys = np.zeros((len(value), 1 + 2 * value.counts.max()))
    within = runs(value.counts)[1]
    keys[:, 0] = families
    keys[value.entries, 1 + 2 * within], keys[value.entries, 2 + 2 * within] = value.atoms, value.weights
    order = np.lexsort((-value.constant, *keys.T))
    found = np.zeros(len(value), dtype=bool)
    found[order] = np.append(True, (keys[order[1:]] != keys[order[:-1]]).any(axis=1))
    return found


def stretches(items: Ints, starts: Ints) -> Iterator[tuple[int, slice]]:
    """For sorted items of blocks laid end to end: each block that has some, and where they lie in `items`."""
    edges = np.searchsorted(items, starts).tolist()
    for block in range(len(edges) - 1):
        if edges[block] < edges[block + 1]:
            yield block, slice(edges[block], edges[block + 1])


def sliced(value: Affine, part: slice) -> Affine:
    """Consecutive entries of a column whose terms are sorted by entry."""
    low, high = np.searchsorted(value.entries, (part.start, part.stop))
    terms = slice(low, high)
    return Affine(
        value.entries[terms] - part.start, value.atoms[terms], value.weights[terms], value.constant[part]
    )
