"""casequal's model, handed whole to one solver through `build_model`. One run is one process:

    python benchmarks/peers.py bonmin|scip SCENARIO SEED SECONDS DESIGN.json

Both get the scaled rows on three Radau points an interval, and afterwards casequal's own solve
on their pipes, which refines the mesh. Bonmin gets one of casequal's random starts, and every
setting that casequal gives it. SCIP gets finite bounds and aggressive heuristics.

Beside the design, a run writes for how long the solver went on once it was within 0.5% of its end.
"""

import json
import re
import sys
import tempfile
import time
from pathlib import Path

import casadi as ca
import numpy as np

import casequal
from casequal.io.algebraic import ARITHMETIC, replay
from casequal.plant.design import design_of
from casequal.scenario.timeline import plant_of
from casequal.schedule.model.minlp import grid_of
from casequal.schedule.search.branching import GAP
from casequal.schedule.search.local import Task
from casequal.schedule.search.refine import finish
from casequal.schedule.search.transfer import transferred
from casequal.schedule.solvers.plugins import bonmin_options
from casequal.schemes import stencil_of

CLOSE = 1.005
INERTIA = 1e-4  # on the binaries, which spares Bonmin the branches that change nothing
INCUMBENT = re.compile(r"Integer solution of (\S+) found.*\(([\d.]+) seconds\)")


def scaled_problem(model):
    """The model with a cost of about 1, as casequal's own solves have it."""
    nlp = model.nlp
    cost = ca.Function("cost", [nlp["x"]], [nlp["f"]])
    return nlp | {"f": nlp["f"] / (0.5 * float(cost(model.start)) or 1.0)}


def bonmin(model, _seed, seconds, log):
    """Returns the point, and each incumbent's cost with the seconds at which it came."""
    settings = bonmin_options(seconds) | {"allowable_fraction_gap": GAP, "bb_log_level": 1}
    settings |= {"mu_init": 1e-2, "max_iter": 300}  # its start is far from any optimum
    options = {"bonmin": settings, "discrete": model.discrete}
    nlp = scaled_problem(model)
    nlp["f"] -= INERTIA * sum(model.built.values())
    solver = ca.nlpsol("peer", "bonmin", nlp, options)
    began = time.monotonic()
    x = solver(x0=model.start, **model.bounds)["x"].full().ravel()
    spent, text = time.monotonic() - began, log()
    # Its clock starts at the tree, so count back from the end of that.
    tree = float(([spent] + re.findall(r"took.*\(([\d.]+) seconds\)", text))[-1])
    found = [
        (float(cost), began + spent - tree + float(at)) for cost, at in INCUMBENT.findall(text)
    ]
    return (x if x.any() else None), found


def scip(model, seed, seconds, _log):
    import pyscipopt

    nlp, bounds, solver = scaled_problem(model), model.bounds, pyscipopt.Model()
    columns = [
        solver.addVar(lb=low, ub=high, vtype="B" if whole else "C")
        for low, high, whole in zip(bounds["lbx"], finite_tops(model), model.discrete, strict=True)
    ]
    whole = ca.Function("nlp", [nlp["x"]], [nlp["f"], nlp["g"]])
    (cost,), rows = replay(whole, columns, ARITHMETIC)
    for row, low, high in zip(rows, bounds["lbg"], bounds["ubg"], strict=True):
        ends = {
            "lhs": low if np.isfinite(low) else None,
            "rhs": high if np.isfinite(high) else None,
        }
        if isinstance(row, pyscipopt.Expr):
            solver.addCons(pyscipopt.ExprCons(row, **ends))
    total = solver.addVar(lb=0)
    solver.addCons(cost <= total)
    solver.setObjective(total)
    solver.setHeuristics(pyscipopt.SCIP_PARAMSETTING.AGGRESSIVE)
    solver.setParams(
        {"limits/time": seconds, "limits/gap": 0.004, "randomization/randomseedshift": seed}
    )
    began = time.monotonic()
    solver.optimize()
    found = [(solver.getSolObjVal(it), began + solver.getSolTime(it)) for it in solver.getSols()]
    return (np.array([solver.getVal(column) for column in columns]) if found else None), found


def finite_tops(model):
    """SCIP needs a box: no tank holds, and no pipe passes in an interval, over a cycle's water."""
    scenario, tops = model.scenario, model.bounds["ubx"]
    batches = [batch for source in scenario.sources.values() for batch in source.batches]
    water = sum(
        it.flow * ((it.end - it.start) % scenario.cycle or scenario.cycle) for it in batches
    )
    water += max(tank.min_volume for tank in scenario.tanks.values())
    shortest = min(end - start for start, end in scenario.intervals)
    most = [water / shortest if name.startswith("flow") else water for name in model.names]
    return np.where(np.isinf(tops), most / model.scale, tops)


def polished(scenario, design):
    plant = plant_of([scenario])
    task = Task(plant, grid_of(plant, stencil_of("radau-3"), None, 1), time.monotonic() + 10)
    start = transferred(plant, [design])
    return design_of(plant, (finish(task, start, refine=True) or start).plan)


def main(peer, source, seed, seconds, output):
    scenario = casequal.load(source)
    model = casequal.build_model(scenario, seed=int(seed))
    with tempfile.TemporaryFile("w+") as sys.stdout:  # CasADi passes Bonmin's log on to Python

        def log():
            sys.stdout.seek(0)
            return sys.stdout.read()

        x, found = {"bonmin": bonmin, "scip": scip}[peer](model, int(seed), float(seconds), log)
        ended = time.monotonic()
        design = None if x is None else polished(scenario, model.design(x))
    sys.stdout = sys.__stdout__
    if design:
        least = min((cost for cost, _ in found), default=0.0)
        answered = min((at for cost, at in found if cost <= CLOSE * least), default=ended)
        Path(output).write_text(json.dumps(design.to_dict() | {"idle": ended - answered}))


if __name__ == "__main__":
    main(*sys.argv[1:])
