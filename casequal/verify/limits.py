"""The sinks' limits, judged along a simulated cycle."""

from dataclasses import dataclass

import numpy as np

from casequal.core.arrays import Floats
from casequal.design.limits import TOLERANCE as TOLERANCE
from casequal.design.limits import Limit
from casequal.design.plant import OperatingCase
from casequal.verify.simulation import Trace


@dataclass(frozen=True)
class Breach:
    """A limit or rule that a design breaks, where it breaks it most."""

    kind: str  # a limit's key at a sink; else balance, volume, pipe, branches or cost
    unit: str  # the source, tank, sink or pipe
    message: str
    excess: float  # as a share of the limit
    value: float | None = None
    limit: float | None = None
    time: float | None = None  # h; for a daily limit, the start of the day
    pollutant: str | None = None

    def __str__(self) -> str:
        return self.message


@dataclass(frozen=True)
class Compliance:
    """How one end of one limit fares: over the whole cycle, or in each of its periods."""

    path: str  # in the scenario, such as sinks.O1.daily.mass.COD.max
    limit: float
    values: tuple[float | None, ...]  # the nearest to the limit; None where nothing flows
    margins: tuple[float | None, ...]  # as a share of the limit; negative beyond it
    times: tuple[float, ...]  # h: when each value is reached, or when its period starts


def excess_along(case: OperatingCase, trace: Trace, limit: Limit) -> Floats:
    """The share by which a limit is passed at each point, and -inf where it is not judged.

    A limit with a period has that period's excess at each of its points.
    """
    if limit.period:
        totals = limit.quantity.totals(case.times, trace.delivered[:, limit.sink])
        excess = limit.excess(totals)[limit.quantity.periods(case.times)[trace.interval]]
        return np.where(np.isnan(excess), -np.inf, excess)
    excess = limit.excess(trace.carried[:, limit.sink])
    judged = trace.judged & limit.active[trace.interval] & ~np.isnan(excess)
    return crests(trace, np.where(judged, excess, -np.inf))


def crests(trace: Trace, values: Floats) -> Floats:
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


def compliance(case: OperatingCase, trace: Trace, limit: Limit) -> Compliance:
    excess = excess_along(case, trace, limit)
    points = np.array([excess.argmax()])
    if limit.period:
        points = trace.firsts[np.diff(limit.quantity.periods(case.times), prepend=-1) > 0]
    margins = [None if np.isinf(over) else -over for over in excess[points].tolist()]
    values = [None if m is None else limit.value - limit.sign * m * limit.scale for m in margins]
    times = trace.time[points].tolist()
    return Compliance(limit.path, limit.value, tuple(values), tuple(margins), tuple(times))


def worst_excess(case: OperatingCase, trace: Trace) -> float:
    """The largest share by which any limit is passed, or 0."""
    return max([0.0, *(float(excess_along(case, trace, limit).max()) for limit in case.limits)])


def breach_of(case: OperatingCase, limit: Limit, found: Compliance) -> Breach | None:
    """Where a limit is passed most, if by more than the tolerance."""
    margins = [np.inf if margin is None else margin for margin in found.margins]
    worst = int(np.argmin(margins))
    excess, value, time = -margins[worst], found.values[worst], found.times[worst]
    if excess <= TOLERANCE or value is None:
        return None
    sink, quantity = case.sinks[limit.sink], limit.quantity
    when = (
        f"on {case.clock.period(worst, limit.period)}" if limit.period else f"at {case.clock(time)}"
    )
    message = (
        f"{sink}'s {quantity.name} is {quantity.shown(value)} {when}, {excess:.2%} "
        f"{'above' if limit.sign > 0 else 'below'} its {limit.side.word} of {limit.value:g}"
    )
    return Breach(
        limit.kind.key, sink, message, excess, value, limit.value, time, quantity.pollutant
    )
