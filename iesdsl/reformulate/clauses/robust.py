"""`robust`: the row holds on the whole set; for data, between each entry's least and greatest value."""

from __future__ import annotations

from iesdsl.reformulate.clauses.promise import Kept, Promise
from iesdsl.reformulate.worst_case import worst_loss


def keep(promise: Promise) -> Kept:
    worst = worst_loss(promise.draft, promise.loss)
    return Kept(worst.value, worst.how, worst.rows)
