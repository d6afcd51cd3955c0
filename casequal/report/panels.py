"""Single plots against time: a tank's volume, and a sink's flow or quality with its limits."""

from typing import TYPE_CHECKING, Any

import numpy as np

from casequal.report.figures import ALARM, COLOURS, INK, MUTED, plain, thinned
from casequal.report.series import Curve, Quantity
from casequal.report.units import Shown, Units, time_unit
from casequal.results.result import Case
from casequal.scenario.schema import Limits

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

DENSE = 200  # intervals, past which thick lines would run together


def frame(axes: "Axes", title: str, cycle: float) -> None:
    """Title a plot, and give it the cycle as its time axis."""
    clock = time_unit(cycle)
    axes.set_title(title, loc="left", fontsize=10, color=INK)
    axes.set_xlim(0, clock(cycle))
    axes.set_xlabel(f"time, {clock}", fontsize=9, color=INK, labelpad=1)
    axes.locator_params(axis="x", steps=[1, 2, 4, 5, 10])


def draw_curve(axes: "Axes", curve: Curve, unit: Shown, **style: Any) -> None:
    time, values = curve
    dense = np.count_nonzero(np.diff(time) == 0) > DENSE
    time, values = thinned(time, values)
    style.setdefault("linewidth", 0.7 if dense else 1.5)
    axes.plot(time_unit(time[-1])(time), unit(values), **style)


def draw_limits(
    axes: "Axes", limits: Limits, unit: Shown, owner: str = "", colour: str = ALARM
) -> None:
    # A floor of zero binds nothing, and drawing it would flatten the curve.
    for limit in (limits.min or None, limits.max):
        if limit is not None:
            # Over the curve, which often runs along its limit.
            line = axes.axhline(unit(limit), color=colour, linestyle=(0, (4, 3)), zorder=3)
            line.set(linewidth=0.9, label=f"{owner}limit")
            axes.update_datalim([(0, unit(limit))])


def settle(axes: "Axes") -> None:
    """Fit the vertical axis, without blowing rounding noise up to the full height."""
    low, high = axes.dataLim.intervaly
    if np.isfinite([low, high]).all():
        margin = max(0.08 * (high - low), 0.005 * abs(high)) or 1.0
        axes.set_ylim(low - margin, high + margin)


def draw_sink(axes: "Axes", case: Case, sink: str, quantity: Quantity, units: Units) -> None:
    """What a sink receives. Where the design fails, also what the scheme took it to be."""
    assert case.verification is not None
    unit, cycle = quantity.unit(units), case.scenario.cycle
    where, what = f"{plain(sink, 28)}:", f"{plain(quantity, 24)}, {unit}"
    frame(axes, (" " if len(where + what) < 32 else "\n").join([where, what]), cycle)
    if curve := quantity.at_sink(case.verification.profile, sink):
        draw_curve(axes, curve, unit, color=COLOURS[0], label="simulated")
    modelled = None if case.verification.holds else case.discretized
    if modelled and quantity.pollutant and (curve := quantity.at_sink(modelled, sink)):
        draw_curve(axes, curve, unit, color=COLOURS[2], label="discretized", zorder=1.9)
    draw_limits(axes, quantity.limits(case.scenario.sinks[sink]), unit)
    for breach in case.verification.breaches:
        here = (breach.unit, breach.kind, breach.pollutant)
        if here == (sink, quantity.kind, quantity.pollutant):
            place = time_unit(cycle)(breach.time), unit(breach.value)
            axes.plot(*place, "o", color=ALARM, fillstyle="none", label="breach", clip_on=False)
    settle(axes)


def draw_tank(axes: "Axes", case: Case, tank: str, units: Units) -> None:
    assert case.design is not None and case.verification is not None
    profile, size = case.verification.profile, case.design.tanks[tank].size
    frame(axes, f"{plain(tank, 22)}: volume, {units.volume}", case.scenario.cycle)
    volume = profile.tank_volume[:, profile.tanks.index(tank)]
    draw_curve(axes, (profile.time, volume), units.volume, color=COLOURS[0], label="simulated")
    for level in filter(None, (size, case.scenario.tanks[tank].min_volume)):
        line = axes.axhline(units.volume(level), color=MUTED, linestyle=":", linewidth=1.2)
        line.set_label("tank size, heel" if case.scenario.tanks[tank].min_volume else "tank size")
    axes.update_datalim([(0, 0), (0, units.volume(size))])
    settle(axes)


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
