"""Workbooks, Parquet, netCDF and Python objects."""

import datetime
import io
import subprocess
import sys
import zipfile

import netCDF4
import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
import xlwt

from iesdsl.tables import ReadOptions, limits, read_table, table_from_object

STAMPS = pd.date_range("2024-05-01 23:00", periods=3, freq="h", name="time")
START = "2024-05-01 23:00"
FRAME = pd.DataFrame({"load [kW]": [1.5, 2, 3]}, index=STAMPS)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


def test_xlsx_with_notes_a_title_and_typed_cells(table, by_step):
    rows = [
        [None, stamp.date(), stamp.time(), value, 7.0]
        for stamp, value in zip(STAMPS, ["1,5", 2, 3], strict=True)
    ]
    data = [["Campus"], [], [None, "Date", "Time", "Load (kW)", "bus"], *rows]
    day = table(workbook(notes=[["Exported from the meter"]], data=data), "day.xlsx")
    assert by_step(day, 3, START) == [1.5, 2, 3]
    assert day.column("bus").labels() == ["7"] * 3


def test_several_sheets_of_data_name_the_option(table, refusal):
    book = workbook(**{"2020": [["load"], [1]], "2021": [[], ["load"], [1], [None], [3]]})
    assert 'sheet = "2020"' in refusal(table, book)
    assert table(book, sheet=2020).column("load").numbers() == 1
    assert "sheet `2021`, row 4, column `load`" in refusal(table(book, sheet=2).column("load").numbers)
    assert "Did you mean `2021`" in refusal(table, book, sheet="2021x")


def test_xls(table, by_step):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for column, name in enumerate(["time", "load"]):
        sheet.write(1, column, name)
    for row, (stamp, value) in enumerate(FRAME.itertuples(), 2):
        sheet.write(row, 0, stamp.to_pydatetime(), xlwt.easyxf(num_format_str="DD/MM/YYYY hh:mm"))
        sheet.write(row, 1, value)
    book.save(content := io.BytesIO())
    assert by_step(table(content.getvalue(), "day.xls"), 3, START) == [1.5, 2, 3]


def test_parquet_keeps_its_zone(table, by_step):
    day = table(FRAME.tz_localize("Asia/Tokyo").to_parquet(), "day.parquet")
    assert by_step(day, 3, "2024-05-01 14:00", "UTC") == [1.5, 2, 3]


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_netcdf(tmp_path, by_step, form):
    variables = {
        "load": (("height", "time"), [[1.5, 2, 3]], {"units": "W m-2"}),
        "wind": (("time", "site"), [[1, 4], [2, 5], [3, 6]]),
    }
    xr.Dataset(variables, {"time": STAMPS, "site": ["north", "south"]}).to_netcdf(
        tmp_path / "a.nc", format=form
    )
    day = read_table(tmp_path / "a.nc")
    assert by_step(day, 3, START) == [1.5, 2, 3]
    assert day.column("load").unit == "W/m^2"
    assert day.column("wind_south").numbers().tolist() == [4, 5, 6]


def test_a_netcdf_file_cut_short_is_refused(table, refusal):
    whole = bytes(FRAME.rename(columns={"load [kW]": "load"}).to_xarray().to_netcdf(engine="scipy"))
    assert "cannot be read as a netCDF file" in refusal(table, whole[:-8])


def test_netcdf_entries_never_written_are_missing(tmp_path, refusal):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("step", 2)
        file.createVariable("load", "f4", "step")[0] = 1
    assert "row 2, column `load`" in refusal(read_table(tmp_path / "a.nc").column("load").numbers)


@pytest.mark.parametrize(
    "data",
    [
        FRAME,
        FRAME.reset_index(),
        FRAME.to_period(),
        FRAME.astype("Float64"),
        FRAME["load [kW]"],
        xr.DataArray([1.5, 2, 3], {"time": STAMPS}, name="load", attrs={"units": "kW"}),
        {"time": list(STAMPS.to_pydatetime()), "load [kW]": [1.5, "2", np.int64(3)]},
        {"time": STAMPS.to_numpy(), "load [kW]": np.array([1.5, 2, 3])},
        {"load [kW]": FRAME["load [kW]"]},
    ],
)
def test_objects(by_step, data):
    day = table_from_object(data, "day")
    assert by_step(day, 3, START) == [1.5, 2, 3]
    assert day.column("load").unit == "kW"


def test_an_index_holds_labels():
    units = table_from_object(
        pd.DataFrame({"on": [True, False]}, index=pd.Index([3.0, 4.0], name="bus")), "units"
    )
    assert units.column("bus").labels() == ["3", "4"]
    assert units.column("on").numbers().tolist() == [1, 0]


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (pd.DataFrame({"load": [1, None]}), "day, row 2, column `load`: the cell is empty"),
        ({"load": [1, datetime.date(2024, 5, 1)]}, "row 2"),
        ({"load": [1], "wind": [1, 2]}, "differ in length"),
        ({"load": 1}, "not a list"),
        (xr.DataArray(np.ones((2, 2))), "no one dimension"),
        (5, "must be a table"),
    ],
)
def test_faulty_objects(refusal, data, words):
    assert words in refusal(lambda: table_from_object(data, "day").column("load").numbers())


def test_limits_are_checked_before_reading(table, refusal, monkeypatch):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1000000"] = 1
    book.save(far := io.BytesIO())
    assert "cells; the limit is" in refusal(table, far.getvalue())
    monkeypatch.setattr(limits, "FILE_BYTES", 1_000_000)
    assert "the limit is 1 MB" in refusal(table, b"1\n" * 1_000_000)
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(2_000_000))
    assert "unpacks to 2 MB" in refusal(table, packed.getvalue())


def test_a_missing_file_names_its_neighbour(tmp_path, refusal):
    (tmp_path / "day.csv").touch()
    assert "Did you mean `day.csv`" in refusal(read_table, tmp_path / "days.csv")
    assert "not a file" in refusal(read_table, tmp_path)


def test_options_are_validated(table, refusal):
    assert ReadOptions.from_arguments({"header": 3.0, "delimiter": "tab"}) == ReadOptions(
        header=3, delimiter="\t"
    )
    assert "Did you mean `dayfirst`" in refusal(ReadOptions.from_arguments, {"day_first": True})
    assert '"start" or "end"' in refusal(ReadOptions.from_arguments, {"stamps": "middle"})
    assert "row number" in refusal(ReadOptions.from_arguments, {"header": 0.0})
    assert "Europe/Paris" in refusal(ReadOptions.from_arguments, {"zone": "Paris"})
    assert "has no `sheet`" in refusal(table, "load\n1\n", sheet="data")


def test_a_small_csv_needs_no_heavy_library(tmp_path):
    FRAME.to_csv(tmp_path / "day.csv")
    script = f"""
import pathlib, sys, numpy
from iesdsl.horizon import Horizon
from iesdsl.tables import read_table
day = read_table(pathlib.Path(sys.argv[1]))
print(day.at_steps(day.column("load"), Horizon(1, 3600, "{START}", "Europe/Berlin"), numpy.arange(1), False))
print({{"pandas", "pyarrow", "xarray", "python_calamine"}} & set(sys.modules))
"""
    output = subprocess.check_output([sys.executable, "-c", script, tmp_path / "day.csv"], text=True)
    assert output.split() == ["[1.5]", "set()"]
