"""The figures of a sweep: curves, the tanks' sizes, a heat map and a spider plot."""

import math
from collections.abc import Sequence
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from casequal.core.errors import InputError
from casequal.plant.costs import money
from casequal.report.figures import ALARM, INK, MUTED, new_figure, plain
from casequal.report.key_words import key_in_words
from casequal.report.studies import drawing
from casequal.report.studies.drawing import Curves, Response, column, finish
from casequal.report.units import Shown, Units
from casequal.results.result import Status
from casequal.workflows.studies.plan import shown
from casequal.workflows.studies.points import GAIN
from casequal.workflows.studies.study import Row, Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_PANELS = 12
BREACH = Response("worst_excess", "worst breach", Shown("%", 100))


def curves_figure(study: Study, response: Response, _units: Units) -> "Figure":
    """The response along the key with most values, with a curve for each value of the others."""
    along, curves = _along(study)
    if curves is None:
        return scatter_figure(study, response, _units)
    words, subject = key_in_words(study.scenario, along), f"{study.scenario.name}: {response.words}"
    return figure_along(curves, along, words, response, subject)


def figure_along(
    curves: Curves, key: str, words: str, response: Response, subject: str
) -> "Figure":
    """Draw curves along a key that reads as `words`, with the breach beside them if need be."""
    rows = [row for curve in curves.values() for row in curve]
    breach = drawing.shows_breach(rows)
    figure, panels = new_figure(1, 2 if breach else 1, height=4.2)
    x = drawing.draw_curves(panels[0], curves, key, response)
    if response.name == "cost" and len(curves) == 1:
        _draw_bounds(panels[0], x, rows)
    drawing.response_axis(panels[0], x, rows, response)
    if breach:
        drawing.draw_curves(panels[1], curves, key, BREACH)
        drawing.breach_axis(panels[1])
        subject += " and worst breach"
    for axes in panels:
        axes.set_xlabel(plain(words))
    return finish(figure, f"{subject} of the best design found")


def scatter_figure(study: Study, response: Response, _units: Units) -> "Figure":
    """The response against each key, with a mark for each point."""
    rows, keys = study.rows(), study.keys[:MOST_PANELS]
    figure, panels = _grid(len(keys))
    for axes, key in zip(panels, keys, strict=True):
        x = drawing.draw_curves(axes, {"": rows}, key, response, joined=False)
        drawing.response_axis(axes, x, rows, response)
        axes.set_xlabel(plain(key_in_words(study.scenario, key), 45))
    return finish(figure, f"{study.scenario.name}: {response.words} of the best design found")


def sizes_figure(study: Study, _response: Response, units: Units) -> "Figure":
    """A panel for each tank, with its size along the key with most values."""
    (along, curves), rows = _along(study), study.rows()
    names = [f"size.{tank}" for tank in study.tanks][:MOST_PANELS] or ["total_size"]
    figure, panels = _grid(len(names))
    for axes, name in zip(panels, names, strict=True):
        size = Response.of(name, None, units)
        x = drawing.draw_curves(axes, curves or {"": rows}, along, size, joined=bool(curves))
        drawing.response_axis(axes, x, rows, size)
        axes.set_xlabel(plain(key_in_words(study.scenario, along), 45))
    return finish(figure, f"{study.scenario.name}: the tanks of the best design found")


def heatmap_figure(study: Study, response: Response, _units: Units) -> "Figure":
    """The response over two keys, with a line wherever the network changes."""
    if len(study.keys) != 2:
        raise InputError(
            f"what: a heat map needs a study of two keys, and this one has {len(study.keys)}; "
            "draw its curves"
        )
    rows = study.rows()
    across, up = (_ordered([row[key] for row in rows]) for key in study.keys)
    x, y = (
        np.array([values.index(row[key]) for row in rows])
        for key, values in zip(study.keys, (across, up), strict=True)
    )
    cells, networks = np.full((2, len(up), len(across)), np.nan)
    cells[y, x], networks[y, x] = response.values(rows), column(rows, "network")
    figure, (axes,) = new_figure(height=5.5, width=8)
    picture = axes.imshow(cells, origin="lower", aspect="auto", cmap="viridis")
    figure.colorbar(picture, label=response.label, format="{x:,.10g}")
    _draw_borders(axes, networks)
    for status, mark, words in (
        (Status.UNVERIFIED, "o", "does not hold"),
        (Status.INFEASIBLE, "x", "infeasible"),
        (Status.NOT_FOUND, "+", "not found"),
    ):
        if (at := np.array([row["status"] == status for row in rows])).any():
            axes.plot(x[at], y[at], mark, color=ALARM, fillstyle="none", label=words)
    drawing.mark_unfinished(axes, x, y, rows)
    for axis, key, values in zip((axes.xaxis, axes.yaxis), study.keys, (across, up), strict=True):
        ticks = range(0, len(values), math.ceil(len(values) / 10))
        axis.set_ticks(ticks, [plain(shown(values[at]), 16) for at in ticks])
        axis.set_label_text(plain(key_in_words(study.scenario, key)))
    axes.grid(visible=False)
    return finish(figure, f"{study.scenario.name}: {response.words} of the best design found")


