"""Many histories are drawn from known laws, and each schedule's true probability is worked out."""

import numpy as np
import pytest
from scipy import stats

import iesdsl

LAWS = {
    "normal": stats.norm(),
    "skewed": stats.lognorm(0.5),
    "exponential": stats.expon(),
    "two-peaked": stats.dgamma(4),
}


def margins(law, clause, histories, samples):
    """One row for each history, so that one compile serves them all."""
    text = f"""set H = 1 .. {histories}; param past
    uncertain u[H] ~ scenarios(past); var m[H]
    require u[h] <= m[h] for h in H under {clause}
    cost m[h] for h in H"""
    past = law.rvs((samples, histories), random_state=np.random.default_rng(7))
    return iesdsl.compile_text(text, {"past": past}).solve()["m"].values


def keeps_its_confidence(kept, confidence):
    return stats.binomtest(int(np.sum(kept)), len(kept), confidence, alternative="less").pvalue > 1e-3


@pytest.mark.parametrize("name", LAWS)
@pytest.mark.parametrize("shape", ["", ", shape = ellipsoid, split = 0.5"])
def test_statistical_keeps_its_promise_without_waste(name, shape):
    kept = LAWS[name].cdf(margins(LAWS[name], f"statistical(0.9, confidence = 0.9{shape})", 400, 200)) >= 0.9
    assert keeps_its_confidence(kept, 0.9)
    assert shape or kept.mean() < 0.97


def test_the_empirical_quantile_has_no_such_confidence():
    assert not keeps_its_confidence(
        LAWS["normal"].cdf(margins(LAWS["normal"], "chance(0.9)", 400, 200)) >= 0.9, 0.9
    )


@pytest.mark.parametrize("name", ["skewed", "exponential"])
def test_a_normal_fit_breaks_its_promise_on_a_skewed_law(name):
    held = LAWS[name].cdf(margins(LAWS[name], "chance(0.99, fit = normal)", 50, 2000))
    assert held.max() < 0.985
    assert LAWS[name].cdf(margins(LAWS[name], "dro(0.99, moments)", 50, 2000)).min() > 0.99


def correlated(generator, count):
    return np.exp(0.5 * generator.multivariate_normal(np.zeros(3), 0.5 + 0.5 * np.eye(3), count))


@pytest.mark.parametrize(
    ("row", "holds"),
    [
        (
            "u[k] + x[k] <= 9 for k in K under statistical(0.9, 0.9, joint = true)",
            lambda u, x: (u + x <= 9).all(axis=1),
        ),
        (
            "u[k] + x[k] <= 9 for k in K under statistical(0.9, 0.9, joint = true, shape = box)",
            lambda u, x: (u + x <= 9).all(axis=1),
        ),
        ("sum(u[k] * x[k] for k in K) <= 9 under statistical(0.9, 0.9)", lambda u, x: u @ x <= 9),
    ],
)
def test_joint_and_multiplied_forms_keep_theirs(row, holds):
    generator, kept = np.random.default_rng(11), []
    text = (
        "set K = 1 .. 3; param past\nuncertain u[K] ~ scenarios(past)\nvar x[K] in 0 .. "
        f"9\ncost -sum(x)\nrequire {row}"
    )
    future = correlated(generator, 20_000)
    for _ in range(30):
        plan = iesdsl.compile_text(text, {"past": correlated(generator, 150)}).solve()["x"].values
        assert plan.sum() > 1
        kept.append(holds(future, plan).mean() >= 0.9)
    assert keeps_its_confidence(kept, 0.9)
