"""A result or a study as one HTML page, as plotly figures, or as a notebook shows it."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING

from iesdsl.diagnostics import error
from iesdsl.report import answer, nominal
from iesdsl.report.charts import Chart, Section
from iesdsl.report.notebook import Figures, model_html, result_html, study_html
from iesdsl.report.page import page
from iesdsl.report.sections import finished, result_sections
from iesdsl.results.result import Result
from iesdsl.syntax.loader import TABLE_SUFFIXES
from iesdsl.writing import whole_file

if TYPE_CHECKING:
    from iesdsl.studies.study import Study

__all__ = ["Figures", "check_name", "figures", "model_html", "result_html", "study_html", "write_report"]

_OTHER_KINDS = {*TABLE_SUFFIXES, ".ies", ".txt", ".json", ".py", ".md", ".pdf", ".png", ".svg", ".docx"}


def write_report(subject: Result | Study, path: str | os.PathLike[str]) -> None:
    """Write one HTML file that opens offline. A result's promise is priced by a short solve at nominal values."""
    check_name(path)
    if isinstance(subject, Result):
        name, top = subject._title, answer.answer(subject, nominal.nominal_cost(subject))
    else:
        from iesdsl.report.study_tables import study_answer

        name, top = subject.title, study_answer(subject)
    text = page(answer.title_of(name), top, _sections(subject))
    with whole_file(path) as draft:
        draft.write_text(text, encoding="utf-8", errors="replace")


def check_name(path: str | os.PathLike[str]) -> None:
    """`--report plant.ies` must not replace the spec, nor `--report plant.pdf` make a file that does not open."""
    suffix = Path(path).suffix.lower()
    if suffix in _OTHER_KINDS:
        hint = f"Name it {Path(path).with_suffix('.html')}."
        hint += " A browser prints it to PDF." if suffix == ".pdf" else ""
        raise error(None, f"a report is an HTML page, so it cannot be written to {path}", hint)


def figures(subject: Result | Study) -> Figures:
    """The report's plotly figures, by title."""
    return Figures(block for part in _sections(subject) for block in part.blocks if isinstance(block, Chart))


def _sections(subject: Result | Study) -> list[Section]:
    if isinstance(subject, Result):
        return finished(result_sections(subject))
    from iesdsl.report.study_charts import study_sections

    return finished(study_sections(subject))
