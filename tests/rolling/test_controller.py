"""The loop one step at a time."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import iesdsl
from rolling.plants import by_hand, day, plant, store

NORMAL = "uncertain load[t] : kW ~ normal(day.load[t] as kW, 3 kW); minimize cost under nominal"


def controller_of(data, window, every=1, **spec):
    return iesdsl.Controller(
        iesdsl.compile_text(store(len(data), **spec), tables={"day": data}), window, every
    )


def test_with_no_news_it_is_roll():
    model = plant(4)
    controller, outputs = iesdsl.Controller(model, 4, 3), []
    while not controller.done:
        outputs += list(controller.step()["engine.p"].values)
    rolled = iesdsl.roll(model, 4, 3)
    assert outputs == list(rolled["engine.p"].values)
    assert controller.result().objective == rolled.objective
    with pytest.raises(iesdsl.SpecError, match="kept already"):
        controller.step()


def test_a_measured_level_is_where_the_next_window_starts():
    data = day(1, 10)
    controller, measured, levels = controller_of(data, 4), None, []
    while not controller.done:
        levels.append(0.8 * controller.step(measured=measured)["battery.level"].item())
        measured = {"battery.level": f"{levels[-1] / 1000!r} MWh"}
    result = controller.result()
    assert result.status == "optimal"
    assert result.objective == pytest.approx(by_hand(data, 4, 1, drift=0.8)[0])
    assert result["battery.level"].values[:-1] == pytest.approx(levels[:-1])


def test_new_tables_leave_the_past_as_it_was_costed():
    forecast, actual = day(1, 9), day(2, 9)
    controller = controller_of(forecast, 4, 2, extra="let need[t] = day.load[t] as kW")
    while not controller.done:
        table, now = forecast.copy(), slice(controller.kept, controller.kept + 2)
        table.iloc[now], table.iloc[: now.start] = actual.iloc[now], 999.0
        controller.step(tables={"day": table})
    result = controller.result()
    assert result.status == "optimal"
    assert result.objective == pytest.approx(by_hand(forecast, 4, 2, actual)[0])
    assert result["need"].values == pytest.approx(actual.load.to_numpy())


def test_observed_values_and_new_forecasts():
    stale = day(1, 8)
    forecast, actual = (stale.assign(load=day(seed, 8).load) for seed in (2, 3))
    controller = controller_of(stale, 3, load="load[t]", extra=NORMAL)
    while not controller.done:
        now = controller.kept
        controller.step(observed={"load": actual.load[now]}, forecast={"load": forecast.load[now : now + 3]})
    assert controller.result().objective == pytest.approx(by_hand(forecast, 3, 1, actual)[0])


def test_a_measurement_of_a_device_array():
    model = iesdsl.compile_text("""
        time 3 steps of 1 h
        set Tank = ["a", "b"]
        var level[Tank, t] initial 0
        require level[k, t] == level[k, t-1] + 1 for k in Tank""")
    controller = iesdsl.Controller(model, 2)
    controller.step()
    assert controller.step(measured={"level": [5, 7]}).plan("level").values.tolist() == [[6, 7], [8, 9]]


def test_after_an_infeasible_step_the_host_may_try_again():
    model = iesdsl.compile_text(
        "time 3 steps of 1 h; param need = 1; var x[t] in 0 .. 2; require x[t] >= need; cost x[t]"
    )
    controller = iesdsl.Controller(model, 2)
    controller.step()
    failed = controller.step(params={"need": 5})
    assert (failed.status, failed.kept, controller.kept) == ("infeasible", 1, 1)
    assert "steps 2 to 3" in failed.explanation
    assert controller.result().status == "infeasible"
    with pytest.raises(KeyError, match="no schedule"):
        failed["x"]
    with pytest.raises(iesdsl.SpecError, match="nothing new is given"):
        controller.step()
    controller.step(params={"need": 2})
    assert controller.result().status == "stopped"
    controller.step()
    assert (controller.result().status, controller.result().objective) == ("optimal", 5)


@pytest.mark.parametrize(
    ("news", "words"),
    [
        ({"measured": {"battery.levl": 1}}, "Did you mean `battery.level`"),
        ({"measured": {"battery.level": "3 kW"}}, "is in kW"),
        ({"measured": {"battery.level": np.nan}}, "missing"),
        ({"measured": {"battery.level": [1, 2]}}, "given 2 values"),
        ({"measured": {"battery.level": "full"}}, "cannot be read"),
        ({"measured": {"battery.level": 0}, "observed": {"load": 1}}, "needs 2"),
        ({"forecast": {"wind": [1]}}, "no uncertain quantity"),
        ({"params": {"steps": 5}, "tables": {"day": day(0, 5)}}, "change the spec's `time`"),
    ],
)
def test_refused_news_changes_nothing(news, words):
    data = day(1, 4)
    source = store("steps", "load[t]", extra=NORMAL + "; param steps = 4")
    controller = iesdsl.Controller(iesdsl.compile_text(source, tables={"day": data}), 3, 2)
    controller.step()
    with pytest.raises(iesdsl.SpecError, match=words):
        controller.step(**news)
    controller.step()
    assert controller.result().objective == pytest.approx(by_hand(data, 3, 2)[0])


def test_nothing_can_be_measured_before_the_first_step():
    with pytest.raises(iesdsl.SpecError, match="start_level"):
        controller_of(day(0, 3), 2).step(measured={"battery.level": 1})


def test_the_example_runs(capsys):
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / "controller.py"), run_name="__main__")
    assert "24 steps kept" in capsys.readouterr().out
