"""casequal's model, handed whole to one solver. One run is one process:

    python benchmarks/peers.py bonmin|scip SCENARIO SEED SECONDS DESIGN.json

Both get the scaled rows, three Radau points an interval, and casequal's own fixed-pipe polish
and mesh refinement afterwards.
Bonmin gets a random policy to start from, and settings
chosen for this model in place of its defaults. SCIP gets finite bounds and aggressive heuristics.
"""

import json
import sys
import time
from pathlib import Path

import casadi as ca
import numpy as np
from casequal.model.linear import pick, place

import casequal
from casequal.design.schedule import design_of
from casequal.model.minlp import Model, Penalties
from casequal.model.network import BINARY, CLOSED, LOOSE, flow_ceilings
from casequal.results.options import Options
from casequal.scenario.timeline import plant_of
from casequal.search.candidate import as_it_stands, started
from casequal.search.continuation import grid_of
from casequal.search.local import Task
from casequal.search.refine import finish


def finite_bounds(model):
    """Box bounds, which SCIP needs for its relaxations."""

    plant, network = model.plant, model.network
    upper, water = model.program.columns.upper.copy(), network.waters[0]
    ceilings = flow_ceilings(plant, plant.cases[0]) / network.scales.flow
    place(upper, water.flow, np.minimum(pick(upper, water.flow), ceilings))
    largest = (plant.cases[0].volume + plant.heel.max()) / network.scales.volume
    return model.program.columns.lower, np.where(np.isinf(upper), largest, upper)


def random_start(model, seed):
    """Random splits that balance, simulated. From a random point of the box, Ipopt mostly fails."""
    plant, rng = model.plant, np.random.default_rng(seed)
    sources, tanks, _ = plant.counts
    case = plant.cases[0]
    flows = rng.random((len(case.lengths), *plant.allowed.shape)) * case.mean_flow
    flows *= rng.gamma(0.3, size=plant.allowed.shape) + 1e-3  # so that tanks differ in their roles
    flows[:, sources:, :tanks] *= 0.1
    start = started(plant, [flows], plant.allowed * LOOSE, 0.2)
    return model.vector(start.plan, start.histories)


def bonmin(model, seed, seconds):
    program, (lower, upper) = model.program, finite_bounds(model)
    settings = {
        "algorithm": "B-BB",
        "time_limit": seconds,
        "max_cpu_time": seconds,
        "max_iter": 300,
        "mu_strategy": "monotone",
        "mu_init": 1e-3,
        "warm_start": "optimum",
        "variable_selection": "most-fractional",
        "nlp_failure_behavior": "fathom",
        "honor_original_bounds": "yes",
        "allowable_fraction_gap": 0.004,
        "mumps_pivot_order": 0,
    }
    derivatives = dict(program.functions)
    problem = derivatives.pop("nlp")
    options = {"bonmin": settings, "discrete": program.whole(), "pass_nonlinear_variables": False}
    options |= {"no_nlp_grad": True, "calc_lam_p": False, "calc_multipliers": False}
    solver = ca.nlpsol("peer", "bonmin", problem, options | derivatives)
    start = random_start(model, seed)
    rows = {"lbg": program.rows.lower, "ubg": program.rows.upper}
    x = solver(x0=start, lbx=lower, ubx=upper, **rows)["x"].full().ravel()
    return x if x.any() else None


def scip(model, seed, seconds):
    import pyscipopt

    program, solver = model.program, pyscipopt.Model()
    kinds = ["B" if whole else "C" for whole in program.whole()]
    columns = [
        solver.addVar(lb=low, ub=high, vtype=kind)
        for low, high, kind in zip(*finite_bounds(model), kinds, strict=True)
    ]
    (cost,), rows = replay(program.functions["nlp"].expand(), columns)
    for index, (low, high) in enumerate(zip(program.rows.lower, program.rows.upper, strict=True)):
        ends = {
            "lhs": low if np.isfinite(low) else None,
            "rhs": high if np.isfinite(high) else None,
        }
        if isinstance(rows[index], pyscipopt.Expr):
            solver.addCons(pyscipopt.ExprCons(rows[index], **ends))
    total = solver.addVar(lb=0)
    solver.addCons(cost <= total)
    solver.setObjective(total)
    solver.setHeuristics(pyscipopt.SCIP_PARAMSETTING.AGGRESSIVE)
    solver.setParams(
        {"limits/time": seconds, "limits/gap": 0.004, "randomization/randomseedshift": seed}
    )
    solver.optimize()
    return np.array([solver.getVal(column) for column in columns]) if solver.getNSols() else None


def replay(function, inputs):
    """Evaluate a CasADi function on another library's expressions."""
    operations = {
        ca.OP_ADD: lambda a, b: a + b,
        ca.OP_SUB: lambda a, b: a - b,
        ca.OP_MUL: lambda a, b: a * b,
        ca.OP_DIV: lambda a, b: a / b,
        ca.OP_CONSTPOW: lambda a, b: a**b,
        ca.OP_POW: lambda a, b: a**b,
        ca.OP_NEG: lambda a: -a,
        ca.OP_TWICE: lambda a: 2 * a,
        ca.OP_SQ: lambda a: a * a,
        ca.OP_SQRT: lambda a: a**0.5,
    }
    work = {}
    outputs = [[0.0] * function.nnz_out(index) for index in range(function.n_out())]
    for step in range(function.n_instructions()):
        operation = function.instruction_id(step)
        reads, writes = function.instruction_input(step), function.instruction_output(step)
        if operation == ca.OP_CONST:
            work[writes[0]] = function.instruction_constant(step)
        elif operation == ca.OP_INPUT:
            work[writes[0]] = inputs[reads[1]]
        elif operation == ca.OP_OUTPUT:
            outputs[writes[0]][writes[1]] = work[reads[0]]
        else:
            work[writes[0]] = operations[operation](*(work[index] for index in reads))
    return outputs


def main(peer, scenario, seed, seconds, output):
    plant = plant_of([casequal.load(scenario)])
    grid = grid_of(plant, Options(), 1)
    model = Model(plant, grid, np.where(plant.allowed, BINARY, CLOSED), Penalties(smoothing=1e-3))
    x = {"bonmin": bonmin, "scip": scip}[peer](model, int(seed), float(seconds))
    if x is None:
        return
    found = as_it_stands(plant, model.network.read(x))
    polished = finish(Task(plant, grid, time.monotonic() + 10), found, refine=True) or found
    Path(output).write_text(json.dumps(design_of(plant, polished.plan).to_dict()))


if __name__ == "__main__":
    main(*sys.argv[1:])
