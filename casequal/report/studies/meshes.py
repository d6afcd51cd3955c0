"""The figures of a discretization study: its costs, errors, work and profiles."""

import math
from itertools import pairwise, product
from typing import TYPE_CHECKING, Any

import numpy as np

from casequal.core.errors import InputError, suggest
from casequal.plant.chemistry import quality_unit
from casequal.report import panels
from casequal.report.figures import INK, MUTED, new_figure, plain
from casequal.report.studies.drawing import (
    Curves,
    Response,
    breach_axis,
    column,
    curve_style,
    finish,
    response_axis,
)
from casequal.report.studies.mesh_curves import (
    by_scheme,
    draw_schemes,
    is_even,
    mesh_axis,
    mesh_label,
)
from casequal.report.units import SI, Units, time_unit
from casequal.results.result import Status, Stop
from casequal.verify.limits import TOLERANCE
from casequal.workflows.studies.mesh_study import DiscretizationStudy
from casequal.workflows.studies.points import GAIN
from casequal.workflows.studies.study import Row

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_TANKS = 3  # columns of profiles
ERROR = "error, as a share of the mean"


def overview_figure(study: DiscretizationStudy, _units: Units = SI) -> "Figure":
    """Against M: the scheme's error, the true design's cost, and the cheapest design's."""
    figure, plots = new_figure(2, 2, height=7.2)
    errors, true_costs, breaches, costs = plots
    curves, true = by_scheme(study), _of_the_true_design(study)
    for axes, title, drawn, measure, factor in (
        (errors, "The scheme's error, on the true design", true, "error", 1),
        (true_costs, "The true design, solved again on each mesh", true, "true_cost", 1),
        (breaches, "The cheapest design found, simulated", curves, "worst_excess", 100),
        (costs, "The cheapest design found on each mesh", curves, "cost", 1),
    ):
        axes.set_title(title, loc="left", fontsize=10, color=INK)
        draw_schemes(axes, drawn, "M", measure, factor)
        mesh_axis(axes, curves)
    rows = [row for curve in curves.values() for row in curve]
    _error_axis(errors, rows)
    _write_orders(errors, curves)
    breach_axis(breaches)
    _mark_costs(costs, curves, study)
    cost = Response.of("cost", study.scenario.cost.currency)
    response_axis(costs, column(rows, "M"), rows, cost)
    true_costs.set_ylabel(cost.label)
    true_costs.yaxis.set_major_formatter("{x:,.10g}")
    if (level := study.findings.get("true_design", {}).get("cost")) is not None:
        for axes in (true_costs, costs):
            axes.axhline(level, color=MUTED, linestyle=":", zorder=1, label="true design's cost")
    return finish(figure, f"{study.scenario.name}: error, cost and breach by mesh")


def response_figure(study: DiscretizationStudy, response: Response) -> "Figure":
    """One column of the table against M."""
    figure, (axes,) = new_figure(height=4.2)
    curves = by_scheme(study)
    draw_schemes(axes, curves, "M", response.name, response.unit.factor)
    rows = [row for curve in curves.values() for row in curve]
    response_axis(axes, column(rows, "M"), rows, response)
    mesh_axis(axes, curves)
    return finish(figure, f"{study.scenario.name}: {response.words} by mesh")


def work_figure(study: DiscretizationStudy, _units: Units = SI) -> "Figure":
    """The error against the size of the model, and the work of one solve from the true design."""
    figure, (by_nodes, by_time, iterations) = new_figure(1, 3, height=4.2)
    curves = _of_the_true_design(study)
    for axes, work, label in (
        (by_nodes, "nodes", "nodes in a cycle"),
        (by_time, "true_seconds", "CPU time of one solve, s"),
    ):
        draw_schemes(axes, curves, work, "error")
        _error_axis(axes, study.rows())
        if np.isfinite(axes.dataLim.xmin) and axes.dataLim.xmin > 0:
            axes.set_xscale("log")
            axes.xaxis.set_major_formatter("{x:g}")
            if (span := axes.dataLim.xmax / axes.dataLim.xmin) < 1000:
                axes.locator_params(axis="x", subs=(1, 2, 3, 5, 7) if span < 10 else (1, 2, 5))
            axes.set_xticks([], minor=True)
        axes.set_xlabel(label)
    for line in by_time.lines:  # a finer mesh may be the quicker, so a line would zigzag
        line.set_linestyle("")
    draw_schemes(iterations, curves, "M", "true_iterations")
    mesh_axis(iterations, curves)
    iterations.set_ylabel("iterations of one solve from the true design")
    iterations.set_ylim(bottom=0)
    if any(row["status"] != Status.VERIFIED for curve in curves.values() for row in curve):
        iterations.plot(
            [], [], "o", color=INK, markerfacecolor="white", label="hollow: does not hold"
        )
    return finish(figure, f"{study.scenario.name}: error on the true design, against work")


