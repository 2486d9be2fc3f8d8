"""The portfolio and the depots in RSOME, on its default solver: the HiGHS in SciPy."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import rsome
from rsome import dro, ro

from benchmarks import instances
from benchmarks.instances import Data
from benchmarks.measure import Answer, Watch


def _portfolio(data: Data) -> float:
    samples, assets = data["returns"].shape
    model = dro.Model(samples)
    returns, moved, ball = model.rvar(assets), model.rvar(), model.ambiguity()
    for number, sample in enumerate(data["returns"]):
        ball[number].suppset(returns >= -1, returns <= 2, rsome.norm(returns - sample, 1) <= moved)
    ball.exptset(rsome.E(moved) <= 0.01)
    ball.probset(model.p == 1 / samples)
    weight, threshold = model.dvar(assets), model.dvar()
    loss = -returns @ weight
    model.minsup(rsome.E(rsome.maxof(loss + 10 * threshold, 51 * loss - 40 * threshold)), ball)
    model.st(weight >= 0, weight.sum() == 1, threshold >= -2, threshold <= 1)
    model.solve(display=False)
    return float(model.get())


def _depots(data: Data) -> float:
    count, model = len(data["distance"]), ro.Model()
    need, stock, ship = model.rvar(count), model.dvar(count), model.ldr((count, count))
    ship.adapt(need)
    needs = (need >= 0, need <= 20, need.sum() <= 20 * np.sqrt(count))
    model.minmax(20 * stock.sum() + (data["distance"] * ship).sum(), needs)
    model.st(stock + ship.sum(axis=0) - ship.sum(axis=1) >= need, ship >= 0, stock >= 0, stock <= 20)
    model.solve(display=False)
    return float(model.get())


def _solved(watch: Watch, solve: Callable[[Data], float], draw: Callable[[int], Data], size: int) -> Answer:
    solve(draw(3))
    data = draw(size)
    for _ in watch.repeats():
        with watch.timing():
            objective = solve(data)
    return Answer.exactly(objective)


def portfolio(watch: Watch, samples: int) -> Answer:
    return _solved(watch, _portfolio, instances.portfolio, samples)


def depots(watch: Watch, count: int) -> Answer:
    return _solved(watch, _depots, instances.depots, count)
