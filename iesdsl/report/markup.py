"""HTML in which every string is text unless it was built here."""

from __future__ import annotations

import html
from collections.abc import Iterable, Sequence


class Html(str):
    """Markup that is safe as it stands."""


def joined(parts: Iterable[str]) -> Html:
    return Html("".join(part if isinstance(part, Html) else html.escape(part) for part in parts))


def tag(name: str, *children: str, **attributes: str) -> Html:
    """`class_` stands for `class`. Empty attributes are left out."""
    written = "".join(f' {key.rstrip("_")}="{html.escape(text)}"' for key, text in attributes.items() if text)
    return Html(f"<{name}{written}>{joined(children)}</{name}>")


def table(heads: Sequence[str], rows: Sequence[Sequence[str]], aligned: str, most: int = 200) -> Html:
    """`aligned` has a `<` or `>` for each column. Rows beyond `most` are counted, not shown. No rows make no table."""
    if not rows:
        return Html()

    def line(cell: str, texts: Sequence[str]) -> Html:
        cells = zip(texts, aligned, strict=True)
        return tag("tr", *(tag(cell, text, class_="figure" * (side == ">")) for text, side in cells))

    body = [line("td", row) for row in rows[:most]]
    if len(rows) > most:
        body.append(tag("tr", tag("td", f"and {len(rows) - most:,} more", colspan=str(len(aligned)))))
    head = tag("thead", line("th", heads)) if heads else ""
    return tag("div", tag("table", head, tag("tbody", *body)), class_="scroll")


def bullets(items: Sequence[str]) -> Html:
    return tag("ul", *(tag("li", item) for item in items)) if items else Html()


def folded(title: str, *children: str) -> Html:
    """Empty if there is nothing to fold."""
    return tag("details", tag("summary", title), *children) if any(children) else Html()
