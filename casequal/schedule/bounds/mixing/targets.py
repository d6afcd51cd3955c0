"""The mixing bound within a budget of work: ever higher targets, each proven in turn."""

import numpy as np

from casequal.schedule.bounds.budget import STEPS_PER_WORK, BudgetedSolver
from casequal.schedule.bounds.mixing.model import row_estimate
from casequal.schedule.bounds.mixing.problem import CLOSE, MixingProblem
from casequal.schedule.bounds.mixing.search import explore, root_of
from casequal.schedule.bounds.mixing.tightening import Tightener

STEPS_PER_ROW = 40_000  # about what it takes to prove half of the gap
FIRST_STRIDE, STRIDE = 0.5, 0.2  # shares of the gap by which the target rises


def without_old_tanks_alone(problem: MixingProblem, solver: BudgetedSolver) -> MixingProblem:
    """Rule out the cheapest sets for as long as they have no new tank, and cannot serve.

    Their cost is fixed, so one proof holds for every target.
    """
    while problem.sets:
        cheapest = int(np.argmin(problem.floors))
        used = problem.sets[cheapest]
        has_new_tank = not used.plant.existing[used.tanks].all()
        if has_new_tank or not _can_afford(solver, row_estimate(used)):
            break
        tightener = Tightener(problem.model(cheapest), solver)
        queue = [root_of(tightener, cheapest, problem.floor)]
        explore({cheapest: tightener}, queue, problem.ceiling, lambda: solver.in_reserve)
        if queue:
            break
        problem = problem.without(cheapest)
    return problem


def _can_afford(solver: BudgetedSolver, rows: int) -> bool:
    """Whether the first program of this size leaves most of the work for the rest."""
    return 2 * rows**2 <= solver.steps_left


def mixing_bound(problem: MixingProblem, known: float, solver: BudgetedSolver) -> float:
    """Raise a known bound. A low target is quick to prove, since it rules out large tanks."""
    bound, ceiling = max(known, problem.floor), problem.ceiling
    rows = max(map(row_estimate, problem.sets), default=0)
    if not rows or not _can_afford(solver, rows):
        return bound
    tighteners = {k: Tightener(problem.model(k), solver) for k in range(len(problem.sets))}
    stride = FIRST_STRIDE * min(1.0, solver.steps_left / (rows * STEPS_PER_ROW)) ** 0.3
    scale = problem.sets[0].plant.tank_cost(problem.storage)
    while bound < ceiling * (1 - CLOSE) and not solver.in_reserve:
        target = bound + stride * min(ceiling - bound, max(bound, scale))
        before = solver.steps_left
        roots = (root_of(it, k, max(bound, problem.floors[k])) for k, it in tighteners.items())
        queue = sorted(root for root in roots if root.bound < target)
        explore(tighteners, queue, target, lambda: False)
        bound = queue[0].bound if queue else target
        if bound < target:
            break
        if before - solver.steps_left >= STEPS_PER_WORK:
            stride = min(stride, STRIDE)
    return bound
