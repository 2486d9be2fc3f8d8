"""HiGHS through highspy: one-off solves, and a linear program that is kept warm between changes."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import highspy
import numpy as np

from iesdsl_backends.arrays import Floats, Ints, Sparse
from iesdsl_backends.control import ABSOLUTE_GAP, Control
from iesdsl_backends.problem import BackendError, Outcome, Problem

_STATUS = highspy.HighsModelStatus
_STOPS = (_STATUS.kTimeLimit, _STATUS.kInterrupt, _STATUS.kHighsInterrupt)
_VERDICTS = (_STATUS.kOptimal, _STATUS.kInfeasible, _STATUS.kUnbounded, *_STOPS)
# Below this many coefficients a linear program ends too soon for Ctrl-C to be worth a callback.
_WORTH_WATCHING = 20_000


def _loaded(problem: Problem) -> Any:
    matrix = problem.matrix.tocsr()
    if not (
        np.isfinite(matrix.data).all() and np.isfinite(problem.cost).all() and np.isfinite(problem.offset)
    ):
        raise BackendError(
            "a coefficient of the model overflows", "Look for extreme numbers or units in the spec."
        )
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("small_matrix_value", 1e-12)
    status = highs.passModel(
        problem.width, problem.height, matrix.nnz, int(highspy.MatrixFormat.kRowwise), 1, problem.offset,
        problem.cost, problem.lower, problem.upper, problem.row_lower, problem.row_upper,
        *_packed(matrix), problem.integer.astype(np.int32),
    )  # fmt: skip
    if status == highspy.HighsStatus.kError:
        raise BackendError(
            "the model's numbers span too wide a range to solve", "Look for extreme values in the spec."
        )
    return highs


def _packed(matrix: Sparse) -> tuple[Ints, Ints, Floats]:
    return matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32), matrix.data


def _without_columns(problem: Problem) -> Outcome:
    if (problem.row_lower > 1e-9).any() or (problem.row_upper < -1e-9).any():
        return Outcome("infeasible", bound=np.inf)
    return Outcome("optimal", np.zeros(0), problem.offset, problem.offset, np.zeros(problem.height))


class WarmLp:
    """A linear program that keeps its basis while bounds, costs, rows and columns change."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem.relaxed()
        self.highs = _loaded(self.problem)

    def set_options(self, **options: float | str | bool) -> None:
        for name, value in options.items():
            self.highs.setOptionValue(name, value)

    def prepare_to_grow(self) -> None:
        """Steepest-edge weights are worked out anew after each change of rows, which Devex weights avoid."""
        self.set_options(simplex_dual_edge_weight_strategy=1)

    def add_rows(self, matrix: Sparse, lower: Floats, upper: Floats) -> None:
        matrix = matrix.tocsr()
        self.highs.addRows(len(lower), lower, upper, matrix.nnz, *_packed(matrix))

    def add_columns(self, lower: Floats, upper: Floats) -> None:
        self.highs.addVars(len(lower), lower, upper)

    def delete_rows(self, rows: Ints) -> None:
        self.highs.deleteRows(len(rows), rows.astype(np.int32))

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self.highs.changeColsBounds(len(columns), columns.astype(np.int32), lower, upper)

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        self.highs.changeRowsBounds(len(rows), rows.astype(np.int32), lower, upper)

    def set_costs(self, columns: Ints, costs: Floats) -> None:
        self.highs.changeColsCost(len(columns), columns.astype(np.int32), costs)

    @property
    def basis(self) -> Any:
        return self.highs.getBasis()

    def start_from(self, basis: Any) -> None:
        self.highs.setBasis(basis)

    def reduced_costs(self) -> Floats:
        return np.array(self.highs.getSolution().col_dual)

    def run(self, control: Control) -> str:
        """Solve, and return only the status."""
        highs = self.highs
        # The time limit counts all runs of this object.
        highs.setOptionValue("time_limit", highs.getRunTime() + control.remaining)
        watched = highs.getNumNz() > _WORTH_WATCHING

        def check(event: Any) -> None:
            event.interrupt(control.interrupt.is_set())

        callbacks = (highs.cbSimplexInterrupt, highs.cbIpmInterrupt) if watched else ()
        for callback in callbacks:
            callback.subscribe(check)
        try:
            status = self._decided()
        finally:
            for callback in callbacks:
                callback.unsubscribe(check)
        if status in _STOPS:
            return "stopped"
        return {_STATUS.kOptimal: "optimal", _STATUS.kInfeasible: "infeasible"}.get(status, "unbounded")

    def settles_within(self, pivots: int, control: Control) -> bool:
        """Whether the simplex method ends within so many pivots. Its progress is kept."""
        self.set_options(
            time_limit=self.highs.getRunTime() + control.remaining, simplex_iteration_limit=pivots
        )
        self.highs.run()
        self.set_options(simplex_iteration_limit=highspy.kHighsIInf)
        return bool(self.highs.getModelStatus() != _STATUS.kIterationLimit)

    def _decided(self) -> Any:
        """A warm solve can fail, and presolve may not tell infeasible from unbounded: try again, cold."""
        highs = self.highs
        highs.run()
        retries: tuple[dict[str, Any], ...] = (
            {},
            {"presolve": "off", "simplex_strategy": 4},
            {"solver": "ipm"},
        )
        for options in retries:
            if highs.getModelStatus() in _VERDICTS:
                break
            usual = {name: highs.getOptionValue(name)[1] for name in options}
            highs.clearSolver()
            self.set_options(**options)
            highs.run()
            self.set_options(**usual)
        if highs.getModelStatus() not in _VERDICTS:
            raise _failed(highs)
        return highs.getModelStatus()

    def solve(self, control: Control) -> Outcome:
        if not self.highs.getNumCol():
            lp = self.highs.getLp()
            bounds = np.array(lp.row_lower_), np.array(lp.row_upper_)
            return _without_columns(replace(self.problem, row_lower=bounds[0], row_upper=bounds[1]))
        match self.run(control):
            case "infeasible":
                return Outcome("infeasible", bound=np.inf)
            case "unbounded":
                return Outcome("unbounded")
            case "stopped":
                if self.highs.getInfo().primal_solution_status != highspy.kSolutionStatusFeasible:
                    return Outcome("stopped")
                return Outcome("feasible", np.array(self.highs.getSolution().col_value), self.objective)
        solution = self.highs.getSolution()
        return Outcome(
            "optimal",
            np.array(solution.col_value),
            self.objective,
            self.objective,
            np.array(solution.row_dual),
        )

    @property
    def objective(self) -> float:
        return float(self.highs.getObjectiveValue())

    def extreme(self, columns: Ints, weights: Floats, control: Control) -> float:
        """The greatest value of a linear form, for a program without costs; infinite if not proved."""
        self.set_costs(columns, -weights)
        status = self.run(control)
        value = -self.objective if status == "optimal" else -np.inf if status == "infeasible" else np.inf
        self.set_costs(columns, np.zeros(len(columns)))
        return value


