"""The worst outcome for a fixed plan: found cheaply by ascent, and proved by listing vertices or by a MILP."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from iesdsl_backends.affine import Affine
from iesdsl_backends.arrays import Floats
from iesdsl_backends.control import Control
from iesdsl_backends.polytope import Polytope
from iesdsl_backends.twostage.dual import Dual, NoChords, canonical
from iesdsl_backends.twostage.proof import Search
from iesdsl_backends.twostage.recourse import Recourse, Response
from iesdsl_backends.twostage.rules import rule_bound
from iesdsl_backends.twostage.vertices import log_vertex_count, moves_of, vertices

_FEW_VERTICES = 300
_MOST_VERTICES = 20_000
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
        return vertices(self.polytope, self.tolled, _FEW_VERTICES)

    def _by_listing(self, most: int, enough: float, control: Control) -> float | None:
        """The worst value over every vertex; infinite if the list was left early; None if it is too long."""
        listed = vertices(self.polytope, self.tolled, most)
        if listed is None:
            return None
        worst = -np.inf
        for outcome in listed:
            if control.stopped or worst > enough:
                return np.inf
            worst = max(worst, self.case(outcome).value)
        return worst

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
        if self._listed is not None or worst == np.inf:
            return worst
        try:
            return max(worst, self._ceiling[0])
        except NoChords:
            return np.inf

    def prove(self, enough: float, slack: float, control: Control) -> float | None:
        """A proved bound on the worst value, unless an outcome worse than `enough` turns up in `found` first.

        The bound may lie `slack` above the worst outcome. None means that only `ask` is left.
        """
        bound, worst = self.quick_bound(), self.found[0]
        if bound <= worst.value + slack or worst.value == np.inf:
            return bound
        # Chords only come near a square, so there the vertices are tried one by one as long as that is possible.
        curved = not self.recourse.stages.block.is_linear
        if curved and (exact := self._by_listing(_MOST_VERTICES, enough, control)) is not None:
            return min(bound, exact)
        search, form = self._search, self._ceiling[1]
        if control.gap >= _GAP_OF_RULES and log_vertex_count(self.polytope) > np.log(_VAST):
            bound = min(bound, rule_bound(self.recourse.stages, self.plan, self.polytope, control))
            if bound <= worst.value + slack:
                return max(bound, worst.value)
        if form is not None and np.isfinite(bound):
            low, high = search.dual.multiplier_ranges(form, worst.value, control)
            if np.isfinite((high - low)[search.dual.exposed.counts > 0]).all():
                return min(bound, self._by_milp((low, high), slack, control))
        if control.stopped:
            return bound
        exact = self._by_listing(_MOST_VERTICES, enough, control)
        return None if exact is None else min(bound, exact)

    def _by_milp(self, ranges: tuple[Floats, Floats], slack: float, control: Control) -> float:
        """Nearly whole choices can lift the solver's bound; asked for no gap at all, it holds them tighter."""
        bound = np.inf
        for allowed in (slack, 0.0):
            worst = self.found[0]
            outcome, most = self._search.greatest(ranges, worst.outcome, worst.value, allowed, control)
            if outcome is not None:
                self.climb(outcome, True)
            bound = min(bound, max(most, self.found[0].value))
            exact = self.recourse.stages.block.is_linear
            if bound <= self.found[0].value + 1.02 * slack or control.stopped or not exact:
                break
        return bound

    def ask(self, enough: float, slack: float) -> float:
        """Where no multiplier bound is finite, ask whether any outcome makes `cost <= level` fail."""
        search, bound = self._search, self.quick_bound()
        while (
            worst := max(self.found[0].value, self.case(search.moves.centre).value)
        ) <= enough and bound > worst + slack:
            outcome, proved = search.exceeding(worst + slack, self.control)
            if outcome is not None and self.climb(outcome, True).value > worst + slack / 2:
                continue
            return worst + slack if proved else bound
        return bound
