"""A case in units that suit the relaxation, and the range of blends that its sources can make."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from casequal.core.arrays import Floats
from casequal.core.units import GRAMS_PER_KG
from casequal.design.limits import Kind
from casequal.design.plant import OperatingCase

EASING = 1e-4  # limits are widened by the share that a verified design may pass them by
CYCLE_VOLUME = 10.0  # in the new units
UNIFORM = 1e-4  # a pollutant that varies by less than this share is left out
MAX_FACES = 7


@dataclass(frozen=True, eq=False)
class Scaled:
    """A case in volumes per interval, with each pollutant running from 0 to 1."""

    unit: float  # m3
    sent: Floats  # [interval, source]
    quality: Floats  # [interval, pollutant, source]
    received: Floats  # [(min, max), interval, sink]
    quality_limits: Floats  # [(min, max), sink, pollutant]
    load_limits: Floats  # [(min, max), interval, sink, pollutant] on offset * volume + mass
    offset: Floats  # [pollutant]
    normals: Floats  # [face, pollutant] every blend has normals @ quality <= levels
    levels: Floats  # [face]


def scaled(case: OperatingCase) -> Scaled:
    varied = np.ptp(case.quality_range, axis=1) > UNIFORM * case.quality_range[:, 1]
    varied &= case.quality_range[:, 0] >= 0
    weakest, span = case.quality_range[varied, 0], np.ptp(case.quality_range[varied], axis=1)
    unit = case.volume / CYCLE_VOLUME
    hours = case.lengths[:, None] / unit
    quality = ((case.quality[..., varied] - weakest) / span).clip(0, 1)
    loads = _eased(_ranges(case, Kind.LOAD)[:, varied]) * GRAMS_PER_KG / span
    waters = quality[case.generated > 0]
    normals = _hull_normals(waters)
    return Scaled(
        unit=unit,
        sent=case.generated * hours,
        quality=quality.transpose(0, 2, 1),
        received=_eased(case.flow_limits) * hours,
        quality_limits=(_eased(_ranges(case, Kind.QUALITY)[:, varied]) - weakest) / span,
        load_limits=loads[:, None] * hours[..., None],
        offset=weakest / span,
        normals=normals,
        levels=(waters @ normals.T).max(axis=0) + 1e-7,
    )


def _ranges(case: OperatingCase, kind: Kind) -> Floats:
    """The limits of one kind on single pollutants: [sink, pollutant, (min, max)]."""
    ends = np.tile([-np.inf, np.inf], (len(case.sinks), len(case.pollutants), 1))
    for limit in case.limits:
        if limit.kind is kind and (name := limit.quantity.pollutant) in case.pollutants:
            ends[limit.sink, case.pollutants.index(name), int(limit.sign > 0)] = limit.value
    return ends


def _eased(limits: Floats) -> Floats:
    least, most = np.moveaxis(limits, -1, 0)
    return np.array([least * (1 - EASING), most * (1 + EASING)])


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
