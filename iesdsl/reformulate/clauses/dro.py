"""`dro(p, AMBIGUITY)`: the row holds with probability `p` under every law in the ambiguity set."""

from __future__ import annotations

import math

import numpy as np

from iesdsl.reformulate.ambiguity import idm_above
from iesdsl.reformulate.clauses import joint, wasserstein
from iesdsl.reformulate.clauses.draws import Draws, one_history
from iesdsl.reformulate.clauses.moments import two_moments
from iesdsl.reformulate.clauses.promise import Kept, Promise
from iesdsl.reformulate.clauses.ranked import HAIR, by_sign, keep_share
from iesdsl_backends.affine import Affine
from iesdsl_backends.arrays import Floats


def keep(promise: Promise) -> Kept:
    match promise.clause.arguments["ambiguity"].name:
        case "moments":
            if promise.joint:
                return joint.split_risk(promise, keep)
            factor = math.sqrt(promise.level / (1 - promise.level))
            return two_moments(promise, factor, "which is safe for every law with these two moments")
        case "idm":
            return _idm(promise)
        case "reweighted":
            return _reweighted(promise)
    return wasserstein.keep(promise)


def _idm(promise: Promise) -> Kept:
    arguments, weights = promise.clause.arguments["ambiguity"].arguments, one_history(promise, "idm").weights
    promise.equal_weights("idm")
    if "budget" in arguments:
        raise promise.refusal(
            "a `budget` belongs to `minimize cost under dro(idm(...))`", "Leave it out on a row."
        )
    confidence, count = arguments["confidence"], len(weights)
    place = idm_above(count, confidence, promise.level)
    if place is None:
        needed = math.ceil(math.log((1 - confidence) / 2) / math.log(promise.level))
        message = f"the bands reach {promise.level:g} only with {needed:,} samples, but there are {count:,}"
        raise promise.refusal(message, "Give more history, or promise less.")
    kept = keep_share(promise, (place + 1) / count, weights)
    return Kept(
        kept.margin,
        f"{kept.how}, where the lower imprecise Dirichlet band reaches {promise.level:g}",
        kept.rows,
    )


def _reweighted(promise: Promise) -> Kept:
    arguments, weights = (
        promise.clause.arguments["ambiguity"].arguments,
        one_history(promise, "reweighted").weights,
    )
    total, each, count = arguments.get("l1", np.inf), min(arguments.get("linf", 1.0), 1.0), len(weights)

    def first_safe(ordered: Floats) -> Floats:
        """With the weights in order of loss: the place of the least loss that may serve as the margin."""
        failing = np.arange(count - 1, -1, -1)[:, None]
        moved = np.minimum(
            np.minimum(total / 2, each * failing), np.cumsum(np.minimum(ordered, each), axis=0)
        )
        return np.asarray(np.argmax(np.cumsum(ordered, axis=0) - moved >= promise.level - HAIR, axis=0))

    def margins(losses: Floats, chances: Floats) -> Floats:
        order = np.argsort(losses, axis=0)
        return np.asarray(
            np.take_along_axis(losses, order, axis=0)[first_safe(chances[order]), np.arange(losses.shape[1])]
        )

    loss = promise.loss
    if np.ptp(weights) < 1e-15 or promise.joint or (loss.multiplied & (loss.lengths > 1)).any():
        promise.equal_weights("reweighted")
        kept = keep_share(promise, (first_safe(weights[:, None])[0] + 1) / count, weights)
        return Kept(kept.margin, f"{kept.how}, which is safe under every allowed reweighting", kept.rows)
    if loss.multiplied.any():
        return by_sign(promise, _reweighted)
    how = f"the least of {count:,} weighted losses that is safe under every allowed reweighting"
    return Kept(Affine.of_constants(Draws(promise).statistic(margins, ranked=True)), how)
