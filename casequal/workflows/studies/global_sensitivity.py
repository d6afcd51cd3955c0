"""The morris and sobol functions: global sensitivity of the cost, or of another response."""

import math
from collections.abc import Mapping
from dataclasses import replace
from importlib.metadata import version
from numbers import Real
from typing import Any, Unpack, cast

from casequal.core.errors import InputError
from casequal.core.files import PathLike
from casequal.io.scenarios import as_scenario
from casequal.results.options import Options
from casequal.scenario.schema import Scenario
from casequal.workflows.studies.indices import (
    BLOCKS,
    FEWEST_BLOCKS,
    analysis,
    block_size,
    draw,
)
from casequal.workflows.studies.keys import is_gradual, is_option
from casequal.workflows.studies.loading import load_study
from casequal.workflows.studies.plan import SEARCH_EVERY, StudyKind, check_count, plan_of
from casequal.workflows.studies.running import RunSettings, StudySettings, run_study, split_settings
from casequal.workflows.studies.sensitivity_study import SensitivityStudy
from casequal.workflows.studies.study import check_response

Ranges = Mapping[str, tuple[float, float]]
Draws = tuple[list[tuple[float, ...]], str | None]  # the points, and the SALib that drew them


def morris(
    scenario: Scenario | PathLike,
    ranges: Ranges,
    trajectories: int = 10,
    *,
    response: str = "cost",
    penalty: float | None = None,
    options: Options | None = None,
    warm_start: bool = True,
    search_every: int = SEARCH_EVERY,
    **settings: Unpack[StudySettings],
) -> SensitivityStudy:
    """Screen keys by their elementary effects on a response, in trajectories * (keys + 1) solves.

    Args:
        scenario: A scenario, the path of its file, or the name of a bundled one.
        ranges: For each key of a `sweep` that takes any number, its lowest and highest value.
        trajectories: How many times each key is stepped.
        response: The column of the table whose indices are wanted, such as "total_size" or
            "size.T1". `with_response` gives those of another, with no new solve.
        penalty: The response to count where there is no design. Without one, each trajectory
            that meets such a point is left out, and the summary says how many were.

    The other keywords are those of `sweep`. The `seed` also draws the points, unless the archive
    holds them already.
    """
    how = (response, penalty, options, warm_start, search_every, settings)
    return _study(StudyKind.MORRIS, as_scenario(scenario), ranges, trajectories, *how)


def sobol(
    scenario: Scenario | PathLike,
    ranges: Ranges,
    samples: int = 64,
    *,
    response: str = "cost",
    penalty: float | None = None,
    options: Options | None = None,
    warm_start: bool = True,
    search_every: int = SEARCH_EVERY,
    **settings: Unpack[StudySettings],
) -> SensitivityStudy:
    """Share a response's variance among uniform, independent keys, in samples * (keys + 2) solves.

    `samples` is a power of 2. The other arguments are those of `morris`.
    """
    how = (response, penalty, options, warm_start, search_every, settings)
    return _study(StudyKind.SOBOL, as_scenario(scenario), ranges, samples, *how)


def _study(
    kind: StudyKind,
    scenario: Scenario,
    ranges: Ranges,
    blocks: int,
    response: str,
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
        raise InputError(f"penalty: {penalty!r} cannot be used; give a number")
    check_response(response, scenario.tanks)
    check_count(blocks * block_size(kind, len(bounds)))
    asked = {"bounds": bounds, "seed": options.seed, "keys": tuple(ranges), "blocks": blocks}
    drawn, salib = _stored_draws(running, kind, asked) or _new_draws(kind, asked)
    points = [dict(zip(ranges, row, strict=True)) for row in drawn]
    plan = plan_of(kind, scenario, points, options, warm_start, search_every)
    place = {values: index for index, values in enumerate(plan.values)}
    details = {
        "bounds": bounds,
        "drawn": [place[row] for row in drawn],  # Morris meets some points more than once
        "SALib": salib,
        "response": response,
        "penalty": None if penalty is None else float(penalty),
    }
    plan = replace(plan, details=details)
    study = run_study(plan, running, lambda solved: analysis(solved.plan, solved.rows()))
    return cast(SensitivityStudy, study)


def _new_draws(kind: StudyKind, asked: dict[str, Any]) -> Draws:
    points = draw(kind, asked["bounds"], asked["blocks"], asked["seed"])
    return [tuple(row) for row in points.tolist()], version("SALib")


def _stored_draws(running: RunSettings, kind: StudyKind, asked: dict[str, Any]) -> Draws | None:
    """Return the archive's own points if it has these ranges, since SALib's releases draw others.

    If more blocks are asked for than it has, the further ones are drawn now.
    """
    if running.output is None or running.overwrite:
        return None
    try:
        plan = load_study(running.output).plan
    except InputError:  # the run says what is wrong with the file, if there is one
        return None
    stored = plan.kind, plan.keys, plan.details.get("bounds"), plan.options.seed
    if stored != (kind, asked["keys"], asked["bounds"], asked["seed"]):
        return None
    drawn = [plan.values[point] for point in plan.details["drawn"]]
    wanted = asked["blocks"] * block_size(kind, len(plan.keys))
    if len(drawn) < wanted:
        drawn += _new_draws(kind, asked)[0][len(drawn) :]
    return drawn[:wanted], plan.details.get("SALib")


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
