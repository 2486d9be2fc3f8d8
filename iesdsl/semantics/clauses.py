"""Check what follows `under`."""

from __future__ import annotations

import math
from typing import Any

from iesdsl.algebra.system import Clause
from iesdsl.diagnostics import error, suggest
from iesdsl.semantics.evaluate import evaluate, select
from iesdsl.semantics.frame import Frame
from iesdsl.semantics.indexing import whole_numbers
from iesdsl.semantics.measures import plain
from iesdsl.semantics.signatures import matched
from iesdsl.semantics.values import data_of, single
from iesdsl.syntax import nodes as n

ROW_CLAUSES = {
    "nominal": "",
    "robust": "",
    "chance": "p fit? joint?",
    "statistical": "p confidence shape? split? joint?",
    "dro": "p ambiguity joint?",
}
OBJECTIVES = {
    "nominal": "",
    "robust": "",
    "expected": "draws? seed?",
    "cvar": "p weight? draws? seed?",
    "chance": "p draws? seed?",
    "dro": "ambiguity draws? seed?",
}
AMBIGUITIES = {"moments": "", "wasserstein": "radius", "idm": "confidence budget?", "reweighted": "l1? linf?"}

_WORDS = {"fit": ("normal", "empirical"), "shape": ("ellipsoid", "box")}
_FRACTIONS = ("p", "confidence", "split", "weight")


def row_clause(frame: Frame, node: n.Expr) -> Clause:
    return _clause(frame, node, ROW_CLAUSES, "a clause for a row")


def objective_clause(frame: Frame, node: n.Expr) -> Clause:
    return _clause(frame, node, OBJECTIVES, "a clause for the objective")


def _clause(frame: Frame, node: n.Expr, signatures: dict[str, str], what: str) -> Clause:
    name, written = matched(node, signatures, what)
    arguments = {key: _argument(frame, name, key, value) for key, value in written.items()}
    return Clause(name, frame.scope.user_span(node.span), arguments)


def _argument(frame: Frame, clause: str, key: str, node: n.Expr) -> Any:
    span = node.span
    if key == "ambiguity":
        return _clause(frame, node, AMBIGUITIES, "an ambiguity set")
    if key in _WORDS:
        word = span.text.strip("\"'")
        if word not in _WORDS[key]:
            raise error(span, f"`{word}` is not a known `{key}`", suggest(word, _WORDS[key]))
        return word
    if key == "joint":
        return bool(select(frame, node).all())
    value = evaluate(frame, node)
    number, unit = single(value if key == "radius" else plain(data_of(value, span), span), span)
    if key in _FRACTIONS:
        may_be_zero = key == "weight" or (clause, key) == ("cvar", "p")
        may_be_one = key == "weight" or (clause, key) == ("chance", "p")
        if not (0 < number < 1 or (number == 0 and may_be_zero) or (number == 1 and may_be_one)):
            hint = (
                f"Write a fraction such as 0.95, or `{number:g} %`."
                if 1 < number < 100
                else "Write a fraction such as 0.95."
            )
            raise error(span, f"`{key}` must lie between 0 and 1, but is {number:g}", hint)
    elif number < (1 if key == "draws" else 0) or (
        math.isinf(number) and key not in ("budget", "l1", "linf")
    ):
        raise error(span, f"`{key}` cannot be {number:g}", "Give a finite, positive value.")
    if key in ("draws", "seed"):
        frame.scope.context.check_size(number if key == "draws" else 0, span)
        return int(whole_numbers(value, span, len(frame))[0])
    return (number, unit) if key == "radius" else number
