"""Feed a spec from pandas, and work on its results in xarray. The data are synthetic."""

import numpy as np
import pandas as pd

import iesdsl

SPEC = """
time 48 steps of 1 h from "2025-01-13 00:00"
table meter = "meter.csv"
table units = "units.csv" by name
balance power : kW

site = Demand(at = power, load = meter.load[t])
engine[u in units] = Generator(at = power, max_output = units.rating[u], price = units.price[u])
"""

# Quarter hours are averaged to the spec's hours, and the units in the headers are converted.
stamps = pd.date_range("2025-01-13", periods=192, freq="15min")
hours = np.arange(192) / 4
meter = pd.DataFrame({"load (MW)": 0.5 - 0.2 * np.cos(hours * np.pi / 12) + 0.002 * hours}, index=stamps)
units = pd.DataFrame({"name": ["base", "peak"], "rating (kW)": [550, 400], "price (EUR/MWh)": [90, 210]})

result = iesdsl.compile_text(SPEC, tables={"meter": meter, "units": units}).solve()
print(f"{result.status}: {result.objective:,.2f} {result.unit}")

output = result["engine.output"]
daily = output.resample(time="1D").sum()
print("Energy in kWh:", daily.to_pandas().round(), sep="\n")

price = result.prices["power"]
print(
    f"The peak engine sets the price in {int((price > 0.2).sum())} hours, at {price.max():.2f} {price.units}"
)
