"""Time `evaluate`: many outcomes of a day without recourse, and a recourse on one thread against two.

Run `python benchmarks/evaluate_speed.py`. Imports and the solve of the plan are not timed.
"""

from __future__ import annotations

import time
from pathlib import Path

import iesdsl
from iesdsl.studies.effort import SolveOptions

SYSTEMS = Path(__file__).parents[1] / "specs" / "systems"
REPEATS = 3


def seconds(
    model: iesdsl.Model, result: iesdsl.Result, draws: int, options: SolveOptions
) -> tuple[float, float]:
    """The least wall time and processor time of a few runs."""
    runs = []
    for _ in range(REPEATS):
        wall, processor = time.perf_counter(), time.process_time()
        iesdsl.evaluate(model, result=result, draws=draws, **options)
        runs.append((time.perf_counter() - wall, time.process_time() - processor))
    return min(wall for wall, _ in runs), min(processor for _, processor in runs)


def main() -> None:
    campus = iesdsl.compile(SYSTEMS / "campus" / "campus.ies")
    result = campus.solve(time_limit=60)
    wall, processor = seconds(campus, result, 10_000, {})
    solves = wall / result.seconds["solve"]
    print(f"campus, 10,000 outcomes: {wall:.2f} s ({processor:.2f} s of processor), {solves:.1f} x its solve")

    microgrid = iesdsl.compile(SYSTEMS / "microgrid" / "microgrid.ies", {"plan": '"stochastic"', "days": 2})
    result = microgrid.solve(time_limit=60)
    alone = None
    for jobs in (1, 2):
        wall, processor = seconds(microgrid, result, 1000, {"jobs": jobs})
        alone = alone or wall
        print(
            f"microgrid, 1,000 recourse solves, {jobs} at once: {wall:.2f} s ({processor:.2f} s of processor), "
            f"{alone / wall:.2f} x the speed of one"
        )


if __name__ == "__main__":
    main()
