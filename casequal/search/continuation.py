"""A problem is solved after the smaller ones that it contains, and starts from their answers.

So more tanks or finer control never come out dearer, and a first design arrives early.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from casequal.design.limits import Kind
from casequal.design.plant import Plant
from casequal.design.schedule import Design, design_of
from casequal.model import minlp
from casequal.model.minlp import Grid
from casequal.results.options import Options
from casequal.scenario.schema import Scenario
from casequal.scenario.timeline import plant_of
from casequal.search.candidate import Candidate
from casequal.search.engine import Search
from casequal.search.linear import solve_linear
from casequal.search.run import Run
from casequal.search.transfer import transferred
from casequal.verify.limits import TOLERANCE

Designs = Sequence[Design]  # one for each operating case


@dataclass(frozen=True)
class Subproblem:
    """A contained problem: some of the cases, the first few tanks, fewer control splits."""

    cases: tuple[int, ...]
    tanks: int
    splits: int


@dataclass(frozen=True, eq=False)
class Answer:
    plant: Plant
    best: Candidate | None
    closest: Candidate | None = None  # without a design: what came nearest
    bound: float = 0.0  # proven on the way; infinite if no design exists

    @property
    def designs(self) -> list[Design]:
        cases = range(len(self.plant.cases))
        return [design_of(self.plant, self.best.plan, case) for case in cases] if self.best else []


def grid_of(plant: Plant, options: Options, splits: int) -> Grid:
    return minlp.grid_of(plant, options.scheme, options.subintervals, splits)


def reachable(plant: Plant) -> Plant:
    """Move flow limits that miss the mean flow only by rounding, within the tolerance."""
    cases = []
    for case in plant.cases:
        low, high = case.lengths @ case.flow_limits.sum(axis=1)
        factor = case.volume / np.clip(case.volume, low, high) if high else 1.0
        moved = (
            replace(it, value=it.value * factor) if it.kind is Kind.FLOW else it
            for it in case.limits
        )
        cases.append(
            replace(case, limits=tuple(moved)) if 0 < abs(factor - 1) < TOLERANCE else case
        )
    return replace(plant, cases=tuple(cases))


class Continuation:
    def __init__(self, run: Run, scenarios: Sequence[Scenario], options: Options) -> None:
        self.run, self.scenarios, self.options = run, scenarios, options
        self.top = Subproblem(
            tuple(range(len(scenarios))), len(scenarios[0].tanks), options.control_splits
        )
        self.answers: dict[Subproblem, Answer] = {}

    def climb(self, subproblem: Subproblem, end: float, starts: Sequence[Designs] = ()) -> Answer:
        """Solve a subproblem by `end`. Starts from the user stand in for the subproblems below."""
        if subproblem not in self.answers:
            plant = self.plant(subproblem)
            effort = self.options.effort
            if not starts and effort and self.options.method == "search" and not plant.flow_only:
                below = [self.climb(r, self.run.after(0.55, end)) for r in self._below(subproblem)]
                starts = [answer.designs for answer in below if answer.best]
            self.answers[subproblem] = self.solve(subproblem, plant, starts, effort, end)
        return self.answers[subproblem]

    def solve(
        self,
        subproblem: Subproblem,
        plant: Plant,
        starts: Sequence[Designs],
        effort: float,
        end: float,
    ) -> Answer:
        run, options = self.run, self.options
        final = subproblem.cases == self.top.cases and subproblem.tanks <= self.top.tanks
        run.log(str(subproblem))
        if plant.flow_only:
            best, bound = solve_linear(run, plant, end, final)
            return Answer(plant, best, bound=bound)
        grid = grid_of(plant, options, subproblem.splits)
        search = Search(run, plant, grid, options.seed, effort, end, final)
        if options.method == "bonmin":
            return Answer(plant, search.solve_by_bonmin())
        warm = [run.submit(transferred, plant, designs, until=end) for designs in starts]
        best = search.solve([start for start in map(run.wait, warm) if start])
        return Answer(plant, best, search.found.closest)

    def plant(self, subproblem: Subproblem) -> Plant:
        names = list(self.scenarios[0].tanks)[: subproblem.tanks]
        cases = [
            case.model_copy(update={"tanks": {name: case.tanks[name] for name in names}})
            for case in (self.scenarios[index] for index in subproblem.cases)
        ]
        return reachable(plant_of(cases, subproblem.splits, self.run.extension))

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
