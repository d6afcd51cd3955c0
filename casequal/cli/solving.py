"""The solve and check commands."""

import sys
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

import casequal
from casequal.cli import common
from casequal.cli.outputs import check_outputs
from casequal.cli.surroundings import finish_undisturbed

MOST_AHEAD = 3  # a search has work for few processes at first

OperationOption = Annotated[
    str | None,
    typer.Option(
        metavar="schedule|inline|feedback",
        help="How the plant is run: by the paper's timetable (the default), as in-line tanks with "
        "level control, or by routing batches and letting pumps follow levels and flows.",
    ),
]


def solve(
    scenario: common.ScenarioArgument,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Save the result as an HDF5 archive.")
    ] = None,
    json: common.JsonOption = None,
    plot: common.PlotOption = None,
    operation: OperationOption = None,
    also: Annotated[
        list[str] | None,
        typer.Option(metavar="SCENARIO", help="A further operating case for the same hardware."),
    ] = None,
    start: Annotated[
        list[Path] | None,
        typer.Option(metavar="DESIGN", help="Start from an archive or a JSON design."),
    ] = None,
    scheme: common.SchemeOption = None,
    subintervals: common.SubintervalsOption = None,
    control_splits: common.SplitsOption = None,
    time_limit: common.TimeLimitOption = None,
    effort: common.EffortOption = None,
    gap: Annotated[
        str | None,
        typer.Option(
            metavar="SHARE",
            help="Go on raising the lower bound until it is within this share of the cost.",
        ),
    ] = None,
    seed: common.SeedOption = None,
    workers: common.WorkersOption = None,
    method: Annotated[
        str | None,
        typer.Option(help="search (the default), or bonmin to let Bonmin decide every binary."),
    ] = None,
    solver: common.SolverOption = None,
    solver_options: common.SolverSettingsOption = None,
    bonmin_options: common.BonminSettingsOption = None,
    log: Annotated[
        bool, typer.Option("--log", help="Show the search's and the solvers' log as it is written.")
    ] = False,
) -> None:
    """Find the cheapest design for a scenario, and verify it."""
    from casequal.parallel.cores import usable_cores
    from casequal.parallel.pool import keep_warm

    settings = common.solve_settings(
        scheme=scheme,
        subintervals=subintervals,
        control_splits=control_splits,
        time_limit=time_limit,
        effort=effort,
        gap=gap,
        seed=seed,
        workers=workers,
        method=method,
        operation=operation,
        solver=solver,
        solver_options=solver_options,
        bonmin_options=bonmin_options,
        log=partial(print, file=sys.stderr) if log else None,
    )
    # Cores that would be idle start solver processes while this one loads and reads.
    with keep_warm(ahead=min(usable_cores() - 1, workers or MOST_AHEAD, MOST_AHEAD)):
        from casequal.io.archive import feedback, results

        check_outputs(
            scenarios=[scenario, *(also or ())],
            archives=[(output, results if operation in (None, "schedule") else feedback)],
            designs=[json],
            figures=[plot],
        )
        try:
            with nullcontext() if log else common.solve_progress() as progress:
                result = casequal.solve(
                    scenario, also=also or (), start=start, progress=progress, **settings
                )
        except casequal.Interrupted as interruption:
            result = interruption.result
        finish_undisturbed()
    interrupted = result.stopped_by == "interrupt"
    # An interrupted solve with nothing to show does not replace an earlier result.
    empty = interrupted and not result.design
    draw = partial(casequal.plot, result)
    writers = (output, result.save), (json, result.save_json), (None if empty else plot, draw)
    saved, failures = [], []
    for path, write in writers:
        if path and not (empty and path.exists()):
            try:
                write(path)
                saved.append(str(path))
            except Exception as error:  # the other files are still worth having
                failures.append(error)
    print(result.summary())
    if saved:
        print(f"Saved {', '.join(saved)}.")
    if failures:
        raise failures[0]
    raise typer.Exit(common.INTERRUPTED if interrupted else common.EXIT_CODES[result.status])


def check(
    scenario: common.ScenarioArgument,
    design: Annotated[Path, typer.Argument(help="A JSON design or an HDF5 archive.")],
) -> None:
    """Judge any design in continuous time. Exits 0 if it holds, and 1 if not."""
    from casequal.report.briefs import summarize_verdict

    loaded = casequal.load(scenario)
    verdict = casequal.check(loaded, design)
    print(summarize_verdict(loaded, verdict))
    raise typer.Exit(0 if verdict.holds else 1)
