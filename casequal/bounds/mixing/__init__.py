"""A lower bound on the cost that knows that a tank mixes, and that there are only so many."""

import numpy as np

from casequal.bounds.mixing.linear import STEPS_PER_WORK, Solver
from casequal.bounds.mixing.model import row_estimate
from casequal.bounds.mixing.question import CLOSE, Question
from casequal.bounds.mixing.search import explore, root_of
from casequal.bounds.mixing.tightening import Tightener
from casequal.design.plant import Plant

STEPS_PER_ROW = 40_000  # about what it takes to prove half of the gap
FIRST_STRIDE, STRIDE = 0.5, 0.2  # shares of the gap by which the target rises


def mixing_bound(
    plant: Plant, least_storage: float, upper: float, work: float, deadline: float
) -> float:
    """No design that serves the plant's first case costs less than this.

    The tanks are known to hold at least `least_storage` m3 together, and some design to cost
    `upper`, which may be infinite. One unit of `work` takes about half a second, and the same
    work gives the same bound unless time.monotonic() reaches `deadline` first.
    Returns 0 at once if there is nothing to gain, or if the plant is too large for the work.
    """
    rows = row_estimate(plant)
    if 2 * rows**2 > work * STEPS_PER_WORK:
        return 0.0
    if (question := Question.of(plant, least_storage, upper)) is None:
        return 0.0
    solver = Solver(work, deadline)
    tighteners = {k: Tightener(question.model(k), solver) for k in range(len(question.sets))}
    stride = FIRST_STRIDE * min(1.0, work * STEPS_PER_WORK / (rows * STEPS_PER_ROW)) ** 0.3
    return _climb(solver, tighteners, question, plant.tank_cost(least_storage), stride)


def _climb(
    solver: Solver,
    tighteners: dict[int, Tightener],
    question: Question,
    scale: float,
    stride: float,
) -> float:
    """Prove ever higher targets. A low one is quick to prove, since it rules out large tanks."""
    bound, ceiling, last_proof = question.floor, question.ceiling, np.inf
    while bound < ceiling * (1 - CLOSE) and stride > CLOSE and not solver.closing:
        target = bound + stride * min(ceiling - bound, max(bound, scale))
        before = solver.steps_left
        queue = [root_of(tightener, k, bound) for k, tightener in tighteners.items()]
        explore(tighteners, queue, target, lambda: False)
        bound = queue[0].bound if queue else target
        if bound >= target:
            last_proof = before - solver.steps_left
            stride = stride if last_proof < STEPS_PER_WORK else min(stride, STRIDE)
        elif solver.stop_at and solver.closing:
            stride /= 3
        else:
            break
        # Where it can be afforded, keep something back in case the next target is too high.
        solver.ration(0.5 if solver.steps_left > 4 * last_proof else 1.0)
    return bound
