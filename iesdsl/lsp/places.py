"""Offsets in a source, and the positions by which an editor knows them."""

from __future__ import annotations

from iesdsl.diagnostics import Source, Span

# A line and a column, both from 0. The column counts code units of the encoding agreed with the editor.
Position = tuple[int, int]
_CODECS = {"utf-8": ("utf-8", 1), "utf-16": ("utf-16-le", 2), "utf-32": ("utf-32-le", 4)}


def source_of(name: str, text: str) -> Source:
    return Source(name, text.replace("\r\n", "\n").replace("\r", "\n"))


def position_of(source: Source, offset: int, encoding: str) -> Position:
    line = Span(source, offset, offset).line - 1
    codec, size = _CODECS[encoding]
    return line, len(source.text[source.line_starts[line] : offset].encode(codec, "surrogatepass")) // size


def ends_of(span: Span, encoding: str) -> tuple[Position, Position]:
    return position_of(span.source, span.start, encoding), position_of(span.source, span.end, encoding)


def offset_of(source: Source, position: Position, encoding: str) -> int:
    """A position beyond its line, or beyond the text, is at the end of it."""
    line, column = position
    starts, (codec, size) = source.line_starts, _CODECS[encoding]
    if line >= len(starts):
        return len(source.text)
    text = source.text[starts[line] : starts[line + 1] - 1 if line + 1 < len(starts) else None]
    return starts[line] + len(text.encode(codec, "replace")[: column * size].decode(codec, "ignore"))
