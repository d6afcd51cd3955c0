"""From slopes on the plant's arrays to shadow prices on the scenario's own numbers."""

from collections.abc import Iterator

import numpy as np

from casequal.core.arrays import Floats
from casequal.design.plant import OperatingCase
from casequal.scenario.schema import Scenario
from casequal.scenario.timeline import batch_spans

Slopes = dict[str, Floats]
NOTICEABLE = 1e-4  # a doubt counts once it moves the cost by this share of a value's change


def shadow_prices(
    scenario: Scenario, case: OperatingCase, slopes: Slopes, doubts: Slopes, cost: float
) -> tuple[dict[str, float], tuple[str, ...]]:
    """d(cost)/d(value) by dotted path, and the paths at which it is not unique."""
    prices, ambiguous = {}, []
    for (path, value, price), (_, _, doubt) in zip(
        _by_path(scenario, case, slopes), _by_path(scenario, case, doubts), strict=True
    ):
        prices[path] = float(price) + 0.0
        if abs(doubt) > 2e-3 * abs(price) and abs(doubt) * (value or 1.0) > NOTICEABLE * cost:
            ambiguous.append(path)
    return prices, tuple(ambiguous)


def _by_path(
    scenario: Scenario, case: OperatingCase, slopes: Slopes
) -> Iterator[tuple[str, float, float]]:
    """Each number's path, its value and its slope."""

    def slope(field: str, *place: int) -> float:
        return float(np.asarray(slopes[field])[place]) if field in slopes else 0.0

    for o, (name, sink) in enumerate(scenario.sinks.items()):
        ranges = [(f"sinks.{name}.flow", sink.flow, "flow_limits", [o])]
        for kind in ("quality", "load"):
            for pollutant, limits in getattr(sink, kind).items():
                place = [o, case.pollutants.index(pollutant)]
                ranges.append((f"sinks.{name}.{kind}.{pollutant}", limits, f"{kind}_limits", place))
        for path, limits, field, place in ranges:
            for side, (end, value) in enumerate(limits):
                if value is not None:
                    yield f"{path}.{end}", value, slope(field, *place, side)
    for key in ("min_volume", "max_flow"):
        if value := getattr(scenario.pipes, key):
            yield f"pipes.{key}", value, slope(key)
    for t, (name, tank) in enumerate(scenario.tanks.items()):
        cap = "max_size" if tank.size is None else "size"
        for key, field in (("min_volume", "heel"), (cap, "capacity")):
            if value := getattr(tank, key):
                yield f"tanks.{name}.{key}", value, slope(field, t)
    yield from _batches(scenario, case, slopes)


def _batches(
    scenario: Scenario, case: OperatingCase, slopes: Slopes
) -> Iterator[tuple[str, float, float]]:
    """The chain rule through the blending of batches that overlap."""
    by_quality = slopes.get("quality", np.zeros_like(case.quality))
    by_load = by_quality / np.where(case.generated > 0, case.generated, np.inf)[:, :, None]
    by_water = slopes["generated"] - (by_load * case.quality).sum(axis=2)
    both = np.concatenate([by_water[:, :, None], by_load], axis=2)
    running = np.cumsum(np.concatenate([0 * both[:1], both, both]), axis=0)
    for e, (name, source) in enumerate(scenario.sources.items()):
        first, count = batch_spans(source, case.times)
        totals = (running[first + count, e] - running[first, e]).tolist()
        for index, (batch, (water, *loads)) in enumerate(zip(source.batches, totals, strict=True)):
            if not batch.flow:
                continue
            path = f"sources.{name}.batches.{index}"
            strengths = [batch.quality[pollutant] for pollutant in case.pollutants]
            carried = sum(load * value for load, value in zip(loads, strengths, strict=True))
            yield f"{path}.flow", batch.flow, water + carried
            for pollutant, value, load in zip(case.pollutants, strengths, loads, strict=True):
                yield f"{path}.quality.{pollutant}", value, load * batch.flow
