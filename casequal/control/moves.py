"""The layouts that a search starts from, and the changes that an engineer would try on one."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain, product, zip_longest

import numpy as np

from casequal.control.layout import Key, Layout, Loop, Space

MOST_REPAIRS = 200  # layouts looked at, to find one that keeps the rules

# A constant pump at the highest flow allowed, and a large tank held at one level.
OTHER_STARTS = ({"level": -0.1, "band": 0.1, "cap": 1.0}, {"level": 2.5, "band": 0.4, "stop": 0.7})

Kinds = tuple[int, ...]


class Moves:
    """In line, each source and each tank has one outlet, and each pump heeds only its level."""

    def __init__(self, space: Space, inline: bool) -> None:
        self.space, self.inline, self.plant = space, inline, space.plant
        _, tanks, sinks = self.plant.counts
        self.sinks = range(tanks, tanks + sinks)
        self.may_split = not (inline or space.sim.scenario.pipes.whole_batches)
        self.alike = [self._likeness(tank) for tank in range(tanks)]
        self.groups = list(dict.fromkeys(filter(None, self._groups())))

    def _groups(self) -> Iterator[Kinds]:
        """Kinds that might be routed together, the likeliest first."""
        space, kinds = self.space, np.arange(len(self.space.source))
        masks = [space.source == source for source in np.unique(space.source)]
        if not self.inline:
            quality = (it for it in space.sim.limits if it.kind.ratio and not it.kind.monthly)
            excess = np.nan_to_num([limit.excess(space.mean) for limit in quality])
            excess = excess.reshape(-1, len(kinds))
            masks = [*(excess > 0), (excess <= 0).all(axis=0), *masks]
            masks += [row >= row.max() / 2 for row in excess if row.max() > 0]
            masks += [
                np.array([it == quality for it in space.quality]) for quality in space.quality
            ]
            masks += list(np.eye(len(kinds), dtype=bool))
        return (tuple(kinds[mask].tolist()) for mask in masks if not mask.all() or len(mask) == 1)

    def starts(self) -> list[Layout]:
        """No tank, or one for all the water; with and without dosing; mended to keep the rules."""
        kinds, dosed = len(self.space.source), self.plant.may_dose
        plain = [Layout(((sink,),) * kinds) for sink in self.sinks]
        for tank in self._free_tanks(plain[0]):
            plain += [Layout(((tank,),) * kinds, (Loop(tank, sink),)) for sink in self.sinks]
            if not self.inline and len(self.sinks) > 1:
                plain.append(Layout(((tank,),) * kinds, tuple(Loop(tank, s) for s in self.sinks)))
        plain += [self._by_quality()] if len(self.sinks) > 1 else []
        plain += [replace(it, dosed=tuple(np.compress(dosed, self.sinks).tolist())) for it in plain]
        layouts = dict.fromkeys(filter(None, map(self._repaired, dict.fromkeys(plain))))
        others = (
            layout.starting_at(dict(_named(layout, start)))
            for layout, start in product(layouts, OTHER_STARTS)
            if layout.loops
        )
        return [*layouts, *others]

    def _by_quality(self) -> Layout:
        """Each water to the sink whose qualities suit it best, through a tank for that sink."""
        space, layout = self.space, Layout(())
        water = (
            np.equal.outer(space.source, space.source) @ space.mean if self.inline else space.mean
        )
        misfit = np.zeros((len(water), len(self.sinks)))
        for limit in space.sim.case.limits:
            if limit.kind.ratio:
                misfit[:, limit.sink] += np.arcsinh(np.nan_to_num(limit.excess(water)).clip(0))
        inlets = list(self.sinks)
        for number in np.unique(misfit.argmin(axis=1)):
            for tank in self._free_tanks(layout)[:1]:
                layout = replace(layout, loops=(*layout.loops, Loop(tank, inlets[number])))
                inlets[number] = tank
        return replace(layout, routes=tuple((inlets[number],) for number in misfit.argmin(axis=1)))

    def _repaired(self, layout: Layout) -> Layout | None:
        """Each change mends a rule, or at least breaks no more of them."""
        broken = {
            it: self.space.broken_rules(it) for it in filter(None, [self.space.tidied(layout)])
        }
        expanded: set[Layout] = set()
        while len(expanded) < min(len(broken), MOST_REPAIRS):
            nearest = min((it for it in broken if it not in expanded), key=broken.__getitem__)
            if not broken[nearest]:
                return nearest
            expanded.add(nearest)
            for move in self._moves().values():
                changed = (
                    it for it in map(self.space.tidied, move(nearest)) if it and it not in broken
                )
                broken |= {it: self.space.broken_rules(it) for it in changed}
        return None

    def neighbours(self, layout: Layout) -> dict[str, list[Layout]]:
        """By the name of the move, the changed layouts that keep the rules."""
        found = {}
        for name, move in self._moves().items():
            changed = dict.fromkeys(filter(None, map(self.space.tidied, move(layout))))
            found[name] = [it for it in changed if it != layout and not self.space.broken_rules(it)]
        return found

    def _moves(self) -> dict[str, Callable[[Layout], Iterable[Layout]]]:
        return {
            "reroute": self._reroute,
            "bypass": self._bypass,
            "side tank": self._side_tank,
            "parallel tank": self._parallel_tank,
            "tanks": self._change_tanks,
            "pumps": self._change_pumps,
            "outlet": self._change_outlet,
        }

    def _likeness(self, tank: int) -> tuple:
        """Equal for two tanks that have the same rules, and the same pipes at the same prices."""
        plant, sources = self.plant, len(self.plant.sources)
        prices = np.where(plant.allowed, plant.pipe_price, -1)
        outlets = np.delete(prices[sources + tank], tank)
        return (
            repr(self.space.sim.scenario.tanks[plant.tanks[tank]]),
            *prices[:sources, tank],
            *outlets,
        )

    def _free_tanks(self, layout: Layout) -> list[int]:
        """Those not in use, but only the first of several that are alike."""
        free = [tank for tank in range(len(self.alike)) if tank not in layout.tanks]
        return sorted({self.alike[tank]: tank for tank in reversed(free)}.values())

    def _routed(self, layout: Layout, target: int) -> Iterator[Layout]:
        """Some of the water sent to a target: each group whole, and a part of any kind."""
        if self.may_split:
            yield _sent(layout, range(len(layout.routes)), target, 0.15)
        for group in self.groups:
            yield _sent(layout, group, target, 1.0)
            if self.may_split and self.plant.price_with_valve[self.space.source, target].any():
                yield _sent(layout, group, target, 0.3)

    def _reroute(self, layout: Layout) -> Iterator[Layout]:
        if self.may_split:  # with every route open, whatever it carries now
            opened = layout
            for target in (*layout.tanks, *self.sinks):
                opened = _sent(opened, range(len(layout.routes)), target, 0.0)
            yield opened
        yield from _in_turn(self._routed(layout, tank) for tank in layout.tanks)

    def _bypass(self, layout: Layout) -> Iterator[Layout]:
        for changed in _in_turn(self._routed(layout, sink) for sink in self.sinks):
            yield changed
            yield from self._with_makeup(changed)

    def _with_makeup(self, layout: Layout) -> Iterator[Layout]:
        if not self.inline and not any(loop.makeup for loop in layout.loops):
            yield replace(layout, loops=tuple(it._replace(makeup=True) for it in layout.loops))

    def _with_tank(self, layout: Layout, targets: Iterable[int]) -> Iterator[Layout]:
        """A new tank for some of the water, which is bled to one of these targets."""
        bled = (
            replace(layout, loops=(*layout.loops, Loop(tank, target))).starting_at(
                {("level", tank): 0.8, ("cap", tank, target): 0.35}
            )
            for tank, target in product(self._free_tanks(layout), targets)
        )
        return _in_turn(self._routed(each, each.loops[-1].origin) for each in bled)

    def _side_tank(self, layout: Layout) -> Iterator[Layout]:
        return self._with_tank(layout, layout.tanks)

    def _parallel_tank(self, layout: Layout) -> Iterator[Layout]:
        for changed in self._with_tank(layout, self.sinks):
            yield changed
            if not self.inline:
                *old, new = changed.loops
                yield replace(changed, loops=(*(it._replace(makeup=True) for it in old), new))

    def _change_tanks(self, layout: Layout) -> Iterator[Layout]:
        """One left out, one in the place of another, or a further one before or after it."""
        for tank in layout.tanks:
            own = [loop for loop in layout.loops if loop.origin == tank]
            rest = replace(layout, loops=tuple(it for it in layout.loops if it not in own))
            yield _renamed(rest, {tank: own[0].target})
            for other in (*layout.tanks, *self._free_tanks(layout)):
                if self.alike[other] != self.alike[tank]:
                    yield _renamed(layout, {tank: other, other: tank})
            for new in self._free_tanks(layout):
                moved = tuple(loop._replace(origin=new) for loop in own)
                values = _renamed(layout, {tank: new}).values
                lower: dict[Key, float] = {
                    ("level", t): layout.values.get(("level", tank), 1.0) - 0.7 for t in (tank, new)
                }
                series = replace(
                    rest, loops=(*rest.loops, Loop(tank, new), *moved), values={**values, **lower}
                )
                yield series
                if self.alike[new] != self.alike[tank]:
                    yield _renamed(series, {tank: new, new: tank})

    def _change_pumps(self, layout: Layout) -> Iterator[Layout]:
        for loop in layout.loops:
            rest = tuple(it for it in layout.loops if it != loop)
            changes: list[tuple[Loop, ...]] = [
                (loop._replace(target=target),) for target in (*layout.tanks, *self.sinks)
            ]
            if not self.inline:
                changes += [
                    (loop, Loop(loop.origin, target)) for target in (*layout.tanks, *self.sinks)
                ]
                changes += [(), (loop._replace(makeup=not loop.makeup),)]
                sources = (None, *np.unique(self.space.source).tolist())
                changes += [(loop._replace(follows=source),) for source in sources]
            yield from (replace(layout, loops=(*change, *rest)) for change in changes)

    def _change_outlet(self, layout: Layout) -> Iterator[Layout]:
        """Dosing or none, and another tank to take a shutoff's water."""
        for sink in self.sinks:
            yield replace(layout, dosed=tuple({sink} ^ set(layout.dosed)))
        for (sink, _), tank in product(layout.returns, layout.tanks):
            yield replace(layout, returns=tuple({**dict(layout.returns), sink: tank}.items()))


