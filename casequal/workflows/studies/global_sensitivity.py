"""Global sensitivity of the cost, by the methods of Morris and Sobol as SALib has them."""

import math
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any, Unpack, cast

import numpy as np

from casequal.core.arrays import Floats
from casequal.core.errors import InputError
from casequal.core.files import PathLike
from casequal.io.scenarios import as_scenario
from casequal.results.options import Options
from casequal.results.result import Status
from casequal.scenario.schema import Scenario
from casequal.workflows.studies.keys import is_gradual, is_option
from casequal.workflows.studies.plan import SEARCH_EVERY, StudyKind, check_count, plan_of
from casequal.workflows.studies.points import are_level
from casequal.workflows.studies.running import StudySettings, run_study, split_settings
from casequal.workflows.studies.study import BLOCKS, INDICES, SensitivityStudy, Study

LEVELS = 4  # of Morris's grid
RESAMPLES = 1000  # for the bootstrap
FEWEST_BLOCKS = 2

Ranges = Mapping[str, tuple[float, float]]


def morris(
    scenario: Scenario | PathLike,
    ranges: Ranges,
    trajectories: int = 10,
    *,
    penalty: float | None = None,
    options: Options | None = None,
    warm_start: bool = True,
    search_every: int = SEARCH_EVERY,
    **settings: Unpack[StudySettings],
) -> SensitivityStudy:
    """Screen keys by their elementary effects on the cost, in trajectories * (keys + 1) solves.

    Args:
        scenario: A scenario, the path of its file, or the name of a bundled one.
        ranges: For each key of a `sweep` that takes any number, its lowest and highest value.
        trajectories: How many times each key is stepped.
        penalty: The cost to count where there is no design. Without one, each trajectory that
            meets such a point is left out, and the summary says how many were.

    The other keywords are those of `sweep`. The `seed` also draws the points.
    """
    how = (penalty, options, warm_start, search_every, settings)
    return _study(StudyKind.MORRIS, as_scenario(scenario), ranges, trajectories, *how)


def sobol(
    scenario: Scenario | PathLike,
    ranges: Ranges,
    samples: int = 64,
    *,
    penalty: float | None = None,
    options: Options | None = None,
    warm_start: bool = True,
    search_every: int = SEARCH_EVERY,
    **settings: Unpack[StudySettings],
) -> SensitivityStudy:
    """Share the cost's variance among uniform, independent keys, in samples * (keys + 2) solves.

    `samples` is a power of 2. The other arguments are those of `morris`.
    """
    how = (penalty, options, warm_start, search_every, settings)
    return _study(StudyKind.SOBOL, as_scenario(scenario), ranges, samples, *how)


def _study(
    kind: StudyKind,
    scenario: Scenario,
    ranges: Ranges,
    blocks: int,
    penalty: float | None,
    options: Options | None,
    warm_start: bool,
    search_every: int,
    settings: StudySettings,
) -> SensitivityStudy:
    options, running = split_settings(options, settings)
    bounds = _bounds(ranges)
    if type(blocks) is not int or blocks < FEWEST_BLOCKS:
        raise InputError(f"{BLOCKS[kind]}: {blocks!r} cannot be used; give a count of 2 or more")
    if kind == StudyKind.SOBOL and blocks.bit_count() != 1:
        raise InputError(f"samples: {blocks} is not a power of 2; give {2 ** blocks.bit_length()}")
    if penalty is not None and not (isinstance(penalty, Real) and math.isfinite(penalty)):
        raise InputError(f"penalty: {penalty!r} cannot be used; give a cost")
    check_count(blocks * _block_size(kind, len(bounds)))
    drawn = [tuple(row) for row in _draw(kind, bounds, blocks, options.seed).tolist()]
    points = [dict(zip(ranges, row, strict=True)) for row in drawn]
    plan = plan_of(kind, scenario, points, options, warm_start, search_every)
    place = {values: index for index, values in enumerate(plan.values)}
    details = {
        "bounds": bounds,
        "drawn": [place[row] for row in drawn],  # Morris meets some points more than once
        "penalty": None if penalty is None else float(penalty),
    }
    return cast(SensitivityStudy, run_study(replace(plan, details=details), running, _analyse))


