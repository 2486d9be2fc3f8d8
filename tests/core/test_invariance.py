"""The optimum depends on the system, not on how it is written or solved."""

import highspy
import linopy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import iesdsl
from core.kit import close, site, solved

seeds = st.integers(0, 10_000)
UNITS = [("W", "Wh", 1e3), ("MW", "MWh", 1e-3), ("GW", "GWh", 1e-6)]


def optimum(statements, **options):
    return solved("\n".join(statements), gap=1e-7, **options).objective


@settings(max_examples=6)
@given(seeds)
def test_the_units_do_not_matter(seed):
    assert [optimum(site(seed, *units)) for units in UNITS] == close([optimum(site(seed))] * 3)


@settings(max_examples=6)
@given(seeds, st.data())
def test_the_order_of_statements_does_not_matter(seed, data):
    assert optimum(data.draw(st.permutations(site(seed)))) == close(optimum(site(seed)))


@settings(max_examples=6)
@given(seeds)
def test_the_solver_does_not_matter(seed):
    assert optimum(site(seed), solver="scip") == close(optimum(site(seed)))


def through_linopy(model):
    assert model.solve("highs", io_api="direct", output_flag=False, mip_rel_gap=1e-8) == ("ok", "optimal")
    return model.objective.value


def through_file(path):
    if path.suffix == ".nc":
        return through_linopy(linopy.read_netcdf(path))
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("mip_rel_gap", 1e-8)
    assert highs.readModel(str(path)) == highspy.HighsStatus.kOk
    highs.run()
    return highs.getObjectiveValue()


@pytest.mark.parametrize("route", ["linopy", ".lp", ".mps", ".nc"])
@settings(max_examples=3)
@given(seed=seeds, units=st.sampled_from([(), *UNITS]))
def test_the_route_does_not_matter(route, tmp_path_factory, seed, units):
    model, path = (
        iesdsl.compile_text("\n".join(site(seed, *units))),
        tmp_path_factory.mktemp("route") / f"m{route}",
    )
    if route != "linopy":
        model.export(path)
    found = through_linopy(model.linopy) if route == "linopy" else through_file(path)
    assert found == close(optimum(site(seed)), rel=3e-6)
