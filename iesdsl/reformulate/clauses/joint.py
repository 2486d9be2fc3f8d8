"""Joint promises that have no samples to count: the risk is shared out among the rows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from iesdsl.algebra.origin import Origin
from iesdsl.algebra.system import Rows
from iesdsl.reformulate.clauses.draws import Draws
from iesdsl.reformulate.clauses.moments import two_moments
from iesdsl.reformulate.clauses.promise import Kept, Promise

_MOST_LINES = 2_000_000


def split_risk(promise: Promise, keep: Callable[[Promise], Kept], independent: bool = False) -> Kept:
    """Equal shares are safe; each row at the full risk is necessary, and so gives the bound."""
    Draws(promise)
    draft, count, level = promise.draft, promise.loss.count, promise.level
    each = level ** (1 / count) if independent else 1 - (1 - level) / count
    draft.approximate = True
    kept = keep(promise.at_level(level if draft.optimistic else each))
    return replace(
        kept, how=f"a safe approximation that holds each of {count:,} rows at {each:.6g}: {kept.how}"
    )


def shared_risk(promise: Promise) -> Kept:
    """Independent normal rows: the logarithms of their probabilities add up, and each margin is convex in its share."""
    draft, loss, level = promise.draft, promise.loss, promise.level
    mean, above = (two_moments(promise, factor, "").margin for factor in (0.0, 1.0))
    assert mean is not None
    assert above is not None
    points = min(64 * 4**draft.resolution, max(16, _MOST_LINES // loss.count))
    draft.approximate, draft.refinable = True, True
    # A share is 1 for a row that takes all the risk. The last point leaves a row next to none.
    total, least = -np.log(level), 1e-7 / loss.count
    shares = np.geomspace(least, 1, points)
    scores = -ndtri(-np.expm1(-total * shares))
    if draft.optimistic:
        slopes = -total * np.exp(-total * shares + scores**2 / 2) * np.sqrt(2 * np.pi)
    else:
        slopes, shares, scores = np.diff(scores) / np.diff(shares), shares[:-1], scores[:-1]
    origin = loss.origin.renamed(f"risk of {loss.origin.name}")
    share = loss.atoms.variables(origin, loss.count, 0.0 if draft.optimistic else least, 1.0)
    score = loss.atoms.variables(origin, loss.count, float(ndtri(level)), np.inf)
    row, line = np.divmod(np.arange(loss.count * len(slopes)), len(slopes))
    rows = [
        Rows(
            origin.take(row), (share.take(row) - shares[line]) * slopes[line] + scores[line] - score.take(row)
        ),
        Rows(Origin(origin.name, origin.span), share.total() - 1.0),
    ]
    how = (
        f"the risk is shared among {loss.count:,} independent normal rows as the solver finds best, "
        f"on {len(slopes):,} safe chords"
    )
    return Kept(mean + score * (above.constant - mean.constant), how, rows)
