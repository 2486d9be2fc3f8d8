"""Each program in examples/ runs, and prints what can be worked out without a solver."""

import runpy
import subprocess
import sys

import numpy as np
import pytest

from manual.pages import ROOT

EXAMPLES = ROOT / "examples"


@pytest.fixture
def run(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)

    def run(name):
        return runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__"), capfd.readouterr().out

    return run


def test_each_has_a_test_and_a_line_in_the_manual():
    page = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    for example in EXAMPLES.glob("*.py"):
        assert f"test_{example.stem}" in globals()
        assert f"examples/{example.name}" in page


def test_pandas_and_xarray(run):
    names, printed = run("pandas_and_xarray")
    load = 1000 * names["meter"].to_numpy().reshape(48, 4).mean(axis=1)
    peak = np.maximum(load - 550, 0)
    assert f"optimal: {(0.09 * (load - peak) + 0.21 * peak).sum():,.2f} EUR" in printed
    assert f"in {(peak > 0).sum()} hours, at 0.21 EUR/kWh" in printed


def test_linopy_constraint(run):
    # Moving a MWh from coal to gas costs 30 EUR and saves half a tonne, so 65 t cost 3,900 EUR.
    assert run("linopy_constraint")[1] == "free: 14,600 EUR, 305 t\ncapped: 18,500 EUR, 240 t\n"


def test_controller(run):
    names, printed = run("controller")
    assert names["controller"].result().status == "optimal"
    assert "23:00" in printed


def test_new_device(run, tmp_path):
    names, printed = run("new_device")
    assert f"The car takes {9 * 1.5 / 0.9:.1f} kWh" in printed
    assert not names["charge"].between_time("08:00", "16:00").any()
    assert "car.level" in (tmp_path / "house.html").read_text(encoding="utf-8")


def test_dask_study(tmp_path):
    pytest.importorskip("distributed")
    command = [sys.executable, EXAMPLES / "dask_study.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    late_price, order = np.loadtxt(done.stdout.splitlines()[1:], usecols=(0, 1)).T
    # The newsvendor's quantile, up to the noise of 400 draws.
    assert order == pytest.approx(40 + 60 * (1 - 50 / late_price), abs=3)
    assert len(order) == 3
