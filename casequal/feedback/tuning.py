"""What a layout costs at the reliability, and CMA-ES on its numbers."""

import sys
import time
import warnings
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from casequal.core.arrays import Floats, Indices, Mask
from casequal.feedback.lanes import LANES
from casequal.feedback.layout import Layout, Space
from casequal.feedback.simulation import Settings
from casequal.feedback.stepping import Outcome, Timetable
from casequal.feedback.verification import WARM_UP

NOISE = 1e-7  # an excess that is only rounding, as of a pump that runs at the sink's limit
AIM = 0.78  # the part of the allowed bad cycles that tuning uses; proving the share takes the rest
PENALTY = 20.0  # by what share the cost counts as higher, for an excess of 1
PER_PUMP = 1e-3  # the same for each pump, so that one that gains nothing is left out
NEAR = 3e-3  # an excess that more tuning will remove
SPREAD = 0.15  # of the first generation
STRAYING = 0.01  # the price of values far beyond a share of 0 or 1, where nothing would lead back
HOARDING = 0.03  # share of the water that, if it stays in the tanks cycle after cycle, is a fault
SLOWEST = 1e5  # cycles for which a level that does not slow down is taken to go on moving
_CMA = {"verbose": -9, "maxstd": 2.0, "CMA_diagonal_decoding": 1, "conditioncov_alleviate": False}


class Appraisal(NamedTuple):
    """Designs side by side, each sized for the cycles that it must hold."""

    settings: Settings
    cost: Floats  # [lane] its logarithm
    excess: Floats  # [lane] 0 if few enough cycles break a limit

    def merit(self, penalty: float = PENALTY) -> Floats:
        return self.cost + penalty * self.excess

    def rank(self, penalty: float) -> Floats:
        """The merit between networks, where no saving may outweigh a gross excess."""
        return self.merit(penalty) + PENALTY * (self.excess - 10 * NEAR).clip(0)


def shortfalls(space: Space, layout: Layout, out: Outcome) -> tuple[Floats, Floats]:
    """Each cycle's summed excess [cycle, lane], and the sizes that it needs [cycle, tank, lane]."""
    excess, tanks = space.weights @ (out.excess - NOISE).clip(0), layout.tanks
    spilt = out.spill[:, tanks].sum(axis=1) / space.sim.case.volume
    peak = out.peak[:, tanks]
    hoarded = (peak[-1] - peak[0]).sum(axis=0) / max(len(peak) - 1, 1) / space.sim.case.volume
    excess += (hoarded - HOARDING).clip(0)
    if not space.sim.scenario.variation.varies:
        before, last = np.abs(np.diff(peak[-3:], axis=0))
        peak += 1.2 * last / (1 - last / (before + 1e-300)).clip(1 / SLOWEST)  # where it ends
    return excess + spilt, peak


def appraise(
    space: Space, layout: Layout, settings: Settings, excess: Floats, peak: Floats, bad: int
) -> Appraisal:
    """Size the tanks so that no more than `bad` cycles fail.

    Those that break a limit are given up first, and then the fullest.
    """
    plant, tanks, kept = space.plant, layout.tanks, len(excess) - bad - 1
    new = ~plant.existing[tanks]
    fullness = (peak - peak.mean(axis=0)) / (peak.std(axis=0) + 1e-12)
    order = np.where(excess > 0, 1e9, fullness[:, new].max(axis=1, initial=-1e9))
    holds = order <= np.partition(order, kept, axis=0)[kept]
    size = np.where(plant.existing, plant.capacity, 0.0) + np.zeros((LANES, 1))
    size[:, np.array(tanks, int)[new]] = np.where(holds[:, None], peak[:, new], 0).max(axis=0).T

    least = np.log1p(np.partition(excess, kept, axis=0)[: kept + 1])
    broken = least[-1] + least.mean(axis=0)
    if space.sim.case.generated.max() > plant.max_flow:
        flows = space.sim.peak_flows(settings.route)
        broken += (flows / plant.max_flow - 1 - NOISE).clip(0).sum(axis=(1, 2))
    fixed = plant.cost(np.zeros(len(plant.tanks)), space.pipes(layout))
    cost = fixed + plant.tank_cost(size[:, ~plant.existing]).sum(axis=1)
    floor = 0.1 * plant.tank_cost(space.sim.case.volume)  # or no tank would be infinitely good
    return Appraisal(settings._replace(size=size), np.log(cost + floor), broken)


