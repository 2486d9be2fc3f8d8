"""Errors and warnings that point at a place in a spec."""

from __future__ import annotations

import difflib
import re
import unicodedata
from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate

_WIDEST_QUOTE = 160


@dataclass(frozen=True, eq=False)
class Source:
    """The text of one spec file."""

    name: str
    text: str = field(repr=False)
    is_library: bool = False

    @cached_property
    def line_starts(self) -> list[int]:
        return list(accumulate((len(line) + 1 for line in self.text.split("\n")[:-1]), initial=0))


@dataclass(frozen=True)
class Span:
    """A stretch of a source, in characters."""

    source: Source
    start: int
    end: int

    @property
    def line(self) -> int:
        return bisect_right(self.source.line_starts, self.start)

    @property
    def column(self) -> int:
        return self.start - self.source.line_starts[self.line - 1] + 1

    @property
    def text(self) -> str:
        """The spanned source on one line, cut short enough to stand in a sentence."""
        words = " ".join(self.source.text[self.start : min(self.end, self.start + 2000)].split())
        words = words if words.isprintable() else "".join(c if c.isprintable() else " " for c in words)
        return words if len(words) <= 60 else words[:57] + "..."

    def __str__(self) -> str:
        return f"{self.source.name}:{self.line}:{self.column}"

    def quote(self) -> str:
        """The source line, with carets under the span."""
        offset = self.column - 1
        line = self.source.text[self.start - offset :].partition("\n")[0].replace("\t", " ")
        skipped = offset - _WIDEST_QUOTE // 2 if offset >= _WIDEST_QUOTE else 0
        line, offset = line[skipped : skipped + _WIDEST_QUOTE], offset - skipped
        line = "".join(letter if letter.isprintable() else " " for letter in line)
        marked = line.rstrip()[offset : offset + self.end - self.start]
        return f"  {line.rstrip()}\n  {' ' * _width(line[:offset])}{'^' * max(1, _width(marked))}"


def _short(text: str) -> str:
    """Without the tail of an endless name, or the control codes that a terminal would obey."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", re.sub(r"([^\s`]{300})[^\s`]+", r"\1...", text))


def _width(text: str) -> int:
    """The cells that `text` takes on a terminal: two for a Chinese letter, none for an accent."""
    spacing = (letter for letter in text if unicodedata.category(letter) != "Mn")
    return sum(1 + (unicodedata.east_asian_width(letter) in "WF") for letter in spacing)


@dataclass(frozen=True)
class Diagnostic:
    """What is wrong, where, and how to mend it."""

    message: str
    span: Span | None = None
    hint: str = ""
    severity: str = "error"
    notes: tuple[tuple[Span, str], ...] = ()

    def __str__(self) -> str:
        head = f"{self.severity}: {_short(self.message)}"
        lines = [f"{self.span}: {head}", self.span.quote()] if self.span else [head]
        if self.hint:
            lines.append(f"  {_short(self.hint)}")
        for span, text in self.notes:
            lines += [f"{span}: note: {text}", span.quote()]
        return "\n".join(lines)

    def moved_to(self, span: Span, note: str) -> Diagnostic:
        """The same diagnostic at the user's line, with its first place kept as a note."""
        kept = ((self.span, note),) if self.span else ()
        return replace(self, span=span, notes=kept + self.notes)


class SpecError(Exception):
    """An error in a spec, its data or the options. Its text is what the command line prints."""

    def __init__(self, *diagnostics: Diagnostic) -> None:
        super().__init__(*diagnostics)
        self.diagnostics = diagnostics

    def __str__(self) -> str:
        return "\n".join(map(str, self.diagnostics))


def error(span: Span | None, message: str, hint: str = "") -> SpecError:
    return SpecError(Diagnostic(message, span, hint))


def warning(span: Span | None, message: str, hint: str = "") -> Diagnostic:
    return Diagnostic(message, span, hint, "warning")


def suggest(name: str, choices: Iterable[str], otherwise: str = "") -> str:
    """A hint that offers the nearest of `choices`; failing that `otherwise`, or a list of them."""
    known = {choice.casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(name[:200].casefold(), list(known)[:2000], n=1)
    if nearest:
        return f"Did you mean `{known[nearest[0]]}`?"
    return otherwise or (f"Choose from {listing(known.values())}." if known else "")


def listing(names: Iterable[str], most: int = 12) -> str:
    items = list(names)
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"
