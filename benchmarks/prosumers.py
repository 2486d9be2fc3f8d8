"""Time the prosumers' sequence at full size, and show the gap that each run proves.

Run `python benchmarks/prosumers.py [--nodes N] [--losses]`. Each run with a decision-dependent price asks for a
gap of 1 % within two minutes. Times include compiling, and are also given as multiples of the first run's.
"""

from __future__ import annotations

import argparse
import tempfile
import time
from pathlib import Path

import iesdsl
from iesdsl.resources import SYSTEMS

SPEC = SYSTEMS / "prosumers" / "prosumers.ies"
TIME_LIMIT = 120

# A title, the parameters, and the earlier run whose load is the reference.
RUNS: list[tuple[str, dict[str, object], str | None]] = [
    ("expected", {}, None),
    ("habit", {"flexible": "false"}, None),
    ("ddu", {}, "expected"),
    ("flat", {"flatten": "2 CNY/(kW^2*h)"}, None),
    ("peak cut", {}, "flat"),
    ("peak cut, weak", {"sensitivity": "0.01 CNY/kWh^2"}, "flat"),
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nodes", type=int, default=33)
    parser.add_argument("--losses", action="store_true")
    arguments = parser.parse_args()
    system = {"nodes": arguments.nodes, "losses": str(arguments.losses).lower()}
    iesdsl.compile(SPEC, {"nodes": 2}).solve()["total_load"]
    print(f"{'':<16}{'status':<10}{'cost (CNY)':>11}{'gap':>9}{'peak (kW)':>11}{'seconds':>9}{'ratio':>7}")
    first = 0.0
    with tempfile.TemporaryDirectory() as folder:
        for title, params, reference in RUNS:
            if reference:
                earlier = Path(folder, reference, "schedule.csv")
                if not earlier.exists():
                    continue
                params = {**params, "reference": f'"{earlier.as_posix()}"'}
            start = time.perf_counter()
            model = iesdsl.compile(SPEC, {**system, **params})
            result = model.solve(gap=0.01 if reference else 1e-4, time_limit=TIME_LIMIT)
            seconds = time.perf_counter() - start
            first = first or seconds
            figures = ""
            if result.objective is not None:
                result.write(Path(folder, title))
                gap = "-" if result.gap is None else f"{result.gap:.2%}"
                figures = f"{result.objective:>11.2f}{gap:>9}{float(result['total_load'].max()):>11.1f}"
            print(
                f"{title:<16}{result.status:<10}{figures:<31}{seconds:>9.1f}{seconds / first:>7.1f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
