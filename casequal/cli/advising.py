"""The design command."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

import casequal
from casequal.cli import common
from casequal.cli.reporting import Units


def design(
    scenario: common.ScenarioArgument,
    output: Annotated[
        Path,
        typer.Option(
            "--output",
            "-o",
            metavar="FOLDER",
            help="For the report, the workbook and the archives.",
        ),
    ],
    units: Units = "si",
    time_limit: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Wall time for all the solves (600).")
    ] = None,
    effort: common.EffortOption = None,
    seed: common.SeedOption = None,
    workers: common.WorkersOption = None,
) -> None:
    """Design a plant for real operation, recommend how to run it, and write the design basis."""
    from casequal.report.advice_pages import advice_brief
    from casequal.report.design_folder import file_names
    from casequal.report.units import units_of

    settings = common.solve_settings(
        time_limit=time_limit, effort=effort, seed=seed, workers=workers
    )
    try:
        with common.solve_progress() as live_line:
            progress = live_line or _line_for_each_stage()
            advice = casequal.advise(scenario, output, units=units, progress=progress, **settings)
        code = common.EXIT_CODES[advice.status]
    except casequal.Interrupted as interruption:
        advice, code = interruption.result, common.INTERRUPTED
    print(advice_brief(advice, units_of(units)).text())
    if advice.recommended or code != common.INTERRUPTED:
        print(f"\nSaved in {output}: {', '.join(file_names(advice))}.")
    raise typer.Exit(code)


def _line_for_each_stage() -> Callable[["casequal.Progress"], None]:
    """Progress for a log file, where no line can be rewritten."""
    begun = set()

    def show(state: "casequal.Progress") -> None:
        if state.stage not in begun:
            begun.add(state.stage)
            print(f"{state.seconds:.0f} s: {state.stage}", file=sys.stderr)

    return show
