"""A feedback design as arrays and back, and the rules on what it may build."""

from collections.abc import Iterable, Iterator, Sequence, Sized
from typing import NamedTuple

import numpy as np

from casequal.core.errors import InputError, suggest
from casequal.design.limits import TOLERANCE
from casequal.feedback.design import FeedbackDesign, Operation, Pump
from casequal.feedback.simulation import Link, Settings, Simulator
from casequal.verify.limits import Breach

WHOLE = 1e-6  # by which a batch's shares may miss 1


class Packed(NamedTuple):
    """A design in the plant's order, as one lane."""

    tanks: Sequence[int]
    links: Sequence[Link]
    settings: Settings


def packed(sim: Simulator, design: FeedbackDesign) -> Packed:
    """Refuses a design that does not belong to the scenario, or that has no meaning."""
    plant, batches, pumps = sim.plant, len(sim.source), len(design.pumps)
    targets, size = [*design.sizes, *plant.sinks], np.zeros(len(plant.tanks))

    def known(name: str, names: Iterable[str], place: str, kind: str) -> str:
        if name not in names:
            raise InputError(f"{place}: there is no {kind} {name!r}; {suggest(name, names)}")
        return name

    def target_of(name: str, place: str) -> int:
        return plant.targets.index(known(name, targets, place, "sink, or tank in the design,"))

    def tank_of(name: str, place: str) -> int:
        return plant.tanks.index(known(name, design.sizes, place, "tank in the design named"))

    def batches_at(name: str, given: Sized, place: str) -> np.ndarray:
        source = plant.sources.index(known(name, plant.sources, place, "source"))
        at = np.flatnonzero(sim.source == source)
        if len(given) != len(at):
            raise InputError(
                f"{place}.{name}: has {len(given)} entries; give one for each of the source's "
                f"{len(at)} batches"
            )
        return at

    tanks = [plant.tanks.index(known(name, plant.tanks, "tanks", "tank")) for name in design.sizes]
    size[tanks] = list(design.sizes.values())
    route = np.zeros((batches, len(plant.targets)))
    for name, routes in (dict.fromkeys(plant.sources, ()) | design.routes).items():
        for number, batch in enumerate(batches_at(name, routes, "routes")):
            place = f"routes.{name}.{number}"
            for target, share in routes[number].items():
                route[batch, target_of(target, place)] = share
            if not (abs(route[batch].sum() - 1) <= WHOLE and route[batch].min() >= 0):
                raise InputError(f"{place}: give shares of 0 or more that add up to 1")

    links: list[Link] = []
    per_volume, per_flow = np.zeros((pumps, len(size))), np.zeros((pumps, batches))
    for p, pump in enumerate(design.pumps):
        place = f"pumps.{p}"
        link = Link(tank_of(pump.origin, place), target_of(pump.target, place), pump.makeup)
        if link.origin == link.target or any(link[:2] == other[:2] for other in links):
            raise InputError(f"{place}: it repeats a pump or returns to its own tank; remove it")
        if link.makeup and any(link[1:] == other[1:] for other in links):
            raise InputError(f"{place}: {pump.target} has a makeup pump already; keep only one")
        links.append(link)
        for name, gain in pump.per_volume.items():
            per_volume[p, tank_of(name, f"{place}.per_volume")] = gain
        for name, gains in pump.per_flow.items():
            per_flow[p, batches_at(name, gains, f"{place}.per_flow")] = gains
    base, most = np.reshape([(pump.base, pump.max) for pump in design.pumps], (-1, 2)).T
    settings = Settings(*(a[None] for a in (route, base, per_volume, per_flow, most, size)))
    if not all(np.isfinite(a).all() for a in settings) or (np.append(size, most) < 0).any():
        raise InputError("a size or a pump's max is negative, or a setting is not a finite number")
    return Packed(tanks, links, settings)


