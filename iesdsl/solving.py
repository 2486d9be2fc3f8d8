"""Solve a checked model: choose the method, run it, and earn the status by checking what comes back."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from threading import Event

from iesdsl.algebra.system import System
from iesdsl.diagnostics import error, suggest, warning
from iesdsl.reformulate.lowering import Lowered, lower
from iesdsl.results import checker
from iesdsl.results.result import Result, finite
from iesdsl.results.schedule import Schedule, read_schedule
from iesdsl_backends import runners
from iesdsl_backends.arrays import Floats
from iesdsl_backends.choice import choose_method
from iesdsl_backends.control import Control, Track, catching_interrupt
from iesdsl_backends.problem import BackendError
from iesdsl_backends.program import Program, Solution
from iesdsl_backends.solvers import find_solver

_FINEST_RESOLUTION = 4


@dataclass(frozen=True)
class Options:
    """`progress` is called with the lower and upper bound as the solve goes. Setting `interrupt` stops it."""

    method: str = "auto"
    solver: str = "highs"
    gap: float = 1e-4
    time_limit: float | None = None
    jobs: int = 1
    scheduler: str | None = None
    seed: int = 0
    progress: Callable[[float, float], None] | None = None
    interrupt: Event = field(default_factory=Event)

    def __post_init__(self) -> None:
        methods = ("auto", *runners.METHODS)
        if self.method not in methods:
            raise error(None, f"`{self.method}` is not a method", suggest(str(self.method), methods))
        limit = 0 if self.time_limit is None else self.time_limit
        for name, value, kind in (
            ("gap", self.gap, Real),
            ("time_limit", limit, Real),
            ("jobs", self.jobs, Integral),
            ("seed", self.seed, Integral),
        ):
            if not isinstance(value, kind):
                raise error(
                    None, f"`{name}` cannot be {value!r}", f"Give a {'whole ' * (kind is Integral)}number."
                )
        if not 0 <= self.gap < 1:
            raise error(
                None, f"the gap must be at least 0 and below 1, but is {self.gap}", "For 1 %, give 0.01."
            )
        if self.time_limit is not None and not self.time_limit >= 0:
            raise error(None, f"the time limit cannot be {self.time_limit}", "Give it in seconds.")
        if self.jobs < 1 or self.seed < 0:
            raise error(None, "jobs must be 1 or more, and a seed 0 or more", "Give a whole number.")

    def control(self) -> Control:
        deadline = time.monotonic() + (math.inf if self.time_limit is None else self.time_limit)
        solver, track = find_solver(self.solver), Track(self.progress)
        return Control(
            solver, self.gap, deadline, track, self.interrupt, self.jobs, self.scheduler, self.seed
        )


@contextmanager
def backend_errors() -> Iterator[None]:
    try:
        yield
    except BackendError as fault:
        raise error(None, fault.message, fault.hint) from None


def size_of(program: Program) -> dict[str, int]:
    problem, given = program.problem, len(program.uncertainty.columns) if program.uncertainty else 0
    return {
        "variables": problem.width - given,
        "integers": int(problem.integer.sum()),
        "constraints": problem.height,
    }


def solve(
    written: System,
    lowered: Lowered,
    options: Options,
    *,
    program: Program | None = None,
    start: Floats | None = None,
    warm: object | None = None,
    explain: bool = True,
) -> tuple[Result, Solution]:
    """`program` stands in for the lowered one where a host has added rows and columns after its own."""
    began = time.perf_counter()
    with backend_errors(), catching_interrupt(options.interrupt):
        control, amended = replace(options.control(), start=start, warm=warm), program
        program = program or lowered.program
        method = options.method if options.method != "auto" else written.method
        method, reason = choose_method(program, method)
        if lowered.draft.approximate:
            lowered, solution = _bracketed(written, lowered, method, control, amended)
        else:
            solution = runners.run(program, method, control)
        result = Result(
            status=solution.status,
            bound=finite(solution.bound),
            unit=str(written.unit),
            method=method,
            solver=control.solver.name,
            size=size_of(program),
            iterations=[{"lower": finite(low), "upper": finite(high)} for low, high in control.track.history],
            seconds={},
            notes=[*map(str, lowered.notes), *([f"method: {reason}"] if reason else []), *solution.remarks],
            warnings=list(map(str, lowered.system.warnings)),
            _lowered=lowered,
        )
        if solution.points is not None:
            result = _checked(result, read_schedule(lowered, solution), solution, control, amended is None)
        elif solution.status == "stopped":
            result = replace(result, explanation="stopped before any schedule was found")
        elif explain:
            from iesdsl.diagnose import explain_failure

            lines = [explain_failure(lowered, solution, control, amended)]
            lines += [f"  {text}" for text in lowered.draft.assumed if solution.status == "infeasible"]
            result = replace(result, explanation="\n".join(lines))
    return replace(result, seconds={"solve": time.perf_counter() - began}), solution


def _bracketed(
    written: System, lowered: Lowered, method: str, control: Control, amended: Program | None
) -> tuple[Lowered, Solution]:
    """Where a clause is only safely approximated, the safe model gives the schedule and the hopeful one the bound."""
    track, resolution = control.track, 0
    while True:
        inner = control.inner(control.gap / 2)
        safe = runners.run(amended or lowered.program, method, inner)
        if safe.status == "unbounded":
            return lowered, safe
        hopeful = Solution("stopped")
        if amended is None and not control.stopped:
            relaxed = lower(written, optimistic=True, resolution=resolution)
            hopeful = runners.run(
                relaxed.program, choose_method(relaxed.program, "auto")[0], control.inner(control.gap / 2)
            )
        track.record(hopeful.bound if hopeful.status != "infeasible" else -math.inf, safe.objective)
        proved = control.closed(track.lower, safe.objective) or hopeful.status == "infeasible"
        if (
            proved
            or control.stopped
            or amended
            or not lowered.draft.refinable
            or resolution == _FINEST_RESOLUTION
        ):
            break
        resolution += 1
        lowered = lower(written, resolution=resolution)
    if safe.status == "infeasible" and hopeful.status != "infeasible":
        remark = "only the safe approximation of a clause is proved infeasible; the promise itself may be within reach"
        return lowered, replace(safe, remarks=(*safe.remarks, remark))
    if safe.points is None:
        return lowered, replace(safe, bound=track.lower)
    return lowered, replace(safe, status="optimal" if proved else "feasible", bound=track.lower)


def _checked(
    result: Result, schedule: Schedule, solution: Solution, control: Control, as_written: bool
) -> Result:
    system, outlook = schedule.system, result._lowered and result._lowered.outlook
    violation, where = checker.worst_violation(system, schedule.values)
    warnings = [*result.warnings, *map(str, checker.alerts(system, schedule.values))]
    # Over a set, the objective is what was proved of all outcomes, of which the schedule shows only some.
    over_a_set = (
        outlook and outlook.labels is None and outlook.risk.kind in ("robust", "wasserstein", "moments")
    )
    objective = sum(schedule.costs.values(), 0.0) if as_written and not over_a_set else solution.objective
    noise = 2 * control.allowance(0) * control.track.unit + 1e-9 * sum(map(abs, schedule.costs.values()))
    if over_a_set and abs(rest := objective - sum(schedule.costs.values())) > noise:
        schedule = replace(schedule, premium=rest)
    open_ = objective - solution.bound
    status = solution.status
    if (
        status == "optimal"
        and not -10 * noise - 1e-6 * abs(objective) <= open_ <= (control.gap + 1e-8) * abs(objective) + noise
    ):
        status = "feasible"
    if violation > checker.TOLERANCE:
        status, message = "feasible", f"the solver's schedule breaks {where} by {violation:.2g} of its size"
        warnings.append(
            str(
                warning(None, message, "Do not rely on it. Tighten very large bounds, or try another solver.")
            )
        )
    known = math.isfinite(open_) and open_ >= -10 * noise - 1e-6 * abs(objective)
    return replace(
        result,
        status=status,
        objective=finite(objective),
        bound=finite(min(solution.bound, objective)) if known else None,
        gap=(0.0 if open_ <= noise else open_ / max(abs(objective), noise)) if known else None,
        max_violation=min(violation, 1e300),
        warnings=warnings,
        _schedule=schedule,
    )
