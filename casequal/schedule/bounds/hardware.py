"""The sets of tanks that a design may use, and the least that each set costs."""

from dataclasses import dataclass, replace
from itertools import product
from math import prod
from typing import Any

import numpy as np

from casequal.core.arrays import Indices, Mask
from casequal.plant.arrays import Plant
from casequal.plant.costs import unavoidable_cost

MAX_SETS = 256


@dataclass(frozen=True, eq=False)
class TankSet:
    """The designs that use no tanks but these, and each of these that has a heel or a price."""

    plant: Plant
    tanks: Indices  # like ones are neighbours
    fixed: float  # the least that they cost apart from the tanks' sizes, running included
    needs_new_tank: bool = False  # whether one of those that they all use is new

    def least_cost(self, storage: float, swing: float) -> float:
        """If they hold this much at once, and `swing` of it above their heels; infinite if not."""
        plant = self.plant
        heel, new = plant.heel[self.tanks], ~plant.existing[self.tanks]
        room = plant.room[self.tanks] - heel
        # A heel helps to blend, so it counts as storage, but it cannot even out the flow.
        needed = max(storage - heel.sum(), swing) - room[~new].sum()
        if needed > room[new].sum() or needed == np.inf:
            return np.inf
        # The cost is concave, so the roomiest tanks fill first, and most cheaply on a large heel.
        filled = np.minimum(np.cumsum(np.sort(room[new])[::-1]), max(needed, 0.0))
        base = heel[new].max(initial=0.0)
        above = plant.tank_cost(base + np.diff(filled, prepend=0.0)) - plant.tank_cost(base)
        least_size = 1 / plant.usable[self.tanks[new]].max(initial=1e-9)  # of each m3 of water
        holding = float(plant.tank_cost(heel[new]).sum() + above.sum())
        return self.fixed + holding * float(least_size**plant.exponent)


def least_running_cost(plant: Plant) -> float:
    """What no design can save, with any dosing stage that it must have: a mean over the cases."""
    return float(np.mean([unavoidable_cost(plant, case) for case in plant.cases]))


def size_kind(plant: Plant, tank: int) -> tuple[float, ...]:
    """Tanks that agree on this differ only in their pipes."""
    traits = plant.existing, plant.heel, plant.capacity, plant.freeboard
    return tuple(float(trait[tank]) for trait in traits)


def tank_sets(plant: Plant) -> list[TankSet]:
    """Sets that cover every design, once like tanks are renamed.

    Where there would be too many, heels and fixed prices are left out.
    """
    sources, tanks, _ = plant.counts
    price = np.where(plant.allowed, plant.pipe_price, np.inf)
    paid = plant.tanks_on(plant.allowed & (price > 0)) | (plant.heel > 0)
    paid |= ~plant.existing & (plant.per_tank > 0)
    kinds: dict[tuple[object, ...], list[int]] = {}
    for tank in sorted(range(tanks), key=lambda tank: size_kind(plant, tank)):
        pipes = *price[:sources, tank], *price[sources + tank, tanks:]
        kinds.setdefault((size_kind(plant, tank), paid[tank], pipes), []).append(tank)
    choices = [
        [alike[:count] for count in range(len(alike) + 1)] if paid[alike[0]] else [alike]
        for alike in kinds.values()
    ]
    if prod(map(len, choices)) > MAX_SETS:
        choices, paid = [[alike] for alike in kinds.values()], np.zeros(tanks, bool)
        plant = replace(plant, heel=np.zeros(tanks))
    sets, running = [], least_running_cost(plant)
    for chosen in product(*choices):
        members = np.array([tank for alike in chosen for tank in alike], np.intp)
        inside = np.isin(np.arange(tanks), members)
        fixed = running + _least_pipes(plant, inside, inside & paid)
        new_tanks = int((inside & paid & ~plant.existing).sum())
        sets.append(TankSet(plant, members, fixed + plant.per_tank * new_tanks, new_tanks > 0))
    return sets


def _least_pipes(plant: Plant, inside: Mask, in_use: Mask) -> float:
    """Each source that runs has an outlet, a sink with a floor an inlet, and a tank in use both.

    Each such need is charged its cheapest pipe, less what other needs have paid for that pipe.
    """
    sources, tanks, _ = plant.counts
    price = np.where(plant.allowed, plant.pipe_price, np.inf)
    price[sources:, :tanks] = price[sources:, :tanks].min(initial=np.inf)  # tanks may be renamed
    np.fill_diagonal(price[sources:, :tanks], np.inf)
    price[sources:][~inside] = price[:, :tanks][:, ~inside] = np.inf

    sending = np.any([case.generated.any(axis=0) for case in plant.cases], axis=0)
    floors = (it for case in plant.cases for it in case.limits if it.sign < 0 < it.value)
    fed = {it.sink for it in floors if not it.kind.ratio and it.active.any()}
    every = slice(None)
    needs: list[Any] = [(origin, every) for origin in np.flatnonzero(np.append(sending, in_use))]
    needs += [(every, target) for target in (*np.flatnonzero(in_use), *(tanks + s for s in fed))]
    if in_use.any():
        needs += [(slice(sources), slice(tanks)), (slice(sources, None), slice(tanks, None))]
    total = 0.0
    for need in needs:
        if np.isinf(least := price[need].min()):
            return np.inf
        price[need] -= least
        total += least
    return float(total)
