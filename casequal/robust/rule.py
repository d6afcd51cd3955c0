"""Where the water goes when operators keep the planned settings, for many samples at once.

By the clock, a source splits its water in the planned shares and a tank pumps the planned flows.
A tank at its heel pumps no more than it receives, and a full one spills. A junction passes on all
that it gets. So flows change only at edges, and at the moments when a tank fills or runs dry.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from casequal.core.arrays import Floats, Indices, Mask
from casequal.design.chemistry import has_mass
from casequal.design.plant import OperatingCase, Plan, Plant, interval_of, tank_volumes
from casequal.scenario.sampling import Draws
from casequal.scenario.schema import Scenario, batches_of
from casequal.scenario.timeline import composition, traced
from casequal.verify.hardware import BALANCE, tank_slack
from casequal.verify.integrator import GUARD

ROUNDING = 1e-11  # share of a flow, a volume or the cycle that is only rounding


@dataclass(frozen=True, eq=False)
class Settings:
    """A design as operators would follow it."""

    times: Floats  # [setting + 1]
    shares: Floats  # [setting, origin, target] of each origin's outflow
    pumps: Floats  # [setting, tank] m3/h
    guard: Floats  # [setting] h beside a switch that are not judged
    floor: Floats  # [tank] m3
    brim: Floats  # [tank] m3
    junction: Mask  # [tank]
    initial: Floats  # [tank] m3


@dataclass(frozen=True, eq=False)
class Stretch:
    """A time of constant flows, in each of some samples. The first axis is the member."""

    members: Indices  # which samples
    begin: Floats  # h
    length: Floats  # h
    guard: Floats  # h
    flows: Floats  # [member, origin, target]
    quality: Floats  # [member, source, pollutant]
    volume: Floats  # [member, tank] at the beginning
    rise: Floats  # [member, tank] m3/h
    spill: Floats  # [member, tank] m3/h


def settings_of(plant: Plant, plan: Plan) -> Settings:
    """The settings of a plant's one case. An idle unit takes its nearest planned split."""
    case, flows, sources = plant.cases[0], plan.flows[0].clip(0), len(plant.sources)
    sent = flows.sum(axis=2)
    active = sent > ROUNDING * sent.max(axis=0)
    times = np.unique(np.concatenate([case.times, *(_handovers(case, on) for on in active.T)]))
    times = times[np.diff(times, prepend=-np.inf) > ROUNDING * case.cycle]
    times[[0, -1]] = 0.0, case.cycle
    planned = interval_of(case.times, times)
    shares = np.tile(plan.built.astype(float), (len(planned), 1, 1))
    for origin in np.flatnonzero(active.any(axis=0)):
        shares[:, origin] = flows[_nearest(case, active[:, origin], times), origin]
    shares /= shares.sum(axis=2, keepdims=True).clip(1e-300)
    pumps = sent[planned, sources:]

    # A verified design may pass its heel or its size by rounding, which must not trip the rule.
    followed = shares * np.hstack([case.generated[planned], pumps])[:, :, None]
    volumes = tank_volumes(np.diff(times), followed, plan.initial_volumes[0])
    heel, slack = plant.heel * plant.tanks_on(plan.built), tank_slack(case, flows, plan.sizes)
    floor = volumes.min(axis=0).clip(heel - 3 * slack, heel) - ROUNDING / BALANCE * slack
    brim = volumes.max(axis=0).clip(plan.sizes, plan.sizes + 3 * slack) + ROUNDING / BALANCE * slack
    guard = np.minimum(GUARD * case.cycle, 0.01 * case.lengths)[planned]
    initial = plan.initial_volumes[0].clip(floor, brim)
    return Settings(times, shares, pumps, guard, floor, brim, plan.sizes == 0, initial)


def _handovers(case: OperatingCase, active: Mask) -> Floats:
    """The middle of each idle spell."""
    ends, begins = case.times[1:][active], np.roll(case.times[:-1][active], -1)
    idle = (begins - ends) % case.cycle
    return (ends + idle / 2)[idle > 0] % case.cycle


def _nearest(case: OperatingCase, active: Mask, times: Floats) -> Indices:
    """For each interval of `times`, the active interval of the case that is closest to it."""
    middles, at = (times[:-1] + times[1:]) / 2, np.flatnonzero(active)
    last = np.searchsorted(case.times[at], middles) - 1
    before, after = at[last], at[(last + 1) % len(at)]
    since = (middles - case.times[before]) % case.cycle - case.lengths[before]
    return np.where(since <= (case.times[after] - middles) % case.cycle, before, after)


