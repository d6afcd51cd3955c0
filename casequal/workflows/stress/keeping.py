"""Running samples of a varying schedule with the planned settings."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from casequal.control.nominal import profile_of
from casequal.core.arrays import Floats
from casequal.core.errors import SolverError
from casequal.core.units import BASE, GRAMS_PER_KG
from casequal.plant.arrays import carried_by
from casequal.plant.chemistry import has_mass, quality_unit
from casequal.plant.design import Design
from casequal.plant.limits import TOLERANCE, Kind, Side
from casequal.scenario.sampling import Draws
from casequal.scenario.schema import Scenario
from casequal.simulate import records
from casequal.simulate.checking import checked, spilled
from casequal.simulate.policy import Policy
from casequal.simulate.records import Ledger, Timeline
from casequal.simulate.simulator import NotConverged, Simulator, State
from casequal.verify.integrator import ACCURACY
from casequal.workflows.standing_hardware import only_built_tanks
from casequal.workflows.stress.fixed import ACCOUNTS, PERCENTILES, Envelope, FixedSettings, Series
from casequal.workflows.stress.rule import as_followed

DOUBT = 5 * ACCURACY  # by which the judge may differ from a schedule's own verdict
FINENESS = 4
MOST_VALUES = 20_000_000  # kept for the envelopes; beyond this they use only the first samples
CHUNK_SEGMENTS = 200_000


class _Samples(NamedTuple):
    excess: Floats
    overflow: Floats
    balance: Floats


def keep_settings(
    scenario: Scenario, design: Design, draws: Draws, meters: float = 0.0, seed: int = 0
) -> FixedSettings:
    """Run each sample for one cycle, from the design's periodic state at time 0."""
    sim, policy, start = as_followed(only_built_tanks(scenario, design), design)
    points = int(np.clip(4 * len(design.times), 200, 2000))
    stops = (np.arange(points) + 0.4321) * scenario.cycle / points  # off any round time
    size, parts, curves = max(CHUNK_SEGMENTS // len(sim.nominal.length), 1), [], []
    try:
        series, planned = _curves(sim, policy, start, sim.nominal, 1, stops)
        for first in range(0, len(draws), size):
            part = draws[first : first + size]
            timeline = sim.alone(part, meters, seed, first)
            parts.append(_judged(sim, policy, start, timeline))
            if (shown := min(len(part), MOST_VALUES // planned.size - first)) > 0:
                curves.append(_curves(sim, policy, start, timeline, shown, stops)[1])
    except NotConverged as failure:
        raise SolverError(
            f"{scenario.name}: the samples cannot be judged, since {failure}"
        ) from None

    excess, overflow, balance = map(np.concatenate, zip(*parts, strict=True))
    paths = sim.paths if np.isfinite(sim.plant.max_flow) else sim.paths[:-1]
    # Temperature and the like have no mass to account for.
    weighed = [k for k, name in enumerate(sim.case.pollutants) if has_mass(name)]
    balance[..., 1:] /= GRAMS_PER_KG
    return FixedSettings(
        limits=tuple(paths),
        excess=np.where(excess > TOLERANCE + DOUBT, excess, 0.0)[:, : len(paths)],
        tanks=sim.plant.tanks,
        overflow=overflow,
        pollutants=tuple(sim.case.pollutants[k] for k in weighed),
        balance=balance[..., [0, *(1 + k for k in weighed)]],
        envelope=Envelope(stops, series, planned[0], _percentiles(np.concatenate(curves))),
    )


def _judged(sim: Simulator, policy: Policy, start: State, timeline: Timeline) -> _Samples:
    cycles, tanks = np.arange(len(timeline.first_segment) - 1), len(policy.size)
    stored = carried_by(start.tanks[:, 0], start.tanks[:, 1:]).sum(axis=0)
    balance = np.tile(stored, (len(cycles), len(ACCOUNTS), 1))
    segment = np.repeat(np.arange(len(timeline.length)), np.diff(timeline.first_entry))
    sent = np.cumulative_sum(
        timeline.sent * timeline.length[segment, None], axis=0, include_initial=True
    )
    balance[:, 1] = np.diff(sent[timeline.first_entry[timeline.first_segment]], axis=0)

    def run(fineness: float) -> Ledger:
        ledgers, ends = zip(
            *(sim.run(policy, timeline, start, it, fineness) for it in cycles[:, None]), strict=True
        )
        ledger, end = Ledger.joined(ledgers), np.array([state.tanks for state in ends])
        balance[:, 2] = ledger.left[:, tanks:].sum(axis=1)
        balance[:, 3] = ledger.left[:, :tanks].sum(axis=1)
        balance[:, 4] = carried_by(end[..., 0], end[..., 1:]).sum(axis=1)
        return ledger

    ledger, margins, _ = checked(sim, policy, timeline, cycles, run, FINENESS)
    excess, overflows = np.split(margins, [len(sim.paths)], axis=1)
    return _Samples(excess + TOLERANCE, spilled(policy, ledger) * (overflows > 0), balance)


def _curves(
    sim: Simulator, policy: Policy, start: State, timeline: Timeline, count: int, stops: Floats
) -> tuple[tuple[Series, ...], Floats]:
    """What is followed, and its values [sample, stop, series] in the first samples."""
    sampled, room = [], 20 * len(sim.nominal.length)
    for cycle in np.arange(count)[:, None]:
        trace = sim.run(policy, timeline, start, cycle, FINENESS, False, room)[0].trace
        place = np.interp(stops, trace[:, 0, records.TIME], np.arange(len(trace)))
        before, part = np.divmod(place.clip(max=len(trace) - 1.000001), 1)
        low, high = trace[before.astype(int)], trace[before.astype(int) + 1]
        sampled.append(low + part[:, None, None] * (high - low))
        room = max(room, len(trace))
    series, values = zip(*_followed(sim, policy, np.concatenate(sampled)), strict=True)
    return series, np.column_stack(values).reshape(count, len(stops), -1)


def _followed(sim: Simulator, policy: Policy, trace: Floats) -> Iterator[tuple[Series, Floats]]:
    """At each sink the flow, every quality and the loads that are limited; then each tank."""
    profile, case = profile_of(sim, policy, trace), sim.case
    for o, sink in enumerate(case.sinks):
        limits = [it for it in case.limits if it.sink == o and it.active.all()]
        flow, quality = (
            profile.sink_flow[:, o],
            dict(zip(case.qualities, profile.sink_quality[:, o].T, strict=True)),
        )
        followed = {"flow": (BASE["flow"], flow)}
        followed |= {name: (quality_unit(name), values) for name, values in quality.items()}
        for load in (it.quantity for it in limits if it.kind is Kind.LOAD):
            values = np.nan_to_num(flow * quality[load.pollutant or ""] / GRAMS_PER_KG)
            followed[load.name] = load.unit, values
        for name, (unit, values) in followed.items():
            ends = {it.side: it.value for it in limits if it.quantity.name == name}
            yield Series(f"{sink} {name}", unit, ends.get(Side.MIN), ends.get(Side.MAX)), values
    for t in np.flatnonzero(policy.size):
        levels = float(sim.plant.heel[t]), float(policy.size[t] * sim.plant.usable[t])
        yield (
            Series(f"{profile.tanks[t]} volume", BASE["volume"], *levels),
            profile.tank_volume[:, t],
        )


def _percentiles(curves: Floats) -> Floats:
    # Sorting puts the NaN of a dry sink last, and is far quicker than nanpercentile.
    ordered = np.sort(curves, axis=0)
    last = ((~np.isnan(ordered)).sum(axis=0) - 1).clip(0)
    ranks = np.rint(np.multiply.outer(PERCENTILES, last) / 100).astype(np.intp)
    return np.take_along_axis(ordered, ranks, axis=0)
