"""Mends that more than one stage proposes."""

from __future__ import annotations

from iesdsl.algebra.atoms import Variables


def how_to_bound(group: Variables, rising: bool) -> str:
    """By the device's argument where the bound is one, since the user cannot edit a library device."""
    written, origin = group.bound_names[int(rising)].removesuffix("[t]"), group.origin
    if written.isidentifier() and written != "inf":
        return f"give {origin.device + ' ' if origin.device else ''}a finite `{written}`"
    example = f"in 0 .. 100 {group.unit}".rstrip()
    return f"give {origin.name} {'an upper' if rising else 'a lower'} bound, as in `{example}`"
