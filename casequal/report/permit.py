"""The limits as a permit words them, and how a design fares against each."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from casequal.core.clock import DAY, Clock
from casequal.plant.chemistry import has_mass
from casequal.plant.limits import TOLERANCE, Limit, Side
from casequal.report.numbers import number
from casequal.report.series import Gauge, curve_of, denoised, gauges, gauges_of
from casequal.report.sheets import Table
from casequal.report.units import Units
from casequal.results.result import BaseCase
from casequal.scenario.paths import resolve
from casequal.scenario.permit import Window
from casequal.scenario.schema import Scenario
from casequal.scenario.timeline import raw_case
from casequal.verify.limits import Compliance

_SIDES = {Side.MIN: "at least", Side.MAX: "at most"}


def window_words(scenario: Scenario, limit: Limit) -> str:
    """When a limit applies, such as "22:00 to 06:00 each day"; nothing if it always does."""
    if limit.days or limit.in_tank:
        return f"in any {limit.days.length:g} h" if limit.days and limit.days.sliding else ""
    _, sink, key, index, *_ = resolve(scenario, limit.path)[0]
    if key != "windows":
        return "" if limit.active.all() else "outside the windows"
    return hours_of(scenario.sinks[str(sink)].windows[int(index)], scenario.clock)


def hours_of(window: Window, clock: Clock) -> str:
    if window.every != DAY:
        again = f", every {window.every:g} h" if window.every else ""
        return f"{clock(window.start)} to {clock(window.end)}{again}"
    start, end = (divmod(round(60 * time), 60) for time in (window.start, window.end))
    return "{:02}:{:02} to {:02}:{:02} each day".format(*start, *end)


def wording(scenario: Scenario, limit: Limit, units: Units) -> str:
    """Such as "daily COD mass at most 900 kg"."""
    amount = units.of(limit.quantity.unit).text(limit.value, 6)
    words = f"{limit.quantity.name} {_SIDES[limit.side]} {amount}"
    return ", ".join(filter(None, [words, window_words(scenario, limit)]))


def stated_limits_table(scenario: Scenario, units: Units) -> Table:
    case = raw_case(scenario)
    rows = [[case.name_of(it), wording(scenario, it, units), it.path] for it in case.all_limits]
    return Table("Limits", ["Sink", "limit", "key"], rows)


def compliance_of(case: BaseCase, gauge: Gauge, limit: Limit) -> Compliance:
    """The verifier's finding. An archive that stored none has it read off the profile."""
    assert case.verification is not None
    for found in case.verification.compliance:
        if found.path == limit.path:
            return found
    curve = curve_of(case.verification.profile, gauge)
    if curve is None or np.isnan(curve[1]).all():
        return Compliance(limit.path, limit.value, (None,), (None,), (0.0,))
    time, value = (float(each[np.nanargmax(limit.sign * curve[1])]) for each in curve)
    margin = limit.sign * (limit.value - value) / limit.scale
    return Compliance(limit.path, limit.value, (value,), (margin,), (time,))


def holds(found: Compliance) -> bool:
    return all(margin is None or margin >= -TOLERANCE for margin in found.margins)


def compliance_table(case: BaseCase, units: Units) -> Table:
    """A row for each limit, and for each day or month of a periodic one. Numbers stay numbers."""
    rows = []
    for gauge, limit, found, binding in _findings(case):
        unit, words = units.of(limit.quantity.unit), _worded(case, limit, binding, units)
        for at, (value, margin) in enumerate(zip(found.values, found.margins, strict=True)):
            room = None if value is None else limit.sign * (limit.value - value) * unit.factor
            share = 100 * margin if margin is not None and _has_share(limit) else None
            what = [gauge.place, words, when(case, limit, found.times[at]), unit.label]
            sound = margin is None or margin >= -TOLERANCE
            rows.append(
                [*what, unit(limit.value), unit(value), room, share, sound if binding else None]
            )
    header = ["Sink", "limit", "when", "unit", "allowed", "reached", "margin", "margin, %", "holds"]
    return Table("Compliance", header, rows)


