"""Our counterpart of each result and figure of the paper.

C.-T. Chang and B.-H. Li, Comput. Chem. Eng. 30 (2006) 797, section 5.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from casequal.core.errors import InputError, suggest
from casequal.core.files import PathLike
from casequal.io.archive import hdf5, results, studies
from casequal.report.figures import (
    FORMATS,
    INK,
    check_figure_path,
    saved,
)
from casequal.report.numbers import Money
from casequal.report.page import Page, check_page_path
from casequal.report.paper_figures import FIGURES
from casequal.report.sheets import Table, as_frame, check_table_path, save_table
from casequal.report.studies.mesh_curves import by_scheme
from casequal.results.options import Options
from casequal.results.result import Result, Status, Stop
from casequal.scenario.timeline import plant_of
from casequal.schedule.bounds.storage import least_storage
from casequal.verify.limits import TOLERANCE
from casequal.workflows.solving import solve
from casequal.workflows.studies.discretization import discretization_study
from casequal.workflows.studies.mesh_study import DiscretizationStudy

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

SETTINGS = ("time_limit", "effort", "seed", "workers", "solver", "solver_options")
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
EULER_SEEDS = 2  # a coarse mesh has very many optima, and one search often misses the best


def reproduce(
    folder: PathLike,
    *,
    figure_format: str = "png",
    progress: Callable[[str], None] | None = None,
    title: bool = True,
    **settings: Any,
) -> "DataFrame":
    """Solve the examples of Chang and Li (2006), and set our results beside theirs.

    Each is solved by default, which verifies it. Examples 2 and 3 are also solved by the paper's
    Euler step, at M = 1 and 4 on two seeds. The folder gets table.csv, an archive of each solve
    and study, the counterparts of Figures 2 to 15 as fig02.png and so on, and index.html with all
    of them. Example 1 runs on stand-in data, so its sizes cannot be compared.

    Args:
        folder: Where to write. Files of these names are replaced.
        figure_format: "png", "svg" or "pdf".
        progress: Called with the name of each solve as it begins.
        title: False leaves the figures' titles out, but for their warnings.
        **settings: Of those of `solve`: time_limit, effort, seed, workers, solver, solver_options.

    Returns:
        The table.
    """
    table, _ = reproduction(Path(folder), figure_format, progress, settings, title)
    return as_frame(table)


def reproduction(
    folder: Path,
    figure_format: str,
    progress: Callable[[str], None] | None,
    settings: Mapping[str, Any],
    title: bool = True,
) -> tuple[Table, Page]:
    """Write the folder. Returns its table and its page."""
    for name in settings.keys() - SETTINGS:
        raise InputError(f"{name}: is not a setting of reproduce; {suggest(name, SETTINGS)}")
    if figure_format not in FORMATS:
        raise InputError(f"figure format: {figure_format!r} cannot be used; give png, svg or pdf")
    options = Options.parse(dict(settings), "options")
    studied = [name for name, example in EXAMPLES.items() if not example.stand_in]
    archives: dict[tuple[str, int | None], Path] = {
        (name, m): folder / (f"{name}-euler-{m}.h5" if m else f"{name}.h5")
        for name in EXAMPLES
        for m in (None, *(EULER_MESHES if name in studied else ()))
    }
    pictures = {number: folder / f"fig{number:02}.{figure_format}" for number in FIGURES}
    check_table_path(folder / "table.csv")
    check_page_path(folder / "index.html")
    for path in archives.values():
        hdf5.check_replaceable(path, results.KIND, results.VERSION)
    for name in studied:
        hdf5.check_replaceable(folder / f"{name}-euler.h5", studies.KIND, studies.VERSION)
    for path in pictures.values():
        check_figure_path(path)

    solved = {name: _solved(name, options, progress or (lambda _name: None)) for name in EXAMPLES}
    for (name, m), path in archives.items():
        (solved[name].euler[m] if m else solved[name].default).save(path)
    table = _table(solved)
    page = Page("Chang and Li (2006)", "our results beside the published ones")
    page.table(table)
    page.bullets(_remarks(solved))
    for name in studied:
        if study := solved[name].study:
            study.save(folder / f"{name}-euler.h5")
            page.figure(partial(study.plot, title=True))
    for number, (name, *_) in FIGURES.items():
        if solved[name].default.design is None:
            page.paragraph(f"Figure {number} is missing: no design was found. Allow more time.")
        else:
            saved(_figure(number, solved[name], title), pictures[number])
            page.figure(partial(_figure, number, solved[name], True))
    save_table(table, folder / "table.csv")
    page.save(folder / "index.html")
    return table, page


@dataclass(frozen=True)
class _Solved:
    """One example's solves."""

    default: Result
    study: DiscretizationStudy | None = None  # under the Euler step
    euler: dict[int, Result] = field(default_factory=dict)  # that study's best results, by M
    true_costs: dict[int, float | None] = field(default_factory=dict)  # of the true design, by M

    @property
    def is_cut_short(self) -> bool:
        return any(it.stopped_by != Stop.SEARCH for it in (self.default, *self.euler.values()))


