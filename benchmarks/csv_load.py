"""A long CSV, against `pandas.read_csv` plus parsing its dates.

Both sides end with every column as numbers; iesdsl also matches each to a horizon.
"""

from __future__ import annotations

import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import Answer, Watch
from iesdsl.horizon import Horizon
from iesdsl.tables import read_table

COLUMNS = ("load", "wind", "price")


@dataclass(frozen=True)
class Form:
    dates: str
    zone: str | None = None
    delimiter: str = ","
    decimal: str = "."


FORMS = {
    "iso": Form("%Y-%m-%d %H:%M:%S"),
    "zoned": Form("%Y-%m-%d %H:%M:%S", "Europe/Berlin"),
    "german": Form("%d.%m.%Y %H:%M", "Europe/Berlin", ";", ","),
}


def _write(path: Path, form: Form, rows: int) -> None:
    stamps = pd.date_range("2000-01-01", periods=rows, freq="15min", tz=form.zone).tz_localize(None)
    values = np.random.default_rng(0).uniform(0, 5000, (rows, len(COLUMNS))).round(2)
    frame = pd.DataFrame(values, index=stamps.strftime(form.dates).rename("time"), columns=COLUMNS)
    frame.to_csv(path, sep=form.delimiter, decimal=form.decimal)


def _timed(watch: Watch, load: Callable[[Path], float], form: Form, rows: int) -> Answer:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "series.csv")
        _write(path, form, rows)
        for _ in watch.repeats():
            with watch.timing():
                total = load(path)
    return Answer.exactly(total)


def with_pandas(watch: Watch, form: str, rows: int) -> Answer:
    style = FORMS[form]

    def load(path: Path) -> float:
        frame = pd.read_csv(path, sep=style.delimiter, decimal=style.decimal)
        frame["time"] = pd.to_datetime(frame["time"], format=style.dates)
        return float(sum(frame[name].sum() for name in COLUMNS))

    return _timed(watch, load, style, rows)


def with_iesdsl(watch: Watch, form: str, rows: int) -> Answer:
    def load(path: Path) -> float:
        table, horizon = read_table(path), Horizon(rows, 900, "2000-01-01", FORMS[form].zone)
        steps = np.arange(rows)
        return float(sum(table.at_steps(table.column(name), horizon, steps, False).sum() for name in COLUMNS))

    return _timed(watch, load, FORMS[form], rows)
