"""One scenario, ready to run any policy through nominal, varying or measured cycles."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from casequal.core.arrays import Floats, Indices, Mask
from casequal.plant.arrays import interval_of
from casequal.plant.chemistry import has_mass
from casequal.plant.days import Days
from casequal.plant.limits import Limit
from casequal.plant.periods import Periods, Totalizer, count_of_periods, in_each_period
from casequal.scenario.permit import permit_edges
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
STEPS_A_DAY = 96  # for a verdict on days that may begin at any time
MOST_CUTS = 200_000  # in a cycle, for the days that may begin at any time
STEPS_A_SEGMENT = 64  # for which the log of a run has room at first
MAX_FLOW = "pipes.max_flow"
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
        steps_a_day: The fewest time steps in a day, where days may begin at any time. A rate
            counts as steady within a step.
        cuts: Further times of the cycle at which a policy changes.
        on_end: Whether cycles follow one another, or each stands alone and wraps around.
    """

    def __init__(
        self,
        scenario: Scenario,
        qualities: Sequence[str] | None = None,
        steps_a_day: int = 24,
        cuts: Sequence[float] | Floats = (),
        on_end: bool = True,
    ) -> None:
        qualities = scenario.limited_pollutants if qualities is None else qualities
        self.scenario = scenario
        self.case = case = case_of(scenario, control_times(scenario), qualities)
        self.plant = hardware_of(scenario, (case,))
        self.batches = Batches(scenario, case.pollutants)
        self.limits = case.all_limits
        self.rows = [n for n, limit in enumerate(self.limits) if not limit.days]
        self.periodic = [n for n, limit in enumerate(self.limits) if limit.days]
        counts = [count_of_periods(limit) if limit.days else 0 for limit in self.limits]
        self._first_period = np.cumsum([0, *counts])  # of each limit, in a ledger
        days = [limit.days for limit in self.limits if limit.days]
        self.times = self._merged(
            cuts,
            *(permit_edges(sink, case.clock) for sink in scenario.sinks.values()),
            *(_even_cuts(each, steps_a_day) for each in days if each.sliding),
        )
        self.judged = np.ones(len(self.times) - 1, bool)  # [interval]
        # A day that began in the cycle before needs that cycle to be run too.
        self.lead = int(on_end and any(each.straddles for each in days))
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
        """The `paths` that the wiring's dosing stages meet."""
        stages = (it for it in self.case.dosing if len(self.plant.tanks) + it.sink in wiring.dosed)
        met = {limit.path for stage in stages for limit in stage.limits}
        return np.array([path in met for path in self.paths], bool)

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
        ions = np.reshape([stage.ions for stage in stages], (-1, streams))
        return Rules(
            rows=rows,
            weights=weights,
            active=active,
            dosed=np.repeat([units.index(tanks + it.sink) for it in stages], 2).astype(np.intp),
            doses=np.reshape([stage.rows for stage in stages], (-1, streams)),
            ions=ions if ions.any() else ions[:0],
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
        segments = int(np.diff(timeline.first_segment)[cycles].sum())
        steps = STEPS_A_SEGMENT * segments + 1000 if self.periodic else 0
        while True:
            ledger = self._blank_ledger(policy, len(cycles), detailed, points)
            work = self._work(policy, start, steps)
            end = self._integrate(policy, timeline, start, cycles, fineness, work, ledger)
            traced, stepped = work.counts[[records.POINTS, records.STEPS]].tolist()
            if not (0 < points < traced or 0 < steps < stepped):
                break
            points, steps = points and max(points, traced), steps and stepped
        if self.periodic and len(cycles):
            self._judge_periods(work, ledger)
        if np.isfinite(self.plant.max_flow) and len(cycles):
            from_sources = self.peak_flows(policy, timeline, cycles).max(axis=(1, 2))
            np.maximum(ledger.fastest, from_sources, out=ledger.fastest)
        return ledger._replace(trace=ledger.trace[:traced]), end

    def _blank_ledger(self, policy: Policy, lines: int, detailed: bool, points: int) -> Ledger:
        rules, units, tanks = self.rules(policy.wiring), len(policy.net.units), len(policy.size)
        rows, streams, details = len(rules.rows), len(rules.resolution), lines * detailed
        ledger = Ledger(
            excess=np.full((lines, rows), UNJUDGED),
            peak=np.zeros((lines, units)),
            trough=np.full((lines, tanks), np.inf),
            fastest=np.zeros(lines),
            periods=np.zeros((lines, 2, self._first_period[-1])),
            left=np.zeros((lines, units, streams)),
            held=np.zeros((lines, units)),
            reagent=np.zeros((lines, len(rules.dosed), 2)),
            worst=np.zeros((details, rows, 1 + streams)),
            pumped=np.zeros((details, len(policy.net.pumps), records.BEGAN_RUNNING + 1)),
            began=np.zeros((details, tanks, streams)),
            trace=np.zeros((points, units, records.VALUES + streams)),
        )
        ledger.pumped[..., records.LEAST] = ledger.pumped[..., records.CLOSEST_STARTS] = np.inf
        return ledger

    def _work(self, policy: Policy, start: State, steps: int) -> Work:
        (tanks, streams), units = start.tanks.shape, len(policy.net.units)
        return Work(
            state=start.tanks.copy(),
            trials=np.zeros((5, tanks, streams)),
            direct=np.zeros((units, streams)),
            carried=np.zeros((units, streams)),
            matrix=np.zeros((tanks, tanks)),
            vectors=np.zeros((5, max(tanks + 1, len(self.rows)))),
            steps=np.empty(steps),  # room that is never written takes no memory
            received=np.empty((steps, units - tanks, streams)),
            counts=np.zeros(3, np.intp),
        )

    def _integrate(
        self,
        policy: Policy,
        timeline: Timeline,
        start: State,
        cycles: Indices,
        fineness: float,
        work: Work,
        ledger: Ledger,
    ) -> State:
        """Fill the ledger, and return the state at the end."""
        rules = self.rules(policy.wiring)
        net = policy.net._replace(units=policy.net.units.copy(), pumps=policy.net.pumps.copy())
        net.pumps["running"] = start.running
        if fineness == JUDGE:
            integrate(net, rules, timeline, work, ledger, cycles)
        else:
            advance(net, rules, timeline, work, ledger, cycles, float(fineness))
        if work.counts[records.STALLS] or not np.isfinite(work.state).all():
            raise NotConverged("a pump switches or responds too fast for the time steps to follow")
        return State(work.state, net.pumps["running"])

    def _judge_periods(self, work: Work, ledger: Ledger) -> None:
        """Write each daily and monthly limit into the ledger. The first cycle follows the last."""
        steps = work.counts[records.STEPS]
        times = np.cumulative_sum(work.steps[:steps], include_initial=True)
        sinks = {self.limits[number].sink for number in self.periodic}
        received = {sink: Totalizer.of(times, work.received[:steps, sink]) for sink in sinks}
        for number in self.periodic:
            limit, kept = self.limits[number], self.periods(ledger, number)
            kept.starts[:], kept.excess[:] = in_each_period(limit, received[limit.sink])

    def periods(self, ledger: Ledger, number: int) -> Periods:
        """Return how a daily or a monthly limit fares: [..., cycle, day or month]."""
        own = ledger.periods[..., self._first_period[number] : self._first_period[number + 1]]
        return Periods(own[..., 0, :], own[..., 1, :])

    @property
    def paths(self) -> list[str]:
        """Where the scenario states what `excess` measures: each limit, and then the `max_flow`."""
        return [*(limit.path for limit in self.limits), MAX_FLOW]

    def excess(self, ledger: Ledger) -> Floats:
        """The share by which each of the `paths` is passed: [..., cycle, path].

        A pH that a dosing stage meets is that before the stage. Without a detailed ledger, the
        excess of a pH has the right sign but only a rough size.
        """
        excess = np.empty((*ledger.excess.shape[:-1], len(self.limits) + 1))
        excess[..., self.rows] = ledger.excess
        excess[..., -1] = ledger.fastest / self.plant.max_flow - 1
        for r, n in enumerate(self.rows if ledger.worst.size else ()):
            if self.limits[n].quantity.chemistry:
                exact = self.limits[n].excess(ledger.worst[..., r, 1:])
                excess[..., n] = np.where(ledger.excess[..., r] > UNJUDGED, exact, UNJUDGED)
        for n in self.periodic:
            excess[..., n] = self.periods(ledger, n).excess.max(axis=-1).clip(UNJUDGED)
        return excess

    def peak_flows(self, policy: Policy, timeline: Timeline, cycles: Indices) -> Floats:
        """The most that each source sends to each unit in these cycles: [cycle, source, unit]."""
        net, bounds = policy.net, timeline.first_segment[cycles.min() : cycles.max() + 2]
        first, end = bounds[0], bounds[-1]
        entries = slice(timeline.first_entry[first], timeline.first_entry[end])
        segment = np.repeat(np.arange(end - first), np.diff(timeline.first_entry[first : end + 1]))
        interval, batch = timeline.interval[first:end], timeline.batch[entries]
        shares = net.route[net.mode[interval[segment]], net.kind[batch]]
        flows = np.zeros((end - first, len(self.plant.sources), len(net.units)))
        np.add.at(flows, (segment, self.batches.source[batch]), timeline.sent[entries, :1] * shares)
        flows *= self.judged[interval, None, None]
        return np.maximum.reduceat(flows, bounds[:-1] - first)[cycles - cycles.min()]


def _even_cuts(days: Days, steps_a_day: int) -> Floats:
    count = min(round(steps_a_day * days.cycle / days.length), MOST_CUTS)
    return np.linspace(0.0, days.cycle, count + 1)


def _is_probed(limit: Limit) -> bool:
    """Whether it bounds the pH or the temperature, which a shutoff watches."""
    return limit.kind.ratio and not has_mass(limit.quantity.pollutant or "")