def _sent(layout: Layout, kinds: Iterable[int], target: int, share: float) -> Layout:
    routes, values = list(layout.routes), dict(layout.values)
    for kind in kinds:
        if share == 1:
            routes[kind] = (target,)
        elif target not in routes[kind]:
            for old in routes[kind]:
                had = values.get(("share", kind, old), 1.0) if len(routes[kind]) > 1 else 1.0
                values["share", kind, old] = had * (1 - share)
            routes[kind], values["share", kind, target] = (*routes[kind], target), share
    return replace(layout, routes=tuple(routes), values=values)


def _renamed(layout: Layout, new: dict[int, int]) -> Layout:
    """With these tanks in the places of others."""

    def renamed(*units: int) -> tuple[int, ...]:
        return tuple(new.get(unit, unit) for unit in units)

    def key_for(name: str, *numbers: int) -> Key:
        kind = numbers[: name == "share"]
        return name, *kind, *renamed(*numbers[len(kind) :])

    return Layout(
        routes=tuple(renamed(*targets) for targets in layout.routes),
        loops=tuple(Loop(new.get(a, a), new.get(b, b), *rest) for a, b, *rest in layout.loops),  # type: ignore[arg-type]
        dosed=layout.dosed,
        returns=tuple((sink, new.get(tank, tank)) for sink, tank in layout.returns),
        values={**layout.values, **{key_for(*key): value for key, value in layout.values.items()}},  # type: ignore[arg-type]
    )


def _named(layout: Layout, start: dict[str, float]) -> Iterator[tuple[Key, float]]:
    for loop, (name, value) in product(layout.loops, start.items()):
        yield ((name, loop.origin) if name == "level" else (name, *loop[:2])), value


def _in_turn(lists: Iterable[Iterable[Layout]]) -> Iterator[Layout]:
    """The first of each, then the second of each, and so on."""
    return filter(None, chain.from_iterable(zip_longest(*lists)))
