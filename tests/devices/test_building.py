import pytest
from scipy.integrate import solve_ivp

import iesdsl


def house(arguments, rest="", time="4 steps of 1 h", price=1):
    return iesdsl.compile_text(f"""
        time {time}
        balance heat : kW
        supplier = Grid(at = heat, price = {price} USD/kWh)
        house = Building(at = heat, conductance = 500 W/K, {arguments})
        {rest}
    """)


@pytest.mark.parametrize("minutes", [15, 60, 180])
def test_temperature_solves_the_differential_equation(minutes):
    outdoor, heating = [-5, 0, 3, -10], [20, 0, 12, 30]
    arguments = f"""heat_capacity = 7.2 MJ/K, outdoor = {outdoor} degC, gains = 1 kW,
                    low = -50 degC, high = 90 degC, start_temperature = 19 degC"""
    rest = f"require house.heating[t] == ({heating} kW)[t]"
    result = house(arguments, rest, f"4 steps of {minutes} min").solve()

    def warming(_, indoor, outside, watts):
        return (watts - 500 * (indoor - outside)) / 7.2e6

    path = [19.0]
    for outside, kilowatts in zip(outdoor, heating, strict=True):
        step = solve_ivp(
            warming, (0, 60 * minutes), path[-1:], args=(outside, 1e3 * (kilowatts + 1)), rtol=1e-10
        )
        path.append(step.y[0, -1])
    assert result["house.indoor"].values == pytest.approx(path[1:], abs=1e-4)


@pytest.mark.parametrize(("comfort", "coolest", "warmest"), [(1, 20, 23), (0.25, 17, 24.5), (0, 16, 25)])
def test_the_band_is_a_cut_of_the_trapezoid(comfort, coolest, warmest):
    arguments = f"""heat_capacity = 0, outdoor = -4 degC, comfort = {comfort},
                    too_cold = 16 degC, low = 20 degC, high = 23 degC, too_warm = 25 degC"""
    result = house(arguments, time="2 steps of 1 h", price=[1, -1]).solve()
    assert result["house.indoor"].values == pytest.approx([coolest, warmest])
    assert result["house.heating"].values == pytest.approx([(coolest + 4) / 2, (warmest + 4) / 2])


def test_a_cyclic_building_preheats_and_pays_for_all_that_it_leaks():
    arguments = "heat_capacity = 10 kWh/K, outdoor = 0 degC, low = 20 degC, high = 22 degC"
    result = house(arguments, price=[1, 5, 5, 5]).solve()
    indoor = result["house.indoor"].values
    assert indoor[0] == pytest.approx(22)
    assert result["house.heating"].values.sum() == pytest.approx(0.5 * indoor.sum())


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("heat_capacity = -1 kWh/K, low = 20 degC", "`heat_capacity` must"),
        ("heat_capacity = 0, low = 25 degC", "`low` is above `high`"),
        ("heat_capacity = 0, low = 20 degC, too_cold = 21 degC", "`too_cold` is above `low`"),
        ("heat_capacity = 0, low = 20 degC, comfort = 2", "`comfort` must"),
    ],
)
def test_impossible_data_are_refused(arguments, words):
    with pytest.raises(iesdsl.SpecError, match=words):
        house(f"outdoor = 0 degC, high = 22 degC, {arguments}")
