"""The figures of one operating case."""

import math
from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np

from casequal.core.arrays import Floats
from casequal.core.clock import WEEK, Clock
from casequal.core.errors import InputError
from casequal.plant.design import Design
from casequal.plant.limits import Kind, Quantity
from casequal.report import panels
from casequal.report.figures import (
    COLOURS,
    INK,
    MUTED,
    PALE,
    blank_figure,
    new_figure,
    plain,
    styled,
    thinned,
)
from casequal.report.network import SINK_COLOURS, diagram_of, draw_network
from casequal.report.numbers import number
from casequal.report.permit import compliance_of
from casequal.report.series import (
    DENSE,
    Gauge,
    Span,
    at_sink,
    breaches_at,
    denoised,
    gauges,
    gauges_of,
    quantities,
    raw_profile,
    steps,
)
from casequal.report.units import Units, time_unit
from casequal.results.result import BaseCase
from casequal.scenario.timeline import is_log, raw_case

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, FigureBase

MOST_SINK_PANELS, MOST_RAW_PANELS, MOST_STRIPS, MOST_IN_A_SPAN = 24, 8, 60, 3
ROW_HEIGHT = 2.0  # inches


def overview_figure(case: BaseCase, units: Units) -> "Figure":
    """The network above the tanks' volumes and the sinks' limited quantities."""
    diagram, tanks, sinks = diagram_of(case, units), panels.holding_tanks(case), _sink_panels(case)
    heights = [diagram.height, ROW_HEIGHT * _grid(case, len(tanks) + len(sinks))[0]]
    figure = blank_figure(sum(heights) + 0.4, diagram.width)
    above, below = figure.subfigures(2, 1, height_ratios=heights, squeeze=False).flat
    draw_network(above.add_subplot(), diagram)
    _draw_panels(below, case, tanks, sinks, units)
    panels.add_legend(figure)
    return figure


def tanks_figure(case: BaseCase, units: Units) -> "Figure":
    if not (tanks := panels.holding_tanks(case)):
        raise InputError(f"{case.scenario.name}: has no tanks to draw, since its design needs none")
    return _panel_figure(case, tanks, [], units)


def sinks_figure(case: BaseCase, units: Units) -> "Figure":
    return _panel_figure(case, [], _sink_panels(case), units)


def concentrations_figure(case: BaseCase, units: Units) -> "Figure":
    """Each limited pollutant in each tank; or each pollutant, if none is limited."""
    assert case.verification is not None
    traced, tanks = case.verification.profile.pollutants, panels.holding_tanks(case)
    names = [name for name in case.scenario.limited_pollutants if name in traced] or traced
    if not (tanks and names):
        raise InputError(f"{case.scenario.name}: has no tank with a pollutant; draw the sinks")
    shown = [
        Gauge(tank, Quantity(Kind.QUALITY, name, traced), in_tank=True)
        for tank in tanks
        for name in names
    ][:MOST_SINK_PANELS]
    rows, columns = _grid(case, len(shown))
    figure = blank_figure(ROW_HEIGHT * rows + 0.4)
    for place, gauge in enumerate(shown, 1):
        axes = styled(figure.add_subplot(rows, columns, place))
        panels.draw_concentration(axes, case, gauge, units)
    panels.add_legend(figure)
    return figure


def spans_figure(case: BaseCase, spans: Sequence[Span], units: Units) -> "Figure":
    """A column for each span of time, with the tanks and the quantities nearest to a limit."""

    def least_margin(gauge: Gauge) -> float:
        margins = (it for end in gauge.limits for it in compliance_of(case, gauge, end).margins)
        return min((margin for margin in margins if margin is not None), default=np.inf)

    limited = (it for it in gauges_of(case) if it.limits and not it.quantity.kind.monthly)
    tanks, shown = panels.holding_tanks(case), sorted(limited, key=least_margin)[:MOST_IN_A_SPAN]
    rows = max(len(tanks) + len(shown), 1)
    figure, plots = new_figure(rows, len(spans), height=1.7 * rows + 0.5)
    for column, span in enumerate(spans):
        own = plots[column :: len(spans)]
        for axes, tank in zip(own, tanks, strict=False):
            panels.draw_tank(axes, case, tank, units, span)
        for axes, gauge in zip(own[len(tanks) :], shown, strict=False):
            panels.draw_sink(axes, case, gauge, units, span)
    panels.add_legend(figure)
    return figure


def equalization_figure(case: BaseCase, units: Units, span: Span | None = None) -> "Figure":
    """The raw wastewater against what each sink receives, or only against the sinks' limits."""
    scenario, raw = case.scenario, raw_profile(case.scenario)
    limited = {(it.place, it.quantity.name): it for it in gauges(scenario)}
    bounded = {name for _, name in limited}
    every = [it for it in quantities(scenario.pollutants) if it.kind.ratio or it.name in bounded]
    shown = sorted(every, key=lambda quantity: quantity.name not in bounded)[:MOST_RAW_PANELS]
    figure, plots = new_figure(
        len(shown), height=(2.1 if len(shown) < 5 else 1.5) * len(shown) + 0.5
    )
    for axes, quantity in zip(plots, shown, strict=True):
        unit = units.of(quantity.unit)
        panels.frame(axes, unit.typeset.titled(plain(quantity.name, 50)), scenario.clock, span)
        if curve := at_sink(raw, "raw", quantity):
            label = "raw: all sources joined"
            panels.draw_curve(axes, curve, unit, span, color="#a7b1bb", label=label)
        for name, colour in zip(scenario.sinks, cycle(SINK_COLOURS)):
            if case.verification and (curve := at_sink(case.verification.profile, name, quantity)):
                label = f"into {plain(name, 24)}"
                panels.draw_curve(axes, curve, unit, span, color=colour, label=label)
            if gauge := limited.get((name, quantity.name)):
                panels.draw_limits(axes, scenario, gauge, unit, f"{plain(name, 24)}: ", colour)
        panels.settle(axes)
    if len(every) > len(shown):
        figure.supylabel(f"{len(shown)} of {len(every)} quantities", fontsize=9)
    panels.add_legend(figure)
    return figure


