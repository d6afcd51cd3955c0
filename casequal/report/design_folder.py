"""The advise function, which writes all that `casequal design` finds into one folder."""

from contextlib import ExitStack
from pathlib import Path

from casequal.core.errors import InputError
from casequal.core.files import PathLike, check_json_target, check_kind, check_writable, replacing
from casequal.core.signals import uninterrupted
from casequal.io.archive.hdf5 import check_replaceable
from casequal.io.archive.solves import layout_of
from casequal.io.scenarios import as_scenario, input_files
from casequal.report import advice_pages as pages
from casequal.report.exporting import workbook_sheets
from casequal.report.sheets import Table, save_workbook
from casequal.report.sizing import Sizing, checked_sizing
from casequal.report.units import Units, units_of
from casequal.results.options import Options
from casequal.results.result import Stop
from casequal.scenario.schema import Scenario
from casequal.workflows.design.advising import Reporter, find_advice
from casequal.workflows.design.choice import Advice
from casequal.workflows.solving import Interrupted

REPORT, WORKBOOK, DESIGN = "report.html", "design.xlsx", "design.json"
OPERATIONS = "inline", "feedback", "schedule"  # each has an archive of its name


def advise(
    scenario: Scenario | PathLike,
    folder: PathLike | None = None,
    *,
    units: str = "si",
    sizing: Sizing | None = None,
    time_limit: float = 600.0,
    effort: float = 1.0,
    seed: int = 0,
    workers: int | None = None,
    progress: Reporter | None = None,
) -> Advice:
    """Design a plant in line and with feedback, and recommend one. This is `casequal design`.

    Where the scenario is silent on variation, meters, risk, turndown or freeboard, cautious
    defaults are used, and the results' notes state them. The paper's schedule is solved from
    the recommended layout, as an ideal to compare with. On a series of readings, only in-line
    tanks are sized.

    Args:
        scenario: A scenario, the path of its file, or the name of a bundled one.
        folder: Where to write report.html, design.xlsx, design.json and an archive of each solve.
            Those of an earlier run are replaced or removed, and no other file is touched.
        units: Of the report and the workbook: "si" or "us".
        sizing: The settings of the tanks' sizing sheet.
        time_limit: Wall time in seconds, for all the solves together.
        effort: As for `solve`.
        seed: As for `solve`.
        workers: As for `solve`.
        progress: As for `solve`.

    Raises:
        InputError: The scenario, a setting or the folder cannot be used.
        Interrupted: Ctrl-C was pressed. It carries the advice so far, which has been written if
            it recommends a design.
    """
    settings = {"time_limit": time_limit, "effort": effort, "seed": seed, "workers": workers}
    options = Options.parse(settings, "options")
    given, system, sizing = as_scenario(scenario), units_of(units), checked_sizing(sizing)
    if folder is not None:
        inputs = [] if isinstance(scenario, Scenario) else input_files(scenario)
        _check_folder(Path(folder), inputs)
    advice = find_advice(given, options, progress)
    interrupted = advice.results[-1].stopped_by == Stop.INTERRUPT
    if folder is not None and (advice.recommended or not interrupted):
        with uninterrupted():
            _write(advice, Path(folder), system, sizing)
    if interrupted:
        raise Interrupted(advice)
    return advice


def file_names(advice: Advice) -> list[str]:
    return [REPORT, WORKBOOK, DESIGN, *(f"{result.operation}.h5" for result in advice.results)]


def _check_folder(folder: Path, inputs: list[Path]) -> None:
    """Refuse now what could not be written after the solves."""
    for path in (folder / REPORT, folder / WORKBOOK):
        check_writable(path)
        check_kind(path)
        if path.resolve() in map(Path.resolve, inputs):
            raise InputError(f"{path}: the scenario reads this file; choose another folder")
    check_json_target(folder / DESIGN)
    for operation in OPERATIONS:
        layout = layout_of(operation)
        check_replaceable(folder / f"{operation}.h5", layout.KIND, layout.VERSION)


def _write(advice: Advice, folder: Path, units: Units, sizing: Sizing) -> None:
    """Write every file before any takes its place, and remove the archives of an earlier run."""
    with ExitStack() as stack:
        new = {name: stack.enter_context(replacing(folder / name)) for name in file_names(advice)}
        for result in advice.results:
            result.save(new[f"{result.operation}.h5"])
        pages.shown_result(advice).save_json(new[DESIGN])
        new[REPORT].write_bytes(
            pages.advice_page(advice, units, sizing).html().encode(errors="replace")
        )
        save_workbook(_sheets(advice, units, sizing), new[WORKBOOK])
        for name in {f"{operation}.h5" for operation in OPERATIONS} - new.keys():
            (folder / name).unlink(missing_ok=True)


def _sheets(advice: Advice, units: Units, sizing: Sizing) -> list[Table]:
    summary, *tables = workbook_sheets(pages.shown_result(advice), None, units, sizing)
    rows = [(pages.headline(advice, units), advice.reason), *summary.rows]
    return [Table(summary.title, summary.header, rows), pages.options_table(advice, units), *tables]
