"""Slips of a first day, and what is said of them."""

from pathlib import Path

import pytest

import iesdsl
from iesdsl.lsp import hover
from iesdsl.lsp.project import Project
from iesdsl.studies.grid import settings_of

SITE = """\
time 2 steps of 1 h
balance power : kW
panels = Renewable(at = power, available = 5 kW)
home = Demand(at = power, load = 1 kW)
"""
SELLING = SITE + "grid = Grid(at = power, price = 0.3 EUR/kWh, {})\n"
SPEC = SELLING.format("limit = 9 kW")


@pytest.mark.parametrize("command", [["solve"], ["roll", "--window", 1]])
@pytest.mark.parametrize("name", ["spec.ies", "day.CSV", "plan.pdf"])
def test_a_report_does_not_take_the_name_of_another_kind_of_file(iesc, command, name):
    run = iesc(*command, "spec.ies", "--report", name, spec=SPEC)
    assert (run.status, run.out) == (2, "")
    assert "a report is an HTML page" in run.err
    assert [file.read_text(encoding="utf-8") for file in Path().iterdir()] == [SPEC]


def test_nor_does_it_from_python(tmp_path):
    with pytest.raises(iesdsl.SpecError, match="an HTML page"):
        iesdsl.compile_text(SPEC).solve().report(tmp_path / "spec.ies")


def test_a_selling_price_without_a_limit_is_pointed_out(iesc):
    run = iesc("solve", "spec.ies", spec=SELLING.format("sell_price = 0.1 EUR/kWh"))
    assert run.status == 0
    assert run.err.startswith("spec.ies:5:1: warning: grid has a `sell_price`, but cannot sell")


@pytest.mark.parametrize(
    ("arguments", "more", "cost"),
    [
        ("sell_price = 0.1 EUR/kWh, sell_limit = inf", "", -0.8),
        ("sell_price = 0.1 EUR/kWh, sell_limit = [0, 2][t] as kW", "", -0.2),
        ("sell_price = 0.1 EUR/kWh, sell_limit = size", "var size : kW in 0 .. 3 kW", -0.6),
        ("sell_price = p, sell_limit = 2 kW", "uncertain p : EUR/kWh in box(0.1 EUR/kWh, 0.2 EUR/kWh)", -0.4),
    ],
)
def test_a_grid_that_can_sell_gets_no_warning(arguments, more, cost):
    result = iesdsl.compile_text(SELLING.format(arguments) + more).solve()
    assert (result.objective, result.warnings, result.size["integers"]) == (pytest.approx(cost), [], 0)


def test_a_table_given_for_a_spec_is_one_error(iesc):
    Path("day.csv").write_text("load,price\n1,2\n3,4\n", encoding="utf-8")
    run = iesc("solve", "day.csv")
    assert run.err.count("error") == 1
    assert "day.csv is a table, not a spec" in run.err


def test_text_given_for_a_path():
    with pytest.raises(iesdsl.SpecError, match="compile_text"):
        iesdsl.compile(SPEC)


@pytest.mark.parametrize("start", [iesdsl.roll, iesdsl.Controller])
def test_a_path_given_for_a_model(start):
    with pytest.raises(iesdsl.SpecError, match="needs a compiled model"):
        start("spec.ies", 2)


def test_a_window_counts_steps(iesc):
    assert "a whole number of steps" in iesc("roll", "spec.ies", "--window", "8h", spec=SPEC).err


@pytest.mark.parametrize("name", ["grid", "grid.power"])
def test_an_unknown_member_gets_the_devices_own(name):
    with pytest.raises(KeyError, match=r"Choose from grid\.buy, grid\.sell\.'"):
        iesdsl.compile_text(SPEC).solve()[name]


@pytest.mark.parametrize(
    ("given", "values"),
    [
        ("1, 2.5 MW", ["1 MW", "2.5 MW"]),
        ("0.5,80 %", ["0.5", "80 %"]),
        ("1,000 kW", ["1", "000 kW"]),
        ("1 kW,2,3 MW", ["1 kW", "2", "3 MW"]),
    ],
)
def test_which_lists_share_their_unit(given, values):
    assert [setting.value for setting in settings_of("size", given)[1]] == values


def test_the_editor_offers_a_devices_arguments_but_not_its_workings():
    project = Project("spec.ies", "device Own {\n  param share = 1\n}\n", {})
    building, own = (
        {one.name for one in hover.arguments(project, project.device(name))} for name in ("Building", "Own")
    )
    assert building >= {"at", "start_temperature"}
    assert "kept" not in building
    assert own == {"share"}


@pytest.mark.parametrize(
    ("device", "said"), [("Building(kept = 1)", "no argument `kept`"), ("HeatPump()", "`Converter`")]
)
def test_what_the_library_does_not_take(device, said):
    with pytest.raises(iesdsl.SpecError, match=said):
        iesdsl.compile_text(f"{SITE}one = {device}")