def wettest_week(case: BaseCase) -> Span | None:
    """The week around the highest raw flow, if the cycle is too long to show its detail."""
    inflow_case = raw_case(case.scenario)
    if inflow_case.cycle <= 4 * WEEK or not is_log(case.scenario):
        return None
    peak = inflow_case.times[inflow_case.generated.sum(axis=1).argmax()]
    start = float(np.clip(peak - WEEK / 2, 0, inflow_case.cycle - WEEK))
    return start, start + WEEK


def sources_figure(case: BaseCase, units: Units) -> "Figure":
    """When each source discharges, and how much."""
    inflow_case = raw_case(case.scenario)
    names = [plain(name, 30) for name in case.scenario.sources]
    return _strips(
        "Flow from each source",
        names,
        inflow_case.times,
        inflow_case.generated.T,
        units,
        inflow_case.clock,
    )


def pipe_flow_figure(design: Design, units: Units, clock: Clock | None = None) -> "Figure":
    """When each pipe runs, and how hard."""
    pipes = design.pipes
    names = [f"{plain(pipe.origin, 20)} → {plain(pipe.target, 20)}" for pipe in pipes]
    flows = np.array([pipe.flow for pipe in pipes])
    return _strips("Flow in each pipe", names, design.times, flows, units, clock)


def _strips(
    title: str, names: list[str], times: Floats, flows: Floats, units: Units, clock: Clock | None
) -> "Figure":
    """One strip for each row of flows, as high as its own peak."""
    if len(names) > MOST_STRIPS:
        title += f" (the {MOST_STRIPS} largest of {len(names)})"
        kept = np.sort(np.argsort(-flows @ np.diff(times))[:MOST_STRIPS])
        names, flows = [names[row] for row in kept], flows[kept]
    figure, (axes,) = new_figure(height=max(2.0, 0.9 + 0.24 * len(names)))
    clock = clock or Clock(times[-1])
    panels.frame(axes, f"{title}, with its peak in {units.flow.typeset} on the right", clock)
    peaks = denoised(flows.max(axis=1), flows.max())
    for row, (flow, peak) in enumerate(zip(flows, peaks, strict=True)):
        time, share = thinned(*steps(times, flow / (peak or np.inf)))
        base, top = row + 0.42, row + 0.42 - 0.8 * share
        x = time_unit(times[-1])(time)
        axes.fill(
            [0, *x, x[-1]],
            [base, *top, base],
            facecolor=PALE,
            edgecolor=COLOURS[0],
            linewidth=0.5,
        )
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.set_yticks(range(len(names)), names)
    axes.grid(visible=False, axis="y")
    axes.tick_params(axis="y", length=0)
    right = axes.secondary_yaxis("right")
    right.set_yticks(range(len(names)), [number(units.flow(peak), 3) for peak in peaks])
    right.tick_params(length=0, labelsize=9, labelcolor=INK)
    right.spines["right"].set_color(MUTED)
    return figure


def _sink_panels(case: BaseCase) -> list[Gauge]:
    """The limited quantities to draw. If there are too many, those in breach are kept."""
    every = gauges_of(case)
    kept = sorted(every, key=lambda gauge: not breaches_at(case, gauge))[:MOST_SINK_PANELS]
    return [gauge for gauge in every if gauge in kept]


def _grid(case: BaseCase, count: int) -> tuple[int, int]:
    """Rows and columns for this many plots. A long series gets the whole width."""
    long = len(raw_case(case.scenario).times) > DENSE and count <= 6
    week = case.scenario.clock.weekly and count <= 12
    columns = 1 if long or count == 1 else 2 if count in (2, 4) or week else 3
    return math.ceil(count / columns), columns


def _panel_figure(case: BaseCase, tanks: list[str], sinks: list[Gauge], units: Units) -> "Figure":
    figure = blank_figure(ROW_HEIGHT * _grid(case, len(tanks) + len(sinks))[0] + 0.4)
    _draw_panels(figure, case, tanks, sinks, units)
    panels.add_legend(figure)
    return figure


def _draw_panels(
    figure: "FigureBase",
    case: BaseCase,
    tanks: list[str],
    sinks: list[Gauge],
    units: Units,
) -> None:
    count = len(tanks) + len(sinks)
    plots: list[Axes] = [
        styled(figure.add_subplot(*_grid(case, count), place + 1)) for place in range(count)
    ]
    for axes, tank in zip(plots, tanks, strict=False):
        panels.draw_tank(axes, case, tank, units)
    for axes, gauge in zip(plots[len(tanks) :], sinks, strict=True):
        panels.draw_sink(axes, case, gauge, units)
    if sinks and (every := len(gauges_of(case))) > len(sinks):
        figure.supylabel(f"{len(sinks)} of the sinks' {every} limited quantities", fontsize=9)
