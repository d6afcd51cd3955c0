"""What a control law does in the nominal cycle, or in a log, once the plant has settled."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from casequal.control.evidence import Event
from casequal.control.settling import MOST_SEGMENTS, UNREPEATING, Settled, corners, settle
from casequal.core.arrays import Floats, Mask
from casequal.plant.arrays import carried_by
from casequal.plant.limits import TOLERANCE, Limit
from casequal.plant.profile import Profile
from casequal.simulate import records
from casequal.simulate.checking import margins_of, spilled
from casequal.simulate.policy import Policy
from casequal.simulate.records import UNJUDGED, Ledger, Timeline
from casequal.simulate.simulator import JUDGE, Simulator, State
from casequal.verify.limits import Breach, Compliance, after_dosing, compliance_of

RESETTLING = 30  # cycles at most, in which the judge forgets the fast simulator's error
SAME = 1e-5  # share by which two settled states may differ


class Nominal:
    """The settled cycles from every start, and the judge's trace of the worst one."""

    def __init__(self, sim: Simulator, policy: Policy) -> None:
        self.sim, self.policy = sim, policy
        self.settled = [settle(sim, policy, volume) for volume in corners(policy)]
        distinct: list[Settled] = []
        for each in self.settled:
            if not any(np.allclose(each.state.tanks, it.state.tanks, SAME, 0) for it in distinct):
                distinct.append(each)
        runs = [self._judged(each) for each in distinct]
        self.ledger = Ledger.joined([run.lines(slice(sim.lead, None)) for run in runs])
        self.margins = np.vstack([margins_of(sim, policy, run)[sim.lead :] for run in runs])
        self.periods = {
            number: np.vstack(
                [sim.by_period(policy.wiring, run.left, number)[sim.lead :] for run in runs]
            )
            for number in sim.spans
        }
        self.worst = int(self.margins.clip(0).sum(axis=1).argmax())
        self.trace = traced(sim, policy, sim.nominal, State.before(self.ledger, self.worst), 0)

    def _judged(self, settled: Settled) -> Ledger:
        sim, policy = self.sim, self.policy
        affordable = max(2, MOST_SEGMENTS // 50 // len(sim.nominal.length))
        count = 1 if settled.period == 1 else min(max(settled.period, UNREPEATING), affordable)
        again = np.zeros(min(RESETTLING, affordable - 1), np.intp)
        start = sim.run(policy, sim.nominal, settled.state, again, JUDGE, False)[1]
        return sim.run(policy, sim.nominal, start, np.zeros(sim.lead + count, np.intp), JUDGE)[0]

    def compliance(self, number: int) -> Compliance:
        """How one limit fares at its worst, in any settled cycle."""
        sim, limit = self.sim, self.sim.limits[number]
        if limit.days:
            times, excess = sim.spans[number][0] % sim.case.cycle, self.periods[number].max(axis=0)
            times = times[limit.days.month_starts] if limit.kind.monthly else times
        else:
            times = self.ledger.worst[:, sim.rows.index(number), 0]
            excess = sim.excess(self.policy.wiring, self.ledger)[:, number]
        if not limit.days or limit.days.sliding:
            times, excess = times[[excess.argmax()]], excess[[excess.argmax()]]
        found = compliance_of(limit, times, np.where(excess > UNJUDGED, excess, -np.inf))
        if sim.met(self.policy.wiring)[number]:
            stage = next(stage for stage in sim.case.dosing if stage.sink == limit.sink)
            return after_dosing(stage, limit, found)
        return found

    def worst_day(self, limit: Limit) -> Compliance:
        """How a daily limit would fare if its days could begin at any time."""
        assert limit.days is not None
        days, time = replace(limit.days, sliding=True), self.trace[:, 0, records.TIME]
        carried = self._values(limit)
        amounts = np.diff(time)[:, None] * (carried[1:] + carried[:-1]) / 2
        starts = days.sliding_starts(time)
        totals = days.sliding_totals(time, amounts, starts)
        totals[totals[:, 0] <= TOLERANCE * totals[:, 0].max()] = 0.0
        excess = np.nan_to_num(limit.excess(totals), nan=-np.inf)
        return compliance_of(limit, starts[[excess.argmax()]], excess[[excess.argmax()]])

    def _values(self, limit: Limit) -> Floats:
        """Along the trace, the water that a limit judges."""
        unit = self.policy.wiring.units(self.sim.plant).index(self.sim.place(limit))
        values = self.trace[:, unit, records.VALUES :]
        if limit.in_tank:
            return carried_by(values[:, 0] + self.trace[:, unit, records.INFLOW], values[:, 1:])
        return values * (values[:, :1] > self.sim.rules(self.policy.wiring).no_flow)

    @property
    def tanks(self) -> list[str]:
        return [self.sim.plant.tanks[t] for t in self.policy.wiring.tanks]

    def overflows(self) -> Iterator[Breach]:
        spills = spilled(self.policy, self.ledger).max(axis=0)
        for t in np.flatnonzero((self.margins[:, len(self.sim.limits) :] > 0).any(axis=0)):
            name, size, spill = self.tanks[t], float(self.policy.size[t]), float(spills[t])
            message = f"{name} overflows: it spills {spill:.4g} m3 a cycle at a size of {size:g}"
            yield Breach("volume", name, message, spill / (size or 1.0), size + spill, size)

    def events(self) -> Iterator[Event]:
        """Each breach and each spill of the worst cycle."""
        sim, trace, broken = self.sim, self.trace, self.margins[self.worst] > 0
        time, interval = trace[:, 0, records.TIME], trace[:, 0, records.INTERVAL].astype(int)
        for number in np.flatnonzero(broken[: len(sim.limits)]).tolist():
            limit = sim.limits[number]
            if limit.days:
                spans, excess = sim.spans[number], self.periods[number][self.worst]
                if limit.kind.monthly:
                    firsts = spans[0, limit.days.month_starts]
                    spans = np.stack([firsts, np.append(firsts[1:], spans[1].max())])
                order = spans[0].argsort()
                spans, excess = spans[:, order], excess[order]
            else:
                active = sim.rules(self.policy.wiring).active[interval, sim.rows.index(number)]
                spans, excess = np.stack([time, time]), limit.excess(self._values(limit))
                excess = np.where(active, excess, np.nan)
            for first, last in _runs(excess > TOLERANCE):
                worst = float(excess[first : last + 1].max())
                value = limit.value + limit.sign * worst * limit.scale
                start, end = float(spans[0, first]), float(spans[1, last])
                yield Event(sim.case.name_of(limit), str(limit), start, end, value, worst)
        for t in np.flatnonzero(broken[len(sim.limits) :]):
            for first, last in _runs((spill := trace[:, t, records.SPILL]) > 0):
                water = float(np.trapezoid(spill[first : last + 1], time[first : last + 1]))
                share = water / (float(self.policy.size[t]) or 1.0)
                yield Event(
                    self.tanks[t], "spill", float(time[first]), float(time[last]), water, share
                )

    def hours_to_overflow(self) -> dict[str, float]:
        """For each tank that is fed, if its pumps stop at the worst moment and all else goes on."""
        time, cycle, hours = self.trace[:, 0, records.TIME], self.sim.case.cycle, {}
        for t, name in enumerate(self.tanks):
            inflow, volume = self.trace[:, t, [records.INFLOW, records.VALUES]].T
            fed = np.cumulative_sum(
                np.diff(time) * (inflow[1:] + inflow[:-1]) / 2, include_initial=True
            )
            if fed[-1] > 0:
                cycles, rest = np.divmod(fed + (self.policy.brim[t] - volume).clip(0), fed[-1])
                hours[name] = float(
                    (cycles * cycle + np.interp(rest, fed, time) - time).min().clip(0)
                )
        return hours


def _runs(mask: Mask) -> Iterator[tuple[int, int]]:
    """The first and the last index of each run of true values."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return zip(edges[::2], [edge - 1 for edge in edges[1::2]], strict=True)


def traced(sim: Simulator, policy: Policy, timeline: Timeline, start: State, cycle: int) -> Floats:
    """The judge's points through one cycle."""
    points = 40 * len(sim.nominal.length) + 1000
    return sim.run(policy, timeline, start, np.array([cycle]), JUDGE, points=points)[0].trace


def profile_of(sim: Simulator, policy: Policy, trace: Floats) -> Profile:
    """Name a trace's columns. A sink's quality is that after any dosing."""
    plant, case, tanks = sim.plant, sim.case, len(policy.size)
    values, time = trace[..., records.VALUES :], trace[:, 0, records.TIME].clip(0, case.cycle)
    received = values[:, tanks:].copy()
    for stage in case.dosing:
        if len(plant.tanks) + stage.sink in policy.wiring.dosed:
            received[:, stage.sink] = stage.treated(received[:, stage.sink])
    flow = received[..., 0]
    flowing = np.where(flow > sim.rules(policy.wiring).no_flow, flow, np.nan)
    return Profile(
        time=np.maximum.accumulate(time),
        tanks=tuple(plant.tanks[t] for t in policy.wiring.tanks),
        sinks=plant.sinks,
        pollutants=case.qualities,
        tank_volume=values[:, :tanks, 0].clip(policy.heel, policy.brim),
        tank_quality=case.with_ph(values[:, :tanks, 1:].copy()),
        sink_flow=flow.copy(),
        sink_quality=case.with_ph(received[..., 1:] / flowing[..., None]),
    )
