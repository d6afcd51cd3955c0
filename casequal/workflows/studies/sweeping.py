"""The sweep function."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Unpack

from casequal.core.errors import InputError
from casequal.core.files import PathLike
from casequal.io.scenarios import as_scenario
from casequal.results.options import Options
from casequal.scenario.schema import Scenario
from casequal.workflows.modelling import Extend
from casequal.workflows.studies.keys import base_value, is_parameter
from casequal.workflows.studies.plan import (
    SEARCH_EVERY,
    StudyKind,
    StudyPlan,
    Vary,
    parameter_defaults,
    plan_of,
)
from casequal.workflows.studies.running import StudySettings, run_study, split_settings
from casequal.workflows.studies.study import Study


def sweep(
    scenario: Scenario | PathLike,
    vary: Vary,
    *,
    one_at_a_time: bool = False,
    options: Options | None = None,
    warm_start: bool = True,
    search_every: int = SEARCH_EVERY,
    **settings: Unpack[StudySettings],
) -> Study:
    """Solve a scenario at many values of its numbers or of the solve options.

    Args:
        scenario: A scenario, the path of its file, or the name of a bundled one.
        vary: A grid, {key: values}, or a list of points, [{key: value}, ...]. A key is a solve
            option, "subintervals.I" for one interval's M, a dotted path into the scenario,
            "parameters.NAME" for a `model.parameter` of `extend`, or one of "reliability",
            "tanks", "limit_width", "flow_width", "quality_width", "flow_factor" and
            "strength_factor". The last two also serve one source, as in "sources.E1.flow_factor".
            A `*` in a key means all, as in "tanks.*.decay.COD".
        one_at_a_time: In place of a grid, solve the scenario as it is, and then vary each key
            alone.
        options: An earlier result's `options`. Settings override it.
        warm_start: Let the points try each other's designs. If false, each is searched alone.
        search_every: A study of up to 24 points is searched from scratch at every point. In a
            larger one, one point in this many is, and at least 12.

    A study takes every setting of `solve` but `also`, `start` and `log`. A time limit holds for
    each solve, and `extend` is called here, for each point's scenario.

    Other Parameters:
        output: The archive. If it holds this study already, only what is missing, cut short or
            from another release is solved.
        overwrite: Discard what the archive holds.
        workers: Local processes (one for each core).
        scheduler: The address of a Dask scheduler, to run there instead.
        executor: Any concurrent.futures executor, or a Dask client, to run there instead.
        progress: True for a bar, or a function that takes the points done and their total.

    Raises:
        InputError: A key or value cannot be used, or the archive holds another study.
        StudyInterrupted: Ctrl-C was pressed. It carries the points that were finished.
    """
    options, running = split_settings(options, settings)
    planned = partial(
        plan_of,
        StudyKind.SWEEP,
        as_scenario(scenario),
        options=options,
        warm_start=warm_start,
        search_every=search_every,
    )
    if not one_at_a_time:
        return run_study(planned(vary), running)
    if not isinstance(vary, Mapping):
        raise InputError("vary: one_at_a_time needs the values of each key, as {key: [values]}")
    alone = [planned({key: values}) for key, values in vary.items()]
    base = {plan.keys[0]: _base_of(plan, running.extend) for plan in alone}
    points = [base | {plan.keys[0]: value} for plan in alone for (value,) in plan.values]
    return run_study(replace(planned([base, *points]), details={"base": base}), running)


def _base_of(plan: StudyPlan, extend: Extend | None) -> float:
    """Return the value that the one key of a plan has before it is varied."""
    (key,) = plan.keys
    if is_parameter(key):
        base = parameter_defaults(plan, extend)[key]
    else:
        base = base_value(plan.scenario, plan.options, key)
    if base is None:
        raise InputError(
            f"{key}: has no one number to be varied around; state one in the scenario or the "
            "settings, or leave out one_at_a_time"
        )
    for (value,) in plan.values:
        if type(value) not in (int, float):
            raise InputError(f"{key}: {value!r} cannot be used one at a time; give a bare number")
    return base
