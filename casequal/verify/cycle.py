"""What the tanks hold and the sinks receive through the periodic cycle."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from casequal.core.arrays import Floats, Indices, Mask
from casequal.plant.arrays import OperatingCase, Plan, Plant, carried_by, tank_volumes
from casequal.plant.dosing import Dosing
from casequal.plant.dynamics import mixing_terms
from casequal.plant.extension import Of, Symbol
from casequal.plant.profile import Profile
from casequal.verify.integrator import Failure, Samples, simpson
from casequal.verify.reactions import Tanks, periodic_quality

NO_FLOW = 1e-6  # share of its own peak, and of the smallest source's, that a sink does not notice
RESIDUE = 1e-12  # share of its throughput that an empty tank holds, so that its ODE is regular
STEPS = 8  # into which `Trace.in_steps` cuts each parabola
PARABOLA = np.array([[1, 0, 0], [-3, 4, -1], [2, -4, 2]])  # its terms, from values at 0, 1/2 and 1
EXTENDED_POINTS = 65  # in an interval, for a user's terms that need not be linear


@dataclass(frozen=True, eq=False)
class Trace:
    """The state at points in time order, both ends of each interval included."""

    time: Floats  # [point]
    interval: Indices  # [point]
    hours: Floats  # [point] its weight in an integral over time
    judged: Mask  # [point]
    tank_volume: Floats  # [point, tank]
    tank_quality: Floats  # [point, tank, pollutant]
    wet: Mask  # [point, tank] it holds or passes water
    sink_flow: Floats  # [point, sink]
    sink_quality: Floats  # [point, sink, pollutant], NaN while nothing flows
    failure: Failure | None = None
    stages: tuple[Dosing, ...] = ()  # those that are built

    @cached_property
    def carried(self) -> Floats:
        """What each sink receives, as a limit takes it: [point, sink, 1 + pollutant].

        It has the ions of any reagent, and the alkalinity from before the dosing.
        """
        carried = np.nan_to_num(carried_by(self.sink_flow, self.sink_quality))
        for stage in self.stages:
            carried[:, stage.sink] = stage.with_ions(carried[:, stage.sink])
        return carried

    @cached_property
    def firsts(self) -> Indices:
        """The first point of each interval."""
        return np.flatnonzero(np.diff(self.interval, prepend=-1))

    @cached_property
    def delivered(self) -> Floats:
        """The integral of `carried` over each interval: [interval, sink, 1 + pollutant]."""
        return np.add.reduceat(self.hours[:, None, None] * self.carried, self.firsts)

    def in_steps(self, rates: Floats) -> tuple[Floats, Floats]:
        """Cut rates [point, k] into short steps: their edges, and the amounts [step, k] in them.

        The rates follow the parabolas of Simpson's rule, whose integrals are those of `hours`.
        """
        points = np.arange(len(self.time))
        last = np.append(self.firsts[1:] - 1, points[-1])[self.interval]
        left = points[((points - self.firsts[self.interval]) % 2 == 0) & (points < last)]
        right = np.minimum(left + 2, last[left])  # a steady interval has only its two ends
        share, width = np.linspace(0, 1, STEPS + 1), self.time[right] - self.time[left]
        weights = np.diff(share[:, None] ** [1, 2, 3] / [1, 2, 3], axis=0) @ PARABOLA
        amounts = weights @ rates[np.column_stack([left, left + 1, right])] * width[:, None, None]
        edges = self.time[left, None] + width[:, None] * share[:-1]
        return np.append(edges, self.time[-1]), amounts.reshape(-1, rates.shape[1])


def simulate_plan(plant: Plant, plan: Plan) -> list[Trace]:
    """Run each of a plan's cases."""
    policies = zip(plant.cases, plan.flows, plan.initial_volumes, strict=True)
    return [simulate(*policy, plan=plan) for policy in policies]


