"""The figures of Morris's and Sobol's indices."""

import textwrap
from typing import TYPE_CHECKING

import numpy as np

from casequal.core.errors import InputError
from casequal.report.figures import ALARM, COLOURS, INK, MUTED, new_figure, plain
from casequal.report.key_words import key_in_words
from casequal.report.studies.drawing import (
    MOST_BARS,
    Response,
    column,
    curve_style,
    finish,
    name_bars,
)
from casequal.report.units import Units
from casequal.workflows.studies.plan import StudyKind
from casequal.workflows.studies.sensitivity_study import SensitivityStudy

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def indices_figure(study: SensitivityStudy, response: Response, _units: Units) -> "Figure":
    """The keys by their effect, with 95% intervals."""
    study, sobol = study.with_response(response.name), study.kind == StudyKind.SOBOL
    names = {"ST": "total (ST)", "S1": "alone (S1)"} if sobol else {"mu_star": "μ*"}
    rows, factor = study.ranked()[:MOST_BARS], 1.0 if sobol else response.unit.factor
    figure, (axes,) = new_figure(height=2 + 0.25 * len(rows) * (1 + len(names)) / 2)
    thickness = 0.8 / len(names)
    for index, (name, text) in enumerate(names.items()):
        y = np.arange(len(rows)) + (index + 0.5) * thickness - 0.4
        values, spread = (factor * np.nan_to_num(column(rows, n)) for n in (name, f"{name}_conf"))
        axes.barh(y, values, thickness, xerr=spread, color=COLOURS[index], ecolor=INK, label=text)
    name_bars(axes, [key_in_words(study.scenario, row["key"]) for row in rows])
    if sobol:
        axes.set_xlabel(f"share of the variance of the {plain(response.words)}, with 95% intervals")
        axes.axvline(1, color=MUTED, linestyle=":", label="all of the variance")
    else:
        axes.set_xlabel(f"change over the key's range in the {response.label}, with 95% intervals")
    return _finished(study, figure, axes, response)


def sigma_figure(study: SensitivityStudy, response: Response, _units: Units) -> "Figure":
    """Morris's sigma against mu*. A key far above the axis is nonlinear, or acts with others."""
    if study.kind != StudyKind.MORRIS:
        raise InputError("what: only a Morris study has a sigma; draw this one's indices")
    study = study.with_response(response.name)
    rows = study.ranked()[:MOST_BARS]
    mean, spread, sigma = (
        response.unit.factor * column(rows, name) for name in ("mu_star", "mu_star_conf", "sigma")
    )
    figure, (axes,) = new_figure(height=5.5, width=8)
    for at, row in enumerate(rows):
        words = plain(key_in_words(study.scenario, row["key"]))
        axes.errorbar(mean[at], sigma[at], xerr=spread[at], label=words, ls="", **curve_style(at))
    axes.axline((0, 0), slope=1, color=MUTED, linestyle=":", label="σ = μ*")
    axes.set_xlabel(f"μ*, the mean size of the effect on the {response.label}, with 95% intervals")
    axes.set_ylabel("σ, the effect's standard deviation")
    return _finished(study, figure, axes, response)


def _finished(
    study: SensitivityStudy, figure: "Figure", axes: "Axes", response: Response
) -> "Figure":
    warning = study.caution if "indices" in study.findings else "There are no indices yet."
    if lines := textwrap.wrap(warning, 85):
        axes.set_title("\n".join(lines), loc="right", fontsize=9, color=ALARM)
        figure.set_figheight(figure.get_figheight() + 0.16 * len(lines))
    title = f"{study.scenario.name}: {study.kind.title()} sensitivity of the {response.words}"
    return finish(figure, title)
