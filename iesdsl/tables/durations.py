"""How long each row of a time series lasts, and so where it has gaps."""

from __future__ import annotations

from datetime import tzinfo

import numpy as np

from iesdsl.tables.dates import DAY, Integers
from iesdsl.tables.zones import to_instants

_HOUR = 3600
# So many equal spacings in a row are a resolution; fewer may be rows that are missing.
_STEADY_RUN = 12


def resolutions(spacings: Integers) -> Integers:
    """For each spacing between stamps, the resolution that the table has there."""
    starts = np.flatnonzero(np.diff(spacings, prepend=-1))
    values, counts = spacings[starts], np.diff(starts, append=len(spacings))
    steady = np.flatnonzero(counts >= _STEADY_RUN)
    if not len(steady):
        distinct, times = np.unique(spacings, return_counts=True)
        is_usual = times.max() >= 3 and 2 * times.max() > len(spacings)
        return np.full(len(spacings), distinct[times.argmax() if is_usual else 0])
    runs = np.arange(len(starts))
    before = steady[np.maximum(np.searchsorted(steady, runs, side="right") - 1, 0)]
    after = steady[np.minimum(np.searchsorted(steady, runs), len(steady) - 1)]
    return np.repeat(np.minimum(values[before], values[after]), counts)


def far_edges(
    instants: Integers,
    walls: Integers,
    unread: Integers | int,
    zone: tzinfo | None,
    lone: int,
    backwards: bool,
) -> Integers:
    """Where each row ends, or, `backwards`, where it starts. Rows are distinct and in order of time.

    `unread` counts the rows without a readable stamp between each row and the next. `lone` is the length
    of a row that has no neighbour.
    """
    if len(instants) == 1:
        return instants + (-lone if backwards else lone)
    spacings = np.diff(instants)
    if spacings.min() == spacings.max() <= _HOUR and not np.any(unread):
        return instants + (-1 if backwards else 1) * int(spacings[0])
    on_wall = np.diff(walls)
    # Days and blocks of hours follow the wall clock, so a clock change stretches one of them.
    stretched = (on_wall > _HOUR) & (np.abs(spacings - on_wall) <= _HOUR) & (spacings > _HOUR)
    nominal = np.maximum(np.where(stretched, on_wall, spacings) // (unread + 1), 1)
    if (by_month := _month_lengths(walls, nominal, backwards)) is not None:
        lengths, outer = (by_month[1:], by_month[0]) if backwards else (by_month[:-1], by_month[-1])
    else:
        lengths = resolutions(nominal)
        outer = np.minimum(lengths, nominal)[0 if backwards else -1]
    lengths = np.where(stretched & (on_wall == lengths), spacings, np.minimum(lengths, spacings))
    edge, direction = (0, -1) if backwards else (-1, 1)
    if outer > _HOUR and (
        outer >= DAY or (spacings != on_wall).any() or DAY % outer == walls[edge] % outer == 0
    ):
        there, here = to_instants(np.array([walls[edge] + direction * outer, walls[edge]]), zone)[0]
        outer = abs(there - here)
    return instants - np.append(outer, lengths) if backwards else instants + np.append(lengths, outer)


def _month_lengths(walls: Integers, spacings: Integers, backwards: bool) -> Integers | None:
    """The length of each row, if the stamps are whole months apart."""
    if spacings.min() < 9 * DAY:
        return None
    months = walls.astype("datetime64[s]").astype("datetime64[M]")
    into_month = walls - _seconds(months)
    apart = np.diff(months).astype(np.int64)
    if (into_month != into_month[0]).any() or apart.min() < 1:
        return None
    stride = apart.min() if spacings.min() >= 27 * DAY * apart.min() else 1
    lengths: Integers = np.abs(
        _seconds(months + np.timedelta64(-stride if backwards else stride, "M")) - _seconds(months)
    )
    return lengths


def _seconds(moments: np.ndarray) -> Integers:
    return moments.astype("datetime64[s]").astype(np.int64)


def stated_ends(starts: Integers, walls: Integers, lengths: Integers, inferred: Integers) -> Integers:
    """The ends of rows that state their interval, and `inferred` for the others."""
    # `00:00 - 00:59` names its last minute.
    lengths = lengths + np.where(lengths % 60 == 59, 1, np.where(lengths % 900 == 840, 60, 0))
    ends = starts + lengths
    by_calendar = (lengths > _HOUR) & (np.diff(walls, append=walls[-1]) == lengths)
    ends[:-1] = np.where(by_calendar[:-1], starts[1:], np.minimum(ends[:-1], starts[1:]))
    if len(starts) > 1 and abs(ends[-1] - inferred[-1]) == _HOUR and lengths[-1] >= DAY:
        ends[-1] = inferred[-1]
    return np.where(lengths > 0, ends, inferred)
