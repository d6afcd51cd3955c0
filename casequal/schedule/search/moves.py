"""Stage 3: the networks next to a design, the likeliest first."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, combinations, zip_longest

import numpy as np

from casequal.core.arrays import Indices, Mask
from casequal.plant.arrays import Plant
from casequal.schedule.model.network import BUILT
from casequal.schedule.search.branching import Bar, solved_network
from casequal.schedule.search.candidate import Candidate
from casequal.schedule.search.local import Task
from casequal.schedule.search.pipes import (
    best_first,
    carried_volumes,
    crowded,
    floored_sinks,
    is_legal,
    prices_of,
    without_dead_ends,
)
from casequal.schedule.search.screening import is_hopeless
from casequal.schedule.search.settings import SETTINGS
from casequal.schedule.search.starts import rerouted
from casequal.schedule.search.symmetry import differ, permuted, with_tanks_in_order
from casequal.schedule.solvers.protocol import NEAR, WIDE

UPTAKE = 0.2  # share of its origin's water that a new pipe is expected to take

Pipe = tuple[int, int]


@dataclass(frozen=True, eq=False)
class Move:
    design: Candidate  # that it starts from
    name: tuple[object, ...]  # its kind, and the pipes or tanks that it changes
    built: Mask  # the network that it leads to
    order: Indices | None = None  # of the tanks, if they change places


def attempt(task: Task, move: Move, bar: Bar) -> Candidate | None:
    plant, design = task.plant, move.design
    if is_hopeless(plant, move.built, bar.kept, task.deadline):
        return None
    if move.order is not None:
        return solved_network(task, with_tanks_in_order(design, move.order), NEAR, bar)
    return solved_network(task, rerouted(plant, design, move.built), WIDE, bar)


def neighbours(plant: Plant, design: Candidate) -> list[Move]:
    """The kinds take turns: reduced costs order the moves of one kind, but cannot compare two."""
    around = Neighbourhood(plant, design)
    kinds = around.swaps(), around.closings(), around.openings(), around.reroutings()
    legal = [filter(around.is_sound, moves) for moves in kinds]
    return list(filter(None, chain.from_iterable(zip_longest(*legal))))


class Neighbourhood:
    def __init__(self, plant: Plant, design: Candidate) -> None:
        self.plant, self.design, self.built = plant, design, design.pipes == BUILT
        self.used, self.carried = plant.tanks_on(self.built), carried_volumes(plant, design)
        self.sent = self.carried.sum(axis=1, keepdims=True).clip(1e-300)
        duals = 0 * self.carried if design.reduced_costs is None else design.reduced_costs
        self.price = prices_of(plant, design)
        self.slight = SETTINGS.cost_tolerance * abs(design.cost)
        self.savings = duals * (plant.pipes_among(self.used) & ~self.built)  # for each m3
        self.burden = (self.price + duals * plant.min_volume) * self.built

    def swaps(self) -> Iterator[Move]:
        """Two tanks that differ change places."""
        for pair in combinations(range(len(self.used)), 2):
            order = np.arange(len(self.used))
            order[list(pair)] = pair[::-1]
            if self.used[list(pair)].any() and differ(self.plant, order):
                yield Move(self.design, ("swap", *pair), permuted(self.built, order), order)

    def closings(self) -> Iterator[Move]:
        """Do without a pipe that has a price, or that min_volume keeps busy."""
        spare = (1 - self.carried / self.sent) ** 2
        for pipe in best_first((self.burden > self.slight) & (spare > 0), self.burden * spare):
            yield self._exchange(pipe, None)

    def openings(self) -> Iterator[Move]:
        gain = self.savings * np.maximum(UPTAKE * self.sent, self.plant.min_volume) - self.price
        for pipe in best_first(gain > self.slight, gain):
            yield self._exchange(None, pipe)

    def reroutings(self) -> Iterator[Move]:
        """Lead a pipe elsewhere or, where the target can take no more, from elsewhere."""
        options = []
        for new in best_first(self.savings > 0, self.savings):
            wider = self.built.copy()
            wider[new] = True
            in_the_way = crowded(self.plant, wider) & self.built
            same_origin = self.built & (np.arange(len(wider)) == new[0])[:, None]
            for old in best_first(in_the_way | (same_origin & (self.burden > 0)), self.burden):
                saving = self.savings[new] * min(self.carried[old], UPTAKE * self.sent[new[0], 0])
                if saving + self.price[old] - self.price[new] > self.slight:
                    gain = saving + self.burden[old] - self.price[new]
                    options.append((gain / self.carried[old].clip(1e-300) ** 0.5, old, new))
        for _, old, new in sorted(options, reverse=True):
            yield self._exchange(old, new)

    def _exchange(self, old: Pipe | None, new: Pipe | None) -> Move:
        built = self.built.copy()
        for pipe in filter(None, (old, new)):
            built[pipe] = pipe is new
        kind = "reroute" if old and new else "close" if old else "open"
        return Move(self.design, (kind, old, new), without_dead_ends(self.plant, built))

    def is_sound(self, move: Move) -> bool:
        """Whether it obeys the rules, and still serves each source and each sink with a floor."""
        plant, (sources, tanks, _) = self.plant, self.plant.counts
        stranded = self.built[:sources].any(axis=1) & ~move.built[:sources].any(axis=1)
        dry = floored_sinks(plant) & ~move.built[:, tanks:].any(axis=0)
        return not (stranded.any() or dry.any()) and is_legal(plant, move.built)
