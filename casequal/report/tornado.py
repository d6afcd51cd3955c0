"""The tornado plot of a design's shadow prices."""

from typing import TYPE_CHECKING

import numpy as np

from casequal.core.errors import InputError
from casequal.core.files import PathLike
from casequal.io.archive.solves import load_result
from casequal.plant.costs import money
from casequal.report.costs import priced
from casequal.report.figures import COLOURS, INK, new_figure, plain, saved
from casequal.report.key_words import key_in_words
from casequal.report.studies.drawing import name_bars
from casequal.report.tables import price_effects
from casequal.results.result import BaseResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def tornado(
    result: BaseResult | PathLike,
    path: PathLike | None = None,
    *,
    most: int = 15,
    title: bool = True,
) -> "Figure":
    """Plot what a 1% change in each limit, flow and strength does to the cost, largest first.

    The bars are first-order: they come from the shadow prices, with the pipes kept as they are.
    The figure is also saved if a path (PNG, SVG or PDF) is given, and `title=False` leaves its
    title out.
    """
    result = result if isinstance(result, BaseResult) else load_result(result)
    if not any(case.shadow_prices for case in result.cases):
        raise InputError(f"{result.scenario.name}: has no priced design, so no tornado plot")
    if type(most) is not int or not 1 <= most <= 200:
        raise InputError(f"most: {most!r} cannot be used; give a count of bars from 1 to 200")
    bars = []
    for case in result.cases:
        prefix = f"{case.scenario.name}: " if len(result.cases) > 1 else ""
        for key, _, rise in price_effects(case):
            kink = " *" if key in case.ambiguous_prices else ""
            bars.append((prefix + key_in_words(case.scenario, key) + kink, rise))
    bars = sorted(bars, key=lambda bar: -abs(bar[1]))[:most]
    figure, (axes,) = new_figure(height=1.8 + 0.28 * len(bars))
    rises = np.array([rise for _, rise in bars])
    axes.barh(range(len(bars)), rises, color=COLOURS[0], label="value raised by 1%")
    axes.barh(range(len(bars)), -rises, color=COLOURS[2], label="value lowered by 1%")
    axes.axvline(0, color=INK, linewidth=0.8)
    name_bars(axes, [name for name, _ in bars])
    label = plain(priced("change in cost", result.scenario))
    if any(name.endswith(" *") for name, _ in bars):
        label += "\n* at a kink: raising and lowering have slopes of their own"
    axes.set_xlabel(label)
    cost = money(result.cost or 0.0, result.scenario.cost.currency)
    figure.suptitle(plain(f"{result.scenario.name}: what moves the cost of {cost}", 100))
    if bars:
        figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return saved(figure, path, title)
