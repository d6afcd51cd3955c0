"""Starting points: flow policies that balance, simulated to their periodic state."""

import numpy as np
from numpy.random import Generator

from casequal.bounds.blending import cycle_blend
from casequal.core.arrays import Floats, Indices, Mask
from casequal.design.plant import OperatingCase, Plant, carried_by
from casequal.model.highs import solve_milp
from casequal.model.network import CLOSED, LOOSE
from casequal.search.candidate import Candidate, started
from casequal.search.settings import SETTINGS


def model_size(plant: Plant) -> int:
    """The flows and states in the whole model on the coarse grid: the work in one solve."""
    sources, tanks, _ = plant.counts
    outlets = plant.allowed.sum(axis=1)
    return sum(
        int((case.generated > 0).sum(axis=0) @ outlets[:sources])
        + len(case.lengths) * int(outlets[sources:].sum() + 2 * tanks * len(case.pollutants))
        for case in plant.cases
    )


def is_large(plant: Plant) -> bool:
    return model_size(plant) > SETTINGS.large_model


def fresh_start(plant: Plant, rng: Generator, number: int, deadline: float) -> Candidate:
    """Start 0 gives each sink one large tank. Later ones vary the tanks and the splits."""
    sources, tanks, sinks = plant.counts
    plain = number == 0
    used = _choose_tanks(plant, rng, plain)
    shares = [
        sink_shares(plant, case, None if number < 2 else rng, deadline) for case in plant.cases
    ]
    affinity = np.einsum(
        "i,ie,ieo->eo", plant.cases[0].lengths, plant.cases[0].generated, shares[0]
    )
    serves = np.zeros(tanks, np.intp)
    order = np.argsort(-affinity.sum(axis=0)) if plain else rng.permutation(sinks)
    ranked = np.flatnonzero(used) if plain else rng.permutation(np.flatnonzero(used))
    serves[ranked] = np.append(order, rng.integers(sinks, size=tanks))[: len(ranked)]

    pipes = plant.pipes_among(used)
    if sinks > 1 and used.sum() >= sinks and is_large(plant):
        feeds = np.any([(share > 0.05).any(axis=0) for share in shares], axis=0)
        groups = np.vstack([feeds, np.eye(sinks, dtype=bool)[serves]])
        apart = pipes & groups[:, np.append(serves, np.arange(sinks))]
        pipes = np.where(apart.any(axis=1, keepdims=True), apart, pipes)

    flows = rough_flows(plant, shares, used, serves, None if plain else rng)
    cushion = SETTINGS.cushions[-1] if plain else float(rng.choice(SETTINGS.cushions[:-1]))
    return started(plant, flows, np.where(pipes, LOOSE, CLOSED), cushion)


def _choose_tanks(plant: Plant, rng: Generator, plain: bool) -> Mask:
    """Existing tanks are free. Of the new ones, mostly all, and sometimes fewer."""
    _, tanks, sinks = plant.counts
    used = plant.existing.copy()
    new = np.flatnonzero(~used)
    new = new[np.argsort(plant.heel[new], kind="stable")]
    if plain:
        # Capped tanks may all be needed to hold the water.
        roomy = new[np.isinf(plant.capacity[new])]
        used[roomy[:sinks] if len(roomy) >= sinks else new] = True
    elif len(new):
        alike = len(set(zip(plant.heel[new], plant.capacity[new], strict=True))) == 1
        every = rng.random() < SETTINGS.every_tank[alike]
        count = len(new) if every else rng.integers(not used.any(), len(new) + 1)
        used[rng.permutation(new)[:count]] = True
    return used if plant.pipes_among(used)[: -tanks or None].any(axis=1).all() else used | True


def sink_shares(
    plant: Plant, case: OperatingCase, rng: Generator | None, deadline: float
) -> Floats:
    """Where each source's water should end: [interval, source, sink], from the blending LP."""
    sinks = len(case.sinks)
    even = np.full((*case.generated.shape, sinks), 1 / sinks)
    if sinks == 1:
        return even
    problem, grades, delivered = cycle_blend(case.without_reactions(), plant)
    carried = carried_by(1.0, grades.quality.mean(axis=2))
    distance = np.zeros(delivered.shape)
    for limit in case.limits:
        if limit.kind.ratio:
            excess = limit.excess(carried).clip(0)
            distance[:, limit.sink] += excess / np.abs(2 + limit.sign * excess).clip(1)
    noise = 1.0 if rng is None else rng.lognormal(0.0, 0.3, distance.shape)
    problem.minimize(delivered * distance * noise / case.volume)
    x = solve_milp(problem, deadline).x
    if x is None:
        return even
    sent = x[delivered.index].clip(1e-12)
    return (sent / sent.sum(axis=1, keepdims=True))[grades.of] * (case.generated > 0)[:, :, None]