def worst_table(case: BaseCase, units: Units, only_other_days: bool = False) -> Table:
    """For reading: each limit at the moment, or on the day, that comes nearest to it."""
    rows: list[list[Any]] = []
    for gauge, limit, found, binding in _findings(case):
        if binding and only_other_days:
            continue
        at = int(np.argmin([np.inf if margin is None else margin for margin in found.margins]))
        value, worst = found.values[at], ["", "no flow", ""]
        if value is not None:
            amount = units.of(limit.quantity.unit).text(value * (abs(value) > 1e-6 * limit.scale))
            worst = [amount, when(case, limit, found.times[at]), _margin(limit, found, at, units)]
        verdict = holds(found) or (False if binding else "warning")
        words = _worded(case, limit, binding, units)
        if not (binding or only_other_days):
            words = f"the same, over the worst {limit.period:g} h"
        rows.append([gauge.place, words, *worst, verdict])
    return Table("", ["Where", "limit", "worst", "when", "margin", "holds"], rows)


def periodic_tables(case: BaseCase, units: Units, margins: bool = True) -> Iterator[Table]:
    """For each sink: a row for each day or month, and a column for each quantity so limited."""
    periodic = (it for it in gauges(case.scenario) if it.quantity.days)
    groups = defaultdict(list)
    for gauge in periodic:
        if len(compliance_of(case, gauge, gauge.limits[0]).values) > 1:
            groups[gauge.place, gauge.quantity.kind.monthly].append(gauge)
    for (sink, monthly), own in groups.items():
        first = own[0].limits[0]
        names = [when(case, first, time) for time in compliance_of(case, own[0], first).times]
        header = [units.of(it.quantity.unit).titled(it.quantity.name) for it in own]
        columns = [_period_cells(case, gauge, units, margins) for gauge in own]
        rows = list(zip(["limit", *names], *columns, strict=True))
        yield Table("Month by month" if monthly else "Day by day", [sink, *header], rows)


def _period_cells(case: BaseCase, gauge: Gauge, units: Units, margins: bool) -> list[str]:
    """The limit, and then each period's value."""
    unit = units.of(gauge.quantity.unit)
    found = [(limit, compliance_of(case, gauge, limit)) for limit in gauge.limits]
    ends = " to ".join(number(unit(limit.value), 6) for limit in gauge.limits)
    cells = [ends if len(found) > 1 else f"{_SIDES[gauge.limits[0].side]} {ends}"]
    for at in range(len(found[0][1].values)):
        judged = [pair for pair in found if pair[1].values[at] is not None]
        if not judged:
            cells.append("")
            continue
        limit, nearest = min(judged, key=lambda pair: pair[1].margins[at] or 0.0)
        value = float(denoised(nearest.values[at] or 0.0, limit.scale))
        room = f" ({_margin(limit, nearest, at, units)})" if margins else ""
        cells.append(number(unit(value)) + room)
    return cells


def _findings(case: BaseCase) -> Iterator[tuple[Gauge, Limit, Compliance, bool]]:
    """Each limit, and whether the permit binds it: a day that starts at any hour may not count."""
    assert case.verification is not None
    other_days = {found.path: found for found in case.verification.worst_days}
    for gauge in gauges_of(case):
        for limit in (limit for limit in gauge.limits if limit.active.any()):
            yield gauge, limit, compliance_of(case, gauge, limit), True
            if limit.path in other_days and limit.period != case.scenario.cycle:
                yield gauge, limit, other_days[limit.path], False


def _worded(case: BaseCase, limit: Limit, binding: bool, units: Units) -> str:
    words = wording(case.scenario, limit, units)
    return words if binding else f"{words}, over the worst {limit.period:g} h"


def when(case: BaseCase, limit: Limit, time: float) -> str:
    """The name of a moment, or of the day or month that begins then."""
    clock = case.scenario.clock
    if limit.days is None:
        return clock(time)
    return limit.days.month_name(time) if limit.kind.monthly else limit.days.name(time)


def _has_share(limit: Limit) -> bool:
    """A share of a pH, of a temperature or of zero means nothing."""
    return bool(limit.value) and has_mass(limit.quantity.pollutant or "")


def _margin(limit: Limit, found: Compliance, at: int, units: Units) -> str:
    margin, unit = found.margins[at] or 0.0, units.of(limit.quantity.unit)
    if abs(margin) <= TOLERANCE:
        return "0"
    if _has_share(limit):
        return f"{number(100 * margin, 2)}%"
    return f"{number(margin * limit.scale * unit.factor, 2)} {unit}".rstrip()
