"""The limits of the sinks and tanks, judged along a simulated cycle."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from casequal.core.arrays import Floats
from casequal.plant.arrays import OperatingCase, carried_by
from casequal.plant.days import Days
from casequal.plant.dosing import Dosing
from casequal.plant.limits import DRY_DAY, Limit
from casequal.plant.limits import TOLERANCE as TOLERANCE
from casequal.verify.cycle import Trace

if TYPE_CHECKING:  # a solver process is spared pydantic
    from casequal.scenario.schema import Scenario


@dataclass(frozen=True)
class Breach:
    """A limit or rule that a design breaks, where it breaks it most."""

    kind: str  # a limit's key; else balance, volume, pipe, branches, apart, cost, and so on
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
    if days := limit.days:
        starts, excess = _by_period(case, trace, limit, days)
        if days.sliding:
            along = np.full(len(trace.time), -np.inf)
            np.maximum.at(along, np.searchsorted(trace.time[1:-1], starts, "right"), excess)
            return along
        day = days.of(case.times)[trace.interval]
        return excess[days.month[day] if limit.kind.monthly else day]
    if limit.in_tank:
        tank = limit.place
        excess = limit.excess(carried_by(trace.wet[:, tank], trace.tank_quality[:, tank]))
    else:
        excess = limit.excess(trace.carried[:, limit.sink])
    judged = trace.judged & limit.active[trace.interval] & ~np.isnan(excess)
    return with_peaks(trace, np.where(judged, excess, -np.inf))


def _by_period(
    case: OperatingCase, trace: Trace, limit: Limit, days: Days
) -> tuple[Floats, Floats]:
    """When each day or month begins, and its excess."""
    if days.sliding:
        times, amounts = trace.in_steps(trace.carried[:, limit.sink])
        starts = days.sliding_starts(times)
        totals = days.sliding_totals(times, amounts, starts)
        totals[totals[:, 0] <= DRY_DAY * totals[:, 0].max(), 0] = 0.0
        excess = np.where(limit.active.any(), limit.excess(totals), np.nan)
    else:
        starts = days.edges[:-1]
        excess = limit.excess(days.totals(case.times, trace.delivered[:, limit.sink]))
        if limit.kind.monthly:
            starts = starts[days.month_starts]
        else:
            excess[days.of(case.times)[~limit.active]] = np.nan
    return starts, np.where(np.isnan(excess), -np.inf, excess)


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


def compliance(
    case: OperatingCase, trace: Trace, limit: Limit, sliding: bool = False
) -> Compliance:
    """With `sliding`, a daily limit is judged as if its days could begin at any time."""
    days = limit.days and replace(limit.days, sliding=sliding or limit.days.sliding)
    if days:
        times, excess = _by_period(case, trace, limit, days)
    else:
        times, excess = trace.time, excess_along(case, trace, limit)
    if not days or days.sliding:
        times, excess = times[[excess.argmax()]], excess[[excess.argmax()]]
    return compliance_of(limit, times, excess)


def compliance_of(limit: Limit, times: Floats, excess: Floats) -> Compliance:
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


def other_days(
    scenario: "Scenario",
    case: OperatingCase,
    found: Sequence[Compliance],
    worst_day: Callable[[Limit], Compliance],
) -> tuple[tuple[Compliance, ...], tuple[str, ...]]:
    """The worst days of the sinks that do not say when theirs begin, and warnings of them."""
    worst_days, warnings, usual = [], [], {each.path: each for each in found}
    for limit in case.limits:
        name = case.name_of(limit)
        if limit.days and (daily := scenario.sinks[name].daily) and daily.start is None:
            worst_days.append(worst_day(limit))
            breach = breach_of(case, limit, worst_days[-1])
            if breach and not breach_of(case, limit, usual[limit.path]):
                warnings.append(
                    f"The design relies on days that begin at hour 0: {breach}. Set "
                    f'sinks.{name}.daily.start to the hour of the permit, or to "any".'
                )
    return tuple(worst_days), tuple(warnings)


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
        day = limit.days.name(case.clock, time)
        when = f"in {day}" if day.startswith("the ") else f"on {day}"
    message = (
        f"{unit}'s {quantity.name} is {quantity.shown(value)} {when}, {excess:.2%} "
        f"{'above' if limit.sign > 0 else 'below'} its {limit.side.word} of {limit.value:g}"
    )
    return Breach(
        limit.kind.key, unit, message, excess, value, limit.value, time, quantity.pollutant
    )
