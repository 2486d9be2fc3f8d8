"""Rows under `wasserstein(radius)`: moving enough samples into failure must cost more than the radius."""

from __future__ import annotations

import numpy as np

from iesdsl.algebra.origin import Origin
from iesdsl.algebra.system import Rows
from iesdsl.reformulate.ambiguity import radii
from iesdsl.reformulate.clauses import clipped, joint
from iesdsl.reformulate.clauses.draws import Draws, one_history
from iesdsl.reformulate.clauses.promise import Kept, Promise
from iesdsl.reformulate.clauses.ranked import HAIR, by_sign, failing_samples, keep_share, sample_rows
from iesdsl_backends.affine import Affine
from iesdsl_backends.arrays import Floats


def keep(promise: Promise) -> Kept:
    loss, weights = promise.loss, one_history(promise, "wasserstein").weights
    radius = radii(promise.clause.arguments["ambiguity"], loss.atoms, loss.ids)
    if not radius.any():
        return keep_share(promise, promise.level, weights)
    if promise.joint and loss.multiplied.any():
        return joint.split_risk(promise, keep)
    if promise.joint or (loss.multiplied & (loss.lengths > 1)).any():
        return _with_binaries(promise, radius, weights)
    if loss.multiplied.any():
        return by_sign(promise, keep)
    draws, slope = Draws(promise), loss.coefficients.constant
    if (loss.lengths == 1).all():
        margin = _lone_margins(draws, slope, radius, 1 - promise.level)
    else:
        margin = draws.statistic(
            lambda losses, chances: _margins(losses, chances, 1 - promise.level), scales=radius
        )
    support = np.bincount(loss.rows, slope * np.where(slope > 0, draws.high, draws.low), loss.count)
    how = f"the least margin past which the radius cannot move {1 - promise.level:.4g} of {len(weights):,} samples"
    return Kept(Affine.of_constants(np.minimum(margin, support)), how)


def _lone_margins(draws: Draws, slope: Floats, radius: Floats, risk: float) -> Floats:
    """For rows of one term each, however `within` clips them. The caller caps these at the support."""
    margin = np.zeros(len(slope))
    for pattern in draws.patterns(clip_lone_terms=False):
        for sign in (1.0, -1.0):
            chosen = np.sign(slope[pattern.terms[:, 0]]) == sign
            terms, weights = pattern.terms[chosen, 0], pattern.histories[0].weights
            floors = sign * draws.ends(terms)[sign < 0]
            level = clipped.lifted(sign * pattern.columns[0], weights, risk, floors, radius[terms])
            margin[pattern.rows[chosen]] = slope[terms] * (sign * level + draws.shift[terms])
    return margin


def _margins(losses: Floats, weights: Floats, risk: float) -> Floats:
    """The least `m` at which lifting the worst `risk` of the mass up to `m` costs 1."""
    order = np.argsort(-losses, axis=0)
    mass = np.diff(np.minimum(np.cumsum(weights[order], axis=0), risk), axis=0, prepend=0)[::-1]
    rising = np.take_along_axis(losses, order, axis=0)[::-1]
    # The cost is convex in m, so it is the greatest of the lines that lift only the k least of these.
    lifted = np.cumsum(mass, axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        reached = (1 + np.cumsum(mass * rising, axis=0)) / lifted
    return np.asarray(np.where(lifted > HAIR / len(weights), reached, np.inf).min(axis=0))


def _with_binaries(promise: Promise, radius: Floats, weights: Floats) -> Kept:
    """The exact form of Chen, Kuhn and Wiesemann: each sample's distance from failure, capped, must add up."""
    loss, draft, level, count = promise.loss, promise.draft, promise.level, len(weights)
    promise.equal_weights("wasserstein")
    atoms, draws, slopes = loss.atoms, Draws(promise), loss.coefficients * radius
    bounded = np.isfinite([draws.low, draws.high]).any()
    draft.approximate |= bool(bounded)
    if bounded and draft.optimistic:
        return keep_share(promise, level, weights)
    low, high = draft.current_ranges().both(slopes, loss.origin, "`wasserstein` on a row with decisions")
    largest = np.maximum.reduceat(np.maximum(-low, high), loss.starts)
    origin, value = sample_rows(promise, count)
    fails, limit = failing_samples(promise, level, weights)
    events, named = (
        (1 if promise.joint else loss.count),
        Origin(f"distances of {loss.origin.name}", loss.origin.span),
    )
    # Each further unit of the cap gains at least this share of mass, which bounds the cap that is ever needed.
    gain = (np.floor((level + HAIR) * count) + 1) / count - level
    most = np.ones(1) / gain if promise.joint else largest / gain
    event = np.repeat(np.arange(events), count)
    cap, distance = (
        atoms.variables(named, events, 0.0, most),
        atoms.variables(named, events * count, 0.0, most[event]),
    )
    each = distance.take(np.arange(len(value)) % len(distance)) * (
        np.repeat(largest, count) if promise.joint else 1.0
    )
    cost = cap * level - (distance * (1 / count)).summed(event, events)
    rows = [
        Rows(origin, value + each, unless=fails),
        Rows(named, distance + (fails.take(np.arange(len(distance))) - 1.0) * most[event]),
        Rows(named, distance - cap.take(event)),
        limit,
    ]
    if promise.joint:
        rows.append(Rows(named, cost + 1.0))
    else:
        rows += [
            Rows(loss.origin.take(loss.rows), cost.take(loss.rows) + slopes * sign) for sign in (1.0, -1.0)
        ]
    how = f"a binary and a distance from failure for each of {count:,} samples"
    return Kept(None, how + "; a safe approximation, since it lets mass leave `within`" * bool(bounded), rows)
