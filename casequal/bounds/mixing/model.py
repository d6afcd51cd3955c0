"""A relaxation of the plant in which tanks need be mixed only at the edges of the intervals.

Within an interval, whatever each tank held at its start and whatever each source sends may be
shared freely among the tanks and the sinks. docs/bounds.md says why every design fits.
"""

from dataclasses import dataclass

import numpy as np

from casequal.bounds.mixing.program import Builder, Program, Term
from casequal.bounds.mixing.scaling import CYCLE_VOLUME, MAX_FACES, Scaled
from casequal.core.arrays import Floats, Indices, Mask
from casequal.design.plant import Plant

SOME_HEEL = 1e-3 * CYCLE_VOLUME  # with less, a tank's quality can all but jump


@dataclass(frozen=True, eq=False)
class Price:
    """The cost of a design, as a function of the size variables."""

    sizes: Indices  # [tank]
    weights: Floats  # [tank] zero for an existing tank
    exponent: float
    pipes: float

    def of_each(self, values: Floats) -> Floats:
        return self.weights * np.maximum(values[self.sizes], 0.0) ** self.exponent

    def at(self, values: Floats) -> float:
        return self.pipes + float(self.of_each(values).sum())


@dataclass(frozen=True, eq=False)
class Model:
    """The program, and where each quantity stands among its variables.

    A slot is one tank's contents at one edge. Like tanks are sorted into slots afresh at each edge.
    """

    program: Program
    price: Price
    stored: Indices  # [edge] in all the slots
    volume: Indices  # [edge, slot]
    quality: Indices  # [edge, slot, pollutant]
    mass: Indices  # [edge, slot, pollutant]
    ranks: Indices  # [edge, slot, k] 1 if the slot is in one of the k + 1 largest tanks, else 0


def kind_of(plant: Plant, tank: int) -> tuple[bool, float, float]:
    """Tanks of one kind differ in nothing that the relaxation sees."""
    return bool(plant.existing[tank]), float(plant.heel[tank]), float(plant.capacity[tank])


def row_estimate(plant: Plant) -> int:
    """About how many rows the linear relaxation will have, with every tank in use."""
    intervals, _, pollutants = plant.cases[0].quality.shape
    sources, tanks, sinks = plant.counts
    per_portion = 3 * pollutants + (MAX_FACES if pollutants > 1 else 0)
    return intervals * (tanks * (tanks + sinks + 1) * per_portion + sources + 8)


def model_of(plant: Plant, case: Scaled, tanks: Indices, storage: float, largest: float) -> Model:
    """The relaxation for designs that use just these tanks.

    Together they hold at least `storage` m3, and no new one is above `largest`.
    """
    intervals, pollutants, sources = case.quality.shape
    slots, sinks = len(tanks), len(plant.sinks)
    existing, heel = plant.existing[tanks], plant.heel[tanks] / case.unit
    capacity = np.minimum(plant.capacity[tanks], np.where(existing, np.inf, largest)) / case.unit
    most = float(capacity.sum())

    build = Builder()
    sizes = build.variables((slots,), np.where(existing, capacity, heel), capacity, shared=True)
    stored = build.variables((intervals,), 0, most)
    volume = build.variables((intervals, slots), heel, capacity)
    quality = build.variables((intervals, slots, pollutants), 0, 1)
    carried = build.variables((intervals, slots, slots + sinks), 0, most)
    fresh = build.variables((intervals, sources, slots + sinks), 0, case.sent[..., None])
    mass = build.product(volume[..., None], quality, most)
    carried_mass = build.product(carried[..., None], quality[:, :, None], most)

    def water(into: slice) -> list[Term]:
        """What these destinations receive: [interval, destination, origin]."""
        return [(1, _origins_last(carried[:, :, into])), (1, _origins_last(fresh[:, :, into]))]

    def pollutant(into: slice) -> list[Term]:
        """Likewise: [interval, destination, pollutant, origin]."""
        from_sources = _origins_last(fresh[:, :, into])[:, :, None]
        return [(1, _origins_last(carried_mass[:, :, into])), (case.quality[:, None], from_sources)]

    held, discharged = slice(slots), slice(slots, None)
    build.rows([(1, sizes)], storage / case.unit, np.inf)
    build.rows([(1, volume), (-1, stored[:, None])], 0, 0)
    build.rows([(1, fresh)], case.sent, case.sent)
    build.rows([(1, carried), (-1, volume[..., None])], 0, 0)
    build.rows([(1, carried_mass.swapaxes(2, 3)), (-1, mass[..., None])], 0, 0)
    build.rows([*water(held), (-1, np.roll(volume, -1, axis=0)[..., None])], 0, 0)
    build.rows([*pollutant(held), (-1, np.roll(mass, -1, axis=0)[..., None])], 0, 0)

    received = build.variables((intervals, sinks), 0, most + CYCLE_VOLUME)
    load = build.variables((intervals, sinks, pollutants), 0, most + CYCLE_VOLUME)
    build.rows([(1, received[..., None])], *case.received)
    build.rows([*water(discharged), (-1, received[..., None])], 0, 0)
    build.rows([*pollutant(discharged), (-1, load[..., None])], 0, 0)
    _limit_loads(build, case, received, [(1, load[..., None])])

    _keep_to_blends(build, case, quality, carried, carried_mass)
    if slots == 1:
        piped = plant.allowed[:sources, len(plant.tanks) :]
        wet = bool(heel[0] > SOME_HEEL)
        _limit_instants(build, case, quality[:, 0], fresh[:, :, 1:], received, piped, wet)

    kinds = [kind_of(plant, tank) for tank in tanks]
    before = np.flatnonzero([a == b for a, b in zip(kinds, kinds[1:], strict=False)])
    build.rows([(1, sizes[before, None]), (-1, sizes[before + 1, None])], 0, np.inf)
    key = _dividing_pollutant(case)
    if key is None or slots == 1 or len(set(kinds)) > 1:
        ranks = np.zeros((intervals, slots, 0), np.intp)
        build.rows([(1, volume[..., None]), (-1, sizes[:, None])], -np.inf, 0)
        build.rows([(1, volume[:, before, None]), (-1, volume[:, before + 1, None])], 0, np.inf)
    else:
        ranks = _fit_in_any_order(build, volume, sizes, most)
        drawn = carried[:, :, discharged], carried_mass[:, :, discharged, key]
        _sort_by_quality(build, quality[:, :, key], *drawn, most)

    # Each source that runs has an outlet, as has each tank in use; one with a heel is in use.
    pipes = int(case.sent.any(axis=0).sum()) + max(1, int(np.count_nonzero(heel)))
    weights = np.where(existing, 0.0, plant.coefficient * case.unit**plant.exponent)
    price = Price(sizes, weights, plant.exponent, plant.pipe_price.min() * pipes)
    return Model(build.program(), price, stored, volume, quality, mass, ranks)


