"""The choice of pipes: from a relaxed solution to one that obeys the rules."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from casequal.core.arrays import Floats, Indices, Mask
from casequal.design.plant import Plant, pipe_volumes
from casequal.model.highs import solve_milp
from casequal.model.minlp import Penalties
from casequal.model.network import BINARY, BUILT, CLOSED, LOOSE, Network
from casequal.model.problem import Problem
from casequal.model.scales import Scales
from casequal.search.candidate import SAME, Candidate, best_of
from casequal.search.local import Task, optimize

TRICKLE = 3e-4  # share of a typical tank that a pipe carries only through a solver's rounding
CIRCULATION = 2e-3  # price of passing all the water from tank to tank, while exploring
FAIR_STEP = 0.02  # share by which one rounding may raise the cost without a second try


def search_penalties(
    plant: Plant, prices: Floats | float = 0.0, circulation: float = CIRCULATION
) -> Penalties:
    """Penalties that keep water from circling between tanks for nothing."""
    sources, tanks, _ = plant.counts
    volumes = np.zeros(plant.allowed.shape) + prices
    volumes[sources:, :tanks] += circulation
    return Penalties(smoothing=3e-3, volumes=volumes)


def carried_volumes(plant: Plant, candidate: Candidate) -> Floats:
    return pipe_volumes(plant, candidate.plan.flows).max(axis=0)


def active_pipes(plant: Plant, candidate: Candidate) -> Mask:
    """The open pipes that carry more than a trickle."""
    carried = carried_volumes(plant, candidate)
    sent = carried.sum(axis=1, keepdims=True)
    sent[len(plant.sources) :] = np.inf
    trickle = TRICKLE * np.minimum(Scales.of(plant, candidate.plan).pipe_volume, sent)
    return (candidate.pipes != CLOSED) & (carried > trickle)


def rules_matter(plant: Plant) -> bool:
    """Whether building a pipe has any consequence."""
    limited = (plant.allowed.sum(axis=1) > plant.max_outlets).any()
    limited |= (plant.allowed.sum(axis=0) > plant.max_inlets).any()
    return bool(limited or plant.min_volume or (plant.pipe_price + plant.pipes_in_extension).any())


def dive(task: Task, relaxed: Candidate, seed: tuple[int, ...], cutoff: float) -> Candidate | None:
    """Close or commit pipes, a few at a time, until the solution obeys every rule."""
    plant, rng = task.plant, np.random.default_rng(seed)
    if rng.random() < 0.7:
        relaxed = _without_junctions(plant, relaxed)
    current = relaxed
    for step in range(12):
        following = _dive_step(task, current, rng, step, cutoff)
        if following is None or not promising(following, 1.001 * cutoff):
            break
        current = following
        if not (current.pipes == LOOSE).any():
            return current
    if np.isfinite(cutoff) or (legal := _nearest_legal(task, relaxed)) is None:
        return None
    return optimize(task, replace(relaxed, pipes=legal), search_penalties(plant), "wide")


def promising(candidate: Candidate, cutoff: float) -> bool:
    return np.isinf(cutoff) or (candidate.cost < cutoff and candidate.breach < 1e-3)


def _dive_step(
    task: Task, current: Candidate, rng: Generator, step: int, cutoff: float
) -> Candidate | None:
    """Round and re-solve. If that costs dearly, reverse the choice that the multipliers blame."""
    plant, carried = task.plant, carried_volumes(task.plant, current)
    worth = carried * rng.lognormal(0.0, 0.4, carried.shape)
    fair = min(current.cost * (1 + FAIR_STEP), cutoff)
    # A breach is priced only high enough to tell a poor rounding from a hopeless one.
    limit = min(cutoff, 2 * current.cost) if current.feasible else np.inf
    best, last = None, np.empty(0, np.intp)
    for _ in range(3):
        pipes = _rounded(plant, current, worth, step)
        if np.array_equal(pipes, last) or crowded(plant, pipes == BUILT).any():
            break
        final, last = not (pipes == LOOSE).any(), pipes
        if final and current.cost > cutoff * (1 + SAME / 2):
            break
        penalties = search_penalties(plant, 0.0 if final else thinning(plant, current))
        on = replace(task, grid=task.faithful or task.grid) if final else task
        found = optimize(on, replace(current, pipes=pipes), penalties, "near", limit)
        best = best_of([best, found])
        if found is None or found.reduced_costs is None:
            worth = carried * rng.lognormal(0.0, 1.0, carried.shape)
            continue
        if final or (found.feasible and found.cost <= fair):
            break
        moved = np.where(pipes == CLOSED, carried, (plant.min_volume - carried).clip(0))
        blame = found.reduced_costs * moved * (pipes != current.pipes)
        if found.feasible and blame.max() < found.cost - fair:
            break
        worth.flat[blame.argmax()] = np.inf if pipes.flat[blame.argmax()] == CLOSED else 0.0
    return best


def thinning(plant: Plant, candidate: Candidate) -> Floats:
    """Prices that fall as a pipe carries more, so that small pipes empty if they can."""
    share = carried_volumes(plant, candidate) / plant.cases[0].volume
    return (1e-4 + 0.5 * plant.pipe_price / Scales.of(plant).cost) / (share + 0.01)


def crowded(plant: Plant, active: Mask) -> Mask:
    """The active pipes at a unit that has too many."""
    outlets = active.sum(axis=1) > plant.max_outlets
    return active & (outlets[:, None] | (active.sum(axis=0) > plant.max_inlets))


def _rounded(plant: Plant, candidate: Candidate, worth: Floats, step: int) -> Indices:
    """The next pipe states of a dive. Once nothing is amiss, every pipe is built or closed."""
    pipes, carried = candidate.pipes.copy(), carried_volumes(plant, candidate)
    active = active_pipes(plant, candidate)
    short = active & (pipes == LOOSE) & (carried < plant.min_volume)
    surplus = crowded(plant, active)
    if not surplus.any() and not short.any() and (step or not plant.pipe_price.any()):
        return without_dead_ends(plant, np.where(active, BUILT, CLOSED))

    small = worth < plant.min_volume / 2
    for a, b in np.argwhere(surplus | short)[np.argsort(worth[surplus | short])]:
        only = (pipes[a] != CLOSED).sum() == 1 or (pipes[:, b] != CLOSED).sum() == 1
        largest = carried[a, b] == carried[a].max() and not crowded(plant, active)[a, b]
        if only or (largest and a < len(plant.sources)):
            pipes[a, b] = BUILT
        elif crowded(plant, active)[a, b] or (short[a, b] and small[a, b]):
            pipes[a, b], active[a, b] = CLOSED, False
        elif short[a, b]:
            pipes[a, b] = BUILT
    # Idle pipes stay available for a while, except where they could not be kept.
    full = (active.sum(axis=1) >= plant.max_outlets)[:, None] | (
        active.sum(axis=0) >= plant.max_inlets
    )
    spare = (active.any(axis=1, keepdims=True) | (step >= 6)) & (full | (step >= 2))
    pipes[~active & spare] = CLOSED
    return without_dead_ends(plant, pipes)


def without_dead_ends(plant: Plant, pipes: Indices) -> Indices:
    """Close the pipes of tanks that water cannot both enter and leave."""
    sources, tanks, _ = plant.counts
    for _ in range(tanks):
        is_open = pipes != CLOSED
        through = is_open[:, :tanks].any(axis=0) & is_open[sources:].any(axis=1)
        pipes = np.where(plant.pipes_among(through), pipes, CLOSED)
    return pipes


def _nearest_legal(task: Task, relaxed: Candidate) -> Indices | None:
    """The pipes that obey every linear rule and keep most of the relaxed solution's water."""
    plant, problem = task.plant, Problem()
    network = Network(problem, plant, np.where(plant.allowed, BINARY, CLOSED))
    problem.minimize(
        network.built * (0.01 - carried_volumes(plant, relaxed) / plant.cases[0].volume)
    )
    x = solve_milp(problem, task.deadline, gap=0.05).x
    return (
        None
        if x is None
        else without_dead_ends(plant, np.where(network.read(x).built, BUILT, CLOSED))
    )


