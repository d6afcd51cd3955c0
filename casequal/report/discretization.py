"""The figures of a discretization study."""

import math
from collections import defaultdict
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from casequal.core.errors import InputError, suggest
from casequal.core.files import PathLike
from casequal.plant.chemistry import quality_unit
from casequal.report import panels
from casequal.report.figures import INK, MUTED, check_figure_path, new_figure, plain, saved
from casequal.report.study_figures import (
    Curves,
    breach_axis,
    column,
    cost_axis,
    curve_style,
    draw_rows,
    finish,
    study_figure,
)
from casequal.report.units import SI, Units, time_unit
from casequal.results.result import Status
from casequal.workflows.studies.plan import shown
from casequal.workflows.studies.points import GAIN
from casequal.workflows.studies.study import DiscretizationStudy, Row

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FIGURES = ("overview", "work", "profiles")
MOST_TANKS = 3  # columns of profiles
ERROR = "error, as a share of the mean"


def draw_discretization(
    study: DiscretizationStudy, path: PathLike | None, what: str, pollutant: str | None = None
) -> "Figure":
    if what not in FIGURES:
        raise InputError(f"what: there is no figure {what!r}; {suggest(str(what), FIGURES)}")
    if path is not None:
        check_figure_path(path)
    if what == "overview":
        return saved(overview_figure(study), path)
    if not study.findings:
        raise InputError(
            f"{study.scenario.name}: the study has no errors to draw, since it is unfinished or "
            "found no design; draw its overview"
        )
    return saved(work_figure(study) if what == "work" else profiles_figure(study, pollutant), path)


@study_figure.register(DiscretizationStudy)
def overview_figure(study: DiscretizationStudy, _units: Units = SI) -> "Figure":
    """The scheme's error, the design's breach and its cost, each against M."""
    figure, (errors, breaches, costs) = new_figure(1, 3, height=4.2, sharex=True)
    curves = _by_scheme(study)
    rows = [row for curve in curves.values() for row in curve]
    for axes, title, measure, factor in (
        (errors, "The scheme, on a fixed design", "error", 1),
        (breaches, "Its best design, simulated", "worst_excess", 100),
        (costs, "Its best design's cost", "cost", 1),
    ):
        axes.set_title(title, loc="left", fontsize=10, color=INK)
        _draw_schemes(axes, curves, "M", measure, factor)
        axes.set_xlabel("subintervals, M")
    _error_axis(errors, rows)
    breach_axis(breaches)
    _mark_costs(costs, curves, study)
    cost_axis(costs, column(rows, "M"), rows, study.scenario.cost.currency)
    costs.set_xscale("log")
    counts = sorted({row["M"] for row in rows if _is_even(row)} or {round(r["M"]) for r in rows})
    ticks = counts[:: math.ceil(len(counts) / 7)]
    costs.set_xticks(ticks, [f"{count:g}" for count in ticks])
    costs.set_xticks([], minor=True)
    return finish(figure, f"{study.scenario.name}: error, breach and cost by mesh")


def work_figure(study: DiscretizationStudy) -> "Figure":
    """The error against the size of the discretized ODE, and against the solvers' time."""
    figure, plots = new_figure(1, 2, height=4.2, sharey=True)
    curves = _by_scheme(study)
    works = {"nodes": "nodes in a cycle", "seconds": "solver time of a whole search, s"}
    for axes, (work, label) in zip(plots, works.items(), strict=True):
        _draw_schemes(axes, curves, work, "error")
        if work == "seconds":  # a finer mesh may be the quicker, so a line would zigzag
            for line in axes.lines:
                line.set_linestyle("")
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:g}")
        if (span := axes.dataLim.xmax / axes.dataLim.xmin) < 1000:
            axes.locator_params(axis="x", subs=(1, 2, 3, 5, 7) if span < 10 else (1, 2, 5))
        axes.set_xticks([], minor=True)
        axes.set_xlabel(label)
    _error_axis(plots[0], study.rows())
    if any(row["status"] != Status.VERIFIED for curve in curves.values() for row in curve):
        hollow = "hollow: its design does not hold"
        plots[1].plot([], [], "o", color=INK, markerfacecolor="white", label=hollow)
    return finish(figure, f"{study.scenario.name}: error on a fixed design, against work")


