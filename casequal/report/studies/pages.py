"""The summaries, reports and tables of studies and comparisons."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from casequal.core.files import PathLike
from casequal.io.archive.solves import Solved
from casequal.plant.costs import money
from casequal.report import inputs
from casequal.report.design import add_brief_design
from casequal.report.numbers import number
from casequal.report.page import Page, narrow
from casequal.report.sheets import Table, save_table
from casequal.report.sizing import Sizing
from casequal.report.studies.comparison import comparison_figure
from casequal.report.studies.conclusions import (
    cheapest_row,
    conclusions,
    in_currency,
    key_text,
    on_shares,
    point_in_words,
)
from casequal.report.studies.drawing import AMOUNTS, shows_breach
from casequal.report.studies.figures import OF_MESHES, study_figure
from casequal.report.units import SI, Units
from casequal.results.result import Status
from casequal.verify.limits import TOLERANCE
from casequal.workflows.studies.comparing import Comparison, compare
from casequal.workflows.studies.indices import INDICES
from casequal.workflows.studies.mesh_study import DiscretizationStudy
from casequal.workflows.studies.plan import shown
from casequal.workflows.studies.points import Unsolved
from casequal.workflows.studies.sensitivity_study import SensitivityStudy
from casequal.workflows.studies.study import Row, Study, is_cut_short, other_releases

MOST_POINTS, MOST_BRIEF_POINTS = 200, 60
_HEADS = {
    "lower_bound": "lower bound",
    "yearly_cost": "running, a year",
    "tanks_built": "tanks",
    "pipes_built": "pipes",
    "worst_excess": "worst breach",
    "design_from": "design from",
    "true_cost": "true design",
    "share_holding": "varying cycles that hold",
}
_HARDWARE = ("lower_bound", "tanks_built", "pipes_built", "total_size")
_OPERATION = ("tanks_built", "total_size", "pumps", "valves", "share_holding")
_NUMERICS = ("worst_excess", "design_from", "spread", "true_cost", "error", "order", "nodes")


def study_brief(study: Study) -> Page:
    page = _titled(study)
    if isinstance(study, SensitivityStudy):
        page.table(_index_table(study))
    else:
        page.table(_points(study, SI), MOST_BRIEF_POINTS)
    page.bullets(conclusions(study))
    page.figure(lambda: study_figure(study))
    return page


def study_page(study: Study, units: Units, sizing: Sizing) -> Page:
    page, rows = _titled(study), study.rows()
    tally, *findings = conclusions(study)
    best = cheapest_row(rows)
    settled = {row["status"] for row in rows} <= {Status.VERIFIED, Status.INFEASIBLE}
    state = _state(study, rows)
    good = state == "Finished." and settled and best is not None
    page.verdict(state, tally, "good" if good else "warning")
    if best is not None:
        amounts = {
            "Lowest verified cost": rows[best]["cost"],
            "Its lower bound": rows[best]["lower_bound"],
            "Highest verified cost": max(r["cost"] for r in rows if r["status"] == Status.VERIFIED),
        }
        page.facts(
            {words: in_currency(study, cost) for words, cost in amounts.items() if cost is not None}
        )
    page.bullets(findings)
    page.figure(lambda: study_figure(study))
    if isinstance(study, SensitivityStudy):
        page.table(_index_table(study))
    if isinstance(study, DiscretizationStudy) and "error" in study.findings:
        recent = "interval_errors" in study.findings  # earlier releases measured less
        for what in (
            ("design", "intervals", "work", "profiles") if recent else ("design", "profiles")
        ):
            page.figure(partial(OF_MESHES[what], study, units))

    page.heading("Points")
    for part in narrow(_points(study, units), 1):
        page.table(part, MOST_POINTS)
    page.note("The keys' values are as they were given; bare numbers are metric.")
    notes = [(point, row["note"]) for point, row in enumerate(rows) if row["note"]]
    page.table(Table("Notes", ["Point", "note"], notes), most=30)
    if best is not None and not isinstance(study, SensitivityStudy):
        page.heading("The cheapest verified design")
        page.paragraph(f"Point {best}: {point_in_words(study, best)}.")
        add_brief_design(page, study.result(best), units, sizing)

    page.heading("Inputs and versions")
    page.paragraph("The scenario and the settings, before any key is varied.")
    for part in narrow(inputs.sources_table(study.scenario, units), 1):
        page.table(part)
    inputs.add_rules(page, study.scenario, units)
    solved = [point for point, row in enumerate(rows) if row["status"] not in tuple(Unsolved)]
    versions = study.result(solved[0]).versions if solved else {}
    if drawn_by := study.plan.details.get("SALib"):
        versions = versions | {"SALib": drawn_by}
    seconds = sum(row["seconds"] or 0.0 for row in rows)
    page.table(inputs.run_table(study.options, versions, seconds, study.keys))
    return page


def comparison_brief(comparison: Comparison) -> Page:
    rows = comparison.rows
    several = len({row["scenario"] for row in rows}) > 1
    keys = ["archive", "scenario", *comparison.keys] if several else ["archive", *comparison.keys]
    page = Page("Comparison", f"{len(rows):,} {'row' if len(rows) == 1 else 'rows'}")
    page.table(_readable(rows, keys, _measures(rows), SI, comparison.currency), MOST_BRIEF_POINTS)
    page.bullets(on_shares(rows))
    page.figure(lambda: comparison_figure(comparison))
    return page


def point_table(study: Study) -> Table:
    rows = study.rows()
    return _exact(rows, list(rows[0]))


def save_indices(study: SensitivityStudy, path: PathLike) -> None:
    rows = [row | {"response": study.response, "caution": study.caution} for row in study.ranked()]
    save_table(_exact(rows, list(rows[0])), path)


def comparison_table(comparison: Comparison) -> Table:
    return _exact(comparison.rows, comparison.columns)


def result_row(result: Solved) -> Table:
    """A result's figures, as they would stand in a study's table."""
    return comparison_table(compare({result.scenario.name: result}))


def _state(study: Study, rows: Sequence[Row]) -> str:
    if not study.complete:
        return "Unfinished."
    if any(map(is_cut_short, rows)) or study.findings.get("true_design", {}).get("cut_short"):
        return "Cut short."
    return "From another release." if other_releases(rows) else "Finished."


def _titled(study: Study) -> Page:
    return Page(study.scenario.name, f"{study.kind} study of {', '.join(study.keys)}")


def _index_table(study: SensitivityStudy) -> Table:
    header = ["key", *INDICES[study.kind]]
    ranked = study.ranked() if "indices" in study.findings else []
    title = "Indices" if study.response == "cost" else f"Indices of {study.response}"
    return Table(title, header, [[row[name] for name in header] for row in ranked])


def _points(study: Study, units: Units) -> Table:
    rows = study.rows()
    measures = _NUMERICS if isinstance(study, DiscretizationStudy) else _measures(rows)
    if not isinstance(study, DiscretizationStudy):
        measures = ["network", *measures]
        if not all(row["searched"] for row in rows) and any(row["design_from"] for row in rows):
            measures += ["searched"]
    numbered = [row | {"point": point} for point, row in enumerate(rows)]
    return _readable(
        numbered, ["point", *study.keys], measures, units, study.scenario.cost.currency
    )


def _measures(rows: Sequence[Row]) -> Sequence[str]:
    if any(
        row["share_holding"] is not None or row.get("operation", "schedule") != "schedule"
        for row in rows
    ):
        return _OPERATION
    breach = ["worst_excess"] if shows_breach(rows) else []
    running = ["capital", "yearly_cost"] if any(row["yearly_cost"] for row in rows) else []
    return [*breach, *running, *_HARDWARE]


def _readable(
    rows: list[Row],
    keys: Sequence[str],
    measures: Sequence[str],
    units: Units,
    currency: str | None,
) -> Table:
    def cell(name: str, value: Any) -> Any:
        if isinstance(value, bool):
            return "yes" if value else ""
        if value is None or isinstance(value, str | int):
            return value
        if name == "share_holding":
            return f"{value:.1%}"
        if name in ("worst_excess", "spread"):
            return f"{number(100 * value, 3)}%" if value > TOLERANCE else ""
        if name == "total_size":
            return units.volume(value)
        return money(value) if name in AMOUNTS else number(value, 3)

    rows = [
        row | {"status": f"{row['status']}, cut short"} if is_cut_short(row) else row
        for row in rows
    ]
    names = ["status", "cost", *measures]
    heads = _HEADS | {"total_size": f"tank volume, {units.volume}"}
    heads |= {"cost": f"cost, {currency}"} if currency else {}
    cells = [
        [key_text(key, row[key]) if key in row else "" for key in keys]
        + [cell(name, row[name]) for name in names]
        for row in rows
    ]
    return Table("", [*keys, *(heads.get(name, name) for name in names)], cells)


def _exact(rows: Sequence[Row], columns: Sequence[str]) -> Table:
    cells = ([row.get(name) for name in columns] for row in rows)
    plain = [[shown(cell) if isinstance(cell, list) else cell for cell in row] for row in cells]
    return Table("Study", columns, plain)
