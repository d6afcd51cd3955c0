"""The local optima of the relaxation, and what they say of how long to look for more."""

import math
from dataclasses import dataclass

import numpy as np

from casequal.search.candidate import Candidate
from casequal.search.settings import SETTINGS


@dataclass(eq=False)
class Basin:
    cost: float
    relaxed: Candidate | None  # the latest point found in it
    dives: float = 0  # infinite once no other could gain
    hits: int = 0  # by fresh starts


class Basins(list[Basin]):
    """The cheapest first."""

    def add(self, found: Candidate, trusted: bool) -> Basin | None:
        """A solve that stopped short opens a basin only if it is `trusted`, or the best."""
        for basin in self:
            if math.isclose(found.cost, basin.cost, rel_tol=SETTINGS.same):
                basin.relaxed = found
                return basin
        if not (found.converged or trusted) and self and self[0].cost < found.cost:
            return None
        self.append(basin := Basin(found.cost, found))
        self.sort(key=lambda it: it.cost)
        return basin

    @property
    def rivals(self) -> int:
        """How many optima near the best the starts have shown."""
        edge = self[0].cost + SETTINGS.rival * abs(self[0].cost) if self else np.inf
        return sum(bool(basin.hits and basin.cost <= edge) for basin in self)

    @property
    def starts_wanted(self) -> float:
        rivals, seen = max(self.rivals, 1), sum(basin.hits > 0 for basin in self)
        return SETTINGS.starts * (1 + rivals) + max(seen - rivals, 0)

    def recurs(self, starts: int, effort: float) -> bool:
        """Whether starts reach the best so often that a better one would have shown."""
        return bool(self) and self[0].hits >= max(
            SETTINGS.hits * effort, SETTINGS.hit_share * starts
        )
