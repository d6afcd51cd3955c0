"""One solve of the model from one start: a rough one while exploring, or an exact one."""

import time
from dataclasses import dataclass, field, replace

import casadi as ca
import numpy as np

from casequal.core.arrays import Floats, Indices
from casequal.core.errors import SolverError
from casequal.plant.arrays import Plant
from casequal.results.solver_options import BUILTIN
from casequal.schedule.model.minlp import Grid, Minlp, Penalties
from casequal.schedule.model.network import BINARY, BUILT, CLOSED, LOOSE
from casequal.schedule.search.binding import may_leave_out, with_binding_only
from casequal.schedule.search.candidate import Candidate
from casequal.schedule.solvers.choice import Solvers
from casequal.schedule.solvers.interior import Watch
from casequal.schedule.solvers.protocol import THOROUGH, Barrier, Iterate

HIGHEST_WEIGHT = 3e4
MOST_REBUILDS = 4  # of a model whose answer lies far from its start
AMPLE = 3.0  # times min_volume: a pipe that carries this much is not expected to fall below it
LEAST_SIZE = 1e-5  # share of its scale below which a tank is a junction
ROUGH_MISS, EXACT_MISS = 3e-3, 1e-6  # by which a solve may miss a row


@dataclass(frozen=True, eq=False)
class Task:
    """What every solve of one search shares."""

    plant: Plant
    grid: Grid
    deadline: float  # on the clock of time.monotonic()
    solvers: Solvers = field(default_factory=Solvers)
    ranking_grid: Grid | None = None  # a truer grid, on which a new network is solved again


@dataclass(frozen=True, eq=False)
class Solution:
    """A solver's last point, with the multipliers of the rows."""

    model: Minlp
    x: Floats
    row_multipliers: Floats
    converged: bool


def require_solvers() -> None:
    if not ca.has_nlpsol("ipopt"):
        raise SolverError("this build of CasADi has no Ipopt; install the casadi wheel with pip")


def optimize(
    task: Task, start: Candidate, penalties: Penalties, barrier: Barrier, cutoff: float = np.inf
) -> Candidate | None:
    """Solve with the pipes' states fixed, raising the penalty on a breach until none is left.

    A point that still breaches is returned as such, at once if it cannot beat the cutoff.
    """

    def solve(plant: Plant, begin: Candidate) -> Candidate | None:
        return _optimize(replace(task, plant=plant), begin, penalties, barrier, cutoff)

    if not (start.pipes != CLOSED)[: len(task.plant.sources)].any():
        return None
    if may_leave_out(task.plant, task.grid):
        return with_binding_only(task.plant, start, solve)
    return solve(task.plant, start)


def _optimize(
    task: Task, start: Candidate, penalties: Penalties, barrier: Barrier, cutoff: float
) -> Candidate | None:
    best, weight, rebuilds = None, start.breach_weight, 0
    while True:
        ample = AMPLE if rebuilds < 2 else np.inf
        solution = solve_once(
            task, best or start, replace(penalties, breach=weight), barrier, cutoff, ample
        )
        if solution is None:
            return None if rebuilds else best
        found, network = candidate_of(solution, start.pipes, weight), solution.model.network
        fine = weight * found.breach * network.scales.cost
        if rebuilds < MOST_REBUILDS and not network.suits(found.plan):
            best, rebuilds = found, rebuilds + 1
            if found.cost + fine < cutoff or not network.spared.any():
                continue
        stuck = (
            best is not None and best.breach_weight < weight and found.breach > 0.7 * best.breach
        )
        if found.feasible or stuck or found.cost + fine >= cutoff or weight >= HIGHEST_WEIGHT:
            return found
        best, weight = found, min(weight * 30, HIGHEST_WEIGHT)


