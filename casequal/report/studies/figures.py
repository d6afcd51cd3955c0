"""Which figures each kind of study has, by the names that `plot` takes."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from casequal.core.errors import InputError, suggest
from casequal.core.files import PathLike
from casequal.io.archive.studies import NUMBERS, PER_POINT
from casequal.report.figures import check_figure_path, saved
from casequal.report.studies import mesh_designs, meshes, sensitivity, sweeps
from casequal.report.studies.drawing import Response
from casequal.report.units import SI, Units, units_of
from casequal.workflows.studies.mesh_study import DiscretizationStudy
from casequal.workflows.studies.sensitivity_study import SensitivityStudy
from casequal.workflows.studies.study import Study, check_response

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Draw = Callable[[Any, Response, Units], "Figure"]

OF_SWEEPS: dict[str, Draw] = {
    "curves": sweeps.curves_figure,
    "size": sweeps.sizes_figure,
    "heatmap": sweeps.heatmap_figure,
    "spider": sweeps.spider_figure,
}
OF_INDICES: dict[str, Draw] = {
    "indices": sensitivity.indices_figure,
    "sigma": sensitivity.sigma_figure,
    "scatter": sweeps.scatter_figure,
}
OF_MESHES: dict[str, Callable[..., "Figure"]] = {
    "overview": meshes.overview_figure,
    "design": mesh_designs.design_figure,
    "intervals": meshes.intervals_figure,
    "work": meshes.work_figure,
    "profiles": meshes.profiles_figure,
}


def study_figure(study: Study, units: Units = SI) -> "Figure":
    """Return the figure that suits a study."""
    if isinstance(study, DiscretizationStudy):
        return meshes.overview_figure(study, units)
    return _figure(study, units, None, None)


def draw_study(
    study: Study,
    path: PathLike | None,
    units: str,
    what: str | None,
    response: str | None,
    title: bool,
) -> "Figure":
    if path is not None:
        check_figure_path(path)
    return saved(_figure(study, units_of(units), what, response), path, title)


def draw_mesh_study(
    study: DiscretizationStudy,
    path: PathLike | None,
    units: str,
    what: str | None,
    response: str | None,
    title: bool,
    pollutant: str | None,
) -> "Figure":
    what = "design" if what == "size" else what or "overview"
    _check_name(what, OF_MESHES)
    if path is not None:
        check_figure_path(path)
    if response is not None:
        check_response(response, study.tanks, more=[*PER_POINT, "nodes"])
        measure = Response.of(response, study.scenario.cost.currency, units_of(units))
        return saved(meshes.response_figure(study, measure), path, title)
    if what not in ("overview", "design") and "error" not in study.findings:
        raise InputError(
            f"{study.scenario.name}: the study has no errors to draw, since it is unfinished or "
            "found no design; draw its overview"
        )
    draw = OF_MESHES[what]
    draw = partial(draw, pollutant=pollutant) if what == "profiles" else draw
    return saved(draw(study, units_of(units)), path, title)


def _check_name(what: str, figures: dict[str, Any]) -> None:
    if what not in figures:
        raise InputError(f"what: there is no figure {what!r}; {suggest(str(what), figures)}")


def _figure(study: Study, units: Units, what: str | None, response: str | None) -> "Figure":
    if response is None and what in (*NUMBERS, *(f"size.{tank}" for tank in study.tanks)):
        what, response = None, what
    if isinstance(study, SensitivityStudy):
        figures, what, response = OF_INDICES, what or "indices", response or study.response
    else:
        usual = "spider" if "base" in study.plan.details else "curves"
        figures, what, response = OF_SWEEPS, what or usual, response or "cost"
    _check_name(what, figures)
    check_response(response, study.tanks)
    return figures[what](study, Response.of(response, study.scenario.cost.currency, units), units)
