"""Stage 2: from a relaxed optimum to a network that obeys the rules. Bonmin decides the pipes.

A plain rounding gives the first design, and stands in where CasADi lacks Bonmin.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from casequal.core.arrays import Floats, Indices, Mask
from casequal.plant.arrays import Plant
from casequal.schedule.model.highs import solve_milp
from casequal.schedule.model.minlp import Minlp
from casequal.schedule.model.network import BINARY, BUILT, CLOSED, Network
from casequal.schedule.model.problem import Problem
from casequal.schedule.model.scales import Scales
from casequal.schedule.search.candidate import Candidate, best_of
from casequal.schedule.search.local import (
    AMPLE,
    ROUGH_MISS,
    Task,
    accepted,
    candidate_of,
    cost_at,
    optimize,
)
from casequal.schedule.search.pipes import (
    MINOR,
    active_pipes,
    best_first,
    bypassed,
    carried_volumes,
    crowded,
    is_legal,
    prices_of,
    search_penalties,
    with_pipes,
    without_dead_ends,
)
from casequal.schedule.search.settings import SETTINGS
from casequal.schedule.search.starts import model_size
from casequal.schedule.solvers.protocol import NEAR, WIDE, Barrier

GAP = 2e-3  # share of the cost that is not worth a node
# A binary that costs nothing is left between 0 and 1 by an interior-point method. This weight
# draws it toward its value at the start, which spares the branches that would change nothing.
INERTIA = 1e-3
PEAK_ROOM = 1.5  # times its peak in the relaxation: the most that a doubtful pipe may carry
JUNCTION = 1e-3  # share of a typical tank below which a tank stores nothing


class Bar(NamedTuple):
    """What a network must cost on the coarse grid to be kept, and to be a rival to the best."""

    kept: float = np.inf
    rival: float = np.inf


NO_BAR = Bar()


def solved_network(
    task: Task, start: Candidate, barrier: Barrier, bar: Bar = NO_BAR
) -> Candidate | None:
    """Solve on fixed pipes and, for a rival, again on the ranking grid without idle ones."""
    plant, penalties = task.plant, search_penalties(task.plant)
    found = optimize(task, start, penalties, barrier, bar.kept)
    if found is None or (bar.kept < np.inf and not (found.cost < bar.kept and found.feasible)):
        return None
    lean = with_pipes(plant, found, active_pipes(plant, found), BUILT)
    sizes = found.plan.sizes
    saved = plant.cost(sizes, found.pipes == BUILT) - plant.cost(sizes, lean.pipes == BUILT)
    if found.cost - saved > bar.rival:
        return replace(lean, cost=found.cost - saved)
    if task.ranking_grid is None and (lean.pipes == found.pipes).all():
        return found
    truer = optimize(replace(task, grid=task.ranking_grid or task.grid), lean, penalties, NEAR)
    return replace(truer, coarse_cost=found.cost - saved) if truer else found


def rounded(task: Task, relaxed: Candidate, bar: Bar = NO_BAR) -> Candidate | None:
    """Build the pipes that carry most. If that fails, HiGHS finds some that obey the rules."""
    plant = task.plant
    relaxed = without_junctions(plant, relaxed)
    start = with_pipes(plant, relaxed, _rounding(plant, relaxed), BUILT)
    found = solved_network(task, start, NEAR, bar)
    if (found and found.feasible) or bar.kept < np.inf:
        return found
    start = with_pipes(plant, relaxed, _nearest_legal(task, relaxed), BUILT)
    return best_of([found, solved_network(task, start, WIDE)])


def _rounding(plant: Plant, relaxed: Candidate) -> Mask:
    carried, built = carried_volumes(plant, relaxed), np.zeros_like(plant.allowed)
    main = _main_pipes(carried)
    wanted = active_pipes(plant, relaxed) & (main | (carried > _worth_building(plant, relaxed)))
    for pipe in best_first(wanted, carried + main * carried.max()):
        built[pipe] = True
        built[pipe] = is_legal(plant, built)
    return without_dead_ends(plant, built)


def _main_pipes(carried: Floats) -> Mask:
    """Each unit's largest outlet and largest inlet."""
    largest = (carried == carried.max(axis=1, keepdims=True)) | (carried == carried.max(axis=0))
    return largest & (carried > 0)


def _worth_building(plant: Plant, relaxed: Candidate) -> Floats:
    """The volume at which a pipe is as likely to be built as not."""
    sent = carried_volumes(plant, relaxed).sum(axis=1, keepdims=True)
    return np.maximum(plant.min_volume / 2, MINOR * sent * (prices_of(plant, relaxed) > 0))


def _nearest_legal(task: Task, relaxed: Candidate) -> Mask:
    """The pipes that obey every linear rule and keep most of the relaxed solution's water."""
    plant, problem = task.plant, Problem()
    network = Network(problem, plant, plant.allowed * BINARY)
    share = carried_volumes(plant, relaxed) / plant.cases[0].volume
    problem.minimize(network.built * (0.01 - share))
    x = solve_milp(problem, task.deadline, gap=0.05).x
    return np.zeros_like(plant.allowed) if x is None else network.read(x).built


