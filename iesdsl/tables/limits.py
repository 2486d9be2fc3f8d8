"""How large a table may be. Both limits are checked before the data is taken into memory."""

from iesdsl.tables.errors import TableError

FILE_BYTES = 500_000_000
CELLS = 50_000_000

_HINT = "Cut it down to the rows and columns that the model uses."


def check_bytes(name: str, size: int, verb: str = "is") -> None:
    if size > FILE_BYTES:
        raise TableError(
            f"{name} {verb} {size / 1e6:,.0f} MB; the limit is {FILE_BYTES / 1e6:,.0f} MB", _HINT
        )


def check_cells(name: str, count: int) -> None:
    if count > CELLS:
        raise TableError(f"{name} spans {count:,} cells; the limit is {CELLS:,}", _HINT)
