"""Unusual but legal specs, against values worked out by hand."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import iesdsl
from iesdsl.syntax.loader import load_text

pytestmark = pytest.mark.filterwarnings("error")

QUARTERS = pd.DataFrame(
    {"energy": 1.0, "count": np.arange(96.0)}, index=pd.date_range("2024-01-01", periods=96, freq="15min")
)
TABLES = {
    "quarters": QUARTERS,
    "words": pd.DataFrame({"cost": [1, 2], "in": [2, 3], "time": [3, 4], "for": [4, 5]}),
    "plants": pd.DataFrame({"name": ["a", "b"], "size": [10, 20], "on_off": ["TRUE", "FALSE"]}),
    "weights": pd.DataFrame({"name": ["b", "a"], "weight": [1, 100]}),
}
# Its two steps hold the counts 8 to 11 and 12 to 15.
BY_STAMPS = 'time 2 steps of 1 h from "2024-01-01 02:00"; table quarters = "-"\n'
PLANTS = 'table plants = "-" by name\n'


def solved(text, **params):
    tables = {name: table for name, table in TABLES.items() if f"table {name}" in text}
    return iesdsl.compile_text(text, params, tables).solve(gap=1e-9, time_limit=60)


TEXT = {
    "keywords as columns": (
        'time 2 steps of 1 h; table words = "-"\ncost words.cost[t] + words.in[t] + words.time[t] + words.for[t]',
        24,
    ),
    "keywords as arguments": (
        "time 2 steps of 1 h\ndevice D { param cost; param in; param time[t]; cost cost * time[t] }\n"
        "d = D(cost = 2, in = 0, time = [3, 4])",
        14,
    ),
    "keywords as labels": ("var x in 0 .. 1\nrequire for: x >= 1\ncost cost: x\ncost if: 2", 3),
    "other scripts": ("param बिजली = 2; param ไฟฟ้า = 3; param 负荷 = 5\ncost बिजली * ไฟฟ้า * 负荷", 30),
    "continued lines": (
        "var x[1 .. 2] in 0 .. 9\nrequire x[i]\n >= i # don't\n\n for i in 1 .. 2\n where i > 0\ncost x[1]\n + x[2]",
        3,
    ),
    "recourse above its variable": (
        "recourse y; var y[1 .. 300] in 0 .. 9; uncertain w ~ scenarios([1, 3])\nrequire y[1] >= w; cost y[1]",
        2,
    ),
    "one step": ("time 1 step of 30 min\ncost 4 kW * dt", 2),
}
UNITS = {
    "ports in other units": (
        "time 1 step of 1 h; balance gas : kW; balance heat : MW\nmain = Grid(at = gas, price = 100 EUR/MWh)\n"
        "boiler = Converter(input = gas, output = heat, efficiency = 50 %)\nd = Demand(at = heat, load = 7.2 GJ/h)",
        400,
    ),
    "no units at all": (
        "time 2 steps of 15 min; balance p\ng = Grid(at = p, price = [1, 5]); d = Demand(at = p, load = 3)\n"
        "s = Storage(at = p, capacity = 5, max_charge = 10, max_discharge = 10)",
        1.5,
    ),
    "a step in kelvin": (
        "time 2 steps of 1 h\nvar T[t] : degC in 0 .. 24 degC initial 20 degC\n"
        "require T[t] - T[t-1] <= 1 K\ncost -T[2]",
        -22,
    ),
    "thousands": ("cost 1 kEUR; cost 1 EUR; cost 0 kWh", 1001),
}
STEPS = {
    "energy is summed": (BY_STAMPS + "cost quarters.energy[t] as kWh", 8),
    "scaled energy is summed": (BY_STAMPS + "cost (-quarters.energy[t] / 1000) as MWh", -0.008),
    "whole energy columns are summed": (
        BY_STAMPS + "param e[t] = (quarters.energy + quarters.energy) as kWh; cost e[t]",
        16,
    ),
    "t over a range": (BY_STAMPS + "cost quarters.count[t] for t in 2 .. 2", 13.5),
    "t over a set": (BY_STAMPS + "set Peak = [2]; cost quarters.count[t] for t in Peak", 13.5),
    "a sum up to t": (BY_STAMPS + "cost sum(quarters.count[s] for s in 1 .. t)", 9.5 + 23),
    "a clamped step": (BY_STAMPS + "cost quarters.count[min(t + 1, 2)]", 27),
    "the last step": (BY_STAMPS + "cost quarters.count[count(time)]", 13.5),
    "a list by some steps": (
        "time 3 steps of 1 h; set Peak = 2 .. 3; cost [1, 20, 300][t] for t in Peak",
        320,
    ),
    "a lag is no step": (
        'time 2 steps of 1 h from "2024-01-01"; table words = "-"\ncost sum(words.cost[t - s + 1] for s in 1 .. t)',
        1 + 3,
    ),
    "initial values by label": (
        "time 2 steps of 1 h; set S = 1 .. 2\nvar x[S, t] initial [1, 2]\n"
        "require x[s, t] >= x[s, t-1] for s in S\ncost sum(x)",
        6,
    ),
}
ARRAYS = {
    "tables pair by label": (
        PLANTS + 'table weights = "-" by name\ncost sum(plants.size * weights.weight)',
        1020,
    ),
    "a column for each label": (
        'time 2 steps of 1 h; table words = "-"; set S = ["in", "cost"]\n'
        'param z[s in S, t] = words[s]\ncost z["in", 2] + 10 * z["cost", 1]',
        13,
    ),
    "spreadsheet truth": (PLANTS + "cost plants.size[g] for g in plants where plants.on_off[g] == true", 10),
    "if for each member": (
        PLANTS + "time 1 step of 1 h; balance p\n"
        "g[u in plants] = Generator(at = p, max_output = 5, committable = plants.on_off[u], running_cost = 7)",
        7,
    ),
    "nested arrays": (
        "device In { param k; if k > 1 { var v in 10 .. 20 } else { let v = 1 }; cost v }\n"
        "device Out { param n; if n == 1 { a = In(k = 1) } else { a[1 .. 2] = In(k = n) } }\n"
        "o[i in 1 .. 2] = Out(n = i)",
        21,
    ),
    "the caller's index": (
        "set S = 1 .. 2\ndevice D { param a[i in S]; cost sum(a) }\nd[i in S] = D(a = i)",
        6,
    ),
    "no members": (
        "time 2 steps of 1 h; set S = []; balance p\ng[S] = Generator(at = p, max_output = 1, committable = true)\n"
        "let y[s in S, t] = g[s].output[t]\ncost 1 + sum(g.output) + sum(g[s].on[k] for s in S for k in 1 .. 2)",
        1,
    ),
}
CASES = TEXT | UNITS | STEPS | ARRAYS


@pytest.mark.parametrize("name", CASES)
def test_the_objective(name):
    text, objective = CASES[name]
    result = solved(text)
    assert result.objective == pytest.approx(objective)
    assert not result.warnings


@pytest.mark.parametrize(
    "value",
    [
        "[1, 2]",
        [1, 2],
        ["1", "2"],
        {"b": 2, "a": 1},
        pd.Series([1, 2]),
        pd.Series([2, 1], ["b", "a"]),
        xr.DataArray([2, 1], coords={"S": ["b", "a"]}),
    ],
)
def test_a_given_array_keeps_its_labels(value):
    assert solved('set S = ["a", "b"]; param c[S] = 0\ncost c["a"] + 10 * c["b"]', c=value).objective == 21


@pytest.mark.parametrize("start", ["2024-01-01 02:00", '"2024-01-01 02:00"', "2024-01-01T02:00"])
def test_text_is_replaced_with_or_without_quotes(start):
    text = 'param start = "2024-01-01"; time 1 step of 1 h from start; table quarters = "-"\ncost quarters.count[t]'
    assert solved(text, start=start).objective == 9.5


def test_a_given_value_keeps_the_dimension_of_the_default():
    text = "time 2 steps of 1 h; param load[t] = [3, 4] kW; param cap = 1 kW\ncost load[t] where cap == none"
    assert solved(text, load="[1, 2] MW", cap=None).objective == pytest.approx(3000)
    with pytest.raises(iesdsl.SpecError, match="`load` is in kW, but"):
        solved(text, load=[1, 2])
    with pytest.raises(iesdsl.SpecError, match="ends too early"):
        solved(text, load="2 +")


def test_an_unsaved_import_stands_in_for_the_file(tmp_path):
    (tmp_path / "part.ies").write_text("param saved = 1")
    unsaved = {(tmp_path / "part.ies").resolve(): "param edited = 1\r\n"}
    spec = load_text('import "part.ies"', folder=tmp_path, unsaved=unsaved)
    assert [statement.name for statement in spec.statements] == ["edited"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_a_spec_as_windows_saves_it(tmp_path, encoding, line_end):
    path = tmp_path / "spec.ies"
    path.write_bytes(line_end.join(["param größe = 2 €  # Gebühr", "cost größe", " * 3"]).encode(encoding))
    result = iesdsl.compile(path).solve()
    assert (result.objective, result.unit) == (6, "EUR")