def simulate(
    case: OperatingCase, flows: Floats, initial: Floats, *, plan: Plan | None = None
) -> Trace:
    """Run a flow policy [interval, origin, target] at its periodic state.

    A user's rates read the sizes and variables of the `plan`. Without one, each tank is as large
    as its water, and the variables are at their starts.
    """
    intervals, _, pollutants = case.quality.shape
    tanks, flows = len(initial), np.maximum(flows, 0.0)
    fed = flows[:, :, :tanks].sum(axis=(0, 1)) > 0
    if not fed.any() or not pollutants:
        grid = np.tile(np.linspace(0, 1, EXTENDED_POINTS if case.extension else 2), (intervals, 1))
        weight = simpson(grid) if case.extension else np.full(grid.shape, 0.5)
        interval = np.arange(intervals).repeat(grid.shape[1])
        nothing = np.zeros((grid.size, tanks, pollutants))
        samples = Samples(interval, grid.ravel(), weight.ravel(), interval >= 0, nothing)
        return trace_of(case, flows, initial, samples)
    feed, exchange = mixing_terms(flows, case.quality)
    residue = RESIDUE * (case.lengths @ flows[:, :, :tanks].sum(axis=1))
    volumes = tank_volumes(case.lengths, flows, initial).clip(0) + residue.clip(1e-200)
    names = [name for name, wet in zip(case.tanks, fed, strict=False) if wet]
    rates = [
        (names.index(it.tank), case.pollutants.index(it.pollutant), it.rate)
        for it in case.reactions
        if it.tank in names
    ]
    terms = volumes[:, fed], exchange[:, fed][:, :, fed], feed[:, fed], case.decay[fed]

    def given(times: Floats, symbol: Symbol) -> Floats | float:
        if symbol.of is Of.TIME:
            return times
        if symbol.of is Of.VARIABLE and case.extension:
            return case.extension.values(plan.variables if plan else {})[symbol.names[0]]
        if symbol.names[0] not in case.tanks:
            return 0.0
        tank = case.tanks.index(symbol.names[0])
        if symbol.of is Of.VOLUME:
            return np.interp(times, case.times, volumes[:, tank])
        return plan.sizes[tank] if plan else volumes[:, tank].max()

    samples = periodic_quality(case, Tanks(*terms, rates, given))
    quality = np.zeros((len(samples.share), tanks, pollutants))
    quality[:, fed] = samples.quality
    return trace_of(case, flows, initial, replace(samples, quality=quality))


def trace_of(case: OperatingCase, flows: Floats, initial: Floats, samples: Samples) -> Trace:
    """Blend the tanks' concentrations with the direct flows at each sink."""
    sources, tanks = case.generated.shape[1], len(initial)
    at, share = samples.interval, samples.share
    volumes = tank_volumes(case.lengths, flows, initial)
    into_sinks = flows[:, :, tanks:].transpose(0, 2, 1)
    load = (into_sinks[..., :sources] @ case.quality)[at]
    load += into_sinks[..., sources:][at] @ samples.quality
    flow = into_sinks.sum(axis=2)[at]
    unnoticed = NO_FLOW * np.minimum(flow.max(axis=0), case.least_flow)
    volume = volumes[at] * (1 - share[:, None]) + volumes[at + 1] * share[:, None]
    inflow = flows[:, :, :tanks].sum(axis=1)
    holding = volume > NO_FLOW * (case.lengths @ inflow)
    return Trace(
        time=case.times[at] * (1 - share) + case.times[at + 1] * share,
        interval=at,
        hours=samples.weight * case.lengths[at],
        judged=samples.judged,
        tank_volume=volume,
        tank_quality=samples.quality,
        wet=(holding | (inflow > NO_FLOW * inflow.max(axis=0))[at]) & inflow.any(axis=0),
        sink_flow=flow,
        sink_quality=load / np.where(flow > unnoticed, flow, np.nan)[:, :, None],
        failure=samples.failure,
        stages=case.stages,
    )


def profile_of(plant: Plant, case: OperatingCase, trace: Trace, used: Mask) -> Profile:
    """Name a trace's columns, keeping the tanks in use and the points that are judged.

    A sink's quality is that after any dosing.
    """
    time = trace.time[trace.judged]
    at = trace.interval[trace.judged]
    # The points beside a guard stand for the switch itself, so that curves join up.
    first, last = np.diff(at, prepend=-1) != 0, np.diff(at, append=-1) != 0
    time[first], time[last] = case.times[at[first]], case.times[at[last] + 1]
    volume = [np.interp(time, trace.time, column) for column in trace.tank_volume.T[used]]
    at_sinks = trace.sink_quality[trace.judged]
    for stage in case.stages:
        at_sinks[:, stage.sink] = stage.treated(carried_by(1.0, at_sinks[:, stage.sink]))[:, 1:]
    return Profile(
        time=time,
        tanks=tuple(plant.tanks[t] for t in np.flatnonzero(used)),
        sinks=plant.sinks,
        pollutants=case.qualities,
        tank_volume=np.reshape(volume, (-1, len(time))).T,
        tank_quality=case.with_ph(trace.tank_quality[trace.judged][:, used]),
        sink_flow=trace.sink_flow[trace.judged],
        sink_quality=case.with_ph(at_sinks, at_sinks=True),
    )
