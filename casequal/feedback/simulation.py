"""A scenario's cycles on end, and designs run through them."""

from collections.abc import Sequence
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

import numpy as np

from casequal.core.arrays import Floats, Mask
from casequal.design.chemistry import has_mass
from casequal.design.plant import carried_by
from casequal.feedback.lanes import laned
from casequal.feedback.stepping import UNJUDGED, Network, Outcome, Rows, Timetable, Work, advance
from casequal.scenario.sampling import draw
from casequal.scenario.schema import Scenario, batches_of
from casequal.scenario.timeline import case_of, composition, control_times, hardware_of
from casequal.scenario.variation import Variation

BRIEF = 1e-6  # share of the cycle taken by the steps on either side of a switch
SLIVER = 1e-9  # share of the cycle below which a segment is only rounding
NO_FLOW = 1e-9  # share of the smallest source's flow below which a sink receives nothing
SWEEPS = 12  # passes in each step where a pump depends on one that is worked out after it
UNBOUNDED = 1e30


class Link(NamedTuple):
    """A pump's place in the plant."""

    origin: int  # tank
    target: int
    makeup: bool = False


class Settings(NamedTuple):
    """The numbers of designs that share their links. The first axis has one entry, or LANES."""

    route: Floats  # [lane, batch, target]
    base: Floats  # [lane, pump]
    per_volume: Floats  # [lane, pump, tank]
    per_flow: Floats  # [lane, pump, batch]
    most: Floats  # [lane, pump]
    size: Floats  # [lane, tank]


def upstream_first(tanks: Sequence[int], links: Sequence[Link]) -> list[int] | None:
    """The tanks in the order of the flow, or None if water can go round."""
    feeders = {t: [link.origin for link in links if link.target == t] for t in tanks}
    try:
        return list(TopologicalSorter(feeders).static_order())
    except CycleError:
        return None


