"""Bring all costs to one unit, and blame the price that stands in the way."""

from __future__ import annotations

import numpy as np

from iesdsl.algebra.system import Named
from iesdsl.diagnostics import Diagnostic, warning
from iesdsl.semantics.evaluate import unit_of
from iesdsl.semantics.measures import in_words, mend, mend_written
from iesdsl.semantics.scope import Context
from iesdsl.syntax import nodes as n
from iesdsl.units import ONE, Unit, parse_unit


def agree_costs(context: Context) -> list[Diagnostic]:
    """The unit is the costs' currency, or else the first cost's."""
    system = context.system
    blocks = [system.costs, system.redispatch.costs if system.redispatch else []]
    costs = [cost for block in blocks for cost in block]
    if not costs:
        return []
    # Where one cost is plain money, it is the others that are wrong.
    first = next((c for c in costs if c.unit.dimension == ((c.unit.currency, 1),)), costs[0])
    unit, currency = first.unit, first.unit.currency
    if currency and unit.dimension == ((currency, 1),):
        unit = parse_unit(currency)
    elif currency and system.time and first.origin.steps is not None:
        fault = _misfit(context, first, parse_unit(currency), "")
        system.warnings.append(warning(fault.span, f"the costs are in {unit}, not in {currency}", fault.hint))
    system.unit = unit
    faults = [
        _misfit(context, c, unit, first.origin.name) for c in costs if c.unit.dimension != unit.dimension
    ]
    for block in blocks:
        block[:] = [Named(c.origin, c.value * c.unit.factor_to(unit), unit) for c in block]
    return faults or [
        Diagnostic(
            f"the cost {cost.origin.name} overflows in {unit}", cost.origin.span, "Give smaller numbers."
        )
        for block in blocks
        for cost in block
        if not (np.isfinite(cost.value.weights).all() and np.isfinite(cost.value.constant).all())
    ]


def _misfit(context: Context, cost: Named, unit: Unit, other: str) -> Diagnostic:
    """A library device's formula is right, so there it is the argument that is wrong."""
    frame, node = context.cost_statements[cost.origin]
    scope = frame.scope
    clash = f"the cost {cost.origin.name} {in_words(cost.unit)}, but {other} {in_words(unit)}"
    for part in node.value.walk() if scope.is_library else ():
        if not (isinstance(part, n.Name) and part.name in scope.arguments):
            continue
        argument, declared = scope.arguments[part.name], scope.declared[part.name][0].statement
        if isinstance(declared, n.Param) and declared.unit is None and not argument.span.source.is_library:
            own = unit_of(frame, n.UnitOf(part.span, part)) or ONE
            wanted = (own * unit / cost.unit).simplified()
            message = f"`{part.name}` of {scope.path} {in_words(own)}, so {clash}"
            return Diagnostic(message, argument.value.span, mend_written(argument.value.span, own, wanted))
    return Diagnostic(clash, cost.origin.span, mend(unit, cost.unit))
