"""The report on one result, section by section."""

import math
from dataclasses import replace

import numpy as np

from casequal.core.arrays import Floats
from casequal.report import charts, inputs, panels, tables
from casequal.report.network import network_figure
from casequal.report.numbers import number
from casequal.report.page import Page, column_groups, narrow
from casequal.report.series import by_importance
from casequal.report.sheets import Cell, Table
from casequal.report.sizing import Sizing, add_sizing
from casequal.report.units import Units
from casequal.report.verdict import add_verdict, case_labels, remarks, title_of
from casequal.results.result import Case, Result

MOST_CASES = 4  # shown in full
MOST_ROWS, SAMPLE_ROWS = 150, 12  # a longer list is shown by its first rows only
MOST_DRIVERS = 10


def design_page(result: Result, units: Units, sizing: Sizing) -> Page:
    page = Page(title_of(result), "Wastewater equalization design")
    add_verdict(page, result, units)
    if result.lower_bound is not None:
        page.note(
            "No design that holds, with flows that change at the same times, costs less than the "
            "lower bound."
            + " The gap is the most that a better one could save."
            * (result.gap is not None and not result.optimal)
        )
    page.bullets(remarks(result, units))
    if len(result.cases) > 1 and result.design is not None:
        page.table(tables.cases_table(result, case_labels(result)))
        page.note(
            "The same tanks and pipes serve every case. A case governs if easing it would lower "
            "the cost. The premium is what this design costs over the best found for that case "
            "alone."
        )
    shown = by_importance(result)[:MOST_CASES]
    if len(shown) < len(result.cases):
        page.note(
            f"{len(shown)} of the {len(result.cases)} cases are shown in full, those that break a "
            "limit or govern first. casequal export gives any case's tables and figures."
        )
    named = [(case, f": {case.scenario.name}" * (len(result.cases) > 1)) for case in shown]
    if result.design is not None:
        _add_hardware(page, result, units)
        add_sizing(page, result, units, sizing)
    for case, suffix in named:
        _add_sources(page, case, suffix, units)
        _add_performance(page, case, suffix, units)
        if case.design is not None:
            _add_drivers(page, case, suffix, units)
            _add_schedule(page, case, suffix, units)
    page.heading("Inputs and versions")
    page.table(inputs.rules_table(result.scenario, units))
    page.table(inputs.candidates_table(result.scenario, units))
    for case, suffix in named:
        _add_batches(page, case, suffix, units)
    page.table(inputs.run_table(result.options, result.versions, result.timings.get("total", 0.0)))
    return page


def _add_hardware(page: Page, result: Result, units: Units) -> None:
    case, several = by_importance(result)[0], len(result.cases) > 1
    page.heading("Tanks and pipes")
    page.figure(
        lambda: network_figure(case, units),
        "Sources are on the left and sinks on the right. A pipe has the colour of the unit that "
        "it feeds, and is dashed if it runs back to an earlier tank."
        + f" The volumes are those of {case.scenario.name}."
        * several,
    )
    page.table(tables.tanks_table(result, units))
    page.table(
        tables.pipes_table([it.design for it in result.cases if it.design], units), most=1000
    )
    page.note(
        f"A pipe counts as off below {tables.TRICKLE:.1%} of its highest flow."
        + " The ranges span all the cases; volumes and hours are the largest in any." * several
    )


def _add_sources(page: Page, case: Case, suffix: str, units: Units) -> None:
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
        page.table(inputs.stated_limits_table(case.scenario, units))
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
    caption = "Simulated in continuous time, once the cycle has settled."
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
    )


def _add_schedule(page: Page, case: Case, suffix: str, units: Units) -> None:
    design, schedule = case.design, tables.schedule_table(case, units)
    assert design is not None
    page.heading(f"Operating schedule{suffix}")
    page.figure(
        lambda: charts.pipe_flow_figure(design, units),
        f"The pipes' flows change {design.switches:,} times a cycle in all.",
    )
    times, flows, volumes = np.hsplit(np.array(schedule.rows, float), [2, 2 + len(design.pipes)])
    pipes = [f"{pipe.origin}\u00a0→ {pipe.target}" for pipe in design.pipes]
    _add_intervals(page, f"Flows, {units.flow}", pipes, times, flows)
    assert case.verification is not None
    tanks = list(case.verification.profile.tanks)
    _add_intervals(page, f"Volumes at the start, {units.volume}", tanks, times, volumes)
    page.note("A blank is zero. casequal export writes the whole schedule, unrounded.")


def _add_intervals(page: Page, title: str, names: list[str], times: Floats, values: Floats) -> None:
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
            rows.append([_hours(times[first, 0]), _hours(times[last, 1]), *texts])
        page.table(Table(title, ["start, h", "end, h", *names[columns]], rows))
        if len(rows) < len(firsts):
            page.note(f"The first {len(rows)} of {len(firsts):,} rows.")


def _add_batches(page: Page, case: Case, suffix: str, units: Units) -> None:
    table = inputs.batches_table(case.scenario, units)
    most = _shown(len(table.rows))
    head = [
        [name, _hours(start), _hours(end), *rest] for name, start, end, *rest in table.rows[:most]
    ]
    for part in narrow(Table(table.title + suffix, table.header, head), 3):
        page.table(part)
    if most < len(table.rows):
        page.note(f"The first {most} of {len(table.rows):,} batches. The archive holds them all.")


def _shown(rows: int) -> int:
    return rows if rows <= MOST_ROWS else SAMPLE_ROWS


def _hours(time: Cell) -> str:
    return f"{time:,.3f}".rstrip("0").rstrip(".")
