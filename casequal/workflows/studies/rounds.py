"""The order of work in a study.

1. Some points, or all, are searched from scratch.
2. The searched points try each other's designs, in rounds, until none improves.
3. Each other point is solved from the designs of the nearest searched ones.

A round reads only what the rounds before it left, so the answer depends neither on the workers nor
on the order of the points. What is left to do follows from the records, so a study can resume.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

from casequal.io.archive.studies import Record
from casequal.io.archive.studies_store import Store
from casequal.plant.design import Design
from casequal.plant.extension import Extension
from casequal.results.result import Result, Status, Stop
from casequal.workflows.studies.lending import Lending, same_scenario
from casequal.workflows.studies.plan import StudyPlan
from casequal.workflows.studies.points import (
    Outcome,
    PointTask,
    Unsolved,
    amount,
    fingerprint,
    is_better,
    is_finished,
    outcomes,
    record_of,
    solve_point,
    with_bound,
    with_work,
)

SEARCH_WORK = 8  # a search takes about as long as this many solves from a start
PLAIN_DESIGN = "plain design"  # the origin where one tank for each sink beats every start

Starts = Mapping[str, Design]  # by the id of the point that lends each, or the name of the design
NO_STARTS: Starts = {}


class Rounds:
    """Brings `records` up to date, and keeps each solve in the store."""

    def __init__(
        self,
        plan: StudyPlan,
        store: Store,
        records: dict[str, Record],
        extensions: Sequence[Extension | None],
    ) -> None:
        self.plan, self.store, self.records = plan, store, records
        self.extensions, self.lending = extensions, Lending(plan)
        # A row that is due again stays in `records`, and on disk, until it has been replaced.
        self.current = {point: record for point, record in records.items() if is_finished(record)}
        self._designs: dict[str, Design] = {}  # of the lenders, by fingerprint

    def run(
        self, executor: Executor, given: Mapping[int, Starts], on_solve: Callable[[int], None]
    ) -> None:
        """Solve what is missing. Each searched point also tries the designs `given` for it.

        `on_solve` is told the work of each solve as it ends, in the units of `work_left`.
        """
        searched = sorted(self.lending.searched)
        searches = [(point, NO_STARTS) for point in searched if not self._is_searched(point)]
        for point, starts, outcome in self._solved(executor, searches):
            self._keep(point, starts, outcome)
            on_solve(SEARCH_WORK)

        while due := list(self._untried(searched, given)):
            # Kept only once the round is whole, so that a resumed study makes the same rounds.
            ended = []
            for solved in self._solved(executor, due):
                ended.append(solved)
                on_solve(1)
            for point, starts, outcome in ended:
                self._keep(point, starts, outcome)

        others = sorted(set(range(len(self.plan.ids))) - self.lending.searched)
        for point, starts, outcome in self._solved(executor, self._untried(others, {})):
            self._keep(point, starts, outcome)
            on_solve(1)
        self._share_bounds()

    def work_left(self) -> int:
        """Return an estimate of the solves that remain, in which a search counts as several."""
        missing = [at for at, point in enumerate(self.plan.ids) if point not in self.current]
        searches = sum(point in self.lending.searched for point in missing)
        return SEARCH_WORK * searches + sum(map(self.lending.takes_starts, missing))

    def _is_searched(self, point: int) -> bool:
        record = self.current.get(self.plan.ids[point])
        return record is not None and record.searched

    def _untried(
        self, points: Iterable[int], given: Mapping[int, Starts]
    ) -> Iterator[tuple[int, Starts]]:
        """Yield each point that has no record or has designs left to try, with those designs."""
        for point in points:
            own = self.current.get(self.plan.ids[point])
            if own and (_is_settled(own) or not self.lending.takes_starts(point)):
                continue
            lenders = [self.plan.ids[it] for it in self.lending.lenders_of(point, self.current)]
            starts = {**given.get(point, {}), **{it: self._design_of(it) for it in lenders}}
            known = {own.design, *own.tried} if own else set()
            new = {name: it for name, it in starts.items() if fingerprint(it) not in known}
            if new or own is None:
                yield point, new

    def _design_of(self, lender: str) -> Design:
        key = lender + self.current[lender].design
        if key not in self._designs:
            design = self.store.result(lender).design
            assert isinstance(design, Design)  # only schedules are lent
            self._designs[key] = design
        return self._designs[key]

    def _solved(
        self, executor: Executor, due: Iterable[tuple[int, Starts]]
    ) -> Iterator[tuple[int, Starts, Outcome]]:
        calls = (((point, starts), self._task(point, starts)) for point, starts in due)
        for (point, starts), value in outcomes(executor, solve_point, calls):
            yield point, starts, Outcome(value, searched=True) if isinstance(value, str) else value

    def _task(self, point: int, starts: Starts) -> PointTask:
        plan = self.plan
        return PointTask(
            plan.scenario,
            plan.options,
            plan.point(point),
            self.extensions[point] if self.extensions else None,
            tuple(starts.values()),
            search_if_need_be=plan.ids[point] not in self.current,
        )

    def _keep(self, point: int, starts: Starts, outcome: Outcome) -> None:
        """Store the better of a point's old result and this one, and note what was tried."""
        name, old = self.plan.ids[point], self.current.get(self.plan.ids[point])
        record, result = self._better_of(name, starts, outcome)
        if isinstance(result, Result):  # a row that was ever cut short says so in its result too
            result = replace(result, stopped_by=Stop(record.row["stopped_by"]))
        tried, searched = set(map(fingerprint, starts.values())), outcome.searched
        if old:
            tried.update([old.design, *old.tried])
            searched = searched or old.searched
        record = replace(record, tried=sorted(tried - {""}), searched=searched)
        self.store.keep(name, record, None if isinstance(result, str) else result)
        self.records[name] = self.current[name] = record

    def _better_of(self, name: str, starts: Starts, outcome: Outcome) -> tuple[Record, Any]:
        """Return the record and the result that a point keeps, with the work of both solves."""
        result, old = outcome.result, self.current.get(name)
        new = record_of(result)
        if old and isinstance(result, str):  # the point keeps its design, and notes the failure
            new = replace(new, row=new.row | {"failed_calls": 1})
        fixed_mesh = isinstance(result, Result) and result.options.subintervals is not None
        if old and not is_better(new, old, fixed_mesh):
            return with_work(old, old, new), self.store.result(name) if old.stored else ""
        if old and isinstance(result, Result):
            result = with_bound(result, old.row.get("lower_bound"))
        origin = "" if outcome.searched else PLAIN_DESIGN
        if outcome.start is not None:
            origin = list(starts)[outcome.start]
        record = replace(record_of(result, "operation" in self.plan.keys), origin=origin)
        return with_work(record, old, new) if old else record, result

    def _share_bounds(self) -> None:
        """A lower bound holds on every mesh, so the rows of one scenario all get the highest."""
        for group in same_scenario(self.plan):
            names = [self.plan.ids[point] for point in group]
            bounds = {name: amount(self.current[name], "lower_bound") for name in names}
            highest = max(bounds.values())
            for name in names:
                if 0 < bounds[name] < highest:
                    self._raise_bound(name, highest)

    def _raise_bound(self, name: str, bound: float) -> None:
        record, result = self.current[name], self.store.result(name)
        assert isinstance(result, Result)  # a control law has no bound
        raised = with_bound(result, bound)
        if raised.lower_bound != result.lower_bound:
            row = record.row | {"lower_bound": raised.lower_bound, "gap": raised.gap}
            self.records[name] = self.current[name] = replace(record, row=row)
            self.store.keep(name, self.records[name], raised)


def _is_settled(record: Record) -> bool:
    """Whether no start could improve a point."""
    hopeless = record.row["status"] in (Status.INFEASIBLE, Unsolved.FAILED)
    return hopeless or record.row.get("gap") == 0