def spider_figure(study: Study, response: Response, _units: Units) -> "Figure":
    """The response as each key leaves its base value, while the others keep theirs."""
    if (base := study.plan.details.get("base")) is None:
        raise InputError(
            "what: a spider plot needs keys that were varied one at a time; sweep with "
            "one_at_a_time=True (--one-at-a-time)"
        )
    figure, (axes,) = new_figure(height=5)
    relative, drawn, places = all(base.values()), list[Row](), list[float]()
    for number, key in enumerate(base):
        leg = [row for row in study.rows() if all(row[k] == base[k] for k in base if k != key)]
        leg.sort(key=lambda row: row[key])
        changes = column(leg, key) - base[key]
        # A change from zero is no share of the base, so it is then one of the key's own reach.
        x = 100 * changes / (abs(base[key]) if relative else np.abs(changes).max() or 1.0)
        y = response.values(leg)
        drawing.draw_rows(axes, x, y, leg, number, key_in_words(study.scenario, key))
        drawing.mark_network_changes(axes, x, y, leg)
        drawn, places = drawn + leg, places + x.tolist()
    drawing.response_axis(axes, places, drawn, response)
    axes.axvline(0, color=MUTED, linewidth=0.8)
    axes.set_xlabel(f"change in the key, % of its {'base value' if relative else 'largest change'}")
    return finish(figure, f"{study.scenario.name}: {response.words}, one key at a time")


def _along(study: Study) -> tuple[str, Curves | None]:
    """Return the key to draw along, and the curves, or None if those would be too many."""
    rows = study.rows()

    def suitability(key: str) -> tuple[bool, int]:
        count = len({repr(row[key]) for row in rows})
        numeric = all(type(row[key]) in (int, float) for row in rows)
        return numeric and count > 1, count

    along = max(study.keys, key=suitability)
    curves = drawing.curves_of(rows, [key for key in study.keys if key != along])
    readable = len(curves) <= drawing.MOST_CURVES and (len(curves) == 1 or len(curves) < len(rows))
    return along, curves if readable else None


def _grid(count: int) -> tuple["Figure", list["Axes"]]:
    lines = math.ceil(count / 3)
    figure, panels = new_figure(lines, min(count, 3), height=1 + 3 * lines, sharey=True)
    for axes in panels[count:]:
        axes.set_visible(False)
    return figure, panels[:count]


def _draw_bounds(axes: "Axes", x: Sequence[float], rows: Sequence[Row]) -> None:
    """Only a search works on the bound, so the weaker bounds of the other points are left out."""
    cost, bound = column(rows, "cost"), column(rows, "lower_bound")
    searched = np.array([row.get("searched", True) for row in rows], bool)
    bound[~searched] = np.nan
    if not (bound < cost * (1 - GAIN)).any():
        return
    words = "lower bound" if searched.all() else "lower bound, at the searched points"
    least, most = np.nanmin(bound), np.nanmax(bound)
    # A bound far below the costs would flatten them, so it is then only named.
    if np.nanmin(cost) - least <= np.nanmax(cost) - np.nanmin(cost):
        axes.plot(x, bound, "_", markersize=9, color=MUTED, label=words)
    else:
        ends = " to ".join(dict.fromkeys(money(end, digits=3) for end in (least, most)))
        axes.plot([], [], " ", label=f"{words}, off the scale: {ends}")


def _ordered(values: Sequence[Any]) -> list[Any]:
    distinct = list({repr(value): value for value in values}.values())
    return sorted(distinct) if all(type(it) in (int, float) for it in distinct) else distinct


def _draw_borders(axes: "Axes", networks: Any) -> None:
    """Draw the edge between each two neighbouring cells whose networks differ."""
    x, y = list[float](), list[float]()
    height, width = networks.shape
    for row, cell in product(range(height), range(width)):
        # A cell without a design has NaN, which differs from nothing here.
        if cell + 1 < width and abs(networks[row, cell] - networks[row, cell + 1]) > 0:
            x += [cell + 0.5, cell + 0.5, np.nan]
            y += [row - 0.5, row + 0.5, np.nan]
        if row + 1 < height and abs(networks[row, cell] - networks[row + 1, cell]) > 0:
            x += [cell - 0.5, cell + 0.5, np.nan]
            y += [row + 0.5, row + 0.5, np.nan]
    if x:
        axes.plot(x, y, color="white", linewidth=3.5)
        axes.plot(x, y, color=INK, linewidth=1.5, label=drawing.NETWORK_CHANGES)
