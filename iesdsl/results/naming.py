"""Names that stay apart where arrays of many origins share one dataset or file."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import Any

from iesdsl.algebra.origin import IndexSet
from iesdsl.horizon import Horizon
from iesdsl.results.labelled import coordinate


def unique(name: str, taken: set[str]) -> str:
    """`name`, or else the first of `name_2`, `name_3`, ... that is free. It is taken from then on."""
    found, count = name, 1
    while found in taken:
        count += 1
        found = f"{name}_{count}"
    taken.add(found)
    return found


def netcdf_name(name: str) -> str:
    """netCDF takes no slash, control character or outer blank, normalises the rest, and stops at 256 bytes."""
    safe = re.sub(r"[/\x00-\x1f\x7f]|^\W|\s$", "_", unicodedata.normalize("NFC", name))
    return safe.encode(errors="replace")[:100].decode(errors="ignore").rstrip() or "_"


class Dimensions:
    """One dimension for each set. Sets that share a name but not their labels are `Bus`, `Bus_2`, ..."""

    def __init__(self, horizon: Horizon | None, taken: set[str], spell: Callable[[str], str] = str) -> None:
        self.coords: dict[str, Any] = {}
        self.sets: dict[str, IndexSet] = {}
        self._horizon, self._taken, self._spell = horizon, taken, spell
        self._known: dict[str, list[tuple[IndexSet, str]]] = {}

    def of(self, sets: Sequence[IndexSet]) -> tuple[str, ...]:
        dims: list[str] = []
        for domain in sets:
            known = self._known.setdefault(domain.name, [])
            dim = next((dim for other, dim in known if dim not in dims and _same(domain, other)), None)
            if dim is None:
                dim = unique(self._spell(domain.name), self._taken)
                known.append((domain, dim))
                self.coords[dim], self.sets[dim] = coordinate(domain, self._horizon), domain
            dims.append(dim)
        return tuple(dims)


def _same(one: IndexSet, other: IndexSet) -> bool:
    return one is other or (one.is_time == other.is_time and list(one.labels) == list(other.labels))
