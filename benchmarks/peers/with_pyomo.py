"""The fleet in Pyomo: limits as bounds, each ramp as one ranged row, and HiGHS through the persistent interface."""

from __future__ import annotations

from typing import Any

import pyomo.environ as pyo
from pyomo.contrib.appsi.solvers import Highs

from benchmarks import instances
from benchmarks.instances import CHECKED_STEPS, STORE_EFFICIENCY, Data
from benchmarks.measure import Answer, Watch


def _loaded(data: Data) -> tuple[Any, Any]:
    names = ("rating", "ramp", "price", "store_power", "store_energy", "load")
    rating, ramp, price, power, energy, load = (data[name].tolist() for name in names)
    plants, stores, steps = range(len(rating)), range(len(power)), range(len(load))
    model = pyo.ConcreteModel()
    model.output = output = pyo.Var(plants, steps, bounds=lambda _, g, t: (0, rating[g]))
    model.charge = charge = pyo.Var(stores, steps, bounds=lambda _, s, t: (0, power[s]))
    model.discharge = discharge = pyo.Var(stores, steps, bounds=lambda _, s, t: (0, power[s]))
    model.level = level = pyo.Var(stores, steps, bounds=lambda _, s, t: (0, energy[s]))

    def ramping(_: Any, g: int, t: int) -> Any:
        return -ramp[g], output[g, t] - output[g, t - 1], ramp[g]

    def storing(_: Any, s: int, t: int) -> Any:
        stored = STORE_EFFICIENCY * charge[s, t] - discharge[s, t] / STORE_EFFICIENCY
        return level[s, t] == level[s, (t - 1) % len(steps)] + stored

    def balancing(_: Any, t: int) -> Any:
        made = pyo.quicksum(output[g, t] for g in plants)
        return made + pyo.quicksum(discharge[s, t] - charge[s, t] for s in stores) == load[t]

    model.ramping = pyo.Constraint(plants, steps[1:], rule=ramping)
    model.storing = pyo.Constraint(stores, steps, rule=storing)
    model.balancing = pyo.Constraint(steps, rule=balancing)
    model.cost = pyo.Objective(expr=pyo.quicksum(price[g] * output[g, t] for g in plants for t in steps))
    solver = Highs(only_child_vars=True)
    solver.set_instance(model)
    return model, solver


def fleet(watch: Watch, steps: int) -> Answer:
    model, solver = _loaded(instances.fleet(CHECKED_STEPS))
    objective, data = solver.solve(model).best_feasible_objective, instances.fleet(steps)
    for _ in watch.repeats():
        with watch.timing():
            _loaded(data)
    return Answer.exactly(objective)
