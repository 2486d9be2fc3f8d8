"""Add an emissions cap to a compiled spec through linopy, and see what it costs. The data are synthetic."""

import xarray as xr

import iesdsl

SPEC = """
time 4 steps of 1 h
set Fuel = ["coal", "gas"]
param price[Fuel] = [40, 70] EUR/MWh
balance power : MW

town = Demand(at = power, load = [60, 80, 120, 90][t] as MW)
plant[f in Fuel] = Generator(at = power, max_output = 100 MW, price = price[f])
"""
TONNES_PER_MWH = xr.DataArray([0.9, 0.4], coords={"Fuel": ["coal", "gas"]})
CAP = 240

model = iesdsl.compile_text(SPEC)
free = model.solve()

# The variables have the spec's names, coordinates and units. A step is an hour, so MW add up to MWh.
output = model.linopy.variables["plant.output"]
model.linopy.add_constraints((output * TONNES_PER_MWH).sum() <= CAP, name="emissions")
capped = model.solve()

for name, result in {"free": free, "capped": capped}.items():
    emitted = (result["plant.output"] * TONNES_PER_MWH).sum().item()
    print(f"{name}: {result.objective:,.0f} {result.unit}, {emitted:.0f} t")
