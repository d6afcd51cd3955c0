"""Limits on blends of batches, averaged over a span of time. These are linear."""

from dataclasses import dataclass

import numpy as np

from casequal.core.arrays import Floats, Indices
from casequal.core.units import GRAMS_PER_KG
from casequal.design.plant import OperatingCase
from casequal.model.linear import Table


@dataclass(frozen=True, eq=False)
class Grades:
    """The sources' water, grouped by quality."""

    of: Indices  # [interval, source] the grade of what is sent
    supply: Floats  # [interval, grade] m3
    quality: Floats  # [grade, pollutant, (weakest, strongest)]


def grades_of(case: OperatingCase, most: int) -> Grades:
    """At most this many grades. Each spans the qualities in it, which keeps a bound rigorous."""
    sending = case.generated > 0
    kinds, kind = np.unique(case.quality[sending], axis=0, return_inverse=True)
    groups = [np.array([index]) for index in range(len(kinds))]
    if len(kinds) > most:
        scaled = kinds / case.quality_scale
        groups = [np.arange(len(kinds))]
        spreads = [np.ptp(scaled, axis=0)]
        while len(groups) < most:
            widest = int(np.argmax([spread.max() for spread in spreads]))
            members, axis = groups.pop(widest), spreads.pop(widest).argmax()
            values = scaled[members, axis]
            strong = values > (values.min() + values.max()) / 2
            if not strong.any():
                strong = values == values.max()
            groups += [members[strong], members[~strong]]
            spreads += [np.ptp(scaled[group], axis=0) for group in groups[-2:]]
    grade_of_kind = np.empty(len(kinds), np.intp)
    for grade, members in enumerate(groups):
        grade_of_kind[members] = grade
    of = np.zeros(sending.shape, np.intp)
    of[sending] = grade_of_kind[kind.ravel()]
    supply = np.zeros((len(of), len(groups)))
    np.add.at(supply, (np.arange(len(of))[:, None], of), case.generated * case.lengths[:, None])
    ends = [np.stack([kinds[g].min(axis=0), kinds[g].max(axis=0)], axis=1) for g in groups]
    return Grades(of, supply, np.array(ends))


def limit_blends(
    table: Table, case: OperatingCase, grades: Grades, delivered: Indices, ease: float = 0.0
) -> list[Indices]:
    """Hold mean flows [span, grade, sink], in units of the case's mean flow, to the limits.

    Each limit is eased by the given share. Returns the rows of the quality limits.
    """
    spans, _, sinks = delivered.shape
    widen = np.array([1 - ease, 1 + ease])
    low, high = (case.flow_limits * widen).T / case.mean_flow
    rows = table.rows.add("mean flow", np.ones((spans, sinks)), low, high)
    table.put(rows[:, None], delivered, 1.0)
    scale = case.quality_scale
    quality_rows = []
    for kind, limits in (("quality", case.quality_limits), ("load", case.load_limits)):
        for sink, k, side in np.argwhere(np.isfinite(limits)):
            sign, limit = 2 * side - 1, limits[sink, k, side] * widen[side] / scale[k]
            hopeful = grades.quality[:, k, 1 - side] / scale[k]
            level, most = (limit, 0.0) if kind == "quality" else (0.0, limit)
            most *= sign * GRAMS_PER_KG / case.mean_flow
            rows = table.rows.add(f"mean {kind}", np.ones(spans), -np.inf, most)
            table.put(rows[:, None], delivered[:, :, sink], sign * (hopeful - level))
            quality_rows += [rows] if kind == "quality" else []
    return quality_rows


def cycle_blend(
    case: OperatingCase, ease: float = 0.0
) -> tuple[Table, Grades, Indices, list[Indices]]:
    """Share each grade among the sinks so that their means over the cycle meet the limits."""
    grades, table = grades_of(case, 500), Table()
    shape = (1, len(grades.quality), len(case.flow_limits))
    delivered = table.columns.add("delivered", np.ones(shape), 0.0, np.inf)
    supply = grades.supply.sum(axis=0) / case.volume
    table.put(table.rows.add("supply", supply >= 0, supply, supply)[:, None], delivered[0], 1.0)
    return table, grades, delivered[0], limit_blends(table, case, grades, delivered, ease)
