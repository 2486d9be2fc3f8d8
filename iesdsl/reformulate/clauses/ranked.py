"""Promises that come down to letting only the worst few samples fail."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from iesdsl.algebra.operations import maximum
from iesdsl.algebra.origin import Origin
from iesdsl.algebra.system import Rows
from iesdsl.diagnostics import counted
from iesdsl.reformulate.clauses.draws import Draws, ordinal
from iesdsl.reformulate.clauses.promise import Kept, Promise
from iesdsl_backends.affine import Affine
from iesdsl_backends.arrays import Floats

# 0.95 x 20 lands a hair above 19, and must still count as 19.
HAIR = 1e-10
MOST_SAMPLE_ROWS = 500_000


def quantiles(losses: Floats, weights: Floats, level: float) -> Floats:
    """For each column, the least loss that is not exceeded with probability `level`."""
    if np.ptp(weights) < 1e-15:
        rank = max(1, int(np.ceil((level - HAIR) * len(weights))))
        return np.partition(losses, rank - 1, axis=0)[rank - 1]
    order = np.argsort(losses, axis=0)
    first = np.argmax(np.cumsum(weights[order], axis=0) >= level - HAIR, axis=0)
    return np.asarray(np.take_along_axis(losses, order, axis=0)[first, np.arange(losses.shape[1])])


def by_sign(promise: Promise, margin_of: Callable[[Promise], Kept]) -> Kept:
    """Where a row has one uncertain entry, only the sign of its coefficient decides which margin applies."""
    loss, ones = promise.loss, np.ones(len(promise.loss.ids))
    up, down = (margin_of(replace(promise, loss=loss.weighted(sign * ones))) for sign in (1, -1))
    assert up.margin is not None
    assert down.margin is not None
    slope, high, low = loss.coefficients, up.margin.constant, -down.margin.constant
    margin = slope * low + maximum(loss.atoms, loss.origin, [slope, slope * 0.0]) * (high - low)
    return Kept(margin, f"{up.how}, on the side that the sign of its coefficient calls for")


def keep_share(promise: Promise, level: float, weights: Floats) -> Kept:
    """The promise holds in samples of weight `level` or more. All its data has one source."""
    loss, count = promise.loss, len(weights)
    rank = max(1, int(np.ceil((level - HAIR) * count)))
    if promise.joint or (loss.multiplied.any() and (loss.lengths > 1).any()):
        return _with_binaries(promise, level, weights)
    if loss.multiplied.any():
        return by_sign(promise, lambda signed: keep_share(signed, level, weights))
    margin = Draws(promise).statistic(lambda losses, chances: quantiles(losses, chances, level), ranked=True)
    how = f"the {ordinal(rank)} least of {count:,} sampled losses"
    return Kept(
        Affine.of_constants(margin),
        how if np.ptp(weights) < 1e-15 else f"the {level:g}-quantile of {count:,} weighted losses",
    )


def sample_rows(promise: Promise, count: int) -> tuple[Origin, Affine]:
    """Each row in each of `count` samples, as `value <= 0`."""
    loss = promise.loss
    if promise.switched:
        raise promise.refusal(
            "this promise needs a binary for each sample, and cannot stand after `implies`",
            "Use `dro(p, moments)` or `statistical`.",
        )
    if loss.count * count > MOST_SAMPLE_ROWS:
        message = (
            f"this promise needs {loss.count * count:,} rows, one for each row and sample, "
            f"which is over {MOST_SAMPLE_ROWS:,}"
        )
        raise promise.refusal(
            message, "Use fewer samples, or `statistical`, `dro(p, moments)` or `fit = normal`."
        )
    rows = np.repeat(np.arange(loss.count), count)
    return loss.origin.take(rows), promise.certain.take(rows) + Draws(promise).losses()


def failing_samples(promise: Promise, level: float, weights: Floats) -> tuple[Affine, Rows]:
    """A binary for each sample that may fail, laid out like `sample_rows`, and the row that limits them."""
    loss, count = promise.loss, len(weights)
    events = 1 if promise.joint else loss.count
    origin = Origin(f"failing samples of {loss.origin.name}", loss.origin.span)
    fails = loss.atoms.binaries(origin, events * count)
    mass = (fails * np.tile(weights * count, events)).summed(np.repeat(np.arange(events), count), events)
    return fails.take(np.arange(loss.count * count) % len(fails)), Rows(
        origin, mass - _allowed(level, weights)
    )


def _allowed(level: float, weights: Floats) -> float:
    allowed = (1 - level + HAIR) * len(weights)
    return float(np.floor(allowed) if np.ptp(weights) < 1e-15 else allowed)


def _with_binaries(promise: Promise, level: float, weights: Floats) -> Kept:
    loss, count = promise.loss, len(weights)
    how = (
        f"at most {1 - level:.4g} of the weight"
        if np.ptp(weights) > 1e-15
        else f"at most {_allowed(level, weights):g}"
    )
    how += f" of {count:,} samples may fail"
    if loss.multiplied.any():
        origin, value = sample_rows(promise, count)
        fails, limit = failing_samples(promise, level, weights)
        return Kept(None, f"{how}, each by a binary", [Rows(origin, value, unless=fails), limit])
    losses = Draws(promise).losses().constant.reshape(loss.count, count)
    floor = quantiles(losses.T, weights, level)
    rows, samples = np.nonzero(losses > floor[:, None])
    order = np.lexsort((losses[rows, samples], rows))
    rows, samples = rows[order], samples[order]
    chained = np.flatnonzero(rows[1:] == rows[:-1]) + 1
    below = floor[rows]
    below[chained] = losses[rows, samples][chained - 1]
    # Each row climbs from its own margin through its worse samples in order (Luedtke, Ahmed and Nemhauser), so
    # every big-M is the step between two neighbouring losses.
    risky, slots = np.unique(samples, return_inverse=True)
    origin = Origin(f"failing samples of {loss.origin.name}", loss.origin.span)
    fails, covered = (
        loss.atoms.binaries(origin, len(risky)),
        loss.atoms.variables(origin, len(rows), 0.0, 1.0),
    )
    made = [
        Rows(loss.origin.take(rows), -covered - fails.take(slots) + 1.0),
        Rows(loss.origin.take(rows[chained]), covered.take(chained) - covered.take(chained - 1)),
        Rows(origin, (fails * (weights[risky] * count)).total() - _allowed(level, weights)),
    ]
    margin = (covered * (losses[rows, samples] - below)).summed(rows, loss.count) + floor
    return Kept(
        margin, f"{how}; {counted(len(risky), 'sample')} beyond a row's own margin get a binary", made
    )
