"""The report on a study."""

from typing import TYPE_CHECKING, Any

import numpy as np

from casequal.report import inputs, tables
from casequal.report.charts import sinks_figure
from casequal.report.network import network_figure
from casequal.report.page import Page, narrow, number
from casequal.report.sheets import Cell, Table, bare
from casequal.report.sizing import Sizing, add_sizing
from casequal.report.units import Units
from casequal.report.verdict import add_verdict
from casequal.studies.plan import label, shown
from casequal.studies.study import Study

if TYPE_CHECKING:
    from pandas import DataFrame

MOST_POINTS = 200
_KINDS = {
    "sweep": "Sweep",
    "discretization": "Discretization study",
    "morris": "Morris sensitivity study",
    "sobol": "Sobol sensitivity study",
}
_MEASURES = {
    "status": "status",
    "cost": "cost",
    "lower_bound": "lower bound",
    "tanks_built": "tanks",
    "pipes_built": "pipes",
}
_NUMERICS = {
    "worst_excess": "worst excess",
    "error": "error",
    "order": "order",
    "variables": "variables",
    "seconds": "time, s",
}


def study_page(study: Study, units: Units, sizing: Sizing) -> Page:
    page = Page(
        study.scenario.name, f"{_KINDS.get(study.kind, 'Study')} of {', '.join(study.keys)}"
    )
    points = study.table
    verified = points[points["status"] == "verified"]
    tally, *findings = study.conclusions()
    settled = study.complete and points["status"].isin(["verified", "infeasible"]).all()
    tone: Any = "good" if settled and len(verified) else "warning"
    page.verdict("Finished." if study.complete else "Unfinished.", tally, tone)
    if len(verified):
        cheapest = verified.loc[verified["cost"].idxmin()]
        bound = bare(cheapest["lower_bound"])
        page.facts(
            {"Lowest verified cost": number(cheapest["cost"], 5)}
            | ({"Its lower bound": number(bound, 5)} if isinstance(bound, float) else {})
            | {"Highest verified cost": number(verified["cost"].max(), 5)}
        )
    page.bullets(findings)
    page.figure(study.plot())
    if study.kind in ("morris", "sobol"):
        _add_indices(page, study.indices)  # type: ignore[attr-defined]
    _add_points(page, study, points, units)
    if len(verified) and study.kind in ("sweep", "discretization"):
        _add_design(page, study, points, int(verified["cost"].idxmin()), units, sizing)
    _add_inputs(page, study, points, units)
    return page


def _add_indices(page: Page, indices: "DataFrame") -> None:
    ranked = indices.dropna(how="all").sort_values(indices.columns[0], ascending=False)
    page.table(Table("Indices", ["Key", *ranked.columns], list(ranked.itertuples(name=None))))


def _add_points(page: Page, study: Study, points: "DataFrame", units: Units) -> None:
    page.heading("Points")
    head = points.head(MOST_POINTS)
    columns = {key: [_key_text(key, value) for value in head[key]] for key in study.keys}
    numerical = study.kind == "discretization"
    measures = {"status": "status", "cost": "cost"} | _NUMERICS if numerical else _MEASURES
    cells: dict[str, list[Cell]] = {text: head[name].tolist() for name, text in measures.items()}
    cells[f"tank volume, {units.volume}"] = units.volume(head["total_size"]).tolist()
    rows = list(zip(head.index, *columns.values(), *cells.values(), strict=True))
    for part in narrow(Table("", ["Point", *columns, *cells], rows), 1):
        page.table(part)
    if len(head) < len(points):
        page.note(f"The first {len(head)} of {len(points):,} points. The study's CSV has them all.")
    page.note("The keys' values are as they were given; bare numbers are metric.")
    remarks = [(point, note) for point, note in head["note"].items() if note]
    page.table(Table("Notes", ["Point", "note"], remarks), most=30)


def _add_design(
    page: Page, study: Study, points: "DataFrame", point: int, units: Units, sizing: Sizing
) -> None:
    result = study.result(point)
    page.heading("The cheapest verified design")
    where = label(study.keys, [_key_text(key, points[key][point]) for key in study.keys])
    page.paragraph(f"Point {point}: {where}.")
    add_verdict(page, result, units)
    page.figure(network_figure(result.cases[0], units))
    page.figure(sinks_figure(result.cases[0], units))
    page.table(tables.pipes_table(result.cases, units))
    add_sizing(page, result, units, sizing)


def _add_inputs(page: Page, study: Study, points: "DataFrame", units: Units) -> None:
    scenario = study.scenario
    page.heading("Inputs and versions")
    page.paragraph("The scenario and the settings, before any key is varied.")
    for part in narrow(inputs.sources_table(scenario, units), 1):
        page.table(part)
    page.table(inputs.stated_limits_table(scenario, units))
    page.table(inputs.rules_table(scenario, units))
    page.table(inputs.candidates_table(scenario, units))
    solved = np.flatnonzero(~points["status"].isin(["pending", "failed"]))
    versions = study.result(int(solved[0])).versions if len(solved) else {}
    page.table(inputs.run_table(study.options, versions, points["seconds"].sum()))


def _key_text(key: str, value: Any) -> str:
    """A frame holds a key that was left out as NaN."""
    if not isinstance(value, tuple) and (value := bare(value)) is None:
        return "refined" if key == "subintervals" else "none"
    return shown(value)
