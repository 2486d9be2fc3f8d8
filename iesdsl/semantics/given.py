"""Parameters given by a caller, as expressions or values."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from iesdsl.diagnostics import error
from iesdsl.semantics.indexing import flat_positions
from iesdsl.semantics.values import Array, Number, Value
from iesdsl.syntax import nodes as n
from iesdsl.syntax.parser import parse_expression
from iesdsl.units import ONE, UnitError, parse_unit


def given_params(params: Mapping[str, object] | None) -> dict[str, n.Expr | Value]:
    return {name: _given(name, value) for name, value in (params or {}).items()}


def _given(name: str, value: object) -> n.Expr | Value:
    if isinstance(value, n.Expr | Value):
        return value
    if isinstance(value, str) or value is None:
        return parse_expression("none" if value is None else value, f"<the value of {name}>")
    hint = 'Give text such as "2 MW", a number, a list of numbers, or an array with a `units` attribute.'
    try:
        data = np.array(value, dtype=float)
        unit = parse_unit(written) if (written := getattr(value, "attrs", {}).get("units")) else None
    except (TypeError, ValueError, OverflowError) as fault:
        reason = (
            fault.message if isinstance(fault, UnitError) else "it is not a number or an array of numbers"
        )
        raise error(None, f"the value given for `{name}` cannot be used: {reason}", hint) from None
    if np.isnan(data).any():
        raise error(
            None, f"the value given for `{name}` has a NaN", "Fill it in; for no value at all, give None."
        )
    if not data.ndim:
        return Number(data, unit) if unit else parse_expression(repr(float(data)), f"<the value of {name}>")
    numbers, extents = (
        Number(data.ravel(), unit or (ONE if data.any() else None)),
        tuple(map(range, data.shape)),
    )
    return Array(
        extents, lambda rows, keys: numbers.take(flat_positions(extents, 0 * rows, keys, f"`{name}`"))
    )
