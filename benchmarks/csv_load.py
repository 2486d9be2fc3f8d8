"""Time a million-row CSV against `pandas.read_csv` plus parsing its dates.

Run `python benchmarks/csv_load.py`. Both sides end with every column as numbers; iesdsl also matches each
to a horizon. Imports are not timed.
"""

from __future__ import annotations

import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from iesdsl.horizon import Horizon
from iesdsl.tables import read_table

ROWS = 1_000_000
REPEATS = 3
COLUMNS = ("load", "wind", "price")


@dataclass(frozen=True)
class Form:
    title: str
    dates: str
    zone: str | None = None
    delimiter: str = ","
    decimal: str = "."


FORMS = (
    Form("ISO stamps", "%Y-%m-%d %H:%M:%S"),
    Form("ISO stamps, Berlin time", "%Y-%m-%d %H:%M:%S", "Europe/Berlin"),
    Form("31.12.2020, decimal commas", "%d.%m.%Y %H:%M", "Europe/Berlin", ";", ","),
)


def write(path: Path, form: Form) -> None:
    stamps = pd.date_range("2000-01-01", periods=ROWS, freq="15min", tz=form.zone).tz_localize(None)
    values = np.random.default_rng(0).uniform(0, 5000, (ROWS, len(COLUMNS))).round(2)
    frame = pd.DataFrame(values, index=stamps.strftime(form.dates).rename("time"), columns=COLUMNS)
    frame.to_csv(path, sep=form.delimiter, decimal=form.decimal)


def with_pandas(path: Path, form: Form) -> float:
    frame = pd.read_csv(path, sep=form.delimiter, decimal=form.decimal)
    frame["time"] = pd.to_datetime(frame["time"], format=form.dates)
    return float(sum(frame[name].sum() for name in COLUMNS))


def with_iesdsl(path: Path, form: Form) -> float:
    table, horizon = read_table(path), Horizon(ROWS, 900, "2000-01-01", form.zone)
    steps = np.arange(ROWS)
    return float(sum(table.at_steps(table.column(name), horizon, steps, False).sum() for name in COLUMNS))


def best_time(load: Callable[[Path, Form], float], path: Path, form: Form) -> tuple[float, float]:
    seconds = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        total = load(path, form)
        seconds.append(time.perf_counter() - start)
    return min(seconds), total


def main() -> None:
    print(f"{'form':30}{'pandas':>9}{'iesdsl':>9}{'ratio':>7}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "series.csv")
        for form in FORMS:
            write(path, form)
            theirs, expected = best_time(with_pandas, path, form)
            ours, total = best_time(with_iesdsl, path, form)
            np.testing.assert_allclose(total, expected, rtol=1e-12)
            print(f"{form.title:30}{theirs:7.2f} s{ours:7.2f} s{ours / theirs:7.2f}")


if __name__ == "__main__":
    main()
