"""One figure of a whole design."""

import math
from typing import TYPE_CHECKING

from casequal.files import PathLike
from casequal.report import panels
from casequal.report.figures import (
    ALARM,
    INK,
    blank_figure,
    check_figure_path,
    new_figure,
    plain,
    save_figure,
    styled,
)
from casequal.report.network import diagram_of, draw_network
from casequal.report.page import number
from casequal.report.series import Quantity, chosen_case, limited
from casequal.report.units import Units, units_of
from casequal.result import Case, Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_SINK_PANELS = 24
ROW_HEIGHT = 2.0  # inches


def plot(
    result: Result,
    path: PathLike | None = None,
    *,
    units: str = "si",
    case: str | int | None = None,
) -> "Figure":
    """Draw the network, the tanks' volumes, and each sink's flow and quality with their limits.

    Args:
        result: What `solve` or `load_result` returned. Without a design, its sources are drawn.
        path: Where to save the figure, as PNG, SVG or PDF by the suffix.
        units: "si" or "us".
        case: Of several operating cases, the name or number (from 1) of the one to draw.
            Left out, it is the first that breaks a limit, or else the first that governs.
    """
    if path is not None:
        check_figure_path(path)
    shown, system = chosen_case(result, case), units_of(units)
    title = f"{plain(shown.scenario.name)}: {result.status.replace('_', ' ')}"
    if result.cost is None:
        figure = new_figure()[0]
    else:
        title += f", cost {number(result.cost, 5)}"
        if len(result.cases) > 1:
            title += f" (one of {len(result.cases)} cases)"
        figure = _design_figure(shown, system)
    colour = INK if result.status == "verified" else ALARM
    figure.suptitle(title, x=0.01, ha="left", fontsize=13, weight="bold", color=colour)
    if path is not None:
        save_figure(figure, path)
    return figure


def sink_panels(case: Case) -> list[tuple[str, Quantity]]:
    """The limited quantities to draw. If there are too many, those in breach come first."""
    assert case.verification is not None
    every = limited(case.scenario)
    broken = {(it.unit, it.kind, it.pollutant) for it in case.verification.breaches}
    ranked = sorted(every, key=lambda it: (it[0], it[1].kind, it[1].pollutant) not in broken)
    return [panel for panel in every if panel in ranked[:MOST_SINK_PANELS]]


def grid_for(count: int, case: Case) -> tuple[int, int]:
    """Rows and columns for this many plots. A long series gets the whole width."""
    assert case.design is not None
    long = len(case.design.times) > panels.DENSE and count <= 6
    columns = 1 if long or count == 1 else 2 if count in (2, 4) or count <= 8 and count % 3 else 3
    return math.ceil(count / columns), columns


def _design_figure(case: Case, units: Units) -> "Figure":
    diagram, tanks, sinks = diagram_of(case, units), panels.holding_tanks(case), sink_panels(case)
    rows, columns = grid_for(len(tanks) + len(sinks), case)
    heights = [diagram.height, ROW_HEIGHT * rows]
    figure = blank_figure(sum(heights) + 0.7, diagram.width)
    above, below = figure.subfigures(2, 1, height_ratios=heights, squeeze=False).flat
    draw_network(above.add_subplot(), diagram)
    cells = iter(below.add_gridspec(rows, columns))
    for tank in tanks:
        panels.draw_tank(styled(below.add_subplot(next(cells))), case, tank, units)
    for sink, quantity in sinks:
        panels.draw_sink(styled(below.add_subplot(next(cells))), case, sink, quantity, units)
    if (count := len(limited(case.scenario))) > len(sinks):
        below.suptitle(f"{len(sinks)} of the sinks' {count} limited quantities", fontsize=10)
    panels.add_legend(figure)
    return figure
