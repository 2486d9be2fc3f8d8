"""What rows and objectives share of the ambiguity sets."""

from __future__ import annotations

import numpy as np
from scipy.special import betaincinv

from iesdsl.algebra.atoms import Atoms, Uncertain
from iesdsl.algebra.system import Clause
from iesdsl.diagnostics import error
from iesdsl_backends.arrays import Floats, Ints


def idm_bands(count: int, confidence: float) -> tuple[Floats, Floats]:
    """The imprecise Dirichlet model's lower and upper band on the distribution function, at each sorted sample."""
    j = np.arange(1, count + 1)
    upper = np.append(betaincinv(j[:-1] + 1, count - j[:-1], (1 + confidence) / 2), 1.0)
    return betaincinv(j, count - j + 1, (1 - confidence) / 2), upper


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
