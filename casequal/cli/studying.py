"""The commands that run studies."""

import re
import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import casequal
from casequal.cli import common
from casequal.cli.outputs import check_outputs
from casequal.cli.solving import OperationOption
from casequal.cli.surroundings import finish_undisturbed
from casequal.core.errors import InputError

if TYPE_CHECKING:
    from casequal.workflows.studies.study import Study

OutputOption = Annotated[
    Path | None,
    typer.Option("--output", "-o", help="The HDF5 archive. The same command resumes it."),
]
OverwriteOption = Annotated[
    bool, typer.Option("--overwrite", help="Discard the study that the archive holds.")
]
SchedulerOption = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")
]
WarmStartOption = Annotated[bool, typer.Option(help="Let the points try each other's designs.")]
SearchEveryOption = Annotated[
    int | None,
    typer.Option(metavar="N", help="In a large study, search one point in N from scratch (20)."),
]
GapOption = Annotated[
    float | None, typer.Option(metavar="SHARE", help="Raise each lower bound to within this gap.")
]
MethodOption = Annotated[str | None, typer.Option(help="search (the default), or bonmin alone.")]


def sweep(
    scenario: common.ScenarioArgument,
    vary: Annotated[
        list[str],
        typer.Option(
            metavar="KEY=A,B,C",
            help="A solve option, a dotted path, tanks or limit_width, with its values. "
            "FIRST:LAST:COUNT spaces them evenly. Repeat it for a grid.",
        ),
    ],
    output: OutputOption = None,
    csv: common.CsvOption = None,
    plot: common.PlotOption = None,
    zipped: Annotated[
        bool, typer.Option("--zip", help="Pair the values in order, instead of making a grid.")
    ] = False,
    one_at_a_time: Annotated[
        bool, typer.Option("--one-at-a-time", help="Vary each key alone, around the scenario.")
    ] = False,
    what: Annotated[
        str | None, typer.Option(help="What --plot draws: curves, size, heatmap or spider.")
    ] = None,
    response: common.ResponseOption = None,
    title: common.TitleOption = True,
    operation: OperationOption = None,
    warm_start: WarmStartOption = True,
    search_every: SearchEveryOption = None,
    scheme: common.SchemeOption = None,
    subintervals: common.SubintervalsOption = None,
    control_splits: common.SplitsOption = None,
    time_limit: common.TimeLimitOption = None,
    effort: common.EffortOption = None,
    seed: common.SeedOption = None,
    method: MethodOption = None,
    gap: GapOption = None,
    solver: common.SolverOption = None,
    solver_options: common.SolverSettingsOption = None,
    bonmin_options: common.BonminSettingsOption = None,
    workers: common.WorkersOption = None,
    scheduler: SchedulerOption = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Solve a scenario at many values of its numbers or of the options."""
    flags = locals().copy()
    grid = {key: parse_values(key, text) for key, text in _assignments("--vary", vary).items()}
    if zipped and len({len(values) for values in grid.values()}) > 1:
        raise InputError("--zip: the keys have unequal numbers of values; give each as many")
    if zipped and one_at_a_time:
        raise InputError("--zip and --one-at-a-time: each says how to combine the keys; give one")
    _check_figure(what, ("curves", "size", "heatmap", "spider"))
    if (what == "heatmap" and len(grid) != 2) or (what == "spider" and not one_at_a_time):
        raise InputError("--what: a heatmap needs two keys, and a spider --one-at-a-time")
    if response is not None and "tanks" not in grid:
        from casequal.workflows.studies.study import check_response

        check_response(response, casequal.load(scenario).tanks)
    rows = zip(*grid.values(), strict=False)
    points = [dict(zip(grid, row, strict=True)) for row in rows] if zipped else grid
    function = partial(casequal.sweep, scenario, points)
    _run(function, flags, used=("vary", "zipped", "response"), response=response)


def discretization(
    scenario: common.ScenarioArgument,
    schemes: Annotated[str, typer.Option(metavar="A,B")] = "euler,collocation",
    subintervals: Annotated[str, typer.Option(metavar="M,M", help="The meshes.")] = "1,2,4,8",
    seeds: Annotated[
        str | None, typer.Option(metavar="N|A,B", help="Show the spread over N seeds, or these.")
    ] = None,
    cushion: Annotated[
        float | None,
        typer.Option(help="Water added to measure errors, as a share of the largest tank (0.25)."),
    ] = None,
    output: OutputOption = None,
    csv: common.CsvOption = None,
    plot: common.PlotOption = None,
    what: Annotated[
        str, typer.Option(help="What --plot draws: overview, design, intervals, work or profiles.")
    ] = "overview",
    title: common.TitleOption = True,
    warm_start: WarmStartOption = True,
    control_splits: common.SplitsOption = None,
    time_limit: common.TimeLimitOption = None,
    effort: common.EffortOption = None,
    seed: common.SeedOption = None,
    method: MethodOption = None,
    gap: GapOption = None,
    solver: common.SolverOption = None,
    solver_options: common.SolverSettingsOption = None,
    bonmin_options: common.BonminSettingsOption = None,
    workers: common.WorkersOption = None,
    scheduler: SchedulerOption = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Compare schemes and meshes by cost, error, order and work."""
    flags = locals().copy()
    _check_figure(what, ("design", "intervals", "overview", "work", "profiles"))
    axes = [parse_values("--schemes", schemes), parse_values("--subintervals", subintervals)]
    listed = None if seeds is None else parse_values("--seeds", seeds)
    flags["seeds"] = listed[0] if listed and len(listed) == 1 else listed
    function = partial(casequal.discretization_study, scenario, *axes)
    _run(function, flags, used=("schemes", "subintervals"))


def sensitivity(
    scenario: common.ScenarioArgument,
    ranges: Annotated[
        list[str], typer.Option("--range", metavar="KEY=LOW,HIGH", help="Give one for each key.")
    ],
    method: Annotated[str, typer.Option(help="morris or sobol.")] = "morris",
    samples: Annotated[
        int | None, typer.Option(help="Morris's trajectories (10) or Sobol's samples (64).")
    ] = None,
    response: common.ResponseOption = None,
    penalty: Annotated[
        float | None, typer.Option(help="The response to count where there is no design.")
    ] = None,
    output: OutputOption = None,
    csv: common.CsvOption = None,
    indices: common.IndicesOption = None,
    plot: common.PlotOption = None,
    what: Annotated[
        str | None, typer.Option(help="What --plot draws: indices, scatter or Morris's sigma.")
    ] = None,
    title: common.TitleOption = True,
    operation: OperationOption = None,
    warm_start: WarmStartOption = True,
    search_every: SearchEveryOption = None,
    scheme: common.SchemeOption = None,
    subintervals: common.SubintervalsOption = None,
    control_splits: common.SplitsOption = None,
    time_limit: common.TimeLimitOption = None,
    effort: common.EffortOption = None,
    seed: common.SeedOption = None,
    gap: GapOption = None,
    solver: common.SolverOption = None,
    solver_options: common.SolverSettingsOption = None,
    bonmin_options: common.BonminSettingsOption = None,
    workers: common.WorkersOption = None,
    scheduler: SchedulerOption = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Rank a scenario's numbers by their effect on the cost, over whole ranges."""
    flags = locals().copy()
    if method not in ("morris", "sobol"):
        raise InputError(f"--method: {method!r} is not known; use morris or sobol")
    _check_figure(
        what, ("indices", "scatter", "sigma") if method == "morris" else ("indices", "scatter")
    )
    given = _assignments("--range", ranges)
    ends = {key: parse_values(key, text.replace(":", ",")) for key, text in given.items()}
    arguments = [ends] if samples is None else [ends, samples]
    function = partial(getattr(casequal, method), scenario, *arguments)
    _run(function, flags, used=("ranges", "method", "samples"))


def reproduce(
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FOLDER", help="Where to write.")
    ],
    figure_format: Annotated[str, typer.Option("--format", help="png, svg or pdf.")] = "png",
    title: common.TitleOption = True,
    time_limit: common.TimeLimitOption = None,
    effort: common.EffortOption = None,
    seed: common.SeedOption = None,
    workers: common.WorkersOption = None,
    solver: common.SolverOption = None,
    solver_options: common.SolverSettingsOption = None,
) -> None:
    """Solve the paper's examples, and draw the counterparts of its Figures 2 to 15."""
    from casequal.report.paper import reproduction

    def announce(name: str) -> None:
        print(f"Solving {name}", file=sys.stderr)

    given: dict[str, Any] = {
        "time_limit": time_limit,
        "effort": effort,
        "seed": seed,
        "workers": workers,
    }
    given |= {"solver": solver, "solver_options": solver_options}
    settings = common.solve_settings(**given)
    _, page = reproduction(output, figure_format, announce, settings, title)
    print(page.text())
    print(f"Saved the table, the archives, the figures and index.html in {output}.")


def parse_values(key: str, text: str) -> list[Any]:
    """A,B,C as numbers or words; [A,B] as one list; FIRST:LAST:COUNT as evenly spaced numbers."""
    values: list[Any] = []
    for part in re.split(r",(?![^\[\]]*\])", text):
        word = part.strip()
        if not word:
            raise InputError(f"{key}: {text!r} lacks a value; write them as A,B,C")
        if word[0] == "[" and word[-1] == "]":
            values.append([_scalar(item) for item in word[1:-1].replace(",", " ").split()])
        elif word.count(":") == 2:
            values += _spaced(key, word)
        else:
            values.append(_scalar(word))
    return values


def _scalar(word: str) -> Any:
    for kind in (int, float):
        try:
            return kind(word)
        except ValueError:
            continue
    return None if word.lower() in ("none", "auto") else word


def _spaced(key: str, word: str) -> list[float]:
    from casequal.workflows.studies.plan import check_count

    first, last, count = map(_scalar, word.split(":"))
    if {type(first), type(last)} - {int, float} or type(count) is not int or count < 2:
        raise InputError(f"{key}: {word!r} cannot be used; write FIRST:LAST:COUNT, as in 1:2:5")
    check_count(count)
    values = [float(f"{first + (last - first) * n / (count - 1):.12g}") for n in range(count)]
    return [int(value) for value in values] if all(map(float.is_integer, values)) else values


def _assignments(flag: str, given: Sequence[str]) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in given:
        key, _, values = (part.strip() for part in text.rpartition("="))
        if not key:
            raise InputError(f"{flag}: {text!r} cannot be used; write it as KEY=A,B")
        if key in found:
            raise InputError(f"{flag}: {key} is given twice; give it once, with all its values")
        found[key] = values
    return found


def _check_figure(what: str | None, known: Sequence[str]) -> None:
    if what is not None and what not in known:
        raise InputError(
            f"--what: {what!r} is not known; use {', '.join(known[:-1])} or {known[-1]}"
        )


def _run(
    function: Callable[..., "Study"], flags: dict[str, Any], used: Sequence[str], **drawing: Any
) -> None:
    """Run a study with the flags that are not yet `used` as its settings. Print and export it."""
    scenario, csv, plot = (flags.pop(name) for name in ("scenario", "csv", "plot"))
    drawing |= {name: flags.pop(name) for name in ("what", "title")}
    indices = flags.pop("indices", None)
    settings = common.solve_settings(**{k: v for k, v in flags.items() if k not in used})
    output = flags["output"]
    # The study judges its own archive, which it reads as well as writes.
    check_outputs(
        scenarios=[scenario], archives=[(output, None)], figures=[plot], tables=[csv, indices]
    )
    try:
        study = function(progress=sys.stderr.isatty(), **settings)
    except casequal.StudyInterrupted as interruption:
        finish_undisturbed()
        print(interruption.study.summary())
        kept = f"{output} keeps what is finished" if output else "with -o, it could be resumed"
        print(f"Interrupted; {kept}.")
        raise typer.Exit(common.INTERRUPTED) from None
    print(study.summary())
    if csv:
        study.save_csv(csv)
    if indices and isinstance(study, casequal.SensitivityStudy):
        study.save_indices(indices)
    if plot:
        study.plot(plot, **drawing)
    if paths := [str(path) for path in (output, csv, indices, plot) if path]:
        print(f"Saved {', '.join(paths)}.")
