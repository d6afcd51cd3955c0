"""The search for one plant on one control grid.

It works in rounds, and reads each round's results in a fixed order, so that the answer does not
depend on the number of processes or their timing. Idle processes solve later starts ahead.
"""

import math
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from casequal.design.plant import Plant
from casequal.design.schedule import count_switches
from casequal.model.minlp import Grid
from casequal.schemes import stencil_of
from casequal.schemes.mesh import Mesh
from casequal.search import moves
from casequal.search.candidate import SAME, Candidate
from casequal.search.local import Task
from casequal.search.refine import finish
from casequal.search.run import Run
from casequal.search.shortlist import MOST_ELITES, Shortlist
from casequal.search.starts import flow_count
from casequal.search.structure import dive, rules_matter

CALM = 2e-3  # price on changes of flow in the last solve
CALM_PREMIUM = 1e-4  # share of the cost that a calmer policy may add
TYPICAL_FLOWS = 400  # larger models get fewer attempts, and smaller ones more
MOST_DIVES = 3  # from one relaxed optimum
FAITHFUL = stencil_of("radau-3")

Pending = Future[Candidate | None]


@dataclass
class _Basin:
    """A local optimum of the relaxation."""

    cost: float
    dives: int = 0


class Search:
    """Explores on a coarse grid, and finishes the best finds on the final one."""

    def __init__(
        self, run: Run, plant: Plant, grid: Grid, seed: int, effort: float, end: float, final: bool
    ) -> None:
        """`final` says that this plant's designs also answer the question that the user asked."""
        self.run, self.plant, self.seed, self.effort = run, plant, seed, effort
        self.final, self.end = final, end
        self.fine = Task(plant, grid, end)
        coarse, faithful = _exploring_grids(plant, grid, run.refine)
        self.coarse = Task(plant, coarse, run.after(0.75, end), faithful)
        self.lightness = min(2.0, math.sqrt(TYPICAL_FLOWS / flow_count(plant)))
        self.found = Shortlist(plant, run.refine, self._offer)
        self._basins: list[_Basin] = []
        self._ahead: deque[Pending] = deque()
        self._starts = self._moves = self._turn = 0

    def solve(self, starts: Sequence[Candidate] = ()) -> Candidate | None:
        """The best design found. None of the starts that hold is cheaper."""
        found = self.found
        self._adopt(starts)
        patience = 0.6 if found.incumbent else 1.0
        for _ in range(3):
            if self.effort or not found.incumbent:
                self._explore(patience)
            untidy = found.leader
            self._sharpen()
            gained = untidy and found.leader and found.leader.cost <= 0.999 * untidy.cost
            if not gained or not self.effort:
                break
            patience = 0.3
        for future in self._ahead:
            future.cancel()
        self.run.report("verifying")
        for _ in range(MOST_ELITES):
            if due := found.next_due():
                self._collect(self._finish(due), due)
        best = found.incumbent and self._calmed(found.incumbent)
        if best is None or untidy is None:
            return best
        before = {
            "pipes_before_tidying": float(untidy.plan.built.sum()),
            "switches_before_tidying": float(sum(map(count_switches, untidy.plan.flows))),
        }
        return replace(best, statistics=best.statistics | before)

    def solve_by_bonmin(self) -> Candidate | None:
        """No search: Bonmin gets the whole model."""
        self.run.report("Bonmin has the whole model")
        self.run.bonmin_calls += 1
        task = replace(self.fine, deadline=self.run.after(0.9, self.end))
        if found := self.run.wait(self._submit(moves.plain_bonmin, task, (self.seed, 0))):
            self._collect(self._finish(found))
        return self.found.incumbent

    @property
    def _unbeatable(self) -> bool:
        best = self.found.incumbent
        return bool(best and best.holds and self.final and best.cost <= self.run.floor() * 1.00001)

    def _adopt(self, starts: Sequence[Candidate]) -> None:
        for start in starts:
            if start.holds and self.run.refine:
                self.found.accept(start)
                self.found.ceiling = min(self.found.ceiling, start.cost * (1 + 1e-7))
        for future in [self._finish(start) for start in starts]:
            self._collect(future)
        if not self._unbeatable:
            calls = [(start, self._seed(), self.found.cutoff) for start in starts]
            for future in [self._submit(moves.loosened, self.coarse, *call) for call in calls]:
                self._admit(future)

    def _explore(self, patience: float) -> None:
        self.run.report("searching")
        found = self.found
        stale, record = 0, found.leader.rank if found.leader else (np.inf, np.inf)
        while stale < patience * self._patience() and not self._unbeatable:
            if time.monotonic() > self.coarse.deadline:
                self.run.cut_short = True
                break
            attempts = self._round()
            self.run.attempts += attempts
            breach, score = found.leader.rank if found.leader else record
            stale += attempts
            if breach < 0.7 * record[0] or (not breach and score < record[1] * (1 - SAME)):
                stale, self._turn, record = 0, 0, (breach, score)

    def _patience(self) -> float:
        """Attempts without gain before stopping: more where many local optima have shown up."""
        attempts = min((2 + 4 * len(self._basins)) * self.lightness, 30)
        if len(self.plant.tanks) < 2 and len(self.plant.sinks) < 2:
            attempts /= 2
        return max(attempts * self.effort, 1 if self.found.incumbent else 2 + 6 * self.lightness)

    def _round(self) -> int:
        """Some fresh starts, some moves from the best so far, and a finish if it is due."""
        leader, cutoff = self.found.leader, self.found.cutoff
        finishing = self._finish(leader) if leader and self.found.is_due(leader, 0.01) else None
        hops = [
            self._submit(moves.hop, self.coarse, leader, self._seed(), self._turn + turn, cutoff)
            for turn in range(2 if leader else 0)
        ]
        self._turn += len(hops)
        # Fresh starts pay only while they still land in new basins.
        many = len(self._basins) > 2
        width = 4 if many and self.lightness > 1 else 2 if many or self.run.attempts < 6 else 1
        dives: list[Pending] = []
        for found in self._fresh(width):
            basin = self._basin_of(found)
            if len(dives) < 2 and found.cost < cutoff and basin.dives < self._dives_allowed(cutoff):
                basin.dives += 1
                dives.append(self._submit(dive, self.coarse, found, self._seed(), cutoff))
        if finishing:
            self._collect(finishing, leader)
        for future in hops + dives:
            self._admit(future)
        return width + len(hops)

    def _dives_allowed(self, cutoff: float) -> float:
        if np.isinf(cutoff):
            return np.inf
        return MOST_DIVES * max(self.effort, 0.3) if rules_matter(self.plant) else 1

    def _fresh(self, count: int) -> list[Candidate]:
        """The next relaxed solutions that are feasible. They depend on nothing but the seed."""
        while len(self._ahead) < count + (self.run.pool.workers - 1) * bool(self.found.leader):
            spare = len(self._ahead) >= count
            seed = self.seed, self._starts
            self._ahead.append(self._submit(moves.explore, self.coarse, seed, spare=spare))
            self._starts += 1
        found = [self.run.wait(self._ahead.popleft()) for _ in range(count)]
        self.found.note(*found)
        feasible = (one for one in found if one is not None and self.found.is_near(one))
        return sorted(feasible, key=lambda one: one.rank)

    def _basin_of(self, found: Candidate) -> _Basin:
        for basin in self._basins:
            if math.isclose(found.cost, basin.cost, rel_tol=SAME):
                return basin
        basin = _Basin(found.cost)
        # A solve that stopped short says nothing of how many optima there are.
        self._basins += [basin] if found.converged else []
        return basin

    def _admit(self, attempt: Pending) -> None:
        found = self.run.wait(attempt)
        if found is None:
            return
        if found.cost < self.found.cutoff:
            self.run.log(f"found cost {found.cost:.6f}, with breach {found.breach:.0e}")
        on_faithful = found.grid is not None and not found.grid.ends_only
        if self.run.refine and on_faithful and self.fine.grid.stencil == FAITHFUL:
            self.found.try_as_it_is(found)
        self.found.admit(found)

    def _sharpen(self) -> None:
        """Let Bonmin decide the doubtful pipes, and drop the needless ones."""
        leader = self.found.leader
        if leader is None or not (self.effort or self.found.is_due(leader, SAME)):
            return
        grid = self.coarse.faithful or self.coarse.grid
        task = replace(self.coarse, grid=grid, deadline=self.run.after(0.5, self.end))
        pending = []
        finishing = self._finish(leader) if self.found.is_due(leader, 0.01) else None
        if self.effort and rules_matter(self.plant) and not self._unbeatable:
            self.run.report("Bonmin decides the doubtful pipes")
            self.run.bonmin_calls += 1
            doubts = int(np.clip(round(4 * math.sqrt(self.effort) * self.lightness), 2, 24))
            pending.append(self._submit(moves.decide_doubts, task, leader, doubts))
        if leader.feasible:
            tries = round(3 * min(self.effort, 5) * self.lightness)
            pending.append(self._submit(moves.pruned, task, leader, tries))
        if self.final and self.found.incumbent:
            self.run.winding_down(self.plant, self.found.incumbent)
        if finishing:
            self._collect(finishing, leader)
        for future in pending:
            self._admit(future)
        self.run.cut_short |= time.monotonic() > task.deadline

    def _calmed(self, best: Candidate) -> Candidate:
        """Among policies of this cost, one with few and small changes of flow."""
        if self.run.refine and not best.holds:
            return best
        self.run.report("calming the flows")
        most = min(best.cost * (1 + CALM_PREMIUM), self.found.ceiling)
        task = replace(self.fine, grid=best.grid or self.fine.grid)
        for price in (CALM, CALM / 10):
            calm = self.run.wait(self._submit(finish, task, best, self.run.refine, price, most))
            if calm and calm.sound and calm.cost <= most and calm.holds >= best.holds:
                return calm
        return best

    def _finish(self, candidate: Candidate) -> Pending:
        best = self.found.incumbent
        cutoff = best.cost * (1 + SAME) if best and best.holds else np.inf
        future = self._submit(finish, self.fine, candidate, self.run.refine, 0.0, cutoff)
        future.add_done_callback(lambda done: self._offer(done.result()))
        return future

    def _collect(self, finishing: Pending, estimate: Candidate | None = None) -> None:
        self.found.replace_estimate(estimate, self.run.wait(finishing))

    def _offer(self, found: Candidate | None) -> None:
        if found and self.final and found.sound:
            self.run.offer(self.plant, found)

    def _seed(self) -> tuple[int, ...]:
        self._moves += 1
        return self.seed, 1, self._moves

    def _submit(
        self,
        function: Callable[..., Candidate | None],
        task: Task,
        *arguments: Any,
        spare: bool = False,
    ) -> Pending:
        return self.run.submit(function, task, *arguments, until=task.deadline, spare=spare)


def _exploring_grids(plant: Plant, grid: Grid, refine: bool) -> tuple[Grid, Grid]:
    """A cheap grid to move about on, and one that is true enough to rank what is found."""
    meshes = tuple(Mesh.coarsest(case.times) for case in plant.cases)
    coarse = Grid(stencil_of("radau-2"), meshes, ends_only=True)
    if not refine and grid.points <= coarse.points:
        return grid, grid
    modest = not refine and grid.points <= 5 * coarse.points
    return coarse, grid if modest else Grid(FAITHFUL, meshes)
