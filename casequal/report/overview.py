"""A result's figures by name, and the one figure that shows a whole design."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from casequal.core.errors import InputError, suggest
from casequal.core.files import PathLike
from casequal.design.costs import money
from casequal.feedback.result import FeedbackResult
from casequal.io.archive.solves import Solved
from casequal.report import charts
from casequal.report.figures import ALARM, INK, check_figure_path, plain, saved
from casequal.report.network import network_figure
from casequal.report.nominal import as_result
from casequal.report.series import chosen_case
from casequal.report.units import Units, units_of
from casequal.results.result import Case, Status

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FIGURES: dict[str, Callable[[Case, Units], "Figure"]] = {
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
    result: Solved,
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
    return saved(result_figure(result, units_of(units), what, case), path)


def result_figure(
    result: Solved, units: Units, what: str = "overview", case: str | int | None = None
) -> "Figure":
    if what not in FIGURES:
        raise InputError(f"what: there is no figure {what!r}; {suggest(str(what), FIGURES)}")
    if what == "schedule" and isinstance(result, FeedbackResult):
        raise InputError(
            f"{result.scenario.name}: follows no schedule; draw the tanks or the sinks"
        )
    shown, result = chosen_case(result, case), as_result(result)
    drawn = what if shown.design else _WITHOUT_DESIGN.get(what)
    if drawn is None:
        raise InputError(f"{shown.scenario.name}: has no {what} to draw, since no design was found")
    figure = FIGURES[drawn](shown, units)
    title = f"{plain(shown.scenario.name, 44)}: {result.status.replace('_', ' ')}"
    if result.cost is not None:
        title += f", cost {plain(money(result.cost, result.scenario.cost.currency))}"
    if len(result.cases) > 1:
        title += f" (one of {len(result.cases)} cases)"
    colour = INK if result.status == Status.VERIFIED else ALARM
    figure.suptitle(title, x=0.005, ha="left", fontsize=13, weight="bold", color=colour)
    figure.set_figheight(figure.get_figheight() + 0.3)
    return figure
