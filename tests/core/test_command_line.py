"""Exit statuses, JSON and streams, as scripts rely on them."""

import json
import signal
import subprocess
import sys

import pytest

from core.kit import close, market_split

PLANT = """time 2 steps of 30 min
param size = 5 MW
balance power : MW
town = Demand(at = power, load = [3, 4][t] as MW)
grid = Grid(at = power, price = [10, 20][t] as USD/MWh, limit = size)
"""


@pytest.mark.parametrize("command", [["solve"], ["compile", "--solve"]])
def test_json_is_one_object_with_the_documented_fields(iesc, command):
    run = iesc(*command, "spec.ies", "--json", spec=PLANT)
    found = run.json
    assert run.status == 0
    assert [found[key] for key in ("format", "status", "unit", "solver")] == [1, "optimal", "USD", "highs"]
    assert [found["objective"], found["bound"], found["gap"], found["max_violation"]] == close([55, 55, 0, 0])
    assert found["costs"]["grid.energy"] == close(55)
    assert found["values"]["grid.buy"] == {"unit": "MW", "dims": ["time"], "data": close([3, 4])}
    assert found["prices"]["power"] == {"unit": "USD/MWh", "dims": ["time"], "data": close([10, 20])}
    assert set(found["size"]) == {"variables", "integers", "constraints"}
    assert set(found["seconds"]) >= {"compile", "solve"}
    assert found["iterations"][-1] == pytest.approx({"lower": 55, "upper": 55})


def test_the_summary_goes_to_standard_output_unless_quiet(iesc):
    run = iesc("solve", "spec.ies", spec=PLANT)
    assert all(word in run.out for word in ("optimal", "55 USD", "grid.energy", "grid.buy"))
    quiet = iesc("solve", "spec.ies", "--quiet")
    assert (quiet.status, quiet.out, quiet.err) == (0, "", "")


def test_an_infeasible_balance_is_explained_with_status_3(iesc):
    run = iesc("solve", "spec.ies", "--json", "--set", "size=3500 kW", spec=PLANT)
    assert (run.status, run.json["status"], run.json["objective"]) == (3, "infeasible", None)
    assert all(word in run.err for word in ("infeasible", "power", "step 2", "0.5 MW", "grid"))


def test_an_unbounded_spec_has_status_3(iesc):
    run = iesc("solve", "spec.ies", "--json", spec="var debt\ncost debt")
    assert (run.status, run.json["status"]) == (3, "unbounded")
    assert "unbounded" in run.err and "debt" in run.err


@pytest.mark.parametrize(
    "words",
    [
        ["solve", "absent.ies"],
        ["solve", "."],
        ["solve", "spec.ies", "--set", "size"],
        ["solve", "spec.ies", "--set", "sise=1 MW"],
        ["solve", "spec.ies", "--gap", "-1"],
        ["solve", "spec.ies", "--gap", "nan"],
        ["solve", "spec.ies", "--method", "magic"],
        ["solve", "spec.ies", "--solver", "magic"],
        ["solve", "spec.ies", "--out", "spec.ies"],
        ["solve", "spec.ies", "--no-such-option"],
        ["compile", "spec.ies", "-o", "model.txt"],
        ["compile", "spec.ies", "-o", "spec.ies/model.lp"],
        ["new", "no_such_system"],
    ],
    ids=" ".join,
)
def test_a_wrong_command_has_status_2_and_says_why(iesc, words):
    run = iesc(*words, spec=PLANT)
    assert run.status == 2
    assert "error: " in run.err


def test_check_reports_every_error_with_its_place(iesc):
    run = iesc("check", "spec.ies", spec="var x : kW\nrequire x <= 3 kWh\ncost y\n")
    heads = [line.split(":")[:2] for line in run.err.splitlines() if ": error: " in line]
    assert (run.status, heads) == (2, [["spec.ies", "2"], ["spec.ies", "3"]])
    assert iesc("check", "spec.ies", spec=PLANT).status == 0


def test_new_copies_a_system_that_compiles_and_overwrites_nothing(iesc, tmp_path):
    assert "campus" in iesc("new").out
    assert iesc("new", "campus").status == 0
    assert iesc("compile", "campus/campus.ies").status == 0
    (tmp_path / "campus/campus.ies").write_text("# mine")
    assert iesc("new", "campus").status == 2
    assert (tmp_path / "campus/campus.ies").read_text() == "# mine"


def test_a_time_limit_has_status_4_and_still_writes(iesc, tmp_path):
    run = iesc("solve", "spec.ies", "--time-limit", "1.5", "--out", "out", "--json", spec=market_split())
    assert (run.status, run.json["status"]) == (4, "feasible")
    assert json.loads((tmp_path / "out/result.json").read_text())["values"] == run.json["values"]


def test_no_time_at_all_stops_without_a_schedule(iesc):
    run = iesc("solve", "spec.ies", "--time-limit", "0", "--json", spec=market_split())
    assert (run.status, run.json["status"], run.json["values"]) == (4, "stopped", {})


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("solver", ["highs", "scip"])
def test_ctrl_c_still_writes_the_best_schedule(tmp_path, solver):
    (tmp_path / "spec.ies").write_text(market_split())
    # A shell's background jobs inherit an ignored SIGINT, which a terminal's do not.
    script = (
        "import signal, sys; signal.signal(signal.SIGINT, signal.default_int_handler);"
        "from iesdsl.cli.main import main; sys.exit(main())"
    )
    words = ["solve", "spec.ies", "--json", "--out", "out", "--solver", solver, "--time-limit", "120"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", script, *words], cwd=tmp_path, **pipes) as child:
        next(line for line in child.stderr if "upper" in line and "upper -" not in line)
        child.send_signal(signal.SIGINT)
        out, err = child.communicate()
    found = json.loads(out)
    assert (child.returncode, found["status"]) == (4, "feasible"), err
    assert found["seconds"]["solve"] < 120
    assert (tmp_path / "out/values.csv").read_text().count("take") == 60
