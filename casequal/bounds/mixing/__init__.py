"""A lower bound on the cost that knows that a tank mixes, and that there are only so many."""

import numpy as np

from casequal.bounds.hardware import tank_sets
from casequal.bounds.mixing.linear import STEPS_PER_WORK, Solver
from casequal.bounds.mixing.model import model_of, row_estimate
from casequal.bounds.mixing.scaling import scaled
from casequal.bounds.mixing.search import proven_bound
from casequal.bounds.mixing.tightening import Tightener
from casequal.bounds.storage import flow_storage
from casequal.design.plant import Plant

LARGEST_TANK = 100.0  # cycles' worth of water; rounding is allowed for up to this size
MAX_ROWS = 60_000  # in the linear relaxations of all the sets of tanks together
STEPS_PER_ROW = 40_000  # about what it takes to prove half of the gap
NO_STORAGE = 1e-6  # of the cycle's water
FIRST_STRIDE, STRIDE = 0.5, 0.2  # shares of the gap by which the target rises
CLOSE = 1e-3  # a gap not worth narrowing, as a share of the cost


def mixing_bound(
    plant: Plant, least_storage: float, upper: float, work: float, deadline: float
) -> float:
    """No design that serves the plant's first case costs less than this.

    The tanks are known to hold at least `least_storage` m3 together, and some design to cost
    `upper`, which may be infinite. One unit of `work` takes about half a second, and the same
    work gives the same bound unless time.monotonic() reaches `deadline` first.
    Returns 0 at once if there is nothing to gain, or if the plant is too large for the work.
    """
    case, existing = plant.cases[0], plant.existing
    largest = LARGEST_TANK * case.volume
    if least_storage <= NO_STORAGE * case.volume or existing.all() or not case.pollutants:
        return 0.0
    sets, rows = tank_sets(plant), row_estimate(plant)
    if rows * len(sets) > MAX_ROWS or 2 * rows**2 > work * STEPS_PER_WORK:
        return 0.0
    water = scaled(case)
    if not water.traced.size or plant.capacity[existing].sum() > largest:
        return 0.0

    ceiling = min(upper, float(plant.tank_cost(largest)))
    largest = (ceiling / plant.coefficient) ** (1 / plant.exponent) * (1 + 1e-9)
    swing = flow_storage(case) - NO_STORAGE * case.volume
    floors = [used.least_cost(least_storage, swing) for used in sets]
    solver = Solver(work, deadline)
    tighteners = [
        Tightener(model_of(used, water, least_storage, largest), solver)
        for used, floor in zip(sets, floors, strict=True)
        if floor < ceiling
    ]
    if not tighteners:
        return ceiling
    stride = FIRST_STRIDE * min(1.0, work * STEPS_PER_WORK / (rows * STEPS_PER_ROW)) ** 0.3
    return _climb(tighteners, min(floors), ceiling, plant.tank_cost(least_storage), stride)


def _climb(
    tighteners: list[Tightener], bound: float, ceiling: float, scale: float, stride: float
) -> float:
    """Prove ever higher targets. A low one is quick to prove, since it rules out large tanks."""
    solver, last_proof = tighteners[0].solver, np.inf
    while bound < ceiling * (1 - CLOSE) and stride > CLOSE and not solver.closing:
        target = bound + stride * min(ceiling - bound, max(bound, scale))
        before = solver.steps_left
        bound = proven_bound(tighteners, bound, target)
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
