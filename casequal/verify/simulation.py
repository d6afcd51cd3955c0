"""What the tanks hold and the sinks receive through the periodic cycle."""

from dataclasses import dataclass

import numpy as np

from casequal.core.arrays import Floats, Indices, Mask
from casequal.design.plant import OperatingCase, Plant, tank_volumes
from casequal.design.profile import Profile
from casequal.verify.integrator import RESIDUE, Mixing, Samples, periodic_state

NO_FLOW = 1e-6  # share of the mean flow below which a sink receives nothing


@dataclass(frozen=True, eq=False)
class Trace:
    """The state at points in time order, both ends of each interval included."""

    time: Floats  # [point]
    interval: Indices  # [point]
    judged: Mask  # [point]
    tank_volume: Floats  # [point, tank]
    tank_quality: Floats  # [point, tank, pollutant]
    sink_flow: Floats  # [point, sink]
    sink_quality: Floats  # [point, sink, pollutant], NaN while nothing flows


def simulate(case: OperatingCase, flows: Floats, initial: Floats) -> Trace:
    """Run a flow policy [interval, origin, target] at its periodic state."""
    intervals, sources, pollutants = case.quality.shape
    tanks = len(initial)
    flows = np.maximum(flows, 0.0)
    if not tanks or not pollutants:
        interval = np.repeat(np.arange(intervals), 2)
        ends = np.tile([0.0, 1.0], intervals)
        nothing = np.zeros((len(ends), tanks, pollutants))
        return trace_of(case, flows, initial, Samples(interval, ends, ends >= 0, nothing))
    scale = case.quality_scale
    into_tanks = flows[:, :, :tanks].transpose(0, 2, 1)
    samples = periodic_state(
        Mixing(
            lengths=case.lengths,
            volumes=tank_volumes(case.lengths, flows, initial).clip(0) + RESIDUE * case.volume,
            exchange=into_tanks.sum(axis=2)[:, :, None] * np.eye(tanks) - into_tanks[..., sources:],
            feed=into_tanks[..., :sources] @ (case.quality / scale),
        )
    )
    unscaled = Samples(samples.interval, samples.share, samples.judged, samples.quality * scale)
    return trace_of(case, flows, initial, unscaled)


def trace_of(case: OperatingCase, flows: Floats, initial: Floats, samples: Samples) -> Trace:
    """Blend the tanks' concentrations with the direct flows at each sink."""
    sources, tanks = case.generated.shape[1], len(initial)
    at, share = samples.interval, samples.share
    volumes = tank_volumes(case.lengths, flows, initial)
    into_sinks = flows[:, :, tanks:].transpose(0, 2, 1)
    load = (into_sinks[..., :sources] @ case.quality)[at]
    load += into_sinks[..., sources:][at] @ samples.quality
    flow = into_sinks.sum(axis=2)[at]
    return Trace(
        time=case.times[at] * (1 - share) + case.times[at + 1] * share,
        interval=at,
        judged=samples.judged,
        tank_volume=volumes[at] * (1 - share[:, None]) + volumes[at + 1] * share[:, None],
        tank_quality=samples.quality,
        sink_flow=flow,
        sink_quality=load / np.where(flow > NO_FLOW * case.mean_flow, flow, np.nan)[:, :, None],
    )


def profile_of(plant: Plant, case: OperatingCase, trace: Trace, used: Mask) -> Profile:
    """Name a trace's columns, keeping the tanks in use and the points that are judged."""
    time = trace.time[trace.judged]
    at = trace.interval[trace.judged]
    # The points beside a guard stand for the switch itself, so that curves join up.
    first, last = np.diff(at, prepend=-1) != 0, np.diff(at, append=-1) != 0
    time[first], time[last] = case.times[at[first]], case.times[at[last] + 1]
    volume = [np.interp(time, trace.time, column) for column in trace.tank_volume.T[used]]
    return Profile(
        time=time,
        tanks=tuple(plant.tanks[t] for t in np.flatnonzero(used)),
        sinks=plant.sinks,
        pollutants=case.pollutants,
        tank_volume=np.reshape(volume, (-1, len(time))).T,
        tank_quality=trace.tank_quality[trace.judged][:, used],
        sink_flow=trace.sink_flow[trace.judged],
        sink_quality=trace.sink_quality[trace.judged],
    )
