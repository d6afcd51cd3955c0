"""The networks next to a design, each with a guess at how likely it is to be cheaper."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations, islice

import numpy as np
from numpy.random import Generator

from casequal.core.arrays import Floats, Indices, Mask
from casequal.design.plant import Plan, Plant, carried_by
from casequal.model.network import BUILT, CLOSED, LOOSE
from casequal.search.candidate import Candidate, started
from casequal.search.settings import SETTINGS
from casequal.search.starts import is_large, shaken
from casequal.search.structure import (
    attractive,
    bypassed,
    carried_volumes,
    crowded,
    full,
    is_priced,
    prices_of,
    reopened,
    without_dead_ends,
)

Maker = Callable[[Plant, Candidate, Generator], Candidate]


@dataclass(frozen=True, eq=False)
class Move:
    """A way from a design to the start of another solve."""

    name: tuple[object, ...]  # its kind, and the pipes or tanks that it changes
    start: Maker
    built: Mask | None = None  # the network that it leads to, unless a dive decides that
    promise: float = 0.0

    def may_use(self, plant: Plant, tank: int) -> bool:
        """Whether it may bring in this tank, which the design does not use."""
        return self.name[0] == "shake" if self.built is None else plant.tanks_on(self.built)[tank]


def neighbours(plant: Plant, elite: Candidate) -> list[Move]:
    """Reduced costs order the moves of one kind, but are too rough to compare two kinds."""
    around, many = _Neighbourhood(plant, elite), SETTINGS.moves_of_a_kind
    kinds = {
        "swap": around.swaps(),
        "close": around.closings(),
        "open": around.openings(),
        "reroute": around.reroutings(),
        "divert": around.diversions(),
        "bypass": around.bypasses(),
        "relax": [Move(("relax",), _relaxed)] * (not is_priced(plant) and not is_large(plant)),
        "grow": [Move(("grow",), _grown)] * many * bool(around.savings.any()),
        "shake": [SHAKE] * many * bool(plant.tanks),
    }
    return [
        replace(move, promise=SETTINGS.promise[kind] / place)
        for kind, moves in kinds.items()
        for place, move in enumerate(islice(moves, many), 1)
    ]


def doubtful(plant: Plant, elite: Candidate, count: int) -> Mask:
    """The pipes that the likeliest single changes would close or open."""
    built, free = elite.pipes == BUILT, np.zeros_like(plant.allowed)
    for move in sorted(neighbours(plant, elite), key=lambda move: -move.promise):
        if move.name[0] in ("close", "open", "reroute") and free.sum() < count:
            free |= move.built != built
    return free


class _Neighbourhood:
    def __init__(self, plant: Plant, elite: Candidate) -> None:
        self.plant, self.elite, self.built = plant, elite, elite.pipes == BUILT
        self.used, self.carried = plant.tanks_on(self.built), carried_volumes(plant, elite)
        self.sent = self.carried.sum(axis=1, keepdims=True).clip(1e-300)
        duals = np.zeros(self.built.shape) if elite.reduced_costs is None else elite.reduced_costs
        self.price, self.slight = prices_of(plant, elite), SETTINGS.same * abs(elite.cost)
        self.savings = duals * (plant.pipes_among(self.used) & ~self.built)  # for each m3
        self.burden = (self.price + duals * plant.min_volume) * self.built

    def swaps(self) -> Iterator[Move]:
        """Two tanks that differ change places."""
        for pair in combinations(range(len(self.used)), 2):
            order = np.arange(len(self.used))
            order[list(pair)] = pair[::-1]
            built = _permuted(self.built, order)
            if self.used[list(pair)].any() and differ(self.plant, order) and self._legal(built):
                yield Move(("swap", *pair), partial(_swapped, order), built)

    def closings(self) -> Iterator[Move]:
        """Do without a pipe that has a price, or that min_volume keeps busy."""
        spare = (1 - self.carried / self.sent) ** 2
        for pipe in _best_first(self.burden * spare * (self.burden > self.slight)):
            yield from self._exchange(pipe, None)

    def openings(self) -> Iterator[Move]:
        gain = self.savings * np.maximum(SETTINGS.uptake * self.sent, self.plant.min_volume)
        for pipe in _best_first(gain - self.price - self.slight):
            yield from self._exchange(None, pipe)

    def reroutings(self) -> Iterator[Move]:
        """Lead a pipe elsewhere or, where the target is full, from elsewhere."""
        plant, options = self.plant, []
        minor = self.carried < SETTINGS.uptake * self.sent
        tight = (self.burden > self.slight) | (full(plant, self.built) & minor)
        for old in _best_first(self.built & tight):
            for new in _best_first(self.savings):
                inlet = new[1] == old[1] and self.built[:, old[1]].sum() >= plant.max_inlets[old[1]]
                if new[0] == old[0] or inlet:
                    moved = min(self.carried[old], SETTINGS.uptake * self.sent[new[0], 0])
                    gain = self.savings[new] * moved + self.burden[old] - self.price[new]
                    wanted = self.savings[new] * moved + self.price[old] - self.price[new]
                    if wanted > self.slight:
                        options.append((gain / self.carried[old].clip(1e-300) ** 0.5, old, new))
        for _, old, new in sorted(options, reverse=True):
            yield from self._exchange(old, new)

    def diversions(self) -> Iterator[Move]:
        """Keep one harmful stream apart, in a new tank or one cleared for it."""
        plant, sources = self.plant, len(self.plant.sources)
        smallest = np.argsort(self.elite.plan.sizes)[:1].tolist()
        for source in np.argsort(-_harm(plant), kind="stable").tolist():
            for tank in unlike(plant, ~self.used) or smallest:
                built, sink = self.built.copy(), self._sink_of(source)
                others = np.flatnonzero(built[:, tank])
                built[others, self._sink_of(sources + tank)] = True
                built[source] = built[:, tank] = built[sources + tank] = False
                built[source, tank] = built[sources + tank, sink] = self.built[source].any()
                built = without_dead_ends(plant, built * BUILT) == BUILT
                if built[source].any() and (built != self.built).any() and self._legal(built):
                    yield Move(("divert", source, tank), partial(_rerouted, built), built)

    def _sink_of(self, origin: int) -> int:
        """The target at which most of this origin's water ends."""
        sources, tanks, _ = self.plant.counts
        shares = self.carried / self.sent
        ending = shares[origin, tanks:] + shares[origin, :tanks] @ shares[sources:, tanks:]
        return tanks + int(ending.argmax())

    def bypasses(self) -> Iterator[Move]:
        """Do without a tank, the smallest first."""
        for tank in np.argsort(self.elite.plan.sizes).tolist():
            if self.used[tank] and self.used.sum() > len(self.plant.sinks):
                yield Move(("bypass", tank), partial(_bypassed, tank))

    def _exchange(self, old: tuple[int, int] | None, new: tuple[int, int] | None) -> Iterator[Move]:
        built = self.built.copy()
        for pipe in filter(None, (old, new)):
            built[pipe] = pipe is new
        built = without_dead_ends(self.plant, built * BUILT) == BUILT
        if self._legal(built):
            kind = "reroute" if old and new else "close" if old else "open"
            yield Move((kind, old, new), partial(_rerouted, built), built)

    def _legal(self, built: Mask) -> bool:
        """Whether it obeys the rules, and still serves each source and each sink with a floor."""
        plant, (sources, tanks, _) = self.plant, self.plant.counts
        stranded = self.built[:sources].any(axis=1) & ~built[:sources].any(axis=1)
        floors = np.any([case.flow_limits[..., 0].any(axis=0) for case in plant.cases], axis=0)
        dry = floors & ~built[:, tanks:].any(axis=0)
        broken = (built & ~plant.allowed) | crowded(plant, built)
        return not (stranded.any() or dry.any() or broken.any())


