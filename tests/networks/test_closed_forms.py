"""The exchanger, the shiftable load and the DC line, against answers worked out by hand."""

import numpy as np
import pytest

import iesdsl


def solved(text):
    return iesdsl.compile_text(text).solve(time_limit=60)


def test_exchanger_takes_superheat_and_latent_heat_from_an_extraction_unit():
    result = solved("""
    time 2 steps of 1 h
    balance power : MW surplus
    balance steam : t/h
    balance heat : MW
    chp = ExtractionChp(power = power, heat = steam, price = 30 USD/MWh,
      corner_heat = [0, 100, 100, 0] t/h, corner_power = [10, 30, 40, 50] MW)
    exchanger = SteamExchanger(steam = steam, heat = heat, steam_temperature = [100, 180] degC, efficiency = 0.95)
    town = Demand(at = heat, load = 40 MW)
    """)
    steam = 40_000 / (0.95 * np.array([2257, 2257 + 2 * 80])) * 3.6
    assert result["exchanger.intake"].values == pytest.approx(steam)
    assert result["chp.output"].values == pytest.approx(10 + 0.2 * steam)


def shifted(options, prices=(3, 1, 2, 4, 5, 8, 7, 6), hours=6):
    return f"""
    time {len(prices)} steps of {hours} h
    balance power : kW
    grid = Grid(at = power, price = {list(prices)} USD/kWh)
    pump = ShiftableLoad(at = power, {options})
    """


@pytest.mark.parametrize(
    ("options", "load"),
    [
        ("total = 60 kWh", [0, 10, 0, 0, 10, 0, 0, 0]),
        ("total = 60 kWh, min_load = 1 kW, max_load = 5 kW", [1, 5, 3, 1, 5, 1, 1, 3]),
        ("total = 60 kWh, period = 2 d, max_load = [9, 0, 4, 9, 9, 9, 9, 9] kW", [6, 0, 4, 0, 0, 0, 0, 0]),
        ("total = 60 kWh, ramp = 0", [2.5] * 8),
        ("total = 2.4 kWh, min_load = 0.1 kW, max_load = 0.1 kW", [0.1] * 8),
    ],
)
def test_shiftable_load_fills_the_cheapest_steps_of_each_day(options, load):
    assert solved(shifted(options))["pump.load"].values == pytest.approx(load)


def test_shiftable_load_gets_its_total_under_a_short_window():
    model = iesdsl.compile_text(shifted("total = 60 kWh, max_load = 4 kW"))
    assert iesdsl.roll(model, window=1, every=1)["pump.load"].values == pytest.approx([0, 2, 4, 4] * 2)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("total = 60 kWh, max_load = 2 kW", "more than `max_load` allows"),
        ("total = 60 kWh, min_load = 3 kW", "less than `min_load` draws"),
        ("total = 60 kWh, period = 9 h", "whole number of steps"),
        ("total = 60 kWh, period = 18 h", "whole number of periods"),
    ],
)
def test_shiftable_load_refuses_the_impossible(options, words):
    with pytest.raises(iesdsl.SpecError, match=words):
        iesdsl.compile_text(shifted(options))


def linked(options, west, east):
    return solved(f"""
    time 2 steps of 1 h
    balance west : MW
    balance east : kW
    west_grid = Grid(at = west, price = {west} USD/MWh)
    east_grid = Grid(at = east, price = {east} USD/MWh)
    west_town = Demand(at = west, load = 100 MW)
    east_town = Demand(at = east, load = 100 MW)
    link = DcLine(start = west, end = east, limit = 50 MW, {options})
    """)


def test_link_sends_towards_the_dearer_end_and_loses_a_share():
    result = linked("reverse_limit = 20 MW, efficiency = 0.9", [10, 40], [40, 10])
    assert result["link.flow"].values == pytest.approx([50, -20])
    assert result.objective == pytest.approx(150 * 10 + 55 * 40 + 82 * 40 + 120 * 10)
    assert result.warnings == []


def test_link_warns_when_it_burns_power_unless_exclusive():
    assert "both ways" in linked("efficiency = 0.9", -10, -10).warnings[0]
    result = linked("efficiency = 0.9, exclusive = true", -10, -10)
    assert (result.objective, result.warnings) == (pytest.approx(-10 * 2 * 205), [])


def test_dc_power_flow_splits_by_reactance():
    result = solved("""
    time 1 steps of 1 h
    set Bus = 1 .. 3
    set Line = 1 .. 3
    param a[Line] = [1, 2, 1]
    param b[Line] = [2, 3, 3]
    balance power[Bus] : MW
    var angle[Bus, t] : rad
    require angle[1, t] == 0
    line[l in Line] = DcLine(start = power[a[l]], end = power[b[l]], limit = [inf, inf, 40][l] * 1 MW,
      susceptance = 100 MW / 0.1, angle = angle[a[l], t] - angle[b[l], t])
    cheap = Grid(at = power[1], price = 20 USD/MWh)
    dear = Grid(at = power[2], price = 50 USD/MWh)
    city = Demand(at = power[3], load = 90 MW)
    """)
    # Two thirds of bus 1's power and one third of bus 2's take the direct line.
    assert result["line.flow"].values[:, 0] == pytest.approx([-10, 50, 40])
    assert result.prices["power"].values[:, 0] == pytest.approx([20, 50, 80])
