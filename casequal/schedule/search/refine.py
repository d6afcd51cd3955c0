"""The last solves: on the mesh asked for, or on one refined until the design holds."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from casequal.core.arrays import Floats
from casequal.plant.arrays import OperatingCase, Plant
from casequal.plant.extension import STEPWISE, Of
from casequal.schedule.model.mesh import Mesh
from casequal.schedule.model.minlp import Grid, Penalties
from casequal.schedule.model.network import BUILT
from casequal.schedule.model.scales import HEADROOM
from casequal.schedule.search.candidate import Candidate, judged, standing, tidied
from casequal.schedule.search.local import Task, optimize
from casequal.schedule.search.pipes import active_pipes, search_penalties, without_dead_ends
from casequal.schedule.solvers.protocol import EXACT, THOROUGH
from casequal.verify.cycle import Trace
from casequal.verify.extended import OwnTerms
from casequal.verify.limits import TOLERANCE, excess_along

AIM = 0.4 * TOLERANCE  # leaves room for the error of any other integrator
SMALL_BREACH = 1e-3  # below this, tightening the limit there costs less than a finer mesh
LARGE_ERROR = 0.02  # of a tank's pollutant mass, summed over the cycle
MISPRICED = 1e-3  # share of the cost by which the model may differ from the simulation
MAX_ROUNDS = 14
MAX_ELEMENTS = 64  # for each interval, on average
GRADING = np.array([0.2, 0.04, 0.006, 0.001])


def final_penalties(plant: Plant, suppression: float = 0.0) -> Penalties:
    """Nearly the bare cost. `suppression` is the penalty weight on changes of flow."""
    intervals = max(len(case.lengths) for case in plant.cases)
    penalties = search_penalties(plant, 1e-5, circulation=1e-4 + 0.1 * suppression)
    return replace(penalties, smoothing=1e-4, switches=suppression / intervals)


def finish(
    task: Task, start: Candidate, refine: bool, suppression: float = 0.0, cutoff: float = np.inf
) -> Candidate | None:
    """Solve with the pipes fixed and simulate. With `refine`, repeat until the design holds."""
    best = _solved(task, start, refine, suppression, cutoff)
    if best is None or best.grid is None or not best.sound:
        return best
    pipes = without_dead_ends(task.plant, active_pipes(task.plant, best)) * BUILT
    if (pipes == best.pipes).all():
        return best
    lean = _solved(
        replace(task, grid=best.grid), replace(best, pipes=pipes), refine, suppression, cutoff
    )
    if lean is None or not lean.sound:
        return best
    return min(lean, best, key=lambda found: standing(found, refine))


def _solved(
    task: Task, start: Candidate, refine: bool, suppression: float, cutoff: float
) -> Candidate | None:
    plant, penalties, hoped = task.plant, final_penalties(task.plant, suppression), start.cost
    tried = []
    for _ in range(MAX_ROUNDS):
        solved = optimize(task, start, penalties, EXACT) or optimize(
            task, start, penalties, THOROUGH
        )
        if solved is None:
            break
        found, traces = judged(plant, replace(solved, plan=tidied(plant, solved.plan)))
        tried.append(found)
        print(
            f"{task.grid.stencil} at {task.grid.points} points: cost {found.cost:.6f}, "
            f"excess {found.excess:.1e} in continuous time"
        )
        if not refine or np.isinf(found.excess):
            break
        meshes = zip(
            plant.cases, traces, task.grid.meshes, found.node_quality, found.plan.flows, strict=True
        )
        errors = [_errors(*arguments) for arguments in meshes]
        error = max(each.sum() for each in errors)
        # A coarse mesh can also err on the safe side, and so cost too much or rule a design out.
        doubted = not found.feasible and error > 0.5 * found.breach
        doubted |= found.cost > 1.003 * hoped and error > LARGE_ERROR
        if plant.has_running_costs:
            # A dosing stage holds its pH on any mesh, so only its reagent's cost shows an error.
            doubted |= abs(found.cost - solved.cost) > MISPRICED * found.cost
        settled = found.excess <= AIM or found.cost > cutoff or found.breach > TOLERANCE
        grid = _refined(plant, found, traces, errors, doubted)
        if not found.feasible and start.feasible and start.grid and grid.points < start.grid.points:
            # A finer grid had a design here, and a point this far off shows no error to go by.
            halves = (mesh.cut((mesh.edges[:-1] + mesh.edges[1:]) / 2) for mesh in grid.meshes)
            grid, doubted = replace(grid, meshes=tuple(halves)), True
        if settled and not (doubted and grid.points > task.grid.points):
            break
        # After a breach that the mesh caused, the last solution may be far from any good one.
        task, start = replace(task, grid=grid), solved if found.feasible else start
    if not tried:
        return None
    return min(tried, key=lambda found: (max(found.excess, AIM), not found.feasible, found.cost))


def _refined(
    plant: Plant, found: Candidate, traces: list[Trace], errors: list[Floats], doubted: bool
) -> Grid:
    """Cut the mesh where a limit is passed by much, and tighten it where by little."""
    grid = found.grid
    assert grid is not None
    meshes, margins = [], dict(grid.margins)
    for index, (case, trace, mesh) in enumerate(zip(plant.cases, traces, grid.meshes, strict=True)):
        capped = len(mesh) >= MAX_ELEMENTS * len(case.lengths)
        cuts, worst, middles = [np.empty(0)], 0.0, (mesh.edges[:-1] + mesh.edges[1:]) / 2
        for name, excess, integrated in _excesses(plant, found, index, trace):
            peaks = np.maximum.reduceat(excess, trace.firsts)
            worst = max(worst, peaks.max())
            slight = (peaks < SMALL_BREACH) | capped
            small = found.feasible & (peaks > AIM / 4) & slight
            if small.any():
                key = index, name
                margins[key] = margins.get(key, 0.0) + np.where(small, 1.05 * peaks, 0.0)
            if integrated:
                cuts.append(middles[peaks[mesh.interval] >= SMALL_BREACH])
                continue
            points = (excess == peaks[trace.interval]) & (excess >= SMALL_BREACH)
            cuts += [
                _cuts_around(case, mesh, trace, point) for point in np.flatnonzero(points).tolist()
            ]
        if worst >= SMALL_BREACH or doubted:
            coarse = errors[index] > max(0.2 * errors[index].max(), TOLERANCE / 5)
            cuts.append(middles[coarse])
        meshes.append(mesh if capped else mesh.cut(np.concatenate(cuts)))
    return replace(grid, meshes=tuple(meshes), margins=margins)


def _excesses(
    plant: Plant, found: Candidate, index: int, trace: Trace
) -> Iterator[tuple[str, Floats, bool]]:
    """What a mesh can get wrong: its key, its excess at each point, and if it is an integral."""
    case, own = plant.cases[index], OwnTerms(plant, found.plan, index, trace)
    for limit in case.all_limits:
        if limit.kind.monthly or not limit.kind.of_water:
            yield limit.path, excess_along(case, trace, limit), bool(limit.period)
    for number, constraint in enumerate(own.extension.constraints):
        if not constraint.excess.within(STEPWISE - {Of.INTEGRAL}):
            yield str(number), own.excesses[number], constraint.excess.within(STEPWISE)


def _errors(
    case: OperatingCase, trace: Trace, mesh: Mesh, quality: Floats, flows: Floats
) -> Floats:
    """The error in the tanks' pollutant mass that each element adds, as a share of that mass."""
    ends = quality[:, [0, -1]]
    errors = np.zeros(len(mesh))
    passing = np.minimum(HEADROOM * case.lengths @ flows.sum(axis=1), case.volume)
    for tank, k in np.ndindex(ends.shape[2:]):
        volume = np.interp(mesh.edges, trace.time, trace.tank_volume[:, tank])
        exact = np.interp(mesh.edges, trace.time, trace.tank_quality[:, tank, k])
        drift = (np.append(ends[:, 0, tank, k], ends[-1, 1, tank, k]) - exact) * volume
        size = trace.tank_volume[:, tank].max() + 1e-3 * passing[tank]
        typical = size * np.abs(exact).mean() or np.inf
        errors = np.maximum(errors, np.abs(np.diff(drift)) / typical)
    return errors


def _cuts_around(case: OperatingCase, mesh: Mesh, trace: Trace, point: int) -> Floats:
    """Edges that expose a breach: graded toward the end of an interval, or else right on it."""
    time, interval = trace.time[point], trace.interval[point]
    begin, end = case.times[interval : interval + 2]
    share = (time - begin) / (end - begin)
    near = min(share, 1 - share)
    element = np.clip(np.searchsorted(mesh.edges, time) - 1, 0, len(mesh) - 1)
    low, high = mesh.edges[element : element + 2]
    if near < GRADING[0] / 2:
        # Only a tank that is all but empty can change its quality this suddenly.
        volumes = trace.tank_volume[point]
        if (volumes < 0.02 * trace.tank_volume.max(axis=0)).any() or near > GRADING[1] / 2:
            steps = (end - begin) * GRADING[near / 2 < GRADING]
            graded = begin + steps if share < 0.5 else end - steps
            if ((low < graded) & (graded < high)).any():
                return graded
    return np.array([np.clip(time, 0.7 * low + 0.3 * high, 0.3 * low + 0.7 * high)])
