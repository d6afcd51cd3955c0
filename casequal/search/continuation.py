"""A problem is solved after the smaller ones that it contains, and starts from their answers.

So more tanks or finer control never come out dearer, and a first design arrives early.
"""

from collections.abc import Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from functools import cache
from typing import NamedTuple

from casequal.design.plant import Plant
from casequal.design.schedule import Design, design_of
from casequal.model import minlp
from casequal.model.minlp import Grid
from casequal.results.options import Options
from casequal.scenario.schema import Scenario
from casequal.scenario.timeline import plant_of
from casequal.search.baseline import sized_by_simulation
from casequal.search.basins import Basin
from casequal.search.bonmin import solve_whole
from casequal.search.candidate import Candidate
from casequal.search.engine import Search
from casequal.search.linear import Bound, solve_exactly
from casequal.search.local import Task
from casequal.search.moves import suppressed
from casequal.search.proofs import Proofs
from casequal.search.run import Run, done
from casequal.search.settings import SETTINGS
from casequal.search.transfer import transferred, with_idle_tank

Designs = Sequence[Design]  # one for each operating case


@dataclass(frozen=True)
class Subproblem:
    """A contained problem: some of the cases, the first few tanks, fewer control splits."""

    cases: tuple[int, ...]
    tanks: int
    splits: int


class Start(NamedTuple):
    """A design from outside the search: the user's, or else the plain one."""

    pending: Future[Candidate | None]
    given: bool = True


@dataclass(frozen=True, eq=False)
class Answer:
    plant: Plant
    best: Candidate | None
    closest: Candidate | None = None  # without a design: what came nearest
    bound: Bound = field(default_factory=Bound)  # proven on the way
    grid: Grid | None = None  # that was asked for
    ceiling: float | None = None  # on the cost after move suppression; None if that is not due
    basins: Sequence[Basin] = ()

    @property
    def designs(self) -> list[Design]:
        cases = range(len(self.plant.cases))
        return [design_of(self.plant, self.best.plan, case) for case in cases] if self.best else []


def grid_of(plant: Plant, options: Options, splits: int) -> Grid:
    return minlp.grid_of(plant, options.scheme, options.subintervals, splits)


class Continuation:
    def __init__(
        self,
        run: Run,
        scenarios: Sequence[Scenario],
        options: Options,
        proofs: Proofs | None = None,
    ) -> None:
        """Without `proofs`, this is a side question whose designs are no answer to the user's."""
        self.run, self.scenarios, self.options, self.proofs = run, scenarios, options, proofs
        self.top = Subproblem(
            tuple(range(len(scenarios))), len(scenarios[0].tanks), options.control_splits
        )
        self.answers: dict[Subproblem, Answer] = {}
        self.plain = cache(self._plain)

    def climb(self, subproblem: Subproblem, end: float, starts: Sequence[Start] = ()) -> Answer:
        """Solve a subproblem by `end`, after those below it."""
        if subproblem not in self.answers:
            plant, options, below = self.plant(subproblem), self.options, {}
            # With several cases, the user's start stands in for the answer to the first.
            led = len(subproblem.cases) > 1 and any(start.given for start in starts)
            if options.effort and options.method == "search" and not plant.flow_only and not led:
                for smaller in self._below(subproblem):
                    answer = self.climb(smaller, self.run.after(SETTINGS.contained_time, end))
                    best = self.run.wait(self.suppressed(answer)) or answer.best
                    below[smaller] = self.answers[smaller] = replace(
                        answer, best=best, ceiling=None
                    )
            self.answers[subproblem] = self.solve(subproblem, options.effort, end, starts, below)
        return self.answers[subproblem]

    def solve(
        self,
        subproblem: Subproblem,
        effort: float,
        end: float,
        starts: Sequence[Start] = (),
        below: Mapping[Subproblem, Answer] = {},
    ) -> Answer:
        run, options, plant = self.run, self.options, self.plant(subproblem)
        proofs = self.proofs if subproblem.cases == self.top.cases else None
        run.log(f"{len(plant.cases)} cases, {subproblem.tanks} tanks, {subproblem.splits} splits")
        if plant.flow_only:
            best, bound = solve_exactly(run, plant, end, proofs is not None)
            return Answer(plant, best, bound=bound)
        task = Task(plant, grid_of(plant, options, subproblem.splits), end)
        search, inherited = Search(run, task, options.seed, effort, proofs), None
        if options.method == "bonmin":
            run.bonmin_binaries = int(plant.allowed.sum())
            return Answer(plant, solve_whole(run, task, options.seed, effort))
        for smaller, answer in below.items():
            if answer.best and smaller.tanks < subproblem.tanks and not run.extension:
                search.inherit(inherited := with_idle_tank(answer.best), answer.basins)
            elif answer.best and (start := transferred(plant, answer.designs)):
                search.adopt(start, trusted=smaller.cases == subproblem.cases)
        if plain := self.plain(subproblem):
            search.begin_at(plain)
        # The search does not see a start until it is done, so that none can lead it astray.
        given = [start.pending for start in starts if start.given]
        if len(subproblem.cases) == 1 and effort and given:
            search.solve()
        for start in filter(None, map(run.wait, given)):
            search.adopt(start)
        best = search.solve()
        for plain in filter(None, (run.wait(it.pending) for it in starts if not it.given)):
            if best and best.holds and best.score <= plain.score and best.cost <= plain.cost:
                search.found.ceiling = min(search.found.ceiling, plain.cost)
            else:
                search.adopt(plain)
                best = search.solve()
        ceiling = None if best is inherited else search.found.ceiling
        return Answer(
            plant, best, search.found.closest, grid=task.grid, ceiling=ceiling, basins=search.basins
        )

    def suppressed(self, answer: Answer) -> Future[Candidate | None]:
        """The answer's design with fewer changes of flow. None if the solver fails."""
        run, best = self.run, answer.best
        if not (best and answer.grid) or answer.ceiling is None or (run.refine and not best.holds):
            return done(best)
        task = Task(answer.plant, answer.grid, run.deadline)
        return run.submit(suppressed, task, best, run.refine, answer.ceiling, until=run.deadline)

    def plant(self, subproblem: Subproblem) -> Plant:
        names = list(self.scenarios[0].tanks)[: subproblem.tanks]
        cases = [
            case.model_copy(update={"tanks": {name: case.tanks[name] for name in names}})
            for case in (self.scenarios[index] for index in subproblem.cases)
        ]
        plant = plant_of(cases, subproblem.splits, self.run.extension)
        return self.proofs.easing(plant) if self.proofs else plant

    def _plain(self, subproblem: Subproblem) -> Candidate | None:
        return sized_by_simulation(self.plant(subproblem), self.run.deadline)

    def _below(self, subproblem: Subproblem) -> list[Subproblem]:
        if subproblem.splits > 1:
            divisors = [n for n in range(1, subproblem.splits) if subproblem.splits % n == 0]
            largest = [n for n in divisors if not any(m % n == 0 for m in divisors if m > n)]
            return [replace(subproblem, splits=splits) for splits in largest]
        if len(subproblem.cases) > 1:
            return [replace(subproblem, cases=subproblem.cases[:1])]
        # A search with two tanks tries one anyway, and fewer tanks than sinks seldom serve.
        if subproblem.tanks > max(2, len(self.scenarios[0].sinks)):
            return [replace(subproblem, tanks=subproblem.tanks - 1)]
        return []
