"""A problem is searched together with the smaller ones that it contains, and takes their designs.

So one more tank of a kind, or finer control, never comes out dearer, and a first design arrives
early. Each choice of dosing stages is a problem of its own.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import product

import numpy as np

from casequal.plant.arrays import Plant
from casequal.plant.design import Design, design_of
from casequal.results.options import Options
from casequal.scenario.schema import Scenario
from casequal.scenario.timeline import plant_of
from casequal.schedule.bounds.examination import examine
from casequal.schedule.model import minlp
from casequal.schedule.model.minlp import Grid
from casequal.schedule.search.baseline import sized_by_simulation
from casequal.schedule.search.candidate import Candidate, standing
from casequal.schedule.search.engine import Search
from casequal.schedule.search.linear import Bound, solve_exactly
from casequal.schedule.search.local import Task
from casequal.schedule.search.pipes import is_priced
from casequal.schedule.search.proofs import Proofs
from casequal.schedule.search.run import Run
from casequal.schedule.search.settings import SETTINGS
from casequal.schedule.search.transfer import transferred, with_idle_tank

MOST_STAGES = 3  # dosing stages up to which every choice of them is searched
SLOW_TO_SIMULATE = 5000  # intervals, from which one simulation takes a good part of a second

Designs = Sequence[Design]  # one for each operating case


@dataclass(frozen=True)
class Subproblem:
    """A contained problem: some of the cases, the first few tanks, fewer control splits."""

    cases: tuple[int, ...]
    tanks: int
    splits: int
    dosed: tuple[str, ...] = ()  # the sinks whose stage is built


@dataclass(frozen=True, eq=False)
class Answer:
    plant: Plant
    best: Candidate | None
    closest: Candidate | None = None  # without a design: what came nearest
    bound: Bound = field(default_factory=Bound)  # proven on the way
    ceiling: float | None = None  # on the cost after move suppression; None if that is not due
    start: int | None = None  # the number of the user's start that the design grew from


def grid_of(plant: Plant, options: Options, splits: int) -> Grid:
    return minlp.grid_of(plant, options.scheme, options.subintervals, splits)


def _turn(search: Search, problem: Subproblem) -> tuple[float, ...]:
    """Among searches that have spent alike, a smaller problem goes first, and then a new one."""
    size = len(problem.cases), problem.splits, problem.tanks
    return search.effort_spent, *size, bool(search.starts)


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
        self.plant, self._sized = cache(self._plant), cache(self._sized_by_simulation)
        self._choices = cache(self._choices_of_dosing)

    def solve(
        self, problem: Subproblem, effort: float, end: float, starts: Sequence[Designs] = ()
    ) -> Answer:
        """Give the next round to the search that has spent least, until all have spent `effort`."""
        run, plant = self.run, self.plant(problem)
        if plant.flow_only:
            best, bound = solve_exactly(run, plant, end, self._proofs_of(problem) is not None)
            return Answer(plant, best, bound=bound)
        # Each start has a search to itself, so that none can lead the others astray.
        rivals = [self._from_start(problem, designs, end) for designs in starts]
        if not effort and any(search.incumbent for search in rivals):
            return self._answer(rivals, len(starts))
        contained = effort > 0 and self.options.method == "search"
        contained &= not (starts and len(problem.cases) > 1)  # the start stands in for them
        searches: dict[Subproblem, Search] = {}
        for choice in self._choices(problem):
            rivals.append(self._add_search(searches, choice, end, contained))
        while due := [it for it in searches if self._is_due(searches, it, effort)]:
            self._advance(searches, min(due, key=lambda it: _turn(searches[it], it)))
        return self._answer(rivals, len(starts))

    def plain(self, problem: Subproblem) -> tuple[Plant, Candidate | None]:
        """The cheapest plain design, and the plant with its dosing stages."""
        choices = self._choices(problem)
        best = min(choices, key=lambda it: (sized := self._sized(it)) and sized.cost or np.inf)
        return self.plant(best), self._sized(best)

    def _from_start(self, problem: Subproblem, designs: Designs, end: float) -> Search:
        search = self._search(replace(problem, dosed=designs[0].neutralizes), end)
        if start := transferred(search.plant, designs):
            search.adopt(start)
            if self.options.effort and self.options.method == "search":
                search.improve()
                search.finish()
        return search

    def _search(self, problem: Subproblem, end: float, patience: float = 1.0) -> Search:
        plant = self.plant(problem)
        task = Task(plant, grid_of(plant, self.options, problem.splits), end, self.run.solvers)
        return Search(self.run, task, self._proofs_of(problem), patience)

    def _add_search(
        self, searches: dict[Subproblem, Search], problem: Subproblem, end: float, contained: bool
    ) -> Search:
        if problem not in searches:
            below = self._below(problem) if contained else []
            for smaller in below:
                self._add_search(searches, smaller, end, contained)
            searches[problem] = self._search(problem, end, SETTINGS.patience_above if below else 1)
        return searches[problem]

    def _is_due(self, searches: dict[Subproblem, Search], it: Subproblem, effort: float) -> bool:
        search = searches[it]
        if time.monotonic() > search.coarse.deadline:
            self.run.cut_short |= not search.starts or search.effort_spent < effort
            return False
        return search.effort_spent < effort or not (search.starts or search.is_proven)

    def _advance(self, searches: dict[Subproblem, Search], problem: Subproblem) -> None:
        search = searches[problem]
        before = search.incumbent
        self.run.log(
            f"a round with {len(problem.cases)} cases, {problem.tanks} tanks, {problem.splits} "
            f"control splits and {len(problem.dosed)} dosing stages"
        )
        search.round(None if search.starts else self._sized(problem))
        if search.incumbent and search.incumbent is not before:
            self._pass_up(searches, problem)
            for other, rival in searches.items():
                if search.incumbent.holds and other.dosed != problem.dosed:
                    rival.to_beat = min(rival.to_beat, search.incumbent.cost)

    def _pass_up(self, searches: dict[Subproblem, Search], smaller: Subproblem) -> None:
        plant, best = searches[smaller].plant, searches[smaller].incumbent
        for problem, search in searches.items():
            if best is None or smaller not in self._below(problem):
                continue
            before = search.incumbent
            if smaller.tanks < problem.tanks and not self.run.extension:
                search.adopt(with_idle_tank(best))
            else:
                designs = [design_of(plant, best.plan, case) for case in range(len(plant.cases))]
                if start := transferred(search.plant, designs):
                    search.adopt(start)
            if search.incumbent is not before:
                self._pass_up(searches, problem)

    def _answer(self, rivals: list[Search], starts: int) -> Answer:
        """Return the best of the rivals' designs. The first few began at the user's starts."""
        found = [(search, best) for search in rivals if (best := search.incumbent)]
        if not found:
            nearest = min(rivals, key=lambda it: it.closest.rank if it.closest else (np.inf, 0))
            return Answer(nearest.plant, None, nearest.closest)
        ceiling = min(search.ceiling for search in rivals)
        found = [pair for pair in found if pair[1].cost <= ceiling] or found
        search, best = min(found, key=lambda pair: standing(pair[1], self.run.refine))
        start = rivals.index(search) if search in rivals[:starts] else None
        return Answer(search.plant, best, search.closest, ceiling=ceiling, start=start)

    def _proofs_of(self, problem: Subproblem) -> Proofs | None:
        return self.proofs if problem.cases == self.top.cases else None

    def _plant(self, problem: Subproblem) -> Plant:
        names = list(self.scenarios[0].tanks)[: problem.tanks]
        cases = [
            case.model_copy(update={"tanks": {name: case.tanks[name] for name in names}})
            for case in (self.scenarios[index] for index in problem.cases)
        ]
        plant = plant_of(cases, problem.splits, self.run.extension)
        plant = self.proofs.easing(plant) if self.proofs else plant
        return plant.with_dosing(np.isin(plant.sinks, problem.dosed))

    def _sized_by_simulation(self, problem: Subproblem) -> Candidate | None:
        plant, run = self.plant(problem), self.run
        if sum(len(case.lengths) for case in plant.cases) < SLOW_TO_SIMULATE:
            return sized_by_simulation(plant, run.deadline)
        # Only a solver process can be stopped in the middle of a simulation.
        return run.call(sized_by_simulation, plant, run.after(SETTINGS.search_time))

    def _choices_of_dosing(self, problem: Subproblem) -> list[Subproblem]:
        """Every stage first, since that is the easiest. A choice that cannot hold is left out."""
        plant = self.plant(problem)
        sinks = [name for name, may in zip(plant.sinks, plant.may_dose, strict=True) if may]
        built = [
            tuple(name for name, chosen in zip(sinks, choice, strict=True) if chosen)
            for choice in product((True, False), repeat=len(sinks))
            if len(sinks) <= MOST_STAGES or not 1 < sum(choice) < len(sinks) - 1
        ]
        first, *others = (replace(problem, dosed=dosed) for dosed in built)
        return [first, *filter(self._may_hold, others)]

    def _may_hold(self, problem: Subproblem) -> bool:
        plant = self.plant(problem)
        settled = tuple(replace(case, dosing=case.stages) for case in plant.cases)
        return not examine(replace(plant, cases=settled), self.run.deadline, thorough=False).proof

    def _below(self, problem: Subproblem) -> list[Subproblem]:
        if problem.splits > 1:
            divisors = [n for n in range(1, problem.splits) if problem.splits % n == 0]
            largest = [n for n in divisors if not any(m % n == 0 for m in divisors if m > n)]
            return [replace(problem, splits=splits) for splits in largest]
        if len(problem.cases) > 1:
            return [replace(problem, cases=problem.cases[:1])]
        # A search with two tanks tries one anyway, and fewer tanks than sinks seldom serve.
        if problem.tanks <= max(2, len(self.scenarios[0].sinks)):
            return []
        # With priced pipes the starts choose among the tanks, and a last one of its own kind is
        # as likely to serve as any. A search without it would only double the time.
        *others, last = list(self.scenarios[0].tanks.values())[: problem.tanks]
        if is_priced(self.plant(problem)) and last not in others:
            return []
        return [replace(problem, tanks=problem.tanks - 1)]
