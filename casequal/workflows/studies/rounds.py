"""The order of work in a study.

Anchors are searched from scratch. Their designs then spread from neighbour to neighbour, in both
directions, for as long as they lower a cost. What is left to do follows from the records alone,
so a study resumes where it stopped. No round holds two points that start from each other, so
the answer does not depend on the number of workers or on which of them finishes first.

A design and all that grew from it with the same pipes are a family: one local optimum, followed
from point to point. A point is solved from each family only once, which keeps a grid cheap.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from dataclasses import replace

from casequal.core.errors import CasequalError, SolverError
from casequal.io.archive.solves import Solved
from casequal.io.archive.studies import Record
from casequal.io.archive.studies_store import Store
from casequal.parallel.executors import completions
from casequal.plant.extension import Extension
from casequal.results.result import Result, Status
from casequal.workflows.studies.neighbours import even_places, links_of
from casequal.workflows.studies.plan import StudyPlan
from casequal.workflows.studies.points import (
    PointTask,
    Unsolved,
    is_better,
    is_cheaper,
    record_of,
    solve_point,
    with_bound,
    with_work,
)

Step = tuple[int, int | None]  # a point, and the neighbour whose design it starts from


class Rounds:
    """Brings `records` up to date, and keeps each solve in the store as it ends."""

    def __init__(
        self,
        plan: StudyPlan,
        store: Store,
        records: dict[str, Record],
        extensions: Sequence[Extension | None],
    ) -> None:
        self.plan, self.store, self.records = plan, store, records
        self.extensions, self.links = extensions, links_of(plan)
        self._merged_families: dict[str, str] = {}

    def run(self, executor: Executor, on_solve: Callable[[], None]) -> None:
        while steps := self.next_round():
            for step, future in self._completions(executor, steps):
                self._keep(*step, _outcome(future))
                on_solve()

    def next_round(self) -> list[Step]:
        points = range(len(self.plan.values))
        if searches := [index for index in points if self._needs_search(index)]:
            return [(index, None) for index in searches]
        self._merged_families = _merged_families(self.records.values())
        steps: dict[int, int] = {}
        donors: set[int] = set()
        for index in points:
            donor = next((n for n in self._offers(index) if n not in steps), None)
            if donor is not None and index not in donors:
                steps[index] = donor
                donors.add(donor)
        if steps:
            return list(steps.items())
        # No design has reached these, so some are searched in the hope of one that spreads.
        unsolved = [index for index in points if self._record(index) is None]
        places = even_places(len(unsolved), max(self.plan.search_every // 4, 1)) if unsolved else []
        return [(unsolved[place], None) for place in places]

    def _record(self, index: int) -> Record | None:
        return self.records.get(self.plan.ids[index])

    def _result(self, point: str) -> Result:
        result = self.store.result(point)
        assert isinstance(result, Result)  # only schedules have neighbours
        return result

    def _needs_search(self, index: int) -> bool:
        record = self._record(index)
        return index in self.links.anchors if record is None else not record.searched

    def _has_solved(self, own: Record, other: Record) -> bool:
        """Whether the other's local optimum has been solved at the own point."""
        optimum = self._merged_families.get(other.family, other.family)
        return any(self._merged_families.get(family, family) == optimum for family in own.met)

    def _offers(self, index: int) -> list[int]:
        """The neighbours whose design is new to this point, and might beat its own."""
        own = self._record(index)
        if own and (
            own.row["status"] in (Status.INFEASIBLE, Unsolved.FAILED) or own.row.get("gap") == 0
        ):
            return []
        offers = []
        for neighbour in self.links.neighbours[index]:
            other = self._record(neighbour)
            if other is None or not other.layout:
                continue
            if own is None:
                offers.append(neighbour)
                continue
            is_new = own.tried.get(self.plan.ids[neighbour]) != other.revision
            if is_new and (not self._has_solved(own, other) or is_cheaper(other, own)):
                offers.append(neighbour)
        return offers

    def _completions(
        self, executor: Executor, steps: list[Step]
    ) -> Iterator[tuple[Step, Future[Solved | str | None]]]:
        calls = ((step, (self._task(*step),)) for step in steps)
        try:
            yield from completions(executor, solve_point, calls)
        except CasequalError:
            raise
        except Exception as error:  # from submit: each kind of executor has errors of its own
            raise _lost(error) from error

    def _task(self, index: int, donor: int | None) -> PointTask:
        plan = self.plan
        extension = self.extensions[index] if self.extensions else None
        task = PointTask(plan.scenario, plan.options, plan.point(index), extension)
        if donor is None:
            return task
        own, other = self._record(index), self.records[plan.ids[donor]]
        # A family that was solved here has nothing to add, unless its cheaper design holds here.
        # That is no test of a design from a coarse mesh, which may hold nowhere.
        known = own is not None and self._has_solved(own, other)
        known = known and other.row["status"] == Status.VERIFIED
        return replace(task, start=self._result(plan.ids[donor]).design, only_if_it_holds=known)

    def _keep(self, index: int, donor: int | None, outcome: Solved | str | None) -> None:
        """Store the better of a point's old result and this one, and note what was tried."""
        point, old = self.plan.ids[index], self._record(index)
        start = None if donor is None else self._record(donor)
        tried = dict(old.tried) if old else {}
        if donor is not None and start is not None:
            tried[self.plan.ids[donor]] = start.revision
        if outcome is None:
            self.records[point] = replace(self.records[point], tried=tried)
            return
        new = record_of(outcome)
        fixed_mesh = isinstance(outcome, Result) and outcome.options.subintervals is not None
        result: Solved | None = None
        if old is None or is_better(new, old, fixed_mesh):
            if old and isinstance(outcome, Result):
                outcome = with_bound(outcome, old.row.get("lower_bound"))
            record = record_of(outcome, stressed="operation" in self.plan.keys)
            revision = old.revision + 1 if old else 1
            same_pipes = start is not None and start.layout == new.layout
            family = start.family if start and same_pipes else f"{point[:10]}.{revision}"
            record = replace(record, revision=revision, family=family)
            result = None if isinstance(outcome, str) else outcome
        else:
            record, result = old, self.store.result(point) if old.stored else None
            if start and new.layout == old.layout and not is_better(old, new, fixed_mesh):
                record = replace(old, twins=[*old.twins, start.family])
        met = {record.family, start.family} if start else {record.family}
        searched = donor is None or _followed_start(outcome)
        if old:
            record, searched = with_work(record, old, new), donor is None or old.searched
            met.update(old.met)
        record = replace(record, tried=tried, met=sorted(met), searched=searched)
        self.store.keep(point, record, result)
        self.records[point] = record


