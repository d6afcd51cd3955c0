"""The limits of the sinks and tanks, judged along a simulated cycle."""

from dataclasses import dataclass, replace

import numpy as np

from casequal.core.arrays import Floats
from casequal.plant.arrays import OperatingCase, carried_by
from casequal.plant.dosing import Dosing
from casequal.plant.limits import TOLERANCE as TOLERANCE
from casequal.plant.limits import Limit
from casequal.plant.periods import Periods, Totalizer, in_any_span, in_each_period
from casequal.verify.cycle import Trace


@dataclass(frozen=True)
class Breach:
    """A limit or rule that a design breaks, where it breaks it most."""

    kind: str  # a limit's key; else balance, volume, pipe, branches, apart, and so on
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
    """How near a design comes to one end of one limit: in the cycle, or in each day or month.

    Where days may begin at any time, it holds only the worst of them.
    """

    path: str  # in the scenario, such as sinks.O1.daily.mass.COD.max
    limit: float
    values: tuple[float | None, ...]  # the nearest to the limit; None where nothing flows
    margins: tuple[float | None, ...]  # as a share of the limit; negative beyond it
    times: tuple[float, ...]  # h: when each value is reached, or when its period starts


def excess_along(case: OperatingCase, trace: Trace, limit: Limit) -> Floats:
    """The share by which a limit is passed at each point, and -inf where it is not judged.

    A limit with a period has that period's excess at each of its points. If its days may begin
    at any time, a point has that of the worst one that begins near it.
    """
    if (days := limit.days) and days.sliding:
        starts, excess = in_any_span(limit, _received(case, trace, limit))
        along = np.full(len(trace.time), -np.inf)
        np.maximum.at(along, np.searchsorted(trace.time[1:-1], starts, "right"), excess)
        return along
    if days:
        (excess,) = in_each_period(limit, _received(case, trace, limit)).excess
        day = days.of(case.times)[trace.interval]
        return excess[days.month[day] if limit.kind.monthly else day]
    if limit.in_tank:
        tank = limit.place
        excess = limit.excess(carried_by(trace.wet[:, tank], trace.tank_quality[:, tank]))
    else:
        excess = limit.excess(trace.carried[:, limit.sink])
    judged = trace.judged & limit.active[trace.interval] & ~np.isnan(excess)
    return with_peaks(trace, np.where(judged, excess, -np.inf))


def _received(case: OperatingCase, trace: Trace, limit: Limit) -> Totalizer:
    """Return what a periodic limit's sink receives, in as fine steps as its days need."""
    if limit.days and limit.days.sliding:
        return Totalizer.of(*trace.in_steps(trace.carried[:, limit.sink]))
    return Totalizer.of(case.times, trace.delivered[:, limit.sink])


def with_peaks(trace: Trace, values: Floats) -> Floats:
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
    """Return how near a schedule's cycle comes to a limit."""
    if limit.days:
        return periodic_compliance(limit, in_each_period(limit, _received(case, trace, limit)))
    return worst_compliance(limit, trace.time, excess_along(case, trace, limit))


def periodic_compliance(limit: Limit, periods: Periods) -> Compliance:
    """Return a limit's compliance on each day or in each month, in the worst of these cycles."""
    assert limit.days is not None
    starts = periods.starts % limit.days.cycle
    if limit.days.sliding:
        return worst_compliance(limit, starts.ravel(), periods.excess.ravel())
    return _compliance_of(limit, starts[0], periods.excess.max(axis=0))


def worst_compliance(limit: Limit, times: Floats, excess: Floats) -> Compliance:
    """Return a limit's compliance at the one of these times that has the largest excess."""
    worst = [excess.argmax()]
    return _compliance_of(limit, times[worst], excess[worst])


def _compliance_of(limit: Limit, times: Floats, excess: Floats) -> Compliance:
    """From the excess at each of these times, which is -inf where the limit is not judged."""
    margins = [None if np.isinf(over) else -over for over in excess.tolist()]
    values = [None if m is None else limit.value - limit.sign * m * limit.scale for m in margins]
    return Compliance(limit.path, limit.value, tuple(values), tuple(margins), tuple(times.tolist()))


def after_dosing(stage: Dosing, limit: Limit, before: Compliance) -> Compliance:
    """The compliance of a pH limit behind its dosing stage, from that before it."""
    if (reached := before.values[0]) is None:
        return before
    value = float(np.clip(reached, *stage.window))
    margin = limit.sign * (limit.value - value) / limit.scale
    return replace(before, values=(value,), margins=(margin,))


def worst_excess(case: OperatingCase, trace: Trace) -> float:
    """The largest share by which any limit is passed, or 0. Infinite if it is not known."""
    if trace.failure:
        return np.inf
    excesses = (float(excess_along(case, trace, limit).max()) for limit in case.all_limits)
    return max([0.0, *excesses])


def breach_of(case: OperatingCase, limit: Limit, found: Compliance) -> Breach | None:
    """Where a limit is passed most, if by more than the tolerance."""
    margins = [np.inf if margin is None else margin for margin in found.margins]
    worst = int(np.argmin(margins))
    excess, value, time = -margins[worst], found.values[worst], found.times[worst]
    if excess <= TOLERANCE or value is None:
        return None
    unit, quantity, when = case.name_of(limit), limit.quantity, f"at {case.clock(time)}"
    if limit.days and limit.kind.monthly:
        when = f"in {limit.days.month_name(time)}"
    elif limit.days:
        day = limit.days.name(time)
        when = f"in {day}" if day.startswith("the ") else f"on {day}"
    message = (
        f"{unit}'s {quantity.name} is {quantity.shown(value)} {when}, {excess:.2%} "
        f"{'above' if limit.sign > 0 else 'below'} its {limit.side.word} of {limit.value:g}"
    )
    return Breach(
        limit.kind.key, unit, message, excess, value, limit.value, time, quantity.pollutant
    )
