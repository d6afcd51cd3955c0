"""Branch and bound that tries to prove that no design costs less than a target."""

import heapq
from dataclasses import dataclass, field

import numpy as np

from casequal.bounds.mixing.branching import Cut, cost_cut, mixing_cuts, sizes_for
from casequal.bounds.mixing.linear import Spent
from casequal.bounds.mixing.model import Model
from casequal.bounds.mixing.program import ROUNDING, Box
from casequal.bounds.mixing.tightening import Tightener
from casequal.core.arrays import Floats
from casequal.model.highs import Outcome

MAX_SWEEPS = 8  # before a box is cut in two
STALLED = 0.02  # sweeps stop once one shrinks the ranges by less than this share
DEAR = 0.9  # of the way from a point's bound to the target
TRIALS = 3  # cuts that are tried before one is chosen
MAX_OPEN_VALUES = 5_000_000  # variables in all the open boxes, which take 32 bytes each


@dataclass(order=True)
class Node:
    """A box of designs, none of which costs less than both `bound` and the target."""

    bound: float
    box: Box = field(compare=False)
    tightener: Tightener = field(compare=False)
    tried: Floats = field(compare=False)  # see Tightener.sweep
    merit: Floats = field(compare=False)  # [variable] what cuts there have gained; shared


def proven_bound(tighteners: list[Tightener], known: float, target: float) -> float:
    """The target if no design of these models is cheaper, else the most that could be proven."""
    queue = []
    for tightener in tighteners:
        box = tightener.model.program.box
        tightener.patience[:] = 1
        tried = np.full(tightener.patience.shape, -np.inf)
        queue.append(Node(known, box, tightener, tried, np.full(len(tried), 0.2)))
    while queue and queue[0].bound < target and len(queue) * len(queue[0].tried) < MAX_OPEN_VALUES:
        node = heapq.heappop(queue)
        try:
            children = _children(node, target)
        except Spent:
            queue.append(node)
            break
        if children is None:
            target = min(target, node.bound)  # no more can be proven, whatever the other boxes hold
        for child in children or ():
            heapq.heappush(queue, child)
    return min([target, *(node.bound for node in queue)])


def _children(node: Node, target: float) -> list[Node] | None:
    """The parts of a box that may hold a cheaper design. None if no cut would raise its bound."""
    answer = _tightened(node, target)
    if answer.bound >= target:
        return []
    cuts = [] if answer.x is None else _cuts(node, answer.x, answer.bound, target)
    if not cuts:
        return None
    whole, trials = node.tightener.whole, []
    basis = whole.basis
    for cut in cuts:
        bounds = []
        for half in cut.halves(node.box):
            whole.basis = basis
            bounds.append(min(target, max(answer.bound, whole.cheapest(half, target).bound)))
        gains = (np.array(bounds) - answer.bound) / (target - answer.bound)
        node.merit[cut.variable] = (node.merit[cut.variable] + gains.mean() + 0.01) / 2
        trials.append((np.prod(gains + 0.003), cut, bounds))
    _, cut, bounds = max(trials, key=lambda trial: trial[0])
    return [
        Node(max(bound, node.bound), half, node.tightener, node.tried.copy(), node.merit)
        for bound, half in zip(bounds, cut.halves(node.box), strict=True)
        if bound < target
    ]


def _cuts(node: Node, point: Floats, bound: float, target: float) -> list[Cut]:
    model = node.tightener.model
    on_cost = cost_cut(model, node.box, point, bound)
    # Both halves of a cut on cost need the same work on mixing, so that comes first.
    if on_cost and (node.tightener.solver.closing or _is_dear(model, point, bound, target)):
        return [on_cost]
    return mixing_cuts(model, node.box, point, node.merit, TRIALS) or ([on_cost] if on_cost else [])


def _is_dear(model: Model, point: Floats, bound: float, target: float) -> bool:
    """Whether the point's true cost is at the target, or nearly."""
    return model.price.at(sizes_for(model, point)) - bound > DEAR * (target - bound)


def _tightened(node: Node, target: float) -> Outcome:
    """Shrink the node's box while that pays, and solve its relaxation."""
    tightener = node.tightener
    model, whole = tightener.model, tightener.whole
    watched = np.concatenate([model.volume, model.quality], axis=None)
    box: Box | None = node.box
    shrink, sweeps, is_root = 1.0, 0, np.isinf(node.tried).all()
    while box := box and _affordable(model, box, target):
        node.box, answer = box, whole.cheapest(box, target)
        if answer.bound == -np.inf:  # the solver failed, so start it afresh with no cutoff
            whole.basis = None
            answer = whole.cheapest(box, np.inf)
        node.bound = max(node.bound, answer.bound)
        if answer.bound >= target or answer.x is None:
            return answer
        if shrink < STALLED or sweeps == MAX_SWEEPS or tightener.solver.closing:
            return answer
        if (sweeps > 1 or not is_root) and _is_dear(model, answer.x, answer.bound, target):
            return answer
        basis = whole.basis
        if sweeps % 2 == 0:
            for size in model.price.sizes[model.price.weights > 0]:
                box = box.within(size, low=whole.extreme(size, 0))
        box = _affordable(model, box, target)
        box = box and tightener.sweep(box, target, node.tried)
        whole.basis, sweeps = basis, sweeps + 1
        if box:
            shrink = 1 - np.mean((box.width[watched] + 1e-3) / (node.box.width[watched] + 1e-3))
    return Outcome(None, np.inf)


def _affordable(model: Model, box: Box, target: float) -> Box | None:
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