def _failed(highs: Any) -> BackendError:
    reason = highs.modelStatusToString(highs.getModelStatus()).lower()
    return BackendError(
        f"HiGHS gave up on this model ({reason})", "Look for extreme numbers, or try --solver scip."
    )


class Highs:
    name = "highs"
    takes_nonlinear = False

    def solve(self, problem: Problem, control: Control) -> Outcome:
        if not problem.integer.any():
            return WarmLp(problem).solve(control)
        highs = _loaded(problem)
        options = {
            "mip_rel_gap": control.gap,
            "mip_abs_gap": ABSOLUTE_GAP / 2,
            # Its default of 1e-6 would use up a gap of that size.
            "mip_feasibility_tolerance": float(np.clip(control.gap / 2, 1e-9, 1e-6)),
            "time_limit": control.remaining,
            "mip_heuristic_run_feasibility_jump": problem.width > 2000,
        }
        if control.start_is_best:
            options |= {f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost")}
            options["mip_heuristic_effort"] = 0.0
        for name, value in options.items():
            highs.setOptionValue(name, value)
        if control.start is not None and len(known := np.flatnonzero(np.isfinite(control.start))):
            highs.setSolution(len(known), known.astype(np.int32), control.start[known])

        def watch(event: Any) -> None:
            control.track.glimpse(event.data_out.mip_dual_bound, event.data_out.mip_primal_bound)
            event.interrupt(control.interrupt.is_set())

        highs.cbMipInterrupt.subscribe(watch)
        highs.run()
        if highs.getModelStatus() not in (*_VERDICTS, _STATUS.kUnboundedOrInfeasible):
            highs.setOptionValue("presolve", "off")
            highs.run()
        return self._outcome(highs, problem, control)

    def _outcome(self, highs: Any, problem: Problem, control: Control) -> Outcome:
        status, info = highs.getModelStatus(), highs.getInfo()
        if status == _STATUS.kInfeasible:
            return Outcome("infeasible", bound=np.inf)
        if status in (_STATUS.kUnbounded, _STATUS.kUnboundedOrInfeasible):
            found = self.solve(replace(problem, cost=np.zeros(problem.width)), control.inner())
            return found if found.x is None else Outcome("unbounded")
        if status not in _VERDICTS:
            raise _failed(highs)
        if info.primal_solution_status != highspy.kSolutionStatusFeasible:
            return Outcome("stopped", bound=info.mip_dual_bound)
        x, value = np.array(highs.getSolution().col_value), info.objective_function_value
        return Outcome(
            "optimal" if status == _STATUS.kOptimal else "feasible", x, value, min(value, info.mip_dual_bound)
        )
