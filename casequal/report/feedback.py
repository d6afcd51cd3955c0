"""The summary and the report of an in-line or a feedback design."""

from collections.abc import Callable
from dataclasses import replace

from casequal.design.costs import money
from casequal.feedback.evidence import CycleSample, FeedbackVerification
from casequal.feedback.result import FeedbackResult
from casequal.report import charts, control, costs, inputs, panels
from casequal.report import design as sections
from casequal.report.briefs import add_limits
from casequal.report.network import network_figure
from casequal.report.nominal import as_result, nominal
from casequal.report.page import Page, narrow
from casequal.report.permit import wording
from casequal.report.series import raw_case
from casequal.report.sheets import Cell, Table
from casequal.report.sizing import Sizing, add_sizing
from casequal.report.units import SI, Units
from casequal.report.verdict import VERDICTS, add_status, alarms
from casequal.results.result import Case, Status, Stop
from casequal.scenario.schema import Scenario

_OPERATIONS = {"inline": "level control of in-line tanks", "feedback": "feedback control"}


def feedback_brief(result: FeedbackResult) -> Page:
    page, shown = Page(result.scenario.name), as_result(result)
    add_opening(page, result, SI)
    if result.design is not None and result.verification is not None:
        page.figure(lambda: network_figure(shown.cases[0], SI))
        page.table(costs.cost_table(shown, SI), most=1000)
        page.bullets(control.narrative(result.scenario, result.design, SI))
        page.table(control.pumps_table(result, SI))
        if any(pump.per_flow for pump in result.design.pumps):
            page.table(control.routes_table(result, SI), sections.MOST_ROWS)
        page.table(control.equipment_table(result, SI))
        _add_evidence(page, result.scenario, result.verification)
    page.bullets(_remarks(result, SI))
    page.paragraph(f"Took {result.timings.get('total', 0.0):.1f} s.")
    return page


def summarize_check(scenario: Scenario, verdict: FeedbackVerification) -> str:
    page = Page(scenario.name)
    page.paragraph(f"the design {'holds' if verdict.holds else 'does not hold'}.")
    page.note(_share_words(verdict.sample))
    _add_evidence(page, scenario, verdict)
    page.bullets(f"Breach: {breach}." for breach in verdict.breaches)
    return page.text()


def feedback_page(result: FeedbackResult, units: Units, sizing: Sizing) -> Page:
    scenario, shown = result.scenario, as_result(result)
    page = Page(scenario.name, f"Wastewater equalization by {_OPERATIONS[result.operation]}")
    case = shown.cases[0]
    add_opening(page, result, units)
    page.bullets(_remarks(result, units))
    if result.design is not None and result.verification is not None:
        sections.add_design(page, shown, units)
        page.heading("How it is run")
        page.bullets(control.narrative(scenario, result.design, units))
        page.note("Nothing follows the clock: a batch keeps its route whenever it comes.")
        page.table(control.pumps_table(result, units))
        page.note(f"All in {units.flow}. A pump's range covers every cycle that was judged.")
        for part in narrow(control.routes_table(result, units), 2):
            page.table(part, sections.MOST_ROWS)
        page.table(control.equipment_table(result, units))
        page.note("Valves and meters are not priced, unless they are part of a pipe's price.")
        sections.add_compliance(page, case, " in the nominal cycle", units)
        page.heading("Typical and worst cycles")
        page.table(failures_table(result, units))
        caption = (
            "Typical is a good cycle of median storage; the worst passes a limit or size most."
        )
        page.figure(
            lambda: charts.sinks_figure(case, units), caption * bool(result.verification.sample)
        )
        if panels.holding_tanks(case):
            page.figure(lambda: charts.tanks_figure(case, units))
        add_sizing(page, shown, units, sizing)
    sections.add_sources(page, case, "", units)
    page.figure(lambda: charts.equalization_figure(case, units))
    page.heading("Inputs")
    inputs.add_rules(page, scenario, units)
    sections.add_batches(page, case, "", units)
    return page


def failures_table(result: FeedbackResult, units: Units) -> Table:
    assert result.verification is not None
    return _failures(result.scenario, result.verification.sample, units)


TABLES: dict[str, Callable[[FeedbackResult, Units], Table]] = {
    "pumps": control.pumps_table,
    "routes": control.routes_table,
    "equipment": control.equipment_table,
    "failures": failures_table,
}


def add_opening(page: Page, result: FeedbackResult, units: Units) -> None:
    design, verdict, currency = result.design, result.verification, result.scenario.cost.currency
    text = VERDICTS[result.status]
    if verdict is not None and verdict.breaches:
        text = "It breaks a limit or a rule in the nominal cycle."
    elif verdict is not None and verdict.sample is not None:
        also = "and" if verdict.holds else "but is not shown to hold"
        text = f"It holds in the nominal cycle, {also} in enough of the varying ones."
    add_status(page, result.status, text)
    if design is None or verdict is None:
        return
    cost = money(design.cost or 0.0, currency)
    facts: dict[str, Cell] = {"Cost": cost, "Tanks": len(design.sizes)}
    facts[f"Tank volume, {units.volume}"] = units.volume(sum(design.sizes.values()))
    facts |= {"Pumps": len(design.pumps), "Valves": result.valves}
    if verdict.sample:
        facts["Varying cycles that hold"] = f"{verdict.sample.share:.1%}"
    page.facts(
        facts, [f"Cost {cost} with {_OPERATIONS[result.operation]}; no lower bound is known."]
    )
    page.paragraph(_share_words(verdict.sample))
    if (plain := result.baseline) and result.status == Status.VERIFIED:
        changes = {
            "pipe": len(design.pipes) - len(plain.pipes),
            "pump": len(design.pumps) - len(plain.pumps),
        }
        words = costs.against(
            "The in-line design", plain.cost or 0.0, design.cost or 0.0, currency, changes
        )
        page.paragraph(f"{words}.")


def _remarks(result: FeedbackResult, units: Units) -> list[str]:
    interrupted = ["The search was interrupted."] * (result.stopped_by == Stop.INTERRUPT)
    return [*alarms(as_result(result), units), *result.notes, *interrupted]


def _add_evidence(page: Page, scenario: Scenario, verdict: FeedbackVerification) -> None:
    page.heading("In the nominal cycle:", 3)
    add_limits(page, Case(scenario, None, nominal(verdict)))
    page.table(replace(_failures(scenario, verdict.sample, SI), title=""))


def _share_words(sample: CycleSample | None) -> str:
    if sample is None:
        return "The scenario has no [variation], so only identical cycles were judged."
    return f"With {sample.variation}: {sample}."


def _failures(scenario: Scenario, sample: CycleSample | None, units: Units) -> Table:
    """How bad the bad cycles are."""
    rows, limits = [], {limit.path: limit for limit in raw_case(scenario).limits}
    for failure in sample.failures if sample else ():
        limit = limits[failure.path]
        usual = limit.value + limit.sign * failure.median_excess * limit.scale
        values = map(units.of(limit.quantity.unit).text, (usual, failure.worst_value))
        rows.append([f"{failure.sink}: {wording(scenario, limit, units)}", failure.cycles, *values])
    for spill in sample.spills if sample else ():
        volumes = map(units.volume.text, (spill.median_volume, spill.worst_volume))
        rows.append([f"{spill.tank} spills", spill.cycles, *volumes])
    return Table("Failures", ["Fails in varying cycles", "cycles", "median", "worst"], rows)
