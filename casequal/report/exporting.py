"""A result's tables and figures as files."""

from collections.abc import Callable, Sequence
from pathlib import Path

from casequal.core.errors import InputError, suggest
from casequal.core.files import PathLike, check_writable
from casequal.feedback.result import FeedbackResult
from casequal.io.archive.solves import Solved
from casequal.report import control, costs, feedback, permit, tables
from casequal.report.figures import FORMATS
from casequal.report.nominal import as_result
from casequal.report.overview import plot
from casequal.report.page import Page
from casequal.report.series import chosen_case
from casequal.report.sheets import Cell, Table, save_table, save_workbook
from casequal.report.sizing import Sizing, checked_sizing, settings_table, sizing_table
from casequal.report.units import Units, units_of
from casequal.report.verdict import VERDICTS, case_labels, headline_facts, remarks, title_of
from casequal.report.views import opened
from casequal.results.result import Case, Result

_CASE_TABLES: dict[str, Callable[[Case, Units], Table]] = {
    "schedule": tables.schedule_table,
    "profiles": tables.profiles_table,
    "discretized": tables.discretized_table,
    "limits": tables.limits_table,
    "compliance": permit.compliance_table,
    "peaks": tables.peaks_table,
    "drivers": tables.drivers_table,
}
TABLES = (*_CASE_TABLES, "cost", "tanks", "pipes", "sizing")
_OF_A_SCHEDULE = ("schedule", "discretized", "drivers", "pipes")
_ON_REQUEST = ("discretized", "tanks")  # left out of a workbook


def export(
    result: Solved | PathLike,
    path: PathLike,
    *,
    what: str | None = None,
    units: str = "si",
    case: str | int | None = None,
    sizing: Sizing | None = None,
) -> None:
    """Write a table (.csv), a workbook (.xlsx) or a figure (.png, .svg or .pdf).

    Args:
        result: A result, or the path of its archive.
        path: The file to write. Its suffix chooses the format.
        what: A table ("schedule", "profiles", "discretized", "limits", "compliance", "peaks",
            "drivers", "cost", "tanks", "pipes" or "sizing"), or a figure as for `plot`. Left out,
            CSV gets the schedule, xlsx a sheet for each table, and a figure is the overview.
            An in-line or feedback design has "pumps", "routes", "equipment" and "failures" in
            place of a schedule.
        units: "si" or "us".
        case: The name or number (from 1) of one operating case. Left out, tables hold them all.
        sizing: The settings of the tanks' sizing sheet.
    """
    suffix = check_export_path(path)
    system, sizing = units_of(units), checked_sizing(sizing)
    result = result_in(result, path)
    if suffix in FORMATS:
        plot(result, path, what=what or "overview", units=units, case=case)
        return
    controlled = isinstance(result, FeedbackResult)
    if what is not None or suffix == "csv":
        what = what or ("pumps" if controlled else "schedule")
        save_table(result_table(result, what, case, system, sizing), path)
        return
    shown, names = as_result(result), (it for it in _tables_of(result) if it not in _ON_REQUEST)
    sheets = [result_table(result, name, case, system, sizing) for name in names]
    cases = [tables.cases_table(shown, case_labels(shown))] if len(shown.cases) > 1 else []
    save_workbook([_summary(result, system), *cases, *sheets, settings_table(sizing, system)], path)


def _tables_of(result: Solved) -> Sequence[str]:
    if isinstance(result, FeedbackResult):
        return [*feedback.TABLES, *(name for name in TABLES if name not in _OF_A_SCHEDULE)]
    return TABLES


def result_table(
    solved: Solved, what: str, case: str | int | None, units: Units, sizing: Sizing | None = None
) -> Table:
    if what not in (known := _tables_of(solved)):
        raise InputError(f"what: there is no table {what!r}; {suggest(str(what), known)}")
    require_design(result := as_result(solved))
    if isinstance(solved, FeedbackResult) and what in feedback.TABLES:
        return feedback.TABLES[what](solved, units)
    cases = result.cases if case is None else (chosen_case(result, case),)
    if what == "pipes":
        return tables.pipes_table([it.design for it in cases if it.design], units)
    if what in ("cost", "tanks"):
        return (costs.cost_table if what == "cost" else costs.tanks_table)(result, units)
    if what == "sizing":
        return sizing_table(result, checked_sizing(sizing), units)
    return _stacked(cases, [_CASE_TABLES[what](it, units) for it in cases])


def require_design(result: Result) -> None:
    if result.design is None:
        raise InputError(
            f"{title_of(result)}: has no design to export, since it is "
            f"{result.status.replace('_', ' ')}; its report tells why"
        )


def check_export_path(path: PathLike) -> str:
    """The format that a path asks for."""
    suffix = Path(path).suffix[1:].lower()
    if suffix not in ("csv", "xlsx", *FORMATS):
        raise InputError(f"{path}: names no format; end it with .csv, .xlsx, .png, .svg or .pdf")
    check_writable(path)
    return suffix


def result_in(source: Solved | PathLike, output: PathLike) -> Solved:
    if not isinstance(result := opened(source, output), Solved):
        raise InputError(f"{source!s:.200}: is not a result; export takes the result of one solve")
    return result


def _summary(result: Solved, units: Units) -> Table:
    if isinstance(result, FeedbackResult):
        assert result.design is not None
        page = Page(result.scenario.name)
        feedback.add_opening(page, result, units)
        page.bullets([*control.narrative(result.scenario, result.design, units), *result.notes])
        lines = [[line] for line in page.text().splitlines() if line]
        return Table("Summary", ["Design"], lines)
    rows: list[tuple[str, Cell]] = [("Status", result.status), ("", VERDICTS[result.status])]
    rows += headline_facts(result, units).items()
    rows += [("Currency", currency)] if (currency := result.scenario.cost.currency) else []
    rows += [
        ("Note", line) for line in (costs.saving_words(result), *remarks(result, units)) if line
    ]
    return Table("Summary", ["Design", title_of(result)], rows)


def _stacked(cases: Sequence[Case], parts: list[Table]) -> Table:
    """The cases' tables one below another. Their pollutants, and so their columns, may differ."""
    if len(parts) == 1:
        return parts[0]
    header = list(dict.fromkeys(label for part in parts for label in part.header))
    rows: list[list[Cell]] = []
    for case, part in zip(cases, parts, strict=True):
        place = {label: column for column, label in enumerate(part.header)}
        columns = [place.get(label) for label in header]
        rows += [
            [case.scenario.name, *(None if column is None else row[column] for column in columns)]
            for row in part.rows
        ]
    return Table(parts[0].title, ["case", *header], rows)
