"""How the answer and its error depend on the scheme and on the mesh."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, cast

from casequal.core.errors import InputError
from casequal.core.files import PathLike
from casequal.design.schedule import Design
from casequal.io.scenarios import as_scenario
from casequal.results.options import Options
from casequal.results.result import Status
from casequal.robust.under_test import require_schedule
from casequal.scenario.schema import Scenario
from casequal.schemes import Scheme
from casequal.studies.keys import applied
from casequal.studies.plan import StudyKind, plan_of
from casequal.studies.running import run_study, split_settings
from casequal.studies.scheme_error import scheme_error
from casequal.studies.study import DiscretizationStudy, Study

NOISE = 1e-11  # the simulation cannot vouch for a smaller error


def discretization_study(
    scenario: Scenario | PathLike,
    schemes: Iterable[Scheme | str] = ("euler", "collocation"),
    subintervals: Iterable[int | Iterable[int]] = (1, 2, 4, 8),
    *,
    cushion: float = 0.25,
    options: Options | None = None,
    **settings: Any,
) -> DiscretizationStudy:
    """Solve with each scheme on each mesh, and measure each one's error and order.

    Every setting is searched from scratch, and then also starts from its neighbours. Errors are
    taken against the simulation on one fixed design: the cheapest that holds.

    Args:
        schemes: Names such as "euler" and "legendre-2", or `Scheme` objects.
        subintervals: The meshes: each is one M, or one for each interval.
        cushion: Water added to each tank of the fixed design, as a share of the largest size.
            Optimal tanks run empty, where the ODE is singular and no scheme shows its order.

    The settings are those of `sweep`.
    """
    scenario = as_scenario(scenario)
    if not scenario.limited_pollutants:
        raise InputError(
            f"{scenario.name}: limits no pollutant, so every scheme and mesh is exact; there is "
            "nothing to study"
        )
    if not isinstance(cushion, int | float) or not 0 <= cushion <= 100:
        raise InputError(f"cushion: {cushion!r} cannot be used; give a share from 0 to 100")
    options, running = split_settings(options, settings)
    require_schedule(options, "a discretization study")
    vary = {"scheme": schemes, "subintervals": subintervals}
    plan = plan_of(StudyKind.DISCRETIZATION, scenario, vary, options, search_every=1)
    if any(mesh is None for _, mesh in plan.values):
        raise InputError("subintervals: each must fix the mesh; give whole numbers")
    plan = replace(plan, details={"cushion": float(cushion)})
    return cast(DiscretizationStudy, run_study(plan, running, _errors))


def _errors(study: Study) -> dict[str, Any]:
    plan, rows = study.plan, study.rows()

    def standing(index: int) -> tuple[float, float]:
        row = rows[index]
        return row["worst_excess"] * (row["status"] != Status.VERIFIED), row["cost"]

    designed = [index for index, row in enumerate(rows) if row["cost"] is not None]
    if not designed:
        return {}
    reference = min(designed, key=standing)
    design = study.result(reference).design
    assert isinstance(design, Design)
    found: dict[str, list[Any]] = {"error": [], "elements": [], "order": []}
    for index in range(len(rows)):
        scenario, options = applied(plan.scenario, plan.options, plan.point(index))
        error, elements = scheme_error(scenario, options, design, plan.details["cushion"])
        found["error"].append(error if math.isfinite(error) else None)
        found["elements"].append(elements)
    steps = list(zip(found["elements"], found["error"], strict=True))
    for row, step in zip(rows, steps, strict=True):
        same = (s for s, other in zip(steps, rows, strict=True) if other["scheme"] == row["scheme"])
        coarser = max((s for s in same if s[0] < step[0]), key=lambda s: s[0], default=None)
        found["order"].append(coarser and _order(*coarser, *step))
    return found | {"reference": reference}


def _order(few: int, large: float | None, many: int, small: float | None) -> float | None:
    """The power of the step by which the error fell from one mesh to the next."""
    if large is None or small is None or min(large, small) < NOISE:
        return None
    return math.log(large / small) / math.log(many / few)
