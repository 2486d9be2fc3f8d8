"""Solvers that are reached through linopy. Those that are not installed are skipped."""

import linopy
import pytest

import iesdsl
from core.kit import close, market_split, site, solved


@pytest.fixture(params=["cbc", "glpk", "gurobi"])
def solver(request):
    if request.param not in linopy.available_solvers:
        pytest.skip(f"{request.param} is not installed")
    return request.param


def test_it_finds_the_optimum_of_highs_in_silence(solver, capfd):
    text = "\n".join(site(1))
    result, exact = solved(text, solver=solver, gap=1e-5), solved(text).objective
    assert (result.solver, result.objective) == (solver, close(exact, rel=1e-5))
    assert result.bound <= exact + 1e-6
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("text", "status"),
    [
        ("var x : integer in 0 .. 5; require 2 * x == 3; cost x", "infeasible"),
        ("var x; var y : binary; require x <= y; cost x", "unbounded"),
        ("var x : integer in 1 .. 3", "optimal"),
    ],
)
def test_its_verdicts(solver, text, status):
    assert iesdsl.compile_text(text).solve(solver=solver).status == status


def test_a_time_limit_proves_nothing(solver):
    result = iesdsl.compile_text(market_split()).solve(solver=solver, time_limit=0.7)
    assert result.status in ("feasible", "stopped")
    assert result.bound is None or result.bound <= 100 + 1e-6


def test_a_missing_or_unknown_solver_says_what_to_do(monkeypatch):
    monkeypatch.setattr(linopy.solvers.Mosek, "is_available", lambda: False)
    for name, words in (("mosek", "pip install mosek"), ("gurobbi", "Did you mean `gurobi`")):
        with pytest.raises(iesdsl.SpecError, match=words):
            iesdsl.compile_text("var x").solve(solver=name)
