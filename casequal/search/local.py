"""One solve of the model from one start: by Ipopt, or by Bonmin where binaries remain."""

import time
from dataclasses import dataclass, replace
from typing import Any

import casadi as ca
import numpy as np

from casequal.core.arrays import Floats, Indices
from casequal.core.errors import SolverError
from casequal.design.plant import Plant
from casequal.model.minlp import Grid, Minlp, Penalties
from casequal.model.network import BINARY, BUILT, CLOSED, LOOSE
from casequal.model.scales import Scales
from casequal.search.candidate import Candidate

HIGHEST_WEIGHT = 3e4
MOST_RESCALINGS = 4

_COMMON: dict[str, Any] = {
    "print_level": 0,
    "sb": "yes",
    "max_iter": 300,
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
# While exploring, a solve stops once its cost has settled: the last digits crawl.
_ROUGH = {
    "tol": 1e-4,
    "compl_inf_tol": 3e-7,
    "constr_viol_tol": 1e-6,
    "max_iter": 90,
    "acceptable_iter": 3,
    "acceptable_tol": 1e-2,
    "acceptable_compl_inf_tol": 1e-6,
    "acceptable_constr_viol_tol": 1e-4,
    "acceptable_obj_change_tol": 3e-5,
    "mumps_pivtol": 1e-9,
    "perturb_dec_fact": 0.5,
}
_FINE = {
    "tol": 1e-8,
    "acceptable_tol": 1e-6,
    "acceptable_iter": 5,
    "acceptable_constr_viol_tol": 1e-6,
    "constr_viol_tol": 1e-9,
}
ROUGH_MISS = 3e-3  # by which a rough solve may miss a row; the next solve mends it


def _barrier(start: float, push: float) -> dict[str, Any]:
    """A low first barrier keeps the solve near its start."""
    pushes = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac")
    return {"mu_init": start, **dict.fromkeys(pushes, push)}


SETTINGS = {
    "wide": _ROUGH | _ADAPTIVE | _barrier(1e-2, 1e-2),
    "near": _ROUGH | _ADAPTIVE | _barrier(1e-5, 1e-4),
    # Slower, but it stays in the basin of its start, and so finds optima that the others pass by.
    "narrow": _ROUGH | _barrier(1e-4, 1e-3) | {"max_iter": 150},
    "exact": _FINE | _ADAPTIVE | _barrier(1e-5, 1e-4) | {"max_iter": 80},
    "thorough": _FINE | _barrier(1e-5, 1e-4) | {"max_iter": 500},
}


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
    """A solver's last point, with the multipliers of the rows and the columns."""

    model: Minlp
    x: Floats
    row_multipliers: Floats
    column_multipliers: Floats
    converged: bool


def require_solvers() -> None:
    for name in ("ipopt", "bonmin"):
        if not ca.has_nlpsol(name):
            raise SolverError(
                f"this build of CasADi has no {name.title()}; install the casadi wheel with pip, "
                "on x86-64 or on macOS (conda and Linux aarch64 builds lack Bonmin)"
            )


def model_of(task: Task, start: Candidate, penalties: Penalties) -> Minlp:
    return Minlp(task.plant, task.grid, start.pipes, penalties, start.plan, start.histories)


def run_ipopt(task: Task, start: Candidate, penalties: Penalties, setting: str) -> Solution | None:
    """Ipopt's last point if it satisfies the rows, whatever Ipopt says of it."""
    if time.monotonic() > task.deadline:
        return None
    model = model_of(task, start, penalties)
    options = _COMMON | SETTINGS[setting] | {"max_wall_time": task.seconds}
    miss = 1e-6 if setting in ("exact", "thorough") else ROUGH_MISS
    return _run("ipopt", model, start, {"ipopt": options}, miss)


def optimize(
    task: Task, start: Candidate, penalties: Penalties, setting: str, cutoff: float = np.inf
) -> Candidate | None:
    """Solve with the pipes' states fixed, raising the penalty on a breach until none is left.

    A point that still breaches is returned as such, at once if it cannot beat the cutoff.
    """
    best, weight, rescalings = None, start.breach_weight, 0
    while True:
        solution = run_ipopt(task, best or start, replace(penalties, breach=weight), setting)
        if solution is None:
            return best
        found = _candidate(solution, start.pipes, weight)
        scales = solution.model.network.scales
        if rescalings < MOST_RESCALINGS and not scales.fit(Scales.of(task.plant, found.plan)):
            best, rescalings = found, rescalings + 1
            continue
        fine = weight * found.breach * scales.cost
        stuck = (
            best is not None and best.breach_weight < weight and found.breach > 0.7 * best.breach
        )
        if found.feasible or stuck or found.cost + fine >= cutoff or weight >= HIGHEST_WEIGHT:
            return found
        best, weight = found, min(weight * 30, HIGHEST_WEIGHT)


def branch_and_bound(
    task: Task, start: Candidate, penalties: Penalties, nodes: int, improve: bool = False
) -> Candidate | None:
    """Let Bonmin decide the BINARY pipes, then re-solve by Ipopt with its choice fixed.

    With `improve`, the start is feasible and Bonmin looks only for something better.
    """
    model = model_of(task, start, replace(penalties, breach=start.breach_weight))
    options = _COMMON | SETTINGS["near"]
    options |= {
        "algorithm": "B-BB",
        "node_limit": nodes,
        "time_limit": 0.8 * task.seconds,
        "max_cpu_time": task.seconds,
        "max_iter": 60 if improve else 300,
        "mu_oracle": "quality-function",
        "expect_infeasible_problem": "no",
        "warm_start": "optimum",
        "variable_selection": "most-fractional",
        "nlp_failure_behavior": "fathom",
        "heuristic_dive_MIP_fractional": "no",
        "allowable_fraction_gap": 1e-4,
        "integer_tolerance": 1e-3,
        "bb_log_level": 1,
        "nlp_log_level": 1,
    }
    if improve:
        x = model.vector(start.plan, start.histories)
        options["cutoff"] = float(model.problem.functions["nlp"](x, [])[0]) * (1 - 2e-4)
        options["heuristic_feasibility_pump"] = "no"
    print(f"Bonmin decides {sum(model.problem.discrete())} binaries", flush=True)
    extra = {"bonmin": options, "discrete": model.problem.discrete()}
    solution = _run("bonmin", model, start, extra | {"pass_nonlinear_variables": False}, ROUGH_MISS)
    if solution is None:
        return None
    built = model.network.read(solution.x).built
    decided = _candidate(solution, np.where(built, BUILT, CLOSED), start.breach_weight)
    return optimize(task, decided, penalties, "near")


def _run(
    solver: str, model: Minlp, start: Candidate, options: dict[str, Any], miss: float
) -> Solution | None:
    problem = model.problem
    derivatives = dict(problem.functions)
    nlp = derivatives.pop("nlp")
    quiet = {"print_time": False, "show_eval_warnings": False, "error_on_fail": False}
    lean = {"no_nlp_grad": True, "calc_lam_p": False, "calc_multipliers": False}
    try:
        function = ca.nlpsol(solver, solver, nlp, options | derivatives | quiet | lean)
        answer = function(
            x0=model.vector(start.plan, start.histories),
            lbx=problem.columns.lower,
            ubx=problem.columns.upper,
            lbg=problem.rows.lower,
            ubg=problem.rows.upper,
        )
    except RuntimeError as error:
        print(f"{solver} raised: {str(error).splitlines()[-1]}")
        return None
    x, on_rows, on_columns = (answer[key].full().ravel() for key in ("x", "lam_g", "lam_x"))
    values, stats = model.rows_at(x), function.stats()
    missed = np.abs(values - values.clip(problem.rows.lower, problem.rows.upper))
    if solver == "bonmin" and not x.any():
        print(f"Bonmin found nothing better ({stats['return_status']})")
        return None
    if not missed.max() <= miss:
        worst = problem.rows.label(int(np.argmax(missed)))
        print(f"{solver} ended with {stats['return_status']}; {worst} misses by {missed.max():.2g}")
        return None
    return Solution(model, x, np.nan_to_num(on_rows), np.nan_to_num(on_columns), stats["success"])


def _candidate(solution: Solution, pipes: Indices, weight: float) -> Candidate:
    model, x = solution.model, solution.x
    plant, plan, nodes = model.plant, model.network.read(x), model.node_quality(x)
    sizes = plan.sizes * (plan.sizes > 1e-5 * model.network.scales.tank_volume)
    # While pipes are loose their number is unknown, so the cost counts the fewest possible.
    loose = np.isin(pipes, (LOOSE, BINARY)).any()
    cost = plant.cost(sizes, plan.built)
    if loose:
        outlets = np.where(plan.built, plant.pipe_price, np.inf)[: len(plant.sources)].min(axis=1)
        cost = plant.cost(sizes, plan.built & False) + outlets[np.isfinite(outlets)].sum()
        cost += plant.per_tank * (sizes[~plant.existing] > 0).sum()
    histories = tuple(
        (quality.node_times()[:, 1:].ravel(), np.concatenate(values[:, 1:]))
        for quality, values in zip(model.qualities, nodes, strict=True)
    )
    return Candidate(
        plan=plan,
        histories=histories,
        pipes=pipes,
        cost=cost + model.added_cost(x),
        breach=model.breach(x),
        breach_weight=weight,
        grid=model.grid,
        node_quality=nodes,
        converged=solution.converged,
        statistics={"variables": float(len(x)), "constraints": float(len(model.problem.rows))},
        reduced_costs=model.reduced_costs(x, solution.row_multipliers),
    )
