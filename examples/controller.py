"""Run a battery from a host program: each hour, report what happened, and apply the first step of a new plan.

The site is simulated, with synthetic data. Its battery leaks, which the spec does not know.
"""

import numpy as np

import iesdsl

SPEC = """
time 24 steps of 1 h from "2025-06-02 00:00"
param price[t] = (if 17 <= t <= 21 then 0.42 else if t <= 6 then 0.11 else 0.24) as USD/kWh
uncertain load[t] : kW ~ normal(60 kW, 5 kW)
balance power : kW surplus under chance(0.95)

grid    = Grid(at = power, price = price[t], limit = 120 kW)
site    = Demand(at = power, load = load[t])
battery = Storage(at = power, capacity = 200 kWh, max_charge = 50 kW, max_discharge = 50 kW,
                  charge_efficiency = 0.95, start_level = 40 kWh)
"""
WINDOW = 12

weather = np.random.default_rng(0)
true_load = 60 + 25 * np.sin(np.arange(24) * np.pi / 12 - 2) + weather.normal(0, 3, 24)
controller = iesdsl.Controller(iesdsl.compile_text(SPEC), window=WINDOW, time_limit=5)
level = 40.0

while not controller.done:
    hour = controller.kept
    ahead = true_load[hour : hour + WINDOW]
    step = controller.step(
        measured={"battery.level": level} if hour else None,
        observed={"load": true_load[hour]},
        forecast={"load": ahead + weather.normal(0, 5, len(ahead))},
    )
    if step.explanation:
        raise SystemExit(step.explanation)
    charge, discharge = step["battery.charge"].item(), step["battery.discharge"].item()
    level = 0.99 * (level + 0.95 * charge - discharge)
    print(
        f"{hour:02}:00  load {true_load[hour]:5.1f} kW  battery {charge - discharge:+5.1f} kW, {level:5.1f} kWh"
    )

print(controller.result())
