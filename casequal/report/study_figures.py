"""The figures of studies and comparisons."""

import math
import textwrap
from collections import defaultdict
from collections.abc import Sequence
from functools import singledispatch
from typing import TYPE_CHECKING, Any

import numpy as np

from casequal.plant.costs import money
from casequal.report.figures import ALARM, COLOURS, INK, MUTED, new_figure, plain
from casequal.report.units import SI, Units
from casequal.results.result import Status
from casequal.verify.limits import TOLERANCE
from casequal.workflows.studies.comparing import Comparison
from casequal.workflows.studies.plan import StudyKind, label, shown
from casequal.workflows.studies.points import Unsolved
from casequal.workflows.studies.study import Row, SensitivityStudy, Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

CURVE_COLOURS = (*COLOURS, "#882255", "#999933", "#6a51a3")
MARKERS = "os^Dv<>phP"  # so that curves are told apart in grey too
MOST_CURVES = len(CURVE_COLOURS)  # with more, each key gets a scatter plot of its own
MOST_PANELS = 12
MOST_BARS = 40
MOST_TICKS = 20
LEGEND_LETTERS = 125  # that fit across a figure
LEAST_SPAN = 0.02  # share of the cost that its axis covers, so that noise does not look a trend

Curves = dict[str, list[Row]]


@singledispatch
def study_figure(study: Study, _units: Units = SI) -> "Figure":
    """Cost along the key with most values, with a curve for each value of the other keys."""
    rows, keys = study.rows(), study.keys
    along = max(keys, key=lambda key: _distinct(rows, key))
    curves = _curves(rows, [key for key in keys if key != along])
    if len(curves) <= MOST_CURVES and (len(curves) == 1 or len(curves) < len(rows)):
        return _curve_figure(
            curves, along, f"{study.scenario.name}: cost", study.scenario.cost.currency
        )
    keys = keys[:MOST_PANELS]
    lines, columns = math.ceil(len(keys) / 3), min(len(keys), 3)
    figure, panels = new_figure(lines, columns, height=0.8 + 3 * lines, sharey=True)
    for axes, key in zip(panels, keys, strict=False):
        _draw_costs(axes, {"": rows}, key, study.scenario.cost.currency, joined=False)
    for axes in panels[len(keys) :]:
        axes.set_visible(False)
    return finish(figure, f"{study.scenario.name}: cost of the best design found")


def shows_breach(rows: Sequence[Row]) -> bool:
    """Whether the mesh is varied or a design fails, in which case the cost alone would mislead."""
    meshes = any(key == "scheme" or key.startswith("subintervals") for key in rows[0])
    broken = (row["status"] == Status.UNVERIFIED and row["worst_excess"] for row in rows)
    return meshes or any(broken)


def _curve_figure(curves: Curves, along: str, title: str, currency: str | None) -> "Figure":
    breach = shows_breach([row for curve in curves.values() for row in curve])
    figure, panels = new_figure(1, 2 if breach else 1, height=4.2)
    _draw_costs(panels[0], curves, along, currency)
    if breach:
        _draw_curves(panels[1], curves, along, "worst_excess", 100)
        breach_axis(panels[1])
        title += " and worst breach"
    return finish(figure, f"{title} of the best design found")


def curve_style(number: int) -> dict[str, Any]:
    """No two of the first hundred are alike."""
    turn, place = divmod(number, MOST_CURVES)
    return {"color": CURVE_COLOURS[place], "marker": MARKERS[(place + turn) % len(MARKERS)]}


def draw_rows(
    axes: "Axes", x: Any, y: Any, rows: Sequence[Row], number: int, name: str | None
) -> None:
    """Filled marks hold, and hollow ones do not. With a name, a line joins them."""
    x, y, style = np.array(x, float), np.array(y, float), curve_style(number)
    holds = np.array([row["status"] == Status.VERIFIED for row in rows], bool)
    style["markersize"] = 5 if len(x) < 100 else 2.5
    if name is not None:
        axes.plot(x, y, linewidth=1.3, label=plain(name), markevery=list(holds), **style)
    else:
        axes.plot(x[holds], y[holds], linestyle="", **style)
    axes.plot(x[~holds], y[~holds], linestyle="", markerfacecolor="white", **style)


