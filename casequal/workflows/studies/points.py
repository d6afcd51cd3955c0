"""Solving one point, and deciding what its record then says."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import partial
from typing import Any, TypeVar

import casequal
from casequal.core.errors import CasequalError, SolverError
from casequal.io.archive.solves import Solved
from casequal.io.archive.studies import UNNUMBERED, Record
from casequal.parallel.dask import stop_if_cancelled
from casequal.parallel.executors import completions
from casequal.plant.design import Design
from casequal.plant.extension import Extension
from casequal.results.options import Options
from casequal.results.result import Ends, Result, Status, Stop
from casequal.scenario.schema import Scenario
from casequal.workflows.solving import solve
from casequal.workflows.stress.stressing import share_holding
from casequal.workflows.studies.keys import applied
from casequal.workflows.studies.plan import digest

GAIN = 1e-4  # share of the cost that a design must save to count as better
MAX_NOTE = 500
SOLVER_WORK = ("nlp_iterations", "nlp_solves", "nlp_seconds", "bonmin_calls", "bonmin_seconds")
STATISTICS = ("variables", "constraints", "failed_calls", *SOLVER_WORK)

T = TypeVar("T")
Label = TypeVar("Label")


class Unsolved(StrEnum):
    """The status of a point that has no result. Any other has its result's `Status`."""

    FAILED = "failed"
    PENDING = "pending"


@dataclass(frozen=True)
class PointTask:
    """All that a worker needs, so that it shares no disk with the study."""

    scenario: Scenario
    options: Options
    point: Mapping[str, Any]
    extension: Extension | None = None
    starts: tuple[Design, ...] = ()  # without any, the point is searched from scratch
    search_if_need_be: bool = False  # if the starts lead to no design
    release: str = casequal.__version__  # of the study, which a remote worker must have too


@dataclass(frozen=True)
class Outcome:
    """What a worker found at one point."""

    result: Solved | str  # or why there is none
    start: int | None = None  # the number of the start that its design grew from
    searched: bool = False


def solve_point(task: PointTask) -> Outcome:
    """Solve from the task's starts, or else search from scratch."""
    if task.release != casequal.__version__:
        return Outcome(f"its worker has casequal {casequal.__version__}; install {task.release}")
    try:
        scenario, options = applied(task.scenario, task.options, task.point)
        settings = {"extend": task.extension, "workers": options.workers or 1}
        solved = partial(solve, scenario, options, progress=stop_if_cancelled, **settings)
        if task.starts:
            result = solved(start=task.starts, effort=0)
            if _is_an_answer(result) or not task.search_if_need_be:
                start = result.statistics.get("best_start")
                return Outcome(result, None if start is None else int(start))
        return Outcome(solved(), searched=True)
    except CasequalError as error:
        return Outcome(str(error), searched=True)


def _is_an_answer(result: Result) -> bool:
    """A start that gave no sound design, or had to be given up, says little about the point."""
    if result.status == Status.INFEASIBLE:
        return True
    if result.status == Status.NOT_FOUND or result.statistics.get("attempts"):
        return False
    return result.status == Status.VERIFIED or result.options.subintervals is not None


def outcomes(
    executor: Executor, function: Callable[[PointTask], T], tasks: Iterable[tuple[Label, PointTask]]
) -> Iterator[tuple[Label, T | str]]:
    """Run labelled tasks, and yield each label with the function's value or why there is none."""
    calls = ((label, (task,)) for label, task in tasks)
    try:
        for label, future in completions(executor, function, calls):
            yield label, _value_of(future)
    except CasequalError:
        raise
    except Exception as error:  # each kind of executor has errors of its own
        raise SolverError(
            f"the executor stopped ({str(error) or 'a solve was cancelled'}); the points saved so "
            "far are kept, so restore it and run the same study again"
        ) from error


def _value_of(future: Future[T]) -> T | str:
    try:
        return future.result()
    except (CancelledError, BrokenExecutor):
        raise
    except ModuleNotFoundError as error:
        raise SolverError(
            f"a worker cannot import {error.name}; install casequal {casequal.__version__} on "
            "every worker, and run the same study again"
        ) from None
    except Exception as error:
        return str(error) if isinstance(error, CasequalError) else repr(error)


def is_finished(record: Record) -> bool:
    """Whether a stored row may stand: this release solved it, and no clock cut it short."""
    row = record.row
    ended = row["status"] != Unsolved.FAILED and row.get("stopped_by") == Stop.SEARCH
    return ended and record.release == casequal.__version__


