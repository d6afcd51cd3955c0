"""A relaxation of the plant in which tanks need be mixed only at the edges of the intervals.

Within an interval, whatever each tank held at its start and whatever each source sends may be
shared freely among the tanks and the sinks.

Every design fits. Water and pollutants are conserved; a tank is mixed at an interval's start, so
each portion of its contents has its quality; every quality is a blend of the sources'; and a limit
that holds at each instant holds for an interval's totals.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from casequal.core.arrays import Floats, Indices, Mask
from casequal.schedule.bounds.hardware import TankSet, size_kind
from casequal.schedule.bounds.mixing.program import Program
from casequal.schedule.bounds.mixing.scaling import CYCLE_VOLUME, MAX_FACES, ScaledCase
from casequal.schedule.model.expressions import Expression, Variables
from casequal.schedule.model.problem import Problem

SOME_HEEL = 1e-3 * CYCLE_VOLUME  # with less, a tank's quality can all but jump


@dataclass(frozen=True, eq=False)
class CostFunction:
    """The cost of a design, as a function of the size variables, which leave out any freeboard."""

    sizes: Indices  # [tank]
    weights: Floats  # [tank] zero for an existing tank
    exponent: float
    fixed: float

    def of_each(self, values: Floats) -> Floats:
        return self.weights * np.maximum(values[self.sizes], 0.0) ** self.exponent

    def at(self, values: Floats) -> float:
        return self.fixed + float(self.of_each(values).sum())


@dataclass(frozen=True, eq=False)
class MixingModel:
    """The program, and where each quantity stands among its variables.

    A slot is one tank's contents at one edge. Like tanks are sorted into slots afresh at each edge.
    """

    program: Program
    price: CostFunction
    stored: Indices  # [edge] in all the slots
    volume: Indices  # [edge, slot]
    quality: Indices  # [edge, slot, pollutant]
    mass: Indices  # [edge, slot, pollutant]
    ranks: Indices  # [edge, slot, k] 1 if the slot is in one of the k + 1 largest tanks, else 0


def row_estimate(used: TankSet) -> int:
    """About how many rows the linear relaxation will have."""
    intervals, sources, pollutants = used.plant.cases[0].quality.shape
    tanks, sinks = len(used.tanks), len(used.plant.sinks)
    per_portion = 3 * pollutants + (MAX_FACES if pollutants > 1 else 0)
    return intervals * (tanks * (tanks + sinks + 1) * per_portion + sources + 8)


def model_of(
    used: TankSet, case: ScaledCase, storage: float, largest: float, steady: bool = False
) -> MixingModel:
    """The relaxation for designs that use these tanks.

    Together they hold at least `storage` m3, and no new one is above `largest`.
    `steady` holds the limits at each interval's end with several tanks too, which takes more work.
    """
    plant, tanks = used.plant, used.tanks
    intervals, sources, pollutants = case.quality.shape
    slots, sinks = len(tanks), len(plant.sinks)
    existing, heel = plant.existing[tanks], plant.heel[tanks] / case.unit
    capacity = np.minimum(plant.room[tanks], np.where(existing, np.inf, largest)) / case.unit
    most = float(capacity.sum())

    problem = Problem()
    require = problem.require

    def each_interval(label: str, *shape: int, low: Any = 0.0, high: Any) -> Variables:
        return problem.variables(label, np.ones((intervals, *shape)), low, high)

    sizes = problem.variables("size", np.ones(slots), np.where(existing, capacity, heel), capacity)
    stored = each_interval("stored", high=most)
    volume = each_interval("volume", slots, low=heel, high=capacity)
    quality = each_interval("quality", slots, pollutants, high=1.0)
    carried = each_interval("portion of a slot", slots, slots + sinks, high=most)
    fresh = each_interval("portion of a source", sources, slots + sinks, high=case.sent[..., None])
    received = each_interval("received", sinks, high=most + CYCLE_VOLUME)
    load = each_interval("load", sinks, pollutants, high=most + CYCLE_VOLUME)

    mass = volume[..., None] * quality
    carried_mass = carried[..., None] * quality[:, :, None]
    water = carried.sum(axis=1) + fresh.sum(axis=1)  # [interval, destination]
    masses = carried_mass.sum(axis=1) + (fresh[..., None] * case.quality[:, :, None]).sum(axis=1)
    require("least storage", sizes.sum(axis=0) >= storage / case.unit)
    require("stored", volume.sum(axis=1) == stored)
    require("a source is shared out", fresh.sum(axis=2) == case.sent)
    require("a slot is shared out", carried.sum(axis=2) == volume)
    require("its mass is shared out", carried_mass.sum(axis=2) == mass)
    require("water held", water[:, :slots] == volume.following())
    require("mass held", masses[:, :slots] == mass.following())
    require("water received", water[:, slots:] == received)
    require("mass received", masses[:, slots:] == load)
    require("sink flow", received.between(*case.received))
    _limit_loads(problem, case, received, load, periods=True)

    # Whatever a slot holds or gives is a blend of the sources' waters.
    require("blend held", (quality[:, :, None] * case.normals).sum(axis=3) <= case.levels)
    given = (carried_mass[:, :, :, None] * case.normals).sum(axis=4)
    require("blend given", given <= carried[..., None] * case.levels)
    if slots == 1 or steady:
        piped = plant.allowed[:sources, len(plant.tanks) :]
        wet = slots == 1 and heel[0] > SOME_HEEL
        _limit_instants(problem, case, quality, fresh[:, :, slots:], received, piped, wet)

    kinds = [size_kind(plant, tank) for tank in tanks]
    before = np.flatnonzero([a == b for a, b in pairwise(kinds)])
    require("sizes fall", sizes[before] >= sizes[before + 1])
    key, shared = _dividing_pollutant(case), [sizes]
    if key is None or slots == 1 or len(set(kinds)) > 1:
        ranks = each_interval("rank", slots, 0, high=1.0)
        require("room", volume <= sizes)
        require("volumes fall", volume[:, before] >= volume[:, before + 1])
    else:
        ranks = each_interval("rank", slots, slots - 1, high=1.0)
        shared.append(_fit_in_any_order(problem, volume, sizes, ranks, most))
        _sort_by_quality(problem, quality[:, :, key], carried[:, :, slots:], most)

    program = Program.lifted(problem, shared)
    weights = np.where(existing, 0.0, plant.tank_cost(case.unit / plant.usable[tanks]))
    price = CostFunction(sizes.index, weights, plant.exponent, used.fixed)
    held = program.product_of(volume.index[..., None], quality.index)
    return MixingModel(program, price, stored.index, volume.index, quality.index, held, ranks.index)


def _limit_loads(
    problem: Problem,
    case: ScaledCase,
    received: Expression,
    load: Expression,
    periods: bool = False,
) -> None:
    """Hold a load [interval, sink, pollutant] to the sinks' limits, with those on `periods`."""
    for limit in case.limits:
        amount = limit.on_water * received[:, limit.sink]
        amount += (load[:, limit.sink] * limit.on_masses).sum(axis=1)
        if limit.period is None:
            problem.require("limit", amount <= limit.most)
        elif periods:
            problem.require("limit on a period", amount.sum_by(limit.period) <= limit.most)


