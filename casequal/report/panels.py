"""Single plots against time: a tank's volume, and a sink's flow or quality with its limits."""

from typing import TYPE_CHECKING, Any

import numpy as np

from casequal.core.clock import DAY, WEEK, Clock
from casequal.design.limits import Kind, Side
from casequal.design.profile import Profile
from casequal.report.figures import ALARM, COLOURS, INK, MUTED, PALE, plain, thinned
from casequal.report.nominal import SampledCase
from casequal.report.permit import compliance_of
from casequal.report.series import Curve, Gauge, at_sink, breaches_at, raw_case
from casequal.report.units import Shown, Units, time_unit
from casequal.results.result import Case
from casequal.scenario.schema import Scenario

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

DENSE = 200  # intervals, past which thick lines would run together


def frame(axes: "Axes", title: str, clock: Clock) -> None:
    """Title a plot, and give it the cycle as its time axis. A week's days go by their names."""
    unit = time_unit(clock.cycle)
    axes.set_title(title, loc="left", fontsize=10, color=INK)
    axes.set_xlim(0, unit(clock.cycle))
    if clock.weekly and clock.cycle < 2 * WEEK:
        axes.set_xticks(range(8), [""] * 8)
        axes.set_xticks(np.arange(7) + 0.5, map(clock.day, range(7)), minor=True)
        axes.tick_params(axis="x", which="minor", length=0, labelsize=9, labelcolor=INK)
    else:
        axes.set_xlabel(f"time, {unit}", fontsize=9, color=INK, labelpad=1)
        axes.locator_params(axis="x", steps=[1, 2, 4, 5, 10])


def draw_curve(axes: "Axes", curve: Curve, unit: Shown, **style: Any) -> None:
    time, values = curve
    dense = np.count_nonzero(np.diff(time) == 0) > DENSE
    time, values = thinned(time, values)
    style.setdefault("linewidth", 0.7 if dense else 1.5)
    axes.plot(time_unit(time[-1])(time), unit(values), **style)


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
    sink = scenario.sinks[gauge.sink]
    if gauge.quantity.kind is Kind.FLOW and sink.windows:
        hours = np.array([span for window in sink.windows for span in window.spans(scenario.cycle)])
        starts, ends = time_unit(scenario.cycle)(hours).T
        shade: dict[str, Any] = {"color": MUTED, "alpha": 0.15, "linewidth": 0, "label": "window"}
        bars = list(zip(starts, ends - starts, strict=True))
        axes.broken_barh(bars, (0, 1), transform=axes.get_xaxis_transform(), **shade)


def settle(axes: "Axes") -> None:
    """Fit the vertical axis, without blowing rounding noise up to the full height."""
    low, high = axes.dataLim.intervaly
    if np.isfinite([low, high]).all():
        margin = max(0.08 * (high - low), 0.005 * abs(high)) or 1.0
        axes.set_ylim(low - margin, high + margin)


def draw_sink(axes: "Axes", case: Case, gauge: Gauge, units: Units) -> None:
    """What a sink receives. Where the design fails, also what the scheme took it to be."""
    assert case.verification is not None
    sink, quantity, days = gauge.sink, gauge.quantity, time_unit(case.scenario.cycle)
    unit = units.of(quantity.unit)
    where, what = f"{plain(sink, 28)}:", unit.titled(plain(quantity.name, 28))
    frame(axes, (" " if len(where + what) < 36 else "\n").join([where, what]), case.scenario.clock)
    if quantity.period:
        found = compliance_of(case, gauge, gauge.limits[0])
        each = "each day" if quantity.period == DAY else "each period"
        each += " of the nominal cycle" * bool(_other_cycles(case))
        middles = days(np.array(found.times) + quantity.period / 2)
        totals = unit(np.array(found.values, float))
        axes.bar(middles, totals, 0.8 * days(quantity.period), color=PALE, label=each)
    elif curve := at_sink(case.verification.profile, sink, quantity):
        draw_curve(axes, curve, unit, **_own_style(case))
    for profile, style in _other_cycles(case):
        if curve := at_sink(profile, sink, quantity):
            draw_curve(axes, curve, unit, **style)
    modelled = None if case.verification.holds else case.discretized
    if modelled and quantity.pollutant and (curve := at_sink(modelled, sink, quantity)):
        draw_curve(axes, curve, unit, color=COLOURS[2], label="discretized", zorder=1.9)
    draw_limits(axes, case.scenario, gauge, unit)
    for breach in breaches_at(case, gauge):
        place = days((breach.time or 0.0) + (quantity.period or 0.0) / 2), unit(breach.value)
        axes.plot(*place, "o", color=ALARM, fillstyle="none", label="breach", clip_on=False)
    settle(axes)


def draw_tank(axes: "Axes", case: Case, tank: str, units: Units) -> None:
    assert case.design is not None and case.verification is not None
    profile, size = case.verification.profile, case.design.tanks[tank].size
    frame(axes, f"{plain(tank, 22)}: volume, {units.volume}", case.scenario.clock)
    for cycle, style in [(profile, _own_style(case)), *_other_cycles(case)]:
        volume = cycle.tank_volume[:, cycle.tanks.index(tank)]
        draw_curve(axes, (cycle.time, volume), units.volume, **style)
    for level in filter(None, (size, case.scenario.tanks[tank].min_volume)):
        line = axes.axhline(units.volume(level), color=MUTED, linestyle=":", linewidth=1.2)
        line.set_label("tank size, heel" if case.scenario.tanks[tank].min_volume else "tank size")
    axes.update_datalim([(0, 0), (0, units.volume(size))])
    settle(axes)


def _own_style(case: Case) -> dict[str, Any]:
    return {"color": COLOURS[0], "label": "nominal cycle" if _other_cycles(case) else "simulated"}


def _other_cycles(case: Case) -> list[tuple[Profile, dict[str, Any]]]:
    cycles = case.cycles if isinstance(case, SampledCase) else {}
    return [
        (profile, {"color": colour, "label": label, "linewidth": 1.0, "zorder": 1.9})
        for (label, profile), colour in zip(cycles.items(), (COLOURS[1], COLOURS[5]), strict=False)
    ]


def holding_tanks(case: Case) -> list[str]:
    """The tanks that hold water, which junctions do not."""
    assert case.design is not None and case.verification is not None
    return [name for name in case.verification.profile.tanks if case.design.tanks[name].size]


def add_legend(figure: "Figure") -> None:
    """One legend under the figure, with each label once."""
    handles = {}
    for axes in figure.axes:
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
            handles[label] = handle
    if "tank size, heel" in handles:
        handles.pop("tank size", None)
    if handles:
        columns = min(len(handles), max(2, 110 // (8 + max(map(len, handles)))))
        place: Any = "outside lower center"
        figure.legend(
            handles.values(), handles, loc=place, ncols=columns, frameon=False, fontsize=9
        )
