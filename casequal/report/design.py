"""The report on one result, section by section."""

import math
from dataclasses import replace

import numpy as np

from casequal.core.arrays import Floats
from casequal.core.clock import Clock
from casequal.report import charts, costs, inputs, panels, permit, tables
from casequal.report.network import network_figure
from casequal.report.numbers import number
from casequal.report.page import Page, column_groups, narrow
from casequal.report.series import by_importance
from casequal.report.sheets import Cell, Table
from casequal.report.sizing import Sizing, add_sizing
from casequal.report.units import Units
from casequal.report.verdict import add_verdict, alarms, assumptions, case_labels, remarks, title_of
from casequal.results.result import Case, Result

MOST_CASES = 4  # shown in full
MOST_ROWS, SAMPLE_ROWS = 150, 12  # a longer list is shown by its first rows only
MOST_DRIVERS, MOST_DAYS = 10, 62


def design_page(result: Result, units: Units, sizing: Sizing) -> Page:
    """What a client asks first comes first: the design, its cost, and its compliance."""
    page = Page(title_of(result), "Wastewater equalization design")
    add_verdict(page, result, units)
    page.bullets(alarms(result, units) if result.design else remarks(result, units))
    shown = by_importance(result)[:MOST_CASES]
    named = [(case, f": {case.scenario.name}" * (len(result.cases) > 1)) for case in shown]
    if result.design is not None:
        add_design(page, result, units)
        for case, suffix in named:
            add_compliance(page, case, suffix, units)
        page.heading("Assumptions")
        page.bullets([*assumptions(result, units), *_on_the_bound(result)])
        _add_pipes(page, result, units)
        add_sizing(page, result, units, sizing)
    for case, suffix in named:
        add_sources(page, case, suffix, units)
        _add_performance(page, case, suffix, units)
        if case.design is not None:
            _add_drivers(page, case, suffix, units)
            _add_schedule(page, case, suffix, units)
    page.heading("Inputs and versions")
    page.table(inputs.rules_table(result.scenario, units))
    page.table(inputs.candidates_table(result.scenario, units))
    for case, suffix in named:
        add_batches(page, case, suffix, units)
    page.table(inputs.run_table(result.options, result.versions, result.timings.get("total", 0.0)))
    return page


def add_design(page: Page, result: Result, units: Units) -> None:
    case, several = by_importance(result)[0], len(result.cases) > 1
    page.heading("The design and its cost")
    page.figure(
        lambda: network_figure(case, units),
        "Sources are on the left and sinks on the right. A pipe has the colour of the unit that "
        "it feeds, and is dashed if it runs back to an earlier tank."
        + f" The volumes are those of {case.scenario.name}."
        * several,
    )
    page.table(replace(costs.cost_table(result, units), title=""), most=1000)
    if several:
        page.table(tables.cases_table(result, case_labels(result)))
        page.note(
            "The same tanks and pipes serve every case. A case governs if easing it would lower "
            "the cost. The premium is what this design costs over the best found for that case "
            "alone."
        )
    if len(result.cases) > MOST_CASES:
        page.note(
            f"{MOST_CASES} of the {len(result.cases)} cases are shown in full, those that break a "
            "limit or govern first. casequal export gives any case's tables and figures."
        )


def add_compliance(page: Page, case: Case, suffix: str, units: Units) -> None:
    page.heading(f"Compliance{suffix}")
    page.table(permit.worst_table(case, units), most=1000)
    page.note(
        "Simulated in continuous time, once the cycle has settled. The margin is the room that is "
        "left at the worst moment, or on the worst day; at 0, the design runs at the limit."
    )
    daily = list(permit.daily_tables(case, units))
    for table in daily:
        for part in narrow(table, 1, 5):
            page.table(part, MOST_DAYS + 1)
    if daily:
        page.note("Margins are in brackets. A mean is weighted by flow, and is blank without any.")


def _on_the_bound(result: Result) -> list[str]:
    if not result.lower_bound:
        return []
    gap = " The gap is the most that a better one could save." * bool(
        result.gap and not result.optimal
    )
    return [
        "No design that keeps to the limits as written, with flows that change at the same times, "
        f"costs less than the lower bound.{gap}"
    ]


def _add_pipes(page: Page, result: Result, units: Units) -> None:
    page.heading("Pipes and pumps")
    table = tables.pipes_table([case.design for case in result.cases if case.design], units)
    page.table(replace(table, title=""), most=1000)
    several = " The ranges span all the cases; volumes and hours are the largest in any."
    off = f"A pipe counts as off below {tables.TRICKLE:.1%} of its highest flow."
    page.note(off + several * (len(result.cases) > 1))


def add_sources(page: Page, case: Case, suffix: str, units: Units) -> None:
    page.heading(f"Sources{suffix}")
    page.figure(
        lambda: charts.sources_figure(case, units),
        f"The cycle lasts {number(case.scenario.cycle, 6)} h, and then repeats.",
    )
    for part in narrow(inputs.sources_table(case.scenario, units), 1):
        page.table(replace(part, title=""))


