"""How far a scheme's concentrations lie from the simulation's, when the flows are fixed."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse.linalg import splu

from casequal.core.arrays import Floats, Mask
from casequal.core.errors import InputError
from casequal.plant.arrays import Plan, Plant
from casequal.plant.design import Design, plan_of
from casequal.results.options import Options
from casequal.scenario.schema import Scenario
from casequal.scenario.timeline import case_of, plant_of
from casequal.schedule.model.mesh import Mesh
from casequal.schedule.model.minlp import Grid, Minlp, Penalties, grid_of
from casequal.schedule.model.network import BUILT, CLOSED
from casequal.verify.cycle import simulate

REFERENCE_STEPS = 1024  # far finer than verifying needs, so that a high order can show
NOISE = 1e-11  # the simulation cannot vouch for a smaller error
CUSHION = 0.25  # share of the largest size that is added to each tank by default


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
    interval_errors: Floats  # [batch interval] the same, if each began at the simulated state


def check_measurable(scenario: Scenario, cushion: Any) -> None:
    """Refuse a scenario in which no scheme has an error, and a cushion that cannot be used."""
    if not scenario.limited_pollutants:
        raise InputError(
            f"{scenario.name}: limits no pollutant, so every scheme and mesh is exact; there is "
            "nothing to study"
        )
    if not isinstance(cushion, int | float) or not 0 <= cushion <= 100:
        raise InputError(f"cushion: {cushion!r} cannot be used; give a share from 0 to 100")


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
    periodic = restarted = exact[1:]
    if used.any():
        periodic, restarted = _discretized(plant, plan, grid, options.control_splits, exact)

    def errors(ends: Floats) -> Floats:
        return (np.abs(ends - exact[1:]) / case.quality_scale).max(axis=(1, 2), initial=0.0)

    firsts = np.flatnonzero(_opens_an_interval(mesh, options.control_splits))
    return Trial(
        mesh=mesh,
        tanks=tuple(plant.tanks[tank] for tank in np.flatnonzero(used)),
        pollutants=case.pollutants,
        computed=_around(periodic),
        time=fine.edges,
        simulated=simulated,
        error=float(errors(periodic).max()),
        interval_errors=np.maximum.reduceat(errors(restarted), firsts),
    )


def _opens_an_interval(mesh: Mesh, splits: int) -> Mask:
    """Return, for each element, whether it begins at a batch's edge."""
    return np.diff(mesh.interval // splits, prepend=-1) != 0


def _around(ends: Floats) -> Floats:
    """From values at the end of each step to those at every edge: the cycle repeats."""
    return np.concatenate([ends[-1:], ends])


def _discretized(
    plant: Plant, plan: Plan, grid: Grid, splits: int, exact: Floats
) -> tuple[Floats, Floats]:
    """Return the scheme's qualities at the elements' ends, [element, tank in use, pollutant].

    The first are periodic. The second begin each interval anew, at the `exact` qualities.
    """
    model = Minlp(plant, grid, np.where(plan.built, BUILT, CLOSED), Penalties())
    (quality,), used = model.qualities, model.network.used
    x = np.zeros(len(model.problem.columns))
    model.network.write(x, plan)
    rows, nodes = quality.balance_rows[:, :, used], quality.quality.index[:, :, used]
    unknown = nodes[:, 1:].ravel()
    # With the flows fixed, the model's own balances are linear in the concentrations.
    residuals, jacobian = model.problem.functions["jac_g"](x, [])
    matrix, known = jacobian.sparse().tocsr()[rows.ravel()], -residuals.full()[rows.ravel(), 0]

    # To begin an interval anew, its first element's terms in its first node become known.
    opening = np.flatnonzero(_opens_an_interval(grid.meshes[0], splits))
    element_of_row = np.repeat(np.arange(len(rows)), rows[0].size)
    opened_by = np.full(len(x), -1)
    opened_by[nodes[opening, 0]] = opening[:, None, None]
    handed_on = matrix.tocoo(copy=True)
    handed_on.data *= opened_by[handed_on.col] == element_of_row[handed_on.row]
    scale = model.problem.columns.scale
    x[nodes[:, 0]] = exact[:-1] / scale[nodes[:, 0]]

    def ends(left: Any, right: Floats) -> Floats:
        solved = np.full(len(x), np.nan)
        with suppress(RuntimeError):  # singular
            solved[unknown] = splu(left.tocsc()[:, unknown]).solve(right)
        return (solved * scale)[nodes[:, -1]]

    return ends(matrix, known), ends(matrix - handed_on, known - handed_on @ x)
