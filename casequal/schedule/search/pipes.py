"""Sets of pipes: which carry water, which obey the rules, and what their water is charged."""

from dataclasses import replace

import numpy as np

from casequal.core.arrays import Floats, Indices, Mask
from casequal.plant.arrays import Plant, pipe_volumes
from casequal.schedule.model.minlp import Penalties
from casequal.schedule.model.network import CLOSED, LOOSE
from casequal.schedule.model.scales import Scales
from casequal.schedule.search.candidate import Candidate
from casequal.schedule.search.settings import SETTINGS

TRICKLE = 3e-4  # share of a typical tank that a pipe carries only through rounding
MINOR = 0.05  # share of its origin's water from which a pipe is no longer a minor one
ASSUMED_PRICE = 0.02  # share of the cost, for a pipe that the user's own terms name


def carried_volumes(plant: Plant, candidate: Candidate) -> Floats:
    return pipe_volumes(plant, candidate.plan.flows).max(axis=0)


def active_pipes(plant: Plant, candidate: Candidate) -> Mask:
    """The open pipes that carry more than a trickle."""
    carried = carried_volumes(plant, candidate)
    sent = carried.sum(axis=1, keepdims=True)
    sent[len(plant.sources) :] = np.inf
    trickle = TRICKLE * np.minimum(Scales.of(plant, candidate.plan).pipe_volume, sent)
    return (candidate.pipes != CLOSED) & (carried > trickle)


def prices_of(plant: Plant, candidate: Candidate) -> Floats:
    """What one more pipe costs."""
    return plant.price_with_valve + ASSUMED_PRICE * abs(candidate.cost) * plant.pipes_in_extension


def is_priced(plant: Plant) -> bool:
    return bool(plant.price_with_valve[plant.allowed].any() or plant.pipes_in_extension.any())


def floored_sinks(plant: Plant) -> Mask:
    """Those that must receive some water."""
    floors = [case.flow_limits[..., 0].max(axis=0) for case in plant.cases]
    return np.asarray(np.max(floors, axis=0) > 0)


def crowded(plant: Plant, pipes: Mask) -> Mask:
    """The pipes at a unit that has too many."""
    outlets, inlets = pipes.sum(axis=1) > plant.max_outlets, pipes.sum(axis=0) > plant.max_inlets
    return pipes & (outlets[:, None] | inlets)


def is_legal(plant: Plant, pipes: Mask) -> bool:
    forbidden = pipes & ~plant.allowed
    return not (forbidden.any() or crowded(plant, pipes).any()) and plant.keeps_apart(pipes)


def kept_apart(plant: Plant, pipes: Mask, worth: Floats) -> Mask:
    """The worthiest of these pipes that bring no two sources together which must stay apart."""
    if plant.keeps_apart(pipes):
        return pipes
    kept = np.zeros_like(pipes)
    for pipe in best_first(pipes, worth):
        kept[pipe] = True
        kept[pipe] = plant.keeps_apart(kept)
    return without_dead_ends(plant, kept)


def best_first(pipes: Mask, scores: Floats) -> list[tuple[int, int]]:
    order = np.argsort(-scores[pipes], kind="stable")
    return [(a, b) for a, b in np.argwhere(pipes)[order].tolist()]


def without_dead_ends(plant: Plant, pipes: Mask) -> Mask:
    """Close the pipes of tanks that water cannot both enter and leave."""
    sources, tanks, _ = plant.counts
    for _ in range(tanks):
        through = np.asarray(pipes[:, :tanks].any(axis=0) & pipes[sources:].any(axis=1))
        pipes = pipes & plant.pipes_among(through)
    return pipes


def with_pipes(plant: Plant, candidate: Candidate, pipes: Mask, state: int | Indices) -> Candidate:
    """The same point, as the start of a solve in which just these pipes have this state."""
    states: Indices = without_dead_ends(plant, pipes) * state
    return replace(candidate, pipes=states)


def attractive(plant: Plant, design: Candidate, count: int) -> Mask:
    """The closed pipes with the best reduced costs."""
    chosen = np.zeros_like(plant.allowed)
    if design.reduced_costs is not None:
        scales = Scales.of(plant)
        least = SETTINGS.cost_tolerance * scales.cost / scales.volume
        saving = (design.pipes == CLOSED) & (design.reduced_costs > least)
        for pipe in best_first(saving, design.reduced_costs)[:count]:
            chosen[pipe] = True
    return chosen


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
    moved = replace(candidate, plan=replace(candidate.plan, flows=tuple(policies)))
    return with_pipes(plant, moved, is_open, LOOSE)


def search_penalties(
    plant: Plant, weights: Floats | float = 0.0, circulation: float = SETTINGS.circulation_penalty
) -> Penalties:
    """Weights on each pipe's water, which also keep it from circling between tanks for nothing."""
    sources, tanks, _ = plant.counts
    volumes = np.zeros(plant.allowed.shape) + weights
    volumes[sources:, :tanks] += circulation
    return Penalties(smoothing=SETTINGS.smoothing, volumes=volumes)


def slope_scaling(plant: Plant, candidate: Candidate, prices: Floats | float) -> Floats:
    """Weights that spread each pipe's price over the water that it carries, so small ones empty."""
    carried, scales = carried_volumes(plant, candidate), Scales.of(plant, candidate.plan)
    least = MINOR * carried.sum(axis=1, keepdims=True) + 1e-6 * scales.pipe_volume
    for_all_water = prices / (carried + least) * plant.cases[0].volume / scales.cost
    return np.minimum(for_all_water * scales.pipe_flow / scales.flow, SETTINGS.breach_penalty)
