"""The search for one plant on one control grid.

It works in rounds, and reads each round's results in a fixed order, so that the answer does not
depend on the number of processes or their timing. Idle processes solve later starts ahead.
"""

import math
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import replace
from typing import Any

import numpy as np

from casequal.model.minlp import Grid
from casequal.plant import Plant
from casequal.schemes import stencil_of
from casequal.schemes.mesh import Mesh
from casequal.search import moves, structure
from casequal.search.candidate import BREACH_PRICE, Candidate, best_of
from casequal.search.local import Task
from casequal.search.refine import finish
from casequal.search.run import Run, standing
from casequal.search.starts import flow_count
from casequal.verify.limits import TOLERANCE

SAME = 3e-4  # costs this close belong to one local optimum
CALM = 2e-3  # price on changes of flow in the last solve
CALM_PREMIUM = 1e-4  # share of the cost that a calmer policy may add
TYPICAL_FLOWS = 400  # larger models get fewer attempts

Pending = Future[Candidate | None]


class Search:
    """Explores on a coarse grid, and finishes the best finds on the final one."""

    def __init__(
        self, run: Run, plant: Plant, grid: Grid, seed: int, effort: float, end: float, final: bool
    ) -> None:
        """`final` says that this plant's designs also answer the question that the user asked."""
        self.run, self.plant, self.seed, self.effort = run, plant, seed, effort
        self.final, self.end = final, end
        self.fine = Task(plant, grid, end)
        self.coarse = Task(plant, _exploring_grid(plant, grid, run.refine), run.after(0.75, end))
        self.lightness = min(2.0, math.sqrt(TYPICAL_FLOWS / flow_count(plant)))
        self.elites: list[Candidate] = []  # obey the rules on the coarse grid; the best first
        self.closest: Candidate | None = None  # the relaxed solution nearest to feasible
        self.incumbent: Candidate | None = None  # finished
        self._optima: list[float] = []
        self._finished: list[Candidate] = []
        self._ahead: deque[Pending] = deque()
        self._starts = self._moves = self._stale = self._turn = 0

    def solve(self, starts: Sequence[Candidate] = ()) -> Candidate | None:
        """The best design found. None of the starts that hold is cheaper."""
        self.run.report("searching")
        self._adopt(starts)
        if self.effort or not self.incumbent:
            self._explore(patience=0.6 if self.incumbent else 1.0)
        self._conclude()
        self._calm(min((start.cost for start in starts if start.holds), default=np.inf))
        return self.incumbent

    def solve_by_bonmin(self) -> Candidate | None:
        """No search: Bonmin gets the whole model."""
        self.run.report("Bonmin has the whole model")
        self.run.bonmin_calls += 1
        task = replace(self.fine, deadline=self.run.after(0.9, self.end))
        if found := self.run.wait(self._submit(moves.plain_bonmin, task, (self.seed, 0))):
            self._accept(self.run.wait(self._finish(found)))
        return self.incumbent

    @property
    def _cutoff(self) -> float:
        """What a new find must beat."""
        if not self.elites or not self.elites[0].feasible:
            return np.inf
        # Until a design is finished, a cheap find may yet prove a mirage of the coarse grid.
        sound = self.incumbent is not None or not self._finished
        return self.elites[0].cost * (1 - SAME) if sound else np.inf

    @property
    def _unbeatable(self) -> bool:
        best = self.incumbent
        return bool(best and best.holds and self.final and best.cost <= self.run.floor() * 1.00001)

    def _adopt(self, starts: Sequence[Candidate]) -> None:
        for start in starts:
            if start.holds and self.run.refine:
                self._accept(start)
        for future in [self._finish(start) for start in starts]:
            self._accept(self.run.wait(future))
        if self._unbeatable:
            return
        for future in [self._submit(moves.loosened, self.coarse, s, self._seed()) for s in starts]:
            self._admit(self.run.wait(future))
        if self.incumbent and self.incumbent.grid and self.effort:
            self._admit(self.incumbent)
            self._finished.append(self.incumbent)

    def _explore(self, patience: float) -> None:
        while self._stale < patience * self._patience() and not self._unbeatable:
            if time.monotonic() > self.coarse.deadline:
                self.run.cut_short = True
                break
            self._round()
        for future in self._ahead:
            future.cancel()

    def _patience(self) -> float:
        """Attempts without gain before stopping: more where many local optima have shown up."""
        attempts = min((2 + 5 * len(self._optima)) * self.lightness, 30)
        if len(self.plant.tanks) < 2 and len(self.plant.sinks) < 2:
            attempts /= 2
        least = 1 if self.incumbent else 2 + 6 * self.lightness
        return max(attempts * self.effort, least)

    def _round(self) -> None:
        width = 4 if self.lightness > 1 and len(self._optima) > 2 else 2
        cutoff, before = self._cutoff, self.elites[0].rank if self.elites else (np.inf, np.inf)
        finishing = [self._finish(self.elites[0])] if self._worth_finishing(0.01) else []
        hops = [
            self._submit(moves.hop, self.coarse, self.elites[0], self._seed(), turn, cutoff)
            for turn in range(self._turn, self._turn + 2 * bool(self.elites))
        ]
        self._turn += len(hops)
        relaxed = sorted(filter(None, self._fresh(width)), key=lambda found: found.rank)
        settling = [
            self._submit(structure.settle, self.coarse, found, self._seed(), cutoff)
            for found in relaxed[:2]
            if found.cost < cutoff and found.breach <= TOLERANCE
        ]
        for future in finishing:
            self._accept(self.run.wait(future))
        for future in hops + settling:
            self._admit(self.run.wait(future))
        attempts = width + len(hops)
        self.run.attempts += attempts
        after = self.elites[0].rank if self.elites else before
        gained = after[0] < 0.7 * before[0] or (not after[0] and after[1] < before[1] * (1 - SAME))
        self._stale, self._turn = (0, 0) if gained else (self._stale + attempts, self._turn)

    def _fresh(self, count: int) -> list[Candidate | None]:
        """The next relaxed solutions. They depend on nothing but the seed."""
        while len(self._ahead) < count + 2 * (self.run.pool.workers - 1) * bool(self.elites):
            arguments = self.coarse, (self.seed, self._starts), BREACH_PRICE
            spare = len(self._ahead) >= count
            self._ahead.append(self._submit(moves.explore, *arguments, spare=spare))
            self._starts += 1
        found = [self.run.wait(self._ahead.popleft()) for _ in range(count)]
        self.closest = best_of([self.closest, *found])
        for candidate in filter(None, found):
            known = any(math.isclose(candidate.cost, c, rel_tol=3 * SAME) for c in self._optima)
            if candidate.feasible and not known:
                self._optima.append(candidate.cost)
        return found

    def _admit(self, found: Candidate | None) -> None:
        """Keep the best of each local optimum that obeys the rules."""
        if found is None:
            return
        kept: list[Candidate] = []
        for candidate in sorted([*self.elites, found], key=lambda elite: elite.rank):
            if not any(math.isclose(candidate.cost, other.cost, rel_tol=SAME) for other in kept):
                kept.append(candidate)
        if not self.elites or kept[0].cost < self.elites[0].cost * (1 - SAME):
            self.run.log(f"on the coarse grid: cost {found.cost:.6f}, breach {found.breach:.1e}")
        self.elites = kept[:4]

    def _worth_finishing(self, gain: float, place: int = 0) -> bool:
        if len(self.elites) <= place:
            return False
        elite, best = self.elites[place], self.incumbent
        if elite.breach > TOLERANCE or elite in self._finished:
            return False
        settled = best is not None and (best.holds or not self.run.refine)
        return not (best and settled) or elite.score < best.score * (1 - gain)

    def _conclude(self) -> None:
        """Let Bonmin decide the doubtful pipes, drop needless ones, and finish what may win."""
        if not self.elites:
            return
        task = replace(self.coarse, deadline=self.run.after(0.5, self.end))
        leader, pending = self.elites[0], []
        if self.effort and structure.rules_matter(self.plant) and not self._unbeatable:
            self.run.report("Bonmin decides the doubtful pipes")
            self.run.bonmin_calls += 1
            doubts = int(np.clip(round(4 * math.sqrt(self.effort) * self.lightness), 2, 24))
            pending.append(self._submit(moves.decide_doubts, task, leader, doubts))
        if self._worth_finishing(0.002):
            self._accept(self.run.wait(self._finish(leader)))
        tries = round(3 * min(self.effort, 5) * self.lightness)
        if leader.feasible and (self.effort or self._worth_finishing(0.0)):
            pending.append(self._submit(moves.pruned, task, leader, tries))
        for future in pending:
            self._admit(self.run.wait(future))
        self.run.report("verifying")
        for place in range(len(self.elites)):
            # The coarse grid's cost is only an estimate, so a near miss gets its chance.
            if self._worth_finishing(SAME if place else -SAME, place):
                self._accept(self.run.wait(self._finish(self.elites[place])))

    def _calm(self, ceiling: float) -> None:
        """Among policies of this cost, take one with few and small changes of flow."""
        best = self.incumbent
        if best is None or best.grid is None or (self.run.refine and not best.holds):
            return
        self.run.report("calming the flows")
        most = min(best.cost * (1 + CALM_PREMIUM), max(ceiling * (1 + 1e-7), best.cost))
        task = replace(self.fine, grid=best.grid)
        for price in (CALM, CALM / 10):
            calm = self.run.wait(self._submit(finish, task, best, self.run.refine, price, most))
            if calm and self._sound(calm) and calm.cost <= most and calm.holds >= best.holds:
                self.incumbent = calm
                return

    def _finish(self, candidate: Candidate) -> Pending:
        self._finished.append(candidate)
        best = self.incumbent
        cutoff = best.cost * (1 + SAME) if best and best.holds else np.inf
        future = self._submit(finish, self.fine, candidate, self.run.refine, 0.0, cutoff)
        future.add_done_callback(lambda done: self._offer(done.result()))
        return future

    def _sound(self, found: Candidate) -> bool:
        """Whether it holds, or at least solves the discretized model and obeys every rule."""
        return found.holds or (found.feasible and bool(np.isfinite(found.excess)))

    def _offer(self, found: Candidate | None) -> None:
        if found and self.final and self._sound(found):
            self.run.offer(self.plant, found)

    def _accept(self, found: Candidate | None) -> None:
        self._offer(found)
        if found and self._sound(found):
            rivals = filter(None, (self.incumbent, found))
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


def _exploring_grid(plant: Plant, grid: Grid, refine: bool) -> Grid:
    """Two Radau points an interval, unless the user's own mesh is about as cheap."""
    coarse = Grid(
        stencil_of("radau-2"), tuple(Mesh.coarsest(d.times) for d in plant.duties), ends_only=True
    )
    return grid if not refine and grid.points <= 2 * coarse.points else coarse