def solve_once(
    task: Task,
    start: Candidate,
    penalties: Penalties,
    barrier: Barrier,
    cutoff: float = np.inf,
    ample: float = np.inf,
) -> Solution | None:
    """A solver's last point if it satisfies the rows, whatever the solver says of it.

    A rough solve stops once it is clear that it cannot beat the cutoff.
    """
    if time.monotonic() > task.deadline:
        return None
    model = Minlp(task.plant, task.grid, start.pipes, penalties, start.plan, start.histories, ample)
    x, bounded = model.vector(start.plan, start.histories), barrier.rough and cutoff < np.inf

    def hopeless(point: Floats, gain: float) -> bool:
        fine = (penalties.breach or 0.0) * model.breach(point) - gain
        return bounded and cost_at(model, point) + fine * model.network.scales.cost > cutoff

    def solved_by(solvers: Solvers) -> Solution | None:
        watch = Watch(lambda point: _described(model, point), hopeless)
        last = solvers.minimize(model.problem, x, barrier, task.deadline, watch)
        return accepted(solvers.name, model, last, ROUGH_MISS if barrier.rough else EXACT_MISS)

    if task.solvers.name != BUILTIN or barrier is THOROUGH:
        return solved_by(task.solvers.fallback)
    solution = solved_by(task.solvers)
    if solution and (barrier.rough or solution.converged):
        return solution
    # A second solver is not worth its time for a mere attempt.
    if barrier.rough or time.monotonic() > task.deadline:
        return None
    return solved_by(task.solvers.fallback)


def accepted(solver: str, model: Minlp, last: Iterate | None, miss: float) -> Solution | None:
    """Log how a solve ended, and keep its point if that satisfies the rows."""
    if last is None:
        return None
    rows, values = model.problem.rows, model.rows_at(last.x)
    missed = np.abs(values - values.clip(rows.lower, rows.upper))
    ending = f"{solver}: {last.status} after {last.iterations} iterations"
    if not missed.max() <= miss:
        print(f"{ending}; {rows.label(int(np.argmax(missed)))} misses by {missed.max():.2g}")
        return None
    print(f"{ending}; {_described(model, last.x)}")
    return Solution(model, last.x, last.multipliers, last.converged)


def _described(model: Minlp, x: Floats) -> str:
    """A point in the user's terms, without the scaling and the penalties that the solver sees."""
    relaxed = "relaxed " if (model.network.pipes == LOOSE).any() else ""
    return f"{relaxed}cost {cost_at(model, x):.7g}, breach {model.breach(x):.1e}"


def cost_at(model: Minlp, x: Floats) -> float:
    """While pipes are loose their number is unknown, so this counts the fewest possible."""
    plant, network = model.plant, model.network
    sizes, is_open = network.size.at(x), network.pipes != CLOSED
    sizes *= sizes > LEAST_SIZE * network.scales.tank_volume
    further = model.running_cost(x) + model.added_cost(x)
    if not (network.pipes == LOOSE).any():
        built = np.where(network.pipes == BINARY, network.built.at(x) > 0.5, is_open)
        return plant.cost(sizes, built) + further
    outlets = np.where(is_open, plant.pipe_price, np.inf).min(axis=1)
    needed = np.append(np.ones(len(plant.sources), bool), (sizes > 0) & ~plant.existing)
    built = network.pipes == BUILT
    fixed = outlets[needed & np.isfinite(outlets) & ~built.any(axis=1)].sum()
    fixed += plant.pipe_price[built].sum() + plant.per_tank * needed[len(plant.sources) :].sum()
    return plant.cost(sizes, np.zeros_like(is_open)) + fixed + further


def candidate_of(solution: Solution, pipes: Indices, weight: float) -> Candidate:
    model, x = solution.model, solution.x
    nodes, kept = model.node_quality(x), model.grid.stencil.solution_nodes[1:]
    histories = tuple(
        (quality.node_times()[:, kept].ravel(), np.concatenate(values[:, kept]))
        for quality, values in zip(model.qualities, nodes, strict=True)
    )
    return Candidate(
        plan=model.read(x),
        histories=histories,
        pipes=pipes,
        cost=cost_at(model, x),
        breach=model.breach(x),
        breach_weight=weight,
        grid=model.grid,
        node_quality=nodes,
        converged=solution.converged,
        statistics={"variables": float(len(x)), "constraints": float(len(model.problem.rows))},
        reduced_costs=model.reduced_costs(x, solution.row_multipliers),
    )
