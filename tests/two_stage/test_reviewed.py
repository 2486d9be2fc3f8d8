"""Corners where knowledge, clauses and stages meet. Each value is worked out by hand."""

import pytest

import iesdsl

X = "var x in -100 .. 100; cost x"
SET = "set S = 1 .. 3; param a[S] = [1, 2, 3]; param b[S] = [10, 20, 30]; uncertain u ~ scenarios(a)"
WEIGHTED = f"{SET}; uncertain v ~ scenarios(b, probability = [0.8, 0.1, 0.1])"
PATHS = "time 2 steps of 1 h; uncertain w[t] ~ paths([0, 10, 10, 0]); uncertain z ~ uniform(0, 1)"
COIN = "device Coin { param p[1 .. 2] = 0.5; uncertain w ~ scenarios([0, 10], probability = p) }"
ROUNDED = "uncertain w ~ uniform(0, 10, step = 1)"
HEAT_PUMP = """time 2 steps of 1 h; balance power : kW; balance heat : kW surplus
grid = Grid(at = power, price = 1 USD/kWh); rooms = Demand(at = heat, load = 6 kW)
pump = Converter(input = power, output = heat, efficiency = cop[t]); recourse grid, pump"""

CASES = {
    "a set's probabilities reach a row": (f"{WEIGHTED}; {X}; require x >= u + v under chance(0.7)", 11),
    "and a row without their owner": (f"{WEIGHTED}; {X}; require x >= u under chance(0.7)", 1),
    "and the objective": (f"{WEIGHTED}; cost u", 1.3),
    "and a mean that their owner uses": (
        f"{SET}; param m = mean(u); uncertain v ~ scenarios(b, [0.8, 0.1, 0.1], around = m); cost v",
        14.3,
    ),
    "two devices are independent": (
        f"{COIN}; a = Coin(); b = Coin(); {X}; require x >= a.w + b.w under chance(0.7)",
        10,
    ),
    "unless they share their probabilities": (
        f"{COIN}; param q = [0.5, 0.5]; a = Coin(p = q); b = Coin(p = q); {X}\n"
        "require x >= a.w + b.w under chance(0.7)",
        20,
    ),
    "paths stay whole beside a law": (f"{PATHS}; {X}; require x >= w[1] + w[2] + z", 11),
    "also with probability one": (f"{PATHS}; {X}; require x >= w[1] + w[2] + z under chance(1)", 11),
    "and where decisions multiply": (
        f"{PATHS}; var y in 1 .. 2; {X}; require x >= y * (w[1] + w[2]); cost z",
        10.5,
    ),
    "robust ties a function to its argument": (
        f"uncertain w ~ samples([0, 10]); {X}; require x >= w - min(w, 5) under robust",
        5,
    ),
    "robust through a concave function": (
        f"uncertain w in box(0, 10); {X}; require x >= min(w, 4) under robust",
        4,
    ),
    "robust through a falling curve": (
        f"uncertain w in box(1, 3); {X}; require x >= piecewise(w, [0, 2, 4], [9, 7, 0]) under robust",
        8,
    ),
    "robust through a square": (f"uncertain w in box(-3, -1); {X}; require x >= w^2 under robust", 9),
    "robust through a square that turns": (
        f"uncertain w in box(1, 7); var y in 0 .. 9; {X}; require x >= (y - w)^2 under robust",
        9,
    ),
    "wasserstein moves the quantity, not its function": (
        f"uncertain w ~ samples([1, 2, 3, 4]); {X}\n"
        "require x >= max(2 * w, 0) under dro(0.75, wasserstein(0.5))",
        12,
    ),
    "a rounded law reaches its level exactly": (f"{ROUNDED}; {X}; require x >= w under chance(0.75)", 7),
    "and from below": (f"{ROUNDED}; {X}; require x >= -w under chance(0.75)", -3),
    "chance through a rising curve": (
        f"uncertain w ~ uniform(0, 10); {X}\n"
        "require x >= piecewise(w, [0, 5, 10], [0, 1, 10]) under chance(0.9)",
        8.2,
    ),
    "chance through a falling one, at each step": (
        f"time 2 steps of 1 h; uncertain w[t] ~ uniform(0, 5 * t); {X}\n"
        "require x >= -max(w[t], 0.1) - 1 / t under chance(0.9)",
        -1.5,
    ),
    "a monotone concave cost": ("uncertain w in box(1, 7); var x in 0 .. 9; cost min(w, x + 2)", 2),
    "an uncertain efficiency with recourse": (f"{HEAT_PUMP}; uncertain cop[t] in box(2, 3)", 6),
    "a budget of prices on an uncertain shortfall": (
        "set I = 1 .. 2; uncertain c[I] in budget(1, 1, 3, 1); uncertain w[I] in box(0, 5); var x in 0 .. 1\n"
        "cost c[i] * max(w[i] - x, 0) for i in I",
        16,
    ),
}


@pytest.mark.parametrize(("text", "value"), CASES.values(), ids=CASES)
def test_the_optimum(text, value):
    result = iesdsl.compile_text(text).solve(gap=1e-7)
    assert (result.status, result.objective) == ("optimal", pytest.approx(value, rel=1e-5))


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("uncertain w ~ samples([0, 10]); require x >= min(w, 10 - w) under robust", "no exact form"),
        (
            "uncertain w[1 .. 2] ~ uniform(0, 1); require x >= min(w[1], w[2]) under chance(0.9)",
            "no exact form",
        ),
        (
            "uncertain w in box(1, 7); var b : binary; recourse b; require b implies x >= w under robust",
            "cannot hold the recourse variable b",
        ),
    ],
)
def test_what_has_no_sound_form_is_refused(text, reason):
    with pytest.raises(iesdsl.SpecError, match=reason):
        iesdsl.compile_text(f"{X}; {text}").solve()


def test_a_warning_says_when_it_is_of_real_time():
    text = """time 1 steps of 1 h; uncertain w[t] ~ scenarios([[10], [30]]); var y[t]; require y[t] == w[t]
    warn "buys much" when y[t] > 25; redispatch { cost y[t] }"""
    (warning,) = iesdsl.compile_text(text).solve().warnings
    assert "the schedule buys much (in real time)" in warning
