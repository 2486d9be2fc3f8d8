"""The description of a declaration: the comment beside it, or else the comment right above it."""

from __future__ import annotations

import re
from pathlib import Path

from iesdsl import resources
from iesdsl.diagnostics import Span

_BESIDE = re.compile(r"""(?:[^#"']|"[^"]*"|'[^']*')*+#(.*)""")


def is_internal(span: Span) -> bool:
    """Whether this parameter or port is a library device's own working: an argument has a comment beside it."""
    source = span.source
    # The editor reads the library's files as it does any other.
    in_library = source.is_library or Path(source.name).parent == resources.LIBRARY
    return in_library and not _BESIDE.match(source.text[span.start :].partition("\n")[0])


def description(span: Span) -> str:
    text, starts, number = span.source.text, span.source.line_starts, span.line

    def line(at: int) -> str:
        return text[starts[at - 1] : starts[at] if at < len(starts) else None].strip()

    if beside := _BESIDE.match(line(number)):
        return beside[1].strip("# \t")
    above: list[str] = []
    while number > 1 and line(number - 1).startswith("#"):
        number -= 1
        above.append(line(number).strip("# \t"))
    return " ".join(filter(None, reversed(above)))