def _best_first(scores: Floats | Mask) -> list[tuple[int, int]]:
    """The pipes with a positive score."""
    pipes = np.argwhere(scores > 0)[np.argsort(-1.0 * scores[scores > 0], kind="stable")]
    return [(a, b) for a, b in pipes.tolist()]


def _harm(plant: Plant) -> Floats:
    """For each source, by how much its water passes the limit that it passes most."""
    harm = np.zeros(len(plant.sources))
    for case in plant.cases:
        for limit in case.limits:
            if not limit.kind.of_water:
                carried = carried_by(1.0, case.quality) @ limit.coefficients
                water = 1.0 if limit.kind.ratio else case.mean_flow * (limit.period or 1.0)
                excess = limit.sign * (carried - limit.bound / water)
                scale = limit.steepness(case.mean_quality) / water
                harm = np.maximum(harm, (excess * (case.generated > 0)).max(axis=0) / scale)
    return harm


def unlike(plant: Plant, among: Mask) -> list[int]:
    """One tank of each kind."""
    kinds: list[int] = []
    for tank in np.flatnonzero(among).tolist():
        orders = np.tile(np.arange(len(among)), (len(kinds), 1))
        orders[:, tank], orders[np.arange(len(kinds)), kinds] = kinds, tank
        kinds += [tank] * all(differ(plant, order) for order in orders)
    return kinds


