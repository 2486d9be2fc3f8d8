"""Put the schedule kept back into the whole spec: its cost, its check and its status."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from iesdsl import solving
from iesdsl.algebra.atoms import Uncertain
from iesdsl.algebra.system import Named, System
from iesdsl.diagnostics import warning
from iesdsl.reformulate.lowering import lower
from iesdsl.results import checker
from iesdsl.results.labelled import Labelled
from iesdsl.results.result import Result, finite
from iesdsl.results.schedule import Schedule
from iesdsl.rolling.books import Books
from iesdsl.rolling.loop import Loop
from iesdsl.rolling.result import RolledResult
from iesdsl.rolling.source import Source
from iesdsl.units import HOUR, ONE
from iesdsl_backends.affine import Affine
from iesdsl_backends.arrays import Floats


def close(
    loop: Loop, failure: Result | None = None, books: Books | None = None, since: int | None = None
) -> RolledResult:
    """A host changed the past or the data at step `since`, so earlier rows rest on their windows' checks."""
    ledger, model, source = loop.ledger, loop.model, loop.actual or loop.source
    warnings, notes = [*model.warnings, *ledger.warnings], [*loop.settled.notes, *ledger.notes]
    schedule, violation, objective = None, None, None
    proved = all(window.status == "optimal" for window in ledger.windows)
    if ledger.position:
        values = ledger.at(source)
        system = (books or Books()).applied(source, values, ledger.position)
        system.outputs += [
            Named(g.origin, Affine.of_atoms(g.ids), g.unit) for g in source.atoms.of(Uncertain)
        ]
        schedule = Schedule(system, values[:, None], np.ones(1), prices=_prices(loop, system))
        violation, where = _worst_violation(loop, source, values, since or 0)
        if violation > checker.TOLERANCE:
            message = f"the schedule kept breaks {where} by {violation:.2g} of its size"
            warnings.append(str(warning(None, message, "Do not rely on it.")))
        violation = max(violation, ledger.violation)
        warnings += map(str, checker.alerts(system, schedule.values))
        objective = sum(schedule.costs.values(), 0.0) if loop.done else None
        if loop.done and ledger.uncertain.any() and not ledger.seen.any() and since is None:
            whole = _for_all_outcomes(loop)
            if whole._schedule is not None:
                extra = _nominal_path(schedule, source) if whole._lowered and whole._lowered.outlook else {}
                schedule = replace(whole._schedule, prices=schedule.prices, extra=extra)
                objective, violation = whole.objective, max(violation, whole.max_violation or 0.0)
                warnings = list(dict.fromkeys([*model.warnings, *ledger.warnings, *whole.warnings]))
            else:
                warnings.append(_unproved(whole))
            proved &= whole._schedule is not None and (whole.status == "optimal" or not loop.source.two_stage)
        proved &= violation <= checker.TOLERANCE
    status = (
        failure.status if failure else "stopped" if not loop.done else "optimal" if proved else "feasible"
    )
    like = failure if failure and not ledger.windows else ledger
    return RolledResult(
        status=status,
        objective=finite(objective),
        unit=str(source.system.unit),
        method=like.method,
        solver=like.solver,
        size=like.size,
        max_violation=None if violation is None else min(violation, 1e300),
        seconds={"compile": model._seconds, "solve": sum(window.seconds for window in ledger.windows)},
        notes=notes,
        warnings=warnings,
        explanation=failure.explanation if failure else None,
        windows=list(ledger.windows),
        kept=ledger.position,
        _schedule=schedule,
        _lowered=model._lowered,
        _title=model._spec.source.name,
    )