def _add_performance(page: Page, case: Case, suffix: str, units: Units) -> None:
    if case.verification is None:
        page.heading(f"Raw wastewater against the limits{suffix}")
        page.figure(lambda: charts.equalization_figure(case, units))
        page.table(tables.raw_table(case.scenario, units))
        page.table(permit.stated_limits_table(case.scenario, units))
        return
    page.heading(f"Before and after{suffix}")
    page.figure(lambda: charts.equalization_figure(case, units))
    if week := charts.wettest_week(case):
        page.figure(
            lambda: charts.equalization_figure(case, units, week),
            "The same, in the week around the highest raw flow.",
        )
    for part in narrow(tables.peaks_table(case, units), 1):
        page.table(part)
    page.note(
        "A peak factor is the highest value over the mean. A concentration's mean is weighted by "
        "flow. Raw is what one pipe that joined all the sources would carry."
    )
    page.heading(f"The sinks and their limits{suffix}")
    caption = "Simulated in continuous time."
    if not case.verification.holds and case.discretized is not None:
        caption += " The discretized curves are what the optimizer took to be true."
    page.figure(lambda: charts.sinks_figure(case, units), caption)
    page.table(replace(tables.limits_table(case, units), title=""), most=1000)
    if panels.holding_tanks(case):
        page.heading(f"Tank levels{suffix}")
        page.figure(lambda: charts.tanks_figure(case, units))


def _add_drivers(page: Page, case: Case, suffix: str, units: Units) -> None:
    page.heading(f"The limits that drive the cost{suffix}")
    drivers = tables.drivers_table(case, units)
    if not drivers.rows:
        priced = "Easing any one limit a little would save next to nothing."
        unpriced = "The solve ended without pricing the limits, as it does when cut short."
        page.paragraph(priced if case.shadow_prices else unpriced)
        return
    page.table(replace(drivers, title=""), MOST_DRIVERS)
    page.note(
        "Savings are slopes at this design, with the same tanks and pipes. At a kink, easing "
        "saves less than this, and tightening costs more."
        + " Of a temperature, 1% is taken in Celsius."
        * any("°" in row[2] for row in drivers.rows)
    )


def _add_schedule(page: Page, case: Case, suffix: str, units: Units) -> None:
    design, schedule = case.design, tables.schedule_table(case, units)
    assert design is not None
    page.heading(f"Operating schedule{suffix}")
    page.figure(
        lambda: charts.pipe_flow_figure(design, units),
        f"The pipes' flows change {design.switches:,} times a cycle in all.",
    )
    clock = case.scenario.clock
    numbers = [row[:-1] for row in schedule.rows] if clock.weekly else schedule.rows
    times, flows, volumes = np.hsplit(np.array(numbers, float), [2, 2 + len(design.pipes)])
    pipes = [f"{pipe.origin}\u00a0→ {pipe.target}" for pipe in design.pipes]
    _add_intervals(page, f"Flows, {units.flow}", pipes, clock, times, flows)
    assert case.verification is not None
    tanks = list(case.verification.profile.tanks)
    _add_intervals(page, f"Volumes at the start, {units.volume}", tanks, clock, times, volumes)
    page.note("A blank is zero. casequal export writes the whole schedule, unrounded.")


def _add_intervals(
    page: Page, title: str, names: list[str], clock: Clock, times: Floats, values: Floats
) -> None:
    """Add a table of intervals, with those joined that would read the same."""
    if not names:
        return
    for columns in column_groups(len(names)):
        block = values[:, columns]
        peaks = block.max(axis=0).clip(tables.TRICKLE * values.max())
        # Four digits of each column's largest value, so that its points line up.
        decimals = [max(0, 3 - math.floor(math.log10(peak or 1))) for peak in peaks]
        steps = np.rint(block * 10.0 ** np.array(decimals))
        firsts = np.flatnonzero(np.diff(steps, axis=0, prepend=np.nan).any(axis=1))
        lasts = np.append(firsts[1:], len(steps)) - 1
        rows: list[list[Cell]] = []
        for first, last in zip(firsts[: _shown(len(firsts))], lasts, strict=False):
            cells = zip(block[first], steps[first], decimals, strict=True)
            texts = [f"{value:,.{places}f}" if step else "" for value, step, places in cells]
            rows.append([_time(clock, times[first, 0]), _time(clock, times[last, 1]), *texts])
        page.table(Table(title, [*_time_heads(clock), *names[columns]], rows))
        if len(rows) < len(firsts):
            page.note(f"The first {len(rows)} of {len(firsts):,} rows.")


def add_batches(page: Page, case: Case, suffix: str, units: Units) -> None:
    table = inputs.batches_table(case.scenario, units)
    most, clock = _shown(len(table.rows)), case.scenario.clock
    header = [table.header[0], *_time_heads(clock), *table.header[3:]]
    head = [
        [name, _time(clock, start), _time(clock, end), *rest]
        for name, start, end, *rest in table.rows[:most]
    ]
    for part in narrow(Table(table.title + suffix, header, head), 3):
        page.table(part)
    if most < len(table.rows):
        page.note(f"The first {most} of {len(table.rows):,} batches. The archive holds them all.")


def _shown(rows: int) -> int:
    return rows if rows <= MOST_ROWS else SAMPLE_ROWS


def _time(clock: Clock, time: float) -> str:
    if clock.weekly:
        return clock(time).replace(" ", "\u00a0")
    return f"{time:,.3f}".rstrip("0").rstrip(".")


def _time_heads(clock: Clock) -> list[str]:
    return ["start", "end"] if clock.weekly else ["start, h", "end, h"]
