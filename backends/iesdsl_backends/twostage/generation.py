"""The loop that C&CG and robust Benders share: solve a master, find outcomes that it underrates, and prove."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from iesdsl_backends.affine import Affine
from iesdsl_backends.arrays import NO_FLOATS, Floats, padded
from iesdsl_backends.control import Control
from iesdsl_backends.convex import COARSE, ConvexLp, plane_tolerance
from iesdsl_backends.polytope import Polytope
from iesdsl_backends.problem import Outcome
from iesdsl_backends.program import Program, Region, Solution
from iesdsl_backends.twostage.adversary import Adversary, Case
from iesdsl_backends.twostage.cases import CaseMaster
from iesdsl_backends.twostage.extensive import defeating_outcomes
from iesdsl_backends.twostage.nudge import NUDGE, nudged
from iesdsl_backends.twostage.recourse import Recourse, Response
from iesdsl_backends.twostage.stages import Stages
from iesdsl_backends.twostage.tree import Tree
from iesdsl_backends.twostage.unbounded import FARTHEST, boxed, verdict
from iesdsl_backends.whole import solve_whole

_CASES_AT_ONCE = 1
_CUTS_AT_ONCE = 20
_QUICK_TRIES, _THOROUGH_TRIES = 10, 150
_SLOW = (
    "no finite bound on the recourse's shadow prices follows from the spec, which makes the proof slow; "
    "a price on shortfalls would make it fast"
)


@dataclass(frozen=True, eq=False)
class Trial:
    """A plan with its adversaries: one for a set, one for each Wasserstein sample. `paid` is all but their values."""

    plan: Floats
    paid: float
    rated: Floats
    adversaries: list[Adversary]
    duals: Floats | None


class Generation:
    def __init__(self, program: Program, control: Control, as_cuts: bool) -> None:
        assert program.uncertainty is not None
        self.program, self.control, self.as_cuts = program, control, as_cuts
        self.stages = Stages(program)
        self.master, self.recourse = CaseMaster(self.stages, program.uncertainty), Recourse(self.stages)
        self.integers = np.flatnonzero(self.stages.plan.integer)
        self.generator = np.random.default_rng(control.seed)
        self.best: Trial | None = None
        self.upper, self.slow = np.inf, False
        self._lp: ConvexLp | None = None
        self._is_linear = not (self.master.moving or len(self.stages.plan.products))
        self._tree = (
            Tree(self.stages.plan, self._node)
            if self._is_linear and Tree.suits(self.stages.plan, control)
            else None
        )
        # What the favourite plan is thought to cost. Integers that cannot beat it are not worth more rounds.
        self._rival = np.inf

    def relaxation(self) -> ConvexLp:
        assembly = self.master.assembly
        if self._lp is None:
            self._lp = ConvexLp(assembly.build())
            self._lp.lp.prepare_to_grow()
        elif (assembly.height, assembly.width) != (self._lp.problem.height, self._lp.problem.width):
            self._lp.grow(assembly.build())
        return self._lp

    def trial(self, found: Outcome) -> Trial:
        assert found.x is not None
        master, outcomes, plan = self.master, self.master.outcomes, found.x[: len(self.stages.first)]
        toll = max(float(master.toll.at(found.x)[0]), 0.0)
        if isinstance(outcomes, Region):
            sets, tolls = [Polytope(replace(outcomes, shift=master.shift), plan)], None
        else:
            risk, none = master.risk, Affine.of_constants([])
            pools, tolls = np.full(len(risk.low), -1), toll * risk.prices
            ends = [np.where(np.isfinite(end), end, outcomes.values) for end in (risk.low, risk.high)]
            sets = [
                Polytope(Region(*row, pools, NO_FLOATS, none, none))
                for row in zip(outcomes.values, *ends, strict=True)
            ]
        adversaries = [Adversary(self.recourse, plan, polytope, tolls, self.control) for polytope in sets]
        paid = self.stages.plan.value(plan) + toll * master.risk.radius
        return Trial(plan, paid, master.worst.at(found.x), adversaries, found.duals)

    def value(self, trial: Trial) -> float:
        """What the worst outcomes found so far make of a plan."""
        return trial.paid + self._mean([adversary.found[0].value for adversary in trial.adversaries])

    def _mean(self, values: list[float]) -> float:
        return np.inf if np.inf in values else float(self.master.weights @ values)

    def attack(self, trial: Trial, tries: int) -> list[list[Case]]:
        known = self.master.cases[-30:] if len(trial.adversaries) == 1 else []
        return [
            adversary.search(known, tries // len(trial.adversaries), self.generator)
            for adversary in trial.adversaries
        ]

    def learn(self, trial: Trial, peaks: list[list[Case]], tolerance: float) -> bool:
        """Add the outcomes that the master underrates by more than `tolerance`. Says if there were any."""
        learnt = False
        for cases, rated in zip(peaks, trial.rated, strict=True):
            new = [case for case in cases if case.value > rated + tolerance and len(case.response.slopes)]
            copies = 0 if self.as_cuts else _CASES_AT_ONCE
            for case in new[: 1 if self.master.moving else _CUTS_AT_ONCE]:
                as_copy = copies > 0 and not self.master.knows(case.outcome)
                copies -= as_copy
                self.master.add(
                    case.outcome,
                    case.response if as_copy else self._sharpest(trial, case, rated),
                    not as_copy,
                )
                learnt = True
        return learnt

    def _sharpest(self, trial: Trial, case: Case, rated: float) -> Response:
        """The duals to cut with: those found a hair inside, unless their cut misses much of this case."""
        stages, own = self.stages, case.response
        if self.master.moving or own.answer is None:
            return own
        other = self.recourse.solve(
            nudged(stages, trial.plan, NUDGE / 10), case.outcome, self.control.finishing()
        )
        if other.answer is None:
            return own
        missed = own.value - other.level - other.slopes @ stages.input_values(trial.plan, case.outcome)
        return other if missed < (case.value - rated) / 2 else own

    def settle(self, whole: Floats | None) -> Trial | None:
        """Linear rounds, with the integers relaxed or fixed at `whole`, until no cheap search surprises the master."""
        control, trial = self.control, None
        while not control.stopped:
            lp = self.relaxation()
            found = (
                lp.solve(control, COARSE if len(self.integers) else plane_tolerance(control))
                if whole is None
                else lp.solve_fixed(self.integers, whole, control)
            )
            if found.status != "optimal" or found.objective >= min(self.upper, self._rival):
                return None
            if whole is None:
                control.track.record(found.bound)
            trial = self.trial(found)
            tolerance = control.allowance(found.objective) / 8
            if whole is None and len(self.integers):
                tolerance = max(tolerance, 2e-3 * abs(found.objective))
            if not self.learn(trial, self.attack(trial, _QUICK_TRIES), tolerance):
                break
        return trial

    def offer(self, trial: Trial, bounds: list[float]) -> None:
        if (upper := trial.paid + self._mean(bounds)) < self.upper:
            self.best, self.upper = trial, upper
            self.control.track.record(upper=upper)

    def prove(self, trial: Trial) -> None:
        control, value = self.control, self.value(trial)
        slack = 0.98 * max(
            control.allowance(value) - max(value - control.track.lower, 0), control.allowance(value) / 4
        )
        enough = trial.rated + control.allowance(value)
        self.offer(trial, [a.prove(most, slack) for a, most in zip(trial.adversaries, enough, strict=True)])
        self.slow |= any(adversary.asked_the_slow_question for adversary in trial.adversaries)

    def solve_master(self, gap: float, favourite: Trial | None = None) -> Outcome:
        """A plan that the master rates below the favourite by more than `gap`, if there is one, and its bound."""
        control, tree, value = self.control, self._tree, self.value(favourite) if favourite else np.inf
        if tree and tree.usable:
            found = tree.next_point(control.inner(gap).cutoff(value), control)
            problem = self.relaxation().problem
            self.relaxation().lp.set_bounds(
                self.integers, problem.lower[self.integers], problem.upper[self.integers]
            )
            if found.x is not None:
                exact = self.relaxation().solve_fixed(
                    self.integers, np.round(found.x[self.integers]), control
                )
                if exact.x is not None:
                    return replace(exact, bound=found.bound)
                tree.failed = True
            elif tree.usable:
                return found
        lp, guess = self.relaxation(), None if control.start is None else control.start[self.stages.first]
        guess = np.where(self.stages.plan.integer, favourite.plan, np.nan) if favourite else guess
        return solve_whole(
            lp.problem,
            control.inner(gap, start=None if guess is None else padded(guess, lp.problem.width)),
            lp,
        )

    def _node(self, lower: Floats, upper: Floats) -> tuple[Outcome, Floats]:
        lp = self.relaxation()
        lp.lp.set_bounds(self.integers, lower, upper)
        # Any planes give a valid bound, so those that this node lacks are added for the next one.
        found, reduced = lp.lp.solve(self.control), lp.lp.reduced_costs()[self.integers]
        if found.x is not None:
            lp.cut_off(found.x, COARSE)
        return found, reduced

    def challenger(self, found: Outcome, in_box: bool) -> tuple[Trial, bool]:
        """The master's plan, or a better one with its integers; and whether the master learnt from it."""
        trial = self.trial(found)
        learnt = self.learn(
            trial, self.attack(trial, _QUICK_TRIES), self.control.allowance(found.objective) / 8
        )
        if learnt and self._is_linear and not in_box:
            trial = self.settle(np.round(trial.plan[self.integers]) if len(self.integers) else None) or trial
        self.offer(trial, [adversary.quick_bound() for adversary in trial.adversaries])
        return trial, learnt

    def run(self, proving: bool = True) -> Solution:
        """Without `proving`, stop once no search surprises the master: that gives a lower bound and a likely plan."""
        control, track = self.control, self.control.track
        if self._is_linear and len(self.integers):
            self.settle(None)
        gap, reach, proofs = control.gap / 2, 1e3, set[bytes]()
        favourite: Trial | None = None
        while not (control.done or control.stopped):
            settled = control.inner(gap).closed(track.lower, self._rival)
            found, learnt = Outcome("stopped") if settled else self.solve_master(gap, favourite), False
            if in_box := found.status == "unbounded":
                found = solve_whole(
                    boxed(self.relaxation().problem, len(self.stages.first), reach), control.inner()
                )
                reach *= 10
                if found.status == "infeasible" and reach <= FARTHEST:
                    continue
            if found.status == "unbounded":
                return verdict(self.program, control, lambda *given: Generation(*given, self.as_cuts).run())
            if found.status == "infeasible" and self.best is None:
                return self._defeated()
            track.record(-np.inf if in_box or found.status == "infeasible" else found.bound)
            if found.x is not None and not control.done:
                trial, learnt = self.challenger(found, in_box)
                better = favourite is None or self.value(trial) < self.value(favourite)
                favourite = trial if better else favourite
                self._rival = self.value(favourite or trial)
                if (
                    (learnt or better)
                    and not control.inner(gap).closed(track.lower, self._rival)
                    and not (in_box and not learnt)
                ):
                    continue
            if favourite is None or control.done or control.stopped:
                break
            tolerance, before = (
                control.allowance(track.lower if np.isfinite(track.lower) else 0) / 8,
                self.value(favourite),
            )
            self.attack(favourite, _THOROUGH_TRIES)
            if self.value(favourite) <= before + tolerance:
                if not proving:
                    self.best = self.best or favourite
                    break
                if (key := favourite.plan.tobytes()) not in proofs:
                    proofs.add(key)
                    self.prove(favourite)
            if control.done:
                break
            if self.value(favourite) > before + tolerance / 8:
                self.learn(favourite, [adversary.found for adversary in favourite.adversaries], 0.0)
                proofs.discard(favourite.plan.tobytes())
                self._rival = self.value(favourite)
                if self._is_linear and len(self.integers):
                    # The same integers most likely still serve, and trying them is far cheaper than a search.
                    again = self.settle(np.round(favourite.plan[self.integers]))
                    favourite = again if again and self.value(again) < self._rival else favourite
                    self._rival = self.value(favourite)
            elif in_box and reach > FARTHEST and not learnt:
                return Solution("unbounded")
            elif not (in_box or learnt):
                if gap < control.gap / 50 or not gap:
                    break
                gap /= 8
        return self.solution(self.best, self.upper)

    def _defeated(self) -> Solution:
        cases = np.array(self.master.cases)
        few = cases if self.master.moving else defeating_outcomes(self.stages, cases, self.control)
        return Solution("infeasible", bound=np.inf, defeating=few, cases=cases)

    def solution(self, trial: Trial | None, upper: float) -> Solution:
        control, stages = self.control, self.stages
        remarks, cases = (_SLOW,) * self.slow, np.array(self.master.cases)
        if trial is None:
            return Solution("stopped", bound=control.track.lower, cases=cases, remarks=remarks)
        if isinstance(self.master.outcomes, Region):
            shown = [case for case in trial.adversaries[0].found if case.response.answer is not None][:20]
            weights = 1.0 * (np.arange(len(shown)) == 0)
        else:
            shown, weights = (
                [adversary.case(adversary.nominal) for adversary in trial.adversaries],
                self.master.weights,
            )
        if not shown or any(case.response.answer is None for case in shown):
            return Solution("stopped", bound=control.track.lower, cases=cases, remarks=remarks)
        points = stages.points(
            trial.plan, np.array([c.outcome for c in shown]), np.array([c.response.answer for c in shown])
        )
        duals = np.full((len(shown), stages.height), np.nan)
        duals[:, stages.later_rows] = [case.response.duals for case in shown]
        if trial.duals is not None:
            duals[:, stages.first_rows] = trial.duals[: len(stages.first_rows)]
        status = "optimal" if control.done else "feasible"
        return Solution(
            status, points, upper, control.track.lower, weights, duals, cases=cases, remarks=remarks
        )  # type: ignore[arg-type]
