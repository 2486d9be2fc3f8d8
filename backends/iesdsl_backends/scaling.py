"""Scale a program so that watts and gigawatts give one answer. Every factor is a power of two."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from iesdsl_backends.affine import Affine
from iesdsl_backends.arrays import Floats, Mask, Sparse
from iesdsl_backends.bounds import sized_for_links
from iesdsl_backends.program import Program, Region, Scenarios, Solution, Uncertainty

# Rows are sized a slice at a time, or this would be where a large model's memory peaks.
_ROWS_AT_ONCE = 50_000


def _power_of_two(values: Floats) -> Floats:
    return np.asarray(np.exp2(np.round(np.log2(np.clip(values, 1e-100, 1e100)))))


@dataclass(frozen=True, eq=False)
class Scaling:
    """A scaled column, row or objective is the original divided by its size here."""

    columns: Floats
    rows: Floats
    objective: float

    @staticmethod
    def of(program: Program) -> Scaling:
        problem = program.problem
        terms, costs = _magnitudes(program)
        columns = _column_sizes(program, terms)
        if not problem.is_linear and not (program.uncertainty and len(program.uncertainty.terms)):
            columns = _column_sizes(replace(program, sizes=sized_for_links(problem, columns)), terms)
        rows = np.ones(problem.height)
        for top in range(0, problem.height, _ROWS_AT_ONCE):
            some = slice(top, top + _ROWS_AT_ONCE)
            part = terms if problem.height <= _ROWS_AT_ONCE else terms[some]
            rows[some] = _row_sizes(_absolute(part), columns, problem.integer)
        priced = (costs * columns)[costs > 0]
        objective = max(np.median(priced), priced.max() / 1e8) if len(priced) else 1.0
        return Scaling(columns, _power_of_two(rows), float(_power_of_two(np.array(objective))))

    def apply(self, program: Program) -> Program:
        problem = program.problem
        matrix = problem.matrix.tocsr().copy()
        matrix.data *= self.columns[matrix.indices]
        matrix.data /= np.repeat(self.rows, np.diff(matrix.indptr))
        scaled = replace(
            problem,
            cost=problem.cost * self.columns / self.objective,
            offset=problem.offset / self.objective,
            matrix=matrix,
            row_lower=problem.row_lower / self.rows,
            row_upper=problem.row_upper / self.rows,
            lower=problem.lower / self.columns,
            upper=problem.upper / self.columns,
        )
        uncertainty = program.uncertainty and self._uncertainty(program.uncertainty)
        return replace(program, problem=scaled, sizes=np.ones(problem.width), uncertainty=uncertainty)

    def _uncertainty(self, given: Uncertainty) -> Uncertainty:
        size, terms, risk, outcomes = self.columns[given.columns], given.terms, given.risk, given.outcomes
        weights = terms.weights * size[terms.entries] * self.columns[terms.columns]
        terms = replace(terms, weights=weights / np.append(self.rows, self.objective)[terms.rows])
        if isinstance(outcomes, Scenarios):
            outcomes = replace(outcomes, values=outcomes.values / size)
        else:
            rows = replace(outcomes.rows, weights=outcomes.rows.weights * size[outcomes.rows.atoms])
            shift = replace(
                outcomes.shift, weights=outcomes.shift.weights * self.columns[outcomes.shift.atoms]
            )
            most = rows.greatest(np.abs(rows.weights), 0.0)
            factor = 1 / _power_of_two(np.where(most > 0, most, 1))
            nominal, low, high = (end / size for end in (outcomes.nominal, outcomes.low, outcomes.high))
            outcomes = Region(
                nominal, low, high, outcomes.pools, outcomes.budgets, rows * factor, shift * factor
            )
        if len(risk.low):
            risk = replace(risk, low=risk.low / size, high=risk.high / size)
        if len(risk.spread):
            risk = replace(risk, spread=risk.spread / size)
        if len(risk.prices):
            prices = risk.prices * size
            risk = replace(risk, prices=prices / prices.max(), radius=risk.radius / prices.max())
        return replace(given, terms=terms, outcomes=outcomes, risk=risk)

    def undo(self, solution: Solution, program: Program) -> Solution:
        size = self.columns[program.uncertainty.columns] if program.uncertainty else self.columns

        def times(values: Floats | None, factor: Floats) -> Floats | None:
            return None if values is None else values * factor

        return replace(
            solution,
            points=times(solution.points, self.columns),
            objective=solution.objective * self.objective,
            bound=solution.bound * self.objective,
            duals=times(solution.duals, self.objective / self.rows),
            defeating=times(solution.defeating, size),
            cases=times(solution.cases, size),
        )


def _absolute(matrix: Sparse) -> Affine:
    return Affine.of_matrix(abs(matrix))


def _row_sizes(terms: Affine, columns: Floats, integer: Mask) -> Floats:
    sized = terms.weights * columns[terms.atoms]
    # A binary's coefficient is a bound in disguise, so it sizes a row only where nothing else does.
    leading = ~integer[terms.atoms]
    leading |= np.bincount(terms.entries, leading, len(terms))[terms.entries] == 0
    most = terms.greatest(np.where(leading, sized, 0.0), 0.0)
    least = -terms.greatest(np.where(leading, -sized, -np.inf), -np.inf)
    with np.errstate(invalid="ignore"):
        return np.where(most > 0, np.maximum(np.sqrt(most * least), most / 256), 1.0)


def _magnitudes(program: Program) -> tuple[Sparse, Floats]:
    """The coefficients, and the size of each cost, with uncertain ones at their largest."""
    terms, costs = program.problem.matrix, np.abs(program.problem.cost)
    if (uncertainty := program.uncertainty) and len(extra := uncertainty.terms):
        outcomes = uncertainty.outcomes
        values = (
            outcomes.values if isinstance(outcomes, Scenarios) else np.array([outcomes.low, outcomes.high])
        )
        weights = np.abs(
            extra.weights * np.abs(np.nan_to_num(values, posinf=0, neginf=0)).max(axis=0)[extra.entries]
        )
        within = (extra.rows >= 0) & (weights > 0)
        varying = Affine(extra.rows[within], extra.columns[within], weights[within], np.zeros(terms.shape[0]))
        terms = abs(terms) + varying.matrix(len(costs))
        costs += np.bincount(extra.columns[extra.rows < 0], weights[extra.rows < 0], len(costs))
    return terms, costs


def _column_sizes(program: Program, matrix: Sparse) -> Floats:
    """Unknown sizes follow from the rows: such a column should weigh as much as its neighbours do."""
    problem = program.problem
    sizes = np.where(problem.integer, 1.0, _power_of_two(program.sizes))
    (s, x, z), (w, a, b) = problem.squares.T, problem.products.T
    sizes[s], sizes[w] = np.nan, np.nan
    free = np.isnan(sizes)
    if not free.any():
        return sizes
    free[s], free[w], terms = False, False, _absolute(matrix)
    while np.isnan(sizes).any():
        before = np.isnan(sizes).sum()
        sizes[s], sizes[w] = sizes[x] ** 2 / np.where(z < 0, 1, sizes[z]), sizes[a] * sizes[b]
        if np.isnan(sizes).sum() < before:
            continue
        sized = np.where(problem.integer[terms.atoms], 0, np.nan_to_num(terms.weights * sizes[terms.atoms]))
        beside = terms.greatest(sized, 0.0)[terms.entries]
        usable = (free & np.isnan(sizes))[terms.atoms] & (beside > 0)
        counts = np.bincount(terms.atoms[usable], minlength=len(sizes))
        logs = np.bincount(terms.atoms[usable], np.log2(beside[usable] / terms.weights[usable]), len(sizes))
        sizes[counts > 0] = np.exp2(np.round(logs[counts > 0] / counts[counts > 0]))
        if not usable.any():
            rest = free & np.isnan(sizes)
            sizes[rest if rest.any() else np.isnan(sizes)] = 1.0
    return sizes