def _followed_start(outcome: Solved | str) -> bool:
    """A start that gave no sound design, or had to be given up, says little about the point."""
    if isinstance(outcome, str) or outcome.statistics.get("attempts"):
        return False
    if outcome.status == Status.UNVERIFIED:
        return outcome.options.subintervals is not None
    return outcome.status != Status.NOT_FOUND


def _merged_families(records: Iterable[Record]) -> dict[str, str]:
    """One name for all families that have turned out to be the same local optimum."""
    parents: dict[str, str] = {}

    def root(family: str) -> str:
        while family in parents:
            family = parents[family]
        return family

    for record in records:
        for twin in record.twins:
            first, second = sorted((root(record.family), root(twin)))
            if first != second:
                parents[second] = first
    return {family: root(family) for family in parents}


def _outcome(future: Future[Solved | str | None]) -> Solved | str | None:
    try:
        return future.result()
    except (CancelledError, BrokenExecutor) as error:
        raise _lost(error) from error
    except Exception as error:
        return str(error) if isinstance(error, CasequalError) else repr(error)


def _lost(error: BaseException) -> SolverError:
    return SolverError(
        f"the executor stopped ({str(error) or 'a solve was cancelled'}); the points saved so "
        "far are kept, so restore it and run the same study again"
    )
