"""What rows and objectives share of the ambiguity sets."""

from __future__ import annotations

from bisect import bisect_left, bisect_right

import numpy as np
from scipy.special import betaincinv

from iesdsl.algebra.atoms import Atoms, Uncertain
from iesdsl.algebra.system import Clause
from iesdsl.diagnostics import error
from iesdsl_backends.arrays import Floats, Ints


def idm_above(count: int, confidence: float, level: float) -> int | None:
    """The place of the first sorted sample at which the lower imprecise Dirichlet band reaches `level`."""
    tail = (1 - confidence) / 2
    place = bisect_left(range(count), level, key=lambda k: betaincinv(k + 1, count - k, tail))
    return place if place < count else None


def idm_below(count: int, confidence: float, level: float) -> int | None:
    """The place of the last sorted sample at which the upper band is still at most `level`."""
    tail = (1 + confidence) / 2
    past = bisect_right(range(count - 1), level, key=lambda k: betaincinv(k + 2, count - k - 1, tail))
    return past - 1 if past else None


def radii(ambiguity: Clause, atoms: Atoms, ids: Ints) -> Floats:
    """A Wasserstein radius, in the unit of each uncertain entry."""
    (radius, unit), found = ambiguity.arguments["radius"], np.zeros(len(ids))
    for group, chosen in atoms.by_group(ids):
        assert isinstance(group, Uncertain)
        if unit is not None and unit.dimension != group.unit.dimension:
            message = (
                f"the radius is a distance between values of {group.origin.name}, "
                "so it needs that quantity's unit"
            )
            raise error(
                ambiguity.span,
                message,
                (
                    f"Write it like `{f'{radius:g} {group.unit}'.strip()}`; "
                    "all quantities that it covers need one dimension."
                ),
            )
        found[chosen] = radius * (unit.factor_to(group.unit) if unit else 1)
    return found
