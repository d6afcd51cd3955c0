"""The layouts that a search tries: a few templates, crossed with the tanks and the routes."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, permutations, product, zip_longest
from typing import NamedTuple

import numpy as np

from casequal.control.layout import Key, Layout, Loop, Space
from casequal.control.routes import Kinds, best_sinks, groups_of

MOST_LAYOUTS = 240  # of one operation; the templates take turns
MOST_CHOICES = 12  # of tanks for one template
SINK = -1  # in place of a tank's number
SOME, MOST = 0.3, 0.9  # shares of a group that first go its own way, where batches may be split


class Template(NamedTuple):
    """Tanks are numbered from 0, with the main one last. Water comes as a group, and the rest."""

    name: str
    outlets: tuple[int, ...]  # where each tank pumps to
    rest: int  # where the rest goes
    group: int | None = None  # where the group goes, if there is one
    makeup: bool = False  # the main tank's pump tops up the flow into the sink
    in_ratio: bool = False  # the first tank is pumped in ratio to the largest source of the rest


ONE_TANK = "one tank"
TEMPLATES = (
    Template("no tank", (), SINK),
    Template(ONE_TANK, (SINK,), 0),
    Template("one tank with a bypass", (SINK,), 0, SINK),
    Template("two tanks in series", (1, SINK), 0),
    Template("a small tank bled into the main one", (1, SINK), 1, 0),
    Template("two tanks side by side", (SINK, SINK), 1, 0),
    Template("three tanks in series", (1, 2, SINK), 0),
    Template("two tanks bled into the main one", (2, 2, SINK), 1, 0),
    Template("a small tank bled into two in series", (1, 2, SINK), 1, 0),
    Template("a side-line basin with makeup", (SINK,), 0, SINK, makeup=True),
    Template("a bleed to the outlet, with makeup", (SINK, SINK), 1, 0, makeup=True),
    Template("a bleed in ratio into the main tank", (1, SINK), 1, 0, in_ratio=True),
    Template("a bleed in ratio to the outlet", (SINK, SINK), 1, 0, makeup=True, in_ratio=True),
)
TRAINS = "a tank for each sink"


def layouts_for(space: Space, inline: bool) -> list[Layout]:
    """Return the layouts that keep the scenario's rules, the plainest of each template first.

    In line, each source and each tank has one outlet, and each pump heeds only its own level.
    """
    by_template = [_of_template(space, template, inline) for template in TEMPLATES]
    by_template.append(_trains(space, inline))
    found: dict[tuple, Layout] = {}  # one layout may come with several sets of first numbers
    for drawn in filter(None, chain.from_iterable(zip_longest(*by_template))):
        for layout in _with_outlets(space, drawn):
            found.setdefault((layout, *layout.values.items()), layout)
        if len(found) >= MOST_LAYOUTS:
            break
    return list(found.values())


def _of_template(space: Space, template: Template, inline: bool) -> Iterator[Layout]:
    if inline and (template.makeup or template.in_ratio):
        return
    groups = [()] if template.group is None else groups_of(space, inline)
    choices = _choices_of_tanks(space, len(template.outlets))
    for group, tanks, (sink, elsewhere) in product(groups, choices, _outfalls(space, inline)):
        targets = (*tanks, sink)  # so that `SINK` is the last
        own_way = targets[template.rest if template.group is None else template.group]
        routes = [
            (elsewhere.get(kind, own_way if kind in group else targets[template.rest]),)
            for kind in range(len(space.source))
        ]
        loops = [Loop(tank, targets[to]) for tank, to in zip(tanks, template.outlets, strict=True)]
        if template.makeup:
            loops[-1] = loops[-1]._replace(makeup=True)
        if template.in_ratio:
            loops[0] = loops[0]._replace(follows=_largest_source(space, group))
        layout = Layout(tuple(routes), tuple(loops), template=template.name, order=tanks)
        layout = _around_forbidden_pipes(space, layout, targets)
        if group and not inline and not space.sim.scenario.pipes.whole_batches:
            usual = targets[template.rest]
            shared = {own_way, usual, *([sink] if template.makeup else [])}
            yield _split(space, layout, shared, usual if own_way == sink else None)
            # With free pipes a split can do all that whole batches can, and its search finds that.
            # A bypass is the exception: half of one is often worse than none, and than all.
            free_pipes = not space.plant.price_with_valve[: len(space.plant.sources)].any()
            if free_pipes and (own_way != sink or template.makeup):
                continue
        yield layout


def _outfalls(space: Space, inline: bool) -> list[tuple[int, dict[int, int]]]:
    """Return each sink that the tanks may serve, with the kinds that go straight to another."""
    sinks, suited = (
        range(len(space.plant.tanks), len(space.plant.targets)),
        best_sinks(space, inline),
    )
    outfalls: list[tuple[int, dict[int, int]]] = [(sink, {}) for sink in sinks]
    for sink in sinks if len(sinks) > 1 else ():
        outfalls.append((sink, {kind: it for kind, it in enumerate(suited) if it != sink}))
    for sink, other in permutations(sinks, 2):
        if not space.sim.case.flow_limits[:, other - sinks[0], 0].any():  # such as a tanker
            outfalls += [(sink, dict.fromkeys(it, other)) for it in groups_of(space, inline)]
    return outfalls


def _trains(space: Space, inline: bool) -> Iterator[Layout]:
    """Yield layouts in which each water goes through a tank to the sink that suits it."""
    suited = best_sinks(space, inline)
    sinks = range(len(space.plant.tanks), len(space.plant.targets))
    if len(sinks) < 2:
        return
    served = sorted(set(suited))
    for tanks in _choices_of_tanks(space, len(served), any_number=True):
        routes = tuple((tanks[served.index(sink)],) for sink in suited)
        loops = tuple(map(Loop, tanks, served))
        layout = Layout(routes, loops, template=TRAINS, order=tanks)
        yield layout
        if not inline:
            crossed = tuple(Loop(tank, sink) for tank in tanks for sink in sinks)
            trickles: dict[Key, float] = {
                ("split", *loop[:2]): -3.0 for loop in crossed if loop not in loops
            }
            yield replace(layout, loops=crossed, values=trickles)
        if not (inline or space.sim.scenario.pipes.whole_batches):
            yield _split(space, layout, set(tanks))
            bypassed = replace(layout, loops=tuple(it._replace(makeup=True) for it in loops))
            yield _split(space, bypassed, set(tanks), bypasses=suited)
    for (tank,) in _choices_of_tanks(space, 1) if not inline else ():
        loops = tuple(Loop(tank, sink) for sink in sinks)
        yield Layout(
            ((tank,),) * len(suited), loops, template="one tank for all sinks", order=(tank,)
        )


def _choices_of_tanks(space: Space, count: int, any_number: bool = False) -> list[tuple[int, ...]]:
    """Return the distinct ways to fill so many places. A third place is for an existing tank.

    Of tanks that differ only in their heel, those with the least come first.
    """
    alike = defaultdict(list)
    for tank in np.argsort(space.plant.heel, kind="stable").tolist():
        alike[_likeness(space, tank)].append(tank)
    choices: list[tuple[int, ...]] = [()]
    for _ in range(count):
        choices = [
            (*chosen, free[0])
            for chosen in choices[: MOST_CHOICES**2]
            for tanks in alike.values()
            if (free := [tank for tank in tanks if tank not in chosen])
        ]
    if count > 2 and not any_number:
        choices = [chosen for chosen in choices if space.plant.existing[list(chosen)].any()]
    return choices[:MOST_CHOICES]


def _likeness(space: Space, tank: int) -> tuple:
    """Return what two tanks share if only their heels differ: their rules, pipes and prices."""
    plant, sources = space.plant, len(space.plant.sources)
    prices = np.where(plant.allowed, plant.pipe_price, -1)
    rules = space.sim.scenario.tanks[plant.tanks[tank]].model_dump(exclude={"min_volume"})
    return repr(rules), *prices[:sources, tank], *np.delete(prices[sources + tank], tank)


def _largest_source(space: Space, group: Kinds) -> int:
    rest = np.where(np.isin(np.arange(len(space.source)), group), 0.0, space.mean[:, 0])
    return int(np.bincount(space.source, rest).argmax())


def _around_forbidden_pipes(space: Space, layout: Layout, targets: tuple[int, ...]) -> Layout:
    """Return the layout with each kind whose pipe is forbidden sent to the first allowed target."""
    routes = []
    for source, route in zip(space.source, layout.routes, strict=True):
        allowed = [target for target in (*route, *targets) if space.plant.allowed[source, target]]
        routes.append(tuple(allowed[:1]) or route)
    return replace(layout, routes=tuple(routes))


def _split(
    space: Space,
    layout: Layout,
    targets: set[int],
    mostly_to: int | None = None,
    bypasses: list[int] | None = None,
) -> Layout:
    """Return the layout with each kind free to be shared among these targets, and its bypass.

    At first most of each goes its own way or, if that is given, `mostly_to` one target.
    """
    routes, values = [], dict[Key, float](layout.values)
    for kind, (own,) in enumerate(layout.routes):
        others = (targets | set(bypasses[kind : kind + 1] if bypasses else ())) - {own}
        allowed = [target for target in others if space.plant.allowed[space.source[kind], target]]
        routes.append(tuple(sorted([own, *allowed])))
        values["share", kind, own] = SOME if mostly_to in allowed else MOST
        if mostly_to is not None and mostly_to in allowed:
            values["share", kind, mostly_to] = 1 - SOME
    return replace(layout, routes=tuple(routes), values=values)


def _with_outlets(space: Space, layout: Layout) -> Iterator[Layout]:
    """Yield the layout without dosing and with it, each with returns that keep the rules."""
    fed = {target for route in layout.routes for target in route}
    fed |= {loop.target for loop in layout.loops}
    if not fed.issuperset(layout.tanks):
        return
    may_dose = len(space.plant.tanks) + np.flatnonzero(space.plant.may_dose)
    dosed = tuple(sink for sink in may_dose.tolist() if sink in fed)
    for stages in dict.fromkeys([dosed if space.must_dose else (), dosed]):
        ways_back = product(*(_ways_back(layout, sink) for sink in space.shutoffs))
        built = (replace(layout, dosed=stages, returns=returns) for returns in ways_back)
        yield from list(filter(space.keeps_the_rules, built))[:1]


def _ways_back(layout: Layout, sink: int) -> list[tuple[int, int]]:
    """Return the lines that a sink's shutoff could have, first to a tank that feeds the sink."""
    feeding = [loop.origin for loop in reversed(layout.loops) if loop.target == sink]
    return [(sink, tank) for tank in dict.fromkeys([*feeding, *layout.tanks])]
