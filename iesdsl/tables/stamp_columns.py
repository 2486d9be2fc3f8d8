"""Find the column, or the columns, that say when each row is."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from iesdsl.horizon import EARLIEST, LATEST
from iesdsl.tables.cells import Cells, MomentCells, stamp_text
from iesdsl.tables.dates import DAY, NO_OFFSET, Shape, Stamps, days_from_1970, parse_stamps, shape_of
from iesdsl.tables.errors import TableError, quoted
from iesdsl.tables.grid import Grid
from iesdsl.tables.headers import words
from iesdsl.tables.numerals import is_missing, is_number, readings
from iesdsl.tables.options import ReadOptions

_TIME_WORDS = {"time", "date", "datetime", "stamp", "timestamp", "datum", "zeit", "epoch", "时间", "日期"}
_HOUR_WORDS = {"hour", "hr", "he", "hourending", "stunde", "heure", "hora", "ora", "小时"}
_START_WORDS = {"start", "begin", "beginning", "from", "von", "anfang", "beginn"}
_END_WORDS = {"end", "ending", "to", "until", "bis", "ende"}
_SPREADSHEET_1970 = 25_569


@dataclass(frozen=True)
class StampColumns:
    positions: list[int]
    # Two readings, day first and month first, where the cells allow both.
    readings: list[Stamps]
    mark_ends: bool


def find_stamps(grid: Grid, options: ReadOptions, stated: int | None) -> StampColumns:
    candidates = range(len(grid.headers)) if stated is None else [stated]
    dated = [at for at in candidates if _holds_dates(grid, at, stated is not None)]
    if dated:
        positions = [_start_of_pair(grid, dated)]
        found = _read_dates(grid.cells(positions[0]), options.dayfirst)
    else:
        positions, found = _numeric_dates(grid, list(candidates), stated is not None)
    counts_from_one = False
    if not any((stamps.walls[stamps.valid] % DAY).any() for stamps in found):
        clock_positions, clock, counts_from_one = _time_of_day(grid, positions)
        positions += clock_positions
        found = found if clock is None else [_joined(stamps, clock) for stamps in found]
    mark_ends = options.stamps == "end" if options.stamps else counts_from_one
    return StampColumns(positions, found, mark_ends and not found[0].lengths.any())


def _shapes(cells: Cells) -> list[Shape | None]:
    return [shape_of(stamp_text(cell)) for cell in cells.sample(50) if not is_missing(cell)]


def _is_named(grid: Grid, position: int, names: set[str]) -> bool:
    return not names.isdisjoint(words(grid.headers[position]))


def _holds_dates(grid: Grid, position: int, is_stated: bool) -> bool:
    cells = grid.cells(position)
    shapes = _shapes(cells)
    if 2 * sum(shape is not None and shape.has_date for shape in shapes) < max(1, len(shapes)):
        return False
    digits = [stamp_text(cell) for cell in cells.sample(50) if is_number(cell)]
    if 2 * len(digits) < len(shapes):
        return True
    # 20240131 is a date only under a header that says so; 1706659200 is a Unix time.
    is_packed = all("1900" <= text[:4] <= "2100" and "01" <= text[4:6] <= "12" for text in digits)
    return is_packed and (is_stated or _is_named(grid, position, _TIME_WORDS))


def _start_of_pair(grid: Grid, positions: list[int]) -> int:
    """The first column, unless it is the end of an interval whose start has a column too."""
    if _is_named(grid, positions[0], _END_WORDS):
        return next((at for at in positions if _is_named(grid, at, _START_WORDS)), positions[0])
    return positions[0]


def _read_dates(cells: Cells, dayfirst: bool | None) -> list[Stamps]:
    if isinstance(cells, MomentCells):
        walls = cells.walls.astype("datetime64[s]").astype(np.int64)
        stamps = Stamps.of(walls, (walls >= EARLIEST) & (walls <= LATEST))
        return [stamps if cells.offsets is None else replace(stamps, offsets=cells.offsets)]
    characters = cells.characters()
    first = parse_stamps(characters, dayfirst)
    if not first.order_is_open:
        return [first]
    second = parse_stamps(characters, False)
    if first.valid.sum() != second.valid.sum():
        return [max(first, second, key=lambda stamps: int(stamps.valid.sum()))]
    return (
        [first] if np.array_equal(first.walls[first.valid], second.walls[second.valid]) else [first, second]
    )


def _numbers(cells: Cells) -> NDArray[np.float64]:
    values = cells.plain_numbers(".")
    rows = np.flatnonzero(np.isnan(values))
    values[rows] = [min(readings(str(cell)).values(), default=np.nan) for cell in cells.take(rows)]
    return np.where(np.abs(values) < 1e15, values, np.nan)


def _whole_numbers(cells: Cells) -> NDArray[np.int64]:
    """-1 stands for any cell that is not a small whole number."""
    values = _numbers(cells)
    return np.where((values % 1 == 0) & (np.abs(values) < 10_000), values, -1).astype(np.int64)


def _column_named(grid: Grid, *names: str) -> int | None:
    return next((at for at, header in enumerate(grid.headers) if header.casefold() in names), None)


def _numeric_dates(grid: Grid, candidates: list[int], is_stated: bool) -> tuple[list[int], list[Stamps]]:
    """Dates in columns of year, month and day, as spreadsheet serial numbers, or as Unix times."""
    named = (_column_named(grid, *names) for names in (("year", "jahr"), ("month", "monat"), ("day", "tag")))
    positions = [at for at in named if at is not None]
    if len(positions) == 3 and not set(positions).isdisjoint(candidates):
        days, valid = days_from_1970(*(_whole_numbers(grid.cells(at)) for at in positions))
        return positions, [Stamps.of(days * DAY, valid)]
    for at in candidates:
        if not (is_stated or _is_named(grid, at, _TIME_WORDS)):
            continue
        values = _numbers(grid.cells(at))
        for low, high, seconds, offset in (
            (20_000, 80_000, (values - _SPREADSHEET_1970) * DAY, NO_OFFSET),
            (3e8, 5e9, values, 0),
            (3e11, 5e12, values / 1000, 0),
        ):
            valid = (values >= low) & (values < high)
            if 2 * valid.sum() > len(values):
                # Serial numbers are often cut to five decimals, which is coarser than a second.
                minutes = np.rint(seconds / 60) * 60
                seconds = np.where((offset == NO_OFFSET) & (np.abs(seconds - minutes) < 5), minutes, seconds)
                return [at], [Stamps.of(np.where(valid, np.rint(seconds), 0).astype(np.int64), valid, offset)]
    where = f" in column {quoted(grid.headers[candidates[0]])}" if is_stated else ""
    raise TableError(
        f"{grid.name} has no dates{where}, so its rows cannot be matched to a `time` that has `from`",
        "Add a column of stamps like `2025-03-01 00:00`, or drop `from` and give one row a step.",
    )


def _time_of_day(grid: Grid, taken: list[int]) -> tuple[list[int], Stamps | None, bool]:
    """The columns that hold the time of day, what they say, and whether they number hours from 1 to 24."""
    free = [at for at in range(len(grid.headers)) if at not in taken]
    if clocks := [at for at in free if _holds_clock_times(grid.cells(at))]:
        at = _start_of_pair(grid, clocks)
        return [at], parse_stamps(grid.cells(at).characters(), None, dated=False), False
    at_hours = next((at for at in free if _names_hours(grid.headers[at])), None)
    if at_hours is None:
        return [], None, False
    hours = _whole_numbers(grid.cells(at_hours))
    at_minutes = _column_named(grid, "minute", "minutes")
    minutes = np.zeros_like(hours) if at_minutes is None else _whole_numbers(grid.cells(at_minutes))
    valid = (hours >= 0) & (hours <= 24) & (minutes >= 0) & (minutes < 60)
    says_ending = _is_named(grid, at_hours, {"he", "ending", "hourending"})
    counts_from_one = at_minutes is None and 0 not in hours and (24 in hours or says_ending)
    positions = [at_hours] if at_minutes is None else [at_hours, at_minutes]
    return positions, Stamps.of(hours * 3600 + minutes * 60, valid), counts_from_one


def _names_hours(header: str) -> bool:
    """`Hour ending` does; `Price per hour` does not."""
    named = set(words(header))
    fillers = _START_WORDS | _END_WORDS | {"of", "day", "delivery", "opr", "utc", "cet", "local"}
    return bool(named & _HOUR_WORDS) and named <= _HOUR_WORDS | fillers


def _holds_clock_times(cells: Cells) -> bool:
    shapes = _shapes(cells)
    return 2 * sum(bool(shape and shape.has_clock and not shape.has_date) for shape in shapes) > len(shapes)


def _joined(dates: Stamps, clock: Stamps) -> Stamps:
    offsets = np.where(clock.offsets == NO_OFFSET, dates.offsets, clock.offsets)
    return replace(clock, walls=dates.walls + clock.walls, valid=dates.valid & clock.valid, offsets=offsets)
