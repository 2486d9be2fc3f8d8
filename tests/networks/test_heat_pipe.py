"""The pipe against the exact solution of its equation: the inlet, delayed and damped towards the ground."""

import numpy as np
import pytest

import iesdsl

AREA = np.pi * 0.3**2 / 4
LENGTH = 2 * 3600 * 30 / (1000 * AREA)  # two hours at 30 kg/s
KEPT = np.exp(-LENGTH / (30 * 4186 * 0.2))
PIPE = (
    f"length = {LENGTH} m, diameter = 0.3 m, mass_flow = 30 kg/s, resistance = 0.2 m*K/W, ambient = 10 degC"
)


def outlet(inlet, hours, options):
    text = f"""
    time {len(inlet)} steps of {hours} h
    param supplied[t] = {np.asarray(inlet, dtype=float).tolist()} degC
    pipe = HeatPipe({PIPE}, {options})
    require pipe.inlet[t] == supplied[t]
    """
    return iesdsl.compile_text(text).solve(time_limit=60)["pipe.outlet"].values


def sine(hour):
    return 80 + 10 * np.sin(2 * np.pi * hour / 12)


def sine_error(steps, options):
    hour = np.arange(1, steps + 1) * 12 / steps
    return abs(outlet(sine(hour), 12 / steps, options) - (10 + KEPT * (sine(hour - 2) - 10))).max()


def step_error(steps, options):
    hour = np.arange(1, steps + 1) * 6 / steps
    found = outlet(np.full(steps, 90), 6 / steps, f"start_temperature = 10 degC, {options}")
    return abs(found - np.where(hour > 2 + 1e-9, 10 + KEPT * 80, 10))


def test_step_arrives_after_the_delay_on_the_default_mesh():
    error = step_error(48, "")
    assert error[14:18].max() < 0.03 * 80
    assert np.delete(error, range(14, 18)).max() < 1e-3


def test_step_converges_on_a_mesh_that_does_not_fit():
    errors = [step_error(24 * finer, f"segments = {6 * finer}").mean() for finer in (1, 2, 4)]
    assert errors[2] < 0.8 * errors[1] < 0.8**2 * errors[0]


def test_sine_on_the_default_mesh():
    assert sine_error(24, "") < 0.02


@pytest.mark.parametrize("segments", [1, 3])
def test_sine_converges_at_second_order(segments):
    errors = [sine_error(12 * finer, f"segments = {segments * finer}") for finer in (2, 4, 8)]
    assert -np.diff(np.log2(errors)) == pytest.approx(2, abs=0.05)


def test_substeps_resolve_a_delay_shorter_than_a_step():
    inlet = np.array([70, 90, 95, 75, 80])
    delayed = 0.75 * inlet + 0.25 * np.roll(inlet, 1)
    assert outlet(inlet, 8, "substeps = 16") == pytest.approx(10 + KEPT * (delayed - 10), abs=0.02)


def test_ports_carry_heat_and_the_pipe_stores_it():
    text = f"""
    time 8 steps of 1 h
    balance plant : MW
    balance town : kW
    source = Grid(at = plant, price = [1, 1, 9, 9, 9, 9, 9, 9] USD/MWh)
    rooms = Demand(at = town, load = [2, 2, 4, 4, 2, 2, 2, 2] MW)
    pipe = HeatPipe(input = plant, output = town, return_temperature = 45 degC, {PIPE.replace("0.2 m*K/W", "inf")})
    """
    result = iesdsl.compile_text(text).solve(time_limit=60)
    assert result["source.buy"].values == pytest.approx([4, 4, 2, 2, 2, 2, 2, 2])
    assert result["pipe.inlet"].values[0] == pytest.approx(45 + 4000 / (30 * 4.186))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("segments = 0", "whole number"),
        ("substeps = 1.5", "whole number"),
        ("input = heat", "return_temperature"),
    ],
)
def test_bad_arguments(options, words):
    with pytest.raises(iesdsl.SpecError, match=words):
        iesdsl.compile_text(f"time 4 steps of 1 h\nbalance heat : kW\npipe = HeatPipe({PIPE}, {options})")
