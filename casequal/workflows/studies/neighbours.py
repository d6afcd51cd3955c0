"""Which points start from each other's designs, and which are searched from scratch."""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from casequal.core.arrays import Floats, Indices
from casequal.workflows.studies.keys import SEARCH_KEYS, is_gradual
from casequal.workflows.studies.plan import StudyKind, StudyPlan

LARGEST_TREE = 4096  # a longer list is linked in parts, since a tree takes quadratic time


@dataclass(frozen=True)
class Links:
    neighbours: list[list[int]]  # for each point
    anchors: set[int]  # the points that are always searched from scratch


def links_of(plan: StudyPlan) -> Links:
    """A grid links along its axes. Any other list is linked by a shortest spanning tree."""
    count = len(plan.values)
    neighbours: list[list[int]] = [[] for _ in range(count)]
    if not _starts_help(plan):
        return Links(neighbours, set(range(count)))
    if plan.kind == StudyKind.DISCRETIZATION:
        return Links(_among_meshes(plan), set(range(count)))
    columns = list(zip(*plan.values, strict=True))
    ranks = np.column_stack([_ranks(column) for column in columns])
    gradual = np.array([is_gradual(*pair) for pair in zip(plan.keys, columns, strict=True)])
    apart = np.isin(plan.keys, SEARCH_KEYS)
    sizes = ranks.max(axis=0) + 1
    anchors: set[int] = set()
    on_grid = math.prod(sizes.tolist()) == count
    for group in _groups(ranks[:, apart]):
        if not _takes_starts(plan, group[0]):
            anchors.update(group)
            continue
        if on_grid:
            edges = _grid_edges(ranks[group])
        else:
            edges = _tree_edges(ranks[group] / np.maximum(sizes - 1, 1))
        for a, b in edges:
            neighbours[group[a]].append(group[b])
            neighbours[group[b]].append(group[a])
    if on_grid:
        marks = [np.isin(r, even_places(r.max() + 1, plan.search_every)) for r in ranks.T[gradual]]
        anchors.update(np.flatnonzero(np.all([np.ones(count), *marks], axis=0)).tolist())
    else:
        for group in _groups(ranks[:, ~gradual]):
            anchors.update(group[place] for place in even_places(len(group), plan.search_every))
    return Links(neighbours, anchors)


def _among_meshes(plan: StudyPlan) -> list[list[int]]:
    """The first seed tries the designs of its scheme and of its mesh, and passes on the best."""
    if not _takes_starts(plan, 0):
        return [[] for _ in plan.values]
    neighbours = []
    first_seed = plan.values[0][2:]
    for point, (scheme, mesh, *seed) in enumerate(plan.values):
        agreements = [(other[0] == scheme) + (other[1] == mesh) for other in plan.values]
        least = 1 if tuple(seed) == first_seed else 2
        neighbours.append(
            [n for n, count in enumerate(agreements) if count >= least and n != point]
        )
    return neighbours


def even_places(count: int, step: int) -> list[int]:
    """Both ends of a row, and even places between them that are at most `step` apart."""
    places = np.linspace(0, count - 1, math.ceil((count - 1) / step) + 1)
    return np.round(places).astype(int).tolist()


def _starts_help(plan: StudyPlan) -> bool:
    """Without limits on pollutants the problem is linear, and is solved outright."""
    sets_limits = any(key.startswith("sinks") and ".flow" not in key for key in plan.keys)
    return plan.warm_start and bool(
        plan.scenario.limited_pollutants or sets_limits or plan.extended
    )


def _takes_starts(plan: StudyPlan, index: int) -> bool:
    """Bonmin alone is run as it stands, and the search for a control law takes no start."""
    settings = dict(plan.options) | plan.point(index)
    return (settings["method"], settings["operation"]) == ("search", "schedule")


def _ranks(column: tuple[object, ...]) -> Indices:
    """Numbers rank by size, and anything else by its first appearance."""
    if all(type(value) in (int, float) for value in column):
        return np.unique(np.array(column, float), return_inverse=True)[1]
    order: dict[str, int] = {}
    return np.array([order.setdefault(repr(value), len(order)) for value in column])


def _groups(ranks: Indices) -> list[list[int]]:
    """The points that agree in these columns."""
    groups = defaultdict(list)
    for index, row in enumerate(ranks.tolist()):
        groups[tuple(row)].append(index)
    return list(groups.values())


def _grid_edges(ranks: Indices) -> list[tuple[int, int]]:
    at = {tuple(row): index for index, row in enumerate(ranks.tolist())}
    return [
        (index, at[following])
        for row, index in at.items()
        for axis in range(len(row))
        if (following := (*row[:axis], row[axis] + 1, *row[axis + 1 :])) in at
    ]


def _tree_edges(places: Floats) -> list[tuple[int, int]]:
    """Prim's algorithm, which needs no matrix of distances."""
    edges = []
    for first in range(0, len(places), LARGEST_TREE):
        part = places[first : first + LARGEST_TREE + 1]
        outside = np.ones(len(part), bool)
        gap, nearest, newest = np.full(len(part), np.inf), np.zeros(len(part), int), 0
        for _ in range(len(part) - 1):
            outside[newest], gap[newest] = False, np.inf
            distance = np.abs(part - part[newest]).sum(axis=1)
            closer = outside & (distance < gap)
            gap[closer], nearest[closer] = distance[closer], newest
            newest = int(gap.argmin())
            edges.append((first + int(nearest[newest]), first + newest))
    return edges
