"""The networks found so far, and the moves that are left to try from them: a best-first search."""

from collections import Counter, deque
from dataclasses import dataclass, replace

import numpy as np

from casequal.plant.arrays import Plant
from casequal.schedule.model.network import BUILT
from casequal.schedule.search.branching import Bar
from casequal.schedule.search.candidate import Candidate, best_of, same_cost
from casequal.schedule.search.moves import Move, neighbours
from casequal.schedule.search.pipes import prices_of
from casequal.schedule.search.settings import SETTINGS


@dataclass(eq=False)
class _Node:
    design: Candidate
    moves: list[Move] | None = None  # listed when they are first wanted
    tried: int = 0


class Frontier:
    def __init__(self, plant: Plant) -> None:
        self.plant = plant
        self._nodes: list[_Node] = []
        self._visits: Counter[bytes] = Counter()  # of each network
        self._failures: Counter[object] = Counter()  # of each move, by name
        self._under_way: deque[Move] = deque()

    @property
    def designs(self) -> list[Candidate]:
        return [node.design for node in self._nodes]

    @property
    def leader(self) -> Candidate | None:
        return best_of(self.designs)

    @property
    def cutoff(self) -> float:
        return leader.cutoff if (leader := self.leader) else np.inf

    @property
    def window(self) -> float:
        """How far above the best a network may be, and still be worth improving."""
        if (leader := self.leader) is None:
            return 0.0
        prices = prices_of(self.plant, leader)[leader.pipes == BUILT]
        return SETTINGS.window_in_pipes * float(prices.mean()) if len(prices) else 0.0

    @property
    def bar(self) -> Bar:
        if (leader := self.leader) is None or not leader.feasible:
            return Bar()
        return Bar(leader.cutoff + self.window, max(leader.cutoff, leader.cost))

    def admit(self, found: Candidate) -> bool:
        """Keep a design unless its network has done as well before. True if it takes the lead."""
        gains = found.improves_on(self.leader)
        twins = [
            it
            for it in self._nodes
            if (it.design.pipes == found.pipes).all() or same_cost(found, it.design)
        ]
        if all(found.improves_on(it.design) for it in twins):
            self._nodes = [*(it for it in self._nodes if it not in twins), _Node(found)]
            network = (found.pipes == BUILT).tobytes()
            self._visits[network] = max(self._visits[network], 1)
        return gains

    def correct(self, estimate: Candidate, finished: Candidate | None) -> Candidate | None:
        """A finished design takes the place of the estimate that led to it."""
        node = next(it for it in self._nodes if it.design is estimate)
        if finished is None:
            self._nodes.remove(node)
            return None
        if (finished.pipes == estimate.pipes).all():
            finished = replace(finished, coarse_cost=estimate.coarse_cost)
        else:
            node.moves = None
        node.design = finished
        return finished

    def has_moves(self) -> bool:
        return self._next_node() is not None

    def next_move(self) -> Move | None:
        if (node := self._next_node()) is None or not node.moves:
            return None
        move = node.moves.pop(0)
        node.tried += 1
        self._visits[move.built.tobytes()] += 1
        self._under_way.append(move)
        return move

    def note_outcome(self, found: Candidate | None) -> None:
        """That of the earliest move under way, which gives nothing if it is far off."""
        self._failures[self._under_way.popleft().name] += found is None

    def _next_node(self) -> _Node | None:
        """The cheapest with a move left, where each move tried sets a design back a little."""
        leader, window = self.leader, self.window
        if leader is None:
            return None
        edge, setback = (leader.rank[0], leader.score + window), window / SETTINGS.moves_per_round
        near = [node for node in self._nodes if node.design.rank <= edge]
        for node in sorted(near, key=lambda it: it.design.score + setback * it.tried):
            if node.moves is None:
                listed = neighbours(self.plant, node.design)
                node.moves = sorted(listed, key=lambda move: self._failures[move.name])
            node.moves = [it for it in node.moves if self._is_due(it, node.design is leader)]
            if node.moves:
                return node
        return None

    def _is_due(self, move: Move, from_leader: bool) -> bool:
        """The same pipes may do better from another start, so the leader has a second try."""
        visits = self._visits[move.built.tobytes()]
        return visits < 2 if from_leader else not visits and self._failures[move.name] < 2