class Simulator:
    """One scenario as the arrays that the time stepping takes."""

    def __init__(self, scenario: Scenario, qualities: Sequence[str] | None = None) -> None:
        qualities = scenario.limited_pollutants if qualities is None else qualities
        self.scenario = scenario
        self.case = case = case_of(scenario, control_times(scenario), qualities)
        self.plant = hardware_of(scenario, (case,))
        batches = [batch for *_, batch in batches_of(scenario)]
        counts = [len(source.batches) for source in scenario.sources.values()]
        self.source = np.repeat(np.arange(len(counts)), counts)  # [batch]
        self.begins = np.array([batch.start for batch in batches])
        self.lasts = np.array([(b.end - b.start) % case.cycle or case.cycle for b in batches])
        self.quality = np.array([composition(scenario, b, case.pollutants) for b in batches])
        self.sent = carried_by(np.array([batch.flow for batch in batches]), self.quality)
        self.rows = self._rows()
        # Only where the limits change does every cycle need an edge.
        rules = np.hstack([self.rows.active, self.rows.day])
        self._marks = case.times[:-1][np.append(True, np.diff(rules, axis=0).any(axis=1))]

    def _rows(self) -> Rows:
        case, limits, tanks = self.case, self.case.limits, len(self.plant.tanks)
        scale = np.array([limit.sign / limit.steepness(case.mean_quality) for limit in limits])
        weights = np.reshape([limit.weights for limit in limits], (-1, self.sent.shape[1]))
        active = np.zeros((len(case.lengths), len(limits)), bool)
        day = np.full((len(case.lengths), len(self.plant.targets)), -1)
        for index, limit in enumerate(limits):
            active[:, index] = limit.active
            if limit.period:
                day[:, tanks + limit.sink] = limit.quantity.periods(case.times)
        return Rows(
            target=np.array([tanks + limit.sink for limit in limits], np.intp),
            weights=scale[:, None] * weights,
            level=scale * np.array([limit.level for limit in limits]),
            ratio=np.array([limit.kind.ratio for limit in limits], bool),
            daily=np.array([limit.kind.periodic for limit in limits], bool),
            active=active,
            day=day,
            no_flow=NO_FLOW * case.least_flow,
        )

    def timetable(self, variation: Variation, cycles: int, seed: int, stream: int) -> Timetable:
        """Cycles that follow one another: a batch that runs late runs on into the next."""
        cycle = self.case.cycle
        draws = draw(self.scenario, variation, cycles + 3, seed, stream)
        begins = cycle * np.arange(-2, cycles + 1)[:, None] + self.begins + draws.shift
        spans = np.stack([begins, begins + draws.copies * self.lasts]).clip(0, cycles * cycle)
        marks = cycle * np.arange(cycles + 1)[:, None] + self._marks
        edges = np.unique(np.append(spans, marks.clip(max=cycles * cycle)))
        kept = np.diff(edges) > SLIVER * cycle
        length, middle = np.diff(edges)[kept], (edges[:-1] + edges[1:])[kept] / 2

        first, end = np.searchsorted(middle, spans.reshape(2, -1))
        drawn = np.repeat(np.arange(len(first)), end - first)
        segment = np.arange(len(drawn)) + (end - np.cumsum(end - first))[drawn]
        drawn = drawn[np.argsort(segment, kind="stable")]
        batch = drawn % len(self.begins)
        scaled = np.array([False, *map(has_mass, self.case.pollutants)])
        factor = np.where(scaled, draws.strength.reshape(-1, 1)[drawn], 1.0)
        return Timetable(
            first_segment=np.searchsorted(middle, cycle * np.arange(cycles + 1)),
            length=length,
            interval=np.searchsorted(self.case.times, middle % cycle) - 1,
            first_entry=np.append(0, np.bincount(segment, minlength=len(length)).cumsum()),
            batch=batch,
            sent=self.sent[batch] * factor * draws.flow.reshape(-1, 1)[drawn],
        )

    def network(self, tanks: Sequence[int], links: Sequence[Link], settings: Settings) -> Network:
        count = len(self.plant.tanks)
        ordered = upstream_first(tanks, links)
        exact = ordered is not None and not any(p.makeup and p.target < count for p in links)
        tanks = tanks if ordered is None else ordered
        # Makeup gets what the other pumps leave, so it is worked out after them.
        turns = np.array([link.makeup * count + tanks.index(link.origin) for link in links], int)
        order = np.argsort(turns, kind="stable")
        origin, target, makeup = np.array(links, np.intp).reshape(-1, 3)[order].T.copy()

        def in_lanes(values: Floats) -> Floats:
            return laned(*values.shape[1:], fill=values.transpose(*range(1, values.ndim), 0))

        return Network(
            tanks=np.array(tanks, np.intp),
            targets=np.array([*tanks, *range(count, len(self.plant.targets))], np.intp),
            sweeps=1 if exact else SWEEPS,
            heel=self.plant.heel.astype(float),
            decay=np.ascontiguousarray(self.case.decay, float),
            size=in_lanes(settings.size.clip(max=UNBOUNDED)),
            route=in_lanes(settings.route),
            origin=origin,
            target=target,
            makeup=makeup.astype(bool),
            closes=np.diff(turns[order], append=-1) != 0,
            base=in_lanes(settings.base[:, order]),
            per_volume=in_lanes(settings.per_volume[:, order]),
            per_flow=in_lanes(settings.per_flow[:, order]),
            most=in_lanes(settings.most[:, order].clip(max=self.plant.max_flow)),
        )

    def start(self, net: Network, volume: Floats) -> Work:
        """Tanks at these volumes [lane, tank], which hold the mean of all the plant's water."""
        tanks, targets, pumps = len(net.heel), len(self.plant.targets), len(net.origin)
        streams = self.sent.shape[1]
        state = laned(tanks, streams, fill=np.append(0.0, self.case.mean_quality)[:, None])
        state[:, 0] = np.atleast_2d(volume).T
        shapes = [(tanks, streams), *[(tanks,)] * 2, *[(targets, streams)] * 3, *[(pumps,)] * 3]
        return Work(state, *(laned(*shape) for shape in shapes))

    def run(
        self,
        net: Network,
        table: Timetable,
        work: Work,
        cycles: range,
        step: float,
        detail: bool = False,
        trace: bool = False,
    ) -> Outcome:
        """Advance `work` through these cycles of the table, in steps of at most `step` hours."""
        count, limits, streams = len(cycles), len(self.case.limits), self.sent.shape[1]
        lengths = table.length[slice(*table.first_segment[[cycles.start, cycles.stop]])]
        steps = int((lengths / step).astype(int).sum() + 3 * len(lengths)) if trace else 0
        kept = count if detail or trace else 0
        out = Outcome(
            excess=laned(count, limits, fill=UNJUDGED / 2),
            peak=laned(count, len(net.heel)),
            spill=laned(count, len(net.heel)),
            worst=np.full((kept, limits, 1 + streams), np.nan),
            pumped=np.tile([np.inf, 0.0, 0.0], (kept, len(net.origin), 1)),
            trace=np.zeros((steps, len(self.plant.targets), 2 + streams)),
        )
        advance(net, table, self.rows, work, out, cycles.start, step, BRIEF * self.case.cycle)
        return out

    def step(self, fineness: float) -> float:
        """A longest step, in h. At a fineness of 1 it is short enough to rank designs."""
        return self.case.cycle / max(24, len(self.case.lengths)) / fineness

    def peak_flows(self, route: Floats) -> Floats:
        """The most that each source's pipes carry in a nominal cycle: [lane, source, target]."""
        table = self.timetable(Variation(), 1, 0, 0)
        segment = np.repeat(np.arange(len(table.length)), np.diff(table.first_entry))
        flows = np.zeros((len(table.length), len(self.plant.sources), *route.shape[::2]))
        sent = table.sent[:, :1, None] * route.swapaxes(0, 1)[table.batch]
        np.add.at(flows, (segment, self.source[table.batch]), sent)
        return flows.max(axis=0).swapaxes(0, 1)

    def built(self, routed: Mask, links: Sequence[Link]) -> Mask:
        """The pipes [origin, target] that routes [batch, target] and pumps need."""
        pipes = np.zeros(self.plant.allowed.shape, bool)
        np.logical_or.at(pipes, self.source, routed)
        for link in links:
            pipes[len(self.plant.sources) + link.origin, link.target] = True
        return pipes
