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
from casequal.search.candidate import Candidate, best_of
from casequal.search.local import Task, optimize
from casequal.search.settings import SETTINGS
from casequal.search.starts import is_large


def search_penalties(
    plant: Plant, weights: Floats | float = 0.0, circulation: float = SETTINGS.circulation
) -> Penalties:
    """Weights on each pipe's water, which also keep it from circling between tanks for nothing."""
    sources, tanks, _ = plant.counts
    volumes = np.zeros(plant.allowed.shape) + weights
    volumes[sources:, :tanks] += circulation
    return Penalties(smoothing=SETTINGS.smoothing, volumes=volumes)


def carried_volumes(plant: Plant, candidate: Candidate) -> Floats:
    return pipe_volumes(plant, candidate.plan.flows).max(axis=0)


def active_pipes(plant: Plant, candidate: Candidate) -> Mask:
    """The open pipes that carry more than a trickle."""
    carried = carried_volumes(plant, candidate)
    sent = carried.sum(axis=1, keepdims=True)
    sent[len(plant.sources) :] = np.inf
    trickle = SETTINGS.trickle * np.minimum(Scales.of(plant, candidate.plan).pipe_volume, sent)
    return (candidate.pipes != CLOSED) & (carried > trickle)


def is_priced(plant: Plant) -> bool:
    return bool(plant.pipe_price[plant.allowed].any() or plant.pipes_in_extension.any())


def rules_matter(plant: Plant) -> bool:
    """Whether building a pipe has any consequence."""
    return bool(crowded(plant, plant.allowed).any() or plant.min_volume or is_priced(plant))


def prices_of(plant: Plant, candidate: Candidate) -> Floats:
    """Each pipe's price. One that the user's own terms name is taken to have a fair one."""
    return (
        plant.pipe_price + SETTINGS.unknown_price * abs(candidate.cost) * plant.pipes_in_extension
    )


def crowded(plant: Plant, active: Mask) -> Mask:
    """The active pipes at a unit that has too many."""
    return active & full(plant, active, spare=1)


def full(plant: Plant, active: Mask, spare: int = 0) -> Mask:
    """The pipes at a unit that has as many active ones as it may, and `spare` more."""
    outlets = active.sum(axis=1) >= plant.max_outlets + spare
    return outlets[:, None] | (active.sum(axis=0) >= plant.max_inlets + spare)


def attractive(plant: Plant, elite: Candidate, count: int, rng: Generator | None = None) -> Mask:
    """The closed pipes with the best reduced costs."""
    if elite.reduced_costs is None:
        return np.zeros_like(plant.allowed)
    saving, scales = elite.reduced_costs * (elite.pipes == CLOSED), Scales.of(plant)
    if rng is not None:
        saving = saving * rng.lognormal(size=saving.shape)
    least = SETTINGS.tilt * scales.cost / scales.volume
    return saving > max(np.sort(saving, axis=None)[-min(count + 1, saving.size)], least)


def dive(
    task: Task, relaxed: Candidate, seed: tuple[int, ...], cutoff: float, junctions: bool = False
) -> Candidate | None:
    """Close or commit pipes, a few at a time, until the solution obeys every rule.

    Tanks that store nothing are slow to solve, and are kept only if `junctions` says so.
    """
    plant, rng = task.plant, np.random.default_rng(seed)
    if not junctions:
        relaxed = _without_junctions(plant, relaxed)
    current: Candidate | None = relaxed
    for step in range(SETTINGS.dive_steps):
        current = current and _dive_step(task, current, rng, step, cutoff)
        if current is None or not promising(current, cutoff + SETTINGS.same * abs(cutoff)):
            break
        if not (current.pipes == LOOSE).any():
            return confirmed(task, current)
    if np.isfinite(cutoff) or (legal := _nearest_legal(task, relaxed)) is None:
        return None
    return confirmed(
        task, optimize(task, replace(relaxed, pipes=legal), search_penalties(plant), "wide")
    )


def confirmed(task: Task, found: Candidate | None) -> Candidate | None:
    """A find on the coarse grid, solved again on the faithful one without its idle pipes."""
    if found is None or task.faithful in (None, task.grid):
        return found
    plant = task.plant
    pipes = without_dead_ends(plant, np.where(active_pipes(plant, found), BUILT, CLOSED))
    cost = found.cost - plant.pipe_price[pipes != found.pipes].sum()
    faithful = replace(task, grid=task.faithful or task.grid)
    truer = optimize(faithful, replace(found, pipes=pipes), search_penalties(plant), "near")
    return replace(truer, coarse_cost=cost) if truer else found


def promising(candidate: Candidate, cutoff: float) -> bool:
    return np.isinf(cutoff) or (candidate.cost < cutoff and candidate.breach < SETTINGS.curable)


