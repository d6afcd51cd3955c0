"""One solve of the model from one start: a rough one while exploring, or an exact one."""

import time
from dataclasses import dataclass, replace
from typing import Any

import casadi as ca
import numpy as np

from casequal.core.arrays import Floats, Indices
from casequal.core.errors import SolverError
from casequal.design.plant import Plant
from casequal.model import interior
from casequal.model.interior import Barrier
from casequal.model.minlp import Grid, Minlp, Penalties
from casequal.model.network import BINARY, CLOSED, LOOSE
from casequal.search.binding import may_leave_out, with_binding_only
from casequal.search.candidate import Candidate

HIGHEST_WEIGHT = 3e4
MOST_REBUILDS = 4  # of a model whose answer lies far from its start
AMPLE = 3.0  # times min_volume: a pipe that carries this much is not expected to fall below it
LEAST_SIZE = 1e-5  # share of its scale below which a tank is a junction

ROUGH_MISS, EXACT_MISS = (
    3e-3,
    1e-6,
)  # by which a solve may miss a row; an exact one mends a rough one

ROUGH = {
    "wide": Barrier(first=1e-2, push=1e-2, iterations=90),
    "near": Barrier(first=1e-4, push=1e-3, iterations=90),
    # Slower, but it stays in the basin of its start, and so finds optima that the others pass by.
    "narrow": Barrier(first=1e-4, push=1e-3, iterations=150, monotone=True),
}
EXACT = {
    "exact": Barrier(1e-5, 1e-4, 80, solved=(1e-7, 1e-9, 1e-8), acceptable=(1e-4, 1e-8, 1e-8)),
    "thorough": Barrier(first=1e-5, push=1e-4, iterations=500, monotone=True),
}

_IPOPT: dict[str, Any] = {
    "print_level": 0,
    "sb": "yes",
    "bound_relax_factor": 0.0,
    "honor_original_bounds": "yes",
    "bound_mult_init_method": "mu-based",
    "nlp_scaling_method": "none",
    # The model is scaled already, and plain AMD ordered it best, small or large.
    "mumps_pivot_order": 0,
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_mem_percent": 200,
    "min_refinement_steps": 0,
}
# On these nearly linear problems a free barrier parameter halves the iterations.
_ADAPTIVE = {
    "mu_strategy": "adaptive",
    "adaptive_mu_globalization": "never-monotone-mode",
    "alpha_for_y": "bound-mult",
    "constr_mult_init_max": 0.0,
}
# A rough solve stops once its cost has settled: the last digits crawl.
_ROUGH = {
    "tol": 1e-4,
    "compl_inf_tol": 3e-7,
    "constr_viol_tol": 1e-6,
    "acceptable_iter": 3,
    "acceptable_tol": 1e-2,
    "acceptable_compl_inf_tol": 1e-6,
    "acceptable_constr_viol_tol": 1e-4,
    "acceptable_obj_change_tol": 3e-5,
    # With the constraints regularized, MUMPS seldom has to delay a pivot.
    "perturb_always_cd": "yes",
    "jacobian_regularization_value": 1e-9,
    "jacobian_regularization_exponent": 0.0,
    "mumps_pivtol": 1e-14,
    "perturb_dec_fact": 0.5,
}
_EXACT = {
    "tol": 1e-8,
    "acceptable_tol": 1e-6,
    "acceptable_iter": 5,
    "acceptable_constr_viol_tol": 1e-6,
    "constr_viol_tol": 1e-9,
}


def ipopt_options(setting: str) -> dict[str, Any]:
    """Those of one of the ROUGH or EXACT settings."""
    barrier = (ROUGH | EXACT)[setting]
    pushes = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac")
    options = (
        _IPOPT | (_ROUGH if setting in ROUGH else _EXACT) | dict.fromkeys(pushes, barrier.push)
    )
    options |= {"mu_init": barrier.first, "max_iter": barrier.iterations}
    return options if barrier.monotone else options | _ADAPTIVE


@dataclass(frozen=True, eq=False)
class Task:
    """What every solve of one search shares."""

    plant: Plant
    grid: Grid
    deadline: float  # on the clock of time.monotonic()
    faithful: Grid | None = None  # a truer grid, for the solve that ends a dive

    @property
    def seconds(self) -> float:
        return max(self.deadline - time.monotonic(), 1e-3)


@dataclass(frozen=True, eq=False)
class Solution:
    """A solver's last point, with the multipliers of the rows."""

    model: Minlp
    x: Floats
    row_multipliers: Floats
    converged: bool


def require_solvers() -> None:
    for name in ("ipopt", "bonmin"):
        if not ca.has_nlpsol(name):
            raise SolverError(
                f"this build of CasADi has no {name.title()}; install the casadi wheel with pip, "
                "on x86-64 or on macOS (conda and Linux aarch64 builds lack Bonmin)"
            )


def model_of(task: Task, start: Candidate, penalties: Penalties, ample: float = np.inf) -> Minlp:
    return Minlp(task.plant, task.grid, start.pipes, penalties, start.plan, start.histories, ample)


