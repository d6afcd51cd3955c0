"""How the answer and its error depend on the scheme and on the mesh."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, cast

import numpy as np

from casequal.core.errors import InputError
from casequal.core.files import PathLike
from casequal.io.scenarios import as_scenario
from casequal.results.options import Options
from casequal.results.result import Status
from casequal.scenario.schema import Scenario
from casequal.schedule.model.mesh import Mesh
from casequal.schemes import Scheme
from casequal.workflows.given_design import require_schedule
from casequal.workflows.studies.plan import StudyKind, plan_of
from casequal.workflows.studies.running import run_study, split_settings
from casequal.workflows.studies.scheme_error import Trial
from casequal.workflows.studies.study import DiscretizationStudy, Row, Study

NOISE = 1e-11  # the simulation cannot vouch for a smaller error


def discretization_study(
    scenario: Scenario | PathLike,
    schemes: Iterable[Scheme | str] = ("euler", "collocation"),
    subintervals: Iterable[int | Iterable[int]] = (1, 2, 4, 8),
    *,
    seeds: int | Iterable[int] | None = None,
    cushion: float = 0.25,
    options: Options | None = None,
    warm_start: bool = True,
    **settings: Any,
) -> DiscretizationStudy:
    """Solve with each scheme on each mesh, and measure each one's error and order.

    Every row is searched from scratch, which gives its `first_cost`. The meshes, schemes and seeds
    then start from each other's designs, so that `cost` differs by the mesh and not by the luck of
    a search. Errors are taken against the simulation on one fixed design: the cheapest that holds.

    Args:
        scenario: A scenario, the path of its file, or the name of a bundled one.
        schemes: Names such as "euler", "rk4" and "legendre-2", or `Scheme` objects.
        subintervals: The meshes: each is one M, or one for each interval. An order compares a mesh
            with the next coarser one whose counts are in the same proportion.
        seeds: Several seeds, or how many. Each setting gets a row for each, and its `spread` is
            the share by which the dearest of their own searches passed the best cost.
        cushion: Water added to each tank of the fixed design, as a share of the largest size.
            Optimal tanks run empty, where the ODE is singular and no scheme shows its order.
        options: An earlier result's `options`. Settings override it.
        warm_start: If false, the rows share no designs.
        **settings: Those of `sweep`, but for `scheme` and `search_every`.
    """
    scenario = as_scenario(scenario)
    if not scenario.limited_pollutants:
        raise InputError(
            f"{scenario.name}: limits no pollutant, so every scheme and mesh is exact; there is "
            "nothing to study"
        )
    if not isinstance(cushion, int | float) or not 0 <= cushion <= 100:
        raise InputError(f"cushion: {cushion!r} cannot be used; give a share from 0 to 100")
    vary: dict[str, Any] = {"scheme": schemes, "subintervals": subintervals}
    if seeds is not None:
        vary["seed"] = range(seeds) if isinstance(seeds, int) else seeds
    for key in vary.keys() & settings.keys():
        raise InputError(f"{key}: is what this study varies; give it among the {key}s")
    options, running = split_settings(options, settings)
    require_schedule(options, "a discretization study")
    plan = plan_of(StudyKind.DISCRETIZATION, scenario, vary, options, warm_start, search_every=1)
    if any(values[1] is None for values in plan.values):
        raise InputError("subintervals: each must fix the mesh; give whole numbers")
    plan = replace(plan, details={"cushion": float(cushion)})
    return cast(DiscretizationStudy, run_study(plan, running, _analyse))


def _analyse(study: Study) -> dict[str, Any]:
    """A column for each finding, and the row whose design the errors are measured on."""
    assert isinstance(study, DiscretizationStudy)
    rows = study.rows()

    def breach_and_cost(index: int) -> tuple[float, float]:
        row = rows[index]
        return 0.0 if row["status"] == Status.VERIFIED else row["worst_excess"], row["cost"]

    designed = [index for index, row in enumerate(rows) if row["cost"] is not None]
    if not designed:
        return {}
    reference = min(designed, key=breach_and_cost)
    first_rows = study.first_rows()
    trials = study.trials(reference)
    orders = _orders(trials, rows)
    found: dict[str, list[Any]] = defaultdict(list)
    for first in first_rows:
        trial = trials[first]
        seeded = [row for row, its in zip(rows, first_rows, strict=True) if its == first]
        found["elements"].append(len(trial.mesh))
        found["error"].append(trial.error if math.isfinite(trial.error) else None)
        found["order"].append(orders.get(first))
        found["spread"].append(_spread(seeded))
    return {**found, "reference": reference}


def _spread(seeded: Sequence[Row]) -> float | None:
    alone = [row["first_cost"] for row in seeded if row["first_cost"] is not None]
    best = min((row["cost"] for row in seeded if row["cost"]), default=None)
    return max(max(alone) / best - 1, 0.0) if alone and best else None


def _orders(trials: Mapping[int, Trial], rows: Sequence[Row]) -> dict[int, float]:
    """The power of the step by which the error fell from the family's next coarser mesh."""
    families = defaultdict(list)
    for index in sorted(trials, key=lambda index: len(trials[index].mesh)):
        if proportions := _proportions(trials[index].mesh):
            families[rows[index]["scheme"], proportions].append(index)
    orders = {}
    for family in families.values():
        for coarser, finer in pairwise(family):
            old, new = trials[coarser], trials[finer]
            refinement = len(new.mesh) / len(old.mesh)
            if refinement > 1 and NOISE < old.error < math.inf and NOISE < new.error < math.inf:
                orders[finer] = math.log(old.error / new.error) / math.log(refinement)
    return orders


def _proportions(mesh: Mesh) -> tuple[int, ...] | None:
    """The intervals' counts of elements in lowest terms, if each is cut evenly."""
    counts = np.bincount(mesh.interval)
    even = np.allclose(np.diff(mesh.edges), (np.diff(mesh.times) / counts)[mesh.interval])
    return tuple((counts // np.gcd.reduce(counts)).tolist()) if even else None
