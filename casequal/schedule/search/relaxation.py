"""Stage 1: local optima of the relaxation, in which pipes have no least volume and no number."""

from dataclasses import replace
from itertools import product

import numpy as np
from numpy.random import Generator

from casequal.core.arrays import Mask
from casequal.plant.arrays import Plant
from casequal.schedule.model.minlp import Penalties
from casequal.schedule.model.network import BUILT, CLOSED, LOOSE
from casequal.schedule.search.candidate import Candidate, best_of
from casequal.schedule.search.local import Task, optimize
from casequal.schedule.search.pipes import (
    active_pipes,
    attractive,
    carried_volumes,
    is_priced,
    kept_apart,
    search_penalties,
    slope_scaling,
    with_pipes,
)
from casequal.schedule.search.settings import SETTINGS
from casequal.schedule.search.starts import (
    fresh_start,
    harshest_sources,
    is_large,
    layout_start,
    perturbed,
    segregated,
)
from casequal.schedule.solvers.protocol import CENTRAL, NARROW, NEAR, WIDE

COLUMN_ROUNDS = 3  # in which a large model is offered further pipes
SEGREGATIONS = 4  # tried on a layout of two tanks; more tanks take longer, and get fewer
SQUEEZE = (0.1, 0.6)  # range of the share of its working volume that a squeezed tank keeps

Seed = tuple[int, int]  # the user's, and the number of the start


def from_fresh_start(task: Task, seed: Seed) -> Candidate | None:
    plant, rng = task.plant, np.random.default_rng(seed)
    start = fresh_start(plant, rng, seed[1], task.deadline)
    # Tanks that share a sink merge into one, unless the solve stays near its start.
    may_merge = plant.tanks_on(start.pipes != CLOSED).sum() > len(plant.sinks)
    found = optimize(task, start, _penalties(plant, start, rng), NARROW if may_merge else WIDE)
    # Solve again where the prices of the pipes, or the pipes on offer, depend on the answer.
    for _ in range(1 if is_priced(plant) else COLUMN_ROUNDS * is_large(plant)):
        if found is None:
            break
        start, last = reopened(plant, found), found
        found = best_of([last, optimize(task, start, _penalties(plant, start, rng), WIDE)]) or last
        if found.cost > last.cost * (1 - SETTINGS.near_optimum / 2):
            break
    return found


def from_layout(task: Task, layout: Mask, seed: Seed) -> Candidate | None:
    """The relaxation would use every pump for nothing, so dear ones are chosen beforehand."""
    plant, rng = task.plant, np.random.default_rng(seed)
    start = layout_start(plant, layout, rng, task.deadline)
    penalties = _penalties(plant, start, rng)
    found = optimize(task, start, penalties, CENTRAL)
    # The best networks often keep one harsh stream apart, and bleed it back.
    tanks = rng.permutation(np.flatnonzero(plant.tanks_on(layout))).tolist()
    pairs = [it for it in product(harshest_sources(plant), tanks) if start.pipes[it] == LOOSE]
    count = SEGREGATIONS // (len(tanks) - 1) if len(tanks) > 1 else 0
    for source, tank in pairs[:count]:
        apart, cutoff = segregated(plant, start, source, tank), found.cutoff if found else np.inf
        found = best_of([found, optimize(task, apart, penalties, NEAR, cutoff)])
    if found is None or not found.feasible:
        return found
    return best_of([found, from_squeezed(task, found, seed)])


def from_squeezed(task: Task, point: Candidate, seed: Seed) -> Candidate | None:
    """Tunnelling: cap a tank below its size, let the limits give way, and then release it."""
    plant, rng = task.plant, np.random.default_rng(seed)
    start, working = reopened(plant, point), point.plan.sizes - plant.heel / plant.usable
    working = working.clip(0) * ~plant.existing
    if not working.any():
        return None
    tank, capacity = rng.choice(len(working), p=working / working.sum()), plant.capacity.copy()
    capacity[tank] = point.plan.sizes[tank] - (1 - rng.uniform(*SQUEEZE)) * working[tank]
    capped, penalties = replace(plant, capacity=capacity), _penalties(plant, start, rng)
    soft = replace(start, breach_weight=SETTINGS.breach_penalty / 10)
    squeezed = optimize(replace(task, plant=capped), soft, penalties, WIDE, point.cost)
    if squeezed is None:
        return None
    released = replace(squeezed, breach_weight=point.breach_weight)
    return optimize(task, released, penalties, NEAR, point.cutoff)


def from_perturbed(task: Task, point: Candidate, seed: Seed) -> Candidate | None:
    """One step of basin hopping."""
    plant, rng = task.plant, np.random.default_rng(seed)
    start = perturbed(plant, reopened(plant, point), rng)
    return optimize(task, start, _penalties(plant, start, rng), NEAR, point.cutoff)


def from_design(task: Task, design: Candidate) -> Candidate | None:
    """The relaxed optimum next to a design."""
    start = reopened(task.plant, design)
    return optimize(task, start, _penalties(task.plant, start, None), NEAR)


def reopened(plant: Plant, point: Candidate) -> Candidate:
    """The point with every pipe among its tanks loose, or in a large model the promising ones.

    Where pipes have prices, those that are built from tanks stay as they are.
    """
    pipes = plant.pipes_among(plant.tanks_on(point.pipes != CLOSED))
    if is_large(plant) and point.reduced_costs is not None:
        active = active_pipes(plant, point)
        pipes = active | attractive(plant, point, active.sum() // 2)
    states, outlets = np.full(pipes.shape, LOOSE), np.s_[len(plant.sources) :]
    if is_priced(plant) and (point.pipes[outlets] == BUILT).any():
        pipes[outlets], states[outlets] = point.pipes[outlets] == BUILT, BUILT
    return with_pipes(plant, point, kept_apart(plant, pipes, carried_volumes(plant, point)), states)


def _penalties(plant: Plant, start: Candidate, rng: Generator | None) -> Penalties:
    weights = SETTINGS.sparsity_penalty * slope_scaling(plant, start, plant.price_with_valve)
    # Small random weights pick one sparse solution among equals.
    tilt = rng.random(weights.shape) if rng else 0.0
    loose = start.pipes == LOOSE
    return search_penalties(plant, loose * weights + 3 * SETTINGS.cost_tolerance * tilt)
