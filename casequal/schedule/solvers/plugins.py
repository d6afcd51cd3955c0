"""CasADi's own solvers, with the options that suit this model."""

from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np

from casequal.core.arrays import Floats
from casequal.results.solver_options import Option
from casequal.schedule.model.assembly import NonlinearProblem
from casequal.schedule.solvers.protocol import NEAR, Barrier, Iterate
from casequal.schedule.solvers.uno_options import as_uno_wants

_QUIET = {"print_time": False, "show_eval_warnings": False, "error_on_fail": False}
_LEAN = {"no_nlp_grad": True, "calc_lam_p": False, "calc_multipliers": False}

_IPOPT = {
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
_IPOPT_ADAPTIVE = {
    "mu_strategy": "adaptive",
    "adaptive_mu_globalization": "never-monotone-mode",
    "alpha_for_y": "bound-mult",
    "constr_mult_init_max": 0.0,
}
_IPOPT_ROUGH = {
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
_IPOPT_EXACT = {
    "tol": 1e-8,
    "acceptable_tol": 1e-6,
    "acceptable_iter": 5,
    "acceptable_constr_viol_tol": 1e-6,
    "constr_viol_tol": 1e-9,
}
_BONMIN = {
    "algorithm": "B-BB",
    "mu_oracle": "quality-function",
    "expect_infeasible_problem": "no",
    "warm_start": "optimum",
    "variable_selection": "most-fractional",
    "nlp_failure_behavior": "fathom",
    "heuristic_dive_MIP_fractional": "no",  # it can run for longer than the whole tree
    "heuristic_feasibility_pump": "no",
    "bb_log_level": 1,
    "bb_log_interval": 10,
    "nlp_log_level": 0,
    # A node only ranks its branch, and the chosen pipes are solved again, so nodes are rougher.
    "integer_tolerance": 0.02,
    "tol": 1e-3,
    "compl_inf_tol": 3e-6,
    "constr_viol_tol": 1e-4,
    "acceptable_iter": 2,
    "acceptable_compl_inf_tol": 1e-5,
    "acceptable_constr_viol_tol": 1e-3,
    "acceptable_obj_change_tol": 3e-4,
}


def ipopt_options(barrier: Barrier) -> dict[str, Any]:
    pushes = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac")
    options = _IPOPT | (_IPOPT_ROUGH if barrier.rough else _IPOPT_EXACT)
    options |= dict.fromkeys(pushes, barrier.push)
    options |= {"mu_init": barrier.first, "max_iter": barrier.iterations}
    return options if barrier.monotone else options | _IPOPT_ADAPTIVE


def bonmin_options(seconds: float) -> dict[str, Any]:
    # Bonmin's own limit does not reach the Ipopt inside it. Both count CPU time.
    return ipopt_options(NEAR) | _BONMIN | {"time_limit": seconds, "max_cpu_time": seconds}


def settings_of(
    name: str, barrier: Barrier, seconds: float, options: Mapping[str, Option]
) -> dict[str, Any]:
    """What `casadi.nlpsol` gets: our defaults for this solver, under the user's options."""
    tolerance, iterations = 1e-5 if barrier.rough else 1e-8, 2 * barrier.iterations
    defaults: dict[str, dict[str, Any]] = {
        "ipopt": ipopt_options(barrier) | {"max_wall_time": seconds},
        "fatrop": {"print_level": 0, "max_iter": iterations, "tol": tolerance}
        | {"mu_init": barrier.first, "bound_push": barrier.push, "bound_frac": barrier.push},
        "uno": {"preset": "ipopt", "logger": "SILENT", "max_iterations": iterations}
        | {"primal_tolerance": tolerance, "dual_tolerance": tolerance, "time_limit": seconds}
        | {"barrier_initial_parameter": barrier.first},
    }
    chosen = defaults.get(name, {}) | dict(options)
    if name == "uno":
        chosen = {key: as_uno_wants(key, value) for key, value in chosen.items()}
    # Most plugins pass a table under their own name on to the solver.
    known = ca.nlpsol_options(name)
    outer = {key: value for key, value in chosen.items() if key in known and name not in defaults}
    inner = {key: value for key, value in chosen.items() if key not in outer}
    return outer | ({name: inner} if name in known else inner)


def run(name: str, problem: NonlinearProblem, start: Floats, settings: dict[str, Any]) -> Iterate:
    """Raises RuntimeError, as CasADi does, if the solver breaks down."""
    derivatives = dict(problem.functions)
    nlp = derivatives.pop("nlp")
    if name in ("ipopt", "bonmin"):  # the others differentiate for themselves
        settings = settings | derivatives | _LEAN
    function = ca.nlpsol(name, name, nlp, _QUIET | settings)
    columns, rows = problem.columns, problem.rows
    answer = function(
        x0=start, lbx=columns.lower, ubx=columns.upper, lbg=rows.lower, ubg=rows.upper
    )
    stats = function.stats()
    status = str(stats.get("return_status", ""))
    return Iterate(
        x=answer["x"].full().ravel(),
        multipliers=np.nan_to_num(answer["lam_g"].full().ravel()),
        # CasADi calls sleqp's iteration limit and dead points a success.
        converged=status == "optimal" if name == "sleqp" else stats["success"],
        # Bonmin counts none, but each of its iterations asks for one Hessian.
        iterations=max(stats.get("iter_count", 0), 0) or stats.get("n_call_nlp_hess_l", 0),
        status=status,
    )


def refusal(name: str, settings: dict[str, Any]) -> str | None:
    """What a solver says against these settings, when it is tried on a problem of one variable."""
    x = ca.SX.sym("x")
    try:
        function = ca.nlpsol(name, name, {"x": x, "f": (x - 1) ** 2, "g": x}, _QUIET | settings)
        function(x0=0, lbx=0, ubx=2, lbg=0, ubg=2)
    except RuntimeError as error:
        lines = [
            line.rpartition(".cpp:")[2].lstrip("0123456789: ") for line in str(error).split("\n")
        ]
        return next(
            (line for line in lines if line and not line.startswith("Error in")), "an error"
        )
    status = str(function.stats().get("return_status"))
    return status if status == "Invalid_Option" else None
