"""A result or a study as one HTML page, as plotly figures, or as a notebook shows it."""

from __future__ import annotations

import os

from iesdsl.report import answer, nominal
from iesdsl.report.charts import Chart
from iesdsl.report.notebook import Figures, model_html, result_html
from iesdsl.report.page import page
from iesdsl.report.sections import finished, result_sections
from iesdsl.results.result import Result
from iesdsl.writing import whole_file

__all__ = ["Figures", "figures", "model_html", "result_html", "write_report"]


def write_report(subject: Result, path: str | os.PathLike[str]) -> None:
    """Write one HTML file that opens offline. A promise is priced by a short solve at nominal values."""
    lowered, cost = subject._lowered, None
    if lowered and subject.objective is not None and nominal.has_promises(lowered):
        cost = nominal.nominal_cost(subject, lowered)
    text = page(
        answer.title_of(subject._title), answer.answer(subject, cost), finished(result_sections(subject))
    )
    with whole_file(path) as draft:
        draft.write_text(text, encoding="utf-8", errors="replace")


def figures(subject: Result) -> Figures:
    """The report's plotly figures, by title."""
    sections = finished(result_sections(subject))
    return Figures(block for section in sections for block in section.blocks if isinstance(block, Chart))
