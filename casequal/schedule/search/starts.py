"""Starting points: flow policies that balance, simulated to their periodic state."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from casequal.core.arrays import Floats, Indices, Mask
from casequal.plant.arrays import OperatingCase, Plant, carried_by
from casequal.schedule.bounds.blending import cycle_blend
from casequal.schedule.model.highs import solve_milp
from casequal.schedule.model.network import BUILT, CLOSED, LOOSE
from casequal.schedule.search.candidate import Candidate, started
from casequal.schedule.search.pipes import floored_sinks, is_legal, kept_apart
from casequal.schedule.search.settings import SETTINGS

CUSHIONS = (0.05, 0.1, 0.3, 0.5)  # spare water in a start's tanks, as a share of their swing
EVERY_TANK = (0.6, 0.85)  # odds that a start uses them all: tanks that differ, and like ones
IN_SERIES = 0.25  # odds that a start's tanks feed each other
LAYOUT_DRAWS = 200
SEEPAGE = 1e-3  # share of the mean flow that a start sends down every open pipe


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
    pipes = kept_apart(plant, pipes, flows[0].sum(axis=0))
    cushion = CUSHIONS[-1] if plain else float(rng.choice(CUSHIONS[:-1]))
    return started(plant, flows, np.where(pipes, LOOSE, CLOSED), cushion)


def layout_start(plant: Plant, layout: Mask, rng: Generator, deadline: float) -> Candidate:
    """A start in which just these pipes leave the tanks, and the sources' pipes are loose."""
    sources, tanks, _ = plant.counts
    used, outlets = plant.tanks_on(layout), layout[sources:]
    ends = outlets[:, tanks:]  # [tank, sink] where its water goes in the end
    for _ in range(tanks):
        ends = ends | outlets[:, :tanks] @ ends
    shares = [sink_shares(plant, case, rng, deadline) for case in plant.cases]
    flows = rough_flows(plant, shares, used, ends.argmax(axis=1), rng)
    for flow in flows:
        flow[:, sources:] = flow[:, sources:].sum(axis=2, keepdims=True) * outlets
    pipes = plant.pipes_among(used) & (np.arange(len(layout)) < sources)[:, None] | layout
    pipes = kept_apart(plant, pipes, flows[0].sum(axis=0) + np.where(layout, np.inf, 0.0))
    return started(plant, flows, np.select([~pipes, layout], [CLOSED, BUILT], LOOSE), CUSHIONS[1])


def segregated(plant: Plant, start: Candidate, source: int, tank: int) -> Candidate:
    """The start with one source alone in one tank. Its pipes stay as they are, for the solver."""
    pipes = start.pipes.copy()
    pipes[: len(plant.sources), tank] = pipes[source] = CLOSED
    pipes[source, tank] = LOOSE
    flows = [flow + SEEPAGE * plant.cases[0].mean_flow for flow in start.plan.flows]
    return replace(started(plant, flows, pipes, CUSHIONS[1]), pipes=start.pipes)


def harshest_sources(plant: Plant) -> list[int]:
    """In order of how far the strength of their water lies from the mean of all."""
    case = plant.cases[0]
    water = case.lengths[:, None] * case.generated
    off = np.abs(case.quality - case.mean_quality) / case.quality_scale
    distance = (water * off.max(axis=2, initial=0.0)).sum(axis=0) / water.sum(axis=0).clip(1e-300)
    return np.argsort(-distance, kind="stable").tolist()


def layouts(plant: Plant, rng: Generator) -> list[Mask]:
    """Distinct ways to lead each tank to one sink or one other tank, the simplest soonest."""
    sources, tanks, sinks = plant.counts
    found: dict[bytes, Mask] = {}
    floored = floored_sinks(plant)
    for _ in range(LAYOUT_DRAWS):
        new = rng.permutation(np.flatnonzero(~plant.existing))
        chosen = [*np.flatnonzero(plant.existing), *new[: rng.integers(len(new) + 1)]]
        order, layout = rng.permutation(np.array(chosen, np.intp)), np.zeros_like(plant.allowed)
        # A sink without a floor on its flow, such as a tanker, may do without a tank.
        served = rng.permutation(np.flatnonzero(floored | (rng.random(sinks) < 0.5)))
        if not (len(order) and len(served)):
            continue
        for place, sink in enumerate(served):
            layout[sources + order[place % len(order)], tanks + sink] = True
        for place in range(len(served), len(order)):
            target = rng.choice([*order[:place], tanks + rng.choice(served)])
            layout[sources + order[place], target] = True
        layout &= plant.allowed
        if layout[sources + order].any(axis=1).all() and is_legal(plant, layout):
            found.setdefault(layout.tobytes(), layout)
    # A tank more makes a start much slower, and the layouts many more.
    delays = [4 ** it[sources:].any(axis=1).sum() * n for n, it in enumerate(found.values(), 1)]
    return [list(found.values())[n] for n in np.argsort(delays, kind="stable")]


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
        every = rng.random() < EVERY_TANK[alike]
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
    charged = carried @ case.charges.T
    distance += 10 * charged / (charged.max() or 1.0)  # a tanker has no limits to tell it apart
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
    chained = rng is not None and rng.random() < IN_SERIES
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
        flows[:, sources:] = SEEPAGE * case.mean_flow
        flows[:, sources + np.arange(tanks), tanks + serves] += stored
        if chained:
            flows[:, sources:, :tanks] += np.outer(stored, used) * np.equal.outer(serves, serves)
        policies.append(flows)
    return policies


def perturbed(plant: Plant, point: Candidate, rng: Generator) -> Candidate:
    """The point with random flows in a few intervals on end."""
    policies, sources = [], len(plant.sources)
    for case, old in zip(plant.cases, point.plan.flows, strict=True):
        count = int(rng.integers(1, max(4, len(old) // 4) + 1))
        span, flows = (rng.integers(len(old)) + np.arange(count)) % len(old), old.copy()
        shares = (rng.gamma(0.5, size=old[span].shape) + 1e-9) * (point.pipes != CLOSED)
        sent = old[span].sum(axis=2, keepdims=True)
        sent[:, sources:] += case.mean_flow / 4 * rng.random(sent[:, sources:].shape)
        flows[span] = sent * shares / shares.sum(axis=2, keepdims=True).clip(1e-300)
        policies.append(flows)
    return started(plant, policies, point.pipes, CUSHIONS[0] / 2)


def rerouted(plant: Plant, design: Candidate, built: Mask) -> Candidate:
    """A design's policy on other pipes, among which each origin's water is shared anew."""
    if (built >= (design.pipes == BUILT)).all():
        return replace(design, pipes=built * BUILT)
    new, policies = built & (design.pipes == CLOSED), []
    heirs = np.where(new.any(axis=1, keepdims=True), new, built)
    for case, flows in zip(plant.cases, design.plan.flows, strict=True):
        freed = (flows * ~built).sum(axis=2, keepdims=True)
        policy = flows + freed * heirs / heirs.sum(axis=1, keepdims=True).clip(1)
        policy[:, len(plant.sources) :] += SEEPAGE * case.mean_flow
        policies.append(policy)
    start = started(plant, policies, built * BUILT, CUSHIONS[0])
    return replace(start, breach_weight=design.breach_weight)
