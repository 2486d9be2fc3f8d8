"""Numbers and labels."""

import math

import numpy as np
import pytest


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("load;x\n1.234,5;1\n2.000;1\n", [1234.5, 2000]),
        ('load,x\n"1,234.5",1\n"2,000",1\n', [1234.5, 2000]),
        ("load;x\n1\xa0234,5;1\n1'000;1\n", [1234.5, 1000]),
        ("load;x\n1,234;0,5\n", [1.234]),
        ("load;x\n1.234;0,5\n", [1234]),
        ('load,x\n"1,234",0.5\n', [1234]),
        ("load;x\n1,234,567;1\n1,000;1\n", [1234567, 1000]),
        ("load;x\n0,234;1\n1,234;1\n", [0.234, 1.234]),
        ("load,x\n1.234,1\n", [1.234]),
        ("load\n1.234\n", [1.234]),
        ("load\n−2\n(3)\n4-\n+1E3\n.5\n１２\n", [-2, -3, -4, 1000, 0.5, 12]),
        ("load\ninf\n-Inf\nTRUE\nfalse\n", [math.inf, -math.inf, 1, 0]),
    ],
)
def test_numbers_as_people_write_them(table, text, expected):
    assert table(text).column("load").numbers().tolist() == expected


@pytest.mark.parametrize(
    ("text", "with_point", "with_comma"),
    [
        ('load,x\n"1,234",1\n', 1234, 1.234),
        ("load\n1,234\n", 1234, 1.234),
        ("load;x\n1.234;1\n", 1.234, 1234),
        ('load,buses\n1.234,"1,2"\n', 1.234, 1234),
    ],
)
def test_an_ambiguous_number_names_the_option(table, refusal, text, with_point, with_comma):
    message = refusal(table(text).column("load").numbers)
    assert "may be 1.234 or 1234" in message and "decimal =" in message
    assert table(text, decimal=".").column("load").numbers() == with_point
    assert table(text, decimal=",").column("load").numbers() == with_comma


@pytest.mark.parametrize(
    "cell", ["", "N/A", "nan", "-", "#DIV/0!", "1_000", "1e999", "1.2.3", "1 2", "5²", "5 kW"]
)
def test_only_cells_that_are_read_are_checked(table, refusal, cell):
    load = table(f"step,load\n1,1\n2,{cell}\n3,3\n").column("load")
    assert not load.is_text
    assert load.numbers(np.array([2, 0])).tolist() == [3, 1]
    assert "day.csv, row 3, column `load`" in refusal(load.numbers)


def test_changing_a_result_does_not_change_the_table(table):
    load = table("load\n1\n").column("load")
    load.numbers()[0] = 9
    assert load.numbers() == 1


def test_labels(table, refusal):
    units = table("name,bus,p\n a ,3.0,1\nNA,03,2\nc,1.10,3\n,4,4\n")
    assert units.column("name").is_text
    assert units.column("bus").labels() == ["3", "03", "1.10", "4"]
    assert units.column("name").labels(np.arange(3)) == ["a", "NA", "c"]
    assert "row 5, column `name`: the cell is empty" in refusal(units.column("name").labels)
