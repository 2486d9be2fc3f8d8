"""Decide which zone a table's stamps are in, and turn wall-clock times into instants."""

from __future__ import annotations

import re
from datetime import datetime, tzinfo

import numpy as np
from numpy.typing import NDArray

from iesdsl.horizon import Horizon, HorizonError, find_zone, utc_offsets
from iesdsl.tables.dates import DAY, Integers
from iesdsl.tables.errors import TableError, quoted
from iesdsl.tables.headers import words

_LOCAL_TIMES = {
    "utc": "UTC", "gmt": "UTC", "cet": "Europe/Brussels", "cest": "Europe/Brussels", "mez": "Europe/Brussels",
    "mesz": "Europe/Brussels", "eet": "Europe/Helsinki", "eest": "Europe/Helsinki", "wet": "Europe/Lisbon",
    "bst": "Europe/London", "ept": "America/New_York", "cpt": "America/Chicago", "jst": "Asia/Tokyo",
}  # fmt: skip
_SPELLED_OUT = re.compile(
    r"(?i:UTC|GMT) ?[+-]\d\d?(?::?\d\d)?|(?:Africa|America|Asia|Atlantic|Australia|Europe|Pacific|US)/[\w/-]+"
)
# Each names several zones, or is used both with and without summer time.
_UNCLEAR = {"est", "edt", "cst", "cdt", "mst", "mdt", "pst", "pdt", "ist", "aest", "aedt"}
_STATE_ZONE = 'State it, like `read(..., zone = "America/Chicago")` or `read(..., zone = "UTC-6")`.'


def zone_of_stamps(
    name: str, header: str, in_cells: set[str], stated: str | None, horizon: Horizon
) -> tzinfo | None:
    """The zone of stamps that carry no offset."""
    if stated is not None:
        return find_zone(stated)
    if spelled := _SPELLED_OUT.search(header):
        try:
            return find_zone(spelled[0])
        except HorizonError as fault:
            raise TableError(f"{name}, column {quoted(header)}: {fault.message}", _STATE_ZONE) from None
    named = words(header)
    if known := [word for word in named if word in _LOCAL_TIMES]:
        return find_zone(_LOCAL_TIMES[known[0]])
    if horizon.clock is not None:
        unclear = [word.upper() for word in named if word in _UNCLEAR]
        if "cst" in in_cells and horizon.clock.tzname(datetime(2020, 1, 1)) != "CST":
            unclear.append("CST")
        if unclear:
            raise TableError(
                f"{name}, column {quoted(header)}: `{unclear[0]}` leaves the zone open", _STATE_ZONE
            )
    return horizon.clock


def to_instants(walls: Integers, zone: tzinfo | None) -> tuple[Integers, NDArray[np.bool_]]:
    """Each wall-clock time in UTC, and whether the clocks skip it. A repeated hour is read in order."""
    skipped = np.zeros(len(walls), dtype=np.bool_)
    if zone is None:
        return walls.copy(), skipped
    before, after = utc_offsets(zone, walls - DAY), utc_offsets(zone, walls + DAY)
    instants = walls - before
    near = np.flatnonzero(before != after)
    early, late = instants[near], walls[near] - after[near]
    is_early, is_late = utc_offsets(zone, early) == before[near], utc_offsets(zone, late) == after[near]
    skipped[near] = ~is_early & ~is_late
    twice = is_early & is_late
    is_early[twice] = ~_is_second_pass(walls[near[twice]])
    instants[near] = np.where(is_early | ~is_late, early, late)
    return instants, skipped


def _is_second_pass(walls: Integers) -> NDArray[np.bool_]:
    """A time that was seen before, or that follows the moment when the clock went back."""
    seen: set[int] = set()
    second, previous, went_back = [], 0, False
    for wall in walls.tolist():
        went_back = abs(wall - previous) < DAY and (went_back or wall < previous)
        second.append(went_back or wall in seen)
        seen.add(wall)
        previous = wall
    return np.array(second, dtype=np.bool_)
