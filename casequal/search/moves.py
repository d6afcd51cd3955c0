"""The search's attempts. Each runs in a solver process and returns what it found."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from casequal.core.arrays import Mask
from casequal.design.plant import Plant
from casequal.design.schedule import count_switches
from casequal.model.network import BUILT, CLOSED, LOOSE
from casequal.model.scales import Scales
from casequal.search.bonmin import improve
from casequal.search.candidate import Candidate, best_of
from casequal.search.local import Task, optimize
from casequal.search.neighbours import SHAKE, Move
from casequal.search.refine import finish
from casequal.search.settings import SETTINGS
from casequal.search.starts import fresh_start, is_large, model_size
from casequal.search.structure import (
    active_pipes,
    attractive,
    bypassed,
    carried_volumes,
    confirmed,
    dive,
    is_priced,
    promising,
    reopened,
    search_penalties,
    thinning,
    without_dead_ends,
)

Seed = tuple[int, ...]


def explore(task: Task, seed: Seed, cutoff: float) -> Candidate | None:
    """Solve the relaxation, with every pipe free of the rules, from a fresh start."""
    plant, rng, number = task.plant, np.random.default_rng(seed), seed[-1]
    start = fresh_start(plant, rng, number, task.deadline)
    # Random weights pick one sparse solution among equals, and tilt starts to other basins.
    tilt = SETTINGS.tilt * rng.random(plant.allowed.shape)
    penalties = search_penalties(
        plant, tilt, SETTINGS.priced_circulation if is_priced(plant) else SETTINGS.circulation
    )
    narrow = number and number % len(plant.sinks) ** 3 == 0 and _may_merge(plant, start)
    found = optimize(task, start, penalties, "narrow" if narrow else "wide", cutoff)
    for _ in range(SETTINGS.column_rounds * is_large(plant)):
        if found is None:
            break
        kept = replace(found, pipes=np.where(active_pipes(plant, found), LOOSE, CLOSED))
        offered = attractive(plant, found, kept.pipes.sum() // 2)
        if not offered.any():
            break
        wider = replace(kept, pipes=np.where(offered, LOOSE, kept.pipes))
        last, found = (
            found,
            best_of([found, optimize(task, wider, penalties, "wide", cutoff)]) or found,
        )
        if last.feasible and found.cost > last.cost * (1 - SETTINGS.column_gain):
            break
    return found


def _may_merge(plant: Plant, start: Candidate) -> bool:
    """Whether tanks share a sink. They then merge into one, unless the solve stays narrow."""
    used = plant.tanks_on(start.pipes != CLOSED)
    if model_size(plant) > SETTINGS.typical_model:
        used &= ~plant.existing
    return bool(used.sum() > len(plant.sinks))


def hop(task: Task, point: Candidate, seed: Seed, cutoff: float) -> Candidate | None:
    """Solve the relaxation from a shaken copy of a good point. None unless it beats the cutoff."""
    start = SHAKE.start(task.plant, point, np.random.default_rng(seed))
    setting = "narrow" if _may_merge(task.plant, start) else "wide"
    found = optimize(task, start, search_penalties(task.plant), setting, cutoff)
    return found if found and found.cost < cutoff else None


def loosened(task: Task, start: Candidate, seed: Seed, cutoff: float) -> Candidate | None:
    """Solve a start from another problem, letting its pipes change if they must."""
    return _solved(task, reopened(task.plant, start), seed, cutoff)


def as_built(task: Task, start: Candidate, seed: Seed, cutoff: float) -> Candidate | None:
    """Solve a start on its own pipes."""
    return _solved(task, start, seed, cutoff)


def attempt(
    task: Task, elite: Candidate, move: Move, seed: Seed, known: list[float]
) -> Candidate | None:
    """Make a move, and return the neighbour only if it may be better than the elite.

    `known` are the costs of the relaxed optima that have had their dives.
    """
    plant = task.plant
    start = move.start(plant, elite, np.random.default_rng(seed))
    cost = elite.cost if elite.coarse_cost is None else elite.coarse_cost
    cutoff = cost - SETTINGS.same * abs(cost) if elite.feasible else np.inf
    narrow = move.name[0] == "shake" and len(plant.sinks) == 1 and _may_merge(plant, start)
    setting = (
        "narrow" if narrow else "near" if move.name[0] in ("swap", "grow", "relax") else "wide"
    )
    return _solved(task, start, seed, cutoff, setting, known)


def _solved(
    task: Task,
    start: Candidate,
    seed: Seed,
    cutoff: float,
    setting: str = "near",
    known: Sequence[float] = (),
) -> Candidate | None:
    if not (start.pipes != CLOSED)[: len(task.plant.sources)].any():
        return None
    found = optimize(task, start, search_penalties(task.plant), setting, cutoff)
    if found is None or not promising(found, cutoff):
        return None
    if not (found.pipes == LOOSE).any():
        return confirmed(task, found)
    if np.isclose(known, found.cost, rtol=SETTINGS.same, atol=0).any():
        return None
    return dive(task, found, (*seed, 1), cutoff)


def branched(task: Task, elite: Candidate, free: Mask, nodes: int) -> Candidate | None:
    """Let Bonmin decide these pipes again."""
    return confirmed(task, improve(task, elite, free, nodes))


def pruned(task: Task, elite: Candidate) -> Candidate | None:
    """Do without each tank and pipe whose loss costs nothing. None if all are needed."""
    plant, penalties, best = task.plant, search_penalties(task.plant), elite
    sources, scales = len(plant.sources), Scales.of(plant, elite.plan)
    small = elite.plan.sizes - plant.heel < SETTINGS.small_tank * scales.tank_volume
    for tank in np.flatnonzero((small | plant.existing) & plant.tanks_on(elite.pipes == BUILT)):
        found = _solved(task, bypassed(plant, best, int(tank)), (0,), best.score + 1e-12)
        best = best_of([best, found]) or best

    def without(closed: Mask) -> Candidate | None:
        pipes = without_dead_ends(plant, np.where(closed, CLOSED, best.pipes))
        if (pipes.any(axis=1) != best.pipes.any(axis=1))[:sources].any():
            return None
        faithful = replace(task, grid=task.faithful or task.grid)
        return optimize(faithful, replace(best, pipes=pipes), penalties, "near", best.score)

    loose = replace(best, pipes=np.where(best.pipes == BUILT, LOOSE, CLOSED))
    weights = thinning(plant, best, SETTINGS.pruning)
    if thin := optimize(task, loose, search_penalties(plant, weights), "near"):
        emptied = (best.pipes == BUILT) & ~active_pipes(plant, thin)
        if not emptied.any():  # one that falls short of the least volume may be needless too
            emptied = (best.pipes == BUILT) & (carried_volumes(plant, thin) < plant.min_volume / 2)
        tried = emptied.any() and without(emptied)
        if tried and tried.rank < best.rank:
            return tried
        places = np.flatnonzero(emptied)[np.argsort(carried_volumes(plant, best)[emptied])]
        for place in places[: SETTINGS.roundings * (len(places) > 1)]:
            one = np.arange(emptied.size).reshape(emptied.shape) == place
            best = best_of([best, without(one)]) or best
    return None if best is elite else best


def suppressed(task: Task, best: Candidate, refine: bool, ceiling: float) -> Candidate:
    """Move suppression: among policies of this cost, one with few and small changes of flow."""
    most = min(best.cost + SETTINGS.suppression_premium * abs(best.cost), ceiling)
    for weight in SETTINGS.suppression:
        found = finish(replace(task, grid=best.grid or task.grid), best, refine, weight, most)
        if found and found.sound and found.cost <= most and found.holds >= best.holds:
            before = {
                "pipes_before_tidying": float(best.plan.built.sum()),
                "switches_before_tidying": float(sum(map(count_switches, best.plan.flows))),
            }
            return replace(found, statistics=found.statistics | before)
    return best
