"""Bonmin's branch and bound: over every binary of the model, or over some around a design."""

import math
from dataclasses import replace

import numpy as np

from casequal.core.arrays import Mask
from casequal.design.plant import pipe_volumes
from casequal.model.network import BINARY, BUILT, CLOSED
from casequal.schemes import stencil_of
from casequal.search.candidate import Candidate, standing
from casequal.search.local import (
    ROUGH_MISS,
    Task,
    candidate_of,
    ipopt_options,
    model_of,
    optimize,
    run_solver,
)
from casequal.search.refine import finish
from casequal.search.run import Run
from casequal.search.starts import fresh_start
from casequal.search.structure import search_penalties

STARTS, TREES = 12, 2  # at effort 1: relaxed solves, and trees from the best of their optima
NODES = 60  # of a tree, once it has a design; the model is not convex, so no tree is a proof
TREE_TIME = 0.8  # share of the time left
GAP = 2e-3  # share of the cost that is not worth a node
# A binary that costs nothing is left between 0 and 1 by an interior-point method. This weight
# draws it toward its value at the start, which spares the branches that would change nothing.
INERTIA = 1e-4
LEAST_GAIN = 2e-4

OPTIONS = {
    "algorithm": "B-BB",
    "mu_oracle": "quality-function",
    "expect_infeasible_problem": "no",
    "warm_start": "optimum",
    "variable_selection": "most-fractional",
    "nlp_failure_behavior": "fathom",
    "heuristic_dive_MIP_fractional": "no",  # it can run for longer than the whole tree
    "heuristic_feasibility_pump": "no",
    "allowable_fraction_gap": GAP,
    "integer_tolerance": 1e-3,
    "bb_log_level": 1,
    "nlp_log_level": 0,
}


def solve_whole(run: Run, task: Task, seed: int, effort: float) -> Candidate | None:
    """Let Bonmin decide every binary, from the best local optima of the relaxation."""
    until = run.after(TREE_TIME, task.deadline)
    # Unless the user gave the mesh, it is refined only once the pipes are decided.
    coarse = replace(task.grid, stencil=stencil_of("radau-2"), ends_only=True)
    early = replace(task, grid=coarse if run.refine else task.grid, deadline=until)
    run.report("solving the relaxation")
    count = max(1, round(STARTS * effort))
    starts = [run.submit(_relaxed, early, (seed, n), until=until) for n in range(count)]
    run.attempts += count
    optima: list[Candidate] = []
    for found in sorted(filter(None, map(run.wait, starts)), key=lambda it: it.rank):
        if not any(math.isclose(found.cost, other.cost, rel_tol=GAP) for other in optima):
            optima.append(found)
    run.report("Bonmin has the whole model")
    trees = [
        run.submit(_decided, early, task, it, run.refine, until=task.deadline)
        for it in optima[: max(1, round(TREES * effort))]
    ]
    run.bonmin_calls += len(trees)
    sound = []
    for found in filter(None, map(run.wait, trees)):
        if found.sound:
            run.offer(task.plant, found)
            sound.append(found)
    return min(sound, key=lambda found: standing(found, run.refine), default=None)


def _relaxed(task: Task, seed: tuple[int, int]) -> Candidate | None:
    plant, rng = task.plant, np.random.default_rng(seed)
    start = fresh_start(plant, rng, seed[1], task.deadline)
    setting = "narrow" if len(plant.tanks) > len(plant.sinks) and seed[1] % 4 else "wide"
    return optimize(task, start, search_penalties(plant), setting)


def _decided(tree: Task, task: Task, relaxed: Candidate, refine: bool) -> Candidate | None:
    """Every allowed pipe is a binary. Tanks that the start lacks begin without water."""
    start = replace(relaxed, pipes=np.where(task.plant.allowed, BINARY, CLOSED))
    found = _branch_and_bound(tree, start, {"node_limit": NODES})
    found = found or _branch_and_bound(tree, start, {"solution_limit": 1})
    return found and finish(task, found, refine)


def improve(task: Task, elite: Candidate, free: Mask, nodes: int) -> Candidate | None:
    """Let Bonmin decide the `free` pipes of a design again. None unless it finds a cheaper one."""
    start = replace(elite, pipes=np.where(free, BINARY, elite.pipes))
    return _branch_and_bound(task, start, {"node_limit": nodes}, beat_start=elite.feasible)


def _branch_and_bound(
    task: Task, start: Candidate, limits: dict[str, int], beat_start: bool = False
) -> Candidate | None:
    """Bonmin decides the BINARY pipes, and the model is solved again with its choice fixed."""
    plant, penalties = task.plant, search_penalties(task.plant)
    model = model_of(task, start, replace(penalties, breach=start.breach_weight))
    built = model.network.built
    carried = pipe_volumes(plant, start.plan.flows).max(axis=0)
    was_built = carried > np.maximum(plant.min_volume / 2, 1e-3 * model.network.scales.pipe_volume)
    model.problem.minimize(np.where(was_built, -INERTIA, INERTIA) * built)
    x = model.vector(start.plan, start.histories)
    options = ipopt_options("near") | OPTIONS | limits
    options |= {"time_limit": TREE_TIME * task.seconds, "max_cpu_time": task.seconds}
    if beat_start:
        built.write(x, was_built)
        cost = model.evaluator.at(x, np.zeros(len(model.problem.rows))).cost
        options["cutoff"] = cost - LEAST_GAIN * abs(cost)
    discrete = model.problem.discrete()
    print(f"Bonmin decides {sum(discrete)} binaries", flush=True)
    settings = {"bonmin": options, "discrete": discrete, "pass_nonlinear_variables": False}
    if (solution := run_solver("bonmin", model, x, settings, ROUGH_MISS)) is None:
        return None
    pipes = np.where(model.network.read(solution.x).built, BUILT, CLOSED)
    return optimize(task, candidate_of(solution, pipes, start.breach_weight), penalties, "near")
