"""Small specs whose schedules can be worked out by hand."""

import pytest

import iesdsl

# Power is cheap in the first two hours, so the store fills then and the engine runs only at the peak.
SITE = """
time 4 steps of 1 h from "2025-01-06 00:00" zone "Europe/Berlin"
balance power : kW
balance heat : kW
balance gas : m3/h
grid = Grid(at = power, price = [0.1, 0.11, 0.5, 0.9][t] * 1 EUR/kWh, limit = 100 kW)
main = Grid(at = gas, price = 0.5 EUR/m3)
engine = Generator(at = power, max_output = 30 kW, min_output = 10 kW, price = 0.6 EUR/kWh, committable = true)
boiler = Converter(input = gas, output = heat, efficiency = 10 kWh/m3)
store = Storage(at = power, capacity = 20 kWh, max_charge = 10 kW, max_discharge = 10 kW, start_level = 0 kWh)
offices = Demand(at = power, load = [40, 50, 60, 70][t] * 1 kW)
rooms = Demand(at = heat, load = 20 kW)
"""

WINDY = """
time 3 steps of 1 h
param level = 0.95
balance power : kW surplus under chance(level)
uncertain wind[t] : kW ~ normal([30, 40, 50][t] * 1 kW, 10 kW)
turbine = Renewable(at = power, available = wind[t], curtailable = false)
grid = Grid(at = power, price = 2 EUR/kWh)
town = Demand(at = power, load = 100 kW)
"""

LABELS = [
    "<script>alert(1)</script>",
    "</script><b>x</b>",
    "<a href='#here'>link</a>",
    "R&D &amp; &#36;",
    "%{x} %{fullData.name}",
    "$x^2$ and $$y$$",
    "<!--<script>",
    "constructor",
    "__proto__",
    "热泵<br>2",
]
ODD_LABELS = f"""
time 3 steps of 1 h
set Unit = [{", ".join(f'"{label}"' for label in LABELS)}]
param rank[Unit] = {list(range(1, len(LABELS) + 1))}
param label = 1
balance power : kW surplus under chance(0.9)
uncertain need[Unit] : kW ~ normal(9.3 kW, 0.1 kW)
unit[u in Unit] = Generator(at = power, max_output = 10 kW, price = rank[u] * label * 1 EUR/kWh, committable = true)
draw power: sum(need[u] for u in Unit)
var size[u in Unit] : kW in rank[u] * 1 kW .. 20 kW
cost size[u] * 1 EUR/kW for u in Unit
warn "<img src=x onerror=alert(2)>" when unit["constructor"].output[t] > 0
"""


@pytest.fixture(scope="session")
def site_model():
    return iesdsl.compile_text(SITE)


@pytest.fixture(scope="session")
def site(site_model):
    return site_model.solve(gap=0)


@pytest.fixture(scope="session")
def windy():
    return iesdsl.compile_text(WINDY)


@pytest.fixture(scope="session")
def labels():
    return LABELS


@pytest.fixture(scope="session")
def odd_labels():
    return iesdsl.compile_text(ODD_LABELS)


@pytest.fixture(scope="session")
def year():
    return iesdsl.compile_text("""
time 8760 steps of 1 h from "2023-01-01 00:00" zone "Europe/Berlin"
balance power : kW
grid = Grid(at = power, price = 0.3 EUR/kWh)
sun = Renewable(at = power, available = max(0, sin(t * 6.2832 / 24)) * 5 kW)
house = Demand(at = power, load = (if t == 4000 then 9 else 2 + sin(t / 100)) * 1 kW)
""").solve()


@pytest.fixture(scope="session")
def feeder():
    """A chain of 33 nodes with a dear generator at each, and a line that is too thin."""
    return iesdsl.compile_text("""
time 6 steps of 1 h
set Bus = 1 .. 33
balance power[Bus] : kW
var line[k in 1 .. 32, t] : kW in -200 kW .. 200 kW
draw power[k]: line[k, t] for k in 1 .. 32
supply power[k + 1]: line[k, t] for k in 1 .. 32
grid = Grid(at = power[1], price = 0.1 EUR/kWh)
engine[b in Bus] = Generator(at = power[b], max_output = 6 kW, price = 0.3 EUR/kWh, committable = true)
home[b in Bus] = Demand(at = power[b], load = (4 + t) * 1 kW)
""").solve()


@pytest.fixture(scope="session")
def two_stage():
    """Buy ahead at 1, or later at 5. The risk measure weighs the scenarios otherwise than their probabilities."""
    return iesdsl.compile_text("""
time 2 steps of 1 h
balance power : kW surplus
uncertain load[t] : kW ~ scenarios([[10, 20], [20, 30], [60, 70]] kW, probability = [0.5, 0.45, 0.05])
ahead = Grid(at = power, price = 1 EUR/kWh)
later = Grid(at = power, price = 5 EUR/kWh)
town = Demand(at = power, load = load[t])
recourse later
minimize cost under cvar(0.5)
""").solve()
