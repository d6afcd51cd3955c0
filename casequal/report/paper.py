"""Our counterpart of each result and figure of the paper.

C.-T. Chang and B.-H. Li, Comput. Chem. Eng. 30 (2006) 797, section 5.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from casequal.core.errors import InputError, suggest
from casequal.core.files import PathLike
from casequal.io.archive import hdf5, results
from casequal.report import panels
from casequal.report.figures import (
    ALARM,
    COLOURS,
    FORMATS,
    INK,
    check_figure_path,
    new_figure,
    saved,
)
from casequal.report.network import network_figure
from casequal.report.numbers import Money
from casequal.report.page import Page, check_page_path
from casequal.report.series import FLOW, at_sink, gauges, raw_profile
from casequal.report.sheets import Table, as_frame, check_table_path, save_table
from casequal.report.units import SI
from casequal.results.options import Options
from casequal.results.result import Case, Result, Status
from casequal.scenario.timeline import plant_of, raw_case
from casequal.schedule.bounds.storage import least_storage
from casequal.verify.limits import TOLERANCE
from casequal.workflows.solving import solve

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

SETTINGS = ("time_limit", "effort", "seed", "workers", "solver", "solver_options")
WIDTH, HEIGHT = 6.5, 3.2  # inches: a figure fits a column of text
STAND_IN = "stand-in data: the paper gives this inflow only as a picture"


@dataclass(frozen=True)
class Example:
    title: str
    cost: float | None  # as published
    sizes: tuple[float, ...]  # m3, as published
    stand_in: bool = False


EXAMPLES = {  # by the name of the bundled scenario
    "example1-standin-exact": Example("Example 1, exact", None, (24.5,), stand_in=True),
    "example1-standin-band": Example("Example 1, within 10%", None, (22.1,), stand_in=True),
    "example2": Example("Example 2", 13.98, (42.5, 12.3)),
    "example3": Example("Example 3", 32.58, (116.6, 93.3)),
}
EULER_MESHES = (1, 4)  # the paper does not state its M


def _inflow(case: Case) -> "Figure":
    figure, (axes,) = new_figure(height=HEIGHT, width=WIDTH)
    panels.frame(axes, f"All sources: flow, {SI.flow}", case.scenario.clock)
    curve = at_sink(raw_profile(case.scenario), "raw", FLOW)
    assert curve is not None
    panels.draw_curve(axes, curve, SI.flow, color=COLOURS[0], label="inflow")
    axes.axhline(raw_case(case.scenario).mean_flow, color=ALARM, linestyle="--", label="its mean")
    panels.add_legend(figure)
    return figure


def _volumes(case: Case) -> "Figure":
    tanks = panels.holding_tanks(case)
    figure, plots = new_figure(len(tanks), height=HEIGHT + 1.4 * (len(tanks) - 1), width=WIDTH)
    for axes, tank in zip(plots, tanks, strict=True):
        panels.draw_tank(axes, case, tank, SI)
    panels.add_legend(figure)
    return figure


def _received(sink: str, pollutant: str | None, case: Case) -> "Figure":
    figure, (axes,) = new_figure(height=HEIGHT, width=WIDTH)
    wanted = (it for it in gauges(case.scenario) if it.quantity.pollutant == pollutant)
    panels.draw_sink(axes, case, next(it for it in wanted if it.place == sink), SI)
    panels.add_legend(figure)
    return figure


_network = partial(network_figure, units=SI)

FIGURES: dict[int, tuple[str, str, Callable[[Case], "Figure"]]] = {  # by the paper's number
    2: ("example1-standin-exact", "the inflow", _inflow),
    3: ("example1-standin-exact", "the water in the tank", _volumes),
    4: ("example1-standin-band", "the equalized flow", partial(_received, "O1", None)),
    5: ("example2", "the network", _network),
    6: ("example2", "flow into the sink", partial(_received, "O1", None)),
    7: ("example2", "COD at the sink", partial(_received, "O1", "COD")),
    8: ("example2", "the water in the tanks", _volumes),
    9: ("example3", "the network", _network),
    10: ("example3", "flow into sink 1", partial(_received, "O1", None)),
    11: ("example3", "COD at sink 1", partial(_received, "O1", "COD")),
    12: ("example3", "SS at sink 1", partial(_received, "O1", "SS")),
    13: ("example3", "flow into sink 2", partial(_received, "O2", None)),
    14: ("example3", "COD at sink 2", partial(_received, "O2", "COD")),
    15: ("example3", "SS at sink 2", partial(_received, "O2", "SS")),
}


def reproduce(
    folder: PathLike,
    *,
    figure_format: str = "png",
    progress: Callable[[str], None] | None = None,
    **settings: Any,
) -> "DataFrame":
    """Solve the examples of Chang and Li (2006), and set our results beside theirs.

    Each is solved by default, which verifies it, and Examples 2 and 3 also by the paper's Euler
    step. The folder gets table.csv, an archive of each solve, the counterparts of Figures 2 to 15
    as fig02.png and so on, and index.html with the table and the figures. Example 1 runs on
    stand-in data, so its sizes cannot be compared.

    Args:
        folder: Where to write. Files of these names are replaced.
        figure_format: "png", "svg" or "pdf".
        progress: Called with the name of each solve as it begins.
        **settings: Of those of `solve`: time_limit, effort, seed, workers, solver, solver_options.

    Returns:
        The table.
    """
    table, _ = reproduction(Path(folder), figure_format, progress, settings)
    return as_frame(table)


def reproduction(
    folder: Path,
    figure_format: str,
    progress: Callable[[str], None] | None,
    settings: Mapping[str, Any],
) -> tuple[Table, Page]:
    """Write the folder. Returns its table and its page."""
    for name in settings.keys() - SETTINGS:
        raise InputError(f"{name}: is not a setting of reproduce; {suggest(name, SETTINGS)}")
    if figure_format not in FORMATS:
        raise InputError(f"figure format: {figure_format!r} cannot be used; give png, svg or pdf")
    options = Options.parse(dict(settings), "options")
    meshes = {name: (None, *(() if it.stand_in else EULER_MESHES)) for name, it in EXAMPLES.items()}
    archives = {
        (name, m): folder / (f"{name}-euler-{m}.h5" if m else f"{name}.h5")
        for name in EXAMPLES
        for m in meshes[name]
    }
    pictures = {number: folder / f"fig{number:02}.{figure_format}" for number in FIGURES}
    check_table_path(folder / "table.csv")
    check_page_path(folder / "index.html")
    for path in archives.values():
        hdf5.check_replaceable(path, results.KIND, results.VERSION)
    for path in pictures.values():
        check_figure_path(path)

    solved: dict[tuple[str, int | None], Result] = {}
    for (name, m), path in archives.items():
        if progress:
            progress(path.stem)
        euler: dict[str, Any] = {"scheme": "euler", "subintervals": m} if m else {}
        solved[name, m] = solve(name, options, **euler)
        solved[name, m].save(path)

    table = _table(solved)
    page = Page("Chang and Li (2006)", "our results beside the published ones")
    page.table(table)
    page.bullets(_remarks(solved["example2", None]))
    for number, (name, *_) in FIGURES.items():
        if solved[name, None].design is None:
            page.paragraph(f"Figure {number} is missing: no design was found. Allow more time.")
        else:
            draw = partial(_figure, number, solved[name, None])
            saved(draw(), pictures[number])
            page.figure(draw)
    save_table(table, folder / "table.csv")
    page.save(folder / "index.html")
    return table, page


def _table(solved: Mapping[tuple[str, int | None], Result]) -> Table:
    def listed(sizes: Any) -> str:
        return ", ".join(f"{size:.1f}" for size in sorted(sizes, reverse=True))

    rows: list[list[Any]] = []
    for (name, m), result in solved.items():
        example, design, verdict = EXAMPLES[name], result.design, result.verification
        if m is None:
            sizes = listed(example.sizes)
            rows.append([example.title, "published", example.cost, None, sizes, None, None, None])
        how = f"Euler, M = {m}" if m else "stand-in data" if example.stand_in else "default"
        found: list[Any] = [None] * 5
        if design and verdict:
            # The bound is on designs that hold, so it says nothing of a coarse Euler step's.
            bound = None if m or result.lower_bound is None else Money(result.lower_bound)
            sizes = listed(tank.size for tank in design.tanks.values())
            breach = verdict.worst_excess if verdict.worst_excess > TOLERANCE else 0.0
            found = [Money(design.cost), bound, sizes, len(design.pipes), 100 * breach]
        rows.append([example.title, how, *found, str(result.status)])
    header = ["case", "solve", "cost", "lower bound", "tanks, m3", "pipes", "worst breach, %"]
    return Table("", [*header, "status"], rows)


def _remarks(example2: Result) -> list[str]:
    (case,) = plant_of([example2.scenario]).cases
    return [
        "Our costs are the best found. No design that holds costs less than the lower bound.",
        "The paper states neither M nor its cost coefficient, which its results imply to be 1.",
        "The breach is that of a limit in continuous time. The figures show the default solves.",
        f"Example 1 runs on {STAND_IN}. Its sizes cannot be compared.",
        f"Example 2's published tanks hold {sum(EXAMPLES['example2'].sizes):.1f} m3, but on the "
        f"paper's Table 1 any network must store {least_storage(case, math.inf):.1f} m3 to hold "
        "the limits in continuous time. A coarse Euler step can cost less, by breaking them.",
    ]


def _figure(number: int, result: Result) -> "Figure":
    name, subject, draw = FIGURES[number]
    example, figure = EXAMPLES[name], draw(result.cases[0])
    title = f"Figure {number}. {example.title}: {subject}"
    if example.stand_in:
        title += f"\n({STAND_IN})"
    if result.status != Status.VERIFIED:
        title += "\n(this design breaks a limit)"
    figure.suptitle(title, x=0.01, ha="left", fontsize=11, color=INK)
    figure.set_figheight(figure.get_figheight() + 0.3)
    return figure
