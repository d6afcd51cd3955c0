"""The show and compare commands."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

import casequal
from casequal.cli import common
from casequal.cli.outputs import check_outputs
from casequal.core.errors import InputError


def show(
    archive: Annotated[Path, typer.Argument(help="An HDF5 archive.")],
    point: Annotated[
        int | None, typer.Option(metavar="N", help="Show the result at this point of a study.")
    ] = None,
    log: Annotated[bool, typer.Option("--log", help="Print the solvers' log instead.")] = False,
    csv: common.CsvOption = None,
    plot: common.PlotOption = None,
    tornado: Annotated[
        Path | None, typer.Option(help="Save a tornado plot of a result's shadow prices.")
    ] = None,
    what: Annotated[
        str | None, typer.Option(metavar="FIGURE", help="Which of a study's figures --plot draws.")
    ] = None,
    response: common.ResponseOption = None,
    indices: common.IndicesOption = None,
    title: common.TitleOption = True,
) -> None:
    """Summarize an archive."""
    from casequal.report.views import opened
    from casequal.results.result import BaseResult

    check_outputs(inputs=[archive], figures=[plot, tornado], tables=[csv, indices])
    shown = opened(archive)
    if point is not None:
        if not isinstance(shown, casequal.Study):
            raise InputError(f"--point: {archive} does not hold a study; leave it out")
        shown = shown.result(point)
    if (log or tornado) and not isinstance(shown, BaseResult):
        is_study = isinstance(shown, casequal.Study)
        mend = "choose one with --point" if is_study else "give a result archive"
        raise InputError(f"{archive}: --log and --tornado need a single result; {mend}")
    if tornado and shown.operation != "schedule":
        raise InputError(f"--tornado: {archive} holds a control law, which has no shadow prices")
    if (what or response) and not isinstance(shown, casequal.Study):
        raise InputError(f"{archive}: --what and --response need a whole study; leave them out")
    if isinstance(shown, casequal.SensitivityStudy):
        shown = shown.with_response(response or shown.response)
    elif indices:
        raise InputError(f"--indices: {archive} holds no Morris or Sobol study; leave it out")
    if tornado:
        casequal.tornado(shown, tornado, title=title)
    if indices:
        shown.save_indices(indices)
    print(shown.log if log else shown.summary())
    figure = {"what": what, "response": response} if what or response else {}
    export(shown, csv, plot, [path for path in (tornado, indices) if path], title, **figure)


def compare(
    archives: Annotated[list[Path], typer.Argument(help="Archives of results or studies.")],
    csv: common.CsvOption = None,
    plot: common.PlotOption = None,
    title: common.TitleOption = True,
) -> None:
    """Tabulate and plot results and studies side by side."""
    check_outputs(inputs=archives, figures=[plot], tables=[csv])
    comparison = casequal.compare(archives)
    print(comparison.summary())
    export(comparison, csv, plot, title=title)


def export(
    shown: Any,
    csv: Path | None,
    plot: Path | None,
    saved: Sequence[Path] = (),
    title: bool = True,
    **figure: Any,
) -> None:
    """Save the table and the figure that were asked for, and say what was saved.

    `figure` chooses among a study's figures.
    """
    from casequal.report import views

    if csv:
        views.save_rows(shown, csv)
    if plot and figure:
        shown.plot(plot, title=title, **figure)
    elif plot:
        views.draw(shown, plot, title=title)
    if paths := [*saved, *filter(None, (csv, plot))]:
        print(f"Saved {', '.join(map(str, paths))}.")
