"""The search's attempts. Each runs in a solver process and returns what it found."""

from dataclasses import replace
from itertools import zip_longest

import numpy as np
from numpy.random import Generator

from casequal.core.arrays import Floats, Mask
from casequal.design.plant import Plant
from casequal.model.network import BINARY, BUILT, CLOSED, LOOSE
from casequal.model.scales import Scales
from casequal.search.candidate import Candidate, best_of
from casequal.search.local import Task, branch_and_bound, optimize
from casequal.search.starts import SMALL_MODEL, flow_count, fresh_start, shaken
from casequal.search.structure import (
    TRICKLE,
    bypassed,
    carried_volumes,
    dive,
    promising,
    search_penalties,
    thinning,
    without_dead_ends,
)


def explore(task: Task, seed: tuple[int, ...]) -> Candidate | None:
    """Solve the relaxation, with every pipe free of the rules, from a fresh start."""
    plant, rng, number = task.plant, np.random.default_rng(seed), seed[-1]
    start = fresh_start(plant, rng, number, task.deadline)
    # Random prices pick one sparse solution among equals, and tilt starts to other basins.
    penalties = search_penalties(plant, 1e-3 * rng.random(plant.allowed.shape))
    return optimize(task, start, penalties, _setting(plant, number))


def _setting(plant: Plant, number: int) -> str:
    """A mix of barrier strategies, since each leads to some optima that the other misses."""
    if len(plant.sinks) == 1 and len(plant.tanks) > 1:
        return "wide" if number % 4 == 0 else "narrow"
    return "narrow" if number % 8 == 7 and flow_count(plant) <= SMALL_MODEL else "wide"


def _attractive(plant: Plant, elite: Candidate, count: int, rng: Generator | None = None) -> Mask:
    """The closed pipes that promise most."""
    pull = _rule_costs(elite) * (elite.pipes == CLOSED)
    if rng is not None:
        pull = pull * rng.lognormal(0.0, 1.0, pull.shape)
    scales = Scales.of(plant)
    least = 1e-3 * scales.cost / scales.volume
    return pull > max(np.sort(pull, axis=None)[-min(count + 1, pull.size)], least)


def _rule_costs(elite: Candidate) -> Floats:
    return np.zeros(elite.pipes.shape) if elite.reduced_costs is None else elite.reduced_costs


def loosened(
    task: Task, start: Candidate, seed: tuple[int, ...], cutoff: float
) -> Candidate | None:
    """Solve a start from another problem, letting its pipes change if they must."""
    plant = task.plant
    pipes = np.where(plant.pipes_among(plant.tanks_on(start.pipes != CLOSED)), LOOSE, CLOSED)
    relaxed = optimize(task, replace(start, pipes=pipes), search_penalties(plant), "near", cutoff)
    return dive(task, relaxed, seed, cutoff) if relaxed and promising(relaxed, cutoff) else None