def breach_axis(axes: "Axes") -> None:
    """For breaches in percent: logarithmic, above a band in which a design holds."""
    allowed = 100 * TOLERANCE
    axes.set_yscale("symlog", linthresh=allowed, linscale=0.5)
    axes.set_ylim(-0.2 * allowed, max(2 * axes.dataLim.ymax, 1.0))
    band = f"holds: within {allowed:g}%"
    axes.axhspan(-allowed, allowed, color=COLOURS[1], alpha=0.12, linewidth=0, label=band)
    axes.yaxis.set_major_formatter("{x:g}%")
    axes.set_ylabel("worst breach of a limit")


def _draw_curves(
    axes: "Axes", curves: Curves, key: str, measure: str, factor: float = 1.0, joined: bool = True
) -> dict[str, float]:
    """Returns where each value of the key stands."""
    place = _places(axes, [row[key] for curve in curves.values() for row in curve])
    for number, (name, curve) in enumerate(curves.items()):
        curve = sorted(curve, key=lambda row: place[repr(row[key])])
        x, y = [place[repr(row[key])] for row in curve], factor * column(curve, measure)
        draw_rows(axes, x, y, curve, number, name if joined else None)
    axes.set_xlabel(plain(key, 45))
    return place


def _draw_costs(
    axes: "Axes", curves: Curves, key: str, currency: str | None, joined: bool = True
) -> None:
    rows = [row for curve in curves.values() for row in curve]
    place = _draw_curves(axes, curves, key, "cost", joined=joined)
    x = [place[repr(row[key])] for row in rows]
    cost, bound = (column(rows, name) for name in ("cost", "lower_bound"))
    if joined and len(curves) == 1 and (bound < cost * (1 - 1e-4)).any():
        least, most = np.nanmin(bound), np.nanmax(bound)
        # A bound far below the costs would flatten them, so it is then only named.
        if np.nanmin(cost) - least <= np.nanmax(cost) - np.nanmin(cost):
            axes.plot(x, bound, "_", markersize=9, color=MUTED, label="lower bound")
        else:
            ends = " to ".join(dict.fromkeys(money(end, digits=3) for end in (least, most)))
            axes.plot([], [], " ", label=f"lower bound, off the scale: {ends}")
    cost_axis(axes, x, rows, currency)


def cost_axis(axes: "Axes", x: Sequence[float], rows: Sequence[Row], currency: str | None) -> None:
    """Rows without a design are marked along its foot."""
    cost = column(rows, "cost")
    if not np.isnan(cost).all():
        middle = (np.nanmin(cost) + np.nanmax(cost)) / 2
        ends = [(x[0], middle * (1 + side * LEAST_SPAN / 2)) for side in (-1, 1)]
        axes.update_datalim(ends, updatex=False)
    if any(row["status"] == Status.UNVERIFIED for row in rows):
        axes.plot([], [], "o", color=INK, markerfacecolor="white", label="hollow: does not hold")
    for status, mark, colour in (
        (Status.INFEASIBLE, "x", ALARM),
        (Status.NOT_FOUND, "+", ALARM),
        (Unsolved.FAILED, "1", ALARM),
        (Unsolved.PENDING, ".", MUTED),
    ):
        if at := [place for place, row in zip(x, rows, strict=True) if row["status"] == status]:
            axes.margins(y=0.12)
            style: Any = {"color": colour, "transform": axes.get_xaxis_transform()}
            axes.plot(at, [0.03] * len(at), mark, label=status.replace("_", " "), **style)
    axes.set_ylabel(_cost_label(currency))
    axes.yaxis.set_major_formatter("{x:,.10g}")


@study_figure.register(SensitivityStudy)
def _indices_figure(study: SensitivityStudy, _units: Units = SI) -> "Figure":
    """The keys by their effect, with 95% intervals."""
    sobol = study.kind == StudyKind.SOBOL
    names = {"ST": "total (ST)", "S1": "alone (S1)"} if sobol else {"mu_star": "mu_star"}
    rows = study.ranked()[:MOST_BARS]
    figure, (axes,) = new_figure(height=2 + 0.25 * len(rows) * (1 + len(names)) / 2)
    thickness = 0.8 / len(names)
    for index, (name, text) in enumerate(names.items()):
        y = np.arange(len(rows)) + (index + 0.5) * thickness - 0.4
        values, spread = (np.nan_to_num(column(rows, n)) for n in (name, f"{name}_conf"))
        axes.barh(y, values, thickness, xerr=spread, color=COLOURS[index], ecolor=INK, label=text)
    name_bars(axes, [row["key"] for row in rows])
    meaning = "share of the cost's variance" if sobol else "change in cost over the range"
    axes.set_xlabel(f"{meaning}, with 95% intervals")
    if sobol:
        axes.axvline(1, color=MUTED, linestyle=":", label="all of the variance")
    if study.caution:
        axes.set_title(textwrap.fill(study.caution, 100), loc="right", fontsize=9, color=ALARM)
    return finish(figure, f"{study.scenario.name}: {study.kind.title()} sensitivity")