def _limit_instants(
    problem: Problem,
    case: ScaledCase,
    quality: Variables,
    fresh: Variables,
    received: Variables,
    piped: Mask,
    one_wet_tank: bool,
) -> None:
    """At an interval's end, each sink's steady blend of bypass and tanks must suit its limits.

    An empty tank's quality can jump at an edge, and its variable is the value just before. With
    a single tank that is never empty, the same blend must suit the interval's start too.
    """
    sent = case.sent[..., None] * piped
    most = np.minimum(case.received[1], CYCLE_VOLUME)[:, None].repeat(quality.shape[1], axis=1)
    bypass = problem.variables("bypass", np.ones(sent.shape), 0.0, sent)
    drawn = problem.variables("drawn", np.ones(most.shape), 0.0, most)
    problem.require("bypass is fresh", bypass <= fresh)
    problem.require("received", bypass.sum(axis=1) + drawn.sum(axis=1) == received)
    direct = (bypass[..., None] * case.quality[:, :, None]).sum(axis=1)
    ends = [quality.following(), quality] if one_wet_tank else [quality.following()]
    for end in ends:
        load = direct + (drawn[..., None] * end[:, :, None]).sum(axis=1)
        _limit_loads(problem, case, received, load)


def _dividing_pollutant(case: ScaledCase) -> int | None:
    """The pollutant on which two sinks that always flow differ most, if no water suits both."""
    least, most = np.zeros(len(case.traced)), np.ones(len(case.traced))
    for limit in case.limits:
        (on,), steady = limit.on_masses.nonzero(), case.received[0, :, limit.sink].all()
        if len(on) == 1 and steady and limit.period is None and not limit.most.any():
            ends, tighter = (most, np.minimum) if limit.on_masses[on] > 0 else (least, np.maximum)
            ends[on] = tighter(ends[on], -limit.on_water / limit.on_masses[on])
    return int((least - most).argmax()) if (least > most).any() else None


def _fit_in_any_order(
    problem: Problem, volume: Variables, sizes: Variables, ranks: Variables, most: float
) -> Variables:
    """Each slot fits a tank of its own. The sizes fall, so a size is the last one plus steps."""
    counts = np.arange(1, sizes.shape[0])
    steps = problem.variables("step between sizes", counts, 0.0, most)
    room = ranks * steps
    problem.require("steps", steps == sizes[:-1] - sizes[1:])
    problem.require("ranks", ranks.sum(axis=1) == counts)
    problem.require("room by rank", room.sum(axis=1) == counts * steps)
    problem.require("room by step", room <= steps)
    problem.require("room", volume <= room.sum(axis=2) + sizes[-1])
    return steps


def _sort_by_quality(problem: Problem, quality: Variables, drawn: Variables, most: float) -> None:
    """The slots run from strong to weak, so what a sink draws from them lies between the ends."""
    total = problem.variables("drawn", np.ones(drawn[:, 0].shape), 0.0, most)
    mass = (drawn * quality[..., None]).sum(axis=1)
    problem.require("qualities fall", quality[:, :-1] >= quality[:, 1:])
    problem.require("drawn", drawn.sum(axis=1) == total)
    problem.require("at most the strongest", mass <= total * quality[:, :1])
    problem.require("at least the weakest", mass >= total * quality[:, -1:])
