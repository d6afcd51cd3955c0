"""Short accounts of a result, a verdict, a design and a scenario, for terminals and notebooks."""

from casequal.design.costs import money
from casequal.design.schedule import Design
from casequal.report import charts, costs, inputs, permit, tables
from casequal.report.network import network_figure
from casequal.report.numbers import Money, number
from casequal.report.page import Page, narrow
from casequal.report.series import by_importance
from casequal.report.sheets import Table
from casequal.report.units import SI
from casequal.report.verdict import VERDICTS, add_verdict, case_labels, remarks, title_of
from casequal.results.result import Case, Result, Status
from casequal.scenario.schema import Scenario
from casequal.verify.verdict import Verification

MOST_DRIVERS, MOST_DAYS = 5, 14


def result_brief(result: Result) -> Page:
    page = Page(title_of(result))
    add_result(page, result)
    return page


def add_result(page: Page, result: Result) -> None:
    """The verdict, the hardware, the limits and what drives the cost."""
    add_verdict(page, result, SI)
    if designs := [case.design for case in result.cases if case.design is not None]:
        first = by_importance(result)[0]
        page.figure(lambda: network_figure(first, SI))
        page.table(costs.tanks_table(result, SI))
        if not designs[0].tanks:
            page.paragraph("No tank is needed.")
        _add_pipes(page, result, designs)
        if len(designs) > 1:
            page.table(tables.cases_table(result, case_labels(result)))
    for label, case in zip(case_labels(result), result.cases, strict=True):
        if case.verification is not None and (case.governs or case.verification.breaches):
            if len(result.cases) > 1:
                page.heading(f"In {label}:", 3)
            add_limits(page, case)
            _add_drivers(page, case)
    page.bullets(remarks(result, SI))
    page.paragraph(f"Solved in {result.timings.get('total', 0.0):.1f} s.")


def summarize_verdict(scenario: Scenario, verdict: Verification) -> str:
    page = Page(scenario.name)
    outcome = f"holds. {VERDICTS[Status.VERIFIED]}" if verdict.holds else "does not hold."
    page.paragraph(f"the design {outcome}")
    add_limits(page, Case(scenario, None, verdict))
    page.bullets(f"Breach: {breach}." for breach in verdict.breaches)
    return page.text()


def design_brief(design: Design) -> Page:
    page = Page("Design", f"cost {money(design.cost)}, {design.switches:,} flow changes a cycle")
    page.table(tables.sizes_table(design, SI))
    page.table(tables.pipes_table([design], SI), most=40)
    page.figure(lambda: charts.pipe_flow_figure(design, SI))
    return page


def scenario_brief(scenario: Scenario) -> Page:
    page = Page(scenario.name, f"a cycle of {number(scenario.cycle, 6)} h")
    page.figure(lambda: charts.sources_figure(Case(scenario), SI))
    for part in narrow(inputs.sources_table(scenario, SI), 1):
        page.table(part, most=40)
    inputs.add_rules(page, scenario, SI)
    return page


def _add_pipes(page: Page, result: Result, designs: list[Design]) -> None:
    table = tables.pipes_table(designs, SI).only(0, 1, 2, 5)
    prices = [item.cost for item in costs.items_of(result)[len(designs[0].tanks) :]]
    count = f"{len(prices)} pipes, {max(it.switches for it in designs):,} flow changes a cycle."
    if any(prices):
        rows = [[*row, Money(price)] for row, price in zip(table.rows, prices, strict=True)]
        table = Table(table.title, [*table.header, costs.priced("cost", result.scenario)], rows)
        count += (
            f" With their pumps, they cost {money(sum(prices), result.scenario.cost.currency)}."
        )
    page.table(table, most=1000)
    page.note(count)


def add_limits(page: Page, case: Case) -> None:
    page.table(tables.limits_table(case, SI), most=1000)
    for table in permit.daily_tables(case, SI, margins=False):
        for part in narrow(table, 1, 4):
            page.table(part, MOST_DAYS + 1)


def _add_drivers(page: Page, case: Case) -> None:
    drivers = tables.drivers_table(case, SI).rows[:MOST_DRIVERS]
    rows = [
        [
            f"{path}{' *' * bool(kink)}",
            f"{value:g}",
            unit,
            money(saving, digits=3),
        ]
        for _, value, unit, saving, kink, path in drivers
    ]
    saves = costs.priced("easing it 1% saves", case.scenario)
    page.table(Table("", ["Limit that drives the cost", "value", "unit", saves], rows))
    if any(row[4] for row in drivers):
        page.note("* At a kink: easing saves less than this, and tightening costs more.")
