"""A linear program that rules out a hopeless network, in a small part of an NLP's time."""

import numpy as np

from casequal.core.arrays import Mask
from casequal.plant.arrays import Plant, carried_by
from casequal.schedule.model.highs import solve_milp
from casequal.schedule.model.network import BUILT, Network
from casequal.schedule.model.problem import Problem


def is_hopeless(plant: Plant, built: Mask, cutoff: float, deadline: float) -> bool:
    """Whether the pipes fail, or cost too much, even if tanks held only their kindest water."""
    if plant.extension or len(plant.cases) > 1:
        return False
    (sources, tanks, _), problem = plant.counts, Problem()
    network, upstream = Network(problem, plant, built * BUILT), built[:sources, :tanks]
    for _ in range(tanks):
        upstream = upstream | (upstream @ built[sources:, :tanks])
    case, flow = plant.cases[0].without_reactions(), network.waters[0].flow
    for limit in case.limits:
        if limit.kind.of_water or limit.period:
            continue
        harm = limit.sign * carried_by(1.0, case.quality) @ limit.coefficients
        kindest = np.where(case.generated > 0, harm, harm.max()).min(axis=0)
        stored = np.where(upstream, kindest[:, None], harm.max()).min(axis=0)
        weights = np.hstack([harm, np.tile(stored, (len(harm), 1))])
        received = (flow[:, :, tanks + limit.sink] * weights).sum(axis=1)
        scale = limit.steepness(case.mean_quality) * (case.mean_flow if limit.kind.ratio else 1.0)
        problem.require(limit.path, received <= limit.sign * limit.bound, scale=scale)
    problem.minimize(network.size * ~plant.existing / network.scales.volume)
    outcome = solve_milp(problem, deadline)
    if (x := outcome.x) is None:
        return outcome.claimed == np.inf  # a solve that failed or ran out of time tells nothing
    fixed = plant.cost(np.zeros(tanks), built)
    if plant.has_running_costs:  # these are in the objective too, so the sizes are not the least
        return fixed >= cutoff
    return bool(fixed + plant.tank_cost(network.size.at(x)[~plant.existing].sum()) >= cutoff)
