"""The search's attempts. Each runs in a solver process and returns what it found."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from casequal.model.network import BINARY, BUILT, CLOSED, LOOSE, Scales
from casequal.plant import Mask, Plant
from casequal.search.candidate import Candidate, best_of
from casequal.search.local import Task, branch_and_bound, optimize
from casequal.search.starts import SMALL_MODEL, flow_count, fresh_start, shaken
from casequal.search.structure import (
    CIRCULATION,
    TRICKLE,
    bypassed,
    carried_by,
    connected,
    crowded,
    rules_matter,
    settle,
    steering,
    thinning,
)

MAX_DOUBTS = 8


def explore(task: Task, seed: tuple[int, ...], price: float) -> Candidate | None:
    """Solve the relaxation, with every pipe free of the rules, from a fresh start."""
    plant, rng, number = task.plant, np.random.default_rng(seed), seed[-1]
    start = replace(fresh_start(plant, rng, number, task.deadline), price=price)
    # Random prices pick one sparse solution among equals, and tilt starts to other basins.
    aims = steering(plant, 1e-3 * rng.random(plant.allowed.shape))
    return optimize(task, start, aims, _setting(plant, number))


def _setting(plant: Plant, number: int) -> str:
    return "wide" if number % 4 == 0 or len(plant.sinks) > 1 else "far"


def _attractive(candidate: Candidate, count: int, rng: Generator | None = None) -> Mask:
    """The closed pipes that promise most."""
    pull = np.zeros(candidate.pipes.shape) if candidate.attraction is None else candidate.attraction
    if rng is not None:
        pull = pull * rng.lognormal(0.0, 0.7, pull.shape)
    return pull > max(np.sort(pull, axis=None)[-min(count + 1, pull.size)], 1e-4)


def loosened(task: Task, start: Candidate, seed: tuple[int, ...]) -> Candidate | None:
    """Solve a start from another problem, letting its pipes change if they must."""
    plant = task.plant
    pipes = np.where(plant.pipes_among(plant.tanks_on(start.pipes != CLOSED)), LOOSE, CLOSED)
    relaxed = optimize(task, replace(start, pipes=pipes), steering(plant), "far")
    return relaxed and settle(task, relaxed, seed, np.inf)


def hop(task: Task, elite: Candidate, seed: tuple[int, ...], cutoff: float) -> Candidate | None:
    """Look for a better neighbour: other pipes, another tank, or another part of the policy."""
    plant, rng = task.plant, np.random.default_rng(seed)
    built, used = elite.pipes == BUILT, plant.tanks_on(elite.pipes == BUILT)
    small = flow_count(plant) <= SMALL_MODEL
    moves = ["shake", "open", "close", "tank"]
    odds = np.array([2.0, 1.5, 1.5 * rules_matter(plant), 2.0 * (not used.all())])
    move = rng.choice(moves, p=odds / odds.sum())
    is_open = built | _attractive(elite, int(rng.integers(1, 4 + built.sum() // 4)), rng)
    if move == "tank":
        used[rng.choice(np.flatnonzero(~used))] = True
        is_open |= plant.pipes_among(used) & ~plant.pipes_among(plant.tanks_on(built))
    elif move == "shake" and small:
        is_open = plant.pipes_among(used)
    elif move == "close":
        odds = (built / (carried_by(plant, elite) + 1e-2 * Scales.of(plant).volume)).ravel()
        a, b = np.unravel_index(rng.choice(odds.size, p=odds / odds.sum()), built.shape)
        is_open[a] |= plant.pipes_among(used)[a]
        is_open[a, b] = False
    pipes = connected(plant, np.where(is_open, LOOSE, CLOSED))
    if not (pipes != CLOSED)[: len(plant.sources)].any():
        return None
    start = replace(elite, pipes=pipes)
    if move in ("shake", "tank"):
        start = replace(shaken(plant, elite, pipes, rng), price=elite.price)
    aims = steering(plant, 1e-3 * rng.random(pipes.shape))
    relaxed = optimize(task, start, aims, "far", cutoff)
    if relaxed is None or relaxed.cost >= cutoff or (np.isfinite(cutoff) and not relaxed.feasible):
        return None
    return settle(task, relaxed, (*seed, 1), cutoff)


def decide_doubts(task: Task, elite: Candidate, nodes: int) -> Candidate | None:
    """Hand Bonmin the binaries in doubt: the smallest built pipes and the best closed ones."""
    plant, pipes = task.plant, elite.pipes.copy()
    built, carried = pipes == BUILT, carried_by(plant, elite)
    tempting = _attractive(elite, MAX_DOUBTS // 2)
    rivals = crowded(plant, built | tempting) | (carried < 1.5 * plant.min_volume)
    doubtful = built & (rivals | bool(plant.per_pipe)) & (built.sum(axis=1, keepdims=True) > 1)
    smallest = np.argsort(np.where(doubtful, carried, np.inf), axis=None)
    pipes.flat[smallest[: min(doubtful.sum(), MAX_DOUBTS // 2)]] = BINARY
    pipes[tempting] = BINARY
    if not (pipes == BINARY).any():
        return None
    aims = steering(plant, circulation=CIRCULATION / 10)
    cutoff = elite.cost if elite.feasible else np.inf
    return branch_and_bound(task, replace(elite, pipes=pipes), aims, nodes, cutoff)


def plain_bonmin(task: Task, seed: tuple[int, ...]) -> Candidate | None:
    """Hand Bonmin the whole model, with every binary."""
    plant = task.plant
    start = fresh_start(plant, np.random.default_rng(seed), seed[-1], task.deadline)
    pipes = np.where(plant.allowed, BINARY, CLOSED)
    return branch_and_bound(task, replace(start, pipes=pipes, price=1e3), steering(plant), 10**6)


def pruned(task: Task, elite: Candidate, tries: int) -> Candidate:
    """Do without each tank and pipe whose loss costs nothing, trying the likeliest first."""
    plant = task.plant
    sources, volume = len(plant.sources), Scales.of(plant).volume
    small = (elite.plan.sizes - plant.heel < 0.02 * volume) | plant.existing
    for tank in np.flatnonzero(small & plant.tanks_on(elite.pipes == BUILT)):
        start = bypassed(plant, elite, int(tank))
        relaxed = optimize(task, start, steering(plant), "near", elite.score)
        if relaxed is not None and relaxed.feasible and relaxed.cost <= elite.score:
            elite = best_of([elite, settle(task, relaxed, (0,), elite.score)]) or elite

    def without(closed: Mask) -> Candidate | None:
        pipes = connected(plant, np.where(closed, CLOSED, elite.pipes))
        if ((pipes == BUILT).any(axis=1) != (elite.pipes == BUILT).any(axis=1))[:sources].any():
            return None
        return optimize(task, replace(elite, pipes=pipes), steering(plant), "near", elite.score)

    loose = replace(elite, pipes=np.where(elite.pipes == BUILT, LOOSE, CLOSED))
    thin = optimize(task, loose, steering(plant, 5 * thinning(plant, elite)), "near") or elite
    carried = np.where(elite.pipes == BUILT, carried_by(plant, thin), np.inf)
    emptied = carried < TRICKLE * volume
    if emptied.sum() > 1:
        elite = best_of([elite, without(emptied)]) or elite
    for place in np.argsort(carried, axis=None)[:tries]:
        if elite.pipes.flat[place] == BUILT:
            one = np.arange(carried.size).reshape(carried.shape) == place
            elite = best_of([elite, without(one)]) or elite
    return elite