def profiles_figure(study: DiscretizationStudy, pollutant: str | None = None) -> "Figure":
    """The fixed design's tank concentrations: a panel for each scheme, a curve for each M."""
    rows, trials = study.rows(), study.trials(study.findings["reference"])
    finest = max(trials.values(), key=lambda trial: len(trial.time))
    pollutant = finest.pollutants[0] if pollutant is None else pollutant
    if pollutant not in finest.pollutants:
        mend = suggest(str(pollutant), finest.pollutants)
        raise InputError(f"pollutant: the model has no {pollutant!r}; {mend}")
    k, tanks = finest.pollutants.index(pollutant), finest.tanks[:MOST_TANKS]
    schemes = list(dict.fromkeys(row["scheme"] for row in rows))
    meshes = list(dict.fromkeys(shown(rows[at]["subintervals"]) for at in trials))
    hours = time_unit(study.scenario.cycle)
    cells = list(product(schemes, range(len(tanks))))
    columns = len(tanks) if len(tanks) > 1 else min(len(schemes), 2)
    lines = math.ceil(len(cells) / columns) or 1
    figure, plots = new_figure(lines, columns, height=0.9 + (2.3 if lines < 4 else 1.7) * lines)
    for axes in plots[len(cells) :]:
        axes.set_visible(False)
    for axes, (scheme, tank) in zip(plots, cells, strict=False):
        title = f"{plain(scheme, 20)}: {plain(tanks[tank], 20)}"
        panels.frame(axes, title, study.scenario.clock)
        exact = finest.simulated[:, tank, k]
        axes.plot(hours(finest.time), exact, color="#c3cad1", linewidth=4, label="simulated")
        for at, trial in trials.items():
            if rows[at]["scheme"] == scheme:
                mesh = shown(rows[at]["subintervals"])
                style: dict[str, Any] = curve_style(meshes.index(mesh))
                style.update(linewidth=0.8, markersize=3 if len(trial.mesh) <= 60 else 0)
                label = f"M = {plain(mesh, 30)}"
                axes.plot(hours(trial.mesh.edges), trial.computed[:, tank, k], label=label, **style)
        # A scheme that is unstable on a coarse mesh must not flatten the others.
        reach = max(np.ptp(exact), 0.01 * np.abs(exact).max()) or 1.0
        low, high = axes.get_ylim()
        axes.set_ylim(max(low, exact.min() - reach), min(high, exact.max() + reach))
        if tank == 0:
            axes.set_ylabel(plain(f"{pollutant}, {quality_unit(pollutant)}", 30))
    part = f" ({len(tanks)} of {len(finest.tanks)})" if len(tanks) < len(finest.tanks) else ""
    title = f"{study.scenario.name}: the tanks{part} at the ends of the elements, on a fixed design"
    return finish(figure, title)


def _by_scheme(study: DiscretizationStudy) -> Curves:
    """For each scheme, the best row on each mesh from coarse to fine, with its mean M."""
    seeded: dict[int, list[Row]] = defaultdict(list)
    for first, row in zip(study.first_rows(), study.rows(), strict=True):
        seeded[first].append(row | {"M": float(np.mean(row["subintervals"]))})
    curves: Curves = defaultdict(list)
    for rows in seeded.values():
        best = min(rows, key=lambda row: math.inf if row["cost"] is None else row["cost"])
        seconds = list(filter(None, map(_solver_seconds, rows)))
        curves[best["scheme"]].append(best | {"seconds": np.median(seconds) if seconds else None})
    return {name: sorted(rows, key=lambda row: row["M"]) for name, rows in curves.items()}


def _solver_seconds(row: Row) -> float | None:
    """Older archives have only the whole time, which includes starting the solvers."""
    return (row["nlp_seconds"] or 0.0) + (row["bonmin_seconds"] or 0.0) or row["seconds"]


def _is_even(row: Row) -> bool:
    return bool(np.ptp(row["subintervals"]) == 0)


def _draw_schemes(axes: "Axes", curves: Curves, x: str, y: str, factor: float = 1.0) -> None:
    """A line joins the even meshes. An uneven one is of another family, and stands alone."""
    for number, (name, curve) in enumerate(curves.items()):
        even, uneven = ([row for row in curve if _is_even(row) == it] for it in (True, False))
        for rows, label in ((even, name), (uneven, None)):
            draw_rows(axes, column(rows, x), factor * column(rows, y), rows, number, label)
        if uneven and x == "M":
            axes.plot([], [], " ", label="off a line: uneven, at its mean M")


def _error_axis(axes: "Axes", rows: list[Row]) -> None:
    axes.set_ylabel(ERROR)
    if any(row["error"] for row in rows):
        axes.set_yscale("log", nonpositive="mask")


def _mark_costs(axes: "Axes", curves: Curves, study: DiscretizationStudy) -> None:
    """How much dearer a search alone came out, and the setting that is recommended."""
    for number, curve in enumerate(curves.values()):
        for row in (row for row in curve if (row["spread"] or 0.0) > 10 * GAIN):
            ends = [row["cost"], row["cost"] * (1 + row["spread"])]
            style: dict[str, Any] = {"marker": "_", "markevery": [1], "linewidth": 0.8}
            axes.plot([row["M"]] * 2, ends, color=curve_style(number)["color"], **style)
            axes.plot([], [], "|", color=MUTED, markersize=11, label="up to the dearest search")
    if study.recommended is not None:
        row = study.rows()[study.recommended]
        ring: dict[str, Any] = {"color": INK, "markersize": 13, "fillstyle": "none"}
        place = np.mean(row["subintervals"]), row["cost"]
        axes.plot(*place, "o", label="holds on the fewest nodes", **ring)
