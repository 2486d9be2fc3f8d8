"""Specs for the tests of the receding horizon. Their data is synthetic."""

import numpy as np

import iesdsl

# Nothing in these devices knows of windows.
DEVICES = """
device Engine {
  port at
  param rating : kW
  param ramp : kW
  param up = 1
  param down = 1
  var on[t] : binary initial 0
  var p[t] : kW in 0 .. rating initial 0 kW
  var start[t] : binary
  require on[t] implies p[t] >= 0.3 * rating
  require not on[t] implies p[t] <= 0
  require ramp: -ramp <= p[t] - p[t-1] <= ramp
  require start[t] >= on[t] - on[t-1]
  require stays_on: on[s] >= on[t] - on[t-1] for s in t+1 .. t+up-1 where s <= count(time)
  require stays_off: sum(on[s-1] - on[s] for s in t-down+1 .. t where s == t-down+1) <= 1 - on[t] where down > 1
  supply at: p[t]
  cost fuel: 0.25 USD/kWh * p[t] * dt + 3 USD * start[t]
  cost wear: 0.02 USD/kW * abs(p[t] - p[t-1])
}
"""


def numbers(values):
    return "[" + ", ".join(f"{value:.6g}" for value in values) + "]"


def plant(seed, steps=8, up=3, down=2, extra=""):
    rng = np.random.default_rng(seed)
    return iesdsl.compile_text(f"""{DEVICES}
time {steps} steps of 1 h
balance power : kW surplus
grid = Grid(at = power, price = {numbers(rng.uniform(0.05, 0.7, steps))} USD/kWh)
site = Demand(at = power, load = {numbers(rng.uniform(20, 90, steps))} kW)
engine = Engine(at = power, rating = 60 kW, ramp = 25 kW, up = {up}, down = {down})
battery = Storage(at = power, capacity = 50 kWh, max_charge = 20 kW, max_discharge = 25 kW,
                  charge_efficiency = 0.9, start_level = 10 kWh)
{extra}
""")


def store(steps, load="day.load[t] as kW", price="day.price[t] as USD/kWh", extra="", time=""):
    return f"""
time {steps} steps of 1 h {time}
table day = "day.csv"
balance power : kW
grid = Grid(at = power, price = {price})
site = Demand(at = power, load = {load})
battery = Storage(at = power, capacity = 100 kWh, max_charge = 30 kW, max_discharge = 40 kW,
                  charge_efficiency = 0.9, discharge_efficiency = 0.95, start_level = 20 kWh)
{extra}
"""


def day(seed, steps):
    import pandas as pd

    rng = np.random.default_rng(seed)
    return pd.DataFrame({"load": rng.uniform(10, 60, steps), "price": rng.uniform(0.05, 0.6, steps)})


def by_hand(forecast, window, every, actual=None, peak_price=0.0, drift=1.0):
    """The loop for `store`, as its own LPs: the cost, and the purchases. `drift` scales each level carried on."""
    from scipy.optimize import linprog

    actual = forecast if actual is None else actual
    level, peak, bought = 20.0, 0.0, []
    for first in range(0, len(forecast), every):
        seen = forecast[first : first + window].copy()
        seen.iloc[:every] = actual[first : first + every].to_numpy()
        n = len(seen)
        one, zero, last = np.eye(n), np.zeros((n, n)), np.zeros((n, 1))
        # Columns: buy, charge, discharge, level, peak.
        equal = np.block(
            [[one, -one, one, zero, last], [zero, -0.9 * one, one / 0.95, one - np.eye(n, k=-1), last]]
        )
        found = linprog(
            np.r_[seen.price, np.zeros(3 * n), peak_price],
            np.block([one, zero, zero, zero, last - 1]),
            np.zeros(n),
            equal,
            np.r_[seen.load, level, np.zeros(n - 1)],
            [(0, top) for top in (None, 30, 40, 100) for _ in range(n)] + [(peak, None)],
        )
        kept = min(every, n)
        bought += list(found.x[:kept])
        level, peak = drift * found.x[3 * n + kept - 1], max(bought)
    return actual.price @ np.array(bought) + peak_price * peak, np.array(bought)
