"""The worst outcome for a fixed plan: found cheaply by ascent, and proved by listing vertices or by a MILP."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from iesdsl_backends.affine import Affine
from iesdsl_backends.arrays import Floats
from iesdsl_backends.control import Control
from iesdsl_backends.polytope import Polytope
from iesdsl_backends.twostage.dual import Dual, canonical
from iesdsl_backends.twostage.proof import Search
from iesdsl_backends.twostage.recourse import Recourse, Response
from iesdsl_backends.twostage.rules import rule_bound
from iesdsl_backends.twostage.vertices import log_vertex_count, moves_of, vertices

_FEW_VERTICES = 300
_MOST_VERTICES = 50_000
_ASCENT_STEPS = 20
# On a vast set, affine rules prove a loose gap sooner than the MILP does.
_VAST, _GAP_OF_RULES = 1e7, 5e-3


@dataclass(frozen=True, eq=False)
class Case:
    """`value` is the cost less any tolls; infinite if the outcome has no recourse."""

    outcome: Floats
    response: Response
    value: float

    @property
    def rank(self) -> tuple[float, float]:
        return self.value, self.response.value


class Adversary:
    """Looks in `polytope` for the greatest cost, less `tolls` for each unit that an entry moves from nominal."""

    def __init__(
        self, recourse: Recourse, plan: Floats, polytope: Polytope, tolls: Floats | None, control: Control
    ) -> None:
        self.recourse, self.plan, self.polytope, self.control = recourse, plan, polytope, control
        self.tolled, self.nominal = tolls is not None, polytope.region.nominal
        self.tolls = np.zeros(len(self.nominal)) if tolls is None else tolls
        self.inputs = recourse.stages.inputs_by_outcome(plan)
        self.asked_the_slow_question = False
        self._tried: dict[bytes, Case] = {}

    def case(self, outcome: Floats) -> Case:
        key = (np.round(outcome, 10) + 0.0).tobytes()
        if key not in self._tried:
            response = self.recourse.solve(self.plan, outcome, self.control.finishing())
            self._tried[key] = Case(
                outcome, response, response.cost - float(self.tolls @ np.abs(outcome - self.nominal))
            )
        return self._tried[key]

    @property
    def found(self) -> list[Case]:
        """Every outcome tried, worst first."""
        return sorted(self._tried.values(), key=lambda case: case.rank, reverse=True)

    def _towards(self, slopes: Floats, tolled: bool = True) -> Floats:
        direction = np.sign(slopes) * np.maximum(np.abs(slopes) - self.tolls * tolled, 0)
        return self.polytope.best(direction)

    def _slopes(self, response: Response) -> Floats:
        inputs = self.inputs
        return np.bincount(inputs.atoms, inputs.weights * response.slopes[inputs.entries], len(self.nominal))

    def climb(self, start: Floats, inside: bool) -> Case:
        """Alternate between the recourse's duals and the set. `start` need not be in the set."""
        current = self.case(start) if inside else None
        response = (
            current.response if current else self.recourse.solve(self.plan, start, self.control.finishing())
        )
        for _ in range(_ASCENT_STEPS):
            if not len(response.slopes):
                break
            following = self.case(self._towards(self._slopes(response), response.answer is not None))
            if current and following.rank <= current.rank:
                break
            current, response = following, following.response
        return current or self.case(self._towards(np.zeros(len(start))))

    def search(self, known: list[Floats], tries: int, generator: np.random.Generator) -> list[Case]:
        """The peaks reached from earlier cases, from the box's two corners and at random. It proves nothing."""
        region = self.polytope.region
        if self._listed is not None:
            return sorted(map(self.case, self._listed), key=lambda case: case.rank, reverse=True)
        fixed = not (region.depends_on_decisions or self.tolled)
        peaks = [
            self.climb(self.nominal, not region.depends_on_decisions),
            self.climb(region.low, False),
            self.climb(region.high, False),
        ]
        peaks += [self.climb(start, fixed) for start in known]
        for _ in range(tries):
            if self.control.stopped:
                break
            # A random direction, or the worst so far with a part of it redrawn.
            lean = (max(peaks, key=lambda case: case.rank).outcome - self.nominal) / np.maximum(
                region.high - region.low, 1e-12
            )
            noise = generator.normal(size=len(lean))
            direction = (
                noise if generator.random() < 0.3 else np.sign(lean) + noise * generator.uniform(0.3, 0.8)
            )
            peaks.append(
                self.climb(self.polytope.best(direction / np.maximum(region.high - region.low, 1e-12)), True)
            )
        return sorted(dict.fromkeys(peaks), key=lambda case: case.rank, reverse=True)

    @cached_property
    def _listed(self) -> Floats | None:
        return vertices(
            self.polytope,
            self.tolled,
            _FEW_VERTICES if self.recourse.stages.block.is_linear else _MOST_VERTICES,
        )

    @cached_property
    def _search(self) -> Search:
        moves = moves_of(self.polytope, self.tolled)
        if self.polytope.tied.any():
            moves = replace(moves, centre=np.where(self.polytope.tied, self.found[0].outcome, moves.centre))
        dual = Dual(canonical(self.recourse.stages, self.control, self.plan), self.inputs, moves.centre)
        return Search(dual, self.polytope, moves, self.tolls)

    @cached_property
    def _ceiling(self) -> tuple[float, Affine | None]:
        return self._search.dual.ceiling(self._search.reach(), self.control.finishing())

    def quick_bound(self) -> float:
        """A proved bound on the worst value that takes one linear program. Call `search` first."""
        worst = self.found[0].value
        return worst if self._listed is not None or worst == np.inf else max(worst, self._ceiling[0])

    def prove(self, enough: float, slack: float) -> float:
        """A proved bound on the worst value, unless an outcome worse than `enough` turns up in `found` first.

        The bound may lie `slack` above the worst outcome.
        """
        bound, worst = self.quick_bound(), self.found[0]
        if bound <= worst.value + slack or worst.value == np.inf:
            return bound
        search, form = self._search, self._ceiling[1]
        if self.control.gap >= _GAP_OF_RULES and log_vertex_count(self.polytope) > np.log(_VAST):
            bound = min(bound, self._rule_bound)
            if bound <= worst.value + slack:
                return max(bound, worst.value)
        if form is not None and np.isfinite(bound):
            low, high = search.dual.multiplier_ranges(form, worst.value, self.control)
            if np.isfinite((high - low)[search.dual.exposed.counts > 0]).all():
                outcome, most = search.greatest((low, high), worst.outcome, worst.value, slack, self.control)
                if outcome is not None:
                    self.climb(outcome, True)
                return min(bound, max(most, self.found[0].value))
        if self.control.stopped:
            return bound
        if (listed := vertices(self.polytope, self.tolled, _MOST_VERTICES // 10)) is not None:
            return max(self.case(outcome).value for outcome in listed)
        return min(bound, self._by_question(enough, slack))

    @cached_property
    def _rule_bound(self) -> float:
        return (
            np.inf
            if self.tolled
            else rule_bound(self.recourse.stages, self.plan, self.polytope, self.control)
        )

    def _by_question(self, enough: float, slack: float) -> float:
        """Where no multiplier bound is finite, ask whether any outcome makes `cost <= level` fail."""
        self.asked_the_slow_question, search, bound = True, self._search, self._rule_bound
        while (
            worst := max(self.found[0].value, self.case(search.moves.centre).value)
        ) <= enough and bound > worst + slack:
            outcome, proved = search.exceeding(worst + slack, self.control)
            if outcome is not None and self.climb(outcome, True).value > worst + slack / 2:
                continue
            return worst + slack if proved else bound
        return bound