def _origins_last(variables: Indices) -> Indices:
    return np.moveaxis(variables, 1, -1)


def _limit_loads(build: Builder, case: Scaled, received: Indices, load: list[Term]) -> None:
    """Hold a load [interval, sink, pollutant] to the sinks' quality and load limits."""
    water = received[:, :, None, None]
    least, most = case.quality_limits
    floor, ceiling = np.where(least > 0, 0, -np.inf), np.where(most < 1, 0, np.inf)
    build.rows([*load, (-least.clip(0, 2)[..., None], water)], floor, np.inf)
    build.rows([*load, (-most.clip(-1, 1)[..., None], water)], -np.inf, ceiling)
    build.rows([*load, (case.offset[:, None], water)], *case.load_limits)


def _keep_to_blends(
    build: Builder, case: Scaled, quality: Indices, carried: Indices, carried_mass: Indices
) -> None:
    """Whatever a slot holds or gives is a blend of the sources' waters."""
    build.rows([(case.normals, quality[:, :, None])], -np.inf, case.levels)
    water = (-case.levels[:, None], carried[..., None, None])
    build.rows([(case.normals, carried_mass[:, :, :, None]), water], -np.inf, 0)


def _limit_instants(
    build: Builder,
    case: Scaled,
    quality: Indices,
    fresh: Indices,
    received: Indices,
    piped: Mask,
    never_empty: bool,
) -> None:
    """With one tank, each sink's steady blend of bypass and tank must suit an interval's ends.

    An empty tank's quality can jump at an edge. The variable is then its value just before.
    """
    bypass = build.variables(fresh.shape, 0, case.sent[..., None] * piped)
    most = np.minimum(case.received[1], CYCLE_VOLUME)
    drawn = build.variables(received.shape, 0, most)
    build.rows([(1, bypass[..., None]), (-1, fresh[..., None])], -np.inf, 0)
    build.rows([(1, _origins_last(bypass)), (1, drawn[..., None]), (-1, received[..., None])], 0, 0)
    direct = (case.quality[:, None], _origins_last(bypass)[:, :, None])
    for end in [np.roll(quality, -1, axis=0), *[quality] * int(never_empty)]:
        from_tank = build.product(drawn[..., None], end[:, None], CYCLE_VOLUME)
        _limit_loads(build, case, received, [direct, (1, from_tank[..., None])])


def _dividing_pollutant(case: Scaled) -> int | None:
    """The pollutant on which two sinks that always flow differ most, if no water suits both."""
    least, most = case.quality_limits[:, case.received[0, 0] > 0]
    gap = least.max(axis=0, initial=0) - most.min(axis=0, initial=1)
    return int(gap.argmax()) if gap.max() > 0 else None


def _fit_in_any_order(build: Builder, volume: Indices, sizes: Indices, most: float) -> Indices:
    """Each slot fits a tank of its own. The sizes fall, so a size is the last one plus steps."""
    intervals, slots = volume.shape
    counts = np.arange(1, slots)
    steps = build.variables((slots - 1,), 0, most, shared=True)
    ranks = build.variables((intervals, slots, slots - 1), 0, 1)
    room = build.product(ranks, steps, most)
    build.rows([(1, steps[:, None]), (-1, sizes[:-1, None]), (1, sizes[1:, None])], 0, 0)
    build.rows([(1, _origins_last(ranks))], counts, counts)
    build.rows([(1, _origins_last(room)), (-counts[:, None], steps[:, None])], 0, 0)
    build.rows([(1, room[..., None]), (-1, steps[:, None])], -np.inf, 0)
    build.rows([(1, volume[..., None]), (-1, room), (-1, sizes[-1:])], -np.inf, 0)
    return ranks


def _sort_by_quality(
    build: Builder, quality: Indices, drawn: Indices, drawn_mass: Indices, most: float
) -> None:
    """The slots run from strong to weak, so what a sink draws from them lies between the ends."""
    build.rows([(1, quality[:, :-1, None]), (-1, quality[:, 1:, None])], 0, np.inf)
    total = build.variables(drawn[:, 0].shape, 0, most)
    build.rows([(1, _origins_last(drawn)), (-1, total[..., None])], 0, 0)
    for end, floor, ceiling in ((0, -np.inf, 0.0), (-1, 0.0, np.inf)):
        extreme = build.product(total, quality[:, end, None], most)
        build.rows([(1, _origins_last(drawn_mass)), (-1, extreme[..., None])], floor, ceiling)