def _dive_step(
    task: Task, current: Candidate, rng: Generator, step: int, cutoff: float
) -> Candidate | None:
    """Round and re-solve. If that costs dearly, reverse the choices that the duals charge most.

    A choice that costs still more when reversed is put back.
    """
    plant, carried = task.plant, carried_volumes(task.plant, current)
    worth = carried * rng.lognormal(0.0, SETTINGS.noise, carried.shape)
    fair = current.cost + SETTINGS.fair_step * abs(current.cost)
    # A poor rounding is solved to its end, for its duals, and a hopeless one is not.
    limit = cutoff + SETTINGS.rival * abs(cutoff)
    if current.feasible:
        limit = min(limit, current.cost + abs(current.cost) + plant.pipe_price.sum())
    weights = thinning(plant, current, SETTINGS.thinning)
    weights *= rng.lognormal(0.0, SETTINGS.noise, weights.shape)
    losses = np.zeros((2, *carried.shape))  # that closing each pipe, and keeping it, has shown
    best, tried, staged = None, set(), is_large(plant) or rng.random() < SETTINGS.staged
    for _ in range(SETTINGS.roundings):
        pipes = _rounded(plant, current, worth, step, staged)
        if pipes.tobytes() in tried or crowded(plant, pipes == BUILT).any():
            break
        tried.add(pipes.tobytes())
        final, new = not (pipes == LOOSE).any(), plant.tanks_on(pipes != CLOSED) & ~plant.existing
        # Far from the start, a high first barrier is quicker, but it may merge a sink's tanks.
        setting = "near" if final or new.sum() > len(plant.sinks) else "wide"
        penalties = search_penalties(plant, weights * (not final))
        found = optimize(
            task,
            replace(current, pipes=pipes),
            penalties,
            setting,
            min(limit, cutoff) if final else limit,
        )
        best = best_of([best, found])
        if found is None or found.reduced_costs is None:
            worth = carried * rng.lognormal(size=carried.shape)
            continue
        if final or (found.feasible and found.cost <= fair):
            break
        closed, chosen = pipes == CLOSED, pipes != current.pipes
        moved = np.where(closed, carried, (plant.min_volume - carried).clip(0))
        loss = (found.reduced_costs * moved / 2 - plant.pipe_price * closed).clip(0) * chosen
        losses = np.where(np.stack([closed, ~closed]) & chosen, loss, losses)
        regret = loss - np.where(closed, losses[1], losses[0])
        reverse = regret > max(SETTINGS.reversal * regret.max(), (fair - current.cost) / 4)
        raised = plant.min_volume + SETTINGS.uptake * carried.sum(axis=1, keepdims=True) + carried
        worth[reverse] = (raised * closed)[reverse]
    return best


def thinning(plant: Plant, candidate: Candidate, weight: float) -> Floats:
    """Slope scaling: weights that fall as a pipe carries more, so that small ones may empty."""
    carried, water = carried_volumes(plant, candidate), plant.cases[0].volume
    scales, sent = Scales.of(plant, candidate.plan), carried.sum(axis=1, keepdims=True)
    each_m3 = plant.pipe_price / (carried + SETTINGS.minor * sent / 2 + scales.pipe_volume * 1e-6)
    price = each_m3 * water / scales.cost * scales.pipe_flow / scales.flow
    return np.minimum(price, SETTINGS.breach) + weight / (carried / water + 0.01)


def _rounded(plant: Plant, candidate: Candidate, worth: Floats, step: int, staged: bool) -> Indices:
    """The next pipe states of a dive. Once nothing is amiss, every pipe is built or closed."""
    pipes, carried = candidate.pipes.copy(), carried_volumes(plant, candidate)
    active = active_pipes(plant, candidate)
    if step == 0 and is_priced(plant):
        return pipes
    short = active & (pipes == LOOSE) & (carried < plant.min_volume)
    minor = (worth < SETTINGS.minor * carried.sum(axis=1, keepdims=True)) & (plant.pipe_price > 0)
    minor &= active & (pipes == LOOSE) & (step <= SETTINGS.idle_steps[0])
    # If staged, branch limits come first, since small pipes may make up for what they cost.
    branching = staged and crowded(plant, active).any()
    amiss = crowded(plant, active) | ((short | minor) & (not branching))
    if not amiss.any():
        return without_dead_ends(plant, np.where(active, BUILT, CLOSED))

    small = minor | (short & (worth < plant.min_volume / 2))
    for a, b in np.argwhere(amiss)[np.argsort(worth[amiss])]:
        only = (pipes[a] != CLOSED).sum() == 1 or (pipes[:, b] != CLOSED).sum() == 1
        surplus = crowded(plant, active)[a, b]
        if only or (carried[a, b] == carried[a].max() and not surplus and a < len(plant.sources)):
            pipes[a, b] = BUILT
        elif surplus or (small[a, b] and not branching):
            pipes[a, b], active[a, b] = CLOSED, False
        elif short[a, b] and not branching:
            pipes[a, b] = BUILT
    # Idle pipes stay available for a while, except where they could not be kept.
    late, very_late = (step >= steps for steps in SETTINGS.idle_steps)
    spare = (active.any(axis=1, keepdims=True) | very_late) & (
        full(plant, active) | (late and not branching)
    )
    pipes[~active & (spare | (plant.pipe_price > 0))] = CLOSED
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


def reopened(plant: Plant, candidate: Candidate) -> Candidate:
    """The candidate with every pipe among its tanks open, and free of the rules."""
    pipes = plant.pipes_among(plant.tanks_on(candidate.pipes != CLOSED))
    return replace(candidate, pipes=np.where(pipes, LOOSE, CLOSED))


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
    typical = Scales.of(plant, candidate.plan).tank_volume
    idle = candidate.plan.sizes - plant.heel < SETTINGS.junction * typical
    for tank in np.flatnonzero(idle & ~plant.existing & plant.tanks_on(candidate.pipes != CLOSED)):
        is_open = candidate.pipes != CLOSED
        direct = np.outer(is_open[:, tank], is_open[len(plant.sources) + tank])
        loops = np.eye(*direct.shape, k=-len(plant.sources), dtype=bool)
        if not (direct & ~plant.allowed & ~loops).any():
            candidate = bypassed(plant, candidate, int(tank))
    return candidate
