"""Specs that are only compiled: many devices, and margins from many samples. The data is synthetic."""

from __future__ import annotations

import numpy as np

import iesdsl
from benchmarks.measure import Watch

_DEVICES = (
    "Storage(at = power, capacity = (400 + {k}) * 1 kWh, max_charge = 99 kW, max_discharge = 99 kW, loss = 0.1 %/h)",
    "Generator(at = power, min_output = 50 kW, max_output = 300 kW, price = (60 + {k}) * 1 EUR/MWh,"
    " committable = true, start_cost = 20 EUR, min_up = 3 h, min_down = 2 h, ramp = 200 kW/h)",
    "Renewable(at = power, available = max(0, sin(t / 3.82 + {k})) * 200 kW)",
    "Converter(input = power, output = heat, efficiency = 3, max_output = (100 + {k}) * 1 kW)",
)
_TOWN = """time {steps} steps of 1 h
balance power : kW
balance heat : kW surplus
town = Demand(at = power, load = (5 + sin(t / 3.82)) * 1 MW)
rooms = Demand(at = heat, load = 50 kW)
grid = Grid(at = power, price = (90 + 40 * sin(t / 1.91)) * 1 EUR/MWh)
"""
_PROMISE = """time {steps} steps of 1 h
set Sample = 1 .. {samples}
param errors[Sample]
uncertain wind[t] : kW ~ samples(errors as kW, around = (500 + 450 * sin(t / 3.82)) * 1 kW{within})
balance power : kW surplus under {clause}
town = Demand(at = power, load = 2 MW)
turbines = Renewable(at = power, available = wind[t], curtailable = false)
grid = Grid(at = power, price = 90 EUR/MWh)
"""


def town(devices: int, steps: int, arrays: bool) -> str:
    """As many of each of four kinds: as arrays of devices, or a statement for each device."""
    each = range(devices // len(_DEVICES))
    if arrays:
        lines = [f"set Unit = 1 .. {len(each)}"]
        lines += [f"kind{n}[k in Unit] = {text.format(k='k')}" for n, text in enumerate(_DEVICES)]
    else:
        lines = [f"kind{n}_{k} = {text.format(k=k + 1)}" for n, text in enumerate(_DEVICES) for k in each]
    return _TOWN.format(steps=steps) + "\n".join(lines)


def devices(watch: Watch, count: int, steps: int, arrays: bool = True) -> None:
    iesdsl.compile_text(town(4, 4, arrays))
    text = town(count, steps, arrays)
    for _ in watch.repeats():
        with watch.timing():
            iesdsl.compile_text(text)


def margin(watch: Watch, clause: str, samples: int, steps: int, clipped: bool = False) -> None:
    """The whole compile is timed, of which the margin is a part."""
    errors, within = np.random.default_rng(0).gumbel(0, 80, samples), ", within = 0 .. 1000 kW" * clipped
    tiny = _PROMISE.format(steps=2, samples=500, clause=clause, within=within)
    iesdsl.compile_text(tiny, {"errors": errors[:500]})
    text = _PROMISE.format(steps=steps, samples=samples, clause=clause, within=within)
    with watch.timing():
        iesdsl.compile_text(text, {"errors": errors})
