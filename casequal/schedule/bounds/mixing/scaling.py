"""A case in units that suit the relaxation, and the range of blends that its sources can make."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from casequal.core.arrays import Floats, Indices
from casequal.plant.arrays import OperatingCase
from casequal.plant.limits import Kind, Limit
from casequal.schedule.bounds.blending import linear_limits

EASING = 1e-7  # share by which limits are widened, so that rounding leaves an exact one room
CYCLE_VOLUME = 10.0  # in the new units
UNIFORM = 1e-4  # a pollutant that varies by less than this share is left out
MAX_FACES = 7


@dataclass(frozen=True, eq=False)
class ScaledLimit:
    """on_water * water + on_masses @ masses <= most, in each interval or each period."""

    sink: int
    on_water: float
    on_masses: Floats  # [pollutant]
    most: Floats  # [interval], or [period]
    period: Indices | None  # [interval]


@dataclass(frozen=True, eq=False)
class ScaledCase:
    """A case in volumes per interval, with each pollutant running from 0 to 1."""

    unit: float  # m3
    hours: Floats  # [interval, 1] turns m3/h into the new volumes
    traced: Indices  # [pollutant] which of the case's these are
    sent: Floats  # [interval, source]
    quality: Floats  # [interval, source, pollutant]
    received: Floats  # [(min, max), interval, sink]
    limits: list[ScaledLimit]
    normals: Floats  # [face, pollutant] every blend has normals @ quality <= levels
    levels: Floats  # [face]


def scaled(case: OperatingCase) -> ScaledCase:
    case, unit = case.eased(EASING), case.volume / CYCLE_VOLUME
    hours = case.lengths[:, None] / unit
    weakest, span = case.quality_range[:, 0], np.ptp(case.quality_range, axis=1)
    varied = span > UNIFORM * np.abs(case.quality_range).max(axis=1)
    varied &= sum(np.abs(limit.weights[1:]) for limit in case.limits) > 0
    quality = ((case.quality - weakest)[..., varied] / span[varied]).clip(0, 1)

    def rescaled(limit: Limit) -> ScaledLimit:
        weights = limit.sign * limit.coefficients
        rises = weights[1:] * span
        on_water = weights[0] + weights[1:] @ weakest + rises[~varied].clip(max=0).sum()
        size = np.abs(rises[varied]).max(initial=abs(on_water)) or 1.0
        period = limit.days.of(case.times) if limit.days else None
        times = hours[:, 0] if period is None else np.full(period.max() + 1, 1 / unit)
        most = limit.sign * limit.bound * times
        return ScaledLimit(limit.sink, on_water / size, rises[varied] / size, most / size, period)

    kept = (it for it in linear_limits(case) if it.kind is not Kind.FLOW and not it.kind.monthly)
    limits = (rescaled(limit) for limit in kept if limit.active.all())
    waters = quality[case.generated > 0]
    normals = _hull_normals(waters)
    return ScaledCase(
        unit=unit,
        hours=hours,
        traced=np.flatnonzero(varied),
        sent=case.generated * hours,
        quality=quality,
        received=np.moveaxis(case.flow_limits, -1, 0) * hours,
        limits=[
            limit
            for limit in limits
            if limit.most.min() < 0 or (limit.on_water + waters @ limit.on_masses).max() > 0
        ],
        normals=normals,
        levels=(waters @ normals.T).max(axis=0) + 1e-7,
    )


def _hull_normals(waters: Floats) -> Floats:
    """Of the convex hull for each pair of pollutants, the sides that cut most from the square."""
    pollutants = waters.shape[1]
    faces = []
    for pair in combinations(range(pollutants), 2):
        points = np.unique(waters[:, pair], axis=0).tolist()
        for chain in (_lower_hull(points), _lower_hull(points[::-1])):
            for run, rise in np.diff(chain, axis=0):
                normal = np.zeros(pollutants)
                normal[list(pair)] = np.array([rise, -run]) / np.hypot(run, rise)
                faces.append((abs(run * rise), normal))
    faces.sort(key=lambda face: -face[0])
    normals = [normal for area, normal in faces[:MAX_FACES] if area > 1e-4]
    return np.reshape(normals, (len(normals), pollutants))


def _lower_hull(points: list[list[float]]) -> list[list[float]]:
    """Andrew's monotone chain, on sorted points."""
    chain: list[list[float]] = []
    for x, y in points:
        while len(chain) > 1:
            (x0, y0), (x1, y1) = chain[-2:]
            if (x1 - x0) * (y - y0) > (y1 - y0) * (x - x0):
                break
            chain.pop()
        chain.append([x, y])
    return chain
