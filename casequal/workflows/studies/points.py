"""Solving one point, and deciding what its record then says."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import partial
from typing import Any

from casequal.core.errors import CasequalError, InputError
from casequal.io.archive.solves import Solved
from casequal.io.archive.studies import Record
from casequal.plant.design import Design
from casequal.plant.extension import Extension
from casequal.results.options import Options
from casequal.results.result import Result, Status
from casequal.scenario.schema import Scenario
from casequal.verify.verdict import verify
from casequal.workflows.solving import solve
from casequal.workflows.stress.stressing import share_holding
from casequal.workflows.studies.keys import applied
from casequal.workflows.studies.plan import digest

GAIN = 1e-4  # share of the cost that a design must save to count as better
MAX_NOTE = 500
SOLVER_WORK = ("nlp_iterations", "nlp_solves", "nlp_seconds", "bonmin_calls", "bonmin_seconds")
STATISTICS = ("variables", "constraints", *SOLVER_WORK)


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
    start: Design | None = None  # without one, the point is searched from scratch
    only_if_it_holds: bool = False


def solve_point(task: PointTask) -> Solved | str | None:
    """The result, or why there is none. None means that the start was not worth a solve."""
    try:
        scenario, options = applied(task.scenario, task.options, task.point)
        solved = partial(
            solve, scenario, options, extend=task.extension, workers=options.workers or 1
        )
        if task.start is None:
            return solved()
        if task.only_if_it_holds and not _holds(scenario, task.start, task.extension):
            return None
        return solved(start=task.start, effort=0)
    except CasequalError as error:
        return str(error)


def record_of(outcome: Solved | str, stressed: bool = False) -> Record:
    """The record of a single solve. If `stressed`, a schedule is also run in varying cycles."""
    if isinstance(outcome, str):
        return Record({"status": Unsolved.FAILED, "note": outcome[:MAX_NOTE], "solves": 1})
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
        return Record(row, stored=True)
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
    layout = [*sorted(pipes), *case.design.neutralizes]
    return Record(row, sizes, stored=True, layout=digest(layout)[:8])


def is_better(new: Record, old: Record, fixed_mesh: bool) -> bool:
    """On a mesh that the user fixed only the cost counts, as it does within a solve."""
    order = {Status.INFEASIBLE: 0, Status.VERIFIED: 0, Status.NOT_FOUND: 2}
    order[Status.UNVERIFIED] = 0 if fixed_mesh else 1
    ahead, behind = (order.get(record.row["status"], 3) for record in (new, old))
    if ahead != behind:
        return ahead < behind
    return is_cheaper(new, old)


def is_cheaper(new: Record, old: Record) -> bool:
    """Whether both have a design, and the new one saves enough to count."""
    return bool(new.layout and old.layout and new.row["cost"] < old.row["cost"] * (1 - GAIN))


def are_level(costs: Sequence[float]) -> bool:
    """Whether these costs differ by no more than the limits' tolerance and the solver allow."""
    return len(costs) > 1 and max(costs) - min(costs) <= GAIN * max(costs)


def with_bound(result: Result, bound: float | None) -> Result:
    """A start is solved with a quick bound only, so the point's earlier bound may be higher."""
    if bound is None or not bound > (result.lower_bound or 0.0):  # an archive has NaN for none
        return result
    # A design that holds may undercut a bound by a hair, since limits hold to a tolerance.
    ceiling = result.cost if result.status == Status.VERIFIED and result.cost else bound
    return replace(result, lower_bound=min(bound, ceiling))


def with_work(kept: Record, old: Record, new: Record) -> Record:
    """The kept record, with the cost and work of the point's first solve, and the later time."""
    later = (old.row.get("further_seconds"), new.row.get("seconds"))
    work = {
        **{name: old.row.get(name) for name in ("first_cost", "seconds", *SOLVER_WORK)},
        "further_seconds": sum(s for s in later if s and not math.isnan(s)),
        "solves": old.row["solves"] + 1,
    }
    return replace(kept, row=kept.row | work)


def _holds(scenario: Scenario, design: Design, extension: Extension | None) -> bool:
    try:
        return verify(scenario, replace(design, cost=math.nan), (), extension).holds
    except InputError:
        return False
