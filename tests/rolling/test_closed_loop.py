"""The steps being kept see what really happens, and the rest the forecast."""

import numpy as np
import pandas as pd
import pytest

import iesdsl
from rolling.plants import by_hand, day, store

FROM = 'from "2025-03-01 00:00"'
ERRORS = """
table past = "past.csv"
uncertain load[t] : kW ~ samples(past.error as kW, around = day.load[t] as kW)
minimize cost under nominal
"""


def stamped(frame, start="2025-03-01", every="1h"):
    return frame.assign(time=pd.date_range(start, periods=len(frame), freq=every))


def test_a_realised_table_against_a_loop_written_by_hand():
    forecast, actual = day(1, 15), day(2, 15)
    model = iesdsl.compile_text(store(15), tables={"day": forecast})
    rolled = iesdsl.roll(model, 6, 2, on=actual, hindsight=True)
    assert rolled.status == "optimal"
    assert rolled.objective == pytest.approx(by_hand(forecast, 6, 2, actual)[0])
    assert rolled.hindsight.objective == pytest.approx(by_hand(actual, 15, 15)[0])
    assert rolled.to_dict()["hindsight"]["regret"] == rolled.regret > 0


def test_a_peak_with_data_in_it_does_not_see_the_realised_future():
    forecast, actual = day(3, 12), day(4, 12)
    net = "day.load[t] as kW + battery.charge[t] - battery.discharge[t]"
    model = iesdsl.compile_text(
        store(12, extra=f"cost 0.9 USD/kW * max({net} for t in time)"), tables={"day": forecast}
    )
    rolled = iesdsl.roll(model, 5, 1, on=actual)
    assert rolled.objective == pytest.approx(by_hand(forecast, 5, 1, actual, peak_price=0.9)[0])


def test_one_realised_column_is_matched_by_its_stamps_and_its_unit():
    forecast = day(1, 8)
    actual = forecast.assign(load=day(2, 8).load)
    halves = pd.DataFrame({"load [MW]": np.r_[9, 9, np.repeat(actual.load, 2)] / 1000})
    tables = {"day": stamped(forecast.rename(columns={"load": "load [kW]"}))}
    model = iesdsl.compile_text(store(8, time=FROM), tables=tables)
    rolled = iesdsl.roll(model, 4, on=stamped(halves, "2025-02-28 23:00", "30min"))
    assert rolled.objective == pytest.approx(by_hand(forecast, 4, 1, actual)[0])


@pytest.mark.parametrize("by_stamps", [False, True])
def test_realised_errors_are_added_to_the_forecast(by_stamps):
    forecast, errors = day(1, 10), np.random.default_rng(0).uniform(-9, 9, 10)
    on, tables = (
        pd.DataFrame({"error": errors}),
        {"day": forecast, "past": pd.DataFrame({"error": [-1.0, 2]})},
    )
    if by_stamps:
        on = stamped(pd.DataFrame({"error": np.r_[7, 7, errors, 7]}), "2025-02-28 22:00")
        tables["day"] = stamped(forecast)
    model = iesdsl.compile_text(store(10, "load[t]", extra=ERRORS, time=FROM * by_stamps), tables=tables)
    rolled = iesdsl.roll(model, 4, 2, on=on, hindsight=True)
    actual = forecast.assign(load=forecast.load + errors)
    assert rolled["load"].values == pytest.approx(actual.load.to_numpy())
    assert rolled.objective == pytest.approx(by_hand(forecast, 4, 2, actual)[0])
    assert rolled.hindsight.objective == pytest.approx(by_hand(actual, 10, 10)[0])


def test_the_forecast_keeps_its_margin_and_a_draw_follows_its_seed():
    forecast = day(6, 9)
    source = store(9, "load[t]", extra="uncertain load[t] : kW ~ normal(day.load[t] as kW, 3 kW)")
    model = iesdsl.compile_text(
        source.replace("power : kW", "power : kW surplus under chance(0.9)"), tables={"day": forecast}
    )
    first, again, other = (iesdsl.roll(model, 4, draws=True, seed=seed) for seed in (1, 1, 2))
    assert first.objective == again.objective != other.objective
    guarded = forecast.assign(load=forecast.load + 3 * 1.2815515655446004)
    assert first.objective == pytest.approx(
        by_hand(guarded, 4, 1, forecast.assign(load=first["load"].values))[0]
    )
    assert first.status == "optimal"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"on": day(1, 3)}, "has 3 rows, but time has 5 steps"),
        ({"on": pd.DataFrame({"lod": [1.0] * 5})}, "reads no column"),
        ({"on": "no such file.csv"}, "no such file.csv"),
        ({"draws": True}, "nothing to draw"),
        ({"draws": 5}, "one outcome"),
        ({"on": day(1, 5), "draws": True}, "Give one of them"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(iesdsl.SpecError, match=words):
        iesdsl.roll(iesdsl.compile_text(store(5), tables={"day": day(0, 5)}), 2, **options)


def test_a_misspelt_realised_column_is_pointed_out():
    model = iesdsl.compile_text(store(3), tables={"day": day(0, 3)})
    assert not iesdsl.roll(model, 3, 3, on=day(1, 3)[["load"]]).warnings
    (warning,) = iesdsl.roll(model, 3, 3, on=day(1, 3).rename(columns={"price": "prices"})).warnings
    assert "Did you mean `prices`?" in warning
