"""What the mixing bound is asked: how cheap can one case be, with each set of tanks?"""

from dataclasses import dataclass
from typing import Self

from casequal.bounds.hardware import TankSet, tank_sets
from casequal.bounds.mixing.model import Model, model_of, row_estimate
from casequal.bounds.mixing.scaling import Scaled, scaled
from casequal.bounds.storage import flow_storage
from casequal.design.plant import Plant

LARGEST_TANK = 100.0  # cycles' worth of water; rounding is allowed for up to this size
MAX_ROWS = 60_000  # in the linear relaxations of all the sets of tanks together
NO_STORAGE = 1e-6  # of the cycle's water
CLOSE = 1e-3  # a gap not worth narrowing, as a share of the cost


@dataclass(frozen=True, eq=False)
class Question:
    sets: list[TankSet]  # those that may cost less than the ceiling
    water: Scaled
    storage: float  # m3 that the tanks are known to hold
    floor: float  # the bound that this gives
    ceiling: float  # the most that will be proven

    @classmethod
    def of(cls, plant: Plant, storage: float, upper: float) -> Self | None:
        """For the plant's first case. None if there is nothing to gain, or it is too large."""
        case, existing = plant.cases[0], plant.existing
        largest = LARGEST_TANK * case.volume
        if storage <= NO_STORAGE * case.volume or existing.all() or not case.pollutants:
            return None
        ceiling = min(upper, float(plant.tank_cost(largest)))
        swing = flow_storage(case) - NO_STORAGE * case.volume
        floors = {used: used.least_cost(storage, swing) for used in tank_sets(plant)}
        sets = [used for used, floor in floors.items() if floor < ceiling]
        if row_estimate(plant) * len(sets) > MAX_ROWS or plant.capacity[existing].sum() > largest:
            return None
        water, floor = scaled(case), min(ceiling, *floors.values())
        return cls(sets, water, storage, floor, ceiling) if water.traced.size else None

    def model(self, index: int, steady: bool = False) -> Model:
        used = self.sets[index]
        largest = (self.ceiling / used.plant.coefficient) ** (1 / used.plant.exponent)
        return model_of(used, self.water, self.storage, largest * (1 + 1e-9), steady)
