"""Flow-only cases, solved exactly: their constraints are linear, and only the cost is not."""

import time
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from casequal.core.arrays import Floats
from casequal.core.errors import InputError
from casequal.plant.arrays import Plan, Plant, pipe_volumes
from casequal.schedule.bounds.storage import storage_bound
from casequal.schedule.bounds.water import MAX_FLOWS, cap, flow_count, largest_sizes, water_network
from casequal.schedule.model.highs import branch_and_check, solve_milp
from casequal.schedule.model.network import BINARY, BUILT, Network
from casequal.schedule.model.problem import Problem
from casequal.schedule.model.scales import Scales
from casequal.schedule.search.candidate import Candidate, as_it_stands, best_of, tidied
from casequal.schedule.search.mass_curve import mass_curve_plans
from casequal.schedule.search.run import Run

EXACT = 1e-7  # share of the cost by which the bound may fall short of it
FIRST_CORNERS = np.array([0.0, 0.02, 0.1, 0.3, 1.0])  # as shares of the largest size
PLANS_TRIED = 3


@dataclass(frozen=True)
class Bound:
    """A lower bound on the cost."""

    checked: float = 0.0  # by weak duality
    claimed: float = 0.0  # by HiGHS's branch and bound


def solve_exactly(
    run: Run, plant: Plant, end: float, final: bool
) -> tuple[Candidate | None, Bound]:
    """The best design, and a bound that proves it unless time ran out."""
    run.report("sizing by the mass curve")
    floor = max(storage_bound(plant, end).cost, plant.fixed_charges)
    judged = (as_it_stands(plant, plan) for plan in islice(mass_curve_plans(plant), PLANS_TRIED))
    best = next((candidate for candidate in judged if candidate.holds), None)
    if best is not None and final:
        run.offer(plant, best)
    too_large = flow_count(plant) > MAX_FLOWS
    if best is not None and (too_large or best.cost <= floor * (1 + EXACT)):
        return best, Bound(floor)
    if too_large:
        raise InputError(
            f"one tank sized by the mass curve does not serve, and the choice of a network has "
            f"{flow_count(plant):,} flows, above the limit of {MAX_FLOWS:,}; use fewer tanks, "
            "control splits or batches, or forbid some pipes"
        )
    run.report("solving the linear model")
    until = run.after(0.8, end)
    known = best.cost if best else np.inf
    found, bound = run.call(cheapest_network, plant, known, until) or (None, Bound())
    best = best_of([best, found])
    if bound.claimed < np.inf and (best is None or best.cost > bound.claimed * (1 + 1e-5)):
        run.note_overrun(until)
    return best, replace(bound, checked=max(floor, bound.checked))


def cheapest_network(plant: Plant, known: float, deadline: float) -> tuple[Candidate | None, Bound]:
    """Solve with chords in place of each tank's concave cost, adding a corner at each answer.

    Chords lie below the cost, so each solve gives a bound, and the two meet in a few rounds.
    Some design is `known` to cost this much, which may be infinite.
    """
    answers = np.empty((0, len(plant.tanks)))
    best, like, checking = None, None, False
    checked = claimed = fixed = plant.fixed_charges
    while time.monotonic() < deadline:
        network, corners = _with_chords(plant, known - fixed, answers, like)
        money = known if known < np.inf else network.scales.cost
        problem, unit = network.problem, money / network.scales.cost
        if checking:
            cutoff = (known * (1 - EXACT) - fixed) / money
            outcome = branch_and_check(problem, cutoff, deadline, unit)
            checked = max(checked, fixed + outcome.bound * money)
        else:
            outcome = solve_milp(problem, deadline, unit=unit)
            claimed = max(claimed, fixed + outcome.claimed * money)
        fresh = False
        if outcome.x is not None:
            plan = network.read(outcome.x)
            found = _holding(plant, plan) or _holding(plant, _exact(plant, plan, deadline))
            best = best_of([best, found])
            known = min(known, best.cost if best else np.inf)
            fresh = (np.abs(corners - plan.sizes).min(axis=0) > 1e-8 * plan.sizes).any()
            answers = np.vstack([answers, plan.sizes])
            # A small tank is lost in the tolerances of a model that is scaled for a large one.
            rescalable = like is None and (len(plant.cases) == 1 or not plant.min_volume)
            if rescalable and not network.scales.fit(Scales.of(plant, plan)):
                like, fresh = plan, True
        if known <= checked * (1 + 2 * EXACT) or (checking and not fresh):
            break
        checking |= not fresh or known <= claimed * (1 + EXACT)
    refuted = claimed > known * (1 + EXACT)
    return best and _steadiest(plant, best, deadline), Bound(checked, 0.0 if refuted else claimed)


def _with_chords(
    plant: Plant, budget: float, answers: Floats, like: Plan | None
) -> tuple[Network, Floats]:
    """The network of the designs whose tanks are within the budget, and its corners."""
    affordable = (1.001 * max(budget, 0.0) / plant.coefficient) ** (1 / plant.exponent)
    largest = np.minimum(largest_sizes(plant), np.where(plant.existing, np.inf, affordable))
    network = water_network(plant, largest, like)
    corners = np.vstack([np.outer(FIRST_CORNERS, largest), answers, plant.heel]).clip(0, largest)
    for tank in np.flatnonzero(network.used & ~plant.existing & (largest > 0)):
        _add_chords(network, int(tank), np.unique(corners[:, tank]))
    return network, corners


def _holding(plant: Plant, plan: Plan | None) -> Candidate | None:
    found = plan and as_it_stands(plant, tidied(plant, _without_idle_pipes(plant, plan)))
    return found if found and found.holds else None


def _exact(plant: Plant, rough: Plan, deadline: float) -> Plan | None:
    """The least tanks on just these pipes, each on its own scale."""
    problem, plant = Problem(), replace(plant, allowed=rough.built)
    network = Network(problem, plant, rough.built * BUILT, rough)
    slopes = rough.sizes.clip(1e-6 * network.size.scale) ** (plant.exponent - 1)
    problem.minimize(plant.coefficient * slopes * network.size / network.scales.cost)
    x = solve_milp(problem, deadline).x
    return None if x is None else network.read(x)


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


def _steadiest(plant: Plant, best: Candidate, deadline: float) -> Candidate:
    """With the sizes kept, take the fewest pipes, and then the least change of flow."""
    sources, tanks, _ = plant.counts
    between_tanks = np.zeros(plant.allowed.shape)
    between_tanks[sources:, :tanks] = 1.0
    for choose_pipes in (True, False):
        problem = Problem()
        usable = plant.pipes_among(plant.tanks_on(best.plan.built)) * BINARY
        pipes = usable if choose_pipes else best.plan.built * BUILT
        network = Network(problem, plant, pipes, best.plan)
        cap(problem, network.size, best.plan.sizes + 1e-10 * network.size.scale)
        if plant.has_running_costs:
            paid = best.cost - plant.cost(best.plan.sizes, best.plan.built)
            surcharge = paid * (1 + EXACT / 10) - plant.fixed_charges
            problem.require("charges", network.surcharge <= surcharge, scale=network.scales.cost)
        problem.minimize(network.built)
        if not choose_pipes:
            network.charge_switches(1.0)
            network.charge_volumes(between_tanks)
        x = solve_milp(problem, deadline, gap=0.01).x
        found = None if x is None else _holding(plant, network.read(x))
        best = found if found and found.cost <= best.cost * (1 + EXACT) else best
    return best
