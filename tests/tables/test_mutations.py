"""Whatever is done to a file, reading it gives values or a TableError."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from iesdsl.horizon import Horizon
from iesdsl.tables import TableError

TEXTS = [
    b"time,load [kW]\n2024-10-27 01:00,1.5\n2024-10-27 02:00,2\n2024-10-27 02:00,3\n2024-10-27 03:00,4\n",
    b"Title\n\nDate;Time (CET);load\n"
    b"27.10.2024;01:00 - 02:00;1.234,5\n27.10.2024;02:00 - 03:00;2\nTotal;;3\n",
    b'name,load,bus\n-,MW,\n"a, b",1,x\nc,2,y\n# note\n',
    b"date\thour\tload\n10/11/2024\t1\t5\n10/11/2024\t24\t6\n",
    b"time,load\n2024-10-26T23:00Z,1\n2024-10-27T02:00+02:00,2\n",
    b"month,load\n2024-09-01,1\n2024-10-01,2\n2024-11-01,3\n",
    b"load\n1\n2\n3\n",
]
PIECES = [
    *(bytes([sign]) for sign in b'\n\r\t ,;."#-:/[(09\0\xff'),
    b"",
    b"N/A",
    b"inf",
    b"1e308",
    b"9999",
    b"\n\n",
]
HORIZONS = [
    Horizon(3, 3600),
    Horizon(2, 1800, "2024-10-27 01:00"),
    Horizon(2, 3600, "2024-10-27 01:00", "CET"),
]
EDITS = st.lists(
    st.tuples(st.integers(0, 9999), st.integers(0, 12), st.sampled_from(PIECES) | st.binary(max_size=3)),
    max_size=4,
)
QUICK = settings(derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))


def mutated(data, edits):
    for position, length, piece in edits:
        start = position % (len(data) + 1)
        data = data[:start] + piece + data[start + length :]
    return data


def attempt(call, *arguments, **options):
    try:
        return call(*arguments, **options)
    except TableError as fault:
        assert fault.message and fault.hint
        return None


def check_everything(day):
    for header in day.headers if day else []:
        if column := attempt(day.column, header):
            assert column.is_text in (True, False)
            assert all(attempt(column.labels) or [])
            results = [attempt(day.at_steps, column, horizon, np.arange(2), False) for horizon in HORIZONS]
            assert not any(
                np.isnan(values).any() for values in (*results, attempt(column.numbers)) if values is not None
            )


@settings(QUICK, max_examples=400)
@given(
    st.sampled_from(TEXTS), EDITS, st.sampled_from([{}, {"stamps": "end"}, {"header": 2}, {"decimal": ","}])
)
def test_mutated_text(table, text, edits, options):
    check_everything(attempt(table, mutated(text, edits), **options))


@pytest.fixture(scope="module")
def binaries(tmp_path_factory):
    frame = pd.DataFrame(
        {"load": [1.5, 2, 3]}, index=pd.date_range("2024-10-27", periods=3, freq="h", name="time")
    )
    frame.to_excel(book := io.BytesIO())
    path = tmp_path_factory.mktemp("netcdf") / "day.nc"
    frame.to_xarray().to_netcdf(path)
    return [book.getvalue(), frame.to_parquet(), path.read_bytes()]


@settings(QUICK, max_examples=60)
@given(
    st.integers(0, 2),
    st.lists(st.tuples(st.integers(0, 9999), st.just(1), st.binary(min_size=1, max_size=1))),
)
def test_mutated_binaries(table, binaries, which, edits):
    check_everything(attempt(table, mutated(binaries[which], edits)))