def without_junctions(plant: Plant, relaxed: Candidate) -> Candidate:
    """Bypass the new tanks that store nothing, unless the rules on pipes need them."""
    typical = Scales.of(plant, relaxed.plan).tank_volume
    idle = relaxed.plan.sizes * plant.usable - plant.heel < JUNCTION * typical
    for tank in np.flatnonzero(idle & ~plant.existing & plant.tanks_on(relaxed.pipes != CLOSED)):
        active = active_pipes(plant, relaxed)
        direct = np.outer(active[:, tank], active[len(plant.sources) + tank])
        np.fill_diagonal(direct[len(plant.sources) :, : len(plant.tanks)], False)
        if is_legal(plant, direct):
            relaxed = bypassed(plant, relaxed, int(tank))
    return relaxed


def every_binary(plant: Plant, relaxed: Candidate) -> Candidate:
    return replace(relaxed, pipes=plant.allowed * BINARY)


def in_doubt(plant: Plant, relaxed: Candidate) -> Candidate:
    """The start of a tree: all of a small model's pipes, else those in doubt, as in RENS."""
    if plant.allowed.sum() * model_size(plant) <= SETTINGS.whole_tree_work:
        return every_binary(plant, relaxed)
    relaxed = without_junctions(plant, relaxed)
    carried, active = carried_volumes(plant, relaxed), active_pipes(plant, relaxed)
    built, even = _rounding(plant, relaxed), _worth_building(plant, relaxed)
    active &= built | (carried > even / 5)
    ruled = (carried < plant.min_volume) | crowded(plant, active) | (prices_of(plant, relaxed) > 0)
    doubtful = active & (ruled | ~built) & ~(built & _main_pipes(carried))
    doubtful |= plant.pipes_in_extension & (relaxed.pipes != CLOSED)
    doubt = -np.abs(np.log((carried + 1e-300) / even.clip(1e-300)))
    # A tree needs a binary. Where none is in doubt, it starts from the least certain pipe.
    free = best_first(doubtful, doubt)[: SETTINGS.max_binaries] or best_first(built, doubt)[:1]
    return replace(relaxed, pipes=_states(built, free))


def around(plant: Plant, design: Candidate, relaxed: Candidate) -> Candidate:
    """The start of a tree near a design, as in RINS: the pipes on which the two points differ."""
    built, carried = design.pipes == BUILT, carried_volumes(plant, relaxed)
    even = _worth_building(plant, relaxed)
    differing = np.where(built, carried < 2 * even, active_pipes(plant, relaxed))
    differing &= built | (carried > even / 5)
    # A pipe that comes in may take the place of one that is there.
    rivals = crowded(plant, built | differing) & ~_main_pipes(carried)
    free = best_first(differing | rivals, np.where(built, -carried, carried))
    return replace(relaxed, pipes=_states(built, free[: SETTINGS.max_binaries]))


def _states(built: Mask, free: list[tuple[int, int]]) -> Indices:
    states = built * BUILT
    for pipe in free:
        states[pipe] = BINARY
    return states


def branch_and_bound(
    task: Task, start: Candidate, cutoff: float, limits: dict[str, int]
) -> Candidate | None:
    """Bonmin decides the BINARY pipes, and the model is solved again with its choice fixed."""
    plant, carried = task.plant, carried_volumes(task.plant, start)
    likely = active_pipes(plant, start) & (carried > plant.min_volume / 2)
    peaks = PEAK_ROOM * np.max([flows.max(axis=0) for flows in start.plan.flows], axis=0)
    peaks = np.where(likely, peaks + plant.min_volume / plant.cases[0].cycle, np.inf)
    penalties = replace(search_penalties(plant), breach=start.breach_weight)
    model = Minlp(
        plant, task.grid, start.pipes, penalties, start.plan, start.histories, AMPLE, peaks
    )
    built, money = model.network.built, model.network.scales.cost
    inertia = np.where(likely, -INERTIA, INERTIA) * (plant.price_with_valve == 0)
    model.problem.minimize(inertia * built)
    x = model.vector(start.plan, start.histories)
    built.write(x, likely)

    options = {"allowable_gap": GAP * abs(start.cost - plant.fixed_charges) / money, **limits}
    # The objective is scaled, lacks the fixed prices, and holds penalties. The start tells by
    # how much it differs from the cost.
    objective = model.evaluator.at(x, np.zeros(len(model.problem.rows))).cost
    objective -= start.breach_weight * model.breach(x)
    offset = cost_at(model, x) - money * objective
    if cutoff < np.inf:
        options["cutoff"] = (cutoff - offset) / money + 2 * INERTIA
    print(f"Bonmin decides {sum(model.problem.discrete())} binaries")
    last = task.solvers.branch_and_bound(
        model.problem, x, options, task.deadline, lambda scaled: offset + money * scaled
    )
    if not (last and last.x.any()) or not (solution := accepted("bonmin", model, last, ROUGH_MISS)):
        return None
    found = candidate_of(solution, start.pipes, start.breach_weight)
    return solved_network(task, with_pipes(plant, found, found.plan.built, BUILT), NEAR)
