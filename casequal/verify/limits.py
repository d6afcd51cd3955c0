"""The sinks' limits, judged along a simulated cycle."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from casequal.core.arrays import Floats
from casequal.core.units import GRAMS_PER_KG
from casequal.design.plant import OperatingCase, Plant
from casequal.verify.simulation import Trace

TOLERANCE = 1e-4  # share of a limit by which it may be passed
UNITS = {"flow": "m3/h", "quality": "mg/L", "load": "kg/h"}
SIDES = ("min", "max")


@dataclass(frozen=True)
class Breach:
    """A limit or rule that a design breaks, where it breaks it most."""

    kind: str  # flow, quality or load at a sink; else balance, volume, pipe, branches or cost
    unit: str  # the source, tank, sink or pipe
    message: str
    excess: float  # as a share of the limit
    value: float | None = None
    limit: float | None = None
    time: float | None = None  # h
    pollutant: str | None = None

    def __str__(self) -> str:
        return self.message


@dataclass(frozen=True, eq=False)
class Watch:
    """One end of one limit, beside the values that it bounds."""

    kind: str
    sink: int
    pollutant: int | None
    side: str
    limit: float
    scale: float
    excess: Floats  # [point] share of the limit by which it is passed; -inf where not judged


def quantity_name(case: OperatingCase, kind: str, pollutant: int | None) -> str:
    """What a limit bounds, as messages name it: "flow", "COD" or "COD load"."""
    if pollutant is None:
        return "flow"
    return case.pollutants[pollutant] + (" load" if kind == "load" else "")


def watches(case: OperatingCase, trace: Trace) -> Iterator[Watch]:
    """Every limit of the case, along the trace."""
    for sink, flow in enumerate(trace.sink_flow.T):
        series: list[tuple[str, int | None, Floats, Floats, float]] = [
            ("flow", None, flow, case.flow_limits[sink], case.mean_flow)
        ]
        for k, quality in enumerate(trace.sink_quality[:, sink].T):
            typical = case.quality_range[k, 1] or 1.0
            load = np.nan_to_num(quality) * flow / GRAMS_PER_KG
            typical_load = typical * case.mean_flow / GRAMS_PER_KG
            series.append(("quality", k, quality, case.quality_limits[sink, k], typical))
            series.append(("load", k, load, case.load_limits[sink, k], typical_load))
        for kind, pollutant, values, limits, typical in series:
            for side, sign, limit in zip(SIDES, (-1, 1), limits.tolist(), strict=True):
                if np.isfinite(limit):
                    scale = limit or typical
                    judged = trace.judged & ~np.isnan(values)
                    excess = np.where(judged, sign * (values - limit) / scale, -np.inf)
                    yield Watch(kind, sink, pollutant, side, limit, scale, _crests(trace, excess))


def _crests(trace: Trace, values: Floats) -> Floats:
    """Raise each local maximum to the top of the parabola through it and its neighbours."""
    before, here, after = values[:-2], values[1:-1], values[2:]
    inside = (trace.interval[:-2] == trace.interval[2:]) & np.isfinite(before + after)
    at = np.flatnonzero(inside & (here > before) & (here > after)) + 1
    left, right = trace.time[at] - trace.time[at - 1], trace.time[at + 1] - trace.time[at]
    rise, fall = (values[at] - values[at - 1]) / left, (values[at] - values[at + 1]) / right
    slope = (rise * right - fall * left) / (left + right)
    raised = values.copy()
    raised[at] += slope**2 * (left + right) / (4 * (rise + fall))
    return raised


def sink_breaches(plant: Plant, case: OperatingCase, trace: Trace) -> tuple[list[Breach], float]:
    """The limits that are broken, and the largest excess over any limit."""
    breaches, worst = [], 0.0
    for watch in watches(case, trace):
        point = int(watch.excess.argmax())
        excess, time = float(watch.excess[point]), float(trace.time[point])
        worst = max(worst, excess)
        if excess <= TOLERANCE:
            continue
        above = watch.side == "max"
        value = watch.limit + (excess if above else -excess) * watch.scale
        sink, unit = plant.sinks[watch.sink], UNITS[watch.kind]
        pollutant = None if watch.pollutant is None else case.pollutants[watch.pollutant]
        what = quantity_name(case, watch.kind, watch.pollutant)
        message = (
            f"{sink}'s {what} is {value:.6g} {unit} at {time:.4g} h, {excess:.2%} "
            f"{'above its ceiling' if above else 'below its floor'} of {watch.limit:g}"
        )
        breaches.append(
            Breach(watch.kind, sink, message, excess, value, watch.limit, time, pollutant)
        )
    return breaches, worst
