"""The counterparts of the paper's Figures 2 to 15. Each draws one or two solves side by side."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING

from casequal.report import panels
from casequal.report.figures import ALARM, COLOURS, INK, blank_figure, letter_panels, new_figure
from casequal.report.network import diagram_of, draw_network
from casequal.report.series import FLOW, at_sink, gauges, raw_profile
from casequal.report.units import SI
from casequal.results.result import Case
from casequal.scenario.timeline import raw_case

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

WIDTH, HEIGHT = 5.5, 3.2  # inches, of one panel

Cases = Mapping[str, Case]  # by the words for how each was solved


def _inflow(cases: Cases) -> "Figure":
    (case,) = cases.values()
    figure, (axes,) = new_figure(height=HEIGHT, width=WIDTH)
    panels.frame(axes, f"All sources: flow, {SI.flow.typeset}", case.scenario.clock)
    curve = at_sink(raw_profile(case.scenario), "raw", FLOW)
    assert curve is not None
    panels.draw_curve(axes, curve, SI.flow, color=COLOURS[0], label="inflow")
    axes.axhline(raw_case(case.scenario).mean_flow, color=ALARM, linestyle="--", label="its mean")
    panels.add_legend(figure)
    return figure


def _volumes(cases: Cases) -> "Figure":
    lines = max(len(panels.holding_tanks(case)) for case in cases.values())
    height = HEIGHT + 1.6 * (lines - 1)
    figure, plots = new_figure(lines, len(cases), height=height, width=WIDTH * len(cases))
    for number, case in enumerate(cases.values()):
        column, tanks = plots[number :: len(cases)], panels.holding_tanks(case)
        for axes, tank in zip(column, tanks, strict=False):
            panels.draw_tank(axes, case, tank, SI)
        for axes in column[len(tanks) :]:
            axes.set_visible(False)
    _head(plots, cases)
    panels.add_legend(figure)
    return figure


def _received(sink: str, pollutant: str | None, cases: Cases) -> "Figure":
    figure, plots = new_figure(1, len(cases), height=HEIGHT, width=WIDTH * len(cases))
    for axes, case in zip(plots, cases.values(), strict=True):
        wanted = (it for it in gauges(case.scenario) if it.quantity.pollutant == pollutant)
        panels.draw_sink(axes, case, next(it for it in wanted if it.place == sink), SI)
    limits = [limit for axes in plots for limit in axes.get_ylim()]
    for axes in plots:
        axes.set_ylim(min(limits), max(limits))
    _head(plots, cases)
    panels.add_legend(figure)
    return figure


def _network(cases: Cases) -> "Figure":
    diagrams = [diagram_of(case, SI) for case in cases.values()]
    heights = [diagram.height + 0.2 for diagram in diagrams]
    figure = blank_figure(sum(heights), max(diagram.width for diagram in diagrams))
    plots = list(figure.subplots(len(cases), squeeze=False, height_ratios=heights).flat)
    for axes, diagram in zip(plots, diagrams, strict=True):
        draw_network(axes, diagram)
    _head(plots, cases)
    return figure


def _head(plots: list["Axes"], cases: Cases) -> None:
    """Say above the first panel of each solve how it was solved."""
    for axes, words in zip(plots, cases, strict=False):
        if words:
            title = f"{words}\n{axes.get_title('left')}"
            axes.set_title(title, loc="left", fontsize=10, color=INK)
    letter_panels(plots[: len(cases)])


FIGURES: dict[int, tuple[str, str, Callable[[Cases], "Figure"]]] = {  # by the paper's number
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
