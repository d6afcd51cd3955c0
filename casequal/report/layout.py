"""Where the units and pipes of a network go on the page, in inches.

Units stand in columns from sources to sinks. A pipe that skips a column gets a lane of its own
there, and each pipe has its own port on a unit, so no pipe crosses a unit and no labels overlap.
In a large network, the pipes that feed one unit join a header and share their lane.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

Ends = tuple[str, str]
Stop = str | tuple[Ends, int]  # a unit, or a lane in a column
Link = tuple[bool, Stop, Stop]  # from one column to the next, and whether it runs backward

PORT = 0.2  # room for one pipe and its label
LANE = 0.12
GAP = 0.1
SWEEPS = 12
MOST_SEPARATE = 20  # pipes, past which they share lanes


@dataclass(frozen=True)
class Box:
    column: int
    middle: float  # down from the top
    height: float


@dataclass(frozen=True)
class Route:
    """A pipe from left to right: its height as it leaves each column and meets the next."""

    column: int
    heights: list[tuple[float, float]]
    backward: bool  # the water runs from right to left


@dataclass(frozen=True)
class Layout:
    boxes: dict[str, Box]
    routes: dict[Ends, Route]
    columns: int
    height: float
    headers: dict[str, float]  # if pipes are joined: the height at which each unit's leave as one


def lay_out(
    sources: Sequence[str],
    tanks: Sequence[str],
    sinks: Sequence[str],
    volumes: Mapping[Ends, float],
    heights: Mapping[str, float],
) -> Layout:
    """Place units of at least these heights, joined by pipes that carry these volumes."""
    column = dict.fromkeys(sources, 0) | _tank_columns(tanks, volumes)
    last = max(column.values()) + 1
    column |= dict.fromkeys(sinks, last)
    stacks: list[list[Stop]] = [[n for n in column if column[n] == c] for c in range(last + 1)]
    links: list[list[Link]] = [[] for _ in range(last)]
    joined = len(volumes) > MOST_SEPARATE
    paths = {ends: _path(ends, column, joined) for ends in volumes if ends[0] != ends[1]}
    for first, path in paths.values():
        for c, link in enumerate(path, first):
            if link not in links[c]:
                links[c].append(link)
            if link[2] not in stacks[c + 1]:
                stacks[c + 1].append(link[2])

    stacks = _untangled(stacks, links)
    leaving: dict[Stop, list[Link]] = {stop: [] for stack in stacks for stop in stack}
    arriving: dict[Stop, list[Link]] = {stop: [] for stop in leaving}
    for c, between in enumerate(links):
        rank = {stop: at for stack in stacks[c : c + 2] for at, stop in enumerate(stack)}
        for link in sorted(between, key=lambda k: (rank[k[1]], rank[k[2]], k[0])):
            leaving[link[1]].append(link)
            arriving[link[2]].append(link)
    # Joined pipes from the sources reach the second column as one.
    inlets = {stop: 1 if joined and stop in stacks[1] else len(arriving[stop]) for stop in arriving}
    size = {
        stop: max(heights[stop], PORT * max(len(leaving[stop]), inlets[stop]))
        if isinstance(stop, str)
        else LANE
        for stop in leaving
    }
    middle, height = _middles(stacks, size, leaving, arriving)

    def ports(link: Link) -> tuple[float, float]:
        def port(stop: Stop, side: list[Link], count: int) -> float:
            spacing = PORT if isinstance(stop, str) and count > 1 else 0.0
            return middle[stop] + (side.index(link) - (count - 1) / 2) * spacing

        _, before, after = link
        left = port(before, leaving[before], len(leaving[before]))
        return left, port(after, arriving[after], inlets[after])

    routes = {
        ends: Route(first, [ports(link) for link in path], backward=path[0][0])
        for ends, (first, path) in paths.items()
    }
    boxes = {name: Box(column[name], middle[name], size[name]) for name in column}
    return Layout(boxes, routes, last + 1, height, _headers(routes) if joined else {})


def _headers(routes: Mapping[Ends, Route]) -> dict[str, float]:
    """For each unit that sources feed, a free height between their ports, near its own."""
    first = {ends: route.heights[0] for ends, route in routes.items() if route.column == 0}
    ports = np.sort([leaves for leaves, _ in first.values()])
    free = np.append(ports - PORT / 2, ports[-1:] + PORT / 2)
    arrivals = {target: arrives for (_, target), (_, arrives) in first.items()}
    targets = sorted(arrivals, key=arrivals.__getitem__)
    nearest = np.array([np.abs(free - arrivals[target]).argmin() for target in targets], int)
    rank = np.arange(len(targets))
    slots = np.maximum.accumulate(nearest - rank).clip(max=len(free) - len(targets)) + rank
    return dict(zip(targets, free[slots].tolist(), strict=True))


def _path(ends: Ends, column: Mapping[str, int], joined: bool) -> tuple[int, list[Link]]:
    """A pipe's leftmost column, and its links from there."""
    left, right = sorted(ends, key=column.__getitem__)
    backward = left != ends[0]
    owner = ("", right) if joined and not backward else ends
    stops: list[Stop] = [left, *((owner, c) for c in range(column[left] + 1, column[right])), right]
    return column[left], [(backward, before, after) for before, after in pairwise(stops)]


