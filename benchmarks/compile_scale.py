"""How compiling grows with the horizon, and what a tiny solve costs from the command line.

Run `python benchmarks/compile_scale.py`. Every measurement is a fresh process, and the best of `--repeats` is
shown. The data is synthetic. It needs a system with `resource`, such as Linux or macOS.
"""

from __future__ import annotations

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

DEVICES = (
    "Storage(at = power, capacity = (400 + {k}) * 1 kWh, max_charge = 99 kW, max_discharge = 99 kW, loss = 0.1 %/h)",
    "Generator(at = power, min_output = 50 kW, max_output = 300 kW, price = (60 + {k}) * 1 EUR/MWh,"
    " committable = true, start_cost = 20 EUR, min_up = 3 h, min_down = 2 h, ramp = 200 kW/h)",
    "Renewable(at = power, available = max(0, sin(t / 3.82 + {k})) * 200 kW)",
    "Converter(input = power, output = heat, efficiency = 3, max_output = (100 + {k}) * 1 kW)",
)
HEAD = """time {steps} steps of 1 h
balance power : kW
balance heat : kW surplus
town = Demand(at = power, load = (5 + sin(t / 3.82)) * 1 MW)
rooms = Demand(at = heat, load = 50 kW)
grid = Grid(at = power, price = (90 + 40 * sin(t / 1.91)) * 1 EUR/MWh)
"""


def spec(devices: int, steps: int, arrays: bool) -> str:
    """As many of each of four kinds: as arrays of devices, or a statement for each device."""
    each = range(devices // len(DEVICES))
    if arrays:
        lines = [f"set Unit = 1 .. {len(each)}"]
        lines += [f"kind{n}[k in Unit] = {text.format(k='k')}" for n, text in enumerate(DEVICES)]
    else:
        lines = [f"kind{n}_{k} = {text.format(k=k + 1)}" for n, text in enumerate(DEVICES) for k in each]
    return HEAD.format(steps=steps) + "\n".join(lines)


def compile_here(path: str) -> None:
    import iesdsl

    iesdsl.compile_text(spec(4, 4, arrays=True))
    wall, cpu = time.perf_counter(), time.process_time()
    model = iesdsl.compile(path)
    seconds = {"wall": time.perf_counter() - wall, "cpu": time.process_time() - cpu}
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(json.dumps({**seconds, "gigabytes": peak / 1e9, **model.size}))


def process(*words: str) -> tuple[float, float, str]:
    """Wall seconds, CPU seconds, and the output."""

    def spent() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    wall, cpu = time.perf_counter(), spent()
    output = subprocess.run([sys.executable, *words], capture_output=True, text=True, check=True).stdout
    return time.perf_counter() - wall, spent() - cpu, output


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--devices", type=int, default=100)
    parser.add_argument("--steps", type=int, default=8760)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--compile", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.compile:
        return compile_here(options.compile)
    repeats = range(options.repeats)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "spec.ies")
        print("written as   steps  variables       rows  wall s   CPU s  peak GB  CPU ratio")
        for arrays in (True, False):
            first = 0.0
            for steps in (options.steps // 10, options.steps):
                path.write_text(spec(options.devices, steps, arrays))
                runs = [json.loads(process(__file__, "--compile", str(path))[2]) for _ in repeats]
                best = min(runs, key=lambda run: run["cpu"])
                first = first or best["cpu"]
                print(
                    f"{'arrays' if arrays else 'statements':<11}{steps:>7,}{best['variables']:>11,}"
                    f"{best['constraints']:>11,}{best['wall']:>8.2f}{best['cpu']:>8.2f}{best['gigabytes']:>9.2f}"
                    f"{best['cpu'] / first:>11.1f}"
                )
        path.write_text(spec(4, 4, arrays=False))
        solve = min(process("-m", "iesdsl", "solve", str(path)) for _ in repeats)
        linopy = min(process("-c", "import linopy") for _ in repeats)
    print(f"\niesc solve, four steps: {solve[0]:.2f} s wall, {solve[1]:.2f} s CPU")
    print(f"import linopy:          {linopy[0]:.2f} s wall, {linopy[1]:.2f} s CPU")
    print(f"ratio:                  {solve[0] / linopy[0]:.2f} wall, {solve[1] / linopy[1]:.2f} CPU")


if __name__ == "__main__":
    main()