def record_of(outcome: Solved | str, stressed: bool = False) -> Record:
    """The record of a single solve. If `stressed`, a schedule is also run in varying cycles."""
    if isinstance(outcome, str):
        failure = {"status": Unsolved.FAILED, "note": outcome[:MAX_NOTE], "solves": 1}
        return Record(failure, release=casequal.__version__)
    release = outcome.versions.get("casequal", UNNUMBERED)
    row: dict[str, Any] = {
        "status": outcome.status,
        "cost": outcome.cost,
        "first_cost": outcome.cost,
        "lower_bound": outcome.lower_bound,
        "gap": outcome.gap,
        "seconds": outcome.timings.get("total"),
        "further_seconds": 0.0,
        "solves": 1,
        "stopped_by": outcome.stopped_by,
        "note": " ".join(outcome.notes)[:MAX_NOTE],
    }
    row |= {name: outcome.statistics.get(name) for name in STATISTICS}
    case = outcome.cases[0]
    if case.design is None or case.verification is None:
        return Record(row, stored=True, release=release)
    sizes, pipes, verdict = case.sizes, [*case.pipe_volumes], case.verification
    if isinstance(case.design, Design):
        share = share_holding(case.scenario, case.design) if stressed else None
    else:
        share = sample.share if (sample := getattr(verdict, "sample", None)) else None
    if costs := verdict.costs:
        row |= {"capital": costs.capital, "yearly_cost": costs.yearly}
    row |= {
        "tanks_built": sum(size > 0 for size in sizes.values()),
        "pipes_built": len(pipes),
        "pumps": sum(origin in sizes for origin, _ in pipes),
        "valves": outcome.valves,
        "share_holding": share,
        "total_size": sum(sizes.values()),
        "worst_excess": verdict.worst_excess,
    }
    layout = _layout(case.scenario, pipes, case.design.neutralizes)
    design = fingerprint(case.design) if isinstance(case.design, Design) else ""
    return Record(row, sizes, stored=True, layout=layout, design=design, release=release)


def fingerprint(design: Design) -> str:
    """Return a digest that designs share if their pipes agree, and their numbers to 3 digits."""
    sizes = {name: f"{tank.size:.3g}" for name, tank in design.tanks.items()}
    cost = f"{design.cost:.3g}"
    return digest([sorted(design.pipe_volumes), design.neutralizes, sizes, cost])[:8]


def _layout(scenario: Scenario, pipes: Sequence[Ends], neutralizes: Sequence[str]) -> str:
    """Return a digest of a network, which stays the same if like tanks swap their names."""
    roles = {name: tank.model_dump_json() for name, tank in scenario.tanks.items()}
    for _ in scenario.tanks:  # each pass tells tanks apart by what lies one pipe further off
        ends = [(a, b, roles.get(a, a), roles.get(b, b)) for a, b in pipes]
        roles = {
            tank: digest([role, sorted((a == tank, *it) for a, b, *it in ends if tank in (a, b))])
            for tank, role in roles.items()
        }
    return digest([sorted((roles.get(a, a), roles.get(b, b)) for a, b in pipes), neutralizes])[:8]


def is_better(new: Record, old: Record, fixed_mesh: bool) -> bool:
    """On a mesh that the user fixed only the cost counts, as it does within a solve."""
    order = {Status.INFEASIBLE: 0, Status.VERIFIED: 0, Status.NOT_FOUND: 2}
    order[Status.UNVERIFIED] = 0 if fixed_mesh else 1
    ahead, behind = (order.get(record.row["status"], 3) for record in (new, old))
    if ahead != behind:
        return ahead < behind
    return bool(new.layout and old.layout and new.row["cost"] < old.row["cost"] * (1 - GAIN))


def are_level(values: Sequence[float]) -> bool:
    """Whether these values differ by no more than the limits' tolerance and the solver allow."""
    return len(values) > 1 and max(values) - min(values) <= GAIN * max(map(abs, values))


def with_bound(result: Result, bound: float | None) -> Result:
    """A start is solved with a quick bound only, so the point's earlier bound may be higher."""
    if bound is None or not bound > (result.lower_bound or 0.0):  # an archive has NaN for none
        return result
    # A design that holds may undercut a bound by a hair, since limits hold to a tolerance.
    ceiling = result.cost if result.status == Status.VERIFIED and result.cost else bound
    return replace(result, lower_bound=min(bound, ceiling))


def with_work(kept: Record, old: Record, new: Record) -> Record:
    """Return the kept record, with the work of the point's first solve and the faults of all."""
    work = {name: old.row.get(name) for name in ("first_cost", "seconds", *SOLVER_WORK)}
    work["further_seconds"] = amount(old, "further_seconds") + amount(new, "seconds")
    work["solves"] = old.row["solves"] + 1
    work["failed_calls"] = amount(old, "failed_calls") + amount(new, "failed_calls")
    for record in (old, new):
        if amount(record, "failed_calls"):
            work["note"] = record.row["note"]  # it has the cause
        if record.row.get("stopped_by") == Stop.TIME_LIMIT:
            work["stopped_by"] = Stop.TIME_LIMIT
    return replace(kept, row=kept.row | work)


def amount(record: Record, name: str) -> float:
    """Return a number of a record's row, or 0 where it has none."""
    value = record.row.get(name)
    return 0.0 if value is None or math.isnan(value) else value