def _tank_columns(tanks: Sequence[str], volumes: Mapping[Ends, float]) -> dict[str, int]:
    """Each tank to the right of those that feed it. In a loop, the least water runs backward."""
    column: dict[str, int] = {}
    waiting = list(tanks)
    while waiting:
        tank = min(waiting, key=lambda t: sum(volumes.get((other, t), 0.0) for other in waiting))
        waiting.remove(tank)
        joined = [c for t, c in column.items() if (t, tank) in volumes or (tank, t) in volumes]
        column[tank] = 1 + max(joined, default=0)
    return column


def _untangled(stacks: list[list[Stop]], links: list[list[Link]]) -> list[list[Stop]]:
    """Sort each column by where its neighbours stand, to and fro, and keep the fewest crossings."""
    best, fewest = stacks, _crossings(stacks, links)
    for sweep in range(SWEEPS):
        stacks = list(stacks)
        rightward = sweep % 2 == 0
        for c in range(1, len(stacks)) if rightward else range(len(stacks) - 2, -1, -1):
            beside = stacks[c - 1 if rightward else c + 1]
            rank = {stop: (at + 0.5) / len(beside) for at, stop in enumerate(beside)}
            pulls: dict[Stop, list[float]] = {stop: [] for stop in stacks[c]}
            for _, before, after in links[c - rightward]:
                pulls[after if rightward else before].append(rank[before if rightward else after])
            stacks[c] = sorted(stacks[c], key=lambda s: sum(pulls[s]) / (len(pulls[s]) or 1))
        if (crossings := _crossings(stacks, links)) < fewest:
            best, fewest = stacks, crossings
    return best


def _crossings(stacks: list[list[Stop]], links: list[list[Link]]) -> int:
    rank = {stop: at for stack in stacks for at, stop in enumerate(stack)}
    count = 0
    for between in filter(None, links):
        left, right = np.array([(rank[before], rank[after]) for _, before, after in between]).T
        count += int(((left[:, None] < left) & (right[:, None] > right)).sum())
    return count


def _middles(
    stacks: list[list[Stop]],
    size: Mapping[Stop, float],
    leaving: Mapping[Stop, list[Link]],
    arriving: Mapping[Stop, list[Link]],
) -> tuple[dict[Stop, float], float]:
    """Move each stop as near to its neighbours as its column's order allows."""
    packed = [np.cumsum([size[stop] + GAP for stop in stack]) for stack in stacks]
    height = max(ends[-1] for ends in packed)
    middle = dict.fromkeys(size, height / 2)
    for _ in range(SWEEPS):
        for stack, ends in zip(stacks, packed, strict=True):
            tight = ends - np.array([size[stop] + GAP for stop in stack]) / 2
            wanted = []
            for stop in stack:
                near = [k[2] for k in leaving[stop]] + [k[1] for k in arriving[stop]]
                wanted.append(sum(middle[other] for other in near or [stop]) / (len(near) or 1))
            slack = _rising(np.array(wanted) - tight).clip(0, height - ends[-1])
            middle.update(zip(stack, (tight + slack).tolist(), strict=True))
    return middle, float(height)


def _rising(values: np.ndarray) -> np.ndarray:
    """The sequence that never falls and strays least from these values at its worst."""
    return (np.maximum.accumulate(values) + np.minimum.accumulate(values[::-1])[::-1]) / 2