def hop(
    task: Task, elite: Candidate, seed: tuple[int, ...], turn: int, cutoff: float
) -> Candidate | None:
    """Look for a better neighbour. Even turns work through the doubtful pipes, one by one."""
    plant, rng = task.plant, np.random.default_rng(seed)
    doubtful = _doubtful(plant, elite)
    if turn % 2 == 0 and turn // 2 < len(doubtful):
        start, setting = _without_pipe(plant, elite, doubtful[turn // 2], rng), "near"
    else:
        start, setting = _varied(plant, elite, rng)
    if not (start.pipes != CLOSED)[: len(plant.sources)].any():
        return None
    penalties = search_penalties(plant, 1e-3 * rng.random(start.pipes.shape))
    relaxed = optimize(task, start, penalties, setting, cutoff)
    if relaxed is None or not promising(relaxed, cutoff):
        return None
    return dive(task, relaxed, (*seed, 1), cutoff)


def _doubtful(plant: Plant, elite: Candidate) -> list[list[int]]:
    """The built pipes that a rule or a price weighs on, the smallest first."""
    built, carried = elite.pipes == BUILT, carried_volumes(plant, elite)
    full = (built.sum(axis=1) >= plant.max_outlets)[:, None] | (
        built.sum(axis=0) >= plant.max_inlets
    )
    forced = _rule_costs(elite) * plant.min_volume > 2e-4 * elite.cost
    minor = carried < 0.3 * carried.sum(axis=1, keepdims=True)
    doubtful = built & (forced | (full & minor) | (plant.pipe_price > 0))
    return np.argwhere(doubtful)[np.argsort((carried / (1 + full + forced))[doubtful])].tolist()


def _without_pipe(plant: Plant, elite: Candidate, pipe: list[int], rng: Generator) -> Candidate:
    """Close one pipe, and offer its water other ways."""
    (a, b), built = pipe, elite.pipes == BUILT
    is_open = built | _attractive(plant, elite, 2, rng)
    usable = plant.pipes_among(plant.tanks_on(built))
    is_open[a] |= usable[a]
    if built[:, b].sum() >= plant.max_inlets[b]:
        is_open[:, b] |= usable[:, b]
    is_open[a, b] = False
    return replace(elite, pipes=without_dead_ends(plant, np.where(is_open, LOOSE, CLOSED)))


def _varied(plant: Plant, elite: Candidate, rng: Generator) -> tuple[Candidate, str]:
    """Open promising pipes, shake part of the policy, or bring in or move a tank."""
    built = elite.pipes == BUILT
    used, small = plant.tanks_on(built), flow_count(plant) <= SMALL_MODEL
    is_open = built | _attractive(plant, elite, int(rng.integers(1, 4 + built.sum() // 4)), rng)
    several = len(plant.sinks) > 1 and used.sum() > 1
    odds = np.array([2.0, 1.0 if small else 3.0, 3.0 * (not used.all()), 0.7 * several])
    move = rng.choice(["shake", "open", "add", "move"], p=odds / odds.sum())
    if move == "open":
        return replace(elite, pipes=np.where(is_open, LOOSE, CLOSED)), "near"
    if move == "move":
        least = int(np.where(used, elite.plan.sizes, np.inf).argmin())
        elite, used[least] = bypassed(plant, elite, least), False
        is_open = elite.pipes != CLOSED
    if move != "shake":
        others = plant.pipes_among(used)
        used[rng.choice(np.flatnonzero(~used))] = True
        is_open |= plant.pipes_among(used) & ~others
    is_open = plant.pipes_among(used) if small else is_open
    pipes = without_dead_ends(plant, np.where(is_open, LOOSE, CLOSED))
    start = replace(shaken(plant, elite, pipes, rng), breach_weight=elite.breach_weight)
    return start, "narrow" if small and len(plant.sinks) == 1 else "near"


def decide_doubts(task: Task, elite: Candidate, count: int) -> Candidate | None:
    """Hand Bonmin the binaries in doubt, and the elite's cost as the one to beat.

    In doubt are the built pipes that a rule weighs on, and closed ones that the relaxation uses.
    """
    plant, pipes = task.plant, elite.pipes.copy()
    is_open = (pipes == BUILT) | _attractive(plant, elite, 4 * count)
    loose = replace(elite, pipes=np.where(is_open, LOOSE, CLOSED))
    relaxed = optimize(task, loose, search_penalties(plant, 1e-4), "near") or elite
    wanted = carried_volumes(plant, relaxed) * (pipes == CLOSED)
    closed = np.argwhere(wanted > max(0.2 * plant.min_volume, TRICKLE * Scales.of(plant).volume))
    closed = closed[np.argsort(-wanted[tuple(closed.T)])]
    turns = zip_longest(_doubtful(plant, elite), closed.tolist())
    for a, b in [pipe for pair in turns for pipe in pair if pipe][:count]:
        pipes[a, b] = BINARY
    if not (pipes == BINARY).any():
        print("No binary is in doubt")
        return None
    start = replace(elite, pipes=pipes)
    return branch_and_bound(task, start, search_penalties(plant), 2 * count, improve=elite.feasible)


def plain_bonmin(task: Task, seed: tuple[int, ...]) -> Candidate | None:
    """Hand Bonmin the whole model, with every binary."""
    plant = task.plant
    start = fresh_start(plant, np.random.default_rng(seed), seed[-1], task.deadline)
    pipes = np.where(plant.allowed, BINARY, CLOSED)
    return branch_and_bound(
        task, replace(start, pipes=pipes, breach_weight=1e3), search_penalties(plant), 10**6
    )


def pruned(task: Task, elite: Candidate, tries: int) -> Candidate:
    """Do without each tank and pipe whose loss costs nothing, trying the likeliest first."""
    plant = task.plant
    sources, scales = len(plant.sources), Scales.of(plant, elite.plan)
    small = (elite.plan.sizes - plant.heel < 0.02 * scales.tank_volume) | plant.existing
    for tank in np.flatnonzero(small & plant.tanks_on(elite.pipes == BUILT)):
        start = bypassed(plant, elite, int(tank))
        relaxed = optimize(task, start, search_penalties(plant), "near", elite.score)
        if relaxed is not None and relaxed.feasible and relaxed.cost <= elite.score:
            elite = best_of([elite, dive(task, relaxed, (0,), elite.score)]) or elite

    def without(closed: Mask) -> Candidate | None:
        pipes = without_dead_ends(plant, np.where(closed, CLOSED, elite.pipes))
        if ((pipes == BUILT).any(axis=1) != (elite.pipes == BUILT).any(axis=1))[:sources].any():
            return None
        return optimize(
            task, replace(elite, pipes=pipes), search_penalties(plant), "near", elite.score
        )

    loose = replace(elite, pipes=np.where(elite.pipes == BUILT, LOOSE, CLOSED))
    thin = (
        optimize(task, loose, search_penalties(plant, 5 * thinning(plant, elite)), "near") or elite
    )
    carried = np.where(elite.pipes == BUILT, carried_volumes(plant, thin), np.inf)
    emptied = carried < TRICKLE * scales.pipe_volume
    if emptied.sum() > 1:
        elite = best_of([elite, without(emptied)]) or elite
    for place in np.argsort(carried, axis=None)[:tries]:
        if elite.pipes.flat[place] == BUILT:
            one = np.arange(carried.size).reshape(carried.shape) == place
            elite = best_of([elite, without(one)]) or elite
    return elite
