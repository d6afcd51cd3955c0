"""The sweep function."""

from typing import Unpack

from casequal.core.files import PathLike
from casequal.io.scenarios import as_scenario
from casequal.results.options import Options
from casequal.scenario.schema import Scenario
from casequal.workflows.studies.plan import SEARCH_EVERY, StudyKind, Vary, plan_of
from casequal.workflows.studies.running import StudySettings, run_study, split_settings
from casequal.workflows.studies.study import Study


def sweep(
    scenario: Scenario | PathLike,
    vary: Vary,
    *,
    options: Options | None = None,
    warm_start: bool = True,
    search_every: int = SEARCH_EVERY,
    **settings: Unpack[StudySettings],
) -> Study:
    """Solve a scenario at many values of its numbers or of the solve options.

    Args:
        scenario: A scenario, the path of its file, or the name of a bundled one.
        vary: A grid, {key: values}, or a list of points, [{key: value}, ...]. A key is a solve
            option, "subintervals.I" for one interval's M, a dotted path into the scenario, or
            one of "reliability", "tanks", "limit_width", "flow_width", "quality_width",
            "flow_factor" and "strength_factor". The last two also serve one source, as in
            "sources.E1.flow_factor".
        options: An earlier result's `options`. Settings override it.
        warm_start: Let neighbours start from each other. If false, each point stands alone.
        search_every: Along each key, search from scratch at both ends and at least this often.

    A study takes every setting of `solve` but `also`, `start` and `log`. A time limit holds for
    each solve, and `extend` is called here, for each point's scenario.

    Other Parameters:
        output: The archive. If it holds this study already, only what is missing is solved.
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
    plan = plan_of(StudyKind.SWEEP, as_scenario(scenario), vary, options, warm_start, search_every)
    return run_study(plan, running)
