"""The ten units and the campus by hand in linopy, handed to HiGHS in memory."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import binom

from benchmarks import instances
from benchmarks.instances import SYSTEMS
from benchmarks.measure import Answer, Watch

# These understate the ten units' fuel by less than half of the gap of 1e-4; the solver gets the other half.
_TANGENTS = 8


def _solve(model: linopy.Model, gap: float, limit: float) -> Answer:
    _, condition = model.solve(
        "highs", io_api="direct", set_names=False, mip_rel_gap=gap, time_limit=float(limit), output_flag=False
    )
    info = model.solver_model.getInfo()
    return Answer(info.mip_dual_bound, info.objective_function_value, condition == "optimal")


def _previous(variable: Any, first: Any) -> Any:
    """The value a step earlier, and `first` before the horizon."""
    return variable.to_linexpr().shift(t=1).fillna(0) + first * (variable.labels.t == 0)


def _ten_units(gap: float, limit: float) -> Answer:
    data, model = instances.ten_units(), linopy.Model()
    coords = [pd.RangeIndex(10, name="unit"), pd.RangeIndex(24, name="t")]
    load = xr.DataArray(data.pop("load"), coords[1:])
    unit = xr.Dataset({name: xr.DataArray(values, coords[:1]) for name, values in data.items()})
    on = model.add_variables(coords=coords, binary=True, name="on")
    start, stop, cold = (model.add_variables(0, 1, coords, name) for name in ("start", "stop", "cold"))
    output, fuel = (model.add_variables(0, np.inf, coords, name) for name in ("output", "fuel"))

    def recent(variable: Any, least: int, most: xr.DataArray) -> Any:
        """The sum over lags from `least` to `most`."""
        lag = load.t - load.t.rename(t="s")
        return (variable.rename(t="s") * ((least <= lag) & (lag <= most)).astype(float)).sum("s")

    warm = unit.least_hours + unit.cold_hours
    model.add_constraints(output.sum("unit") == load)
    model.add_constraints((on * unit.high).sum("unit") >= 1.1 * load)
    model.add_constraints(output - on * unit.low >= 0)
    model.add_constraints(output - on * unit.high <= 0)
    model.add_constraints(on - _previous(on, 1.0 * (unit.hours_on > 0)) - start + stop == 0)
    model.add_constraints(recent(start, 0, unit.least_hours - 1) - on <= 0)
    model.add_constraints(recent(stop, 0, unit.least_hours - 1) + on <= 1)
    cooled = (unit.hours_on > 0) | (load.t - warm > unit.hours_on)
    model.add_constraints(cold - start + recent(stop, 1, warm) >= 0, mask=cooled)
    # Each tangent is scaled by `on` (a perspective cut), which tightens the relaxation.
    shares = xr.DataArray(np.linspace(0, 1, _TANGENTS), [pd.RangeIndex(_TANGENTS, name="tangent")])
    at = unit.low + (unit.high - unit.low) * shares
    model.add_constraints(fuel - output * (2 * unit.square * at) + on * (unit.square * at**2) >= 0)
    starts = start * unit.hot_cost + cold * (unit.cold_cost - unit.hot_cost)
    model.add_objective((on * unit.fixed + output * unit.linear + fuel + starts).sum())
    found = _solve(model, gap / 2, limit)
    if not found.finished:
        return Answer(found.bound, finished=False)
    understated = float((unit.square * output.solution**2 - fuel.solution).sum())
    return Answer(found.bound, found.objective + understated)


def _firm_error(errors: np.ndarray[Any, Any]) -> float:
    """The low end of the interval centred on the first 70 % of the history and sized on the rest (Xu et al.)."""
    first, rest = np.split(errors, [int(0.7 * len(errors) + 1e-9)])
    rank = int(binom.ppf(0.95, len(rest), 0.95))
    return float(first.mean() - np.sort(np.abs(rest - first.mean()))[rank])


def _campus(steps: int, limit: float) -> Answer:
    folder, model, time = SYSTEMS / "campus", linopy.Model(), pd.RangeIndex(steps, name="t")
    frame = pd.read_csv(folder / "synthetic_year.csv", nrows=steps).set_index(time)
    year = frame.rename(columns=lambda header: header.split()[0]).to_xarray()
    wind = year.wind + _firm_error(pd.read_csv(folder / "synthetic_history.csv").to_numpy()[:, 0] / 1000)

    def flow(name: str, most: float, least: float = 0.0) -> Any:
        return model.add_variables(least, most, [time], name)

    def store(name: str, capacity: float, rating: float) -> Any:
        """What it supplies, less what it draws."""
        charge, discharge = flow(f"{name} in", rating), flow(f"{name} out", rating)
        level = flow(name, capacity, 2)
        model.add_constraints(level - _previous(level, 2.0) - 0.95 * charge + discharge / 0.95 == 0)
        return discharge - charge

    # Power is in MW, and gas in thousands of m3/h.
    on, chp_gas = model.add_variables(coords=[time], binary=True, name="on"), flow("chp", np.inf)
    grid, burner, heater = flow("grid", 30), flow("burner", 12), flow("heater", 3)
    absorber, chiller = flow("absorber", 14), flow("chiller", 12)
    chp_power, chp_heat = 3.8 * chp_gas - 0.6 * on, 4.1 * chp_gas + 0.3 * on
    model.add_constraints(chp_power - 3 * on >= 0)
    model.add_constraints(chp_power - 7 * on <= 0)
    power = grid + chp_power + store("battery", 12, 3) - heater - chiller / 3.5
    heat = chp_heat + burner + 0.95 * heater + store("tank", 20, 5) - absorber / 1.2
    model.add_constraints(power >= year.power - wind)
    model.add_constraints(heat >= year.heat)
    model.add_constraints(absorber + chiller >= year.cooling)
    model.add_objective((grid * year.price + 380 * (chp_gas + burner / (0.9 * 9.78))).sum())
    return _solve(model, 1e-4, limit)


def _timed(watch: Watch, solve: Callable[[float], Answer]) -> Answer:
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    _campus(2, watch.limit)
    for _ in watch.repeats():
        with watch.timing():
            answer = solve(watch.limit)
    return answer


def ten_units(watch: Watch, gap: float) -> Answer:
    return _timed(watch, partial(_ten_units, gap))


def campus(watch: Watch, steps: int) -> Answer:
    return _timed(watch, partial(_campus, steps))