def bypassed(plant: Plant, candidate: Candidate, tank: int) -> Candidate:
    """The candidate without this tank: what it received goes straight to where it sent."""
    row = len(plant.sources) + tank
    kept = plant.pipes_among(np.arange(len(plant.tanks)) != tank)
    policies = []
    for case, flows in zip(plant.cases, candidate.plan.flows, strict=True):
        onward = flows[:, row] + 1e-6 * case.lengths @ flows[:, row] / case.cycle
        onward /= onward.sum(axis=1, keepdims=True).clip(1e-300)
        policies.append((flows + flows[:, :, tank, None] * onward[:, None]) * kept)
    is_open = candidate.pipes != CLOSED
    is_open = (is_open | np.outer(is_open[:, tank], is_open[row])) & kept
    plan = replace(candidate.plan, flows=tuple(policies))
    return replace(
        candidate, plan=plan, pipes=without_dead_ends(plant, np.where(is_open, LOOSE, CLOSED))
    )


def _without_junctions(plant: Plant, candidate: Candidate) -> Candidate:
    """Bypass the new tanks that hold nothing beyond their heel, where the pipes allow it."""
    idle = candidate.plan.sizes - plant.heel < 1e-3 * Scales.of(plant, candidate.plan).tank_volume
    for tank in np.flatnonzero(idle & ~plant.existing & plant.tanks_on(candidate.pipes != CLOSED)):
        is_open = candidate.pipes != CLOSED
        direct = np.outer(is_open[:, tank], is_open[len(plant.sources) + tank])
        loops = np.eye(*direct.shape, k=-len(plant.sources), dtype=bool)
        if not (direct & ~plant.allowed & ~loops).any():
            candidate = bypassed(plant, candidate, int(tank))
    return candidate
