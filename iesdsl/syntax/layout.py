"""Blank the comments and join continued lines, keeping every character at its offset."""

from __future__ import annotations

import re

from iesdsl import limits
from iesdsl.diagnostics import Diagnostic, Source, Span, SpecError, error

_STRING = r""""[^"\n]*"|'[^'\n]*'"""
_STRING_OR_COMMENT = re.compile(rf"{_STRING}|#[^\n]*")
_MARK = re.compile(rf"{_STRING}|[()\[\]{{}}]|\n\s*")
_GOES_ON = re.compile(
    r"[-+*/^<>=!~{]|\.\.|(?:for|where|when|under|and|or|implies|then|else|as|in)\b(?!\s*=[^=])"
)
_LEFT_OPEN = re.compile(r"(?:[-+*/^<>=,~]|\.\.|\s(?:and|or|implies|then|else))$")
_STATEMENT = re.compile(r"(?:var|let|param|require|cost|balance|supply|draw|table|set|uncertain) +\w")
_NAME_IN_USE = re.compile(r"\w+ +(?:for|in|as|where|and|or|then|else)\b")
_OPENS_SET = re.compile(r"\b(?:in|ddu)\s*$")
_COMPARISON = re.compile(r"[<>=]=")
_CLOSERS = {"(": ")", "[": "]", "{": "}"}


def lay_out(source: Source) -> str:
    text = _STRING_OR_COMMENT.sub(lambda m: " " * len(m[0]) if m[0][0] == "#" else m[0], source.text)
    if (escape := text.find("\x1b")) >= 0:
        message = "this is a terminal's colour code"
        raise error(Span(source, escape, escape + 1), message, "Save the spec as plain text.")
    pieces: list[str] = []
    opened: list[int] = []
    copied = line_start = 0
    for mark in _MARK.finditer(text):
        first, at = mark[0][0], mark.start()
        if first in _CLOSERS:
            opened.append(at)
            if len(opened) > limits.BRACKET_DEPTH:
                message = f"brackets nest more than {limits.BRACKET_DEPTH} deep"
                raise error(Span(source, at, at + 1), message, "Name the inner parts with `let` or `param`.")
        elif first in ")]}":
            if not opened:
                message = f"this `{first}` closes nothing"
                raise error(Span(source, at, at + 1), message, "Remove it, or add its opening bracket.")
            if _CLOSERS[text[opened[-1]]] != first:
                raise _unclosed(source, opened[-1])
            opened.pop()
        elif first == "\n":
            if opened and text[opened[-1]] != "{":
                if _STATEMENT.match(text, mark.end()) and not _NAME_IN_USE.match(text, mark.end()):
                    raise _unclosed(source, opened[-1])
            elif not _continues(text, line_start, mark, opened):
                line_start = mark.end()
                continue
            pieces += [text[copied:at], " " * len(mark[0])]
            copied = mark.end()
    if opened:
        raise _unclosed(source, opened[-1])
    return "".join([*pieces, text[copied:]])


def _continues(text: str, line_start: int, gap: re.Match[str], opened: list[int]) -> bool:
    last_line = text[text.rfind("\n", 0, gap.start()) + 1 : gap.start()].rstrip()
    if _LEFT_OPEN.search(last_line[-10:]):
        return not _STATEMENT.match(text, gap.end())
    if not _GOES_ON.match(text, gap.end()):
        return False
    if opened and text[gap.end()] in "+-" and _OPENS_SET.search(text[max(0, opened[-1] - 40) : opened[-1]]):
        # In a set, `-1 <= u <= 1` after a whole comparison is a row of its own.
        line_end = text.find("\n", gap.end())
        follows = text[gap.end() : line_end if line_end >= 0 else None]
        return not (_COMPARISON.search(text, line_start, gap.start()) and _COMPARISON.search(follows))
    return True


def _unclosed(source: Source, at: int) -> SpecError:
    bracket = source.text[at]
    hint = f"Add the matching `{_CLOSERS[bracket]}`."
    return SpecError(Diagnostic(f"this `{bracket}` is never closed", Span(source, at, at + 1), hint))
