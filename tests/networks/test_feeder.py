"""The feeder against AC power flows on the network of Baran and Wu."""

import numpy as np
import pandas as pd
import pytest

import iesdsl
from iesdsl import resources

LINES = pd.read_csv(resources.SYSTEMS / "prosumers" / "feeder.csv")
LOAD = np.concatenate([[0], LINES["load (kW)"] + 1j * LINES["reactive_load (kvar)"]])
SPEC = """
time {steps} steps of 1 h
table lines = "feeder.csv" by bus
set Bus = 1 .. 33
param share[t] = {shares}
balance power[Bus] : {unit}
grid = Grid(at = power[1], price = {price} USD/kWh, sell_price = {price} USD/kWh, sell_limit = inf)
town[b in lines] = Demand(at = power[b], load = share[t] * lines.load[b])
param reactive[b in Bus, t] = if b == 1 then 0 else share[t] * lines.reactive_load[b]
feeder = Feeder(at = power, buses = Bus, lines = lines, from_bus = lines.parent, to_bus = lines.end,
  resistance = lines.resistance, reactance = lines.reactance, nominal_voltage = 12.66 kV, root = 1,
  reactive_load = reactive, {options})
{more}
"""
BACKUP = "backup = Generator(at = power[18], max_output = 3 MW, price = 1 USD/kWh)"


def solved(shares=(1,), options="", more="", unit="kW", price=0.1, lines=None):
    text = SPEC.format(
        steps=len(shares), shares=list(shares), options=options, more=more, unit=unit, price=price
    )
    lines = LINES.assign(end=LINES.bus) if lines is None else lines
    return iesdsl.compile_text(text, tables={"lines": lines}).solve(time_limit=60)


def sweep(load, root=1.0):
    """Backward-forward sweep on complex voltages: their sizes (pu), the loss (kW) and the currents (kVA)."""
    impedance = (LINES["resistance (ohm)"] + 1j * LINES["reactance (ohm)"]).to_numpy() / 12.66**2 / 1000
    path = np.zeros((33, 32))
    for line, (bus, parent) in enumerate(zip(LINES.bus, LINES.parent, strict=True)):
        path[bus - 1] = path[parent - 1]
        path[bus - 1, line] = 1
    voltage = np.full(33, root, dtype=complex)
    for _ in range(60):
        current = path.T @ np.conj(load / voltage)
        voltage = root - path @ (impedance * current)
    return abs(voltage), (impedance.real * abs(current) ** 2).sum(), abs(current)


def voltages(result):
    return np.sqrt(result["feeder.voltage_squared"].values)


def with_backup(result):
    return LOAD - result["backup.output"].item() * (np.arange(33) == 17)


@pytest.mark.parametrize(("unit", "in_kw"), [("W", 1e-3), ("kW", 1), ("GW", 1e6)])
def test_published_power_flow(unit, in_kw):
    result = solved(unit=unit)
    assert (result.status, result.size["integers"], result.warnings) == ("optimal", 0, [])
    assert result["feeder.loss"].item() * in_kw == pytest.approx(202.677, abs=0.002)
    assert voltages(result).min() == pytest.approx(0.91309, abs=1e-5)
    assert voltages(result).argmin() == 17


def test_every_voltage_at_light_heavy_and_reverse_load():
    shares = [0, 0.2, 1.3, -0.5]
    result = solved(shares, "root_voltage = 1.03")
    assert result.warnings == []
    for step, share in enumerate(shares):
        voltage, loss, _ = sweep(share * LOAD, root=1.03)
        assert voltages(result)[:, step] == pytest.approx(voltage, abs=1e-6)
        assert result["feeder.loss"].values[step] == pytest.approx(loss, abs=1e-3)


def test_nodal_price_includes_the_marginal_loss():
    extra = np.arange(33) == 17
    marginal = (sweep(LOAD + extra)[1] - sweep(LOAD - extra)[1]) / 2
    assert solved().prices["power"].values[17, 0] == pytest.approx(0.1 * (1 + marginal), rel=1e-3)


def test_lines_may_point_either_way():
    turned = LINES.bus % 2 == 0
    lines = LINES.assign(
        parent=LINES.bus.where(turned, LINES.parent), end=LINES.parent.where(turned, LINES.bus)
    )
    assert voltages(solved(lines=lines))[:, 0] == pytest.approx(sweep(LOAD)[0], abs=1e-6)


def test_lossless_is_lindistflow():
    result = solved(options="lossless = true")
    assert result["grid.buy"].item() - result["grid.sell"].item() == pytest.approx(3715)
    assert voltages(result).min() == pytest.approx(0.915934, abs=1e-6)


def test_voltage_limit_calls_on_local_generation():
    result = solved(options="min_voltage = 0.925", more=BACKUP)
    assert sweep(with_backup(result))[0].min() == pytest.approx(0.925, abs=1e-6)


def test_rating_limits_the_current():
    result = solved(options="rating = 4.2 MVA", more=BACKUP)
    assert sweep(with_backup(result))[2].max() == pytest.approx(4200, rel=1e-5)


def test_lossless_rating_limits_apparent_power():
    result = solved(options="rating = 4.2 MVA, lossless = true", more=BACKUP)
    assert result["backup.output"].item() == pytest.approx(3715 - np.sqrt(4200**2 - 2300**2), rel=1e-4)


def test_warns_where_wasting_power_pays():
    (warning,) = solved(price=-0.1).warnings
    assert "feeder loses more power than its flows explain" in warning


def test_a_loop_with_an_island_is_named():
    lines = LINES.assign(end=LINES.bus, parent=LINES.parent.where(LINES.bus != 19, 22))
    result = solved([0], lines=lines)
    assert result.status == "infeasible"
    assert "every_bus_is_connected" in result.explanation


def test_a_meshed_network_is_refused():
    lines = LINES.assign(end=LINES.bus)
    lines = pd.concat([lines, lines.tail(1).assign(bus=34, parent=18)])
    spec = SPEC.replace("town[b in lines]", "town[b in 2 .. 33]")
    text = spec.format(steps=1, shares=[1], options="", more="", unit="kW", price=0.1)
    with pytest.raises(iesdsl.SpecError, match="one line fewer"):
        iesdsl.compile_text(text, tables={"lines": lines})
