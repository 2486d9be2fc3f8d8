"""The top of a page: the cost, how sure it is, what was promised and what that costs."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import PurePath

from iesdsl.algebra.system import Clause, Note
from iesdsl.diagnostics import counted
from iesdsl.horizon import Horizon
from iesdsl.reformulate.lowering import Lowered
from iesdsl.report.charts import amount
from iesdsl.report.markup import Html, folded, joined, table, tag
from iesdsl.results import checker
from iesdsl.results.result import Result
from iesdsl.results.summary import number, percent

_MOST_WARNINGS = 3


def title_of(name: str) -> str:
    return PurePath(name).name or "Schedule"


def heading(title: str, subtitle: str, status: str = "") -> Html:
    pill = tag("span", status, class_=f"status {status}") if status else ""
    return joined((tag("div", tag("h1", title), pill, class_="heading"), tag("p", subtitle, class_="quiet")))


def card(title: str, value: str, remark: str = "") -> Html:
    quiet = [tag("div", text, class_="quiet") for text in (title, remark)]
    return tag("div", quiet[0], tag("strong", value), quiet[1], class_="card")


def cards(*shown: str) -> Html:
    return tag("div", *shown, class_="cards")


def warnings(texts: Sequence[str]) -> Html:
    blocks = [tag("pre", text, class_="warning") for text in texts]
    rest = blocks[_MOST_WARNINGS:]
    return joined(
        (*blocks[:_MOST_WARNINGS], folded(counted(len(rest), "more warning"), *rest) if rest else "")
    )


def horizon_in_words(horizon: Horizon | None) -> str:
    if horizon is None:
        return ""
    seconds = horizon.step_seconds
    size, unit = next((s, u) for s, u in ((3600, "h"), (60, "min"), (1, "s")) if seconds % s == 0 or s == 1)
    start = f" from {horizon.start}" if horizon.start else ""
    zone = f" ({horizon.zone})" if horizon.start and horizon.zone else ""
    return f"{counted(horizon.count, 'step')} of {seconds / size:g} {unit}{start}{zone}"


def answer(result: Result, nominal: float | str | None = None) -> Html:
    """`nominal` is the cost at nominal values, or the reason why it is not known."""
    source = result._schedule or result._lowered
    how = f"{result.method} on {result.solver}, {sum(result.seconds.values()):.2f} s"
    subtitle = " · ".join(filter(None, (horizon_in_words(source.system.horizon if source else None), how)))
    parts: list[str] = [heading(title_of(result._title), subtitle, result.status)]
    if result.explanation or result.objective is None:
        parts.append(
            tag("pre", result.explanation or f"There is no schedule: {result.status}.", class_="failure")
        )
    if result.objective is not None:
        parts.append(_cards(result, result.objective, nominal))
    if isinstance(nominal, str):
        parts.append(tag("p", f"What the promise costs is left out: {nominal}.", class_="quiet"))
    if result._lowered:
        parts.append(promises(result._lowered))
    return joined((*parts, warnings(result.warnings)))


def _cards(result: Result, objective: float, nominal: float | str | None) -> Html:
    unit, clause = result.unit, result._lowered and result._lowered.staged.objective
    under = f"under {clause.span.text}" if clause and clause.name != "default" else ""
    shown = [card("Cost", amount(objective, unit, 7), under)]
    if result.gap is None or result.bound is None:
        shown.append(card("Gap", "unknown", "no lower bound is proved"))
    else:
        shown.append(card("Gap", percent(result.gap), f"proved lower bound {amount(result.bound, unit, 7)}"))
    if isinstance(nominal, float):
        extra = 0.0 if abs(objective - nominal) <= 1e-9 * abs(nominal) else objective - nominal
        share = (
            f"{percent(abs(extra / nominal))} {'above' if extra > 0 else 'below'}"
            if extra and nominal
            else "against"
        )
        remark = f"{share} {amount(nominal, unit)} at nominal values"
        remark += "" if result.status == "optimal" else "; includes the open gap"
        shown.append(card("What the promise costs", "+" * (extra > 0) + amount(extra, unit, 5), remark))
    if result.max_violation is not None:
        verdict = "passed" if result.max_violation <= checker.TOLERANCE else "FAILED"
        shown.append(card("Check against the spec", verdict, f"largest violation {result.max_violation:.1g}"))
    return cards(*shown)


def promises(lowered: Lowered) -> Html:
    """Each clause as written, what it means, and how the compiler kept it."""
    names: dict[Clause, str] = {}
    for block in lowered.staged.rows:
        if block.clause:
            names.setdefault(block.clause, block.origin.name)
    rows = [
        (name, tag("code", as_written(clause)), _meaning(clause), _how(lowered.notes, clause))
        for clause, name in names.items()
    ]
    objective = lowered.staged.objective
    how = "; ".join(note.text for note in lowered.notes if note.subject == "objective")
    if objective and objective.name != "default":
        rows.append(
            ("the cost", tag("code", as_written(objective)), _cost_meaning(objective.name, objective), how)
        )
    elif lowered.outlook:
        kind = lowered.outlook.risk.kind
        rows.append(("the cost", tag("code", kind), _cost_meaning(kind, None), how))
    return table(("Promise", "Clause", "Meaning", "How it is kept"), rows, "<<<<", 12) if rows else Html()


def as_written(clause: Clause) -> str:
    span = clause.span
    return " ".join(span.source.text[span.start : span.end].split())


def _how(notes: list[Note], clause: Clause) -> str:
    texts = [note.text for note in notes if any(rows.clause is clause for rows in note.replaced)]
    return "; ".join(text.removeprefix(f"under {clause.span.text}, ") for text in texts)


def _share(clause: Clause, key: str) -> str:
    return f"{number(100 * clause.arguments[key])} %"


def _meaning(clause: Clause) -> str:
    if "p" not in clause.arguments:
        where = {"nominal": "at nominal values only", "robust": "for every outcome in the set"}
        return f"Holds {where.get(clause.name, 'as the clause says')}."
    who = "All rows hold together" if clause.arguments.get("joint") else "Each row holds"
    promise = f"{who} with probability {_share(clause, 'p')}"
    if clause.name == "statistical":
        return f"{promise} under the true law, with {_share(clause, 'confidence')} confidence."
    if clause.name == "dro":
        return f"{promise} under every law in the ambiguity set."
    return promise + (" under the fitted normal law." if clause.arguments.get("fit") == "normal" else ".")


def _cost_meaning(name: str, clause: Clause | None) -> str:
    if clause and name == "cvar":
        tail = f"the mean of the worst {number(100 * (1 - clause.arguments['p']))} % of outcomes"
        weight = clause.arguments.get("weight", 1)
        return (
            f"The cost is {tail}."
            if weight == 1
            else f"The cost is {weight:g} × {tail}, plus {1 - weight:g} × the mean."
        )
    if clause and name == "chance":
        return f"The cost is not exceeded with probability {_share(clause, 'p')}."
    return {
        "nominal": "The cost at nominal values.",
        "expected": "The cost is the mean over the scenarios, and every row holds in each.",
        "robust": "No outcome in the set costs more, and every row holds in each.",
    }.get(name, "The cost is the worst that the ambiguity set allows.")