def design_of(
    sim: Simulator, operation: Operation, links: Sequence[Link], settings: Settings, lane: int
) -> FeedbackDesign:
    """Name one lane's numbers, leaving out those that are zero."""
    plant = sim.plant
    route, base, per_volume, per_flow, most, size = (values[lane] for values in settings)
    sources = {name: sim.source == index for index, name in enumerate(plant.sources)}
    built = sim.built(route > 0, links)
    used = plant.tanks_on(built)

    def named(names: Sequence[str], values: np.ndarray) -> dict[str, float]:
        return {name: value for name, value in zip(names, values.tolist(), strict=True) if value}

    pumps = (
        Pump(
            origin=plant.tanks[link.origin],
            target=plant.targets[link.target],
            base=float(base[p]),
            max=float(most[p]),
            per_volume=named(plant.tanks, per_volume[p]),
            per_flow={
                name: tuple(per_flow[p, own].tolist())
                for name, own in sources.items()
                if per_flow[p, own].any()
            },
            makeup=link.makeup and bool(built[:, link.target].sum() > 1),
        )
        for p, link in enumerate(links)
    )
    return FeedbackDesign(
        operation=operation,
        sizes={plant.tanks[t]: float(size[t]) for t in np.flatnonzero(used)},
        routes={
            name: tuple(named(plant.targets, shares) for shares in route[own])
            for name, own in sources.items()
        },
        pumps=tuple(pumps),
        cost=plant.cost(size * used, built),
    )


def rule_breaches(sim: Simulator, design: FeedbackDesign, arrays: Packed) -> Iterator[Breach]:
    """The scenario's rules on tanks and pipes that the design breaks."""
    plant, route, size = sim.plant, arrays.settings.route, arrays.settings.size[0]
    built = sim.built(route[0] > 0, arrays.links)

    def passed(kind: str, unit: str, wording: str, value: float, limit: float) -> Breach:
        message = f"{unit} " + wording.format(f"{value:.6g}", f"{limit:.6g}")
        excess = float(abs(value - limit) / (limit or 1.0))
        return Breach(kind, unit, message, excess, float(value), float(limit))

    for t in arrays.tanks:
        if size[t] > plant.capacity[t] * (1 + WHOLE):
            wording = "has a size of {} m3, above the {} allowed"
            yield passed("volume", plant.tanks[t], wording, size[t], plant.capacity[t])
        if size[t] < plant.heel[t]:
            wording = "has a size of {} m3, below its least volume of {}"
            yield passed("volume", plant.tanks[t], wording, size[t], plant.heel[t])
    peaks = sim.peak_flows(route)[0]
    for a, b in np.argwhere(built):
        name = f"{plant.origins[a]} -> {plant.targets[b]}"
        if not plant.allowed[a, b]:
            yield Breach("pipe", name, f"{name} may not be built", 1.0)
        if a < len(peaks) and peaks[a, b] > plant.max_flow * (1 + TOLERANCE):
            wording = "carries {} m3/h, above the max_flow of {}"
            yield passed("pipe", name, wording, peaks[a, b], plant.max_flow)
    for word, names, counts, limits in (
        ("outlets", plant.origins, built.sum(axis=1), plant.max_outlets),
        ("inlets", plant.targets, built.sum(axis=0), plant.max_inlets),
    ):
        for at in np.flatnonzero(counts > limits):
            wording = f"has {{}} {word}, above its max_{word} of {{}}"
            yield passed("branches", names[at], wording, counts[at], limits[at])
    if sim.scenario.pipes.whole_batches:
        for name, batches in design.routes.items():
            if split := [n + 1 for n, shares in enumerate(batches) if max(shares.values()) < 1]:
                message = f"{name}'s batch {split[0]} is split, but whole_batches is set"
                yield Breach("pipe", name, message, 1.0)
    if design.operation == "inline":
        odd = [plant.origins[a] for a in np.flatnonzero(built.sum(axis=1) > 1)]
        odd += [p.origin for p in design.pumps if p.per_flow or set(p.per_volume) - {p.origin}]
        for name in dict.fromkeys(odd):
            message = f"{name} is not in line: it has two outlets, or heeds more than its level"
            yield Breach("pipe", name, message, 1.0)
    cost = plant.cost(size, built)
    if design.cost is not None and abs(design.cost - cost) > TOLERANCE * cost + 1e-12:
        wording = "has a stated cost of {}, but its tanks and pipes cost {}"
        yield passed("cost", sim.scenario.name, wording, design.cost, cost)
