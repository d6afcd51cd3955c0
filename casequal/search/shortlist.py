"""The best that one search has found: estimates still to be finished, and the design in hand."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from casequal.design.plant import Plant
from casequal.search.candidate import SAME, Candidate, best_of, judged, standing, tidied
from casequal.search.refine import AIM
from casequal.verify.limits import TOLERANCE

MOST_ELITES = 4
NEAR_MISS = 0.01  # share of a limit


class Shortlist:
    def __init__(self, plant: Plant, refine: bool, offer: Callable[[Candidate], None]) -> None:
        """`offer` is told of every sound design."""
        self.plant, self.refine, self._offer = plant, refine, offer
        self.elites: list[Candidate] = []  # they obey the rules on pipes; the best first
        self.incumbent: Candidate | None = None  # simulated, on the final grid
        self.ceiling = np.inf  # the cost of the cheapest start that holds
        self._closest: Candidate | None = None

    @property
    def leader(self) -> Candidate | None:
        return self.elites[0] if self.elites else None

    @property
    def closest(self) -> Candidate | None:
        """Without a design, the point that came nearest to one."""
        return self.leader or self._closest

    @property
    def cutoff(self) -> float:
        """What a new find must beat."""
        return self.leader.cost * (1 - SAME) if self.leader and self.leader.feasible else np.inf

    def is_near(self, found: Candidate) -> bool:
        """Until there is a design, a small breach may be no more than a coarse grid's error."""
        return found.breach <= (TOLERANCE if self.incumbent else NEAR_MISS)

    def is_due(self, elite: Candidate, gain: float) -> bool:
        """Whether finishing it may improve on the incumbent by this share."""
        best = self.incumbent
        if not self.is_near(elite) or np.isfinite(elite.excess):
            return False
        if best is None or (self.refine and not best.holds):
            return True
        fewer = gain < SAME and elite.plan.built.sum() < best.plan.built.sum()
        return elite.score < best.score * (1 + SAME if fewer else 1 - gain)

    def next_due(self) -> Candidate | None:
        """The best elite that may yet win. The leader needs only a slight edge."""
        for place, elite in enumerate(self.elites):
            if self.is_due(elite, SAME if place else SAME / 10):
                return elite
        return None

    def note(self, *found: Candidate | None) -> None:
        self._closest = best_of([self._closest, *found])

    def admit(self, found: Candidate) -> None:
        """Keep the best of each local optimum."""
        kept: list[Candidate] = []
        for candidate in sorted([*self.elites, found], key=lambda elite: elite.rank):
            if not any(math.isclose(candidate.cost, other.cost, rel_tol=SAME) for other in kept):
                kept.append(candidate)
        self.elites = kept[:MOST_ELITES]

    def try_as_it_is(self, found: Candidate) -> None:
        """A find on the final grid often holds already, which spares a solve."""
        if found.feasible and self.is_due(found, SAME):
            tried = judged(self.plant, replace(found, plan=tidied(self.plant, found.plan)))[0]
            if tried.excess <= AIM:
                self.accept(tried)

    def accept(self, found: Candidate) -> None:
        if found.sound and found.cost <= self.ceiling:
            self._offer(found)
            rivals = filter(None, (found, self.incumbent))
            self.incumbent = min(rivals, key=lambda rival: standing(rival, self.refine))

    def replace_estimate(self, estimate: Candidate | None, finished: Candidate | None) -> None:
        """A finished design's true cost takes the place of the estimate that led to it."""
        self.elites = [elite for elite in self.elites if elite is not estimate]
        self.note(estimate)
        if finished is not None:
            self.accept(finished)
            if finished.sound and (finished.holds or not self.refine):
                self.admit(finished)
