"""What the figures of studies share: curves of rows, their marks, their axes and the legend."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from casequal.core.arrays import Floats
from casequal.io.archive.studies import NUMBERS
from casequal.report.figures import ALARM, COLOURS, INK, MUTED, letter_panels, plain
from casequal.report.units import SI, Shown, Units
from casequal.results.result import Status
from casequal.verify.limits import TOLERANCE
from casequal.workflows.studies.plan import label, shown
from casequal.workflows.studies.points import Unsolved
from casequal.workflows.studies.study import Row, is_cut_short, other_releases

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

CURVE_COLOURS = (*COLOURS, "#882255", "#999933", "#6a51a3")
MARKERS = "os^Dv<>phP"  # so that curves are told apart in grey too
MOST_CURVES = len(CURVE_COLOURS)  # with more, each key gets a scatter plot of its own
MOST_BARS = 40
MOST_TICKS = 20
LEGEND_LETTERS = 125  # that fit across a figure
LEAST_SPAN = 0.02  # share of a response that its axis covers, so that noise does not look a trend
NETWORK_CHANGES = "the network changes"

AMOUNTS = ("cost", "lower_bound", "capital", "yearly_cost", "first_cost", "true_cost")
_WORDS = {
    "total_size": "total tank size",
    "yearly_cost": "running cost a year",
    "worst_excess": "worst breach, as a share",
    "share_holding": "share of cycles that hold",
}

Curves = dict[str, list[Row]]


@dataclass(frozen=True)
class Response:
    """A numeric column of a study's table, as a figure shows it."""

    name: str
    words: str
    unit: Shown

    @classmethod
    def of(cls, name: str, currency: str | None, units: Units = SI) -> "Response":
        if name.startswith("size."):
            return cls(name, f"size of {name.removeprefix('size.')}", units.volume.typeset)
        unit = Shown(currency or "") if name in AMOUNTS else units.of(NUMBERS.get(name, "")).typeset
        return cls(name, _WORDS.get(name, name.replace("_", " ")), unit)

    @property
    def label(self) -> str:
        return plain(self.unit.titled(self.words))

    def values(self, rows: Sequence[Row]) -> Floats:
        return self.unit(column(rows, self.name))


def shows_breach(rows: Sequence[Row]) -> bool:
    """Whether the mesh is varied or a design fails, in which case the cost alone would mislead."""
    meshes = any(key == "scheme" or key.startswith("subintervals") for key in rows[0])
    broken = (row["status"] == Status.UNVERIFIED and row["worst_excess"] for row in rows)
    return meshes or any(broken)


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
    mark_unfinished(axes, x, y, rows)


def mark_unfinished(axes: "Axes", x: Floats, y: Floats, rows: Sequence[Row]) -> None:
    """Frame the rows whose solves the clock ended, and name any other release that solved some."""
    for release in other_releases(rows):
        axes.plot([], [], " ", label=f"solved by another release, {plain(release)}")
    if (cut := np.array([is_cut_short(row) for row in rows], bool)).any():
        frame: dict[str, Any] = {"color": ALARM, "markersize": 11, "fillstyle": "none"}
        axes.plot(x[cut], y[cut], "s", label="cut short by the time limit", **frame)


def mark_network_changes(axes: "Axes", x: Floats, y: Floats, rows: Sequence[Row]) -> None:
    """Put a stroke across a curve between each two neighbours whose pipes differ."""
    networks = [row.get("network") for row in rows]
    changes = [at for at, (a, b) in enumerate(pairwise(networks)) if a and b and a != b]
    if changes:
        middles = ([(it[at] + it[at + 1]) / 2 for at in changes] for it in (x, y))
        axes.plot(*middles, "|", color=INK, markersize=14, label=NETWORK_CHANGES)


def breach_axis(axes: "Axes") -> None:
    """For breaches in percent: logarithmic, above a band in which a design holds."""
    allowed = 100 * TOLERANCE
    axes.set_yscale("symlog", linthresh=allowed, linscale=0.5)
    axes.set_ylim(-0.2 * allowed, max(2 * axes.dataLim.ymax, 1.0))
    band = f"holds: within {allowed:g}%"
    axes.axhspan(-allowed, allowed, color=COLOURS[1], alpha=0.12, linewidth=0, label=band)
    axes.yaxis.set_major_formatter("{x:g}%")
    axes.set_ylabel("worst breach of a limit")


def draw_curves(
    axes: "Axes", curves: Curves, key: str, response: Response, joined: bool = True
) -> list[float]:
    """Draw a response along a key. Return where each row stands, curve after curve."""
    rows = [row for curve in curves.values() for row in curve]
    place = places(axes, [row[key] for row in rows])
    for number, (name, curve) in enumerate(curves.items()):
        curve = sorted(curve, key=lambda row: place[repr(row[key])])
        x, y = np.array([place[repr(row[key])] for row in curve], float), response.values(curve)
        draw_rows(axes, x, y, curve, number, name if joined else None)
        if joined:
            mark_network_changes(axes, x, y, curve)
    return [place[repr(row[key])] for row in rows]


def response_axis(
    axes: "Axes", x: Sequence[float], rows: Sequence[Row], response: Response
) -> None:
    """Scale and label the vertical axis. Rows without a design are marked along its foot."""
    values = response.values(rows)
    if not np.isnan(values).all():
        middle = (np.nanmin(values) + np.nanmax(values)) / 2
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
    axes.set_ylabel(response.label)
    axes.yaxis.set_major_formatter("{x:,.10g}")


def name_bars(axes: "Axes", names: Sequence[str]) -> None:
    axes.set_yticks(range(len(names)), [plain(name) for name in names])
    axes.invert_yaxis()
    axes.grid(axis="y", visible=False)


def finish(figure: "Figure", title: str) -> "Figure":
    """Add the title, the panels' letters, and one legend in as many columns as fit."""
    figure.suptitle(plain(title, 100), color=INK)
    letter_panels([it for it in figure.axes if it.get_visible() and it.get_label() != "<colorbar>"])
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


def places(axes: "Axes", values: Sequence[Any]) -> dict[str, float]:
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


def curves_of(rows: Sequence[Row], keys: Sequence[str]) -> Curves:
    """Return the rows that agree on these keys, under the name of their values."""
    curves = defaultdict(list)
    for row in rows:
        curves[row_name(row, keys)].append(row)
    return curves


def row_name(row: Row, keys: Sequence[str]) -> str:
    own = [key for key in keys if key in row and key != "archive"]
    parts = [row["archive"] if "archive" in keys else "", label(own, [row[key] for key in own])]
    return ", ".join(filter(None, parts))


def column(rows: Sequence[Row], name: str) -> Any:
    return np.array([row.get(name) for row in rows], float)
