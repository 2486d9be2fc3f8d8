"""Small specs whose answers are known in closed form."""

import numpy as np
import pandas as pd

# The reserve is the error's 0.9-quantile: 10 MW x 1.2816 at each step.
RESERVE = """
time 4 steps of 1 h
param p = 0.9
uncertain error[t] : MW ~ normal(0 MW, 10 MW)
var reserve[t] : MW in 0 .. 100 MW
require cover: reserve[t] >= error[t] under chance(p)
cost held: 2 USD/MWh * reserve[t] * dt
"""

HISTORY = """
time 2 steps of 1 h
table past = "past.csv"
table day = "day.csv"
uncertain load[t] : MW ~ paths(past.error as MW, around = day.load[t] as MW)
var buy[t] : MW in 0 .. inf
require cover: buy[t] >= load[t] under robust
cost 3 USD/MWh * buy[t] * dt
"""

NEEDS = np.array([42.0, 55, 61, 48, 73, 58, 66, 51])
ORDER = """
param most_short = inf
table past = "past.csv"
uncertain need ~ samples(past.need)
var order in 0 .. 100
var short in 0 .. most_short
var spare in 0 .. inf
recourse short, spare
require served: order + short - spare == need
cost ordered: 2 * order
cost mended: 7 * short + 1.5 * spare
"""


def order_cost(order, needs):
    return 2 * order + 7 * np.maximum(needs - order, 0) + 1.5 * np.maximum(order - needs, 0)


def table(**columns):
    return pd.DataFrame(columns)
