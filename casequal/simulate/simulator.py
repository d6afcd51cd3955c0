"""One scenario, ready to run any policy through nominal, varying or measured cycles."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from casequal.core.arrays import Floats, Indices, Mask
from casequal.plant.arrays import interval_of
from casequal.plant.chemistry import has_mass
from casequal.plant.limits import DRY_DAY, Limit
from casequal.scenario.sampling import Draws, draw
from casequal.scenario.schema import Scenario
from casequal.scenario.timeline import case_of, control_times, hardware_of
from casequal.scenario.variation import Variation
from casequal.simulate import records
from casequal.simulate.judge import integrate
from casequal.simulate.policy import Policy, Wiring
from casequal.simulate.records import ROW, UNJUDGED, Ledger, Rules, Timeline, Work
from casequal.simulate.stepper import advance
from casequal.simulate.timeline import LEADING, SLIVER, TRAILING, Batches

NO_FLOW = 1e-9  # share of the smallest source's flow below which a sink receives nothing
MOST_STARTS = 200_000  # in a cycle, of the days that may begin at any time
JUDGE = 0.0  # in place of a fineness: integrate under error control


class NotConverged(Exception):
    """An integrator gave up, so nothing is known of the policy."""


class State(NamedTuple):
    tanks: Floats  # [tank, stream] the volume and the concentrations
    running: Mask  # [pump]

    @classmethod
    def before(cls, ledger: Ledger, line: int) -> "State":
        return cls(ledger.began[line], ledger.pumped[line, :, records.BEGAN_RUNNING] > 0)


class Simulator:
    """Limits are those of `case.all_limits`; the ones that hold at every moment are its `rows`.

    Args:
        qualities: Those to follow. By default, the ones with a limit or a charge.
        starts_a_day: How many starts to try, of a day that may begin at any time.
        cuts: Further times of the cycle at which a policy changes.
        on_end: Whether cycles follow one another, or each stands alone and wraps around.
    """

    def __init__(
        self,
        scenario: Scenario,
        qualities: Sequence[str] | None = None,
        starts_a_day: int = 48,
        cuts: Sequence[float] | Floats = (),
        on_end: bool = True,
    ) -> None:
        qualities = scenario.limited_pollutants if qualities is None else qualities
        self.scenario, self.on_end = scenario, on_end
        self.case = case = case_of(scenario, control_times(scenario), qualities)
        self.plant = hardware_of(scenario, (case,))
        self.batches = Batches(scenario, case.pollutants)
        self.limits = case.all_limits
        self.rows = [n for n, limit in enumerate(self.limits) if not limit.days]
        self.spans = {
            n: _spans(limit, starts_a_day) for n, limit in enumerate(self.limits) if limit.days
        }
        ticks = [spans.ravel() % case.cycle for spans in self.spans.values()]
        self.ticks = self._merged(*ticks)  # the ledger has a slot between each two
        windows = (window for sink in scenario.sinks.values() for window in sink.windows)
        self.times = self._merged(
            self.ticks, cuts, *(np.ravel(w.spans(case.cycle)) for w in windows)
        )
        self.judged = np.ones(len(self.times) - 1, bool)  # [interval]
        # A day that began in the cycle before needs that cycle to be run too.
        self.lead = int(on_end and any(spans.min() < 0 for spans in self.spans.values()))
        self._rules: dict[tuple, Rules] = {}

    def _merged(self, *times: Sequence[float] | Floats) -> Floats:
        cycle = self.case.cycle
        merged = np.sort(np.concatenate([[0.0, cycle], *times]))
        return np.append(merged[np.diff(merged, prepend=-np.inf) > 2 * SLIVER * cycle][:-1], cycle)

    @cached_property
    def nominal(self) -> Timeline:
        """One cycle as planned, to be run again and again."""
        return self.alone(self.batches.as_planned())

    def alone(self, draws: Draws, meters: float = 0.0, seed: int = 0, stream: int = 0) -> Timeline:
        """A cycle for each draw, which wraps around."""
        errors = self._errors(meters, len(draws), [seed, stream])
        return self.batches.timeline(draws, self.times, False, errors)

    def varying(self, variation: Variation, cycles: int, seed: int, stream: int) -> Timeline:
        """Cycles on end, which depend only on the seed and the stream."""
        draws = draw(self.scenario, variation, LEADING + cycles + TRAILING, seed, stream)
        errors = self._errors(variation.meters, cycles, [seed, stream])
        return self.batches.timeline(draws, self.times, True, errors)

    def _errors(self, share: float, cycles: int, seed: list[int]) -> Floats:
        meters = len(self.plant.tanks) * len(self.plant.targets) if share else 0
        return np.random.default_rng([*seed, 2]).uniform(-share, share, (cycles, meters))

    def met(self, wiring: Wiring) -> Mask:
        """The limits that the wiring's dosing stages meet."""
        stages = (it for it in self.case.dosing if len(self.plant.tanks) + it.sink in wiring.dosed)
        paths = {limit.path for stage in stages for limit in stage.limits}
        return np.array([limit.path in paths for limit in self.limits], bool)

    def guarded(self, wiring: Wiring) -> Indices:
        """The limits that the wiring's shutoffs hold. Their risk is that of a full tank."""
        return np.array(self.rows, np.intp)[self.rules(wiring).rows["shuts"]]

    def place(self, limit: Limit) -> int:
        """The target at which a limit is measured."""
        return limit.place + (0 if limit.in_tank else len(self.plant.tanks))

    def rules(self, wiring: Wiring) -> Rules:
        key = wiring.tanks, wiring.dosed, wiring.returns
        if key not in self._rules:
            self._rules[key] = self._rules_for(wiring)
        return self._rules[key]

    def _rules_for(self, wiring: Wiring) -> Rules:
        case, units, tanks = self.case, wiring.units(self.plant), len(self.plant.tanks)
        met, streams = self.met(wiring), 1 + len(case.pollutants)
        rows, weights = np.zeros(len(self.rows), ROW), np.zeros((len(self.rows), streams))
        active = np.zeros((len(self.judged), len(rows)), bool)
        planned = interval_of(case.times, self.times)
        for r, n in enumerate(self.rows):
            limit = self.limits[n]
            place, scale = self.place(limit), limit.sign / limit.steepness(case.mean_quality)
            shuts = place in dict(wiring.returns) and _is_probed(limit) and not met[n]
            unit = units.index(place) if place in units else -1
            rows[r] = unit, scale * limit.level, limit.kind.ratio, shuts
            weights[r], active[:, r] = scale * limit.weights, limit.active[planned] & self.judged
        stages = [stage for stage in case.dosing if tanks + stage.sink in wiring.dosed]
        return Rules(
            rows=rows,
            weights=weights,
            active=active,
            slot=interval_of(self.ticks, self.times),
            dosed=np.repeat([units.index(tanks + it.sink) for it in stages], 2).astype(np.intp),
            doses=np.reshape([stage.rows for stage in stages], (-1, streams)),
            decay=np.pad(case.decay[list(wiring.tanks)], ((0, 0), (1, 0))).astype(float),
            resolution=np.append(0.0, case.resolution),
            no_flow=NO_FLOW * case.least_flow,
            sliver=SLIVER * case.cycle,
        )

    def start(self, policy: Policy, volume: Floats, quality: Floats | None = None) -> State:
        """Tanks at these volumes, which by default hold the mean of all the plant's water."""
        tanks = np.empty((len(volume), 1 + len(self.case.pollutants)))
        tanks[:, 0], tanks[:, 1:] = volume, self.case.mean_quality if quality is None else quality
        return State(tanks, np.ones(len(policy.net.pumps), bool))

    def run(
        self,
        policy: Policy,
        timeline: Timeline,
        start: State,
        cycles: Indices,
        fineness: float,
        detailed: bool = True,
        points: int = 0,
    ) -> tuple[Ledger, State]:
        """Run these cycles of the timeline on end. `points` asks for a trace of about so many."""
        rules = self.rules(policy.wiring)
        net = policy.net._replace(units=policy.net.units.copy(), pumps=policy.net.pumps.copy())
        net.pumps["running"] = start.running
        (tanks, streams), units, rows = start.tanks.shape, len(net.units), len(rules.rows)
        lines, details = len(cycles), len(cycles) * detailed
        ledger = Ledger(
            excess=np.full((lines, rows), UNJUDGED),
            peak=np.zeros((lines, units)),
            trough=np.full((lines, tanks), np.inf),
            left=np.zeros((lines, len(self.ticks) - 1, units, streams)),
            held=np.zeros((lines, units)),
            reagent=np.zeros((lines, len(rules.dosed), 2)),
            worst=np.zeros((details, rows, 1 + streams)),
            pumped=np.zeros((details, len(net.pumps), records.BEGAN_RUNNING + 1)),
            began=np.zeros((details, tanks, streams)),
            trace=np.zeros((points, units, records.VALUES + streams)),
        )
        ledger.pumped[..., records.LEAST] = ledger.pumped[..., records.CLOSEST_STARTS] = np.inf
        work = Work(
            state=start.tanks.copy(),
            trials=np.zeros((5, tanks, streams)),
            direct=np.zeros((units, streams)),
            carried=np.zeros((units, streams)),
            matrix=np.zeros((tanks, tanks)),
            vectors=np.zeros((5, max(tanks + 1, rows))),
            counts=np.zeros(2, np.intp),
        )
        if fineness == JUDGE:
            integrate(net, rules, timeline, work, ledger, cycles)
        else:
            advance(net, rules, timeline, work, ledger, cycles, float(fineness))
        traced, stalls = work.counts
        if stalls or not np.isfinite(work.state).all():
            raise NotConverged("a pump switches or responds too fast for the time steps to follow")
        if 0 < points < traced:
            return self.run(policy, timeline, start, cycles, fineness, detailed, traced)
        return ledger._replace(trace=ledger.trace[:traced]), State(work.state, net.pumps["running"])

    def by_period(self, wiring: Wiring, left: Floats, number: int) -> Floats:
        """A periodic limit's excess [..., cycle, day or month], from a ledger's `left`.

        A day counts in the cycle in which it ends.
        """
        limit, spans, cycle = self.limits[number], self.spans[number], self.case.cycle
        amounts = left[..., wiring.units(self.plant).index(self.place(limit)), :]
        ticks = self.ticks
        if spans.min() < 0:
            earlier = np.roll(amounts, 1, axis=-3) if self.on_end else amounts
            amounts = np.concatenate([earlier, amounts], axis=-2)
            ticks = np.append(ticks[:-1] - cycle, ticks)
        summed = np.cumulative_sum(amounts, axis=-2, include_initial=True)
        first, last = np.searchsorted(ticks, spans - 4 * SLIVER * cycle)
        totals = summed[..., last, :] - summed[..., first, :]
        totals *= totals[..., :1] > DRY_DAY * totals[..., :1].max(axis=-2, keepdims=True)
        excess = limit.excess(totals)
        if not limit.active.all():  # a day that is cut short need not reach a floor
            excess[..., spans[1] - spans[0] < (limit.period or 0) - SLIVER * cycle] = np.nan
        return np.where(np.isnan(excess), UNJUDGED, excess)

    def excess(self, wiring: Wiring, ledger: Ledger) -> Floats:
        """The share by which each limit is passed: [..., cycle, limit]. Dosing is left out.

        Without a detailed ledger, that of a pH has the right sign but only a rough size.
        """
        excess = np.empty((*ledger.excess.shape[:-1], len(self.limits)))
        excess[..., self.rows] = ledger.excess
        for r, n in enumerate(self.rows if ledger.worst.size else ()):
            if self.limits[n].quantity.chemistry:
                exact = self.limits[n].excess(ledger.worst[..., r, 1:])
                excess[..., n] = np.where(ledger.excess[..., r] > UNJUDGED, exact, UNJUDGED)
        for n in self.spans:
            excess[..., n] = self.by_period(wiring, ledger.left, n).max(axis=-1)
        return excess

    def peak_flows(self, policy: Policy, timeline: Timeline) -> Floats:
        """The most that each source sends to each unit: [cycle, source, unit]."""
        net, (segments, units) = policy.net, (len(timeline.length), len(policy.net.units))
        segment = np.repeat(np.arange(segments), np.diff(timeline.first_entry))
        shares = net.route[net.mode[timeline.interval[segment]], net.kind[timeline.batch]]
        flows = np.zeros((segments, len(self.plant.sources), units))
        np.add.at(
            flows, (segment, self.batches.source[timeline.batch]), timeline.sent[:, :1] * shares
        )
        flows *= self.judged[timeline.interval, None, None]
        return np.maximum.reduceat(flows, timeline.first_segment[:-1])


def _spans(limit: Limit, starts_a_day: int) -> Floats:
    """The start and the end [2, day] of each day that ends within the cycle."""
    days = limit.days
    assert days is not None
    spans = np.stack([days.edges[:-1], days.edges[1:]])
    if days.sliding:
        count = int(np.clip(MOST_STARTS * days.length / days.cycle, 1, starts_a_day))
        ends = np.arange(1, int(days.cycle / days.length * count + 1e-6) + 1) * days.length / count
        ends = ends[count - 1 :] if days.date else ends
        spans = np.hstack([spans, [ends - days.length, ends]])
    return spans - days.cycle * (spans[1] > days.cycle * (1 + SLIVER))


def _is_probed(limit: Limit) -> bool:
    """Whether it bounds the pH or the temperature, which a shutoff watches."""
    return limit.kind.ratio and not has_mass(limit.quantity.pollutant or "")
