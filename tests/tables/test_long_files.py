"""The fast way through a long file gives what the row-by-row way gives."""

import numpy as np
import pandas as pd
import pytest

from iesdsl.horizon import Horizon
from iesdsl.tables import TableError, delimited
from iesdsl.tables.arrow_cells import ArrowCells

COUNT = 2000
STAMPS = pd.date_range("2024-03-01", periods=COUNT, freq="h", tz="Europe/Berlin").strftime("%d.%m.%Y %H:%M")
HORIZON = Horizon(COUNT, 3600, "2024-03-01", "Europe/Berlin")
LINES = [
    f"{stamp};{at * 1.5:_}".replace(".", ",").replace("_", ".").replace(",", ".", 2)
    for at, stamp in enumerate(STAMPS)
]


def text_with(middle):
    lines = [*LINES[:1000], middle.format(stamp=STAMPS[1000]), *LINES[1001:]]
    return "Zählerstände\n\ntime;load\n" + "\n".join(lines) + "\n\nSource: the meter\n"


def outcome(day):
    try:
        return day.at_steps(day.column("load"), HORIZON, np.arange(COUNT), False).tolist()
    except TableError as fault:
        return fault.message


def test_a_regular_file_takes_the_fast_way(table, monkeypatch):
    monkeypatch.setattr(delimited, "_MANY_LINES", 0)
    day = table(text_with("{stamp};1.500"))
    assert isinstance(day._grid.cells(1), ArrowCells)
    assert outcome(day) == [at * 1.5 for at in range(COUNT)]


@pytest.mark.parametrize(
    "middle",
    [
        *(
            f"{{stamp}};{cell}"
            for cell in ("", "nan", "1e999", "inf", " 7 ", "−7", "7.5", '"7"', ' "7"', '"7', "7;8")
        ),
        "\n{stamp};7",
        ";\n{stamp};7",
        "# note;1\n{stamp};7",
        " {stamp}:00;7",
        "{stamp}\xa0;7",
        "noon;7",
    ],
)
def test_both_ways_agree(table, monkeypatch, middle):
    row_by_row = outcome_or_refusal(table, text_with(middle))
    monkeypatch.setattr(delimited, "_MANY_LINES", 0)
    assert outcome_or_refusal(table, text_with(middle)) == row_by_row


def outcome_or_refusal(table, text):
    try:
        return outcome(table(text))
    except TableError as fault:
        return fault.message