def _worst_violation(loop: Loop, source: Source, values: Floats, since: int) -> tuple[float, str]:
    """Of the rows that the steps kept settle. A promise on what was never observed is not judged by one outcome."""
    ledger, index, atoms = loop.ledger, source.rows, source.atoms
    unseen = np.zeros(len(atoms), dtype=bool)
    unseen[source.ids] = ledger.uncertain & ~ledger.seen
    judged = ((index.due >= since) | (index.due < 0)) & (index.due < ledger.position)
    unknown = atoms.reaching(unseen) if index.promised.any() else unseen
    judged &= ~(index.value.mentions(unknown) & index.promised)
    # Where there is no nominal outcome to judge by, the windows' own checks stand.
    judged &= ~index.value.mentions(np.isnan(values) & atoms.uncertain)
    blocks = zip(index.blocks, index.starts, index.starts[1:], strict=False)
    system = System(atoms.copy(), [rows.take(np.flatnonzero(judged[low:high])) for rows, low, high in blocks])
    free = (atoms.step >= ledger.position) | ((atoms.step >= 0) & (atoms.step < since))
    system.atoms.lower[free], system.atoms.upper[free], system.atoms.integer[free] = -np.inf, np.inf, False
    return checker.worst_violation(system, np.where(atoms.step >= ledger.position, 0.0, values)[:, None])


def _for_all_outcomes(loop: Loop) -> Result:
    """Solve the whole spec with the first stage as kept: that checks each promise, and gives the spec's objective."""
    ledger, source, written, lowered = loop.ledger, loop.source, loop.model._system, loop.model._lowered
    if lowered.draft.refinable:
        # Windows refine a safe grid, so they may rightly promise less than the first grid asks.
        lowered = lower(written, optimistic=True)
    program, columns = lowered.program, lowered.layout.columns
    slots = np.where(
        columns < len(source.atoms), source.slots[np.minimum(columns, len(source.atoms) - 1)], -1
    )
    fixed = (slots >= 0) & ~ledger.uncertain[slots] & ~(ledger.recourse[slots] & source.two_stage)
    problem = program.problem.fixed(fixed, ledger.values[slots[fixed]])
    # The checker judges the rows that are left with no choice: to the solver, noise in them is infeasibility.
    settled = abs(problem.matrix) @ ~fixed == 0
    if program.uncertainty:
        settled[program.uncertainty.terms.rows[program.uncertainty.terms.rows >= 0]] = False
    level = problem.matrix @ np.where(fixed, problem.lower, 0)
    problem = replace(
        problem,
        row_lower=np.where(settled & np.isfinite(problem.row_lower), level, problem.row_lower),
        row_upper=np.where(settled & np.isfinite(problem.row_upper), level, problem.row_upper),
    )
    limit = loop.options.time_limit and loop.options.time_limit * len(ledger.windows)
    options = replace(loop.options, time_limit=limit if source.two_stage else None)
    if lowered.outlook is None:
        options = replace(options, method="direct")
    return solving.solve(written, lowered, options, program=replace(program, problem=problem), explain=False)[
        0
    ]


def _unproved(whole: Result) -> str:
    if whole.status == "stopped":
        message, hint = "the schedule kept was not tried on all outcomes in time", ""
    else:
        message = (
            "each window kept its promises, but the schedule kept does not keep them over the whole horizon"
        )
        hint = "A longer --window narrows the difference; --on or --draws closes the loop. "
    return str(warning(None, message, f"{hint}The cost shown is for the nominal outcome."))


def _nominal_path(schedule: Schedule, source: Source) -> dict[str, Labelled]:
    """The recourse that was carried from window to window."""
    later = source.atoms.reaching(source.atoms.recourse)
    parts = [item for item in schedule.system.outputs if item.value.mentions(later).any()]
    return schedule.labelled(replace(p, origin=p.origin.renamed(f"nominal.{p.origin.name}")) for p in parts)


def _prices(loop: Loop, system: System) -> dict[str, Labelled]:
    found = {}
    for rows in system.rows:
        name = rows.origin.name
        if rows.role == "balance" and name in loop.ledger.prices:
            per = rows.unit * (HOUR if rows.unit.dimension or system.unit.dimension else ONE)
            sets = tuple(axis.domain for axis in rows.origin.axes)
            found[name] = Labelled(name, system.unit / per, sets, loop.ledger.prices[name].copy())
    return found
