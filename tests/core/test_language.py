"""Each construct of the deterministic language, against a value worked out by hand."""

import math

import pytest

import iesdsl
from core.kit import close, solved

THREE = "time 3 steps of 2 h\n"
SETS = 'set Site = 1 .. 3; set Crop = ["wheat", "corn"]\n'


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("2 + 3 * 4 - 6 / 4", 12.5),
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2^-1", 0.5),
        ("10 - 3 - 2", 5),
        ("12 / 3 / 2", 2),
        ("1.5e3 + 2E-1", 1500.2),
        ("exp(1) + log(10) + sqrt(2)", math.e + math.log(10) + math.sqrt(2)),
        ("ceil(2.1) + 10 * floor(-2.1) + 100 * round(2.6) + 1000 * abs(-2)", 2273),
        ("sin(1)^2 + cos(1)^2", 1),
        ("min(4, 2, 3) + 10 * max(4, 2, 3)", 42),
        ("sum(i^2 for i in Site)", 14),
        ("sum(i for i in Site where i > 5)", 0),
        ("sum(i * j for i in Site, j in Site where i < j)", 11),
        ("max(i * (4 - i) for i in Site) - min(i for i in Site where i != 1)", 2),
        ("mean([1, 2, 6])", 3),
        ("count(Crop)", 2),
        ("[10, 12, 40][1 + 1]", 12),
        ("([1, 2, 3] * 2 + [1, 1, 5])[3]", 11),
        ('sum([5, 7][c] for c in Crop where c == "corn")', 7),
        ("if 1 < 2 and not 2 < 1 then 3 else 4", 3),
        ("if false or 2 != 2 then 3 else if 2 >= 2 then 5 else 6", 5),
        ("min(inf, 3)", 3),
        ("1 MW / 250 kW", 4),
        ("(1 MW + 500 kW) * 30 min / 1 kWh", 750),
        ("(3 as kW) / 1 W", 3000),
        ("(2 MW as kW) / 1 kW", 2000),
        ("2 %/h * 1 h", 0.02),
        ("(20 degC + 2 K) / 1 degC", 22),
        ("max(0, -3 kW) / 1 kW", 0),
    ],
)
def test_an_expression_on_data(expression, value):
    assert solved(f"{SETS}var x\nrequire x == ({expression})")["x"].item() == close(value)


@pytest.mark.parametrize(
    ("text", "objective"),
    [
        ("var x in 1 .. 2", 0),
        ("var x; require x >= -5; cost x  # a variable without `in` is free", -5),
        ("cost x; var x in low .. 9; param low = high - 1; param high = 4", 3),
        ("var 功率 in 2 .. 3; var größe_2 in 1 .. 功率\ncost 功率 - 2 * größe_2", -3),
        ("var x in 0 .. 9\nrequire x\n  >= 2\n  + 1\ncost (x +\n 1)", 4),
        ("var k : integer in 0.5 .. 9.5; cost -k", -9),
        ("var k : integer; require 2 * k >= -7; cost k", -3),
        ("var b : binary; cost -3 * b", -3),
        ("var x; var y; require 1 <= x <= y <= 4; cost y - 2 * x", -4),
        (SETS + "var x[Site, Crop] in 1 .. 2\ncost i * x[i, c]\n for i in Site, c in Crop\n where i > 1", 10),
        (SETS + 'param w[Crop] = [3, 4]; var x in w["corn"] .. 9; cost x', 4),
        (SETS + 'param w[i in Site, c in Crop] = [[1, 2], [3, 4], [5, 6]]; cost w[3, "wheat"]', 5),
        (SETS + "param w[Site] = 2; param v[i in Site] = i * w[i]; cost v[i] for i in Site", 12),
        (THREE + "var x[t]; require x[t] >= t; cost x[t]", 6),
        (THREE + "var x[t] : kW in 1 kW .. inf; cost 3 EUR/kWh * x[t] * dt", 18),
        (THREE + "var x[t] initial 10; require x[t] == x[t-1] + 1; cost x[t]", 36),
        (THREE + "var x[t] cyclic; require x[t] == x[t-1] / 2 + [7, 0, 0][t]; cost x[t]", 14),
        (THREE + "var x[t] in 0 .. 9; require x[t+1] >= x[t] + 2 where t < 3; cost x[t]", 6),
        (THREE + "var x[t] in 0 .. 9; require sum(x[s] for s in t-1 .. t+1) <= 4; cost -x[t]", -4),
        (THREE + "var x[t] in 1 .. 1; cost sum(x[s] for s in t+1 .. t+5)", 3),
        (THREE + "var x[t] in 0 .. t; cost -sum(x[s] for s in time)", -6),
        ("param n = 4; param step = 15 min; time n steps of step; cost 1 EUR/h * dt + 0 EUR * t", 1),
        ("param mode = 2\nif mode == 1 { cost 1 } else if mode == 2 { cost 2 } else { cost 3 }", 2),
        (THREE + "balance p : kW; var x[t] : kW; supply p: x[t]; draw p: t * 1 kW; cost x[t] / 1 kW", 6),
        (THREE + "balance p surplus; var x[t] in 2 .. 9; supply p: x[t]; draw p: t; cost x[t]", 7),
        (
            THREE + SETS + "balance p[Site]; var x[Site, t]; supply p[i]: x[i, t] for i in Site\n"
            "draw p[i]: i for i in Site where t > 1; cost x[i, t] for i in Site",
            12,
        ),
    ],
)
def test_a_statement(text, objective):
    assert solved(text).objective == close(objective)


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("param a = b\nparam b = a\ncost a", "[12]"),
        ("var x\nvar x", 2),
        ("var x : kW\nrequire x <= 3 kWh", 2),
        ("var x : kW\nrequire x <= 3", 2),
        ("param eta = 0.9\nparam p = 10 kW/eta", 2),
        ("cost 1 EUR\ncost 1 USD", 2),
        ("var x\nrequire x < 1", 2),
        ("var x\ncost if x >= 1 then 1 else 2", 2),
        (THREE + "var x[t]\nrequire x[t] >= x[t-1]", 3),
        (THREE + "var x[t] initial 0\nrequire x[t] >= x[t+1]", 3),
        (THREE + "param p[t] = [1, 2]\ncost p[t]", 2),
        ("param p : kW = 3 kWh", 1),
        ("param inside : degC = 293 K", 1),
        ("device Clock {\n  time 2 steps of 1 h\n}\nclock = Clock()", "[24]"),
    ],
)
def test_what_the_language_forbids_is_an_error_at_its_line(text, line):
    with pytest.raises(iesdsl.SpecError, match=rf"^[^\n]*:{line}:\d+: error: "):
        iesdsl.compile_text(text)