def _bounds(ranges: Any) -> list[list[float]]:
    if not isinstance(ranges, Mapping) or not ranges:
        raise InputError("ranges: give at least one, as {key: (lowest, highest)}")
    bounds = []
    for key, ends in ranges.items():
        try:
            low, high = map(float, ends)
        except (TypeError, ValueError):
            low = high = math.nan
        if not -math.inf < low < high < math.inf:
            raise InputError(f"{key}: {ends!r} is not a range; give a low number and a higher one")
        if is_option(str(key)) or not is_gradual(str(key), [low, high]):
            raise InputError(f"{key}: is not a quantity of the scenario; vary it in a sweep")
        bounds.append([low, high])
    return bounds


def _block_size(kind: StudyKind, keys: int) -> int:
    return keys + (1 if kind == StudyKind.MORRIS else 2)


def _problem(bounds: list[list[float]]) -> dict[str, Any]:
    names = [f"x{index}" for index in range(len(bounds))]
    return {"num_vars": len(bounds), "names": names, "bounds": bounds}


def _seed(seed: int) -> int:
    """SALib takes 0 for no seed at all, and only 32 bits."""
    return seed % (2**32 - 1) + 1


def _draw(kind: StudyKind, bounds: list[list[float]], blocks: int, seed: int) -> Floats:
    unit = _problem([[0.0, 1.0]] * len(bounds))
    if kind == StudyKind.MORRIS:
        from SALib.sample.morris import sample

        shares = sample(unit, blocks, LEVELS, seed=_seed(seed))
        shares = np.round(shares * (LEVELS - 1)) / (LEVELS - 1)  # so that repeats are equal
    else:
        from SALib.sample.sobol import sample

        shares = sample(unit, blocks, calc_second_order=False, seed=_seed(seed))
    low, high = np.transpose(bounds)
    return low * (1 - shares) + high * shares


def _analyse(study: Study) -> dict[str, Any]:
    """A point without a design spoils the whole trajectory or sample that it belongs to."""
    plan, details = study.plan, study.plan.details
    fixed_mesh = plan.options.subintervals is not None
    counted = (Status.VERIFIED, Status.UNVERIFIED) if fixed_mesh else (Status.VERIFIED,)
    costs = np.array([r["cost"] if r["status"] in counted else np.nan for r in study.rows()])
    without_cost = int(np.isnan(costs).sum())
    if details["penalty"] is not None:
        costs[np.isnan(costs)] = details["penalty"]
    drawn = np.reshape(details["drawn"], (-1, _block_size(plan.kind, len(plan.keys))))
    whole = drawn[~np.isnan(costs[drawn]).any(axis=1)]
    found = {"blocks": len(drawn), "used": len(whole), "without_cost": without_cost}
    if len(whole) < FEWEST_BLOCKS:
        return found
    inputs, outputs = np.array(plan.values)[whole.ravel()], costs[whole.ravel()]
    indices = _indices(plan.kind, details["bounds"], inputs, outputs, plan.options.seed)
    return found | {"indices": indices}


def _indices(
    kind: StudyKind, bounds: list[list[float]], inputs: Floats, costs: Floats, seed: int
) -> dict[str, list[float | None]]:
    if are_level(costs.tolist()):  # only the solver's noise is left to explain
        return {name: [0.0] * len(bounds) for name in INDICES[kind]}
    common = {"num_resamples": RESAMPLES, "conf_level": 0.95, "seed": _seed(seed)}
    with np.errstate(invalid="ignore", divide="ignore"):
        if kind == StudyKind.MORRIS:
            from SALib.analyze.morris import analyze

            found = analyze(_problem(bounds), inputs, costs, num_levels=LEVELS, **common)
        else:
            from SALib.analyze.sobol import analyze

            found = analyze(_problem(bounds), costs, calc_second_order=False, **common)
    columns = {name: np.asarray(found[name], float).tolist() for name in INDICES[kind]}
    return {name: [v if math.isfinite(v) else None for v in c] for name, c in columns.items()}
