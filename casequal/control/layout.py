"""What the search chooses among: where each kind of batch may go, and which loops there are."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from casequal.control.law import window_modes
from casequal.core.arrays import Floats, Indices, Mask
from casequal.core.clock import DAY, WEEK
from casequal.simulate.policy import Link, Wiring, upstream_first
from casequal.simulate.simulator import Simulator
from casequal.verify.hardware import rule_breaches

MOST_KINDS = 12  # of one source. With more qualities than that, as in a log, it has one route.

# The name of a number that is tuned, such as ("level", tank) or ("cap", tank, target).
Key = tuple[str | int, ...]


class Loop(NamedTuple):
    """A pump under the control of its own tank's level."""

    origin: int
    target: int
    makeup: bool = False
    follows: int | None = None  # a source, in ratio to whose flow it also pumps


@dataclass(frozen=True)
class Layout:
    """Tanks and sinks have the plant's numbers as targets. Layouts are equal if their pipes are."""

    routes: tuple[tuple[int, ...], ...]  # for each kind of batch, the targets that share it
    loops: tuple[Loop, ...] = ()
    dosed: tuple[int, ...] = ()
    returns: tuple[tuple[int, int], ...] = ()  # each sink with a shutoff, and its tank
    values: Mapping[Key, float] = field(default_factory=dict, compare=False)  # to start tuning from

    @cached_property
    def wiring(self) -> Wiring:
        tanks = tuple(sorted({loop.origin for loop in self.loops}))
        return Wiring(
            tanks, tuple(Link(*loop[:3]) for loop in self.loops), self.dosed, self.returns
        )

    @property
    def tanks(self) -> tuple[int, ...]:
        return self.wiring.tanks

    def starting_at(self, values: Mapping[Key, float]) -> Self:
        return replace(self, values={**self.values, **values})


class Space:
    """One scenario's batches by kind: those of one source and one quality take the same route."""

    def __init__(self, sim: Simulator) -> None:
        self.sim, self.plant, scenario = sim, sim.plant, sim.scenario
        self.mode, self.windows = window_modes(sim)
        kinds: dict[tuple, int] = {}
        numbers = []
        for name, source in scenario.sources.items():
            qualities = [tuple(sorted(batch.quality.items())) for batch in source.batches]
            few = len(set(qualities)) <= MOST_KINDS
            numbers += [kinds.setdefault((name, few and it), len(kinds)) for it in qualities]
        self.kind: Indices = np.array(numbers)  # [batch]
        self.first = np.unique(numbers, return_index=True)[1]  # [kind] a batch of it
        self.source: Indices = sim.batches.source[self.first]
        self.quality = [quality for _, quality in kinds]

        # A steeper law would take many more time steps than the batches do.
        self.steepest = max(1.0, max(100, 2 * len(sim.nominal.length)) / scenario.cycle)  # 1/h
        nominal, count = sim.nominal, len(kinds)
        segment = np.repeat(np.arange(len(nominal.length)), np.diff(nominal.first_entry))
        self.flow = np.zeros((len(nominal.length), count))  # [segment, kind] m3/h
        np.add.at(self.flow, (segment, self.kind[nominal.batch]), nominal.sent[:, 0])
        self.mean = np.zeros((count, nominal.sent.shape[1]))  # [kind, stream] over the cycle
        np.add.at(
            self.mean, self.kind, sim.batches.sent * sim.batches.hours[:, None] / scenario.cycle
        )

    def mass_curve(self, share: Floats) -> Floats:
        """The m3 above their mean, at each edge, in tanks that get these shares [kind, tank]."""
        length = self.sim.nominal.length
        gained = length[:, None] * ((self.flow - self.mean[:, 0]) @ share)
        curve = np.cumulative_sum(gained, axis=0, include_initial=True)
        return curve - length @ (curve[1:] + curve[:-1]) / (2 * length.sum())

    @cached_property
    def swing(self) -> float:
        """Hours of the mean flow that one tank would have to store, to even out all the water."""
        curve = self.mass_curve(np.ones((len(self.source), 1)))
        return float(np.ptp(curve)) / self.sim.case.mean_flow

    @cached_property
    def scatter(self) -> float:
        """About the standard deviation of a batch's water, as a share of it."""
        it = self.sim.scenario.variation
        variance = (it.flow**2 + it.shared.flow**2 + it.meters**2) / 3 + it.missed + it.doubled
        return min(variance**0.5, 0.15)

    @cached_property
    def modest_cost(self) -> float:
        """That of a tank too small for most plants."""
        hours = max(min(self.swing, DAY), min(self.sim.case.cycle, WEEK) / 50) / 10
        return float(self.plant.tank_cost(hours * self.sim.case.mean_flow)) or 1.0

    def hardware(self, layout: Layout) -> tuple[Mask, Mask]:
        """The pipes [origin, target], and the dosing stages [sink]."""
        sources, tanks, sinks = self.plant.counts
        built = np.zeros(self.plant.allowed.shape, bool)
        for source, targets in zip(self.source, layout.routes, strict=True):
            built[source, targets] = True
        for loop in layout.loops:
            built[sources + loop.origin, loop.target] = True
        return built, np.isin(tanks + np.arange(sinks), layout.dosed)

    def broken_rules(self, layout: Layout) -> int:
        """How many of the scenario's rules on pipes, branches and shutoffs it breaks."""
        (built, dosed), plant = self.hardware(layout), self.plant
        breaches = rule_breaches(
            plant, plant.heel / plant.usable, built, dosed, np.zeros(built.shape), layout.returns
        )
        return len(list(breaches)) + len(self.shutoffs) - len(layout.returns)

    @cached_property
    def shutoffs(self) -> list[int]:
        sinks = enumerate(self.sim.scenario.sinks.values(), len(self.plant.tanks))
        return [number for number, sink in sinks if sink.shutoff]

    def tidied(self, layout: Layout) -> Layout | None:
        """Without what no water reaches, and with a return for each shutoff.

        None if some water has no way out, or can go round.
        """
        tanks, links = len(self.plant.tanks), layout.wiring.links
        order = upstream_first(range(tanks), links)
        if order is None:
            return None
        fed = {target for targets in layout.routes for target in targets}
        loops: dict[tuple[int, int], Loop] = {}
        for tank in filter(fed.__contains__, order):
            own = {loop[:2]: loop for loop in layout.loops if loop.origin == tank}
            if not own:
                return None
            fed.update(loop.target for loop in own.values())
            loops |= own
        inlets = [target for targets in layout.routes for target in targets]
        inlets += [target for _, target in loops]
        kept: list[Loop] = []
        for loop in sorted(loops.values(), key=lambda loop: loop[:2]):
            shares_a_sink = loop.target >= tanks and inlets.count(loop.target) > 1
            first = not any(other.makeup and other.target == loop.target for other in kept)
            kept.append(loop._replace(makeup=loop.makeup and shares_a_sink and first))
        used, returns = [loop.origin for loop in kept], []
        for sink in self.shutoffs if used else ():
            feeding = [loop.origin for loop in kept if loop.target == sink]
            chosen = dict(layout.returns).get(sink)
            returns.append((sink, chosen if chosen in used else (feeding or used)[0]))
        routes = tuple(tuple(sorted(set(targets))) for targets in layout.routes)
        dosed = tuple(sorted(fed.intersection(layout.dosed)))
        return Layout(routes, tuple(kept), dosed, tuple(returns), layout.values)
