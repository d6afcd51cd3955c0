"""Single plots against time: a tank's volume, and a sink's flow or quality with its limits."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from casequal.core.clock import DAY, WEEK, Clock
from casequal.plant.limits import Kind, Side
from casequal.plant.profile import Profile
from casequal.report.figures import ALARM, COLOURS, INK, MUTED, PALE, plain, thinned
from casequal.report.permit import compliance_of
from casequal.report.series import DENSE, Curve, Gauge, Span, breaches_at, curve_of, within
from casequal.report.units import Shown, Units, time_unit
from casequal.results.result import BaseCase
from casequal.scenario.permit import window_spans
from casequal.scenario.schema import Scenario
from casequal.scenario.timeline import raw_case

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_DATES = 8  # across a page


def frame(axes: "Axes", title: str, clock: Clock, span: Span | None = None) -> None:
    """Title a plot, and give it the cycle or a span of it as its time axis."""
    unit = time_unit(clock.cycle)
    first, last = span or (0.0, clock.cycle)
    axes.set_title(title, loc="left", fontsize=10, color=INK)
    axes.set_xlim(unit(first), unit(last))
    if clock.start_date:
        midnight = -clock.first_hour % DAY
        days = np.arange(midnight + DAY * np.ceil((first - midnight) / DAY), last, DAY)
        if len(days) > 1:
            grid = axes.get_gridspec()
            room = math.ceil(MOST_DATES / (grid.ncols if grid else 1))
            ticks = days[:: math.ceil(len(days) / room)]
            axes.set_xticks(unit(ticks), [clock(tick).split()[0] for tick in ticks])
            return
    if clock.weekly and clock.cycle < 2 * WEEK and span is None and clock.first_hour == 0:
        axes.set_xticks(range(8), [""] * 8)
        axes.set_xticks(np.arange(7) + 0.5, map(clock.day, range(7)), minor=True)
        axes.tick_params(axis="x", which="minor", length=0, labelsize=9, labelcolor=INK)
    else:
        axes.set_xlabel(f"time, {unit}", fontsize=9, color=INK, labelpad=1)
        axes.locator_params(axis="x", steps=[1, 2, 4, 5, 10])


def draw_curve(
    axes: "Axes", curve: Curve, unit: Shown, span: Span | None = None, **style: Any
) -> None:
    """A curve through the whole cycle, or the part of it in a span."""
    hours = time_unit(curve[0][-1])
    time, values = within(curve, span)
    dense = np.count_nonzero(np.diff(time) == 0) > DENSE
    time, values = thinned(time, values)
    style.setdefault("linewidth", 0.7 if dense else 1.5)
    axes.plot(hours(time), unit(values), **style)


def draw_limits(
    axes: "Axes",
    scenario: Scenario,
    gauge: Gauge,
    unit: Shown,
    owner: str = "",
    colour: str = ALARM,
) -> None:
    """Each limit for as long as it applies, with the windows shaded."""
    edges = time_unit(scenario.cycle)(raw_case(scenario).times)
    # Over the curve, which often runs along its limit.
    style: dict[str, Any] = {"color": colour, "linestyle": (0, (4, 3)), "zorder": 3}
    for limit in gauge.limits:
        spans = edges[np.flatnonzero(np.diff(limit.active, prepend=0, append=0))].reshape(-1, 2)
        # A floor of zero binds nothing, and drawing it would flatten the curve.
        if limit.value or limit.side is Side.MAX:
            time = np.column_stack([spans, spans[:, 1]]).ravel()
            level = np.tile([unit(limit.value)] * 2 + [np.nan], len(spans))
            axes.plot(time[:-1], level[:-1], linewidth=0.9, label=f"{owner}limit", **style)
    if gauge.quantity.kind is Kind.FLOW and (
        hours := window_spans(scenario.sinks[gauge.place], scenario.clock)
    ):
        starts, ends = time_unit(scenario.cycle)(np.array(hours)).T
        shade: dict[str, Any] = {"color": MUTED, "alpha": 0.15, "linewidth": 0, "label": "window"}
        bars = list(zip(starts, ends - starts, strict=True))
        axes.broken_barh(bars, (0, 1), transform=axes.get_xaxis_transform(), **shade)


def settle(axes: "Axes") -> None:
    """Fit the vertical axis, without blowing rounding noise up to the full height."""
    low, high = axes.dataLim.intervaly
    if np.isfinite([low, high]).all():
        margin = max(0.08 * (high - low), 0.005 * abs(high)) or 1.0
        axes.set_ylim(low - margin, high + margin)


def draw_sink(
    axes: "Axes", case: BaseCase, gauge: Gauge, units: Units, span: Span | None = None
) -> None:
    """What a gauge reads. Where the design fails, also what the scheme took it to be."""
    assert case.verification is not None
    quantity, days = gauge.quantity, time_unit(case.scenario.cycle)
    unit = units.of(quantity.unit)
    where, what = f"{plain(gauge.place, 28)}:", unit.typeset.titled(plain(quantity.name, 36))
    title = (" " if len(where + what) < 36 else "\n").join([where, what])
    frame(axes, title, case.scenario.clock, span)
    if quantity.days:
        _draw_periods(axes, case, gauge, unit, span)
    for profile, style in _cycles(case):
        if curve := curve_of(profile, gauge):
            draw_curve(axes, curve, unit, span, **style)
    modelled = None if case.verification.holds else case.discretized
    if (
        modelled
        and quantity.pollutant in modelled.pollutants
        and (curve := curve_of(modelled, gauge))
    ):
        draw_curve(axes, curve, unit, span, color=COLOURS[2], label="discretized", zorder=1.9)
    draw_limits(axes, case.scenario, gauge, unit)
    for breach in breaches_at(case, gauge) if span is None else ():
        place = days((breach.time or 0.0) + (quantity.period or 0.0) / 2), unit(breach.value)
        axes.plot(*place, "o", color=ALARM, fillstyle="none", label="breach", clip_on=False)
    settle(axes)


def _draw_periods(
    axes: "Axes", case: BaseCase, gauge: Gauge, unit: Shown, span: Span | None
) -> None:
    """A bar for each day or month; or for the worst day, where it may start at any hour."""
    days, cycle = gauge.quantity.days, case.scenario.cycle
    assert days is not None
    found = compliance_of(case, gauge, gauge.limits[-1])
    starts, totals = np.array(found.times), np.array(found.values, float)
    lengths = np.diff(starts, append=cycle) if not days.sliding else np.array([days.length])
    label = "worst day" if days.sliding else "each day" if days.length == DAY else "each period"
    label = "each month" if gauge.quantity.kind.monthly else label
    label += " of the nominal cycle" if case.varying_cycles else ""
    seen = (starts + lengths > span[0]) & (starts < span[1]) if span else slice(None)
    middles, widths = time_unit(cycle)(np.array([starts + lengths / 2, 0.8 * lengths])[:, seen])
    axes.bar(middles, unit(totals[seen]), widths, color=PALE, label=label)


def draw_tank(
    axes: "Axes", case: BaseCase, tank: str, units: Units, span: Span | None = None
) -> None:
    rules, size = case.scenario.tanks[tank], case.sizes[tank]
    frame(axes, f"{plain(tank, 22)}: volume, {units.volume.typeset}", case.scenario.clock, span)
    for cycle, style in _cycles(case):
        volume = cycle.tank_volume[:, cycle.tanks.index(tank)]
        draw_curve(axes, (cycle.time, volume), units.volume, span, **style)
    top = size * (1 - rules.freeboard)
    axes.axhline(units.volume(top), color=MUTED, linestyle=":", linewidth=1.2, label="top water")
    if rules.min_volume:
        axes.axhline(units.volume(rules.min_volume), color=MUTED, linewidth=0.8, label="heel")
    axes.update_datalim([(0, 0), (0, units.volume(size))])
    settle(axes)


def draw_concentration(axes: "Axes", case: BaseCase, gauge: Gauge, units: Units) -> None:
    """A tank's own water, which is the ODE's state, with the scheme's nodes."""
    assert case.verification is not None
    name, unit = gauge.quantity.name, units.of(gauge.quantity.unit)
    frame(
        axes,
        unit.typeset.titled(f"{plain(gauge.place, 22)}: {plain(name, 22)}"),
        case.scenario.clock,
    )
    if curve := curve_of(case.verification.profile, gauge):
        draw_curve(axes, curve, unit, color=COLOURS[0], label="simulated")
    nodes = case.discretized
    if nodes and name in nodes.pollutants and (curve := curve_of(nodes, gauge)):
        dots: dict[str, Any] = {"marker": "o", "markersize": 3, "linestyle": ""}
        draw_curve(axes, curve, unit, color=COLOURS[2], label="the scheme's nodes", **dots)
    settle(axes)


def _cycles(case: BaseCase) -> list[tuple[Profile, dict[str, Any]]]:
    """The nominal cycle and any varying ones, each with its style."""
    assert case.verification is not None
    own = {"color": COLOURS[0], "label": "nominal cycle" if case.varying_cycles else "simulated"}
    others = zip(case.varying_cycles.items(), (COLOURS[1], COLOURS[5]), strict=False)
    return [(case.verification.profile, own)] + [
        (profile, {"color": colour, "label": label, "linewidth": 1.0, "zorder": 1.9})
        for (label, profile), colour in others
    ]


def holding_tanks(case: BaseCase) -> list[str]:
    """The tanks that hold water, which junctions do not."""
    assert case.verification is not None
    return [name for name in case.verification.profile.tanks if case.sizes.get(name)]


def add_legend(figure: "Figure") -> None:
    """One legend under the figure, with each label once."""
    handles = {}
    for axes in figure.axes:
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
            handles[label] = handle
    if handles:
        columns = min(len(handles), max(2, 110 // (8 + max(map(len, handles)))))
        place: Any = "outside lower center"
        figure.legend(
            handles.values(), handles, loc=place, ncols=columns, frameon=False, fontsize=9
        )
