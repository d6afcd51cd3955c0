"""Equation 21, and the other limits on what a sink receives, as rows of a problem."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from casequal.core.arrays import Floats, Indices
from casequal.plant.arrays import OperatingCase
from casequal.plant.limits import Limit
from casequal.schedule.model.derived import Derived, Meter
from casequal.schedule.model.expressions import ABSENT, Expression
from casequal.schedule.model.problem import Problem

TRICKLE = 1e-3  # share of the smallest source's flow, as a day's mean


@dataclass(frozen=True, eq=False)
class Bounded:
    """Rows that are bounded on one side, and that the search may tighten or let be passed."""

    key: str  # a limit's path, or the number of a user's constraint
    sign: int  # 1 for a bound from above
    rows: Indices  # [row]
    interval: Indices  # [row] where each lies; for a period, its first
    stride: float  # how far an excess of 1 moves a row, as the solver sees it


@dataclass(frozen=True, eq=False)
class Imposed(Bounded):
    """The rows that hold one limit."""

    limit: Limit
    by_value: Callable[[], Expression]  # how the rows move against their bound as its value rises


# From coefficients on the water and on each pollutant to their weighted sum.
Carried = Callable[[Floats], Expression]
# From a sink, and 0 for its water or 1 + a pollutant, to the running total of that.
Meters = Callable[[int, int], Meter]


def impose(problem: Problem, limit: Limit, carried: Carried, at: Indices, scale: float) -> Imposed:
    """Equation 21 in rows that lie in these intervals. An excess of 1 moves them by `scale`."""
    rows = _require(problem, limit, carried(limit.coefficients) - limit.bound, scale)
    return Imposed(limit.path, limit.sign, rows, at, 1.0, limit, partial(_by_value, limit, carried))


def _require(problem: Problem, limit: Limit, over: Expression, scale: ArrayLike) -> Indices:
    return problem.require(
        limit.path, over <= 0 if limit.sign > 0 else over >= 0, True, scale
    ).index


def _by_value(limit: Limit, carried: Carried) -> Expression:
    moved = limit.eased(1e-6)
    change = carried(moved.coefficients - limit.coefficients) - (moved.bound - limit.bound)
    return change / (moved.value - limit.value)


def impose_daily(
    problem: Problem,
    case: OperatingCase,
    limit: Limit,
    amounts: Carried,
    interval: Indices,
    scale: float,
) -> tuple[Imposed, Indices]:
    """A limit on each day's sum of amounts that lie in these intervals, and each amount's row."""
    assert limit.days is not None
    day = limit.days.of(case.times)
    firsts = np.unique(day, return_index=True)[1]
    judged = np.flatnonzero(limit.active[firsts])

    def totals(coefficients: Floats) -> Expression:
        return amounts(coefficients).sum_by(day[interval])[judged]

    imposed = impose(problem, limit, totals, firsts[judged], scale)
    rows = np.full(len(firsts), ABSENT)
    rows[judged] = imposed.rows
    return imposed, rows[day[interval]]


def impose_sliding(
    problem: Problem, case: OperatingCase, limit: Limit, meters: Meters, edges: Floats, scale: float
) -> Imposed:
    """A limit on the day from each edge and the day up to it, between which water is linear.

    Pollutants are not, so they also get the days halfway between those. A finer mesh adds more.
    """
    assert limit.days is not None
    starts, length = limit.days.sliding_starts(edges), limit.days.length
    if not limit.kind.of_water:
        last = case.cycle if limit.days.wraps else starts[-1]
        starts = np.union1d(starts, (starts + np.append(starts[1:], last)) / 2)
    ends = starts + min(length, case.cycle)

    def totals(coefficients: Floats) -> Expression:
        total = Expression(np.zeros(len(starts)), [])
        for k in np.flatnonzero(coefficients).tolist():
            total += coefficients[k] * meters(limit.sink, k).between(starts, ends)
        return total

    return impose(problem, limit, totals, np.searchsorted(case.times[1:-1], starts, "right"), scale)


def impose_monthly(derived: Derived, case: OperatingCase, limit: Limit, meters: Meters) -> Imposed:
    """In each month, the daily values add up to the limit times the days with a discharge.

    Whether a day has one is a step, which is smoothed here over a trickle. So these rows are
    no relaxation, and no bound may rest on them.
    """
    assert limit.days is not None
    days, label, k = limit.days, limit.path, int(limit.weights.argmax())
    spans, usual = (days.edges[:-1], days.edges[1:]), case.least_flow * days.length
    water = meters(limit.sink, 0).between(*spans) / usual
    values = limit.weights[k] * meters(limit.sink, k).between(*spans)
    if limit.kind.ratio:
        values = derived.quotient(label, values / usual, water + TRICKLE, limit.scale)
    if limit.kind.ratio or limit.sign < 0:
        discharges = derived.quotient(label, water, water + TRICKLE, 1.0)
    else:
        discharges = derived.at_most_one(label, water / (10 * TRICKLE))  # this one is convex
    members, average, month = days.averages(limit.binds_part_days)
    count = discharges[members].sum_by(average)
    over = values[members].sum_by(average) - limit.value * count
    rows = _require(derived.problem, limit, over, limit.scale * np.bincount(average))
    firsts = np.unique(days.month[days.of(case.times)], return_index=True)[1][month]
    return Imposed(label, limit.sign, rows, firsts, 1.0, limit, lambda: -1.0 * count)


def limit_water(
    problem: Problem, case: OperatingCase, received: Expression, meters: Meters, scale: Floats
) -> list[Imposed]:
    """The limits on the flows [interval, sink]. Both ends of a flow's range share their rows."""
    low, high = np.moveaxis(case.flow_limits, -1, 0)
    within = received.between(np.where(low > 0, low, -np.inf), high)
    rows = problem.require("sink flow", within, (low > 0) | (high < np.inf), scale).index

    def water(flows: Expression, coefficients: Floats) -> Expression:
        return coefficients[0] * flows

    imposed, every = [], np.arange(len(case.lengths))
    for limit in case.limits:
        at, sink = np.flatnonzero(limit.active), limit.sink
        if not limit.kind.of_water or not len(at) or (limit.sign < 0 and limit.value <= 0):
            continue
        if limit.days is None:
            by_value = partial(_by_value, limit, partial(water, received[at, sink]))
            own = rows[at, sink], at, limit.scale / scale[sink]
            imposed.append(Imposed(limit.path, limit.sign, *own, limit, by_value))
        elif limit.days.sliding:
            imposed.append(impose_sliding(problem, case, limit, meters, case.times, limit.scale))
        else:
            amounts = partial(water, case.lengths * received[:, sink])
            imposed.append(impose_daily(problem, case, limit, amounts, every, limit.scale)[0])
    return imposed
