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

from casequal.design import count_switches
from casequal.model.minlp import Grid
from casequal.plant import Plant
from casequal.schemes import stencil_of
from casequal.schemes.mesh import Mesh
from casequal.search import moves
from casequal.search.candidate import SAME, Candidate, best_of, judged, standing, tidied
from casequal.search.local import Task
from casequal.search.refine import AIM, finish
from casequal.search.run import Run
from casequal.search.starts import flow_count
from casequal.search.structure import rules_matter, settle
from casequal.verify.limits import TOLERANCE

CALM = 2e-3  # price on changes of flow in the last solve
CALM_PREMIUM = 1e-4  # share of the cost that a calmer policy may add
TYPICAL_FLOWS = 400  # larger models get fewer attempts, and smaller ones more
NEAR_MISS = 0.01  # share of a limit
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
        self.elites: list[Candidate] = []  # they obey the rules on pipes; the best first
        self.closest: Candidate | None = None  # the relaxed solution nearest to feasible
        self.incumbent: Candidate | None = None  # finished
        self._ceiling = np.inf  # the cost of the cheapest start that holds
        self._basins: list[_Basin] = []
        self._ahead: deque[Pending] = deque()
        self._starts = self._moves = self._turn = 0

    def solve(self, starts: Sequence[Candidate] = ()) -> Candidate | None:
        """The best design found. None of the starts that hold is cheaper."""
        self._adopt(starts)
        patience = 0.6 if self.incumbent else 1.0
        for _ in range(3):
            if self.effort or not self.incumbent:
                self._explore(patience)
            untidy = self.elites[0] if self.elites else None
            self._sharpen()
            if (
                not (self.effort and untidy and self.elites)
                or self.elites[0].cost > untidy.cost * 0.999
            ):
                break
            patience = 0.3
        for future in self._ahead:
            future.cancel()
        self._finish_contenders()
        self._calm()
        if self.incumbent is None or untidy is None:
            return self.incumbent
        before = {
            "pipes_before_tidying": float(untidy.plan.built.sum()),
            "switches_before_tidying": float(sum(map(count_switches, untidy.plan.flows))),
        }
        return replace(self.incumbent, statistics=self.incumbent.statistics | before)

    def solve_by_bonmin(self) -> Candidate | None:
        """No search: Bonmin gets the whole model."""
        self.run.report("Bonmin has the whole model")
        self.run.bonmin_calls += 1
        task = replace(self.fine, deadline=self.run.after(0.9, self.end))
        if found := self.run.wait(self._submit(moves.plain_bonmin, task, (self.seed, 0))):
            self._accept(self.run.wait(self._finish(found)))
        return self.incumbent

    @property
    def _unbeatable(self) -> bool:
        best = self.incumbent
        return bool(best and best.holds and self.final and best.cost <= self.run.floor() * 1.00001)

    @property
    def _cutoff(self) -> float:
        """What a new find must beat."""
        leader = self.elites[0] if self.elites else None
        return leader.cost * (1 - SAME) if leader and leader.feasible else np.inf

    @property
    def _leeway(self) -> float:
        """Until there is a design, a small breach may be no more than a coarse grid's error."""
        return TOLERANCE if self.incumbent else NEAR_MISS

    def _adopt(self, starts: Sequence[Candidate]) -> None:
        for start in starts:
            if start.holds and self.run.refine:
                self._accept(start)
                self._ceiling = min(self._ceiling, start.cost * (1 + 1e-7))
        for future in [self._finish(start) for start in starts]:
            self._collect(future)
        if not self._unbeatable:
            calls = [(start, self._seed(), self._cutoff) for start in starts]
            for future in [self._submit(moves.loosened, self.coarse, *call) for call in calls]:
                self._admit(self.run.wait(future))

    def _explore(self, patience: float) -> None:
        self.run.report("searching")
        stale, record = 0, self.elites[0].rank if self.elites else (np.inf, np.inf)
        while stale < patience * self._patience() and not self._unbeatable:
            if time.monotonic() > self.coarse.deadline:
                self.run.cut_short = True
                break
            attempts = self._round()
            self.run.attempts += attempts
            breach, score = self.elites[0].rank if self.elites else record
            stale += attempts
            if breach < 0.7 * record[0] or (not breach and score < record[1] * (1 - SAME)):
                stale, self._turn, record = 0, 0, (breach, score)

    def _patience(self) -> float:
        """Attempts without gain before stopping: more where many local optima have shown up."""
        attempts = min((2 + 4 * len(self._basins)) * self.lightness, 30)
        if len(self.plant.tanks) < 2 and len(self.plant.sinks) < 2:
            attempts /= 2
        return max(attempts * self.effort, 1 if self.incumbent else 2 + 6 * self.lightness)

    def _round(self) -> int:
        """Some fresh starts, some moves from the best so far, and a finish if it is due."""
        leader = self.elites[0] if self.elites else None
        cutoff = self._cutoff
        finishing = self._finish(leader) if leader and self._is_due(leader, 0.01) else None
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
                dives.append(self._submit(settle, self.coarse, found, self._seed(), cutoff))
        if finishing:
            self._collect(finishing, leader)
        for future in hops + dives:
            self._admit(self.run.wait(future))
        return width + len(hops)

    def _dives_allowed(self, cutoff: float) -> float:
        if np.isinf(cutoff):
            return np.inf
        return MOST_DIVES * max(self.effort, 0.3) if rules_matter(self.plant) else 1

    def _fresh(self, count: int) -> list[Candidate]:
        """The next relaxed solutions that are feasible. They depend on nothing but the seed."""
        while len(self._ahead) < count + (self.run.pool.workers - 1) * bool(self.elites):
            spare = len(self._ahead) >= count
            seed = self.seed, self._starts
            self._ahead.append(self._submit(moves.explore, self.coarse, seed, spare=spare))
            self._starts += 1
        found = [self.run.wait(self._ahead.popleft()) for _ in range(count)]
        self.closest = best_of([self.closest, *found])
        feasible = (one for one in found if one is not None and one.breach <= self._leeway)
        return sorted(feasible, key=lambda one: one.rank)

    def _basin_of(self, found: Candidate) -> _Basin:
        for basin in self._basins:
            if math.isclose(found.cost, basin.cost, rel_tol=SAME):
                return basin
        basin = _Basin(found.cost)
        # A solve that stopped short says nothing of how many optima there are.
        self._basins += [basin] if found.converged else []
        return basin

    def _admit(self, found: Candidate | None) -> None:
        """Keep the best of each local optimum that obeys the rules."""
        if found is None:
            return
        if not self.elites or found.rank < (
            self.elites[0].rank[0],
            self.elites[0].cost * (1 - SAME),
        ):
            self.run.log(f"found cost {found.cost:.6f}, with breach {found.breach:.0e}")
        self._try_as_it_is(found)
        kept: list[Candidate] = []
        for candidate in sorted([*self.elites, found], key=lambda elite: elite.rank):
            if not any(math.isclose(candidate.cost, other.cost, rel_tol=SAME) for other in kept):
                kept.append(candidate)
        self.elites = kept[:4]

    def _try_as_it_is(self, found: Candidate) -> None:
        """A find on the final grid often holds already, which spares a solve."""
        on_final = self.run.refine and found.grid and not found.grid.ends_only
        on_final = on_final and self.fine.grid.stencil == FAITHFUL
        if on_final and found.feasible and self._is_due(found, SAME):
            tried = judged(self.plant, replace(found, plan=tidied(self.plant, found.plan)))[0]
            self._accept(tried if tried.excess <= AIM else None)

    def _is_due(self, elite: Candidate, gain: float) -> bool:
        """Whether finishing it may improve on the incumbent by this share."""
        best = self.incumbent
        if elite.breach > self._leeway or np.isfinite(elite.excess):
            return False
        if best is None or (self.run.refine and not best.holds):
            return True
        fewer = gain < SAME and elite.plan.built.sum() < best.plan.built.sum()
        return elite.score < best.score * (1 + SAME if fewer else 1 - gain)

    def _sharpen(self) -> None:
        """Let Bonmin decide the doubtful pipes, and drop the needless ones."""
        if not self.elites or not (self.effort or self._is_due(self.elites[0], SAME)):
            return
        grid = self.coarse.faithful or self.coarse.grid
        task = replace(self.coarse, grid=grid, deadline=self.run.after(0.5, self.end))
        leader, pending = self.elites[0], []
        finishing = self._finish(leader) if self._is_due(leader, 0.01) else None
        if self.effort and rules_matter(self.plant) and not self._unbeatable:
            self.run.report("Bonmin decides the doubtful pipes")
            self.run.bonmin_calls += 1
            doubts = int(np.clip(round(4 * math.sqrt(self.effort) * self.lightness), 2, 24))
            pending.append(self._submit(moves.decide_doubts, task, leader, doubts))
        if leader.feasible:
            tries = round(3 * min(self.effort, 5) * self.lightness)
            pending.append(self._submit(moves.pruned, task, leader, tries))
        if finishing:
            self._collect(finishing, leader)
        for future in pending:
            self._admit(self.run.wait(future))
        self.run.cut_short |= time.monotonic() > task.deadline

    def _finish_contenders(self) -> None:
        self.run.report("verifying")
        for _ in range(4):
            due = [
                e
                for place, e in enumerate(self.elites)
                if self._is_due(e, SAME if place else SAME / 10)
            ]
            if due:
                self._collect(self._finish(due[0]), due[0])

    def _calm(self) -> None:
        """Among policies of this cost, take one with few and small changes of flow."""
        best = self.incumbent
        if best is None or (self.run.refine and not best.holds):
            return
        self.run.report("calming the flows")
        most = min(best.cost * (1 + CALM_PREMIUM), self._ceiling)
        task = replace(self.fine, grid=best.grid or self.fine.grid)
        for price in (CALM, CALM / 10):
            calm = self.run.wait(self._submit(finish, task, best, self.run.refine, price, most))
            if calm and calm.sound and calm.cost <= most and calm.holds >= best.holds:
                self.incumbent = calm
                return

    def _finish(self, candidate: Candidate) -> Pending:
        best = self.incumbent
        cutoff = best.cost * (1 + SAME) if best and best.holds else np.inf
        future = self._submit(finish, self.fine, candidate, self.run.refine, 0.0, cutoff)
        future.add_done_callback(lambda done: self._offer(done.result()))
        return future

    def _collect(self, finishing: Pending, estimate: Candidate | None = None) -> None:
        """Take a finished design. Its true cost replaces the estimate that led to it."""
        found = self.run.wait(finishing)
        self.elites = [elite for elite in self.elites if elite is not estimate]
        self.closest = best_of([self.closest, estimate])
        self._accept(found)
        if found and found.sound and (found.holds or not self.run.refine):
            self._admit(found)

    def _offer(self, found: Candidate | None) -> None:
        if found and self.final and found.sound:
            self.run.offer(self.plant, found)

    def _accept(self, found: Candidate | None) -> None:
        if found and found.sound and found.cost <= self._ceiling:
            self._offer(found)
            rivals = filter(None, (found, self.incumbent))
            self.incumbent = min(rivals, key=lambda rival: standing(rival, self.run.refine))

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
    meshes = tuple(Mesh.coarsest(duty.times) for duty in plant.duties)
    coarse = Grid(stencil_of("radau-2"), meshes, ends_only=True)
    if not refine and grid.points <= coarse.points:
        return grid, grid
    modest = not refine and grid.points <= 5 * coarse.points
    return coarse, grid if modest else Grid(FAITHFUL, meshes)
