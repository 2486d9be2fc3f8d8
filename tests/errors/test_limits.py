"""Beyond a limit a spec is refused, and little memory has been taken by then."""

import tracemalloc

import pytest

import iesdsl
from iesdsl import limits


def chain(first, link, count=60):
    return "\n".join([first, *(link.format(new=f"a{k + 1}", old=f"a{k}") for k in range(count))]) + "\n"


BEYOND = {
    "steps": ("time 1e12 steps of 1 h", "size limit"),
    "range": ("set S = 1 .. 1e15", "size limit"),
    "sum": ("cost sum(i for i in 1 .. 1e14)", "size limit"),
    "draws": ("uncertain w ~ normal(0, 1); cost w; minimize cost under expected(draws = 1e12)", "size limit"),
    "variables": ("time 19000000 steps of 1 h; var x[t, 1 .. 1000]", "size limit"),
    "square of the horizon": ("time 8760 steps of 1 h; var x[t]; require x[t] <= sum(x)", "size limit"),
    "conditions": ("if false { }" + " else if false { }" * 300, "nests more than"),
    "powers": ("cost " + "1^" * 300 + "1", "nests more than"),
    "two recursions": ("device A { a = A(); b = A() }; x = A()", "devices nest"),
    "forward names": ("".join(f"param a{k} = a{k + 1}\n" for k in range(300)), "refer forward"),
    "lists": (chain("param a0 = [1, 2]", "param {new} = [{old}, {old}]"), "lists nest"),
    "file": ("#" * (limits.SPEC_BYTES + 1), "the limit for a spec"),
}


@pytest.mark.parametrize("name", BEYOND)
def test_refused_before_memory_is_taken(name):
    text, words = BEYOND[name]
    iesdsl.compile_text("cost 1")
    tracemalloc.start()
    try:
        with pytest.raises(iesdsl.SpecError, match=words) as fault:
            iesdsl.compile_text(text)
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()
    assert len(fault.value.diagnostics) == 1


def test_devices_that_multiply_are_stopped(monkeypatch):
    monkeypatch.setattr(limits, "DEVICE_DECLARATIONS", 100)
    with pytest.raises(iesdsl.SpecError, match="hold over 100 others"):
        iesdsl.compile_text(
            "device A { param n; if n > 0 { a = A(n = n - 1); b = A(n = n - 1) } }; x = A(n = 18)"
        )


def test_array_operations_that_multiply_are_stopped(monkeypatch):
    monkeypatch.setattr(limits, "ARRAY_OPERATIONS", 500)
    text = chain("param a0 = [[1], [2]]", "param {new} = [{old}[1] + {old}[2], {old}[1] - {old}[2]]")
    with pytest.raises(iesdsl.SpecError, match="operations on whole arrays"):
        iesdsl.compile_text(text + "cost sum(a60)")


def test_many_statements_share_one_limit(monkeypatch):
    monkeypatch.setattr(limits, "MODEL_SIZE", 100)
    with pytest.raises(iesdsl.SpecError, match="holds over 300 entries"):
        iesdsl.compile_text("cost i for i in 1 .. 100\n" * 4, max_size=100)


@pytest.mark.parametrize(
    "text",
    [
        chain("var a0 in 1 .. 2", "let {new} = ({old} + {old}) / 2") + "cost a60",
        chain("param a0 = [1, 2]", "param {new} = ({old} + {old}) / 2") + "cost a60[1]",
    ],
    ids=["decisions", "arrays"],
)
def test_a_chain_that_doubles_at_each_link_stays_small(text):
    assert iesdsl.compile_text(text).solve().objective == pytest.approx(1)


def test_imports_that_nest_too_deep(tmp_path):
    for k in range(30):
        (tmp_path / f"{k}.ies").write_text(f'import "{k + 1}.ies"')
    with pytest.raises(iesdsl.SpecError, match="imports nest"):
        iesdsl.compile(tmp_path / "0.ies")


def test_the_size_limit_is_an_option():
    text = "var x[1 .. 60]; var y[1 .. 60]"
    with pytest.raises(iesdsl.SpecError, match=r"120 entries.*limit of 100(.|\n)*--max-size"):
        iesdsl.compile_text(text, max_size=100)
    assert iesdsl.compile_text(text, max_size=120).size["variables"] == 120


def test_errors_are_cut_off():
    with pytest.raises(iesdsl.SpecError) as fault:
        iesdsl.compile_text("".join(f"cost y{k}\n" for k in range(500)))
    assert len(fault.value.diagnostics) == limits.ERRORS_SHOWN
