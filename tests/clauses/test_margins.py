"""Each clause's margin against its definition, worked out by brute force."""

import itertools
import math

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import iesdsl

SEEDS = range(6)


def least_cover(declarations, loss, clause, gap=1e-7, **params):
    """The least `m` for which `loss <= m` keeps the promise."""
    text = f"{declarations}\nvar m in -1e4 .. 1e4\nrequire {loss} <= m under {clause}\ncost m"
    model = iesdsl.compile_text(text, params)
    assert model.size == {"variables": 1, "integers": 0, "constraints": 1}
    result = model.solve(gap=gap)
    assert result.status == "optimal"
    return result.objective


def sampled(seed, count=140):
    """A loss of two quantities from one scenario set, clipped, with its values."""
    a, b = np.round(np.random.default_rng(seed).gamma(2, 3, (2, count)), 2)
    text = f"""set S = 1 .. {count}; param first[S] = {a.tolist()}; param second[S] = {b.tolist()}
    uncertain u ~ samples(first, around = 2, within = 0 .. 16); uncertain v ~ samples(second)"""
    return text, "3 * u - v", 3 * np.clip(a + 2, 0, 16) - b


def least_where(losses, holds):
    return min(z for z in losses if holds((losses <= z).sum()))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("text", "level"), [("0.95", 95), ("0.55", 55), ("0.3", 30), ("1", 100)])
