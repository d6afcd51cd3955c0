"""The figures of studies and comparisons."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from casequal.core.files import PathLike
from casequal.report.figures import ALARM, COLOURS, INK, MUTED, new_figure, plain, save_figure
from casequal.studies.plan import label, shown
from casequal.studies.study import Row

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_CURVES = len(COLOURS)  # with more, each key gets a scatter plot of its own
MOST_PANELS = 12
MOST_BARS = 40
MOST_TICKS = 20


def saved(figure: "Figure", path: PathLike | None) -> "Figure":
    if path is not None:
        save_figure(figure, path)
    return figure


def cost_figure(rows: Sequence[Row], keys: Sequence[str], title: str) -> "Figure":
    """Cost along the key with most values, with a curve for each value of the other keys."""
    along = max(keys, key=lambda key: _distinct(rows, key))
    curves = _curves(rows, [key for key in keys if key != along])
    if len(curves) <= MOST_CURVES and (len(curves) == 1 or len(curves) < len(rows)):
        figure, panels = new_figure(height=4.2)
        draw_costs(panels[0], curves, along)
    else:
        keys = keys[:MOST_PANELS]
        lines, columns = math.ceil(len(keys) / 3), min(len(keys), 3)
        figure, panels = new_figure(lines, columns, height=0.8 + 3 * lines, sharey=True)
        for axes, key in zip(panels, keys, strict=False):
            draw_costs(axes, {"": list(rows)}, key, joined=False)
        for axes in panels[len(keys) :]:
            axes.set_visible(False)
    _finish(figure, panels[0], f"{title}: cost of the best design found")
    return figure


def draw_costs(axes: "Axes", curves: dict[str, list[Row]], key: str, joined: bool = True) -> None:
    """Filled marks hold, and hollow ones do not. Marks along the axis have no design."""
    rows = [row for curve in curves.values() for row in curve]
    place = _places(axes, [row[key] for row in rows])
    for index, (name, curve) in enumerate(curves.items()):
        colour = COLOURS[index % len(COLOURS)]
        curve = sorted(curve, key=lambda row: place[repr(row[key])])
        x = np.array([place[repr(row[key])] for row in curve])
        cost, bound = (_column(curve, name) for name in ("cost", "lower_bound"))
        holds = np.array([row["status"] == "verified" for row in curve])
        if joined:
            axes.plot(x, cost, color=colour, linewidth=1.4, label=plain(name))
        _marks(axes, x, cost, holds, colour)
        if joined and len(curves) == 1 and (bound < cost * (1 - 1e-4)).any():
            axes.plot(x, bound, "_", markersize=9, color=MUTED, label="lower bound")
    if any(row["status"] == "unverified" for row in rows):
        axes.plot([], [], "o", color=INK, markerfacecolor="white", label="does not hold")
    for status, mark, colour in (
        ("infeasible", "x", ALARM),
        ("not_found", "+", ALARM),
        ("failed", "1", ALARM),
        ("pending", ".", MUTED),
    ):
        if at := [place[repr(row[key])] for row in rows if row["status"] == status]:
            axes.margins(y=0.12)
            style: Any = {"color": colour, "transform": axes.get_xaxis_transform()}
            axes.plot(at, [0.03] * len(at), mark, label=status.replace("_", " "), **style)
    axes.set(xlabel=plain(key, 45), ylabel="cost")


def discretization_figure(rows: Sequence[Row], recommended: int | None, title: str) -> "Figure":
    """Error against work, and beside it the cost."""
    figure, (errors, costs) = new_figure(1, 2, height=4.2)
    for index, (name, curve) in enumerate(_curves(rows, ["scheme"]).items()):
        colour = COLOURS[index % len(COLOURS)]
        curve = sorted(curve, key=lambda row: row["elements"] or 0)
        work, holds = _column(curve, "variables"), [row["status"] == "verified" for row in curve]
        for axes, measure in ((errors, "error"), (costs, "cost")):
            values = _column(curve, measure)
            axes.plot(work, values, color=colour, label=plain(name.partition("=")[2]))
            _marks(axes, work, values, np.array(holds), colour)
        for row in curve:
            if row["variables"] and row["error"]:
                where, text = (row["variables"], row["error"]), shown(row["subintervals"])
                offset: dict[str, Any] = {"xytext": (5, 5), "textcoords": "offset points"}
                errors.annotate(plain(f"M={text}", 18), where, fontsize=8, color=INK, **offset)
    costs.plot([], [], "o", color=INK, markerfacecolor="white", label="does not hold")
    if recommended is not None:
        best = rows[recommended]
        style: dict[str, Any] = {"color": INK, "markersize": 13, "markerfacecolor": "none"}
        costs.plot(best["variables"], best["cost"], "s", label="cheapest that holds", **style)
    if any(row["error"] and row["variables"] for row in rows):
        errors.set_yscale("log")
        for axes in (errors, costs):
            axes.set_xscale("log")
            axes.xaxis.set_major_formatter("{x:g}")
            axes.xaxis.set_minor_formatter(lambda x, _: f"{x:g}" * (f"{x:e}"[0] in "235"))
    errors.set(xlabel="variables in the model", ylabel="error on a fixed design, share of the mean")
    costs.set(xlabel="variables in the model", ylabel="cost")
    _finish(figure, costs, f"{title}: error and cost against work")
    return figure


def indices_figure(indices: Sequence[Row], kind: str, title: str) -> "Figure":
    """The keys by their effect, with 95% intervals."""
    names = {"ST": "total (ST)", "S1": "alone (S1)"} if kind == "sobol" else {"mu_star": "mu_star"}
    rows = sorted(indices, key=lambda row: -(row[next(iter(names))] or 0.0))[:MOST_BARS]
    figure, (axes,) = new_figure(height=1.6 + 0.25 * len(rows) * (1 + len(names)) / 2)
    thickness = 0.8 / len(names)
    for index, (name, text) in enumerate(names.items()):
        y = np.arange(len(rows)) + (index + 0.5) * thickness - 0.4
        values, spread = (np.nan_to_num(_column(rows, n)) for n in (name, f"{name}_conf"))
        axes.barh(y, values, thickness, xerr=spread, color=COLOURS[index], ecolor=INK, label=text)
    name_bars(axes, [row["key"] for row in rows])
    meaning = "share of the cost's variance" if kind == "sobol" else "change in cost over the range"
    axes.set_xlabel(f"{meaning}, with 95% intervals")
    _finish(figure, axes, f"{title}: {kind.title()} sensitivity")
    return figure


def comparison_figure(rows: Sequence[Row], along: str | None, keys: Sequence[str]) -> "Figure":
    """Curves along a key that all archives share, or else a bar for each row."""
    if along is not None:
        figure, (axes,) = new_figure(height=4.2)
        draw_costs(axes, _curves(rows, ["archive", *(k for k in keys if k != along)]), along)
        _finish(figure, axes, "Cost of the best design found")
        return figure
    shown_rows = rows[:MOST_BARS]
    figure, (axes,) = new_figure(height=1.6 + 0.3 * len(shown_rows))
    for index, row in enumerate(shown_rows):
        holds = row["status"] == "verified"
        bar = axes.barh(index, row["cost"] or 0.0, color=COLOURS[0] if holds else MUTED)
        cost = "" if row["cost"] is None else f"{row['cost']:.5g} "
        axes.bar_label(bar, [cost + ("" if holds else row["status"])], padding=4, fontsize=9)
    name_bars(axes, [_name(row, ["archive", *keys]) for row in shown_rows])
    axes.margins(x=0.15)
    axes.set_xlabel("cost")
    part = f", first {MOST_BARS} of {len(rows)} rows" * (len(rows) > MOST_BARS)
    _finish(figure, axes, f"Cost of the best design found{part}")
    return figure


def name_bars(axes: "Axes", names: Sequence[str]) -> None:
    axes.set_yticks(range(len(names)), [plain(name) for name in names])
    axes.invert_yaxis()
    axes.grid(axis="y", visible=False)


def _finish(figure: "Figure", axes: "Axes", title: str) -> None:
    figure.suptitle(plain(title, 100), color=INK)
    handles, names = axes.get_legend_handles_labels()
    if handles:
        figure.legend(handles, names, loc="outside lower center", ncols=3, frameon=False)


def _marks(axes: "Axes", x: Any, y: Any, holds: Any, colour: str) -> None:
    size = 5 if len(x) < 100 else 2.5
    axes.plot(x[holds], y[holds], "o", color=colour, markersize=size)
    axes.plot(x[~holds], y[~holds], "o", color=colour, markersize=size, markerfacecolor="white")


def _places(axes: "Axes", values: Sequence[Any]) -> dict[str, float]:
    """Numbers stand at their value. Anything else stands in order, under its name."""
    distinct = {repr(value): value for value in values}
    if all(type(value) in (int, float) for value in values):
        if all(type(value) is int for value in values):
            axes.locator_params(axis="x", integer=True)
        return distinct
    step = math.ceil(len(distinct) / MOST_TICKS)
    names = [plain(shown(value), 24) for value in distinct.values()]
    tilt: dict[str, Any] = {"rotation": 30, "ha": "right"} if len("".join(names)) > 50 else {}
    axes.set_xticks(range(0, len(names), step), names[::step], **tilt)
    return {text: index for index, text in enumerate(distinct)}


def _curves(rows: Sequence[Row], keys: Sequence[str]) -> dict[str, list[Row]]:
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


def _column(rows: Sequence[Row], name: str) -> Any:
    return np.array([row[name] for row in rows], float)
