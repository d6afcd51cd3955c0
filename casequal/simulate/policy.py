"""A way to run a plant, be it a schedule or a control law, in the form that is simulated."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple

import numpy as np

from casequal.core.arrays import Floats, Indices
from casequal.plant.arrays import Plant
from casequal.simulate.records import PUMP, UNIT, Network


class Link(NamedTuple):
    """A pump's place in the plant."""

    origin: int  # tank
    target: int
    makeup: bool = False


def upstream_first(tanks: Iterable[int], links: Iterable[Link]) -> list[int] | None:
    """The tanks in the order of the flow, or None if water can go round."""
    feeders = {t: [link.origin for link in links if link.target == t] for t in tanks}
    try:
        return list(TopologicalSorter(feeders).static_order())
    except CycleError:
        return None


@dataclass(frozen=True)
class Wiring:
    """What is joined to what. Tanks and sinks have the plant's numbers as targets."""

    tanks: tuple[int, ...]  # those in use
    links: tuple[Link, ...]
    dosed: tuple[int, ...] = ()
    returns: tuple[tuple[int, int], ...] = ()  # each sink with a shutoff, and its tank

    def units(self, plant: Plant) -> list[int]:
        return [*self.tanks, *range(len(plant.tanks), len(plant.targets))]

    @cached_property
    def turns(self) -> Indices:
        """When each pump is worked out: upstream first, and makeup after all the others."""
        ranked = upstream_first(self.tanks, self.links) or self.tanks
        return np.array([p.makeup * len(ranked) + ranked.index(p.origin) for p in self.links], int)

    @cached_property
    def order(self) -> Indices:
        """The links, as a network has its pumps."""
        return np.argsort(self.turns, kind="stable")


class Policy(NamedTuple):
    wiring: Wiring
    net: Network

    @property
    def size(self) -> Floats:
        return self.net.units["capacity"][: len(self.wiring.tanks)]

    @property
    def heel(self) -> Floats:
        return self.net.units["heel"][: len(self.wiring.tanks)]

    @property
    def brim(self) -> Floats:
        return self.net.units["brim"][: len(self.wiring.tanks)]


def policies(
    plant: Plant, wiring: Wiring, mode: Indices, kind: Indices, **given: Any
) -> list[Policy]:
    """Policies on one wiring, from arrays whose first axis has an entry for each.

    `size`, `heel` and `brim` are by tank in use, and `least`, `stop` and `start` by link. The
    other arrays are those of a `Network`, with the pumps in the order of the links.
    """
    order, places = wiring.order, wiring.units(plant)
    count, tanks = len(given["size"]), len(wiring.tanks)
    units, pumps = np.zeros((count, len(places)), UNIT), np.zeros((count, len(order)), PUMP)
    units["capacity"][:, :tanks] = given["size"]
    for name in ("heel", "brim"):
        units[name][:, :tanks] = given[name]
    units["returns_to"] = [
        places.index(to) if (to := dict(wiring.returns).get(place)) is not None else -1
        for place in places
    ]
    links = [wiring.links[p] for p in order]
    pumps["origin"] = [places.index(link.origin) for link in links]
    pumps["target"] = [places.index(link.target) for link in links]
    pumps["makeup"] = [link.makeup for link in links]
    pumps["last_alike"] = np.diff(wiring.turns[order], append=-1) != 0
    pumps["since_start"], pumps["was_on"] = np.inf, True
    for name in ("least", "stop", "start"):
        pumps[name] = given[name][:, order]
    ordered = upstream_first(wiring.tanks, links) is not None
    ordered &= not any(link.makeup and link.target in wiring.tanks for link in links)
    arrays = [given["route"], given["base"][..., order], given["most"][..., order]]
    arrays += [given["per_volume"][:, order], given["per_flow"][:, order]]
    # Fresh copies, since Numba compiles anew for an array that is read-only or strided.
    arrays = [np.array(array, float, order="C") for array in arrays]
    return [
        Policy(wiring, Network(units[n], pumps[n], ordered, mode, kind, *(a[n] for a in arrays)))
        for n in range(count)
    ]
