"""Studies and comparisons, in words and tables."""

from collections import Counter
from collections.abc import Sequence
from functools import singledispatch
from typing import Any

from casequal.io.archive.solves import Solved
from casequal.plant.costs import money
from casequal.report import inputs
from casequal.report.design import add_brief_design
from casequal.report.discretization import profiles_figure, work_figure
from casequal.report.numbers import number
from casequal.report.page import Page, narrow
from casequal.report.sheets import Table
from casequal.report.sizing import Sizing
from casequal.report.study_figures import comparison_figure, shows_breach, study_figure
from casequal.report.units import SI, Units
from casequal.results.result import Status, Stop
from casequal.verify.limits import TOLERANCE
from casequal.workflows.studies.comparing import Comparison, compare
from casequal.workflows.studies.plan import StudyKind, label, shown
from casequal.workflows.studies.points import GAIN, Unsolved, are_level
from casequal.workflows.studies.study import (
    BLOCKS,
    INDICES,
    DiscretizationStudy,
    Row,
    SensitivityStudy,
    Study,
)

MOST_POINTS, MOST_BRIEF_POINTS = 200, 60
_HEADS = {
    "lower_bound": "lower bound",
    "yearly_cost": "running, a year",
    "tanks_built": "tanks",
    "pipes_built": "pipes",
    "worst_excess": "worst breach",
    "nlp_iterations": "iterations",
    "seconds": "time, s",
    "share_holding": "varying cycles that hold",
}
_AMOUNTS = ("cost", "lower_bound", "capital", "yearly_cost")
_HARDWARE = ("lower_bound", "tanks_built", "pipes_built", "total_size")
_OPERATION = ("tanks_built", "total_size", "pumps", "valves", "share_holding")
_NUMERICS = ("spread", "worst_excess", "error", "order", "nodes", "nlp_iterations", "seconds")
_MEANINGS = {
    StudyKind.MORRIS: "mu_star is the mean size of the change in cost across a key's whole range",
    StudyKind.SOBOL: "S1 is a key's own share of the cost's variance; ST includes its interactions",
}


def conclusions(study: Study) -> list[str]:
    rows = study.rows()
    counts = Counter(row["status"] for row in rows)
    tally = ", ".join(f"{count} {status}" for status, count in counts.most_common())
    lines = [f"{len(rows)} {'point' if len(rows) == 1 else 'points'}: {tally}."]
    if not study.complete:
        lines.append("The study has not run to its end. Run it again to solve what is missing.")
    if cut := sum(row["stopped_by"] == Stop.TIME_LIMIT for row in rows):
        lines.append(f"The time limit cut the search short at {cut} of them.")
    if study.plan.extended:
        lines.append("The model was extended from Python; the archive does not hold that code.")
    failed = [(index, row) for index, row in enumerate(rows) if row["status"] == Unsolved.FAILED]
    lines += [f"Point {index} failed: {row['note']}" for index, row in failed[:3]]
    return lines + _findings(study, rows) + _on_shares(rows)


@singledispatch
def _findings(study: Study, rows: list[Row]) -> list[str]:
    if (best := _cheapest(rows)) is None:
        return []
    cost, lines = rows[best]["cost"], []
    if are_level([row["cost"] for row in rows if row["status"] == Status.VERIFIED]):
        lines.append(f"Every verified design costs {_money(study, cost)}, to within {GAIN:.2%}.")
    else:
        lines.append(
            f"The cheapest verified design costs {_money(study, cost)}, at {_at(study, best)}."
        )
    if any(row["status"] == Status.UNVERIFIED and row["cost"] < cost for row in rows):
        lines.append("The designs that cost less break a limit.")
    bounded = any(row["lower_bound"] is not None for row in rows)
    proof = "; it is optimal only where it meets its lower bound" if bounded else ""
    return [*lines, f"Each cost is the best found{proof}."]


