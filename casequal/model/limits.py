"""Equation 21, and the other limits on what a sink receives, as rows of a problem."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from casequal.core.arrays import Floats, Indices
from casequal.design.limits import Kind, Limit
from casequal.design.plant import OperatingCase
from casequal.model.expressions import Expression
from casequal.model.problem import Problem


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
    # The rows' expression for any coefficients on the water and the pollutants.
    carried: Callable[[Floats], Expression]

    def by_value(self) -> Expression:
        """How the rows move against their bound as the limit's value rises."""
        limit, moved = self.limit, self.limit.eased(1e-6)
        change = self.carried(moved.coefficients - limit.coefficients) - (moved.bound - limit.bound)
        return change / (moved.value - limit.value)


def impose(
    problem: Problem,
    case: OperatingCase,
    limit: Limit,
    carried: Callable[[Floats], Expression],
    interval: Indices,
    hours: Floats,
    scale: float,
) -> Imposed:
    """Equation 21 at some points or, for a limit with a period, on its integral over each.

    `hours` is each point's weight in that integral, and `scale` how far an excess of 1 moves it.
    """
    bounded = carried
    if limit.period:
        period = limit.quantity.periods(case.times)[interval]
        interval = interval[np.diff(period, prepend=-1) > 0]

        def bounded(coefficients: Floats) -> Expression:
            return (hours * carried(coefficients)).sum_by(period)

    amount = bounded(limit.coefficients)
    relation = amount <= limit.bound if limit.sign > 0 else amount >= limit.bound
    rows = problem.require(limit.path, relation, scale=scale)
    return Imposed(limit.path, limit.sign, rows.index, interval, 1.0, limit, bounded)


def limit_water(
    problem: Problem, case: OperatingCase, received: Expression, scale: Floats
) -> list[Imposed]:
    """The limits on the flows [interval, sink]. Both ends of a flow's range share their rows."""
    low, high = np.moveaxis(case.flow_limits, -1, 0)
    within = received.between(np.where(low > 0, low, -np.inf), high)
    rows = problem.require("sink flow", within, (low > 0) | (high < np.inf), scale).index

    def water(at: Indices, sink: int, coefficients: Floats) -> Expression:
        return coefficients[0] * received[at, sink]

    imposed = []
    for limit in case.limits:
        at, sink = np.flatnonzero(limit.active), limit.sink
        if not limit.kind.of_water or not len(at) or (limit.sign < 0 and limit.value <= 0):
            continue
        carried = partial(water, at, sink)
        if limit.kind is Kind.FLOW:
            own = rows[at, sink], at, limit.scale / scale[sink]
            imposed.append(Imposed(limit.path, limit.sign, *own, limit, carried))
        else:
            imposed.append(impose(problem, case, limit, carried, at, case.lengths, limit.scale))
    return imposed
