"""The figure of results and studies side by side."""

from typing import TYPE_CHECKING

from casequal.plant.costs import money
from casequal.report.figures import COLOURS, MUTED, new_figure
from casequal.report.key_words import key_in_words
from casequal.report.studies.drawing import (
    MOST_BARS,
    Response,
    curves_of,
    finish,
    name_bars,
    row_name,
)
from casequal.report.studies.sweeps import figure_along
from casequal.report.units import SI, Units
from casequal.results.result import Status
from casequal.workflows.studies.comparing import Comparison
from casequal.workflows.studies.study import is_cut_short

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def comparison_figure(comparison: Comparison, _units: Units = SI) -> "Figure":
    """Curves along a key that all archives share, or else a bar for each row."""
    rows, along, keys = comparison.rows, comparison.along, comparison.varied
    response = Response.of("cost", comparison.currency)
    if along is not None:
        curves = curves_of(rows, ["archive", *(key for key in keys if key != along)])
        words = key_in_words(comparison.scenario, along)
        return figure_along(curves, along, words, response, "Cost")
    shown_rows = rows[:MOST_BARS]
    figure, (axes,) = new_figure(height=1.6 + 0.3 * len(shown_rows))
    for index, row in enumerate(shown_rows):
        holds = row["status"] == Status.VERIFIED
        bar = axes.barh(index, row["cost"] or 0.0, color=COLOURS[0] if holds else MUTED)
        cost = "" if row["cost"] is None else f"{money(row['cost'])} "
        if row["share_holding"] is not None:
            cost += f"({row['share_holding']:.0%} of cycles hold) "
        cost += "cut short " if is_cut_short(row) else ""
        axes.bar_label(bar, [cost + ("" if holds else row["status"])], padding=4, fontsize=9)
    name_bars(axes, [row_name(row, ["archive", *keys]) for row in shown_rows])
    axes.margins(x=0.4)
    axes.set_xlabel(response.label)
    axes.xaxis.set_major_formatter("{x:,.10g}")
    part = f", first {MOST_BARS} of {len(rows)} rows" if len(rows) > MOST_BARS else ""
    return finish(figure, f"Cost of the best design found{part}")