@_findings.register
def _on_meshes(study: DiscretizationStudy, rows: list[Row]) -> list[str]:
    coarsest, cheapest = study.recommended, _cheapest(rows)
    if coarsest is None or cheapest is None:
        lines = ["No setting gave a design that holds. Try more subintervals or collocation."]
    else:
        cost, least = rows[coarsest]["cost"], rows[cheapest]["cost"]
        lines = [
            f"The setting that holds on the fewest nodes is {_at(study, coarsest)}: "
            f"cost {_money(study, cost)}."
        ]
        if not are_level([cost, least]):
            lines.append(
                f"The cheapest that holds is {_at(study, cheapest)}: cost {_money(study, least)}."
            )
    if (spread := max(row["spread"] or 0.0 for row in rows)) > GAIN:
        lines.append(
            f"A search on its own was up to {spread:.2%} dearer than the best design found for "
            "its setting. Costs that differ by less may do so by the search, and not by the mesh."
        )
    if found := study.findings:
        lines.append(
            f"Errors are measured on the flows found with {_at(study, found['reference'])}, with "
            f"{study.plan.details['cushion']:.0%} of the largest size added to each tank."
        )
        if study.plan.extended:
            lines.append("The errors leave out any reaction that `extend` adds.")
    return lines


@_findings.register
def _on_indices(study: SensitivityStudy, rows: list[Row]) -> list[str]:
    if not (found := study.findings):
        return []
    blocks, penalty, lines = BLOCKS[study.kind], study.plan.details["penalty"], []
    if found["without_cost"] and penalty is not None:
        lines.append(
            f"Each point without a design was counted at a cost of {_money(study, penalty)}."
        )
    elif found["without_cost"]:
        lines.append(
            f"{found['blocks'] - found['used']} of {found['blocks']} {blocks} met a point "
            "without a design and were left out, which understates the keys that cause it. "
            "Narrow the ranges, or give a penalty cost for such points."
        )
    if "indices" not in found:
        return [*lines, f"Too few {blocks} remain to give indices."]
    if are_level([row["cost"] for row in rows if row["cost"] is not None]):
        lines.append(f"The designs' costs are the same to within {GAIN:.2%}.")
    lines += filter(None, [f"The indices rest on {found['used']} {blocks}.", study.caution])
    return [*lines, f"{_MEANINGS[study.kind]}. A _conf is the half-width of a 95% interval."]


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
    best = _cheapest(rows)
    settled = {row["status"] for row in rows} <= {Status.VERIFIED, Status.INFEASIBLE}
    good = study.complete and settled and best is not None
    page.verdict(
        "Finished." if study.complete else "Unfinished.", tally, "good" if good else "warning"
    )
    if best is not None:
        amounts = {
            "Lowest verified cost": rows[best]["cost"],
            "Its lower bound": rows[best]["lower_bound"],
            "Highest verified cost": max(r["cost"] for r in rows if r["status"] == Status.VERIFIED),
        }
        page.facts(
            {words: _money(study, cost) for words, cost in amounts.items() if cost is not None}
        )
    page.bullets(findings)
    page.figure(lambda: study_figure(study))
    if isinstance(study, SensitivityStudy):
        page.table(_index_table(study))
    if isinstance(study, DiscretizationStudy) and study.findings:
        page.figure(lambda: work_figure(study))
        page.figure(lambda: profiles_figure(study))

    page.heading("Points")
    for part in narrow(_points(study, units), 1):
        page.table(part, MOST_POINTS)
    page.note("The keys' values are as they were given; bare numbers are metric.")
    notes = [(point, row["note"]) for point, row in enumerate(rows) if row["note"]]
    page.table(Table("Notes", ["Point", "note"], notes), most=30)
    if best is not None and not isinstance(study, SensitivityStudy):
        page.heading("The cheapest verified design")
        page.paragraph(f"Point {best}: {_at(study, best)}.")
        add_brief_design(page, study.result(best), units, sizing)

    page.heading("Inputs and versions")
    page.paragraph("The scenario and the settings, before any key is varied.")
    for part in narrow(inputs.sources_table(study.scenario, units), 1):
        page.table(part)
    inputs.add_rules(page, study.scenario, units)
    solved = [point for point, row in enumerate(rows) if row["status"] not in tuple(Unsolved)]
    versions = study.result(solved[0]).versions if solved else {}
    seconds = sum(row["seconds"] or 0.0 for row in rows)
    page.table(inputs.run_table(study.options, versions, seconds, study.keys))
    return page


