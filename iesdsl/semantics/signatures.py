"""Match the arguments of a law, a set or a clause to its parameters."""

from __future__ import annotations

from collections.abc import Mapping

from iesdsl.diagnostics import error, listing, suggest
from iesdsl.syntax import nodes as n


def matched(node: n.Expr, signatures: Mapping[str, str], what: str) -> tuple[str, dict[str, n.Expr]]:
    """The name and the arguments of `node`. A signature lists its parameters, with `?` after optional ones."""
    name = (
        node.function
        if isinstance(node, n.Call)
        else node.name
        if isinstance(node, n.Name)
        else node.span.text
    )
    if name not in signatures:
        raise error(node.span, f"`{name}` is not {what}", suggest(name, signatures))
    listed = signatures[name].split()
    parameters = [parameter.rstrip("?") for parameter in listed]
    form = f"The form is `{name}({', '.join(parameters)})`." if listed else f"Write `{name}` alone."
    found: dict[str, n.Expr] = {}
    for place, argument in enumerate(node.arguments if isinstance(node, n.Call) else ()):
        key = argument.name or (parameters[place] if place < len(parameters) else None)
        if key is None:
            raise error(argument.span, f"`{name}` has too many arguments", form)
        if key not in parameters:
            raise error(argument.span, f"`{name}` has no argument `{key}`", suggest(key, parameters, form))
        if key in found:
            raise error(argument.span, f"`{key}` is given twice", "Remove one.")
        found[key] = argument.value
    if missing := [
        parameter for parameter in listed if not parameter.endswith("?") and parameter not in found
    ]:
        raise error(node.span, f"`{name}` lacks {listing(f'`{key}`' for key in missing)}", form)
    return name, found
