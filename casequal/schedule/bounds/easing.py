"""Plants whose limits and rules are moved outward, by no more than the verifier lets pass."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Self

from casequal.core.arrays import Floats
from casequal.plant.arrays import OperatingCase, Plant
from casequal.plant.limits import TOLERANCE, Limit
from casequal.verify.hardware import BALANCE, tank_leak

MAX_FLOW, MIN_VOLUME = "pipes.max_flow", "pipes.min_volume"


@dataclass(frozen=True, eq=False)
class EasedLimit(Limit):
    """A limit that has used up some of its tolerance."""

    share: float = 0.0

    def excess_of(self, measured: Floats) -> Floats:
        """Zero at the eased value, and the tolerance where the written limit stops holding."""
        beyond = super().excess_of(measured)
        return beyond + self.share * (beyond / max(TOLERANCE - self.share, 1e-12)).clip(0, 1)


@dataclass(frozen=True)
class Easing:
    """The share by which each limit or rule is moved, by its path in the scenario."""

    shares: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def of_all(cls, plant: Plant, share: float) -> Self:
        paths = [limit.path for case in plant.cases for limit in case.all_limits]
        return cls(dict.fromkeys([*paths, MAX_FLOW, MIN_VOLUME], share))

    def __bool__(self) -> bool:
        return bool(self.shares)

    def __call__(self, plant: Plant) -> Plant:
        if not self:
            return plant
        return replace(
            plant,
            max_flow=plant.max_flow * (1 + self.shares.get(MAX_FLOW, 0.0)),
            min_volume=plant.min_volume * (1 - self.shares.get(MIN_VOLUME, 0.0)),
            cases=tuple(map(self._case, plant.cases)),
        )

    def _case(self, case: OperatingCase) -> OperatingCase:
        return replace(
            case,
            limits=tuple(map(self._limit, case.limits)),
            monthly_limits=tuple(map(self._limit, case.monthly_limits)),
            tank_limits=tuple(map(self._limit, case.tank_limits)),
        )

    def _limit(self, limit: Limit) -> Limit:
        share = self.shares.get(limit.path, 0.0)
        if not share or (limit.kind.of_water and limit.sign < 0 and not limit.value):
            return limit
        stated = {each.name: getattr(limit, each.name) for each in fields(Limit)}
        return EasedLimit(**stated, share=share).eased(share)


def tolerated(plant: Plant) -> Plant:
    """The plant at the very edge of what the verifier accepts, but for the balances."""
    # A tank may fall below its heel, rise above its size, and have a size above its cap.
    slack = 3 * BALANCE * plant.capacity + 3 * max(map(tank_leak, plant.cases))
    capacity = plant.capacity + slack / plant.usable
    return replace(Easing.of_all(plant, TOLERANCE)(plant), capacity=capacity)


def source_leak(case: OperatingCase) -> Floats:
    """The m3/h by which each running source's balance may miss: [interval, source]."""
    return BALANCE * case.generated.max(axis=0) * (case.generated > 0)
