"""How far a scheme's concentrations lie from the simulation's, when the flows are fixed."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.linalg import splu

from casequal.core.arrays import Floats
from casequal.plant.arrays import Plan, Plant
from casequal.plant.design import Design, plan_of
from casequal.results.options import Options
from casequal.scenario.schema import Scenario
from casequal.scenario.timeline import case_of, plant_of
from casequal.schedule.model.expressions import ABSENT
from casequal.schedule.model.mesh import Mesh
from casequal.schedule.model.minlp import Grid, Minlp, Penalties, grid_of
from casequal.schedule.model.network import BUILT, CLOSED
from casequal.verify.cycle import simulate

REFERENCE_STEPS = 1024  # far finer than verifying needs, so that a high order can show


@dataclass(frozen=True, eq=False)
class Trial:
    """One scheme on one mesh, beside the simulation of the same flows."""

    mesh: Mesh
    tanks: tuple[str, ...]  # those in use
    pollutants: tuple[str, ...]
    computed: Floats  # [edge, tank, pollutant] NaN if the scheme has no periodic solution
    time: Floats  # [point] of the simulation
    simulated: Floats  # [point, tank, pollutant]
    error: float  # the largest at an element's end, as a share of the pollutant's mean


def trial_of(scenario: Scenario, options: Options, design: Design, cushion: float) -> Trial:
    """Every tank first gets a cushion of water, as a share of the largest size."""
    plant = plant_of([scenario], options.control_splits)
    (case,), plan = plant.cases, plan_of(plant, design)
    used = plant.tanks_on(plan.built)
    initial = plan.initial_volumes[0] + used * cushion * plan.sizes.max(initial=0.0)
    plan = replace(plan, initial_volumes=(initial,))
    grid = grid_of(plant, options.scheme, options.subintervals, options.control_splits)
    (mesh,) = grid.meshes

    # Each element is cut into intervals of its own, so the simulation lands on its end exactly.
    parts = max(REFERENCE_STEPS // len(mesh), 1)
    fine = Mesh.uniform(mesh.edges, 1, parts)
    fine_case = case_of(scenario, fine.edges, scenario.limited_pollutants)
    trace = simulate(fine_case, plan.flows[0][mesh.interval[fine.interval]], initial)
    simulated = _around(trace.tank_quality[np.diff(trace.interval, append=-1) != 0][:, used])
    exact = simulated[np.searchsorted(fine.edges, mesh.edges)]
    computed = _around(_discretized(plant, plan, grid)[:, used]) if used.any() else exact
    error = (np.abs(computed - exact) / case.quality_scale).max(initial=0.0)
    tanks = tuple(plant.tanks[tank] for tank in np.flatnonzero(used))
    return Trial(mesh, tanks, case.pollutants, computed, fine.edges, simulated, float(error))


def _around(ends: Floats) -> Floats:
    """From values at the end of each step to those at every edge: the cycle repeats."""
    return np.concatenate([ends[-1:], ends])


def _discretized(plant: Plant, plan: Plan, grid: Grid) -> Floats:
    """The model's own balances are linear in the concentrations, so one Newton step solves them."""
    model = Minlp(plant, grid, np.where(plan.built, BUILT, CLOSED), Penalties())
    problem = model.problem
    x = np.zeros(len(problem.columns))
    model.network.write(x, plan)
    rows, columns = (
        next(group.index[group.index != ABSENT] for group in axis.groups if group.label == label)
        for axis, label in ((problem.rows, "pollutant balance"), (problem.columns, "tank quality"))
    )
    residuals, jacobian = problem.functions["jac_g"](x, [])
    try:
        x[columns] = -splu(jacobian.sparse()[rows][:, columns]).solve(residuals.full()[rows, 0])
    except RuntimeError:  # singular
        x[columns] = np.nan
    return model.node_quality(x)[0][:, -1]
