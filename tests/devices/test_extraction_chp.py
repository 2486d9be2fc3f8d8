import numpy as np
import pytest

import iesdsl

HEAT, POWER = [0, 100, 250, 0], [100, 85, 162.5, 200]


def plant(rest, heat=HEAT, power=POWER, arguments="", steps=1, unit="MW"):
    return iesdsl.compile_text(f"""
        time {steps} steps of 30 min
        balance power : MW
        balance heat : {unit}
        chp = ExtractionChp(power = power, heat = heat, corner_heat = {heat} {unit}, corner_power = {power} MW,
                            {arguments})
        {rest}
    """)


def market(power_price, heat_price):
    return f"""
        Power = Grid(at = power, price = 0, limit = 0, sell_limit = inf, sell_price = {power_price} USD/MWh)
        Heat = Grid(at = heat, price = 0, limit = 0, sell_limit = inf, sell_price = {heat_price} USD/MWh)
    """


@pytest.mark.parametrize("order", [[0, 1, 2, 3], [3, 2, 1, 0], [2, 3, 0, 1], [0, 1, 2, 3, 0]])
@pytest.mark.parametrize("committable", [False, True])
def test_every_direction_finds_the_best_corner(order, committable):
    angles = np.linspace(0, 2 * np.pi, 40)
    a, b = np.cos(angles).round(4), np.sin(angles).round(4)
    heat, power = [HEAT[k] for k in order], [POWER[k] for k in order]
    arguments = f"committable = {str(committable).lower()}"
    result = plant(market(a.tolist(), b.tolist()), heat, power, arguments, steps=40).solve(gap=1e-9)
    best = (np.outer(a, POWER) + np.outer(b, HEAT)).max(axis=1)
    earned = a * result["chp.output"].values + b * result["chp.warmth"].values
    assert earned == pytest.approx(np.maximum(best, 0) if committable else best, abs=1e-6)


def test_costs_follow_the_loading():
    costs = "power_loss = 0.15, price = 13 USD/MWh, quadratic = 0.004 USD/(MW^2*h), running_cost = 39 USD/h"
    result = plant("draw power: 150 MW; draw heat: 200 MW", arguments=costs).solve()
    assert result.objective == pytest.approx((0.004 * 180**2 + 13 * 180 + 39) / 2)


def test_ramp_is_a_rate():
    result = plant(market([-9, 1, 1], 0), arguments="ramp = 40 MW/h", steps=3).solve()
    assert result["chp.output"].values == pytest.approx([85, 105, 125])


def test_heat_may_be_a_flow_of_steam():
    rest = "draw heat: 175 kg/s; var sold[t] : MW; draw power: sold[t]; cost 1 USD/MWh * sold[t] * dt"
    assert plant(rest, unit="kg/s").solve()["sold"].item() == pytest.approx((85 + 162.5) / 2)


@pytest.mark.parametrize(
    ("heat", "power", "words"),
    [
        ([0, 250, 100, 0], [100, 162.5, 85, 200], "in order round a convex polygon"),
        ([0, 50, 250, 0], [100, 150, 162.5, 200], "in order round a convex polygon"),
        ([0, 100, 200], [50, 100, 150], "enclose no area"),
        ([10, 10, 10], [50, 100, 150], "enclose no area"),
        ([0, 100, 250, 0], [100, 85, 162.5], "`corner_power` has 3 entries"),
        ([-5, 100, 250, 0], POWER, "cannot be negative"),
    ],
)
def test_bad_regions_are_refused(heat, power, words):
    with pytest.raises(iesdsl.SpecError, match=words):
        plant(market(1, 1), heat, power)
