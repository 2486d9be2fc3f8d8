"""The kinds of row: how each is run and judged, and the cells of its table."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import ClassVar

from benchmarks.measure import Answer, Measurement, Side

# A baseline is stopped a little after it has shown that the target holds, but a quick one may finish.
_BEYOND_TARGET, _LEAST_LIMIT = 1.1, 30.0
# Ten times the job may cost this much: caches and sorting make even linear work grow a little faster.
_IN_PROPORTION = 15.0


@dataclass(frozen=True)
class Settings:
    quick: bool
    time_limit: float
    baseline_limit: float | None


@dataclass(frozen=True)
class Finding:
    """`sound` is false if the two sides cannot both be right."""

    cells: list[str]
    measurements: dict[str, Measurement]
    sound: bool = True


@dataclass(frozen=True)
class Versus:
    """Ours beside a peer. Both are given `size`, with `tiny` over it in a quick run."""

    HEADINGS: ClassVar = ("Row", "Work", "Beside", "iesdsl", "Peer", "Faster by", "Target", "Holds", "Optima")

    name: str
    work: str
    beside: str
    ours: Side
    theirs: Side
    speedup: float
    size: dict[str, object] = field(default_factory=dict)
    tiny: dict[str, object] = field(default_factory=dict)
    memory_share: float | None = None

    def run(self, settings: Settings) -> Finding:
        size = self.size | (self.tiny if settings.quick else {})
        ours = self.ours.given(**size).measure(settings.time_limit)
        enough = ours.seconds * (_BEYOND_TARGET * self.speedup if ours.answer.finished else 1)
        theirs = self.theirs.given(**size).measure(settings.baseline_limit or max(enough, _LEAST_LIMIT))
        ratio = _figure(theirs.seconds / ours.seconds) + "x"
        ratio = "-" if not ours.answer.finished else ratio if theirs.answer.finished else f"at least {ratio}"
        target = f"{self.speedup:g}x" + (
            f", {self.memory_share:.0%} of the memory" if self.memory_share else ""
        )
        sound = ours.answer.agrees_with(theirs.answer)
        verdict = self._verdict(ours, theirs) if sound else "**no**"
        cells = [
            self.beside,
            _cost(ours),
            _cost(theirs),
            ratio,
            target,
            verdict,
            _optima(ours.answer, theirs.answer),
        ]
        return Finding(cells, {"iesdsl": ours, "peer": theirs}, sound)

    def _verdict(self, ours: Measurement, theirs: Measurement) -> str:
        if not ours.answer.finished:
            return "**missed**"
        if theirs.seconds < self.speedup * ours.seconds:
            return "**missed**" if theirs.answer.finished else "undecided"
        if self.memory_share and not ours.megabytes <= self.memory_share * theirs.megabytes:
            return "**time only**"
        return "yes"


@dataclass(frozen=True)
class Growth:
    """The same work with its argument `grown` at the `usual` size and at ten times that."""

    HEADINGS: ClassVar = (
        "Row",
        "Work",
        "Size",
        "Time",
        "Grows by",
        "Added memory",
        "Grows by",
        "In proportion",
    )

    name: str
    work: str
    side: Side
    grown: str
    usual: int
    tiny: int

    def run(self, settings: Settings) -> Finding:
        size = self.tiny if settings.quick else self.usual
        small, large = (
            self.side.given(**{self.grown: n}).measure(settings.time_limit) for n in (size, 10 * size)
        )
        # A rise of a few megabytes is the allocator's noise.
        time, memory = large.seconds / small.seconds, large.added_megabytes / max(small.added_megabytes, 5)
        cells = [
            f"{size:,} → {10 * size:,}",
            f"{_figure(small.seconds)} → {_seconds(large)}",
            f"{time:.1f}x",
            f"{small.added_megabytes:,.0f} → {large.added_megabytes:,.0f} MB",
            f"{memory:.1f}x" if small.added_megabytes >= 5 else "-",
            "yes" if large.answer.finished and max(time, memory) <= _IN_PROPORTION else "**no**",
        ]
        return Finding(cells, {"usual": small, "tenfold": large})


@dataclass(frozen=True)
class Budget:
    """Work that should fit in some seconds, and perhaps megabytes. `tiny` changes its size in a quick run."""

    HEADINGS: ClassVar = ("Row", "Work", "Takes", "Target", "Holds")

    name: str
    work: str
    side: Side
    seconds: float
    tiny: dict[str, object]
    megabytes: float = math.inf

    def run(self, settings: Settings) -> Finding:
        found = (self.side.given(**self.tiny) if settings.quick else self.side).measure(5 * self.seconds)
        target = f"{self.seconds:g} s" + (f", {self.megabytes:,.0f} MB" if self.megabytes < math.inf else "")
        holds = found.answer.finished and found.seconds <= self.seconds and found.megabytes <= self.megabytes
        return Finding([_cost(found), target, "yes" if holds else "**missed**"], {"iesdsl": found})


Row = Versus | Growth | Budget


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:#.3g}".rstrip(".")


def _seconds(found: Measurement) -> str:
    return f"{'' if found.answer.finished else 'stopped at '}{_figure(found.seconds)} s"


def _cost(found: Measurement) -> str:
    memory = "" if math.isnan(found.megabytes) else f", {found.megabytes:,.0f} MB"
    return _seconds(found) + memory + (f" ({found.answer.note})" if found.answer.note else "")


def _optima(ours: Answer, theirs: Answer) -> str:
    if not any(map(math.isfinite, (theirs.bound, theirs.objective))):
        return "-" if theirs.finished else f"{ours.objective:,.8g}; the peer has no bound yet"
    if ours.agrees_with(theirs) and ours.finished and theirs.finished:
        return f"agree: {ours.objective:,.8g}"
    ranges = " and ".join(f"{answer.bound:,.8g} to {answer.objective:,.8g}" for answer in (ours, theirs))
    return f"{'overlap' if ours.agrees_with(theirs) else '**differ**'}: {ranges}"