def rough_flows(
    plant: Plant, shares: list[Floats], used: Mask, serves: Indices, rng: Generator | None
) -> list[Floats]:
    """Send each sink's water through its tanks, which drain steadily. `rng` varies the splits."""
    sources, tanks, sinks = plant.counts
    reaches = np.vstack([np.eye(sinks)[serves] * used[:, None], np.eye(sinks)])  # [target, sink]
    weight = np.append(np.ones(tanks), np.full(sinks, 1e-2))
    by_source, style = np.ones((sources, tanks + sinks)), -1
    if rng is not None:
        weight = np.append(
            4 * rng.dirichlet(np.ones(tanks)) + 0.05 if tanks else [], np.ones(sinks)
        )
        by_source, style = rng.gamma(0.5, size=by_source.shape) + 1e-3, int(rng.integers(4))
    chained = rng is not None and rng.random() < SETTINGS.in_series
    policies = []
    for case, share in zip(plant.cases, shares, strict=True):
        liking = np.tile(weight * by_source, (len(case.lengths), 1, 1))
        if rng is not None and style in (1, 2):
            liking = weight * (rng.gamma(0.5, size=liking.shape) + 1e-3)
        elif rng is not None and style == 3 and case.pollutants:
            # Strong and weak water go to different tanks, to be blended later.
            k = rng.integers(len(case.pollutants))
            strength = (case.quality[..., k] - case.mean_quality[k]) / (
                np.ptp(case.quality_range[k]) or 1.0
            )
            taste = np.append(rng.normal(0.0, 8.0, tanks), np.zeros(sinks))
            liking = weight * np.exp((strength[:, :, None] * taste).clip(-8, 8))
        routes = liking[..., None] * reaches
        routes /= routes.sum(axis=2, keepdims=True)
        flows = np.zeros((len(case.lengths), *plant.allowed.shape))
        flows[:, :sources] = np.einsum("ie,ieo,ieto->iet", case.generated, share, routes)
        stored = case.lengths @ flows[:, :sources, :tanks].sum(axis=1) / case.cycle
        flows[:, sources:] = SETTINGS.seepage * case.mean_flow
        flows[:, sources + np.arange(tanks), tanks + serves] += stored
        if chained:
            flows[:, sources:, :tanks] += np.outer(stored, used) * np.equal.outer(serves, serves)
        policies.append(flows)
    return policies


def shaken(plant: Plant, candidate: Candidate, pipes: Indices, rng: Generator) -> Candidate:
    """The candidate with part of its cycle blended with a random policy, on these pipes."""
    sources, tanks, sinks = plant.counts
    used = plant.tanks_on(pipes != CLOSED)
    outflow = candidate.plan.flows[0][:, sources:, tanks:].sum(axis=0)
    serves = np.where(outflow.any(axis=1), outflow.argmax(axis=1), rng.integers(sinks, size=tanks))
    reaches = np.vstack([np.eye(sinks)[serves], np.eye(sinks)])
    shares = [flows[:, :sources] @ reaches + 1e-9 for flows in candidate.plan.flows]
    shares = [share / share.sum(axis=2, keepdims=True) for share in shares]
    begin, width, strength = rng.random(), rng.uniform(0.2, 1.0), rng.uniform(0.3, 1.0)
    sink = rng.integers(sinks)
    blends = []
    for case, old, new in zip(
        plant.cases,
        candidate.plan.flows,
        rough_flows(plant, shares, used, serves, rng),
        strict=True,
    ):
        window = (case.times[:-1] / case.cycle - begin) % 1 < width
        blend = strength * window[:, None, None] * reaches[:, sink]
        blends.append(old + (blend + 0.01) / 1.01 * (new - old))
    return started(plant, blends, pipes, SETTINGS.cushions[0])
