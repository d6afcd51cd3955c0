"""The best lower bound that a given amount of work can prove, once a design is known."""

import numpy as np

from casequal.plant.arrays import Plant
from casequal.schedule.bounds.budget import BudgetedSolver
from casequal.schedule.bounds.mixing.problem import MixingProblem
from casequal.schedule.bounds.mixing.targets import mixing_bound, without_old_tanks_alone
from casequal.schedule.bounds.network import network_bound

STATES_PER_WORK = 40  # intervals times pollutants: a larger plant's search is longer too
MAX_WORK = 6.0  # for each unit of effort


def strongest_bound(
    plant: Plant, least_storage: float, upper: float, effort: float, deadline: float
) -> float:
    """No design costs less than this. It rests on the plant's first case.

    The tanks are known to hold at least `least_storage` m3 together, and no more than `upper`
    is proven, which may be infinite. The same effort gives the same bound, unless
    time.monotonic() reaches `deadline` first.
    """
    case = plant.cases[0]
    states = len(case.lengths) * len(case.pollutants)
    work = effort * float(np.clip(states / STATES_PER_WORK, 1.0, MAX_WORK))
    problem = MixingProblem.of(plant, least_storage, upper)
    if problem is None:
        return network_bound(plant, upper, False, BudgetedSolver(work, deadline))
    solver = BudgetedSolver(work, deadline)
    problem = without_old_tanks_alone(problem, solver)
    needs_new_tank = all(each.needs_new_tank for each in problem.sets)
    by_network = network_bound(
        plant, problem.ceiling, needs_new_tank, BudgetedSolver(work, deadline)
    )
    return mixing_bound(problem, by_network, solver)
