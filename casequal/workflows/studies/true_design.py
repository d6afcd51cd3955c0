"""The true design, which holds in continuous time, solved again on each mesh of a study.

Each solve starts from that design and keeps its pipes, so the costs differ by the mesh alone.
"""

import time
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import casequal
from casequal.core.errors import CasequalError
from casequal.io.designs import design_from_dict
from casequal.parallel.pool import OutOfTime
from casequal.plant.design import Design, design_of, dosed_sinks
from casequal.plant.extension import Extension
from casequal.results.options import Options
from casequal.results.result import Result, Status, Stop
from casequal.scenario.timeline import plant_of
from casequal.schedule.search.candidate import Candidate
from casequal.schedule.search.continuation import grid_of
from casequal.schedule.search.local import Task
from casequal.schedule.search.refine import finish
from casequal.schedule.search.run import Run
from casequal.schedule.search.transfer import transferred
from casequal.workflows.studies.keys import applied
from casequal.workflows.studies.plan import StudyPlan
from casequal.workflows.studies.points import PointTask, outcomes, solve_point

TRUE_DESIGN = "true design"
COLUMNS = ("true_cost", "true_excess", "true_iterations", "true_seconds", "true_designs")
MOST_REPEATS = 5
LEAST_GAIN = 1e-4  # share of the cost


def true_curve(
    plan: StudyPlan,
    extensions: Sequence[Extension | None],
    executor: Executor,
    stored: dict[str, Any],
) -> dict[str, Any]:
    """Return the findings on the true design. The `stored` ones serve if they are finished."""
    known = stored.get("true_design", {})
    if known.get("release") == casequal.__version__ and not known["cut_short"]:
        return {name: stored[name] for name in ("true_design", *COLUMNS)}

    extension = extensions[0] if extensions else None
    refined = plan.options.model_copy(update={"scheme": Options().scheme, "subintervals": None})
    search = PointTask(plan.scenario, refined, {}, extension)
    ((_, outcome),) = outcomes(executor, solve_point, [(0, search)])
    result = outcome if isinstance(outcome, str) else outcome.result
    # A search that failed is tried again by the next run, like one that was cut short.
    cut_short = isinstance(result, str) or result.stopped_by != Stop.SEARCH
    found: dict[str, Any] = {"release": casequal.__version__, "design": None, "cost": None}
    first_rows, solved = plan.first_rows(), {}
    if isinstance(result, Result) and result.design and result.status == Status.VERIFIED:
        found |= {"design": result.design.to_dict(), "cost": result.cost}
        again = replace(search, options=plan.options, starts=(result.design,))
        tasks = ((row, replace(again, point=plan.point(row))) for row in sorted(set(first_rows)))
        solved = dict(outcomes(executor, solved_again, tasks))
        cut_short |= any(isinstance(row, str) for row in solved.values())
    rows = [it if isinstance(it := solved.get(row), dict) else {} for row in first_rows]
    columns = {name: [row.get(name) for row in rows] for name in COLUMNS}
    return {"true_design": found | {"cut_short": cut_short}, **columns}


def true_design_of(findings: dict[str, Any]) -> Design | None:
    data = findings.get("true_design", {}).get("design")
    return design_from_dict(data) if data else None


def true_starts(findings: dict[str, Any]) -> dict[int, dict[str, Design]]:
    """Return, for each row that has one, the true design as it was solved on the row's mesh."""
    designs = enumerate(findings.get("true_designs", ()))
    return {row: {TRUE_DESIGN: design_from_dict(data)} for row, data in designs if data}


def solved_again(task: PointTask) -> dict[str, Any] | str:
    """Solve on the task's mesh from its start, with the pipes kept. Text says why that failed.

    The work is that of the first solve. On a coarse mesh that solve may stop short of the optimum,
    so it is repeated from its own answer until the cost no longer falls.
    """
    try:
        scenario, options = applied(task.scenario, task.options, task.point)
        plant = plant_of([scenario], options.control_splits, task.extension)
        plant = plant.with_dosing(dosed_sinks(plant, task.starts[0].neutralizes))
        began = time.monotonic()
        run = Run(began, began + options.time_limit, options, task.extension)
        grid = grid_of(plant, options, options.control_splits)
        on_mesh = Task(plant, grid, run.deadline, run.solvers)
        with run.pool:
            first = run.call(finish, on_mesh, transferred(plant, task.starts), False)
            work = run.statistics
            found = _repeated(run, on_mesh, first) if first and first.sound else None
    except (CasequalError, OutOfTime) as error:
        return str(error)
    if run.pool.failures or time.monotonic() > run.deadline:
        return "a solve failed or was cut short"
    row: dict[str, Any] = {
        "true_iterations": int(work["nlp_iterations"]),
        "true_seconds": work["nlp_seconds"],
    }
    if found:
        row["true_cost"], row["true_excess"] = float(found.cost), max(float(found.excess), 0.0)
        row["true_designs"] = design_of(plant, found.plan).to_dict()
    return row


def _repeated(run: Run, on_mesh: Task, found: Candidate) -> Candidate:
    """Return the last of the solves that each start from the one before, and gain on it."""
    for _ in range(MOST_REPEATS):
        again = run.call(finish, on_mesh, found, False)
        if not (again and again.sound) or again.cost > found.cost * (1 - LEAST_GAIN):
            break
        found = again
    return found
