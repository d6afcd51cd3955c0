"""Arguments and guards that several commands share."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from casequal.cli.surroundings import INTERRUPTED as INTERRUPTED
from casequal.core.errors import InputError

if TYPE_CHECKING:
    from casequal.results.progress import Progress

EXIT_CODES = {"verified": 0, "unverified": 1, "not_found": 1, "infeasible": 3}

ScenarioArgument = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A TOML file, or a bundled name such as example2.")
]
SchemeOption = Annotated[
    str | None,
    typer.Option(help="collocation (the default), euler, or points and degree such as legendre-2."),
]
SubintervalsOption = Annotated[
    str | None,
    typer.Option(
        metavar="M",
        help="Fix the mesh: the paper's M, or M1,M2,... for each interval. "
        "Left out, the mesh is refined until the design holds.",
    ),
]
SplitsOption = Annotated[
    int | None, typer.Option(metavar="N", help="Let flows change N times in each interval (1).")
]
TimeLimitOption = Annotated[
    float | None, typer.Option(metavar="SECONDS", help="Wall time for one solve (300).")
]
EffortOption = Annotated[
    float | None, typer.Option(help="Above 1 searches longer, and below 1 stops sooner (1).")
]
SeedOption = Annotated[int | None, typer.Option(help="The same seed gives the same design (0).")]
WorkersOption = Annotated[int | None, typer.Option(help="Processes (one for each core).")]
SolverOption = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="For the NLPs: builtin (the default), ipopt, uno, fatrop..."),
]
SolverSettingsOption = Annotated[
    list[str] | None,
    typer.Option("--solver-option", metavar="NAME=VALUE", help="Set one of that solver's options."),
]
BonminSettingsOption = Annotated[
    list[str] | None,
    typer.Option("--bonmin-option", metavar="NAME=VALUE", help="Set one of Bonmin's options."),
]
JsonOption = Annotated[Path | None, typer.Option("--json", help="Save the design as JSON.")]
PlotOption = Annotated[Path | None, typer.Option(help="Save a figure: PNG, SVG or PDF.")]
TitleOption = Annotated[bool, typer.Option(help="Leave the figure's title out with --no-title.")]
ResponseOption = Annotated[
    str | None,
    typer.Option(metavar="COLUMN", help="In place of the cost: total_size, size.T1 or the like."),
]
IndicesOption = Annotated[Path | None, typer.Option(help="Save the sensitivity indices as CSV.")]
CsvOption = Annotated[Path | None, typer.Option(help="Save the table as CSV.")]


def solve_settings(**flags: Any) -> dict[str, Any]:
    """The flags that were given, as settings for `casequal.solve`."""
    settings = {name: value for name, value in flags.items() if value is not None}
    if "subintervals" in settings:
        try:
            words = settings["subintervals"].replace(",", " ").split()
            settings["subintervals"] = [int(word) for word in words]
        except ValueError:
            raise InputError(
                f"--subintervals: {flags['subintervals']!r} cannot be used; give a whole number, "
                "or one for each interval with commas between"
            ) from None
    for name in settings.keys() & {"solver_options", "bonmin_options"}:
        flag = "--" + name.removesuffix("s").replace("_", "-")
        settings[name] = dict(_assignment(flag, text) for text in settings[name])
    return settings


def _assignment(flag: str, text: str) -> tuple[str, bool | int | float | str]:
    name, _, value = (part.strip() for part in text.partition("="))
    if not (name and value):
        raise InputError(f"{flag}: {text!r} cannot be used; write NAME=VALUE, as in max_iter=800")
    for number in (int, float):
        with suppress(ValueError):
            return name, number(value)
    return name, {"true": True, "false": False}.get(value, value)


@contextmanager
def solve_progress() -> Iterator["Callable[[Progress], None] | None"]:
    """A line that follows a solve, on a terminal only."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import Progress as Display
    from rich.progress import SpinnerColumn, TextColumn, TimeElapsedColumn

    from casequal.plant.costs import money

    columns = SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Display(*columns, console=Console(stderr=True), transient=True) as display:
        line = display.add_task("starting", total=None)

        def show(state: "Progress") -> None:
            kind = "verified" if state.verified else "unverified"
            best = "" if state.cost is None else f", best {money(state.cost)} ({kind})"
            display.update(line, description=f"{state.stage}: {state.attempts} attempts{best}")

        yield show