def intervals_figure(study: DiscretizationStudy, _units: Units = SI) -> "Figure":
    """The error that each interval adds: a panel for each scheme, and bars for each mesh."""
    from casequal.workflows.studies.scheme_error import NOISE  # SciPy is slow to load

    if "interval_errors" not in study.findings:
        raise InputError("what: an earlier release solved this study; run it again to draw this")
    errors, curves = np.array(study.findings["interval_errors"], float), by_scheme(study)
    figure, plots = new_figure(len(curves), height=1.2 + 2.6 * len(curves), sharex=True)
    meshes = list(dict.fromkeys(mesh_label(row["subintervals"]) for row in study.rows()))
    for axes, (scheme, rows) in zip(plots, curves.items(), strict=True):
        thickness = 0.8 / len(rows)
        for number, row in enumerate(rows):
            mesh, own = mesh_label(row["subintervals"]), errors[row["point"]]
            x = np.arange(len(own)) - 0.4 + (number + 0.5) * thickness
            colour = curve_style(meshes.index(mesh))["color"]
            axes.bar(x, np.where(own > NOISE, own, 0.0), thickness, color=colour, label=mesh)
        axes.set_title(plain(scheme), loc="left", fontsize=10, color=INK)
        axes.set_ylabel(ERROR)
        if (errors[[row["point"] for row in rows]] > NOISE).any():
            axes.set_yscale("log")
    plots[-1].locator_params(axis="x", integer=True, nbins=20)
    plots[-1].set_xlabel("interval, counted from 0")
    return finish(figure, f"{study.scenario.name}: the error that each interval adds")


def profiles_figure(
    study: DiscretizationStudy, _units: Units = SI, pollutant: str | None = None
) -> "Figure":
    """The true design's tank concentrations: a panel for each scheme, a curve for each M."""
    rows, trials = study.rows(), study.trials()
    finest = max(trials.values(), key=lambda trial: len(trial.time))
    pollutant = finest.pollutants[0] if pollutant is None else pollutant
    if pollutant not in finest.pollutants:
        mend = suggest(str(pollutant), finest.pollutants)
        raise InputError(f"pollutant: the model has no {pollutant!r}; {mend}")
    k, tanks = finest.pollutants.index(pollutant), finest.tanks[:MOST_TANKS]
    schemes = list(dict.fromkeys(row["scheme"] for row in rows))
    meshes = list(dict.fromkeys(mesh_label(rows[at]["subintervals"]) for at in trials))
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
                mesh = mesh_label(rows[at]["subintervals"])
                style: dict[str, Any] = curve_style(meshes.index(mesh))
                style.update(linewidth=0.8, markersize=3 if len(trial.mesh) <= 60 else 0)
                axes.plot(hours(trial.mesh.edges), trial.computed[:, tank, k], label=mesh, **style)
        # A scheme that is unstable on a coarse mesh must not flatten the others.
        reach = max(np.ptp(exact), 0.01 * np.abs(exact).max()) or 1.0
        low, high = axes.get_ylim()
        axes.set_ylim(max(low, exact.min() - reach), min(high, exact.max() + reach))
        if tank == 0:
            axes.set_ylabel(plain(f"{pollutant}, {quality_unit(pollutant)}", 30))
    part = f" ({len(tanks)} of {len(finest.tanks)})" if len(tanks) < len(finest.tanks) else ""
    title = (
        f"{study.scenario.name}: the tanks{part} at the ends of the elements, on the true design"
    )
    return finish(figure, title)


def _of_the_true_design(study: DiscretizationStudy) -> Curves:
    """Return the curves with the status of the true design on each mesh, in place of the row's."""
    cut_short = study.findings.get("true_design", {}).get("cut_short")

    def again(row: Row) -> Row:
        if row["true_excess"] is None:
            return row
        status = Status.VERIFIED if row["true_excess"] <= TOLERANCE else Status.UNVERIFIED
        return row | {"status": status, "stopped_by": Stop.TIME_LIMIT if cut_short else Stop.SEARCH}

    return {scheme: list(map(again, rows)) for scheme, rows in by_scheme(study).items()}


def _write_orders(axes: "Axes", curves: Curves) -> None:
    """Write each scheme's observed order on the last step of its curve that has one."""
    for number, curve in enumerate(curves.values()):
        even = list(filter(is_even, curve))
        if steps := [(before, row) for before, row in pairwise(even) if row["order"] is not None]:
            coarser, finer = steps[-1]
            middle: Any = [math.sqrt(coarser[name] * finer[name]) for name in ("M", "error")]
            words, colour = f"order {finer['order']:.1f}", curve_style(number)["color"]
            axes.annotate(words, middle, (3, 5), textcoords="offset points", size=9, color=colour)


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