def test_results_come_back_in_the_declared_units():
    result = solved(
        THREE + "var p[t] : MW; require p[t] == 1500 kW; let e[t] : kWh = p[t] * dt; cost p[t] * dt"
    )
    assert (result["p"].attrs["units"], result["p"].values) == ("MW", close([1.5] * 3))
    assert (result["e"].attrs["units"], result["e"].values) == ("kWh", close([3000] * 3))
    assert (result.unit, result.objective) == ("MWh", close(9))


def test_costs_are_reported_by_name():
    result = solved(THREE + "var x[t] in 1 .. 2\ncost fuel: 2 EUR * x[t]\ncost sales: -5 EUR")
    assert result.costs == pytest.approx({"fuel": 6, "sales": -5})


def test_devices_nest_come_in_arrays_and_can_be_sized():
    result = solved("""
        time 2 steps of 1 h
        set Site = ["north", "south"]
        balance heat[Site] : kW
        device Burner { port output; param capacity : unit(output); param price = 1 EUR/kWh
          var made[t] : unit(output) in 0 .. capacity
          supply output: made[t]
          cost fuel: price * made[t] * dt }
        device House { port at; param load[t]
          var size : kW in 0 .. inf
          burner = Burner(output = at, capacity = size)
          draw at: load[t]
          cost capital: 10 EUR/kW * size }
        house[s in Site] = House(at = heat[s], load = [2, 5][s] * t * 1 kW)
    """)
    assert result["house.size"].sel(Site="south").item() == close(10)
    assert result["house.burner.made"].transpose("Site", "time").values == close([[2, 4], [5, 10]])
    assert result.objective == close(140 + 21)


def test_a_spec_s_own_device_wins_over_the_library_s():
    assert solved("device Demand { param fee; cost fee }\nd = Demand(fee = 3)").objective == close(3)


def test_imports_and_tables_are_found_from_the_file_that_names_them(tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts/units.csv").write_text(
        "name,bus,size (MW),price\na,east,1,10\nb,east,9,30\nc,west,9,20\n"
    )
    (tmp_path / "parts/fleet.ies").write_text(
        'table units = "units.csv" by name\n'
        "unit[g in units] = Generator(at = power[units.bus[g]], max_output = units.size[g],"
        " price = units.price[g] as EUR/MWh)"
    )
    (tmp_path / "loads.csv").write_text("east,west\n500,0\n3000,1000\n")
    (tmp_path / "main.ies").write_text(
        'import "parts/fleet.ies"\ntime 2 steps of 1 h\nset Bus = ["east", "west"]\nbalance power[Bus] : MW\n'
        'table loads = "loads.csv"\ndraw power[b]: loads[b][t] as kW for b in Bus'
    )
    result = iesdsl.compile(tmp_path / "main.ies").solve()
    assert result.objective == close(5 + 10 + 60 + 20)
