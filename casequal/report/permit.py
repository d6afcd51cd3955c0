"""The limits as a permit words them, and how a design fares against each."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from casequal.core.clock import DAY
from casequal.design.chemistry import has_mass
from casequal.design.limits import TOLERANCE, Limit, Side
from casequal.report.numbers import number
from casequal.report.series import Gauge, at_sink, gauges, raw_case
from casequal.report.sheets import Table
from casequal.report.units import Units
from casequal.results.result import Case
from casequal.scenario.paths import resolve
from casequal.scenario.schema import Scenario
from casequal.verify.limits import Compliance

_SIDES = {Side.MIN: "at least", Side.MAX: "at most"}


def window_words(scenario: Scenario, limit: Limit) -> str:
    """When a limit applies, such as "22:00 to 06:00 each day"; nothing if it always does."""
    _, sink, key, index, *_ = resolve(scenario, limit.path)[0]
    if key != "windows":
        return "" if limit.active.all() else "outside the windows"
    window, clock = scenario.sinks[str(sink)].windows[int(index)], scenario.clock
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
    rows = [[case.sinks[it.sink], wording(scenario, it, units), it.path] for it in case.limits]
    return Table("Limits", ["Sink", "limit", "key"], rows)


def compliance_of(case: Case, gauge: Gauge, limit: Limit) -> Compliance:
    """The verifier's finding. An archive that stored none has it read off the profile."""
    assert case.verification is not None
    for found in case.verification.compliance:
        if found.path == limit.path:
            return found
    curve = at_sink(case.verification.profile, gauge.sink, gauge.quantity)
    if curve is None or np.isnan(curve[1]).all():
        return Compliance(limit.path, limit.value, (None,), (None,), (0.0,))
    time, value = (float(each[np.nanargmax(limit.sign * curve[1])]) for each in curve)
    margin = limit.sign * (limit.value - value) / limit.scale
    return Compliance(limit.path, limit.value, (value,), (margin,), (time,))


def holds(found: Compliance) -> bool:
    return all(margin is None or margin >= -TOLERANCE for margin in found.margins)


def compliance_table(case: Case, units: Units) -> Table:
    """A row for each limit, and for each day of a daily one. Numbers stay numbers."""
    rows = []
    for gauge, limit, found in _findings(case):
        unit = units.of(limit.quantity.unit)
        for at, (value, margin) in enumerate(zip(found.values, found.margins, strict=True)):
            room = None if value is None else limit.sign * (limit.value - value) * unit.factor
            share = 100 * margin if margin is not None and _has_share(limit) else None
            what = [gauge.sink, wording(case.scenario, limit, units), _when(case, limit, found, at)]
            sound = margin is None or margin >= -TOLERANCE
            rows.append([*what, unit.label, unit(limit.value), unit(value), room, share, sound])
    header = ["Sink", "limit", "when", "unit", "allowed", "reached", "margin", "margin, %", "holds"]
    return Table("Compliance", header, rows)


def worst_table(case: Case, units: Units) -> Table:
    """For reading: each limit at the moment, or on the day, that comes nearest to it."""
    rows: list[list[Any]] = []
    for gauge, limit, found in _findings(case):
        at = int(np.argmin([np.inf if margin is None else margin for margin in found.margins]))
        value, worst = found.values[at], ["", "no flow", ""]
        if value is not None:
            amount = units.of(limit.quantity.unit).text(value * (abs(value) > 1e-6 * limit.scale))
            worst = [amount, _when(case, limit, found, at), _margin(limit, found, at, units)]
        rows.append([gauge.sink, wording(case.scenario, limit, units), *worst, holds(found)])
    return Table("", ["Sink", "limit", "worst", "when", "margin", "holds"], rows)


def daily_tables(case: Case, units: Units, margins: bool = True) -> Iterator[Table]:
    """For each sink with daily limits: a row for each day, and a column for each quantity."""
    for sink in case.scenario.sinks:
        daily = [it for it in gauges(case.scenario) if it.sink == sink and it.quantity.period]
        if not daily:
            continue
        header, columns = [sink], []
        for gauge in daily:
            unit = units.of(gauge.quantity.unit)
            found = [(limit, compliance_of(case, gauge, limit)) for limit in gauge.limits]
            cells = [" to ".join(number(unit(limit.value), 6) for limit in gauge.limits)]
            cells[0] = f"{_SIDES[gauge.limits[0].side]} " * (len(found) == 1) + cells[0]
            for at, value in enumerate(found[0][1].values):
                nearest = min(found, key=lambda pair: pair[1].margins[at] or 0.0)
                if value is None:
                    cells.append("")
                else:
                    room = f" ({_margin(*nearest, at, units)})" * margins
                    cells.append(
                        number(unit(value * (abs(value) > 1e-6 * nearest[0].scale))) + room
                    )
            header.append(unit.titled(gauge.quantity.name))
            columns.append(cells)
        clock, period = case.scenario.clock, daily[0].quantity.period or DAY
        days = ["limit", *(clock.period(at, period) for at in range(len(columns[0]) - 1))]
        yield Table("Day by day", header, list(zip(days, *columns, strict=True)))


def _findings(case: Case) -> Iterator[tuple[Gauge, Limit, Compliance]]:
    for gauge in gauges(case.scenario):
        for limit in gauge.limits:
            if limit.active.any():
                yield gauge, limit, compliance_of(case, gauge, limit)


def _when(case: Case, limit: Limit, found: Compliance, at: int) -> str:
    clock = case.scenario.clock
    return clock.period(at, limit.period) if limit.period else clock(found.times[at])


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
