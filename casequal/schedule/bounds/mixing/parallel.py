"""The mixing bound, raised toward a goal by jobs that run side by side.

Jobs are measured in work, and their answers are taken in the order in which they were given out.
So the bound passes through the same rising values however long it is left to run.
"""

import heapq
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from casequal.schedule.bounds.budget import STEPS_PER_WORK, BudgetedSolver
from casequal.schedule.bounds.mixing.problem import CLOSE, MixingProblem
from casequal.schedule.bounds.mixing.search import Node, can_rise, explore, root_of
from casequal.schedule.bounds.mixing.tightening import Tightener

DEEP = 8  # branchings
SHALLOW_GAP, DEEP_GAP = 0.7, 0.88  # share of the gap that a target leaves, by the tree's depth
JOB_WORK, ENDLESS_WORK = 1.5, 1e6

OpenNodes = list[Node]  # a heap


@dataclass
class Tree:
    """One target, and the boxes that stand in the way of proving it."""

    target: float
    waiting: OpenNodes
    running: list[float]  # the bounds of the boxes that jobs have

    @property
    def bound(self) -> float:
        return min([self.target, *self.running, *(node.bound for node in self.waiting[:1])])

    @property
    def has_work(self) -> bool:
        return can_rise(self.waiting) and self.waiting[0].bound < self.target


def rising_bounds(
    problem: MixingProblem,
    known: float,
    goal: float,
    workers: int,
    start: Callable[..., Callable[[], OpenNodes | None]],
) -> Iterator[float]:
    """Ever higher bounds, until the goal or until no more can be proven.

    `start(function, *arguments)` begins a call, and gives a function that waits for its answer.
    """
    known = max(known, problem.floor)
    goal, trees, depth = min(goal, problem.ceiling * (1 - CLOSE)), list[Tree](), 0
    solver = BudgetedSolver(0.0, np.inf)
    tighteners = [Tightener(problem.model(k, True), solver) for k in range(len(problem.sets))]
    jobs: deque[tuple[Tree, Node, Callable[[], OpenNodes | None]]] = deque()

    def above(bound: float) -> float:
        gap, left = problem.ceiling - bound, DEEP_GAP if depth > DEEP else SHALLOW_GAP
        near = problem.ceiling - gap * left**1.5 >= goal
        return goal if near else problem.ceiling - gap * left

    while known < goal:
        while len(jobs) < 2 * workers - 1:
            tree = next((tree for tree in trees if tree.has_work), None)
            # A process that would be idle starts on the next target.
            if trees and tree is not trees[0] and len(jobs) >= workers:
                break
            if tree:
                node = heapq.heappop(tree.waiting)
                tree.running.append(node.bound)
                jobs.append((tree, node, start(advance, problem, node, tree.target)))
            elif not trees or (len(trees) == 1 and trees[0].target < goal and not trees[0].waiting):
                roots = [root_of(tightener, k, known) for k, tightener in enumerate(tighteners)]
                trees.append(Tree(above(trees[0].target if trees else known), roots, []))
            else:
                break
        if not jobs:
            yield max([known, *(tree.bound for tree in trees)])
            return
        tree, node, answer = jobs.popleft()
        if (nodes := answer()) is None:
            return
        tree.running.remove(node.bound)
        for node in nodes:
            heapq.heappush(tree.waiting, node)
            depth = max(depth, node.depth)
        yield (known := max(known, tree.bound))
        if trees and trees[0].target <= known:
            trees = [tree for tree in trees if tree.target > known]
            for tree in trees:  # its boxes hold for a lower target too
                tree.target = min(tree.target, above(known))


def advance(problem: MixingProblem, node: Node, target: float) -> OpenNodes:
    """One job: what is still open of a box after a little work."""
    solver, queue = BudgetedSolver(ENDLESS_WORK, np.inf), [node]
    done = solver.steps_left - JOB_WORK * STEPS_PER_WORK
    tightener = Tightener(problem.model(node.model, steady=True), solver)
    explore({node.model: tightener}, queue, target, lambda: solver.steps_left < done)
    return queue
