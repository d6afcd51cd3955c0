"""The show and compare commands."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

import casequal
from casequal.cli import common
from casequal.cli.outputs import check_outputs
from casequal.core.errors import InputError

# By kind of archive, the public function that loads it. What it returns has a `summary()`.
LOADERS = {
    "result": "load_result",
    "study": "load_study",
    "stress": "load_stress",
    "robust": "load_robust_design",
}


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
) -> None:
    """Summarize an archive."""
    from casequal.io.archive.hdf5 import kind_of

    check_outputs(inputs=[archive], figures=[plot, tornado], tables=[csv])
    if (kind := kind_of(archive)) not in LOADERS:
        raise InputError(f"{archive}: holds a {kind}, which this release of casequal cannot show")
    shown = getattr(casequal, LOADERS[kind])(archive)
    if point is not None:
        if kind != "study":
            raise InputError(f"--point: {archive} holds a {kind}, not a study; leave it out")
        shown, kind = shown.result(point), "result"
    if (log or tornado) and kind != "result":
        mend = "choose one with --point" if kind == "study" else "give a result archive"
        raise InputError(f"{archive}: --log and --tornado need a single result; {mend}")
    if tornado:
        casequal.tornado(shown, tornado)
    print(shown.log if log else shown.summary())
    export(shown, csv, plot, saved=[tornado] if tornado else [])


def compare(
    archives: Annotated[list[Path], typer.Argument(help="Archives of results or studies.")],
    csv: common.CsvOption = None,
    plot: common.PlotOption = None,
) -> None:
    """Tabulate and plot results and studies side by side."""
    check_outputs(inputs=archives, figures=[plot], tables=[csv])
    comparison = casequal.compare(archives)
    print(comparison.summary())
    export(comparison, csv, plot)


def export(shown: Any, csv: Path | None, plot: Path | None, saved: Sequence[Path] = ()) -> None:
    """Save the table and the figure that were asked for, and say what was saved."""
    single = isinstance(shown, casequal.Result)
    if not single and any(
        path and not hasattr(shown, name) for path, name in ((csv, "save_csv"), (plot, "plot"))
    ):
        raise InputError("this kind of archive has no such table or figure; leave out the flag")
    if csv:
        (casequal.compare({shown.scenario.name: shown}) if single else shown).save_csv(csv)
    if plot and single:
        casequal.plot(shown, plot)
    elif plot:
        shown.plot(plot)
    if paths := [*saved, *filter(None, (csv, plot))]:
        print(f"Saved {', '.join(map(str, paths))}.")
