import pytest

import iesdsl


def most_reserve(devices, steps):
    """Reserve costs 2 and sells at 3, so all that can be held is held."""
    result = iesdsl.compile_text(f"""
        time {steps} steps of 30 min
        balance power : MW
        balance reserve : kW
        buyer = Grid(at = reserve, price = 0, limit = 0, sell_limit = inf, sell_price = 3 USD/MWh)
        {devices}
    """).solve()
    held = result["spare.held"].values / 1000
    assert result.costs["spare.holding"] == pytest.approx(2 * held.sum() / 2)
    return held


def test_a_generator_offers_its_headroom_only_while_on():
    devices = """
        unit = Generator(at = power, max_output = 50 MW, min_output = 10 MW, committable = true)
        spare = GeneratorReserve(at = reserve, generator = unit, price = 2 USD/MWh, limit = 25 MW)
        draw power: ([0, 10, 35, 50] MW)[t]
    """
    assert most_reserve(devices, 4) == pytest.approx([0, 25, 15, 0])


def test_a_chp_offers_the_rise_to_the_top_of_its_region():
    devices = """
        balance heat : MW
        unit = ExtractionChp(power = power, heat = heat, committable = true,
                             corner_heat = [0, 100, 250, 0] MW, corner_power = [100, 85, 162.5, 200] MW)
        spare = ChpReserve(at = reserve, chp = unit, price = 2 USD/MWh)
        draw power: ([0, 100, 150, 162.5] MW)[t]
        draw heat: ([0, 0, 200, 250] MW)[t]
    """
    assert most_reserve(devices, 4) == pytest.approx([0, 100, 200 - 0.15 * 200 - 150, 0])


@pytest.mark.parametrize(("duration", "expected"), [("dt", [40, 22, 0]), ("2 h", [22.5, 18, 0])])
def test_a_store_offers_what_both_its_rating_and_its_level_allow(duration, expected):
    devices = f"""
        unit = Storage(at = power, capacity = 100 MWh, min_level = 10 MWh, start_level = 60 MWh, exclusive = true,
                       max_charge = 40 MW, max_discharge = [40, 40, 72] MW, discharge_efficiency = 0.9)
        spare = StorageReserve(at = reserve, storage = unit, price = 2 USD/MWh, duration = {duration})
        draw power: ([0, 18, 72] MW)[t]
    """
    assert most_reserve(devices, 3) == pytest.approx(expected)