def _solved(name: str, options: Options, progress: Callable[[str], None]) -> _Solved:
    progress(name)
    default = solve(name, options)
    if EXAMPLES[name].stand_in:
        return _Solved(default)
    progress(f"{name}-euler")
    seeds = range(options.seed, options.seed + EULER_SEEDS)
    study = discretization_study(
        name, ["euler"], EULER_MESHES, seeds=seeds, options=options, workers=options.workers
    )
    best_rows = {row["subintervals"]: row for row in by_scheme(study)["euler"]}
    euler = {
        m: replace(cast(Result, study.result(row["point"])), stopped_by=Stop(row["stopped_by"]))
        for m, row in best_rows.items()
    }
    return _Solved(default, study, euler, {m: row["true_cost"] for m, row in best_rows.items()})


def _table(solved: Mapping[str, _Solved]) -> Table:
    rows: list[list[Any]] = []
    for name, found in solved.items():
        example = EXAMPLES[name]
        rows.append([example.title, "published", example.cost, None, _listed(example.sizes)])
        rows[-1] += [None] * 4
        how = "stand-in data" if example.stand_in else "default"
        rows.append([example.title, how, *_figures_of(found.default), None])
        for m, result in found.euler.items():
            again = Money(cost) if (cost := found.true_costs[m]) else None
            rows.append([example.title, f"Euler, M = {m}", *_figures_of(result), again])
    header = ["case", "solve", "cost", "lower bound", "tanks, m3", "pipes", "worst breach, %"]
    return Table("", [*header, "status", "true design"], rows)


def _figures_of(result: Result) -> list[Any]:
    """Return a solve's cost, bound, tanks, pipes, breach and status."""
    design, verdict = result.design, result.verification
    status = result.status + ("" if result.stopped_by == Stop.SEARCH else ", cut short")
    if not (design and verdict):
        return [*[None] * 5, status]
    # The bound is on designs that hold, so it says nothing of a coarse Euler step's.
    bounded = result.lower_bound is not None and result.options.subintervals is None
    bound = Money(result.lower_bound or 0.0) if bounded else None
    sizes = _listed(tank.size for tank in design.tanks.values())
    breach = verdict.worst_excess if verdict.worst_excess > TOLERANCE else 0.0
    return [Money(design.cost), bound, sizes, len(design.pipes), 100 * breach, status]


def _listed(sizes: Iterable[float]) -> str:
    return ", ".join(f"{size:.1f}" for size in sorted(sizes, reverse=True))


def _remarks(solved: Mapping[str, _Solved]) -> list[str]:
    (case,) = plant_of([solved["example2"].default.scenario]).cases
    warning = "The time limit cut solves short. Draw no conclusion from them; allow more time."
    return [
        *([warning] if any(found.is_cut_short for found in solved.values()) else []),
        "Our costs are the best found. No design that holds costs less than the lower bound.",
        "The paper states neither M nor its cost coefficient, which its results imply to be 1.",
        "An Euler row is the cheapest design found on that mesh. 'true design' is the cost of the "
        "design that holds, solved again on it.",
        "The breach is that of a limit in continuous time. The figures set the default solve "
        "beside the Euler mesh whose cost is nearest to the published one.",
        f"Example 1 runs on {STAND_IN}. Its sizes cannot be compared.",
        f"Example 2's published tanks hold {sum(EXAMPLES['example2'].sizes):.1f} m3, but on the "
        f"paper's Table 1 any network must store {least_storage(case, math.inf):.1f} m3 to hold "
        "the limits in continuous time. A coarse Euler step can cost less, by breaking them.",
    ]


def _figure(number: int, solved: _Solved, titled: bool) -> "Figure":
    name, subject, draw = FIGURES[number]
    example, shown = EXAMPLES[name], {"": solved.default}
    costs = {m: it.cost for m, it in solved.euler.items() if it.cost is not None}
    if costs and (published := example.cost):
        m = min(costs, key=lambda m: abs(costs[m] - published))
        shown = {f"The paper's Euler model, M = {m}": solved.euler[m], "casequal": solved.default}
    figure = draw({_with_faults(words, it): it.cases[0] for words, it in shown.items()})
    lines = [f"Figure {number}. {example.title}: {subject}"] if titled else []
    lines += [f"({STAND_IN})"] if example.stand_in else []
    figure.suptitle("\n".join(lines), x=0.01, ha="left", fontsize=11, color=INK)
    figure.set_figheight(figure.get_figheight() + 0.3)
    return figure


def _with_faults(words: str, result: Result) -> str:
    faults = [] if result.status == Status.VERIFIED else ["breaks a limit"]
    faults += [] if result.stopped_by == Stop.SEARCH else ["cut short"]
    return f"{words} ({', '.join(faults)})".strip() if faults else words
