"""Which points of a study are searched from scratch, and whose designs each point tries.

Nothing here depends on the order in which the points were given.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from casequal.core.arrays import Floats
from casequal.io.archive.studies import Record
from casequal.workflows.studies.keys import SEARCH_KEYS, is_gradual, is_mesh_key
from casequal.workflows.studies.plan import StudyKind, StudyPlan

SMALL_STUDY = 24  # points, up to which all are searched
FEWEST_SEARCHES = 12  # in a larger study
FEW_DESIGNS = 3  # that a point tries, unless the study varies only the mesh
LIKE_SHARES = 0.1  # designs with the same pipes are alike if each tank's share differs by less


class Lending:
    """The searched points, and for any point the searched ones that may lend it their designs."""

    def __init__(self, plan: StudyPlan) -> None:
        self.plan = plan
        self._places = _places(plan)
        self._tries_all = all(map(is_mesh_key, _joining_keys(plan)))
        self.searched: set[int] = set()
        self._lenders: dict[int, list[int]] = {}
        # A design that crossed between settings of the search would spoil their comparison.
        for group in _groups(plan, set(plan.keys) - set(_joining_keys(plan))):
            if _takes_starts(plan, group[0]):
                lenders = self._spread_over(group)
                self._lenders |= dict.fromkeys(group, lenders)
                self.searched.update(lenders)
            else:
                self.searched.update(group)

    def takes_starts(self, point: int) -> bool:
        return point in self._lenders

    def lenders_of(self, point: int, records: Mapping[str, Record]) -> list[int]:
        """Return the points whose designs this one should try: distinct, the nearest first."""
        others = [other for other in self._lenders.get(point, ()) if other != point]
        distances = _distances(self._places, point)[others]
        chosen: dict[int, Record] = {}
        for place in np.argsort(distances, kind="stable"):
            record = records.get(self.plan.ids[others[place]])
            if record is None or not record.design:
                continue
            if not any(self._are_alike(record, other) for other in chosen.values()):
                chosen[others[place]] = record
            if len(chosen) == FEW_DESIGNS and not self._tries_all:
                break
        return list(chosen)

    def _are_alike(self, one: Record, other: Record) -> bool:
        if self._tries_all or one.layout != other.layout:
            return one.design == other.design
        first, second = _shares(one), _shares(other)
        return all(
            abs(first.get(tank, 0) - second.get(tank, 0)) < LIKE_SHARES for tank in first | second
        )

    def _spread_over(self, group: list[int]) -> list[int]:
        """Return the points to search: each key's two ends, and then the farthest from those."""
        plan = self.plan
        if len(group) <= SMALL_STUDY or plan.search_every == 1:
            return group
        places = self._places[group]
        chosen = {*places.argmin(axis=0).tolist(), *places.argmax(axis=0).tolist()}
        # A design seldom carries over to another scheme, or to another number of tanks.
        abrupt = [key for key in plan.keys if not is_gradual(key, _column(plan, key))]
        place_of = {point: place for place, point in enumerate(group)}
        for kind in _groups(plan, set(abrupt)):
            own = [place_of[point] for point in kind if point in place_of]
            if chosen.isdisjoint(own):
                chosen.update(own[:1])
        gaps = np.full(len(group), np.inf)
        for place in chosen:
            gaps = np.minimum(gaps, _distances(places, place))
        wanted = max(FEWEST_SEARCHES, math.ceil(len(group) / plan.search_every))
        while len(chosen) < wanted and gaps.any():
            chosen.add(farthest := int(gaps.argmax()))
            gaps = np.minimum(gaps, _distances(places, farthest))
        return [group[place] for place in sorted(chosen)]


def same_scenario(plan: StudyPlan) -> list[list[int]]:
    """Return the groups of points that differ only in their scheme, mesh or seed."""
    return _groups(plan, {key for key in plan.keys if not is_mesh_key(key)})


def _joining_keys(plan: StudyPlan) -> list[str]:
    """Return the keys across whose values designs are lent."""
    seeds_too = plan.kind == StudyKind.DISCRETIZATION
    return [key for key in plan.keys if seeds_too or key not in SEARCH_KEYS]


def _takes_starts(plan: StudyPlan, point: int) -> bool:
    """A linear problem is solved outright, Bonmin alone runs as it is, and a law takes no start."""
    sets_limits = any(key.startswith("sinks") and ".flow" not in key for key in plan.keys)
    nonlinear = bool(plan.scenario.limited_pollutants or sets_limits or plan.extended)
    settings = dict(plan.options) | plan.point(point)
    searches = (settings["method"], settings["operation"]) == ("search", "schedule")
    return plan.warm_start and nonlinear and searches


def _groups(plan: StudyPlan, keys: set[str]) -> list[list[int]]:
    """Return the groups of points that agree on these keys, each in an order of its own values."""
    columns = [at for at, key in enumerate(plan.keys) if key in keys]
    groups = defaultdict(list)
    for point in sorted(range(len(plan.values)), key=plan.ids.__getitem__):
        groups[repr([plan.values[point][at] for at in columns])].append(point)
    return list(groups.values())


def _column(plan: StudyPlan, key: str) -> Sequence[object]:
    at = plan.keys.index(key)
    return [values[at] for values in plan.values]


def _places(plan: StudyPlan) -> Floats:
    """Return each point's rank along each key, from 0 to 1: [point, key]."""
    places = []
    for column in zip(*plan.values, strict=True):
        numeric = all(type(value) in (int, float) for value in column)
        values = np.array(column, float) if numeric else np.array(list(map(repr, column)))
        ranks = np.unique(values, return_inverse=True)[1]
        places.append(ranks / max(ranks.max(), 1))
    return np.column_stack(places)


def _distances(places: Floats, point: int) -> Floats:
    return np.abs(places - places[point]).sum(axis=1).round(9)


def _shares(record: Record) -> dict[str, float]:
    total = sum(record.sizes.values()) or 1.0
    return {tank: size / total for tank, size in record.sizes.items()}
