"""The best that one search has found: networks still to be improved, and the design in hand."""

import math
from dataclasses import dataclass, replace

import numpy as np

from casequal.design.plant import Plant
from casequal.search.candidate import Candidate, best_of, judged, standing, tidied
from casequal.search.neighbours import Move
from casequal.search.refine import AIM
from casequal.search.settings import SETTINGS
from casequal.verify.limits import TOLERANCE


@dataclass(eq=False)
class Elite:
    """A point that obeys the rules on pipes, and what is left to try from it."""

    found: Candidate
    moves: list[Move] | None = None  # listed when they are first wanted
    failures: int = 0
    finished: bool = False  # whether it has been solved on the final mesh, or is being
    polished: bool = False  # the same for pruning, and for Bonmin


class Shortlist:
    def __init__(self, plant: Plant, refine: bool) -> None:
        self.plant, self.refine = plant, refine
        self.elites: list[Elite] = []  # the best first
        self.incumbent: Candidate | None = None  # simulated, on the final grid
        self.ceiling = np.inf  # the cost of the cheapest start that holds
        self._closest: Candidate | None = None

    @property
    def leader(self) -> Candidate | None:
        return self.elites[0].found if self.elites else None

    @property
    def closest(self) -> Candidate | None:
        """Without a design, the point that came nearest to one."""
        return self.leader or self._closest

    @property
    def cutoff(self) -> float:
        """What a new find must beat."""
        leader = self.leader
        return (
            leader.cost - SETTINGS.same * abs(leader.cost) if leader and leader.feasible else np.inf
        )

    def is_near(self, found: Candidate) -> bool:
        """Until there is a design, a small breach may be no more than a coarse grid's error."""
        return found.breach <= (TOLERANCE if self.incumbent else SETTINGS.near_miss)

    def may_win(self, found: Candidate) -> bool:
        """Whether, once finished, it may improve on the incumbent."""
        best = self.incumbent
        if best is None or (self.refine and not best.holds):
            return self.is_near(found)
        fewer = found.plan.built.sum() < best.plan.built.sum()
        edge = SETTINGS.same * abs(best.score) * (1 if fewer else -1)
        return self.is_near(found) and found.score < best.score + edge

    def next_due(self, among: int) -> Elite | None:
        """The best of the first few elites that is worth finishing."""
        due = (it for it in self.elites[:among] if not it.finished and self.may_win(it.found))
        return next(due, None)

    def note(self, found: Candidate | None) -> None:
        self._closest = best_of([self._closest, found])

    def admit(self, new: Elite) -> None:
        """Keep the best of each local optimum. One that is found again is not searched again."""
        for old in self.elites:
            if math.isclose(new.found.cost, old.found.cost, rel_tol=SETTINGS.same):
                gain = old.found.score - new.found.score
                if new.found.rank[0] < old.found.rank[0] or (
                    new.found.rank < old.found.rank
                    and gain > SETTINGS.pipe_tie * new.found.cost / 2
                ):
                    new.failures, new.polished = old.failures, old.polished
                    self.elites.remove(old)
                    break
                return
        self.elites = sorted([*self.elites, new], key=lambda it: it.found.rank)[: SETTINGS.elites]

    def as_it_is(self, found: Candidate) -> Candidate | None:
        """A find on the final grid often holds already, which spares a solve."""
        if not (found.feasible and self.may_win(found)):
            return None
        tried = judged(self.plant, replace(found, plan=tidied(self.plant, found.plan)))[0]
        return tried if tried.excess <= AIM else None

    def accept(self, found: Candidate) -> None:
        if found.sound and found.cost <= self.ceiling:
            rivals = filter(None, (found, self.incumbent))
            self.incumbent = min(rivals, key=lambda rival: standing(rival, self.refine))

    def correct(self, elite: Elite, finished: Candidate | None) -> None:
        """A finished design's true cost takes the place of the estimate that led to it."""
        estimate, others = elite.found, [it for it in self.elites if it is not elite]
        self.note(estimate)
        if finished and finished.sound and (finished.holds or not self.refine):
            coarse = estimate.coarse_cost
            if (finished.pipes != estimate.pipes).any():
                elite.moves, coarse = None, None
            elite.found = replace(finished, coarse_cost=coarse)
            others.append(elite)
        self.elites = sorted(others, key=lambda it: it.found.rank)
