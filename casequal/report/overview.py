"""A result's figures by name, and the one figure that shows a whole design."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from casequal.core.errors import InputError, suggest
from casequal.core.files import PathLike
from casequal.report import charts
from casequal.report.figures import ALARM, INK, check_figure_path, plain, save_figure
from casequal.report.network import network_figure
from casequal.report.page import number
from casequal.report.series import chosen_case
from casequal.report.units import Units, units_of
from casequal.results.result import Case, Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FIGURES: dict[str, Callable[[Case, Units], "Figure | None"]] = {
    "overview": charts.overview_figure,
    "network": network_figure,
    "sources": charts.sources_figure,
    "equalization": charts.equalization_figure,
    "sinks": charts.sinks_figure,
    "tanks": charts.tanks_figure,
    "schedule": charts.schedule_figure,
}
_WITHOUT_DESIGN = {"overview": "equalization", "equalization": "equalization", "sources": "sources"}


def plot(
    result: Result,
    path: PathLike | None = None,
    *,
    what: str = "overview",
    units: str = "si",
    case: str | int | None = None,
) -> "Figure":
    """Draw the network, the tanks' volumes, and each sink's flow and quality with their limits.

    Args:
        result: What `solve` or `load_result` returned. Without a design, the raw wastewater is
            drawn against the limits.
        path: Where to save the figure, as PNG, SVG or PDF by the suffix.
        what: "overview", or one of "network", "sources", "equalization", "sinks", "tanks" and
            "schedule".
        units: "si" or "us".
        case: Of several operating cases, the name or number (from 1) of the one to draw.
            Left out, it is the first that breaks a limit, or else the first that governs.
    """
    if path is not None:
        check_figure_path(path)
    if what not in FIGURES:
        raise InputError(f"what: there is no figure {what!r}; {suggest(str(what), FIGURES)}")
    shown, system = chosen_case(result, case), units_of(units)
    drawn = what if shown.design else _WITHOUT_DESIGN.get(what)
    figure = FIGURES[drawn](shown, system) if drawn else None
    if figure is None:
        cause = "its design needs no tank" if shown.design else "no design was found"
        raise InputError(f"{shown.scenario.name}: has no {what} to draw, since {cause}")
    title = f"{plain(shown.scenario.name, 44)}: {result.status.replace('_', ' ')}"
    if result.cost is not None:
        title += f", cost {number(result.cost, 5)}"
    if len(result.cases) > 1:
        title += f" (one of {len(result.cases)} cases)"
    colour = INK if result.status == "verified" else ALARM
    figure.suptitle(title, x=0.005, ha="left", fontsize=13, weight="bold", color=colour)
    figure.set_figheight(figure.get_figheight() + 0.3)
    if path is not None:
        save_figure(figure, path)
    return figure
