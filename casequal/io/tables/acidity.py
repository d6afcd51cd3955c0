"""The pH of rows that are merged. It is never averaged: what is conserved is, and gives it anew."""

from collections.abc import Callable

import numpy as np

from casequal.core.arrays import Floats, Indices
from casequal.design.chemistry import (
    AGREEMENT,
    ALKALINITY,
    BUFFERS,
    CARBON,
    MINERAL_ACID,
    MOST_FREE_CO2,
    PER_EQUIVALENT,
    PH,
    Chemistry,
    role,
)

_WATER = Chemistry()
_ALKALINITY, _CARBON = map(_WATER.traced.index, (ALKALINITY, CARBON))


def blended(quality: dict[str, Floats], mean: Callable[[Floats], Floats]) -> dict[str, Floats]:
    """The qualities of blends, where `mean` gives the flow-weighted means of one quality."""
    return {
        name: _WATER.ph(np.column_stack([mean(total) for total in _totals(quality).T]))
        if role(name) == PH
        else mean(values)
        for name, values in quality.items()
    }


def _totals(quality: dict[str, Floats]) -> Floats:
    """[row, traced] as chemistry.totals_of gives them, for a year of rows at once."""
    stated = {role(name): values for name, values in quality.items()}
    ph = stated[PH]
    totals = np.column_stack([stated.get(name, np.zeros(len(ph))) for name in _WATER.traced])
    shortfall = _WATER.shortfall(ph, totals)
    if ALKALINITY not in stated:
        totals[:, _ALKALINITY] = shortfall
    elif CARBON not in stated:
        per_carbon = _WATER.shortfall(ph, totals + np.eye(totals.shape[1])[_CARBON]) - shortfall
        carbon = -shortfall / np.maximum(per_carbon, 1e-12)
        # In a mineral acid, carbon is assumed only where the pH cannot be had without it.
        needed = ph >= MINERAL_ACID
        needed[~needed] = np.abs(_WATER.ph(totals[~needed]) - ph[~needed]) > AGREEMENT
        free = carbon * (1 - per_carbon * BUFFERS[CARBON].per_mole / PER_EQUIVALENT)
        totals[:, _CARBON] = np.where(needed & (free <= MOST_FREE_CO2), carbon.clip(0), 0.0)
    return totals


def contradictions(quality: dict[str, Floats]) -> Indices:
    """The rows whose pH no water of their alkalinity can have."""
    stated = {role(name): values for name, values in quality.items()}
    if not {PH, ALKALINITY} <= stated.keys():
        return np.zeros(0, int)
    return np.flatnonzero(np.abs(_WATER.ph(_totals(quality)) - stated[PH]) > AGREEMENT)
