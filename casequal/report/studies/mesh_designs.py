"""The figure of the tanks and pipes that each mesh of a discretization study gave."""

from typing import TYPE_CHECKING

import numpy as np

from casequal.report.figures import ALARM, COLOURS, INK, new_figure, plain
from casequal.report.studies.drawing import Response, finish
from casequal.report.studies.mesh_curves import by_scheme, mesh_label
from casequal.report.units import SI, Units
from casequal.results.result import Status
from casequal.workflows.studies.mesh_study import DiscretizationStudy
from casequal.workflows.studies.study import Row, is_cut_short

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LARGEST_DOT = 160  # in points squared, for the pipe that carries the most


def design_figure(study: DiscretizationStudy, units: Units = SI) -> "Figure":
    """A column for each mesh: its tanks' sizes as bars, and its pipes as dots by their water."""
    rows = [row for curve in by_scheme(study).values() for row in curve]
    carried = [
        {} if row["cost"] is None else study.result(row["point"]).cases[0].pipe_volumes
        for row in rows
    ]
    scenario = study.scenario
    order = [*scenario.sources, *scenario.tanks, *scenario.sinks]
    pipes = sorted(
        {pipe for it in carried for pipe in it}, key=lambda ends: [*map(order.index, ends)]
    )
    heights = [2.6, 0.6 + 0.22 * len(pipes)]
    figure, (tanks, network) = new_figure(
        2, height=2.2 + sum(heights), sharex=True, height_ratios=heights
    )
    places, thickness = np.arange(len(rows)), 0.8 / max(len(study.tanks), 1)
    for number, tank in enumerate(study.tanks):
        sizes = Response.of(f"size.{tank}", None, units).values(rows)
        x = places - 0.4 + (number + 0.5) * thickness
        tanks.bar(x, sizes, thickness, color=COLOURS[number % len(COLOURS)], label=plain(tank))
    tanks.set_ylabel(f"size, {units.volume.typeset}")
    tanks.set_title("Tanks", loc="left", fontsize=10, color=INK)
    tanks.grid(axis="x", visible=False)

    most = max((volume for it in carried for volume in it.values()), default=1.0)
    for place, volumes in enumerate(carried):
        areas = [4 + LARGEST_DOT * volume / most for volume in volumes.values()]
        network.scatter([place] * len(volumes), [*map(pipes.index, volumes)], areas, color=INK)
    network.set_yticks(range(len(pipes)), [f"{plain(a, 16)} → {plain(b, 16)}" for a, b in pipes])
    network.set_ylim(len(pipes) - 0.4, -0.6)
    words = f"Pipes, by their water in a cycle: at most {units.volume.typeset.text(most, 3)}"
    network.set_title(words, loc="left", fontsize=10, color=INK)
    network.set_xticks(places, [_column_label(row) for row in rows], rotation=40, ha="right")
    for text, row in zip(network.get_xticklabels(), rows, strict=True):
        if row["status"] != Status.VERIFIED or is_cut_short(row):
            text.set_color(ALARM)
    return finish(figure, f"{scenario.name}: the cheapest design found on each mesh")


def _column_label(row: Row) -> str:
    faults = [] if row["status"] == Status.VERIFIED else [row["status"].replace("_", " ")]
    faults += ["cut short"] if is_cut_short(row) else []
    label = f"{plain(row['scheme'], 20)}, {mesh_label(row['subintervals'])}"
    return f"{label}\n({', '.join(faults)})" if faults else label
