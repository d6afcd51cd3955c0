"""Limits on blends of batches, averaged over a span of time. These are linear."""

from dataclasses import dataclass

import numpy as np

from casequal.model.table import Table
from casequal.plant import GRAMS_PER_KG, Duty, Floats, Indices


@dataclass(frozen=True, eq=False)
class Grades:
    """The sources' water, grouped by quality."""

    of: Indices  # [interval, source] the grade of what is sent
    supply: Floats  # [interval, grade] m3
    quality: Floats  # [grade, pollutant, (weakest, strongest)]


def grades_of(duty: Duty, most: int) -> Grades:
    """At most this many grades. Each spans the qualities in it, which keeps a bound rigorous."""
    sending = duty.generated > 0
    kinds, kind = np.unique(duty.quality[sending], axis=0, return_inverse=True)
    groups = [np.array([index]) for index in range(len(kinds))]
    if len(kinds) > most:
        scaled = kinds / duty.quality_scale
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
    np.add.at(supply, (np.arange(len(of))[:, None], of), duty.generated * duty.lengths[:, None])
    ends = [np.stack([kinds[g].min(axis=0), kinds[g].max(axis=0)], axis=1) for g in groups]
    return Grades(of, supply, np.array(ends))


def limit_blends(
    table: Table, duty: Duty, grades: Grades, delivered: Indices, ease: float = 0.0
) -> list[Indices]:
    """Hold mean flows [span, grade, sink], in units of the duty's mean flow, to the limits.

    Each limit is eased by the given share. Returns the rows of the quality limits.
    """
    spans, _, sinks = delivered.shape
    widen = np.array([1 - ease, 1 + ease])
    low, high = (duty.flow_limits * widen).T / duty.mean_flow
    rows = table.rows.add("mean flow", np.ones((spans, sinks)), low, high)
    table.put(rows[:, None], delivered, 1.0)
    scale = duty.quality_scale
    quality_rows = []
    for kind, limits in (("quality", duty.quality_limits), ("load", duty.load_limits)):
        for sink, k, side in np.argwhere(np.isfinite(limits)):
            sign, limit = 2 * side - 1, limits[sink, k, side] * widen[side] / scale[k]
            hopeful = grades.quality[:, k, 1 - side] / scale[k]
            level, most = (limit, 0.0) if kind == "quality" else (0.0, limit)
            most *= sign * GRAMS_PER_KG / duty.mean_flow
            rows = table.rows.add(f"mean {kind}", np.ones(spans), -np.inf, most)
            table.put(rows[:, None], delivered[:, :, sink], sign * (hopeful - level))
            quality_rows += [rows] if kind == "quality" else []
    return quality_rows


def cycle_blend(duty: Duty, ease: float = 0.0) -> tuple[Table, Grades, Indices, list[Indices]]:
    """Share each grade among the sinks so that their means over the cycle meet the limits."""
    grades, table = grades_of(duty, 500), Table()
    shape = (1, len(grades.quality), len(duty.flow_limits))
    delivered = table.columns.add("delivered", np.ones(shape), 0.0, np.inf)
    supply = grades.supply.sum(axis=0) / duty.volume
    table.put(table.rows.add("supply", supply >= 0, supply, supply)[:, None], delivered[0], 1.0)
    return table, grades, delivered[0], limit_blends(table, duty, grades, delivered, ease)
