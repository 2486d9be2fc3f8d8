"""One HTML file that holds its styles, its data and plotly, and may load nothing else."""

from __future__ import annotations

import json
from collections.abc import Sequence
from importlib import resources
from typing import Any

import numpy as np

from iesdsl.report.charts import Chart, Section
from iesdsl.report.markup import Html, joined, tag

_POLICY = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"
_DIGITS = 7


def styles() -> Html:
    return tag("style", Html(_resource("page.css")))


def page(title: str, top: Html, sections: Sequence[Section]) -> str:
    drawn = [block for section in sections for block in section.blocks if isinstance(block, Chart)]
    links = [tag("a", section.title, href=f"#part{k}") for k, section in enumerate(sections)]
    body = [top, tag("nav", *links) if len(links) > 2 else ""]
    for k, section in enumerate(sections):
        blocks = [_figure(block) if isinstance(block, Chart) else block for block in section.blocks]
        body.append(tag("section", tag("h2", section.title, id=f"part{k}"), *blocks))
    head = (
        Html('<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'),
        Html(
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}"><link rel="icon" href="data:,">'
        ),
        tag("title", title),
        styles(),
    )
    main = tag("main", *body, class_="iesdsl")
    whole = tag("html", tag("head", *head), tag("body", main, _scripts(drawn) if drawn else ""), lang="en")
    return f"<!DOCTYPE html>\n{whole}\n"


def _resource(name: str) -> str:
    return resources.files("iesdsl.report").joinpath(name).read_text(encoding="utf-8")


def _figure(chart: Chart) -> Html:
    caption = tag("figcaption", tag("h3", chart.title), tag("p", chart.caption, class_="quiet"))
    return tag("figure", caption, tag("div", class_="plot", style=f"height: {chart.layout['height']}px"))


def _scripts(drawn: list[Chart]) -> Html:
    from plotly.offline import get_plotlyjs

    arrays: dict[str, int] = {}

    def pooled(value: Any) -> Any:
        """Traces share their times, so each array is written once."""
        if not isinstance(value, np.ndarray):
            return value
        return {"array": arrays.setdefault(_json(value), len(arrays))}

    figures = [
        {
            "data": [{k: pooled(v) if k in ("x", "y", "z") else v for k, v in t.items()} for t in chart.data],
            "layout": chart.layout,
        }
        for chart in drawn
    ]
    data = f'{{"arrays":[{",".join(arrays)}],"figures":{_json(figures)}}}'
    return joined(
        (
            tag("noscript", "The figures need JavaScript."),
            # With no `<` left, nothing in a label can end the element or open a comment.
            tag("script", Html(data.replace("<", "\\u003c")), type="application/json", id="figures"),
            tag("script", Html(get_plotlyjs())),
            tag("script", Html(_resource("page.js"))),
        )
    )


def _json(value: object) -> str:
    return json.dumps(value, separators=(",", ":"), default=_listed, allow_nan=False)


def _listed(values: Any) -> Any:
    """Numbers keep the digits that a figure can show, and a missing one is null."""
    if values.dtype.kind != "f":
        return values.tolist()
    known = np.isfinite(values)
    size = np.abs(np.where(known & (values != 0), values, 1))
    scale = 10.0 ** np.clip(_DIGITS - 1 - np.floor(np.log10(size)), 0, 22)
    rounded = (np.rint(values * scale) / scale + 0.0).astype(object)
    rounded[~known] = None
    return rounded.tolist()
