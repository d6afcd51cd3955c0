"""The search for one plant on one control grid: which attempt comes next, and when to stop."""

import itertools
import math
import time
from collections import Counter, deque
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from casequal.design.plant import Plant
from casequal.model.minlp import Grid
from casequal.model.network import BUILT
from casequal.schemes import stencil_of
from casequal.schemes.mesh import Mesh
from casequal.search import moves
from casequal.search.basins import Basin, Basins
from casequal.search.candidate import Candidate
from casequal.search.local import Task
from casequal.search.neighbours import Move, doubtful, neighbours
from casequal.search.pipeline import LONG, SHORT, Pending, Pipeline
from casequal.search.proofs import Proofs
from casequal.search.refine import finish
from casequal.search.run import Run
from casequal.search.screening import is_hopeless
from casequal.search.settings import SETTINGS
from casequal.search.shortlist import Elite, Shortlist
from casequal.search.starts import model_size
from casequal.search.structure import dive, is_priced, prices_of, rules_matter

FAITHFUL = stencil_of("radau-3")


class Search:
    """Explores on a coarse grid, and finishes the best finds on the final one."""

    def __init__(
        self,
        run: Run,
        task: Task,
        seed: int,
        effort: float,
        proofs: Proofs | None,
    ) -> None:
        """`proofs` are given if this plant's designs answer what the user asked."""
        self.run, self.plant, self.fine = run, task.plant, task
        self.seed, self.effort, self.proofs = seed, effort, proofs
        coarse, faithful = _exploring_grids(task.plant, task.grid, run.refine)
        until = run.after(SETTINGS.exploring_time, task.deadline)
        self.coarse = Task(task.plant, coarse, until, faithful)
        lightness = math.sqrt(SETTINGS.typical_model / model_size(task.plant))
        self.zeal = effort * min(lightness, SETTINGS.most_lightness)
        # A move costs less than a start, and a large model has more of them.
        self.patience = effort * min(math.sqrt(lightness), SETTINGS.most_lightness)
        self.found = Shortlist(task.plant, run.refine)
        self.basins, self._pipeline = Basins(), Pipeline(run)
        self._dearest = np.inf  # of a relaxed optimum that is worth having
        self._numbers = itertools.count()
        self._ahead: deque[Pending] = deque()
        self._seen: set[bytes] = set()  # networks
        self._failed: Counter[tuple[object, ...]] = Counter()  # moves, by name
        self._starts = self._stale = self._hops = 0
        self._priced, self._finishing = is_priced(task.plant), False
        self._bonmin_due, self._plain = self._priced, np.inf

    def inherit(self, best: Candidate, basins: Sequence[Basin]) -> None:
        """Take over from the search with one tank fewer, whose work is not done again."""
        self.basins = Basins(Basin(basin.cost, None, np.inf) for basin in basins)
        self._shorten()
        self._bonmin_due = False
        self._keep(best)
        last = len(self.plant.tanks) - 1
        fresh = [move for move in neighbours(self.plant, best) if move.may_use(self.plant, last)]
        self.found.admit(Elite(best, fresh, finished=True, polished=True))

    def adopt(self, start: Candidate, trusted: bool = False) -> None:
        """Work on a design from elsewhere. If it holds, no dearer one is the answer.

        One that is `trusted` is the answer to a like problem, and so shortens the search.
        """
        if trusted:
            self._shorten()
        self._keep(start)
        if start.holds and self.run.refine and self._unbeatable:
            return
        if start.grid is None or start.grid.stencil != self.fine.grid.stencil:
            self._finish(Elite(start))
        self._try(moves.loosened, start, self.found.cutoff)

    def begin_at(self, plain: Candidate) -> None:
        """Let the plain design bound the relaxation and, with priced pipes, grow outward."""
        self._plain = plain.cost if self.run.refine else np.inf
        self._dearest = 2 * abs(plain.cost) + self.plant.pipe_price.max()
        if self._priced and not self.found.elites and self.effort:
            self._try(moves.as_built, plain, np.inf)

    def solve(self) -> Candidate | None:
        """Search until nothing promising is left. It may be called again after `adopt`."""
        self.run.report("searching")
        self._pipeline.work(self._post_next)
        for unwanted in self._ahead:
            unwanted.cancel()
        self._ahead.clear()
        self.run.report("verifying")
        self._pipeline.work(lambda: not self._pipeline.busy and self._post_finish(SETTINGS.elites))
        return self.found.incumbent

    def _shorten(self) -> None:
        self.zeal, self.patience = (SETTINGS.inherited * it for it in (self.zeal, self.patience))

    def _post_next(self) -> bool:
        """Post the most useful attempt, if there is one."""
        if self._unbeatable:
            return self._post_polish()
        if time.monotonic() > self.coarse.deadline:
            self.run.cut_short = True
            return False
        settled = self._stale > SETTINGS.window
        if settled and self.proofs and self.found.incumbent:
            self.proofs.tighten(self.plant, self.found.incumbent)
        return (
            ((settled or self.found.incumbent is None) and self._post_finish(1))
            or self._post_dive(only_first=True)
            or self._post_start()
            or self._post_dive(only_first=False)
            or (settled and self._post_bonmin())
            or self._post_move()
            or self._post_hop()
            or self._post_finish(1)
            or self._post_polish()
        )

    @property
    def _unbeatable(self) -> bool:
        """Whether a design in hand meets the bound. The first attempts do not wait for that."""
        best = self.found.incumbent
        plain = self._plain if self._pipeline.clock or self._plain <= 0 else np.inf
        cost = min(best.cost if best and best.holds else np.inf, plain)
        return bool(
            self.proofs and cost < np.inf and cost <= self.proofs.floor() * (1 + SETTINGS.proven)
        )

    @property
    def _reach(self) -> float:
        """How far above the best a network may be, and still be worth improving."""
        leader = self.found.leader
        if leader is None:
            return 0.0
        prices = prices_of(self.plant, leader)[leader.pipes == BUILT]
        return SETTINGS.reach * float(prices.mean()) if len(prices) else 0.0

    @property
    def _confident(self) -> bool:
        enough = self._starts >= SETTINGS.starts * (1 + SETTINGS.few_rivals) * self.zeal
        return bool(
            self.found.incumbent and enough and self.basins.recurs(self._starts, self.effort)
        )

    def _post_start(self) -> bool:
        """Starts go on for longer where they have shown many optima near the best."""
        wanted = min(self.basins.starts_wanted * self.zeal, SETTINGS.most_starts * self.effort)
        if len(self.plant.tanks) < 2 and len(self.plant.sinks) < 2:
            wanted /= 2
        if not (
            self.found.incumbent
            or (self._pipeline.busy and (self.basins or not self._pipeline.clock))
        ):
            wanted = max(wanted, SETTINGS.starts_without_design)
        if self._starts >= wanted or self._confident:
            return False
        # Idle processes solve the next starts ahead, since these depend only on the seed.
        ahead = min(wanted - self._starts, max(1, self.run.pool.workers - 1))
        while len(self._ahead) < ahead:
            seed, spare = (self.seed, self._starts + len(self._ahead)), bool(self._ahead)
            call = moves.explore, self.coarse, seed, self._dearest
            self._ahead.append(self.run.submit(*call, until=self.coarse.deadline, spare=spare))
        self._starts += 1
        self.run.attempts += 1
        self._pipeline.post(self._ahead.popleft(), self._read_start, SHORT)
        return True

    def _read_start(self, found: Candidate | None) -> None:
        if basin := self._read_relaxed(found):
            basin.hits += 1

    def _read_relaxed(self, found: Candidate | None) -> Basin | None:
        self.found.note(found)
        if found is None or not self.found.is_near(found):
            return None
        # In all but a light model, a solve that stopped short is far from any optimum.
        return self.basins.add(found, trusted=self.zeal > SETTINGS.light * self.effort)

    def _post_dive(self, only_first: bool) -> bool:
        """The first dive from the best relaxed optimum is urgent. Others wait for the starts."""
        cutoff = self.found.cutoff + self._reach
        most = max(1.0, round(SETTINGS.dives * self.patience)) if rules_matter(self.plant) else 1
        if not only_first and np.isinf(cutoff) and self._pipeline.busy:
            return False
        for basin in self.basins[:1] if only_first else self.basins[: SETTINGS.elites + 1]:
            if basin.relaxed and basin.cost < cutoff and basin.dives < (1 if only_first else most):
                basin.dives += 1
                call = basin.relaxed, self._seed(), cutoff, basin.dives > SETTINGS.dives
                pending = self._submit(dive, self.coarse, *call)
                self._pipeline.post(pending, partial(self._read_dive, basin), LONG)
                return True
        return False

    def _read_dive(self, basin: Basin, found: Candidate | None) -> None:
        if (
            found
            and found.feasible
            and (found.coarse_cost or found.cost) < basin.cost * (1 + SETTINGS.tight)
        ):
            basin.dives = np.inf
        self._admit(found)

    def _post_move(self) -> bool:
        """The likeliest move of the best elite, each being set back a little by its failures."""
        leader, reach = self.found.leader, self._reach
        if leader is None or self._stale >= SETTINGS.moves[self._priced] * self.patience:
            return False
        edge, setback = (leader.rank[0], leader.score + reach), SETTINGS.tiring * reach
        within = [elite for elite in self.found.elites if elite.found.rank <= edge]
        for elite in sorted(within, key=lambda it: it.found.score + setback * it.failures):
            if move := self._next_move(elite):
                elite.failures += 1
                self._stale += 1
                self.run.attempts += 1
                known = [basin.cost for basin in self.basins if basin.dives]
                call = elite.found, move, self._seed(), known
                pending = self._submit(moves.attempt, self.coarse, *call)
                length = LONG if move.built is None else SHORT
                self._pipeline.post(pending, partial(self._read_move, elite, move), length)
                return True
        return False

    def _post_hop(self) -> bool:
        """Basin hopping, where the optima are too many for fresh starts to find the best."""
        rivals = (
            min(self.basins.rivals, SETTINGS.few_rivals + 1)
            if self._confident
            else self.basins.rivals
        )
        wanted = SETTINGS.hops * (rivals - SETTINGS.few_rivals) * self.zeal
        leader, relaxed = self.found.leader, self.basins[0].relaxed if self.basins else None
        if not leader or self._hops >= min(wanted, SETTINGS.most_starts * self.effort):
            return False
        self._hops += 1
        self.run.attempts += 1
        point = relaxed if relaxed and self._hops % 2 else leader
        pending = self._submit(moves.hop, self.coarse, point, self._seed(), leader.cost)
        self._pipeline.post(pending, self._read_relaxed, SHORT)
        return True

    def _next_move(self, elite: Elite) -> Move | None:
        """The most promising one whose network is new, and has a chance."""
        found, least = (
            elite.found,
            SETTINGS.least_promise[self._priced] / max(self.zeal, self.effort),
        )
        if elite.moves is None:
            elite.moves = neighbours(self.plant, found)
        elite.moves.sort(key=self._promise)
        while elite.moves and self._promise(elite.moves[-1]) >= least:
            move = elite.moves.pop()
            if move.built is None:
                self._failed[move.name] += 1  # in advance, so that its like wait for its result
                return move
            if move.built.tobytes() not in self._seen:
                self._seen.add(move.built.tobytes())
                cutoff = self.found.cutoff + self._reach
                if not is_hopeless(self.plant, move.built, cutoff, self.coarse.deadline):
                    return move
        return None

    def _promise(self, move: Move) -> float:
        return move.promise * SETTINGS.discouragement ** self._failed[move.name]

    def _read_move(self, parent: Elite, move: Move, found: Candidate | None) -> None:
        if found is None or found.rank >= parent.found.rank:
            self._failed[move.name] += move.built is not None
        else:
            self._failed[move.name] -= 1
            parent.moves = []
        self._admit(found)

    def _post_bonmin(self) -> bool:
        """Once, beside the moves: Bonmin may change several priced pipes together."""
        leader, nodes = self.found.leader, round(SETTINGS.nodes * self.zeal)
        if not (self._bonmin_due and leader and leader.feasible and nodes >= SETTINGS.least_nodes):
            return False
        self._bonmin_due, run = False, self.run
        free = doubtful(self.plant, leader, round(SETTINGS.binaries * math.sqrt(self.zeal)))
        if not free.any():
            return False
        run.bonmin_calls += 1
        run.bonmin_binaries = max(run.bonmin_binaries, int(free.sum()))

        def read(found: Candidate | None) -> None:
            run.bonmin_gains += bool(found and found.feasible and found.cost < self.found.cutoff)
            self._admit(found)

        self._pipeline.post(
            self._submit(moves.branched, self.coarse, leader, free, nodes), read, nodes
        )
        return True

    def _post_polish(self) -> bool:
        """Drop the leader's needless tanks and pipes."""
        elite = self.found.elites[0] if self.found.elites else None
        if elite is None or elite.polished or not elite.found.feasible:
            return False
        elite.polished = True
        self._pipeline.post(self._submit(moves.pruned, self.coarse, elite.found), self._admit, LONG)
        return True

    def _post_finish(self, among: int) -> bool:
        elite = None if self._finishing else self.found.next_due(among)
        if elite:
            self._finish(elite)
        return elite is not None

    def _finish(self, elite: Elite) -> None:
        """Solve on the final mesh, which is refined until the design holds."""
        best, elite.finished, self._finishing = self.found.incumbent, True, True
        cutoff = best.cost + SETTINGS.same * abs(best.cost) if best and best.holds else np.inf
        pending = self._submit(finish, self.fine, elite.found, self.run.refine, 0.0, cutoff)
        pending.add_done_callback(lambda done: self._offer(done.result()))

        def read(finished: Candidate | None) -> None:
            self._finishing = False
            self._accept(finished)
            self.found.correct(elite, finished)

        self._pipeline.post(pending, read, LONG)

    def _try(
        self, function: Callable[..., Candidate | None], start: Candidate, cutoff: float
    ) -> None:
        self._pipeline.post(
            self._submit(function, self.coarse, start, self._seed(), cutoff), self._admit, LONG
        )

    def _admit(self, found: Candidate | None) -> None:
        if found is None:
            return
        leader, elite = self.found.leader, Elite(found)
        self._seen.add((found.pipes == BUILT).tobytes())
        nearer = leader is None or found.rank[0] < leader.rank[0] / 2
        if nearer or (found.feasible and found.cost < self.found.cutoff):
            self.run.log(f"found cost {found.cost:.6f}, with breach {found.breach:.0e}")
            self._stale = self._hops = 0
        on_faithful = found.grid is not None and not found.grid.ends_only
        as_asked = self.run.refine and on_faithful and self.fine.grid.stencil == FAITHFUL
        if as_asked and (holding := self.found.as_it_is(found)):
            self._accept(holding)
            elite = Elite(holding, finished=True)
        self.found.admit(elite)

    def _keep(self, start: Candidate) -> None:
        if start.holds and self.run.refine:
            self.found.ceiling = min(
                self.found.ceiling, start.cost + SETTINGS.equal * abs(start.cost)
            )
            if (best := self.found.incumbent) and best.cost > self.found.ceiling:
                self.found.incumbent = None
        if start.grid or (start.holds and self.run.refine):
            self._accept(start)

    def _accept(self, found: Candidate | None) -> None:
        if found:
            self._offer(found)
            self.found.accept(found)

    def _offer(self, found: Candidate | None) -> None:
        if found and self.proofs and found.sound:
            self.run.offer(self.plant, found)

    def _seed(self) -> tuple[int, ...]:
        return self.seed, 1, next(self._numbers)

    def _submit(self, function: Callable[..., Candidate | None], task: Task, *more: Any) -> Pending:
        return self.run.submit(function, task, *more, until=task.deadline)


def _exploring_grids(plant: Plant, grid: Grid, refine: bool) -> tuple[Grid, Grid]:
    """A cheap grid to move about on, and one that is true enough to rank what is found."""
    meshes = tuple(Mesh.coarsest(case.times) for case in plant.cases)
    coarse = Grid(stencil_of("radau-2"), meshes, ends_only=True)
    if not refine and grid.points <= coarse.points:
        return grid, grid
    modest = not refine and grid.points <= SETTINGS.modest_mesh * coarse.points
    return coarse, grid if modest else Grid(FAITHFUL, meshes)
