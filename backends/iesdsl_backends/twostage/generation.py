"""The loop that C&CG and robust Benders share.

Cheap searches raise the lower bound until it meets what the favourite plan is thought to cost. Only then is that
plan's worst case proved, since a proof may cost more than all the rest.
"""

from __future__ import annotations

import numpy as np

from iesdsl_backends.control import Control
from iesdsl_backends.problem import Outcome, Status
from iesdsl_backends.program import Program, Region, Solution
from iesdsl_backends.twostage.extensive import defeating_outcomes
from iesdsl_backends.twostage.rounds import QUICK_TRIES, Rounds, Trial
from iesdsl_backends.twostage.unbounded import FARTHEST, boxed, verdict
from iesdsl_backends.whole import solve_whole

_THOROUGH_TRIES = 150
_SLOW = (
    "no finite bound on the recourse's shadow prices follows from the spec, which makes the proof slow; "
    "a price on shortfalls would make it fast"
)


class Generation(Rounds):
    """`best` has the least proved cost, `upper`. The `favourite` has the least cost by the outcomes found so far."""

    def __init__(self, program: Program, control: Control, as_cuts: bool) -> None:
        super().__init__(program, control, as_cuts)
        self.best: Trial | None = None
        self.favourite: Trial | None = None
        self.upper, self.slow = np.inf, False
        self._gap, self._reach, self._in_box = control.gap / 5, 1e3, False
        self._proved: Trial | None = None

    def run(self, proving: bool = True) -> Solution:
        """Without `proving`, stop once no search surprises the master: that gives a lower bound."""
        control = self.control
        if self.is_linear and len(self.integers):
            self.settle(None)
        while not (control.done or control.stopped):
            moved = False
            if not self._settled:
                found = self._next_plan()
                if found.status == "unbounded":
                    return verdict(
                        self.program, control, lambda free, inner: Generation(free, inner, self.as_cuts).run()
                    )
                if found.status == "infeasible" and self.best is None:
                    return self._defeated()
                moved = found.x is not None and not control.done and self.challenge(found)
                if moved and not self._settled:
                    continue
            if self.favourite is None or control.done or control.stopped:
                break
            if self._discredited(self.favourite, proving) or control.done:
                continue
            if self._in_box and self._reach > FARTHEST:
                return Solution("unbounded")
            if not self._in_box:
                if not proving or self._gap < control.gap / 100 or not self._gap:
                    break
                self._gap /= 8
        return self.solution(self.best, self.upper)

    @property
    def _settled(self) -> bool:
        """Whether the master can have no plan that is much better than the favourite."""
        return self.control.inner(self._gap).closed(self.control.track.lower, self.rival)

    def _next_plan(self) -> Outcome:
        found = self.solve_master(self._gap, self.favourite)
        self._in_box = found.status == "unbounded"
        if not self._in_box:
            self.control.track.record(-np.inf if found.status == "infeasible" else found.bound)
            return found
        while True:
            inside = boxed(self.relaxation().problem, len(self.stages.first), self._reach)
            found, self._reach = solve_whole(inside, self.control.inner()), self._reach * 10
            if found.status != "infeasible" or self._reach > FARTHEST:
                return found

    def challenge(self, found: Outcome) -> bool:
        """Try the master's plan and its integers. Says if the master learnt, or the favourite changed."""
        trial = self.trial(found)
        learnt = self.learn(
            trial, self.attack(trial, QUICK_TRIES), self.control.allowance(found.objective) / 8
        )
        trial = self._with_same_integers(trial) if learnt else trial
        self._offer(trial, [adversary.quick_bound() for adversary in trial.adversaries])
        better = self.favourite is None or self.value(trial) < self.rival
        if better:
            self.favourite, self.rival = trial, self.value(trial)
        return learnt or (better and not self._in_box)

    def _with_same_integers(self, trial: Trial) -> Trial:
        if not self.is_linear or self._in_box:
            return trial
        return self.settle(np.round(trial.plan[self.integers]) if len(self.integers) else None) or trial

    def _discredited(self, favourite: Trial, proving: bool) -> bool:
        """Search hard, then prove. Says if an outcome turned up that is worse than the plan was thought to have."""
        control, before = self.control, self.value(favourite)
        tolerance = control.allowance(before if np.isfinite(before) else 0) / 16
        if favourite is self._proved:
            return False
        self.attack(favourite, _THOROUGH_TRIES)
        if proving and self.value(favourite) <= before + tolerance:
            self._prove(favourite)
        if self.value(favourite) <= before + tolerance / 8 or control.done:
            return False
        self.learn(favourite, [adversary.found for adversary in favourite.adversaries], 0.0)
        self.rival = self.value(favourite)
        # The same integers most likely still serve, and trying them is far cheaper than a search.
        again = self._with_same_integers(favourite)
        self.favourite = again if self.value(again) < self.rival else favourite
        self.rival = self.value(self.favourite)
        return True

    def _offer(self, trial: Trial, bounds: list[float]) -> None:
        if (upper := trial.paid + self.mean(bounds)) < self.upper:
            self.best, self.upper = trial, upper
            self.control.track.record(upper=upper)

    def _prove(self, trial: Trial) -> None:
        control, value = self.control, self.value(trial)
        allowed = control.allowance(value)
        slack = 0.95 * max(allowed - max(value - control.track.lower, 0), allowed / 4)
        enough = np.maximum(trial.rated, [a.found[0].value for a in trial.adversaries]) + allowed
        self._offer(trial, [a.prove(most, slack) for a, most in zip(trial.adversaries, enough, strict=True)])
        # A proof that stopped at a worse outcome may be taken up again.
        if self.value(trial) <= value + allowed or self.upper <= self.value(trial) + allowed:
            self._proved = trial
        self.slow |= any(adversary.asked_the_slow_question for adversary in trial.adversaries)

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
        status: Status = "optimal" if control.done else "feasible"
        return Solution(
            status, points, upper, control.track.lower, weights, duals, cases=cases, remarks=remarks
        )