def solve_once(
    task: Task,
    start: Candidate,
    penalties: Penalties,
    setting: str,
    cutoff: float = np.inf,
    ample: float = np.inf,
) -> Solution | None:
    """A solver's last point if it satisfies the rows, whatever the solver says of it.

    A rough solve stops once it is clear that it cannot beat the cutoff.
    """
    if time.monotonic() > task.deadline:
        return None
    model = model_of(task, start, penalties, ample)
    x = model.vector(start.plan, start.histories)

    def hopeless(point: Floats, gain: float) -> bool:
        fine = (penalties.breach or 0.0) * model.breach(point) - gain
        return _cost(model, point) + fine * model.network.scales.cost > cutoff

    rough, bounded = setting in ROUGH, setting in ROUGH and np.isfinite(cutoff)
    miss = ROUGH_MISS if rough else EXACT_MISS
    if setting != "thorough":
        barrier = (ROUGH | EXACT)[setting]
        last = interior.minimize(
            model.problem, x, barrier, task.deadline, hopeless if bounded else None
        )
        if last and (rough or last.converged) and _satisfies(model, last.x, miss, "a solve ended"):
            return Solution(model, last.x, last.multipliers, last.converged)
        # Ipopt pivots and can restore feasibility, which is not worth its time for a mere attempt.
        if (last and bounded) or time.monotonic() > task.deadline:
            return None
    options = ipopt_options(setting) | {"max_wall_time": task.seconds}
    return run_solver("ipopt", model, x, {"ipopt": options}, miss)


def optimize(
    task: Task, start: Candidate, penalties: Penalties, setting: str, cutoff: float = np.inf
) -> Candidate | None:
    """Solve with the pipes' states fixed, raising the penalty on a breach until none is left.

    A point that still breaches is returned as such, at once if it cannot beat the cutoff.
    """

    def solve(plant: Plant, begin: Candidate) -> Candidate | None:
        return _optimize(replace(task, plant=plant), begin, penalties, setting, cutoff)

    if may_leave_out(task.plant, task.grid):
        return with_binding_only(task.plant, start, solve)
    return solve(task.plant, start)


def _optimize(
    task: Task, start: Candidate, penalties: Penalties, setting: str, cutoff: float
) -> Candidate | None:
    best, weight, rebuilds = None, start.breach_weight, 0
    while True:
        ample = AMPLE if rebuilds < 2 else np.inf
        solution = solve_once(
            task, best or start, replace(penalties, breach=weight), setting, cutoff, ample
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


def run_solver(
    solver: str, model: Minlp, start: Floats, options: dict[str, Any], miss: float
) -> Solution | None:
    """Hand the model to one of CasADi's solvers."""
    problem = model.problem
    derivatives = dict(problem.functions)
    nlp = derivatives.pop("nlp")
    quiet = {"print_time": False, "show_eval_warnings": False, "error_on_fail": False}
    lean = {"no_nlp_grad": True, "calc_lam_p": False, "calc_multipliers": False}
    try:
        function = ca.nlpsol(solver, solver, nlp, options | derivatives | quiet | lean)
        answer = function(
            x0=start,
            lbx=problem.columns.lower,
            ubx=problem.columns.upper,
            lbg=problem.rows.lower,
            ubg=problem.rows.upper,
        )
    except RuntimeError as error:
        print(f"{solver} raised: {str(error).splitlines()[-1]}")
        return None
    x, on_rows = (answer[key].full().ravel() for key in ("x", "lam_g"))
    stats = function.stats()
    if not _satisfies(model, x, miss, f"{solver} ended with {stats['return_status']}"):
        return None
    return Solution(model, x, np.nan_to_num(on_rows), stats["success"])


def _satisfies(model: Minlp, x: Floats, miss: float, ending: str) -> bool:
    rows, values = model.problem.rows, model.rows_at(x)
    missed = np.abs(values - values.clip(rows.lower, rows.upper))
    if not missed.max() <= miss:
        print(f"{ending}; {rows.label(int(np.argmax(missed)))} misses by {missed.max():.2g}")
    return bool(missed.max() <= miss)


def _cost(model: Minlp, x: Floats) -> float:
    """While pipes are loose their number is unknown, so this counts the fewest possible."""
    plant, network = model.plant, model.network
    sizes, is_open = network.size.at(x), network.pipes != CLOSED
    sizes *= sizes > LEAST_SIZE * network.scales.tank_volume
    if not np.isin(network.pipes, (LOOSE, BINARY)).any():
        return plant.cost(sizes, is_open) + model.added_cost(x)
    outlets = np.where(is_open, plant.pipe_price, np.inf)[: len(plant.sources)].min(axis=1)
    fixed = (
        outlets[np.isfinite(outlets)].sum() + plant.per_tank * (sizes[~plant.existing] > 0).sum()
    )
    return plant.cost(sizes, is_open & False) + fixed + model.added_cost(x)


def candidate_of(solution: Solution, pipes: Indices, weight: float) -> Candidate:
    model, x = solution.model, solution.x
    plan, nodes = model.network.read(x), model.node_quality(x)
    histories = tuple(
        (quality.node_times()[:, 1:].ravel(), np.concatenate(values[:, 1:]))
        for quality, values in zip(model.qualities, nodes, strict=True)
    )
    return Candidate(
        plan=plan,
        histories=histories,
        pipes=pipes,
        cost=_cost(model, x),
        breach=model.breach(x),
        breach_weight=weight,
        grid=model.grid,
        node_quality=nodes,
        converged=solution.converged,
        statistics={"variables": float(len(x)), "constraints": float(len(model.problem.rows))},
        reduced_costs=model.reduced_costs(x, solution.row_multipliers),
    )
