"""Limits on blends of batches, averaged over a span of time. These are linear."""

from dataclasses import dataclass

import numpy as np

from casequal.core.arrays import Floats, Indices
from casequal.design.limits import Kind
from casequal.design.plant import OperatingCase
from casequal.model.expressions import Expression, Variables
from casequal.model.problem import Problem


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
    problem: Problem, case: OperatingCase, grades: Grades, delivered: Expression, span: Indices
) -> None:
    """Hold the m3 delivered [span, grade, sink] to the limits. `span` is that of each interval.

    A span is one interval, or the whole cycle.
    """
    hours = np.bincount(span, case.lengths)
    typical = hours * case.mean_flow
    ends = [
        np.add.reduceat(case.lengths[:, None] * end, np.flatnonzero(np.diff(span, prepend=-1)))
        for end in np.moveaxis(case.flow_limits, -1, 0)
    ]
    problem.require("mean flow", delivered.sum(axis=1).between(*ends), scale=typical[:, None])
    for limit in case.limits:
        if limit.kind is Kind.FLOW:
            continue
        on_water, *on_pollutants = limit.sign * limit.coefficients
        hopeful = on_water + (grades.quality * np.c_[on_pollutants]).min(axis=2).sum(axis=1)
        amount, allowed = (delivered[:, :, limit.sink] * hopeful).sum(axis=1), hours
        if limit.period and len(hours) > 1:
            period = limit.quantity.periods(case.times)
            amount, allowed = amount.sum_by(period), np.bincount(period, hours)
        most = limit.sign * limit.bound * allowed / (limit.period or 1.0)
        scale = allowed * case.mean_flow * (np.abs(hopeful).max() or 1.0)
        problem.require(limit.path, amount <= most, scale=scale)


def cycle_blend(case: OperatingCase) -> tuple[Problem, Grades, Variables]:
    """Share each grade among the sinks so that their means over the cycle meet the limits."""
    grades, problem = grades_of(case, 500), Problem()
    supply = grades.supply.sum(axis=0)
    shape = (len(supply), len(case.sinks))
    delivered = problem.variables("delivered", np.ones(shape), scale=supply[:, None])
    problem.require("supply", delivered.sum(axis=1) == supply, scale=supply)
    limit_blends(problem, case, grades, delivered[None], np.zeros(len(case.lengths), np.intp))
    return problem, grades, delivered