def comparison_figure(comparison: Comparison, _units: Units = SI) -> "Figure":
    """Curves along a key that all archives share, or else a bar for each row."""
    rows, along, keys = comparison.rows, comparison.along, comparison.varied
    if along is not None:
        curves = _curves(rows, ["archive", *(key for key in keys if key != along)])
        return _curve_figure(curves, along, "Cost", comparison.currency)
    shown_rows = rows[:MOST_BARS]
    figure, (axes,) = new_figure(height=1.6 + 0.3 * len(shown_rows))
    for index, row in enumerate(shown_rows):
        holds = row["status"] == Status.VERIFIED
        bar = axes.barh(index, row["cost"] or 0.0, color=COLOURS[0] if holds else MUTED)
        cost = "" if row["cost"] is None else f"{money(row['cost'])} "
        if row["share_holding"] is not None:
            cost += f"({row['share_holding']:.0%} of cycles hold) "
        axes.bar_label(bar, [cost + ("" if holds else row["status"])], padding=4, fontsize=9)
    name_bars(axes, [_name(row, ["archive", *keys]) for row in shown_rows])
    axes.margins(x=0.4)
    axes.set_xlabel(_cost_label(comparison.currency))
    axes.xaxis.set_major_formatter("{x:,.10g}")
    part = f", first {MOST_BARS} of {len(rows)} rows" if len(rows) > MOST_BARS else ""
    return finish(figure, f"Cost of the best design found{part}")


def name_bars(axes: "Axes", names: Sequence[str]) -> None:
    axes.set_yticks(range(len(names)), [plain(name) for name in names])
    axes.invert_yaxis()
    axes.grid(axis="y", visible=False)


def _cost_label(currency: str | None) -> str:
    return f"cost, {plain(currency)}" if currency else "cost"


def finish(figure: "Figure", title: str) -> "Figure":
    """Add the title, and one legend in as many columns as fit."""
    figure.suptitle(plain(title, 100), color=INK)
    handles: dict[str, Any] = {}
    for axes in figure.axes:
        for handle, name in zip(*axes.get_legend_handles_labels(), strict=True):
            handles.setdefault(name, handle)
    if handles:
        columns = max(1, LEGEND_LETTERS // (6 + max(map(len, handles))))
        lines = math.ceil(len(handles) / columns)
        figure.set_figheight(figure.get_figheight() + 0.2 * (lines - 1))
        style: Any = {"loc": "outside lower center", "frameon": False, "fontsize": 9}
        figure.legend(handles.values(), handles, ncols=math.ceil(len(handles) / lines), **style)
    return figure


def _places(axes: "Axes", values: Sequence[Any]) -> dict[str, float]:
    """Numbers stand at their value. Anything else stands in order, under its name."""
    distinct = {repr(value): value for value in values}
    if all(type(value) in (int, float) for value in values):
        if all(type(value) is int for value in values):
            axes.locator_params(axis="x", integer=True)
        return distinct
    step = math.ceil(len(distinct) / MOST_TICKS)
    names = [plain(shown(value), 24) for value in distinct.values()]
    tilt: dict[str, Any] = {"rotation": 30, "ha": "right"} if len("".join(names)) > 24 else {}
    axes.set_xticks(range(0, len(names), step), names[::step], **tilt)
    return {text: index for index, text in enumerate(distinct)}


def _curves(rows: Sequence[Row], keys: Sequence[str]) -> Curves:
    curves = defaultdict(list)
    for row in rows:
        curves[_name(row, keys)].append(row)
    return curves


def _name(row: Row, keys: Sequence[str]) -> str:
    own = [key for key in keys if key in row and key != "archive"]
    parts = [row["archive"] if "archive" in keys else "", label(own, [row[key] for key in own])]
    return ", ".join(filter(None, parts))


def _distinct(rows: Sequence[Row], key: str) -> tuple[bool, int]:
    """Numbers make a better axis than names do."""
    count = len({repr(row[key]) for row in rows})
    return count > 1 and all(type(row[key]) in (int, float) for row in rows), count


def column(rows: Sequence[Row], name: str) -> Any:
    return np.array([row[name] for row in rows], float)
