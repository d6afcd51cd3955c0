"""Networks to try: the in-line plant, and random changes to a good layout."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from casequal.core.arrays import Floats, Mask
from casequal.feedback.layout import GAINS, TOP, Layout, Space
from casequal.feedback.simulation import Link, upstream_first

TRIES = 200  # random changes in which to find one that breaks fewer rules, or none


def sink_shares(space: Space) -> Floats:
    """Shares [group, sink] that leave the most room in the limits, were all water averaged."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    case, rows, (sources, tanks, sinks) = space.sim.case, space.sim.rows, space.plant.counts
    if sinks == 1:
        return np.ones((len(space.source), 1))
    inline = space.operation == "inline"
    units = np.eye(sources)[space.source] if inline else np.eye(len(space.source))
    mean, count = units.T @ space.mean, units.shape[1] * sinks
    constraints = [
        LinearConstraint(np.eye(count // sinks).repeat(sinks, 1) @ np.eye(count, count + 1), 1, 1)
    ]
    for limit, weights, level in zip(case.limits, rows.weights, rows.level, strict=True):
        if limit.active.all():
            row = mean @ weights * (limit.period or 1.0)
            if limit.kind.ratio:
                row, level = (mean @ weights - level * mean[:, 0]) / case.mean_flow, 0.0
            row = np.append(np.outer(row, np.eye(sinks)[limit.sink]), 1.0)
            constraints.append(LinearConstraint(row, ub=level))
    reach = np.linalg.matrix_power(
        np.pad(space.plant.allowed, ((0, sinks), (sources, 0)))
        | np.eye(sources + tanks + sinks, dtype=bool),
        tanks + 1,
    )[:sources, -sinks:]
    reach = units.T @ reach[space.source] > 0
    found = milp(
        -np.eye(1, count + 1, count)[0],
        constraints=constraints,
        integrality=np.append(np.full(count, inline or space.whole), 0),
        bounds=Bounds(np.append(np.zeros(count), -np.inf), np.append(reach, 1.0)),
        options={"node_limit": 500, "time_limit": 10},
    )
    shares = np.tile(np.eye(1, sinks)[0], count // sinks) if found.x is None else found.x[:-1]
    return units @ shares.reshape(-1, sinks).round(6)


def first_layout(space: Space, rng: np.random.Generator) -> Layout | None:
    """A tank before each sink, or as near to that as the rules allow."""
    plant, shares = space.plant, sink_shares(space)
    tanks, sources = len(plant.tanks), len(plant.sources)
    closed = np.full((len(shares), len(plant.targets)), np.nan)
    draft = _Draft(space, Layout((), closed, np.zeros(tanks), np.zeros((0, space.columns))), rng)
    spare = sorted(range(tanks), key=lambda t: (-plant.capacity[t], plant.heel[t]))
    for sink in np.argsort(-space.mean[:, 0] @ shares):
        fed, target = shares[:, sink] > 0, tanks + int(sink)
        fitting = [t for t in spare if plant.allowed[sources + t, target]]
        if fed.any() and fitting:
            tank = max(fitting, key=lambda t: plant.allowed[space.source[fed], t].sum())
            spare.remove(tank)
            draft.level[tank] = np.log(
                0.5 * space.mean[:, 0] @ shares[:, sink] / space.sim.case.mean_flow + 1e-6
            )
            draft.connect(tank, target)
            target = tank
        draft.share[fed, target] = shares[fed, sink]
    layout, tries = draft.layout(), 0
    while (count := faults(space, layout)) and tries < TRIES:
        changed = _Draft(space, layout, rng).changed(ALL_MOVES)
        mended = count - faults(space, changed)
        layout, tries = changed if mended >= 0 else layout, 0 if mended > 0 else tries + 1
    return None if count else layout


def neighbour(
    space: Space, layout: Layout, moves: Sequence["Move"], rng: np.random.Generator
) -> Layout | None:
    for _ in range(TRIES // 10):
        if not faults(space, changed := _Draft(space, layout, rng).changed(moves)):
            return changed
    return None


def faults(space: Space, layout: Layout) -> float:
    """How many rules the network breaks. Water must also find its way out, and not go round."""
    plant, pipes, sources = space.plant, space.pipes(layout), len(space.plant.sources)
    outlets = plant.max_outlets.clip(max=1 if space.operation == "inline" else np.inf)
    fed, drained = pipes[:, : len(plant.tanks)].any(axis=0), pipes[sources:].any(axis=1)
    return (
        (pipes & ~plant.allowed).sum()
        + (pipes.sum(axis=1) - outlets).clip(0).sum()
        + (pipes.sum(axis=0) - plant.max_inlets).clip(0).sum()
        + 1e3 * ((fed != drained).sum() + np.isnan(layout.share).all(axis=1).sum())
        + 1e3 * (upstream_first(layout.tanks, layout.links) is None)
    )


class _Draft:
    """A layout that is being changed. A change may break the rules; `faults` tells."""

    def __init__(self, space: Space, layout: Layout, rng: np.random.Generator) -> None:
        self.space, self.rng, self.level = space, rng, layout.level.copy()
        self.share = np.where(np.isnan(layout.share), np.nan, space.shares(layout.share))
        self.laws = {
            link[:2]: law.copy() for link, law in zip(layout.links, layout.law, strict=True)
        }
        self.makeup = {link.target: link.origin for link in layout.links if link.makeup}
        self.inline, self.count = space.operation == "inline", len(layout.level)

    @property
    def tanks(self) -> list[int]:
        return sorted({origin for origin, _ in self.laws})

    @property
    def targets(self) -> list[int]:
        return [*self.tanks, *range(self.count, self.share.shape[1])]

    def any_of(self, choices: Any) -> Any:
        return choices[self.rng.integers(len(choices))]

    def changed(self, moves: Sequence["Move"]) -> Layout:
        for _ in range(1 + (self.rng.random() < 0.3)):
            usable = [move for move in moves if self.laws or move not in _NEED_A_PUMP]
            if usable:
                usable[self.rng.integers(len(usable))](self)
        return self.layout()

    def layout(self) -> Layout:
        """The draft made whole, with every pipe and every term that costs nothing to try."""
        space, plant = self.space, self.space.plant
        for _ in range(self.count):
            fed = {*np.flatnonzero(~np.isnan(self.share).all(axis=0)), *(b for _, b in self.laws)}
            self.laws = {pipe: law for pipe, law in self.laws.items() if pipe[0] in fed}
        pipes = space.sim.built(~np.isnan(self.share)[space.group], [Link(*p) for p in self.laws])
        free = (plant.allowed & (plant.pipe_price == 0))[: len(plant.sources)]
        for a, b in self.rng.permutation(np.argwhere(free & (not self.inline))):
            room = pipes[a].sum() < plant.max_outlets[a] and pipes[:, b].sum() < plant.max_inlets[b]
            # A sink that gets none of a source's water by any way is seldom helped by it.
            pipes[a, b] |= (
                room and b in self.targets and (self.rng.random() < 0.2 or self.near(a, b))
            )
        share = np.where(pipes[space.source], np.nan_to_num(self.share), np.nan)

        links, laws = [], np.reshape(list(self.laws.values()), (-1, space.columns)).copy()
        for (origin, target), law in zip(self.laws, laws, strict=True):
            if (self.makeup.get(target), target) not in self.laws:
                feeders = [a for a, b in self.laws if b == target]
                self.makeup[target] = max(feeders, key=lambda t: self.level[t])
            shared = target >= self.count and pipes[:, target].sum() > 1
            links.append(Link(origin, target, bool(shared and self.makeup[target] == origin)))
            heeded = np.isin(
                np.arange(space.columns) - GAINS, [origin] if self.inline else self.tanks
            )
            heeded[:GAINS], heeded[space.doses :] = True, not self.inline
            heeded[TOP] = not links[-1].makeup
            law[:] = np.where(heeded, np.nan_to_num(law), np.nan)
        return Layout(tuple(links), space.held(share), self.level, laws)

    def ends(self, targets: set[int]) -> set[int]:
        """The sinks in which water from these targets can end."""
        for _ in range(self.count):
            targets = targets | {b for a, b in self.laws if a in targets}
        return {target for target in targets if target >= self.count}

    def near(self, source: int, target: int) -> bool:
        taken = np.flatnonzero((self.share[self.space.source == source] > 0).any(axis=0))
        return bool(self.ends({target}) & self.ends(set(taken)))

    def some_groups(self) -> Mask:
        """Whole sources, a few batches of one, or the batches that bear hardest on one limit."""
        space, rng = self.space, self.rng
        chosen, kind = space.source == self.any_of(space.source), rng.random()
        if kind < 0.15:
            return chosen | (rng.random(len(space.plant.sources)) < 0.3)[space.source]
        if self.inline or kind < 0.35:
            return chosen
        if kind < 0.5:
            return chosen & (rng.random(len(chosen)) < rng.uniform(0.2, 0.7))
        weights = [row[1:] for row in space.sim.rows.weights if row[1:].any()]
        harm = space.mean[:, 1:] @ self.any_of(weights) if weights else space.mean[:, 0] ** 2
        harm = harm / space.mean[:, 0].clip(1e-300) * rng.choice([-1, 1], p=[0.3, 0.7])
        return harm >= np.quantile(harm, rng.uniform(0.55, 1.0))

    def send(self, groups: Mask, target: int) -> None:
        self.share[groups] *= 0
        self.share[groups, target] = 1.0
        for source in np.unique(self.space.source[groups]):
            own = self.space.source == source
            self.share[np.ix_(own, ~(self.share[own] > 0).any(axis=0))] = np.nan

    def connect(self, origin: int, target: int) -> None:
        law = np.zeros(self.space.columns)
        law[[TOP, GAINS + origin]] = 0.5, -0.5
        self.laws[origin, target] = law

    def reroute(self) -> None:
        self.send(self.some_groups(), self.any_of(self.targets))

    def close_pipe(self) -> None:
        group, target = self.any_of(np.argwhere(~np.isnan(self.share)))
        own = self.space.source == self.space.source[group]
        others = [b for b in np.flatnonzero(~np.isnan(self.share[group])) if b != target]
        other = self.any_of(others or self.targets)
        moved, self.share[own, target] = np.nan_to_num(self.share[own, target]), np.nan
        self.share[own, other] = np.nan_to_num(self.share[own, other]) + moved

    def add_tank(self) -> None:
        if not (spare := sorted(set(range(self.count)) - set(self.tanks))):
            self.reroute()
            return
        tank = self.any_of(spare)
        if self.laws and self.rng.random() < 0.2:  # in series, after another
            origin, target = self.any_of(list(self.laws))
            del self.laws[origin, target]
            self.level[[origin, tank]] = self.level[origin] + np.log([0.7, 0.3])
            self.connect(origin, tank)
            self.connect(tank, target)
            return
        groups = self.some_groups()
        self.connect(tank, self.any_of(self.targets))
        self.send(groups, tank)
        part = self.space.mean[groups, 0].sum() / self.space.sim.case.mean_flow
        self.level[tank] = np.log(0.4 * part + 1e-3)

    def drop_tank(self) -> None:
        pumps = sorted(self.laws, key=lambda pump: self.level[pump[0]])
        tank, downstream = self.any_of(
            pumps[: self.rng.integers(len(pumps)) + 1]
        )  # small ones first
        heir = self.any_of([downstream, *(t for t in self.tanks if t != tank)])
        moved, self.share[:, tank] = self.share[:, tank].copy(), np.nan
        taken = moved > 0
        self.share[taken, heir] = np.nan_to_num(self.share[taken, heir]) + moved[taken]
        laws = self.laws.items()
        self.laws = {(a, downstream if b == tank else b): law for (a, b), law in laws if a != tank}

    def swap_tanks(self) -> None:
        pair, order = (
            [self.any_of(self.tanks), self.any_of(range(self.count))],
            np.arange(self.share.shape[1]),
        )
        order[pair] = pair[::-1]
        self.share, self.level = self.share[:, order], self.level[order[: self.count]]
        for law in self.laws.values():
            law[GAINS : self.space.doses] = law[GAINS + order[: self.count]]
        self.laws = {(int(order[a]), int(order[b])): law for (a, b), law in self.laws.items()}
        self.makeup = {target: int(order[origin]) for target, origin in self.makeup.items()}

    def change_pump(self) -> None:
        """Add a pump, drop one, lead one elsewhere, or give one the makeup."""
        (origin, target), kind = self.any_of(list(self.laws)), self.rng.random()
        if kind < 0.15:
            self.makeup[target] = origin
        if kind > 0.55:
            del self.laws[origin, target]
        if 0.15 <= kind < 0.85:
            self.connect(origin, self.any_of(self.targets))


Move = Callable[[_Draft], None]
TANK_MOVES: tuple[Move, ...] = (_Draft.swap_tanks, _Draft.drop_tank)
_NEED_A_PUMP: tuple[Move, ...] = (*TANK_MOVES, _Draft.change_pump)
ALL_MOVES: tuple[Move, ...] = (
    *_NEED_A_PUMP,
    *[_Draft.reroute] * 3,
    *[_Draft.add_tank] * 3,
    _Draft.change_pump,
    _Draft.close_pipe,
)
