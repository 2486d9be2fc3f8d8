"""Choose the reader for a file or an object. Heavy libraries are imported only once they are needed."""

from __future__ import annotations

import stat
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from iesdsl.diagnostics import suggest
from iesdsl.tables.body import grid_from_rows
from iesdsl.tables.cells import ListCells, to_cell
from iesdsl.tables.delimited import read_delimited
from iesdsl.tables.errors import TableError, quoted, reader_faults
from iesdsl.tables.grid import Grid, NamedCells, grid_from_columns
from iesdsl.tables.limits import check_bytes
from iesdsl.tables.options import ReadOptions
from iesdsl.tables.table import Table

_TEXT, _WORKBOOK, _PARQUET, _NETCDF = "a text file", "a workbook", "a Parquet file", "a netCDF file"
# Content decides, not the name: many an export called .xls is text.
_SIGNATURES = {
    _WORKBOOK: (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"),
    _PARQUET: (b"PAR1\x15",),
    _NETCDF: (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"),
}
_APPLIES_TO = {
    "sheet": (_WORKBOOK,),
    "encoding": (_TEXT,),
    "delimiter": (_TEXT,),
    "header": (_TEXT, _WORKBOOK),
    "footer": (_TEXT, _WORKBOOK),
}
_DETECT_ALL = ReadOptions()


def read_table(path: Path, options: ReadOptions = _DETECT_ALL) -> Table:
    """Read a CSV, TSV, xlsx, xls, Parquet or netCDF file."""
    name, data = path.name, _contents(path)
    form = next((form for form, starts in _SIGNATURES.items() if data.startswith(starts)), _TEXT)
    for option, forms in _APPLIES_TO.items():
        if getattr(options, option) is not None and form not in forms:
            raise TableError(f"{name} is {form}, which has no `{option}`", "Remove that option.")
    if form == _TEXT:
        return Table(read_delimited(name, data, options), options)
    with reader_faults(name, form):
        return Table(_read_binary(path, form, options), options)


def table_from_object(data: object, name: str, options: ReadOptions = _DETECT_ALL) -> Table:
    """Take a pandas DataFrame or Series, an xarray Dataset or DataArray, or a dict of lists."""
    with reader_faults(name, "a table", "Give it columns of numbers, text or stamps."):
        return Table(grid_from_columns(name, _object_columns(data, name)), options)


def _contents(path: Path) -> bytes:
    try:
        facts = path.stat()
        if not stat.S_ISREG(facts.st_mode):
            raise TableError(f"{path} is not a file", "Name the file that holds the table.")
        check_bytes(path.name, facts.st_size)
        return path.read_bytes()
    except FileNotFoundError:
        neighbours = (other.name for other in path.parent.glob("*.*"))
        hint = suggest(path.name, neighbours, "A path is relative to the spec that names it.")
        raise TableError(f"there is no file {path}", hint) from None
    except (OSError, ValueError) as fault:
        reason = getattr(fault, "strerror", None) or str(fault)
        raise TableError(
            f"{quoted(path)} cannot be opened: {reason}", "Check the path and its rights."
        ) from None


def _read_binary(path: Path, form: str, options: ReadOptions) -> Grid:
    if form == _WORKBOOK:
        from iesdsl.tables.workbook import read_sheet

        name, rows = read_sheet(path, path.name, options.sheet)
        return grid_from_rows(name, rows, range(1, len(rows) + 1), options)
    from iesdsl.tables.frames import netcdf_columns, parquet_columns

    return grid_from_columns(
        path.name, (parquet_columns if form == _PARQUET else netcdf_columns)(path, path.name)
    )


def _object_columns(data: Any, name: str) -> NamedCells:
    libraries = {kind.__module__.partition(".")[0] for kind in type(data).__mro__}
    if "xarray" in libraries:
        from iesdsl.tables.frames import array_columns

        return array_columns(data, name)
    if "pandas" in libraries:
        from iesdsl.tables.frames import frame_columns

        return frame_columns(data)
    if not isinstance(data, Mapping):
        hint = "Pass a pandas DataFrame or Series, an xarray Dataset or DataArray, or a dict of lists."
        raise TableError(f"{name} must be a table, but is of the type {type(data).__name__}", hint)
    if data and all(type(values).__name__ == "Series" for values in data.values()):
        import pandas as pd

        return _object_columns(pd.DataFrame(dict(data)), name)
    for key, values in data.items():
        if isinstance(values, str | bytes | Mapping | set) or not isinstance(values, Iterable):
            raise TableError(f"{name}, column {quoted(key)}: it is not a list", "Give it one value a row.")
    return [
        (str(key).strip(), ListCells([to_cell(value) for value in values])) for key, values in data.items()
    ]
