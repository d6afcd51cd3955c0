"""Branch and bound that tries to prove that no design costs less than a target."""

import heapq
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from casequal.core.arrays import Floats
from casequal.schedule.bounds.budget import BudgetSpent
from casequal.schedule.bounds.mixing.branching import Cut, cost_cut, mixing_cuts, sizes_for
from casequal.schedule.bounds.mixing.model import MixingModel
from casequal.schedule.bounds.mixing.program import ROUNDING, Box
from casequal.schedule.bounds.mixing.tightening import History, Tightener
from casequal.schedule.model.highs import Outcome

MAX_SWEEPS = 8  # before a box is cut in two
STALLED = 0.1  # sweeps stop once one shrinks the ranges by less than this share
NEAR_TARGET = 0.9  # of the way from a point's bound to the target
FEWEST_TRIALS, MOST_TRIALS = 3, 20  # cuts that are tried before one is chosen
STEPS_PER_TRIAL = 8e6  # the work in hand that pays for one more
MAX_OPEN_VALUES = 5_000_000  # variables in all the open boxes, which take up to 60 bytes each


@dataclass(order=True)
class Node:
    """A box of designs, none of which costs less than both `bound` and the target."""

    bound: float
    model: int = field(compare=False)
    box: Box = field(compare=False)
    history: History = field(compare=False)
    pseudocost: Floats = field(compare=False)  # [variable] what cuts there have gained; shared
    basis: Any = field(default=None, compare=False)
    depth: int = field(default=0, compare=False)
    sweeps: int = field(default=0, compare=False)
    shrink: float = field(default=1.0, compare=False)  # of its ranges, in the last sweep
    stuck: bool = field(default=False, compare=False)  # no cut would raise its bound


def root_of(tightener: Tightener, model: int, bound: float) -> Node:
    box = tightener.model.program.box
    return Node(bound, model, box, tightener.empty_history(), np.full(len(box.low), 0.2))


def can_rise(queue: list[Node]) -> bool:
    """Whether more work on this heap of open boxes could raise its least bound."""
    return (
        bool(queue)
        and not queue[0].stuck
        and len(queue) * len(queue[0].pseudocost) < MAX_OPEN_VALUES
    )


def explore(
    tighteners: Mapping[int, Tightener],
    queue: list[Node],
    target: float,
    enough: Callable[[], bool],
) -> None:
    """Work on the heap's least box until none is left that may hold a design below the target."""
    while can_rise(queue) and not enough():
        node = heapq.heappop(queue)
        try:
            children = _advanced(tighteners[node.model], node, target)
        except BudgetSpent:
            heapq.heappush(queue, node)
            return
        for child in children:
            if child.bound < target:
                heapq.heappush(queue, child)


def _advanced(tightener: Tightener, node: Node, target: float) -> list[Node]:
    """Solve a box's relaxation. Then shrink the box if that still pays, or else cut it in two."""
    model, whole = tightener.model, tightener.whole
    if (box := _affordable(model, node.box, target)) is None:
        return []
    whole.basis = node.basis
    found = whole.cheapest(box, target)
    if found.bound == -np.inf:  # the solver failed, so start it afresh with no cutoff
        whole.basis = None
        found = whole.cheapest(box, np.inf)
    node.box, node.basis, node.bound = box, whole.basis, max(node.bound, found.bound)
    if node.bound >= target or found.x is None:
        return [replace(node, stuck=True)]
    settled = node.shrink < STALLED or node.sweeps == MAX_SWEEPS or tightener.solver.in_reserve
    tried = node.sweeps > 1 or node.depth
    if settled or (tried and _near_target(model, found.x, found.bound, target)):
        return _halves(tightener, node, found, target)
    return _swept(tightener, node, target)


def _swept(tightener: Tightener, node: Node, target: float) -> list[Node]:
    model, box = tightener.model, node.box
    if node.sweeps % 2 == 0:
        for size in model.price.sizes[model.price.weights > 0]:
            box = box.within(size, low=tightener.whole.extreme(size, 0))
    forward = (node.depth + node.sweeps) % 2 == 0
    smaller = _affordable(model, box, target)
    smaller = smaller and tightener.sweep(smaller, target, node.history, forward)
    if smaller is None:
        return []
    watched = np.concatenate([model.volume, model.quality], axis=None)
    shrink = 1 - np.mean((smaller.width[watched] + 1e-3) / (node.box.width[watched] + 1e-3))
    return [replace(node, box=smaller, sweeps=node.sweeps + 1, shrink=shrink)]


def _halves(tightener: Tightener, node: Node, found: Outcome, target: float) -> list[Node]:
    assert found.x is not None
    whole, trials = tightener.whole, []
    for cut in _cuts(tightener, node, found.x, found.bound, target):
        halves = []
        for box in cut.halves(node.box):
            whole.basis = node.basis
            bound = min(target, max(found.bound, whole.cheapest(box, target).bound))
            halves.append(replace(node, bound=bound, box=box, basis=whole.basis))
        gains = (np.array([half.bound for half in halves]) - found.bound) / (target - found.bound)
        node.pseudocost[cut.variable] = (node.pseudocost[cut.variable] + gains.mean() + 0.01) / 2
        trials.append((np.prod(gains + 0.003), halves))
    if not trials:
        return [replace(node, stuck=True)]
    halves = max(trials, key=lambda trial: trial[0])[1]
    for half in halves:
        half.bound, half.depth = max(half.bound, node.bound), node.depth + 1
        half.sweeps, half.shrink = 0, 1.0
        half.history = History(node.history.progress.copy(), node.history.patience)
    return halves


def _cuts(
    tightener: Tightener, node: Node, point: Floats, bound: float, target: float
) -> list[Cut]:
    model, solver = tightener.model, tightener.solver
    on_cost = cost_cut(model, node.box, point, bound)
    # Both halves of a cut on cost need the same work on mixing, so that comes first.
    if on_cost and (solver.in_reserve or _near_target(model, point, bound, target)):
        return [on_cost]
    affordable = min(solver.steps_left / STEPS_PER_TRIAL, 500 / tightener.whole.rows[-1] ** 0.5)
    trials = int(np.clip(affordable, FEWEST_TRIALS, MOST_TRIALS))
    return mixing_cuts(model, node.box, point, node.pseudocost, trials) or (
        [on_cost] if on_cost else []
    )


def _near_target(model: MixingModel, point: Floats, bound: float, target: float) -> bool:
    """Whether the point's true cost is at the target, or nearly."""
    return model.price.at(sizes_for(model, point)) - bound > NEAR_TARGET * (target - bound)


def _affordable(model: MixingModel, box: Box, target: float) -> Box | None:
    """The part of a box whose tanks hold their slots and may cost no more than the target."""
    price = model.price
    low, high = sizes_for(model, box.low), box.high.copy()
    if (low > high).any() or price.at(low) > target:
        return None
    new = price.weights > 0
    spare = (target - price.at(low) + price.of_each(low))[new] / price.weights[new]
    most = spare ** (1 / price.exponent) * (1 + ROUNDING)
    high[price.sizes[new]] = np.minimum(high[price.sizes[new]], most)
    return model.program.narrowed(Box(low, high))