def test_chance_on_data_is_the_least_loss_with_that_frequency(seed, text, level):
    *spec, losses = sampled(seed, 100)
    assert least_cover(*spec, f"chance({text})") == pytest.approx(
        least_where(losses, lambda kept: kept >= level)
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_order_statistics(seed):
    *spec, losses = sampled(seed)
    count = len(losses)
    statistical = least_where(losses, lambda r: stats.binom.cdf(r - 1, count, 0.9) >= 0.99)
    assert least_cover(*spec, "statistical(0.9, confidence = 0.99)") == pytest.approx(statistical)
    idm = least_where(losses, lambda j: stats.beta.ppf(0.1, j, count - j + 1) >= 0.9)
    assert least_cover(*spec, "dro(0.9, idm(0.8))") == pytest.approx(idm)


@pytest.mark.parametrize("seed", SEEDS)
def test_two_moments(seed):
    *spec, losses = sampled(seed)
    fitted = stats.norm(losses.mean(), losses.std(ddof=1))
    assert least_cover(*spec, "chance(0.9, fit = normal)") == pytest.approx(fitted.ppf(0.9))
    assert least_cover(*spec, "dro(0.9, moments)") == pytest.approx(fitted.mean() + 3 * fitted.std())


@pytest.mark.parametrize("seed", SEEDS)
def test_wasserstein_margin_is_where_the_cheapest_transport_reaches_the_radius(seed):
    *spec, losses = sampled(seed, 37)

    def failing(margin):
        distance = np.maximum(margin - losses, 0) / 3
        return -optimize.linprog(-np.ones(37), [distance], [0.05], bounds=(0, 1 / 37)).fun

    margin = least_cover(*spec, "dro(0.9, wasserstein(0.05))")
    assert failing(margin) == pytest.approx(0.1)
    assert failing(margin - 1e-3) > 0.1


def test_wasserstein_margin_stops_at_the_support():
    assert (
        least_cover("uncertain u ~ samples([1, 2, 3], within = 0 .. 5)", "2 * u", "dro(0.9, wasserstein(9))")
        == 10
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_reweighted_margin_against_a_linear_program(seed):
    generator = np.random.default_rng(seed)
    losses, weights = (
        generator.permutation(12) * 1.0,
        generator.dirichlet(np.ones(12)) if seed % 2 else np.full(12, 1 / 12),
    )

    def failing(margin):
        signs, room = 1.0 * (losses > margin), [(0, 0.04)] * 12 + [(0, min(0.04, w)) for w in weights]
        moved = optimize.linprog(
            np.append(-signs, signs), [np.ones(24)], [0.2], [np.repeat([1, -1], 12)], [0], room
        )
        return weights @ signs - moved.fun

    text = f"uncertain u ~ scenarios({losses.tolist()}, probability = {weights.tolist()})"
    expected = min(z for z in losses if failing(z) <= 0.4 + 1e-9)
    assert least_cover(text, "u", "dro(0.6, reweighted(l1 = 0.2, linf = 0.04))") == expected


@pytest.mark.parametrize("seed", SEEDS)
def test_the_ellipsoid_spans_the_entries_of_the_row(seed):
    draws = np.random.default_rng(seed).multivariate_normal([1, 2], [[2, 1], [1, 3]], 200)
    mean, covariance = draws[:120].mean(axis=0), np.cov(draws[:120].T)
    distances = np.sort([d @ np.linalg.solve(covariance, d) for d in draws[120:] - mean])
    rank = next(r for r in range(1, 81) if stats.binom.cdf(r - 1, 80, 0.9) >= 0.9)
    slope = np.array([2, -1])
    expected = slope @ mean + math.sqrt(distances[rank - 1] * slope @ covariance @ slope)
    text, clause = (
        f"uncertain u[1 .. 2] ~ scenarios({draws.tolist()})",
        "statistical(0.9, 0.9, shape = ellipsoid, split = 0.6)",
    )
    assert least_cover(text, "2 * u[1] - u[2]", clause) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("law", "frozen"),
    [
        ("normal(3, 2)", stats.norm(3, 2)),
        ("uniform(-1, 4)", stats.uniform(-1, 5)),
        ("weibull(1.7, 6)", stats.weibull_min(1.7, scale=6)),
        ("beta(2, 5, 40)", stats.beta(2, 5, scale=40)),
    ],
)
def test_a_law_alone_and_convolved(law, frozen):
    text = f"uncertain u ~ {law}; uncertain v ~ weibull(2, 3)"
    assert least_cover(text, "-2 * u", "chance(0.9)") == pytest.approx(-2 * frozen.ppf(0.1))
    assert least_cover(text, "u", "dro(0.8, moments)") == pytest.approx(frozen.mean() + 2 * frozen.std())
    margin = least_cover(text, "u - v + 20", "chance(0.9)", gap=1e-5) - 20
    other = stats.weibull_min(2, scale=3)
    held = integrate.quad(lambda v: frozen.cdf(margin + v) * other.pdf(v), 0, 30, limit=200, epsabs=1e-10)[0]
    assert 0.9 - 1e-8 <= held <= 0.9 + 1e-4


def test_wind_power_against_simulated_speeds():
    speed = stats.weibull_min(2, scale=12).ppf((np.arange(400_000) + 0.5) / 400_000)
    power = np.where(speed > 25, 0, 60 * np.clip((speed - 3) / 12, 0, 1))
    text = "uncertain u ~ wind_power(2, 12, 3, 15, 25, 60)"
    assert least_cover(text, "mean(u) - u", "chance(0.7)") == pytest.approx(
        power.mean() - np.quantile(power, 0.3), abs=1e-3
    )
    rounded = np.round(power / 10) * 10
    stepped = text.replace("60)", "60, step = 10)")
    assert least_cover(stepped, "mean(u) - u", "chance(0.7)") == pytest.approx(
        rounded.mean() - np.quantile(rounded, 0.3), abs=1e-3
    )


def test_independent_histories_combine_every_pair():
    a, b = [1, 4, 6, 13], [0, 10, 11]
    pairs = np.array([x + 2 * y for x, y in itertools.product(a, b)])
    text = f"uncertain u ~ samples({a}); uncertain v ~ samples({b})"
    assert least_cover(text, "u + 2 * v", "chance(0.75)") == pytest.approx(np.sort(pairs)[8])


def test_a_function_of_the_data_has_its_own_history():
    assert least_cover("uncertain u ~ samples([-9, 1, 2, 7])", "abs(u)", "chance(0.75)") == 7
    assert least_cover("uncertain u ~ samples([-9, 1, 2, 7])", "u^2", "robust") == 81


def test_a_rounded_law_ends_at_its_last_value_with_mass():
    assert least_cover("uncertain u ~ uniform(0, 10.5, step = 1)", "u", "robust") == 10
    assert least_cover("uncertain u ~ uniform(0, 10.6, step = 1)", "u", "robust") == 11


def test_a_set_may_bound_absolute_values():
    diamond = "uncertain u[1 .. 3] in { sum(abs(u[i] - 1) for i in 1 .. 3) <= 2; max(u[2], u[3]) <= 2.5 }"
    assert least_cover(diamond, "u[1] + 3 * u[2]", "robust") == pytest.approx(1.5 + 3 * 2.5)


def test_a_margin_on_sets():
    assert least_cover("uncertain u[1 .. 3] in budget(1, 0, [2, 4, 3], 1.5)", "sum(u)", "robust") == 3 + 3 + 1
    polyhedron = "uncertain u[1 .. 2] in { u[1] + 2 * u[2] <= 4; -1 <= u[i] <= 3 for i in 1 .. 2 }"
    assert least_cover(polyhedron, "u[1] + u[2]", "robust") == pytest.approx(3.5)
    assert least_cover("uncertain u in box(2, 8)", "u", "nominal") == 5


def test_the_note_gives_the_samples_the_rank_and_the_margin():
    text = (
        f"uncertain e : kW ~ samples({list(range(100))} kW, around = 50 kW)\nvar r : "
        "kW\ncost r\nrequire cover: r >= e under chance(0.9)"
    )
    assert iesdsl.compile_text(text).notes == [
        (
            "cover: under chance(0.9), the 90th least of 100 sampled losses: "
            "a margin of 89 kW beyond the nominal value, on 1 row"
        )
    ]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("uncertain u[t] ~ samples([1, 2, 3])\nrequire u[1] + u[2] <= x under chance(0.6)", "paths"),
        ("uncertain u[t] ~ samples([1, 2, 3])\nrequire u[t] <= x under chance(0.6, joint = true)", "paths"),
        ("uncertain u in box(0, 1)\nrequire u <= x under chance(0.6)", "under robust"),
        ("uncertain u ~ normal(0, 1)\nrequire u <= x under statistical(0.6, 0.9)", "chance(0.6)"),
        ("uncertain u ~ normal(0, 1)\nrequire u <= x under robust", "no finite bound"),
        ("uncertain u ~ normal(0, 1)\nrequire u <= x", "Add a clause"),
        ("uncertain u ~ normal(0, 1)\nrequire u == x under chance(0.9)", "equation"),
        ("uncertain u ~ normal(0, 1)\nrequire u <= x under chance(0.9)\nrecourse x", "recourse variable x"),
        ("uncertain u[t] ~ beta(2, 3)\nrequire sum(u) * x <= 1 under chance(0.9)", "dro(0.9, moments)"),
        ("uncertain u[t] ~ normal(1, 1)\nrequire sum(u) * x <= 1 under chance(0.4)", "0.5"),
        ("uncertain u ~ samples([1, 2, 3])\nrequire u <= x under statistical(0.95, 0.95)", "59 samples"),
    ],
)
def test_what_has_no_sound_form_is_refused_with_the_nearest_that_has(text, words):
    with pytest.raises(iesdsl.SpecError) as refusal:
        iesdsl.compile_text(f"time 2 steps of 1 h\nvar x in 0 .. 9\ncost x\n{text}")
    assert words in str(refusal.value)
