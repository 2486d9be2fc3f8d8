"""What the rows of a text file or a sheet look like, before it is known which of them are data."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import lru_cache

from iesdsl.tables.cells import cell_text, stamp_text
from iesdsl.tables.dates import shape_of
from iesdsl.tables.numerals import PADDING, Cell, is_missing, readings

Row = Sequence[Cell]

# Enough of a wide row to tell what sort of row it is.
COLUMNS_JUDGED = 64
_NUMBERED_LABEL = re.compile(r"#\d{1,3}(?![\d./:-])")
_DIGITS = str.maketrans("23456789", "1" * 8)


class Kind(Enum):
    EMPTY = auto()
    MISSING = auto()
    NUMBER = auto()
    STAMP = auto()
    TEXT = auto()


VALUES = (Kind.NUMBER, Kind.STAMP)


def kind_of(cell: Cell) -> Kind:
    return _kind_of_text(cell[:200].translate(_DIGITS)) if isinstance(cell, str) else Kind.NUMBER


@lru_cache(maxsize=4096)
def _kind_of_text(text: str) -> Kind:
    if is_missing(text):
        return Kind.MISSING if text.strip(PADDING) else Kind.EMPTY
    if readings(text):
        return Kind.NUMBER
    return Kind.STAMP if shape_of(stamp_text(text)) else Kind.TEXT


def kinds_of(row: Row) -> list[Kind]:
    return [kind_of(cell) for cell in row[:COLUMNS_JUDGED]]


def filled(row: Row) -> list[int]:
    return [at for at, cell in enumerate(row) if not isinstance(cell, str) or cell.strip(PADDING)]


def is_blank(row: Row) -> bool:
    return not any(not isinstance(cell, str) or cell.strip(PADDING) for cell in row)


def is_comment(row: Row) -> bool:
    """It starts with `#`, and is neither a spreadsheet error (`#N/A`) nor a numbered label (`#1`)."""
    if not row or not isinstance(row[0], str) or "#" not in row[0]:
        return False
    text = cell_text(row[0])
    is_rule = len(text) > 20
    return text.startswith("#") and not (is_missing(text) and not is_rule) and not _NUMBERED_LABEL.match(text)


@dataclass(frozen=True)
class Profile:
    """What a usual row of data holds."""

    columns: dict[int, Kind]

    @classmethod
    def of(cls, rows: Sequence[Row]) -> Profile:
        judged = [kinds_of(row) for row in rows if not is_blank(row) and not is_comment(row)]
        # Rows with many values count most, so that `Latitude, 45` in a preamble hardly does.
        weights = [sum(kind in VALUES for kind in kinds) ** 2 for kinds in judged]
        weights = weights if any(weights) else [1] * len(judged)
        tallies: list[Counter[Kind]] = [Counter() for _ in range(max(map(len, judged), default=0))]
        for kinds, weight in zip(judged, weights, strict=True):
            for tally, kind in zip(tallies, kinds, strict=False):
                tally[kind] += weight
        columns = {}
        for at, tally in enumerate(tallies):
            if 2 * (tally.total() - tally[Kind.EMPTY]) >= max(1, sum(weights)):
                usual = max((*VALUES, Kind.TEXT), key=tally.__getitem__)
                if tally[usual]:
                    columns[at] = usual
        return cls(columns)

    def holding(self, *kinds: Kind) -> list[int]:
        return [at for at, kind in self.columns.items() if kind in kinds]

    def in_value_columns(self, row: Row) -> list[Kind]:
        return [kind_of(row[at]) if at < len(row) else Kind.EMPTY for at in self.holding(*VALUES)]

    def fits(self, row: Row) -> bool:
        """Whether the row is plainly data."""
        kinds = self.in_value_columns(row)
        return Kind.TEXT not in kinds and 2 * sum(kind in VALUES for kind in kinds) > len(kinds)
