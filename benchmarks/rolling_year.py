"""Whether a year of hourly windows on `campus` takes time and memory in proportion to the number of windows.

Each length runs in a process of its own. A ratio near 1 in the last column means that a window costs the same
however long the horizon is.
"""

from __future__ import annotations

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from pathlib import Path

import iesdsl

CAMPUS = Path(__file__).parents[1] / "specs" / "systems" / "campus" / "campus.ies"


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def measure(steps: int, window: int, closed: bool) -> tuple[str, float, float, float]:
    """The status, the CPU seconds to compile and to roll, and the memory beyond that of a first, short run."""
    iesdsl.roll(iesdsl.compile(CAMPUS, {"steps": window}), window, window, draws=closed)
    base, began = peak_megabytes(), time.process_time()
    model = iesdsl.compile(CAMPUS, {"steps": steps})
    compiled = time.process_time()
    with tempfile.TemporaryDirectory() as folder:
        result = iesdsl.roll(model, window, draws=closed, state=Path(folder, "state"), time_limit=60)
    return result.status, compiled - began, time.process_time() - compiled, peak_megabytes() - base


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, nargs="+", default=[168, 720, 2190, 8760])
    parser.add_argument("--window", type=int, default=24)
    parser.add_argument("--closed", action="store_true", help="close the loop on a drawn outcome")
    arguments = parser.parse_args()
    print("windows  status    compile s   roll s   extra MB   ms a window   against the first")
    first = None
    for steps in arguments.steps:
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            status, compiling, rolling, memory = pool.apply(
                measure, (steps, arguments.window, arguments.closed)
            )
        each = rolling / steps
        first = first or each
        print(
            f"{steps:7}  {status:8}  {compiling:9.2f}  {rolling:7.1f}  {memory:9.1f}  {1e3 * each:12.1f}"
            f"  {each / first:18.2f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
