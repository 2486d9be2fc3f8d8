"""The table of units against pint's."""

import pint
import pytest

from iesdsl.units import UnitError, parse_unit

PINT = pint.UnitRegistry()
KINDS = {
    "W": ["kW", "MW", "GW", "TW", "kJ/s", "GJ/h", "kWh/h", "kVA", "MVA", ("Btu/h", "Btu_it/hour")],
    "J": [
        "kJ",
        "MJ",
        "GJ",
        "TJ",
        "Wh",
        "kWh",
        "MWh",
        "GWh",
        "TWh",
        ("MMBtu", "megaBtu_it"),
        "kcal",
    ],
    "s": ["min", ("h", "hour"), "d"],
    "kg": ["g", "t"],
    "m^3": ["L", ("m3", "m^3")],
    "m": ["km", "mm"],
    "Pa": ["kPa", "MPa", "bar"],
    "V": ["kV"],
    "kg/J": ["kg/kWh", "t/MWh", "g/kWh"],
    "J/(kg*K)": ["kJ/(kg*K)", "kWh/(t*K)"],
    "1/(W^2*s)": [("1/(kW^2*h)", "1/(kW^2*hour)")],
}


@pytest.mark.parametrize(("base", "unit"), [(base, unit) for base, units in KINDS.items() for unit in units])
def test_a_unit_has_pint_s_size(base, unit):
    ours, theirs = unit if isinstance(unit, tuple) else (unit, unit.replace("/h", "/hour"))
    assert parse_unit(ours).dimension == parse_unit(base).dimension
    assert parse_unit(ours).factor_to(parse_unit(base)) == pytest.approx(PINT.Quantity(1, theirs).to(base).m)


def test_kinds_and_currencies_are_all_different_dimensions():
    units = [*KINDS, "USD", "EUR", "CNY", "GBP"]
    assert len({parse_unit(unit).dimension for unit in units}) == len(units)


def test_a_ton_of_refrigeration_is_a_power():
    assert parse_unit("RT").factor_to(parse_unit("kW")) == pytest.approx(3.51685, rel=1e-5)


@pytest.mark.parametrize("text", ["ton", "MBtu", "kW/", "(kW", "furlong"])
def test_what_is_ambiguous_or_no_unit_is_refused(text):
    with pytest.raises(UnitError):
        parse_unit(text)
