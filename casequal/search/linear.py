"""Flow-only cases, solved exactly: their constraints are linear, and only the cost is not."""

import time
from dataclasses import replace

import numpy as np

from casequal.bounds.storage import storage_bound
from casequal.core.arrays import Floats
from casequal.design.plant import Plan, Plant, pipe_volumes
from casequal.model.expressions import place
from casequal.model.highs import solve_milp
from casequal.model.network import BINARY, BUILT, CLOSED, Network
from casequal.model.problem import Problem
from casequal.model.scales import Scales
from casequal.search.candidate import Candidate, as_it_stands, best_of, tidied
from casequal.search.mass_curve import mass_curve_plans
from casequal.search.run import Run

EXACT = 1e-7  # share of the cost by which the bound may fall short of it


def solve_linear(run: Run, plant: Plant, end: float, final: bool) -> tuple[Candidate | None, float]:
    """The best design, and a bound that proves it unless time ran out."""
    run.report("sizing by the mass curve")
    bound = storage_bound(plant, end).cost
    judged = (as_it_stands(plant, plan) for plan in mass_curve_plans(plant))
    best = next((candidate for candidate in judged if candidate.holds), None)
    if best is not None and final:
        run.offer(plant, best)
    if best is not None and best.cost <= bound * (1 + EXACT):
        return best, bound
    run.report("solving the linear model")
    until = run.after(0.8, end)
    found, proven = run.call(cheapest_network, plant, until) or (None, 0.0)
    best = best_of([best, found])
    if np.isfinite(proven) and (best is None or best.cost > proven * (1 + 1e-5)):
        run.note_overrun(until)
    return best, max(bound, proven)


def cheapest_network(plant: Plant, deadline: float) -> tuple[Candidate | None, float]:
    """Solve with chords in place of each tank's concave cost, adding a corner at each answer.

    Chords lie below the cost, so each solve gives a bound, and the two meet in a few rounds.
    """
    water = max(case.volume for case in plant.cases)
    largest = np.minimum(plant.capacity, water + plant.heel)
    corners = [np.unique([0.0, *(size * np.array([0.02, 0.1, 0.3, 1]))]) for size in largest]
    best, bound = None, 0.0
    while time.monotonic() < deadline:
        problem = Problem()
        network = Network(problem, plant, np.where(plant.allowed, BINARY, CLOSED))
        for tank in np.flatnonzero(network.used & ~plant.existing):
            _add_chords(network, int(tank), corners[tank])
        outcome = solve_milp(problem, deadline)
        bound = max(bound, outcome.bound * network.scales.cost)
        if outcome.x is None:
            break
        plan = network.read(outcome.x)
        found = as_it_stands(plant, tidied(plant, _without_idle_pipes(plant, plan)))
        best = best_of([best, found if found.holds else None])
        fresh = [
            np.abs(old - size).min() > 1e-7 * water
            for old, size in zip(corners, plan.sizes, strict=True)
        ]
        if not any(fresh) or (best and best.cost <= bound * (1 + EXACT)):
            break
        for tank in np.flatnonzero(fresh):
            corners[tank] = np.union1d(corners[tank], plan.sizes[tank])
    return best and _calmest(plant, best, deadline), bound


def water_can_flow(plant: Plant, deadline: float) -> bool:
    """False if no network at all meets the flow limits and the rules on tanks and pipes."""
    problem = Problem()
    Network(problem, plant, np.where(plant.allowed, BINARY, CLOSED))
    return not solve_milp(problem, deadline).infeasible


def _add_chords(network: Network, tank: int, corners: Floats) -> None:
    """The size lies on one chord, and pays that chord's cost."""
    problem, scales = network.problem, network.scales
    costs, chords = network.plant.tank_cost(corners), np.ones(len(corners) - 1)
    chosen = problem.binaries("chord is chosen", chords)
    along = problem.variables("share of the chord", chords, 0.0, 1.0)
    problem.require("one chord", chosen.sum(axis=0) <= 1)
    problem.require("share needs its chord", along <= chosen)
    size = (chosen * corners[:-1] + along * np.diff(corners)).sum(axis=0)
    problem.require("size on the chord", network.size[tank] == size, scale=scales.tank_volume[tank])
    problem.minimize((chosen * costs[:-1] + along * np.diff(costs)) / scales.cost)


def _without_idle_pipes(plant: Plant, plan: Plan) -> Plan:
    carried = pipe_volumes(plant, plan.flows).max(axis=0)
    return replace(plan, built=plan.built & (carried > 1e-7 * Scales.of(plant, plan).pipe_volume))


def _calmest(plant: Plant, best: Candidate, deadline: float) -> Candidate:
    """With the sizes kept, take the fewest pipes, and then the least change of flow."""
    sources, tanks, _ = plant.counts
    between_tanks = np.zeros(plant.allowed.shape)
    between_tanks[sources:, :tanks] = 1.0
    for choose_pipes in (True, False):
        problem = Problem()
        usable = plant.pipes_among(plant.tanks_on(best.plan.built)) * BINARY
        network = Network(problem, plant, usable if choose_pipes else best.plan.built * BUILT)
        place(
            problem.columns.upper, network.size.index, best.plan.sizes / network.size.scale + 1e-10
        )
        problem.minimize(network.built)
        if not choose_pipes:
            network.charge_switches(1.0)
            network.charge_volumes(between_tanks)
        x = solve_milp(problem, deadline, gap=0.01).x
        if x is not None:
            found = as_it_stands(plant, tidied(plant, _without_idle_pipes(plant, network.read(x))))
            best = found if found.holds and found.cost <= best.cost * (1 + EXACT) else best
    return best
