"""Delimiters, titles, footers and headers."""

import pytest

ROWS = "2024-03-01 00:00,1.5\n2024-03-01 01:00,2\n2024-03-01 02:00,3\n"
CLEAN = "time,load\n" + ROWS
SAME = {
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "carriage returns": CLEAN.replace("\n", "\r"),
    "utf-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "excel hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "quotes": '"' + CLEAN.strip().replace(",", '", "').replace("\n", '"\n"') + '"',
    "stray spaces": " Time , LOAD \n" + ROWS.replace(",", " ,\xa0"),
    "trailing delimiters": CLEAN.replace("\n", ",\n") + ",,\n,,\n",
    "title": "Campus load, hourly\n\n" + CLEAN,
    "padded title": "Campus,\n,\n" + CLEAN,
    "preamble": "Site,Berlin\nLatitude,52.5\nFrom,2024-03-01\n" + CLEAN,
    "preamble with tabs": "Latitude:\t52.5\nLongitude:\t13.4\nHeight:\t34\nSlope:\t30\nAxis:\t0\n" + CLEAN,
    "comments": '# by hand, 5" disk\n' + CLEAN.replace("1.5\n", "1.5\n# checked,1\n") + "# end",
    "commented header": "# " + CLEAN,
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n,\n"),
    "footer": CLEAN + "\nload: measured at the meter, in kW\nRows,3\n(c) The utility, 2024\n",
    "total": CLEAN + "Total,6.5\nAverage,2.17\n",
    "row of units": "time,load\n,[kW]\n" + ROWS,
    "row of groups": "When,What\n" + CLEAN,
    "unnamed index": ",load\n" + ROWS,
    "remarks": 'time,load,note\n2024-03-01 00:00,1.5,"two\nlines"\n2024-03-01 01:00,2\n2024-03-01 02:00,3,\n',
    "one column": "Report\nload\n1.5\n2\n3\n\nSource: the meter\n",
    "one column, decimal commas": "load\n1,5\n2,0\n3,0\n",
    "numbered rows": "step,load\n1,1.5\n,\n2,2\n3,3\n",
    "labels": "Units\nname,load\n#1,1.5\nb,2\nc,3\nTotal,6.5\nSource: a handbook\n",
    "labels below a preamble": "Site,Berlin\nYear,2024\n\nname,load\na,1.5\nb,2\nc,3\n",
    "label named total": "name,load\nShell,1.5\nEni,2\nTotal,3\n",
    "numbers as names": "Plan\nload,2030,2040\n1.5,1,1\n2,1,1\n3,1,1\n",
}


@pytest.mark.parametrize("form", SAME)
def test_an_ordinary_file_reads_like_a_clean_one(table, form):
    assert table(SAME[form]).column("load").numbers().tolist() == [1.5, 2, 3]


@pytest.mark.parametrize(
    ("text", "place"),
    [
        ("load\n1\n\n3\n", "row 3"),
        ("load\n\n2\n3\n", "row 2"),
        ('load\n1\n2\n""\n', "row 4"),
        ("load\n1\n2\nN/A\n", "row 4"),
        ("load\n1\n#N/A\n3\n", "row 3"),
        ("load\n1\n2\nthree\n", "row 4"),
        ("load,wind\n1,1\n,\n3,3\n", "row 3"),
        ("load,wind\n1,1\n2,2\nx,3\n", "row 4"),
        ("load,wind\n1,1\n2,2\nx,y\n", "row 4"),
        ("Title\n\n" + CLEAN + "2024-03-01 03:00,N/A\n", "row 7"),
        (CLEAN + "2024-03-01 03:00\n", "row 5"),
        ("name,load\na,1\nb,2\nc,\n", "row 4"),
        ("name,load\na,many\nb,2\nc,3\n", "row 2"),
        ('note,load\n"a\nb",1\nc,\n', "row 4"),
        (CLEAN.replace("1.5", "1,5"), "row 2"),
        ("load,wind\n1,1\n2,2\n3\n", "row 4"),
    ],
)
def test_a_faulty_row_is_reported_and_never_dropped(table, refusal, text, place):
    assert f"day.csv, {place}, column `load`" in refusal(table(text).column("load").numbers)


@pytest.mark.parametrize("text", ['load,note\n1,a\n2,"b\n3\n', 'load,note\n1,a\n2,"\n3,"\n4,b\n'])
def test_a_stray_quote_does_not_swallow_rows(table, refusal, text):
    assert "row 3: a quote" in refusal(table, text)


def test_a_table_of_text_keeps_its_first_and_last_row(table):
    lines = table("Lines of the feeder\nname,from\nab,a\nbc,3\ncd,c\n")
    assert lines.column("name").labels() == ["ab", "bc", "cd"]


def test_options_settle_the_layout(table, refusal):
    text = "load wind\n1 5\n2   6\n3 7\n"
    assert table(text, delimiter=" ", footer=4).column("wind").numbers().tolist() == [5, 6]
    assert "header = 1" in refusal(table("load\nnil\n2\n").column, "load")
    assert table("load\nnil\n2\n", header=1).row_count == 2


def test_repeated_names_take_their_group(table):
    assert table("time,Wind,,Sun,\n,low,high,low,high\n00:00,1,2,3,4\n").column("Sun low").numbers() == 3


@pytest.mark.parametrize(
    ("header", "name", "unit"),
    [
        ("Load [MW]", "load", "MW"),
        ("price (€ / MWh)", "price", "€/MWh"),
        ("c [USD/(MW^2*h)]", "c", "USD/(MW^2*h)"),
        ("Load [MW] - North", "Load - North", "MW"),
        ("LOAD [KW]", "load", "kW"),
        ("负荷（kW）", "负荷", "kW"),
        ("Heat Load (%)", "heat_load", "%"),
        ("run (h)", "run", "h"),
        ("G(h)", "G(h)", None),
        ("P(t) [kW]", "P(t)", "kW"),
        ("Load (1)", "Load (1)", None),
        ("Load (north)", "Load (north)", None),
    ],
)
def test_units_in_headers(table, header, name, unit):
    day = table(f"step,{header}\n1,2\n")
    assert day.column(name) is day.column(header)
    assert day.column(name).unit == unit


def test_a_row_of_units_gives_units(table):
    assert table(SAME["row of units"]).column("load").unit == "kW"


def test_names_must_single_out_a_column(table, refusal):
    day = table("p,P,load [kW],load [MW]\n1,2,3,4\n")
    assert day.column("P").numbers() == 2
    assert "more than one column `load`" in refusal(day.column, "load")
    assert "Did you mean `load [" in refusal(day.column, "laod")


@pytest.mark.parametrize(("text", "words"), [("", "is empty"), ("a,b\n", "no rows"), (bytes(64), "binary")])
def test_a_file_without_data_is_refused(table, refusal, text, words):
    assert words in refusal(table, text)
