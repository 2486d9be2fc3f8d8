"""What every reader delivers: named columns of raw cells, and where each came from."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from iesdsl.diagnostics import listing
from iesdsl.tables.cells import Cells
from iesdsl.tables.errors import TableError, quoted

NamedCells = list[tuple[str, Cells]]


@dataclass(eq=False)
class Grid:
    name: str
    headers: list[str]
    load_column: Callable[[int], Cells]
    # For each row of data, the number that the user's editor shows.
    row_numbers: NDArray[np.int64]
    header_row: int | None = None
    # The rows around the header, by number, in case one of them is the true header.
    nearby_rows: Sequence[tuple[int, list[str]]] = ()
    delimiter: str | None = None
    # Rows whose cells cannot be matched to the columns, with how many cells they have.
    ragged: dict[int, int] = field(default_factory=dict)
    _loaded: dict[int, Cells] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.row_numbers)

    def cells(self, position: int) -> Cells:
        if position not in self._loaded:
            self._loaded[position] = self.load_column(position)
        return self._loaded[position]

    def place(self, row: int, position: int) -> str:
        header = self.headers[position]
        return (
            f"{self.name}, row {self.row_numbers[row]}, column {quoted(header) if header else position + 1}"
        )


def grid_from_columns(name: str, columns: NamedCells) -> Grid:
    lengths = {len(cells): header for header, cells in reversed(columns)}
    if len(lengths) > 1:
        sizes = listing(f"{quoted(header)} has {length:,}" for length, header in reversed(lengths.items()))
        raise TableError(f"the columns of {name} differ in length: {sizes}", "Give each one value a row.")
    rows = np.arange(1, max(lengths, default=0) + 1)
    return Grid(name, [header for header, _ in columns], lambda position: columns[position][1], rows)
