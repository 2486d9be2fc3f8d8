"""What passes between the server and the process that checks a spec."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

from iesdsl.lsp.places import Position


@dataclass(frozen=True)
class Job:
    name: str
    text: str
    encoding: str
    unsaved: dict[Path, str]
    seconds: float


@dataclass(frozen=True)
class Place:
    file: str
    start: Position = (0, 0)
    end: Position = (0, 0)


@dataclass(frozen=True)
class Problem:
    """`severity` is `error`, `warning` or `information`."""

    place: Place
    message: str
    severity: str
    notes: tuple[tuple[Place, str], ...] = ()


@dataclass(frozen=True)
class Column:
    header: str
    name: str
    unit: str


@dataclass(frozen=True)
class Facts:
    """What only the compiler knows: the unit of each name, such as `battery.level`, and each table's columns."""

    units: dict[str, str] = field(default_factory=dict)
    columns: dict[str, list[Column]] = field(default_factory=dict)