def comparison_brief(comparison: Comparison) -> Page:
    rows = comparison.rows
    several = len({row["scenario"] for row in rows}) > 1
    keys = ["archive", "scenario", *comparison.keys] if several else ["archive", *comparison.keys]
    page = Page("Comparison", f"{len(rows):,} {'row' if len(rows) == 1 else 'rows'}")
    page.table(_readable(rows, keys, _measures(rows), SI, comparison.currency), MOST_BRIEF_POINTS)
    page.bullets(_on_shares(rows))
    page.figure(lambda: comparison_figure(comparison))
    return page


def point_table(study: Study) -> Table:
    rows = study.rows()
    return _exact(rows, list(rows[0]))


def comparison_table(comparison: Comparison) -> Table:
    return _exact(comparison.rows, comparison.columns)


def result_row(result: Solved) -> Table:
    """A result's figures, as they would stand in a study's table."""
    return comparison_table(compare({result.scenario.name: result}))


def _money(study: Study, amount: float) -> str:
    return money(amount, study.scenario.cost.currency)


def _on_shares(rows: Sequence[Row]) -> list[str]:
    if not any(
        row.get("operation") == "schedule" and row["share_holding"] is not None for row in rows
    ):
        return []
    return [
        "A schedule is verified for identical cycles. Its share is that of single varying cycles, "
        "run on the planned settings; a control law's is that of cycles on end."
    ]


def _titled(study: Study) -> Page:
    return Page(study.scenario.name, f"{study.kind} study of {', '.join(study.keys)}")


def _cheapest(rows: Sequence[Row]) -> int | None:
    verified = [point for point, row in enumerate(rows) if row["status"] == Status.VERIFIED]
    return min(verified, key=lambda point: rows[point]["cost"], default=None)


def _at(study: Study, point: int) -> str:
    return label(study.keys, list(map(_key_text, study.keys, study.plan.values[point])))


def _index_table(study: SensitivityStudy) -> Table:
    header = ["key", *INDICES[study.kind]]
    ranked = study.ranked() if "indices" in study.findings else []
    return Table("Indices", header, [[row[name] for name in header] for row in ranked])


def _points(study: Study, units: Units) -> Table:
    rows = study.rows()
    measures = _NUMERICS if isinstance(study, DiscretizationStudy) else _measures(rows)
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
        if value is None or isinstance(value, str | int):
            return value
        if name == "share_holding":
            return f"{value:.1%}"
        if name in ("worst_excess", "spread"):
            return f"{number(100 * value, 3)}%" if value > TOLERANCE else ""
        if name == "total_size":
            return units.volume(value)
        return money(value) if name in _AMOUNTS else number(value, 3)

    names = ["status", "cost", *measures]
    heads = _HEADS | {"total_size": f"tank volume, {units.volume}"}
    heads |= {"cost": f"cost, {currency}"} if currency else {}
    cells = [
        [_key_text(key, row[key]) if key in row else "" for key in keys]
        + [cell(name, row[name]) for name in names]
        for row in rows
    ]
    return Table("", [*keys, *(heads.get(name, name) for name in names)], cells)


def _exact(rows: Sequence[Row], columns: Sequence[str]) -> Table:
    cells = ([row.get(name) for name in columns] for row in rows)
    plain = [[shown(cell) if isinstance(cell, list) else cell for cell in row] for row in cells]
    return Table("Study", columns, plain)


def _key_text(key: str, value: Any) -> str:
    return "auto" if value is None and key == "subintervals" else shown(value)
