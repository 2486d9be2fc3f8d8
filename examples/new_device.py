"""Use a device that the library lacks. It takes no Python: car.ies defines it, and house.ies imports that."""

from pathlib import Path

import iesdsl

result = iesdsl.compile(Path(__file__).with_name("house.ies")).solve()
print(f"{result.status}: {result.objective:.2f} {result.unit}")

charge = result["car.charge"].to_pandas()
print(
    f"The car takes {charge.sum():.1f} kWh, of which {charge.between_time('00:00', '05:00').sum():.1f} at night"
)

# The report draws the car like any other device.
result.report("house.html")
print("Wrote house.html")
