"""One column of a table, as numbers or as labels. Only the cells that are asked for are checked."""

from __future__ import annotations

import re
import unicodedata
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from iesdsl.tables.cells import Cells, cell_text
from iesdsl.tables.errors import TableError, quoted
from iesdsl.tables.grid import Grid
from iesdsl.tables.headers import Header, unit_in
from iesdsl.tables.numerals import Cell, is_missing, is_number, marks_shown, number_text, readings

_CELLS_AS_EVIDENCE = 1000
_FILL_IN = "Fill it in; nothing is filled in silently."
_STATE_DECIMAL = 'State the decimal mark: `read(..., decimal = ".")` or `read(..., decimal = ",")`.'
_WHOLE_NUMBER = re.compile(r"(-?(?:0|[1-9][0-9]*))([.,])(0+)")
# Narrower than what counts as a missing number: `NA` and `none` are fair names.
_MISSING_LABEL = re.compile(r"|#?[nN]/[aA]|NaN|nan|NULL|#[A-Z/0]+[!?]")


class Column:
    def __init__(self, grid: Grid, position: int, header: Header, decimal: str | None) -> None:
        self.header: str = header.whole
        self.unit: str | None = header.unit
        self.position = position
        self._grid, self._stated_mark = grid, decimal

    @cached_property
    def is_text(self) -> bool:
        """Whether this is a column of labels. A few typing errors do not make it one."""
        return _is_text(self._cells)

    def numbers(self, rows: NDArray[np.int64] | None = None) -> NDArray[np.float64]:
        rows = self._checked(rows)
        values = self._values[rows]
        pending = ~np.isfinite(values)
        if pending.any():
            unread = np.unique(rows[pending])
            cells = zip(unread.tolist(), self._cells.take(unread), strict=True)
            self._values[unread] = [self._number(row, cell) for row, cell in cells]
            values = self._values[rows]
        return values

    def labels(self, rows: NDArray[np.int64] | None = None) -> list[str]:
        rows = self._checked(rows)
        return [self._label(*pair) for pair in zip(rows.tolist(), self._cells.take(rows), strict=True)]

    @property
    def _cells(self) -> Cells:
        return self._grid.cells(self.position)

    @cached_property
    def _values(self) -> NDArray[np.float64]:
        return self._cells.plain_numbers(self._mark)

    @cached_property
    def _mark(self) -> str | None:
        """The decimal mark, or None if the table leaves it open."""
        if self._stated_mark:
            return self._stated_mark
        marked = self._cells.with_marks(_CELLS_AS_EVIDENCE)
        shown = marks_shown(marked)
        if shown or not marked:
            return shown.pop() if len(shown) == 1 else None
        others = [self._grid.cells(position) for position in range(len(self._grid.headers))]
        for cells in others:
            if not _is_text(cells):
                shown |= marks_shown(cells.with_marks(_CELLS_AS_EVIDENCE))
        has_comma = any("," in text for text in marked if is_number(text))
        if self._grid.delimiter == "," and not has_comma:
            # A quoted "1,2" in another column is too weak a clue to make 1.234 a thousand times larger.
            return None if shown == {","} else "."
        if shown:
            return shown.pop() if len(shown) == 1 else None
        return None if has_comma or self._looks_continental(others) else "."

    def _looks_continental(self, columns: list[Cells]) -> bool:
        """Semicolons and dates with dots come from places where 1.234 is a whole number."""
        dotted = (re.match(r"\d\d?\.\d\d?\.\d\d", cell_text(cells.at(0))) for cells in columns)
        return self._grid.delimiter == ";" or any(dotted)

    def _checked(self, rows: NDArray[np.int64] | None) -> NDArray[np.int64]:
        grid = self._grid
        rows = np.arange(len(grid)) if rows is None else np.asarray(rows, dtype=np.int64)
        if rows.size and not 0 <= rows.min() <= rows.max() < len(grid):
            raise TableError(f"{grid.name} has only {len(grid):,} rows of data", "Read within the table.")
        if grid.ragged and (hit := rows[np.isin(rows, list(grid.ragged))]).size:
            row = int(hit[0])
            raise self._fault(
                row,
                f"the header has {len(grid.headers)} cells, but this row has {grid.ragged[row]}",
                f"Give the row one cell a column, with quotes around any that holds `{grid.delimiter}`.",
            )
        return rows

    def _number(self, row: int, cell: Cell) -> float:
        if not isinstance(cell, str):
            return cell
        found = readings(cell)
        if self._mark in found:
            return found[self._mark]
        values = sorted(set(found.values()), key=abs)
        if self._mark is None and len(values) == 1:
            return values[0]
        if len(values) == 2:
            small, large = map(number_text, values)
            raise self._fault(row, f"{quoted(cell)} may be {small} or {large}", _STATE_DECIMAL)
        if values:
            message = f"{quoted(cell)} is not a number where the decimal mark is `{self._mark}`"
            raise self._fault(row, message, f"Write all numbers of the column one way. {_STATE_DECIMAL}")
        if is_missing(cell):
            raise self._missing(row, cell_text(cell))
        has_unit = unit_in(re.sub(r"^[-+\d.,\s]+|(?<=[$€£])[\d.,\s]+$", "", cell)) and re.search(r"\d", cell)
        hint = "Put the unit in the header, like `load [kW]`." if has_unit else "Correct the cell."
        raise self._fault(row, f"{quoted(cell)} is not a number", hint)

    def _label(self, row: int, cell: Cell) -> str:
        text = cell_text(cell)
        if _MISSING_LABEL.fullmatch(text):
            raise self._missing(row, text)
        whole = _WHOLE_NUMBER.fullmatch(text)
        if whole and (len(whole[3]) != 3 or whole[2] == self._mark):
            return whole[1]
        return unicodedata.normalize("NFC", text).replace("\xa0", " ")

    def _missing(self, row: int, text: str) -> TableError:
        return self._fault(
            row, f"{quoted(text)} marks a missing value" if text else "the cell is empty", _FILL_IN
        )

    def _fault(self, row: int, message: str, hint: str) -> TableError:
        return TableError(f"{self._grid.place(row, self.position)}: {message}", hint)


def _is_text(cells: Cells) -> bool:
    filled = [cell for cell in cells.sample() if not is_missing(cell)]
    return 2 * sum(map(is_number, filled)) < len(filled)
