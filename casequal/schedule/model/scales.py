"""Typical magnitudes, which bring every column and row of a model to about 1.

Sources, tanks and sinks use the plant's scales, unless their own flows are far smaller or larger.
Each tank is scaled by its throughput. If a solve changes that a lot, we rescale and solve again.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from casequal.core.arrays import Floats
from casequal.plant.arrays import OperatingCase, Plan, Plant, pipe_volumes

HEADROOM = 30.0  # the factor by which a scale may differ from a unit's own magnitude
MISFIT = 5.0  # scales that differ by more than this factor call for another solve
AT_STAKE = 0.01  # of the most that running could cost, the share taken to be typical


def near(shared: Floats | float, own: Floats) -> Floats:
    """The shared scale, moved to within reach of each own magnitude."""
    return np.clip(shared, own / HEADROOM, own * HEADROOM)


@dataclass(frozen=True, eq=False)
class Scales:
    """The plant's magnitudes in m3/h, m3 and money, and those of its units."""

    flow: float
    volume: float
    cost: float
    own_flow: Floats  # [unit] the peak of each source, tank and sink, in that order
    own_water: Floats  # [unit] what passes through it in a cycle
    tank_volume: Floats  # [tank]
    sources: int

    @classmethod
    def of(cls, plant: Plant, plan: Plan | None = None) -> "Scales":
        """Without a plan, a tank or sink is taken to get all the water that can reach it."""
        (sources, tanks, _), cases = plant.counts, plant.cases
        flow, volume = max(case.mean_flow for case in cases), max(map(_swing, cases))
        peaks = np.max([case.generated.max(axis=0) for case in cases], axis=0)
        sent = np.max([case.lengths @ case.generated for case in cases], axis=0)
        ceilings = np.max([case.flow_limits[..., 1].max(axis=0) for case in cases], axis=0)
        least_flow = min(each[each > 0].min(initial=flow) for each in (peaks, ceilings))
        least_water = min(sent[sent > 0].min(initial=volume), least_flow * cases[0].cycle)

        reach = plant.reach(plant.allowed)
        inflow, water = peaks @ reach, sent @ reach
        held = np.minimum(water[:tanks], volume)
        if plan is not None:
            seen = np.max([flows.sum(axis=1).max(axis=0) for flows in plan.flows], axis=0)
            passed = pipe_volumes(plant, plan.flows).sum(axis=1).max(axis=0)
            inflow, water, held = np.minimum(inflow, seen), np.minimum(water, passed), plan.sizes
        inflow[tanks:] = np.minimum(inflow[tanks:], ceilings)
        tank_volume = near(volume, np.maximum(held, plant.heel).clip(least_water))

        new, prices = tank_volume[~plant.existing], plant.pipe_price[plant.allowed]
        cost = plant.tank_cost(new.max() if len(new) else volume) + plant.per_tank
        cost += prices.mean() if len(prices) else 0.0
        cost += plant.extension.cost_scale / HEADROOM**0.5 if plant.extension else 0.0
        cost += AT_STAKE * max(map(_running_range, cases))
        own = np.append(peaks, inflow).clip(least_flow), np.append(sent, water).clip(least_water)
        return cls(flow, volume, float(cost), *own, tank_volume, sources)

    def for_flows(self, own: Floats) -> Floats:
        return np.minimum(self.flow, HEADROOM * own)

    @property
    def own_sink_flow(self) -> Floats:
        return self.own_flow[self.sources + len(self.tank_volume) :]

    @property
    def tank_water(self) -> Floats:
        """The scale of a tank's balances, which for a junction is what passes through it."""
        own = self.own_water[self.sources :][: len(self.tank_volume)]
        return np.minimum(self.volume, np.maximum(self.tank_volume, HEADROOM * own))

    @cached_property
    def pipe_flow(self) -> Floats:
        return self.for_flows(self._of_lesser_end(self.own_flow))

    def flows_in(self, case: OperatingCase) -> Floats:
        """The same in each interval, in which a source may send far less than its peak."""
        scale = np.tile(self.pipe_flow, (len(case.lengths), 1, 1))
        sent = self.for_flows(np.where(case.generated > 0, case.generated, np.inf))
        scale[:, : self.sources] = np.minimum(scale[:, : self.sources], sent[:, :, None])
        return scale

    @cached_property
    def pipe_volume(self) -> Floats:
        return np.minimum(self.volume, HEADROOM * self._of_lesser_end(self.own_water))

    def _of_lesser_end(self, own: Floats) -> Floats:
        """From [unit] to [origin, target]."""
        return np.minimum.outer(own[: self.sources + len(self.tank_volume)], own[self.sources :])

    def fit(self, other: "Scales") -> bool:
        """Whether a model with these scales serves as well as one with the others."""
        ratios = np.append(self.tank_volume / other.tank_volume, self.pipe_flow / other.pipe_flow)
        return bool((np.abs(np.log(ratios)) < np.log(MISFIT)).all())


def _running_range(case: OperatingCase) -> float:
    """What running would cost at the dearest sink and with no blending, above the least charges."""
    price = (case.sent @ (case.charges - case.least_charges).T).max(axis=2).sum()
    price += sum((stage.doses(case.sent) @ stage.prices).sum() for stage in case.stages)
    return float(case.discounted_cycles * price)


def _swing(case: OperatingCase) -> float:
    """The tank that would even out the flow, or failing that a typical interval's water."""
    surplus = np.cumsum((case.generated.sum(axis=1) - case.mean_flow) * case.lengths)
    return max(float(np.ptp(surplus)), case.volume / len(case.lengths))