class Sample(NamedTuple):
    """The cycles on which designs are compared."""

    table: Timetable
    warm_up: int
    bad: int
    step: float

    @classmethod
    def drawn(cls, space: Space, effort: "Effort", seed: int, stream: int) -> "Sample":
        """So many cycles that the effort's `bad` ones may fail."""
        sim, variation = space.sim, space.sim.scenario.variation
        bad, step = effort.bad, sim.step(effort.fineness)
        if not variation.varies:
            return cls(sim.timetable(variation, WARM_UP + 3, 0, 0), WARM_UP, 0, step)
        allowed = effort.aim * (1 - variation.reliability)
        cycles = int(min((bad + 1) / allowed, 100 * (bad + 1)))
        warm_up = min(WARM_UP, 2 + cycles // 16)
        table = sim.timetable(variation, warm_up + cycles, seed, stream)
        return cls(table, warm_up, max(0, round((cycles + 1) * allowed) - 1), step)

    def appraise(
        self, space: Space, layout: Layout, values: Floats, digits: Indices | None = None
    ) -> Appraisal:
        sim, varies = space.sim, space.sim.scenario.variation.varies
        settings, volume = space.settings(layout, values, digits)
        net = sim.network(layout.tanks, layout.links, settings)
        work = sim.start(net, np.minimum(volume, settings.size) if varies else net.heel)
        step = min(self.step, 0.7 / settings.per_volume.max(initial=1e-300))  # to stay stable
        sim.run(net, self.table, work, range(self.warm_up), step)
        judged = range(self.warm_up, len(self.table.first_segment) - 1)
        excess, peak = shortfalls(space, layout, sim.run(net, self.table, work, judged, step))
        return appraise(space, layout, settings, excess, peak, self.bad)


class Effort(NamedTuple):
    """How long and how finely to tune."""

    generations: int
    bad: int  # cycles that may fail in each generation's sample, which sets its size
    fineness: float = 1.0
    penalty: float = PENALTY  # by which to rank
    aim: float = AIM

    def common(self, space: Space, seed: int) -> Sample:
        """The larger sample on which all that had this effort are ranked."""
        return Sample.drawn(space, self._replace(bad=min(8 * self.bad + 7, 127)), seed, 0)


@dataclass(frozen=True)
class Trial:
    """A layout on its way to its best numbers."""

    layout: Layout
    seed: int
    merit: float = np.inf
    cost: float = np.inf
    holds: bool = False
    strategy: Any = None  # CMA-ES as it stands, to go on from
    tuned: Mask | None = None  # the values that it varies; some may since have been left out
    penalty: float = 2.0

    def values(self, drawn: Any) -> Floats:
        """The layout's values [lane, value], with these in place of the tuned ones."""
        values = np.tile(self.layout.values, (LANES, 1))
        values[:, self.tuned] = drawn
        return np.where(np.isnan(self.layout.values), np.nan, values)

    def population(self) -> Floats:
        """Values to choose from: the layout's own, and some about the strategy's mean."""
        if self.strategy is None:
            return np.tile(self.layout.values, (LANES, 1))
        mean, shrunk = self.strategy.mean, np.linspace(0, 1, LANES)[:, None]
        values = self.values(mean + shrunk * (np.array(self.strategy.ask()) - mean))
        values[-1] = self.layout.values
        return values


def _cma() -> Any:
    """The package, without the optional plots and statistics that take a second to import."""
    unused = {"matplotlib", "scipy.stats"} - sys.modules.keys()
    sys.modules.update(dict.fromkeys(unused))  # type: ignore[arg-type]
    try:
        import cma
    finally:
        for name in unused:
            del sys.modules[name]
    return cma


class _Normal:
    """Normal draws for CMA-ES that leave NumPy's global generator alone."""

    def __init__(self, seed: int) -> None:
        self.generator = np.random.default_rng(seed)

    def __call__(self, *shape: int) -> Floats:
        return self.generator.standard_normal(shape)


def tune(space: Space, trial: Trial, effort: Effort, seed: int, until: float) -> Trial:
    """Go on tuning. Each generation has new cycles, so that no sample's luck is learned."""
    layout, strategy, penalty = trial.layout, deepcopy(trial.strategy), trial.penalty
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if strategy is None and layout.free.sum() > 1:
            options = {"randn": _Normal(trial.seed), "seed": np.nan, "popsize": LANES} | _CMA
            start, trial = layout.values[layout.free], replace(trial, tuned=layout.free)
            strategy = _cma().CMAEvolutionStrategy(start, SPREAD, options)
        for _ in range(effort.generations if strategy else 0):
            if time.monotonic() > until or strategy.stds.max() < 1e-5:
                break
            drawn = strategy.ask()
            sample = Sample.drawn(space, effort, trial.seed, strategy.countiter)
            values = trial.values(drawn)
            found, share = sample.appraise(space, layout, values), layout.parts(values)[0]
            strayed = np.nansum((share - space.held(share)) ** 2, axis=(1, 2))
            strategy.tell(drawn, (found.merit(penalty) + STRAYING * strayed).tolist())
            # The penalty creeps to the limits' shadow price. A steep one from the start would
            # trap the search in the first large tank that holds.
            penalty *= np.exp(
                max(0.04, 4 / len(drawn[0]) ** 1.5) * ((found.excess > 0).mean() - 0.5)
            )
            penalty = float(np.clip(penalty, 1, 10 * PENALTY))
    trial = replace(trial, strategy=strategy, penalty=penalty)
    values, common = trial.population(), effort.common(space, seed)
    found = common.appraise(space, layout, values)
    best = found.rank(effort.penalty).argmin()
    layout = layout.with_values(values[best])
    routed = space.sim.built(found.settings.route[best] > 0, layout.links)
    if (idle := space.pipes(layout) & ~routed & (space.plant.pipe_price > 0)).any():
        layout = replace(layout, share=np.where(idle[space.source], np.nan, layout.share))
        found, best = common.appraise(space, layout, layout.values[None]), np.intp(0)
    merit = float(found.rank(effort.penalty)[best]) + PER_PUMP * len(layout.links)
    cost = space.plant.cost(found.settings.size[best], space.pipes(layout))
    holds = bool(found.excess[best] < NEAR)
    return replace(trial, layout=layout, merit=merit, cost=cost, holds=holds)
