"""Tables as values: their columns are lazy arrays, read by step, by label or by position."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from iesdsl.algebra.origin import IndexSet
from iesdsl.diagnostics import Span, counted, error
from iesdsl.horizon import Horizon
from iesdsl.semantics.indexing import positions, whole_numbers
from iesdsl.semantics.values import Array, Key, Number, TableRows, Text, Value
from iesdsl.units import ONE, Unit, parse_unit
from iesdsl_backends.arrays import Ints

if TYPE_CHECKING:
    from iesdsl.tables import Column, Table

Clock = Callable[[], Horizon]


@contextmanager
def reading(span: Span) -> Iterator[None]:
    """Report a fault in a table at the place in the spec that reads it."""
    from iesdsl.tables import TableError

    try:
        yield
    except TableError as fault:
        raise error(span, fault.message, fault.hint) from None


@dataclass
class TableStore:
    """Tables given by the caller, and files already read, which `update` does not read again."""

    given: Mapping[str, object] = field(default_factory=dict)
    files: dict[tuple[Any, ...], Table] = field(default_factory=dict)

    def load(self, name: str, path: Path, arguments: dict[str, Any], span: Span) -> Table:
        from iesdsl.tables import ReadOptions, Table, read_table, table_from_object

        source = self.given.get(name, path)
        with reading(span):
            options = ReadOptions.from_arguments(arguments)
            if isinstance(source, Table):
                return source
            if not isinstance(source, str | os.PathLike):
                return table_from_object(source, name, options)
            file = Path(os.path.normpath(source))
            try:
                key = (file.resolve(), file.stat().st_mtime_ns, file.stat().st_size, options)
            except OSError:
                return read_table(file, options)
            if key not in self.files:
                self.files[key] = read_table(file, options)
            return self.files[key]


@dataclass(frozen=True, eq=False)
class TableValue(Value):
    table: Table
    rows: TableRows
    domain: IndexSet | None
    noun = "a table"

    @staticmethod
    def of(name: str, table: Table, by: str | None, span: Span) -> TableValue:
        domain = None
        if by is not None:
            with reading(span):
                words = table.column(by).labels()
            numbered = all(re.fullmatch(r"-?(0|[1-9][0-9]{0,14})", word) for word in words)
            domain = IndexSet(name, [int(word) for word in words] if numbered else list(words))
            if len(domain.position) < len(words):
                twice = next(word for place, word in enumerate(words) if domain.position[word] != place)
                message = f'the column `{by}` of {table.name} has the label "{twice}" more than once'
                raise error(span, message, "Give each row a label of its own.")
        return TableValue(table, TableRows(name, table.row_count, by is not None), domain)

    def column(self, header: str, span: Span, clock: Clock) -> Array:
        with reading(span):
            column = self.table.column(header)
        return self._array(column, parse_unit(column.unit) if column.unit else None, span, clock)

    def _array(self, column: Column, unit: Unit | None, span: Span, clock: Clock) -> Array:
        name = f"the column `{column.header}` of {self.table.name}"

        def pick(rows: Ints, keys: list[Key]) -> Value:
            key = keys[0]
            with reading(span):
                if (horizon := self._by_step(key, clock, name)) and not column.is_text:
                    steps, slots = np.unique(
                        whole_numbers(key.value, key.span, len(rows)) - 1, return_inverse=True
                    )
                    data = self.table.at_steps(column, horizon, steps, bool(unit and unit.is_energy))
                    return Number(data[slots], unit or ONE)
                if horizon:
                    # Text is no series; asking for its numbers gives the error with the first bad cell.
                    column.numbers()
                wanted = positions(self.domain or self.rows, key, len(rows), name)
                distinct, slots = np.unique(wanted, return_inverse=True)
                if column.is_text and unit is None:
                    return Text(slots, tuple(column.labels(distinct)))
                return Number(column.numbers(distinct)[slots], unit or ONE)

        recast = None if unit else lambda given: self._array(column, given, span, clock)
        return Array((self.rows,), pick, recast)

    def _by_step(self, key: Key, clock: Clock, name: str) -> Horizon | None:
        """The horizon, if this key reads by timestamps. Otherwise a step needs exactly one row."""
        value = key.value
        if not (isinstance(value, Number) and value.is_step) or (
            self.domain and self.domain.numbers is not None
        ):
            return None
        horizon = clock()
        if horizon.start is not None:
            return horizon
        if value.domain is not None and len(self.rows) != horizon.count:
            message = (
                f"{name} has {counted(len(self.rows), 'row')}, but time has {counted(horizon.count, 'step')}"
            )
            hint = 'Give one row for each step, or match timestamps with `time ... from "2025-01-01 00:00"`.'
            raise error(key.span, message, hint)
        return None