def stretches(scenario: Scenario, settings: Settings, draws: Draws) -> Iterator[Stretch]:
    """One cycle of every sample, from the planned volumes. Each sample's come in time order."""
    everyone = np.arange(len(draws))
    volume = np.tile(settings.initial, (len(draws), 1))
    for begin, end, sent in _supplies(scenario, settings.times, draws):
        setting = np.searchsorted(settings.times, (begin + end) / 2) - 1
        quality = sent[..., 1:] / np.where(sent[..., :1] > 0, sent[..., :1], np.inf)
        now, members = begin.copy(), everyone
        while len(members := members[(end - now)[members] > 1e-3 * ROUNDING * scenario.cycle]):
            held, at = volume[members], setting[members]
            flows, rise, spill = _flows(settings, at, sent[members, :, 0], held)
            bound = np.where(rise > 0, settings.brim, settings.floor)
            until = np.divide(bound - held, rise, np.full_like(rise, np.inf), where=rise != 0)
            length = np.minimum((end - now)[members], until.min(axis=1, initial=np.inf))
            yield Stretch(
                members=members,
                begin=now[members],
                length=length,
                guard=settings.guard[at],
                flows=flows,
                quality=quality[members],
                volume=held,
                rise=rise,
                spill=spill,
            )
            moved = (held + rise * length[:, None]).clip(settings.floor, settings.brim)
            volume[members] = np.where(until <= length[:, None], bound, moved)
            now[members] += length


def _supplies(
    scenario: Scenario, times: Floats, draws: Draws
) -> Iterator[tuple[Floats, Floats, Floats]]:
    """From each edge to the next, the water and loads sent: [sample, source, 1 + pollutant]."""
    cycle, names, pollutants = (
        scenario.cycle,
        list(scenario.sources),
        traced(scenario, scenario.pollutants),
    )
    listed = batches_of(scenario)
    owner = np.array([names.index(name) for name, _, _ in listed])
    start, length = np.array([[b.start, (b.end - b.start) % cycle or cycle] for *_, b in listed]).T
    content = np.array([[1.0, *composition(scenario, b, pollutants)] for *_, b in listed])
    varied = np.array([False, *map(has_mass, pollutants)])

    # Each run of a batch is a column; only batches that are ever doubled have a second.
    twice = np.flatnonzero((draws.copies > 1).any(axis=0))
    batch = np.concatenate([np.arange(len(listed)), twice])
    copy = np.arange(len(batch)) >= len(listed)
    on = (start[batch] + copy * length[batch] + draws.shift[:, batch]) % cycle
    off = on + length[batch]
    wraps = off > cycle
    flow = (draws.flow * [b.flow for *_, b in listed])[:, batch] * (draws.copies[:, batch] > copy)
    everyone = np.arange(len(draws))

    def supply(column: Indices) -> Floats:
        loads = content[batch[column]]
        loads[:, varied] *= draws.strength[everyone, batch[column], None]
        return loads * flow[everyone, column, None]

    sent = np.zeros((len(draws), len(names), content.shape[1]))
    for run in np.flatnonzero(wraps.any(axis=0)):
        sent[:, owner[batch[run]]] += wraps[:, run, None] * supply(np.full(len(draws), run))
    edges = np.hstack([on, off - cycle * wraps, np.tile(times, (len(draws), 1))])
    signs = np.repeat([1.0, -1.0, 0.0], [len(batch), len(batch), len(times)])
    begin, trace = np.zeros(len(draws)), 0.1 * ROUNDING * flow.max(initial=0.0)
    for event in np.argsort(edges, axis=1, kind="stable").T:
        end = edges[everyone, event]
        yield begin, end, sent.clip(0) * (sent[..., :1] > trace)
        begin, column = end, event % len(batch)
        sent[everyone, owner[batch[column]]] += signs[event, None] * supply(column)


def _flows(
    settings: Settings, setting: Indices, generated: Floats, volume: Floats
) -> tuple[Floats, Floats, Floats]:
    """Each pipe's flow, and the rates at which each tank rises and spills."""
    shares, pumps = settings.shares[setting], settings.pumps[setting]
    sources, tanks = generated.shape[1], volume.shape[1]
    fed = np.einsum("ne,net->nt", generated, shares[:, :sources, :tanks])
    onward = shares[:, sources:, :tanks].transpose(0, 2, 1)
    # One starved tank may starve the next, so the set that only passes water on grows in rounds.
    out, passing = pumps, np.zeros(volume.shape, bool)
    while True:
        inflow = fed + np.einsum("ntu,nu->nt", onward, out)
        starved = settings.junction | ((volume <= settings.floor) & (inflow < pumps))
        if not (starved & ~passing).any():
            break
        passing |= starved
        balance = np.eye(tanks) - passing[:, :, None] * onward * (1 - 1e-14)
        out = np.linalg.solve(balance, np.where(passing, fed, pumps)[..., None])[..., 0].clip(0)
    flows = shares * np.hstack([generated, out])[:, :, None]
    net = inflow - flows[:, sources:].sum(axis=2)
    net *= np.abs(net) > ROUNDING * inflow
    spill = net.clip(0) * (volume >= settings.brim)
    return flows, np.where(passing, net.clip(0), net) - spill, spill
