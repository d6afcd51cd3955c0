"""The problem that the mixing bound solves: how cheap can one case be, with each set of tanks?"""

from dataclasses import dataclass, replace
from typing import Self

from casequal.plant.arrays import Plant
from casequal.schedule.bounds.hardware import TankSet, least_running_cost, tank_sets
from casequal.schedule.bounds.mixing.model import MixingModel, model_of, row_estimate
from casequal.schedule.bounds.mixing.scaling import ScaledCase, scaled
from casequal.schedule.bounds.storage import flow_storage

LARGEST_TANK = 100.0  # cycles' worth of water; rounding is allowed for up to this size
MAX_ROWS = 60_000  # in the linear relaxations of all the sets of tanks together
NO_STORAGE = 1e-6  # of the cycle's water
CLOSE = 1e-3  # a gap not worth narrowing, as a share of the cost


@dataclass(frozen=True, eq=False)
class MixingProblem:
    """One operating case, and the sets of tanks that might serve it."""

    sets: list[TankSet]  # those that may cost less than the ceiling
    floors: list[float]  # the least that each is known to cost
    water: ScaledCase
    storage: float  # m3 that the tanks are known to hold
    ceiling: float  # the most that will be proven

    @classmethod
    def of(cls, plant: Plant, storage: float, upper: float) -> Self | None:
        """For the plant's first case. None if there is nothing to gain, or it is too large."""
        case, existing = plant.cases[0].with_dosing(plant.may_dose), plant.existing
        largest = LARGEST_TANK * case.volume
        if storage <= NO_STORAGE * case.volume or existing.all() or not case.pollutants:
            return None
        # A design with a larger tank is left out of the models, so no more than its cost is proven.
        ceiling = min(upper, float(plant.tank_cost(largest)) + least_running_cost(plant))
        swing = flow_storage(case) - NO_STORAGE * case.volume
        floors = {used: used.least_cost(storage, swing) for used in tank_sets(plant)}
        sets = [used for used, floor in floors.items() if floor < ceiling]
        if sum(map(row_estimate, sets)) > MAX_ROWS or plant.capacity[existing].sum() > largest:
            return None
        water = scaled(case)
        problem = cls(sets, [floors[used] for used in sets], water, storage, ceiling)
        return problem if water.traced.size else None

    @property
    def floor(self) -> float:
        return min([self.ceiling, *self.floors])

    def without(self, index: int) -> Self:
        """With one set of tanks ruled out."""
        kept = [k for k in range(len(self.sets)) if k != index]
        return replace(
            self, sets=[self.sets[k] for k in kept], floors=[self.floors[k] for k in kept]
        )

    def model(self, index: int, steady: bool = False) -> MixingModel:
        used = self.sets[index]
        affordable = max(self.ceiling - least_running_cost(used.plant), 0.0)
        largest = (affordable / used.plant.coefficient) ** (1 / used.plant.exponent)
        return model_of(used, self.water, self.storage, largest * (1 + 1e-9), steady)