def differ(plant: Plant, order: Indices) -> bool:
    """Whether the plant is another with its tanks in this order."""
    by_tank = [plant.heel, plant.capacity, plant.existing, plant.max_inlets[: len(order)]]
    by_tank += [plant.max_outlets[len(plant.sources) :], *(case.decay for case in plant.cases)]
    return (
        plant.extension is not None
        or any((each[order] != each).any() for each in by_tank)
        or any((_permuted(each, order) != each).any() for each in (plant.allowed, plant.pipe_price))
    )


def _permuted(by_pipe: np.ndarray, order: Indices) -> np.ndarray:
    """An array [..., origin, target] with the tanks in this order."""
    origins, targets = map(np.arange, by_pipe.shape[-2:])
    origins[len(origins) - len(order) :], targets[: len(order)] = (
        origins[-len(order) :][order],
        order,
    )
    return by_pipe[..., origins, :][..., targets]


def _swapped(order: Indices, plant: Plant, elite: Candidate, _: Generator) -> Candidate:
    plan = elite.plan
    swapped = Plan(
        plan.sizes[order],
        _permuted(plan.built, order),
        tuple(_permuted(flows, order) for flows in plan.flows),
        tuple(initial[order] for initial in plan.initial_volumes),
    )
    histories = tuple((times, quality[:, order]) for times, quality in elite.histories)
    return replace(elite, plan=swapped, histories=histories, pipes=_permuted(elite.pipes, order))


def _rerouted(built: Mask, plant: Plant, elite: Candidate, _: Generator) -> Candidate:
    """The elite's policy on other pipes, among which each origin's water is shared anew."""
    if (built >= (elite.pipes == BUILT)).all():
        return replace(elite, pipes=built * BUILT)
    sources, policies = len(plant.sources), []
    for case, flows in zip(plant.cases, elite.plan.flows, strict=True):
        new = built & (elite.pipes == CLOSED)
        heirs = np.where(new.any(axis=1, keepdims=True), new, built)
        freed = (flows * ~built).sum(axis=2, keepdims=True)
        policy = flows + freed * heirs / heirs.sum(axis=1, keepdims=True).clip(1)
        policy[:, sources:] += SETTINGS.seepage * case.mean_flow
        policies.append(policy)
    start = started(plant, policies, built * BUILT, SETTINGS.cushions[0])
    return replace(start, breach_weight=elite.breach_weight)


def _bypassed(tank: int, plant: Plant, elite: Candidate, _: Generator) -> Candidate:
    return bypassed(plant, elite, tank)


def _relaxed(plant: Plant, elite: Candidate, _: Generator) -> Candidate:
    return reopened(plant, elite)


def _grown(plant: Plant, elite: Candidate, rng: Generator) -> Candidate:
    """Offer some promising pipes together. A dive chooses among them and the doubtful ones."""
    built, carried = elite.pipes == BUILT, carried_volumes(plant, elite)
    offered = attractive(plant, elite, SETTINGS.opened + built.sum() // 4, rng)
    offered &= ~full(plant, built) | (rng.random(built.shape) < SETTINGS.uptake)
    forced = carried < plant.min_volume * (1 + SETTINGS.tight)
    doubtful = (plant.pipe_price > 0) | (forced & (rng.random(built.shape) < SETTINGS.uptake))
    return replace(elite, pipes=np.where(offered | (built & doubtful), LOOSE, elite.pipes))


def _shaken(plant: Plant, elite: Candidate, rng: Generator) -> Candidate:
    """Shake part of the policy, perhaps with one more tank or with the smallest one moved."""
    used, is_open = plant.tanks_on(elite.pipes != CLOSED), _grown(plant, elite, rng).pipes != CLOSED
    if len(plant.sinks) > 1 and used.sum() > 1 and rng.random() < SETTINGS.move_tank:
        least = int(np.where(used, elite.plan.sizes, np.inf).argmin())
        elite, used[least] = bypassed(plant, elite, least), False
        is_open, add = elite.pipes != CLOSED, True
    else:
        add = not used.any() or (not used.all() and rng.random() < SETTINGS.add_tank)
    others = plant.pipes_among(used)
    if add:
        used[rng.choice(np.flatnonzero(~used))] = True
    is_open |= plant.pipes_among(used) & ~(others & is_large(plant))
    pipes = without_dead_ends(plant, np.where(is_open, LOOSE, CLOSED))
    return replace(shaken(plant, elite, pipes, rng), breach_weight=elite.breach_weight)


SHAKE = Move(("shake",), _shaken)
