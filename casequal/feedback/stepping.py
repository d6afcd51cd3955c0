"""The compiled time stepping of tanks under a control law.

Several designs with the same pumps run side by side on the same batches. Each is a lane.

A stream is water and then each pollutant: m3/h and g/h. Targets are the tanks, then the sinks.
"""

from typing import NamedTuple

from casequal.core.arrays import Floats, Indices, Mask
from casequal.feedback.lanes import by_lanes, compiled

RESIDUE = 1e-12  # m3 that keep an empty, idle tank's concentration defined
UNJUDGED = -1e30


class Network(NamedTuple):
    """Tanks, routes and pump laws."""

    tanks: Indices  # those in use, upstream first
    targets: Indices  # those tanks, and the sinks
    sweeps: int  # passes over them in each step; one is exact if nothing flows upstream
    heel: Floats  # [tank]
    decay: Floats  # [tank, pollutant]
    size: Floats  # [tank, lane]
    route: Floats  # [batch, target, lane]
    origin: Indices  # [pump] its tank
    target: Indices  # [pump]
    makeup: Mask  # [pump]
    closes: Mask  # [pump] whether it is the last of a run of pumps that are cut back alike
    base: Floats  # [pump, lane]
    per_volume: Floats  # [pump, tank, lane]
    per_flow: Floats  # [pump, batch, lane]
    most: Floats  # [pump, lane]


class Timetable(NamedTuple):
    """Cycles on end, cut into segments in which no batch begins or ends."""

    first_segment: Indices  # [cycle + 1]
    length: Floats  # [segment] h
    interval: Indices  # [segment] of the nominal cycle, which says what limits apply
    first_entry: Indices  # [segment + 1] an entry is a batch that runs in a segment
    batch: Indices  # [entry]
    sent: Floats  # [entry, stream]


class Rows(NamedTuple):
    """The limits, each as `weights @ stream - level <= 0`, over the flow if it is a ratio."""

    target: Indices  # [limit]
    weights: Floats  # [limit, stream]
    level: Floats  # [limit]
    ratio: Mask  # [limit]
    daily: Mask  # [limit] whether it bounds a day's total
    active: Mask  # [interval, limit]
    day: Indices  # [interval, target] -1 where no total is kept
    no_flow: float  # below which a ratio is not judged


class Outcome(NamedTuple):
    """What each cycle came to. The last three are kept only where they have room."""

    excess: Floats  # [cycle, limit, lane] the row's highest value
    peak: Floats  # [cycle, tank, lane] m3
    spill: Floats  # [cycle, tank, lane] m3
    worst: Floats  # [cycle, limit, 1 + stream] the time and the stream at that value, in lane 0
    pumped: Floats  # [cycle, pump, (least m3/h, most m3/h, m3)] in lane 0
    trace: Floats  # [step, target, 2 + stream] of lane 0, as `_record` lays it out


class Work(NamedTuple):
    """The tanks' state, and scratch space."""

    state: Floats  # [tank, stream, lane] the volume and the concentrations
    mean: Floats  # [tank, stream, lane] the same over the last step
    gain: Floats  # [tank, lane] m3/h in the last step
    drawn: Floats  # [tank, lane] m3/h pumped out
    direct: Floats  # [target, stream, lane] from the sources
    carried: Floats  # [target, stream, lane] from the sources and the pumps
    total: Floats  # [target, stream, lane] of the day so far
    offset: Floats  # [pump, lane] the part of the law that no level moves
    wanted: Floats  # [pump, lane]
    rate: Floats  # [pump, lane]


@compiled
def _receive(net: Network, table: Timetable, segment: int, work: Work) -> None:
    """Route the running batches, and take their flows into the laws."""
    direct, offset = by_lanes(work.direct), by_lanes(work.offset)
    entries = range(table.first_entry[segment], table.first_entry[segment + 1])
    for j in net.targets:
        for k in range(table.sent.shape[1]):
            sent = 0.0
            for entry in entries:
                sent += table.sent[entry, k] * by_lanes(net.route)[table.batch[entry], j]
            direct[j, k] = sent
    for p in range(len(net.origin)):
        law = by_lanes(net.base)[p]
        for entry in entries:
            law += table.sent[entry, 0] * by_lanes(net.per_flow)[p, table.batch[entry]]
        offset[p] = law


@compiled
def _pump(net: Network, h: float, work: Work) -> None:
    """The pumps' flows, at the levels foreseen for the middle of the step."""
    state, mean, carried = by_lanes(work.state), by_lanes(work.mean), by_lanes(work.carried)
    drawn, wanted, rate = by_lanes(work.drawn), by_lanes(work.wanted), by_lanes(work.rate)
    pumps = range(len(net.origin))
    for t in net.tanks:
        foreseen = state[t, 0] + h / 2 * by_lanes(work.gain)[t]
        mean[t, 0] = min(max(foreseen, net.heel[t]), by_lanes(net.size)[t])
    for p in pumps:
        rate[p] = 0.0
    for _ in range(net.sweeps):
        for t in net.tanks:
            drawn[t] = 0.0
        first, asked = 0, 0.0
        for p in pumps:
            t, law = net.origin[p], by_lanes(work.offset)[p]
            for u in net.tanks:
                law += by_lanes(net.per_volume)[p, u] * mean[u, 0]
            if net.makeup[p]:
                law -= carried[net.target[p], 0] - rate[p]
            wanted[p] = min(max(law, 0.0), by_lanes(net.most)[p])
            asked += wanted[p]
            if net.closes[p]:
                spare = (state[t, 0] - net.heel[t]) * (1 / h) + carried[t, 0] - drawn[t]
                given = min(max(spare, 0.0), asked)
                drawn[t] += given
                for q in range(first, p + 1):
                    flow = given if first == p else wanted[q] * given / max(asked, RESIDUE)
                    carried[net.target[q], 0] += flow - rate[q]
                    rate[q] = flow
                first, asked = p + 1, 0.0


@compiled
def _mix(net: Network, h: float, work: Work, out: Outcome, cycle: int) -> None:
    """One implicit step of d(vc)/dt, which conserves water and mass.

    What leaves has a weighted mean of the old and the new concentration. The old one's weight is
    a Pade form of the exact one: a half in a large tank, and none in an empty one.
    """
    state, mean, carried = by_lanes(work.state), by_lanes(work.mean), by_lanes(work.carried)
    for sweep in range(net.sweeps):
        last = sweep == net.sweeps - 1
        for t in net.tanks:
            drawn, old = by_lanes(work.drawn)[t], state[t, 0] + RESIDUE
            reached = max(state[t, 0] + h * (carried[t, 0] - drawn), 0.0)
            volume = min(reached, by_lanes(net.size)[t])
            mean[t, 0] = (state[t, 0] + volume) * 0.5
            weight = kept = diluted = 0.0
            for k in range(1, work.state.shape[1]):
                if k == 1 or net.decay[t, k - 1] != net.decay[t, k - 2]:
                    lost = h * (drawn + net.decay[t, k - 1] * mean[t, 0]) + (reached - volume)
                    weight = old * (3 * old + lost) / (lost * (lost + 3 * old) + 6 * old * old)
                    kept = old - weight * lost
                    diluted = 1 / (volume + RESIDUE + (1 - weight) * lost)
                new = (kept * state[t, k] + h * carried[t, k]) * diluted
                leaving = new + weight * (state[t, k] - new)
                unsent = leaving - mean[t, k] if sweep else leaving
                mean[t, k] = leaving
                for p in range(len(net.origin)):
                    if net.origin[p] == t:
                        carried[net.target[p], k] += by_lanes(work.rate)[p] * unsent
                if last:
                    state[t, k] = new
            if last:
                state[t, 0] = volume
                by_lanes(work.gain)[t] = carried[t, 0] - drawn
                by_lanes(out.peak)[cycle, t] = max(by_lanes(out.peak)[cycle, t], volume)
                by_lanes(out.spill)[cycle, t] += reached - volume


@compiled
def _judge(rows: Rows, limit: int, streams: Floats, time: float, out: Outcome, cycle: int) -> None:
    j, received, excess = rows.target[limit], by_lanes(streams), by_lanes(out.excess)
    value = rows.weights[limit, 0] * received[j, 0]
    for k in range(1, streams.shape[1]):
        if rows.weights[limit, k]:
            value += rows.weights[limit, k] * received[j, k]
    if rows.ratio[limit]:
        value = value / max(received[j, 0], rows.no_flow) + UNJUDGED * (
            rows.no_flow > received[j, 0]
        )
    before = out.excess[cycle, limit, 0]
    excess[cycle, limit] = max(excess[cycle, limit], value - rows.level[limit])
    if len(out.worst) and out.excess[cycle, limit, 0] > before:
        out.worst[cycle, limit, 0] = time
        for k in range(streams.shape[1]):
            out.worst[cycle, limit, 1 + k] = streams[j, k, 0]


@compiled
def _record(net: Network, h: float, work: Work, out: Outcome, cycle: int, step: int) -> None:
    """Note what the pumps give, and trace the step.

    A target's trace is the step's length, what it has spilled in the cycle, and then a tank's
    volume and concentrations or a sink's stream.
    """
    for p in range(len(net.origin)):
        out.pumped[cycle, p, 0] = min(out.pumped[cycle, p, 0], work.rate[p, 0])
        out.pumped[cycle, p, 1] = max(out.pumped[cycle, p, 1], work.rate[p, 0])
        out.pumped[cycle, p, 2] += h * work.rate[p, 0]
    if step < len(out.trace):
        for j in net.targets:
            tank = j < len(net.heel)
            out.trace[step, j, 0] = h
            out.trace[step, j, 1] = out.spill[cycle, j, 0] if tank else 0.0
            for k in range(work.carried.shape[1]):
                out.trace[step, j, 2 + k] = work.mean[j, k, 0] if tank else work.carried[j, k, 0]


@compiled
def advance(
    net: Network,
    table: Timetable,
    rows: Rows,
    work: Work,
    out: Outcome,
    first: int,
    longest: float,
    brief: float,
) -> int:
    """Run as many cycles as `out` has room for, from the `first`. Returns the count of steps.

    Each segment has steps of at most `longest`, between two `brief` ones that catch its ends.
    """
    carried, total = by_lanes(work.carried), by_lanes(work.total)
    streams, limits, step = range(table.sent.shape[1]), range(len(rows.level)), 0
    for cycle in range(len(out.peak)):
        time, end = 0.0, table.first_segment[first + cycle + 1]
        for segment in range(table.first_segment[first + cycle], end):
            _receive(net, table, segment, work)
            length, interval = table.length[segment], table.interval[segment]
            count, edge = int(length / longest) + 1, min(brief, length / 4)
            for n in range(count + 2):
                h = (length - 2 * edge) / count if 0 < n <= count else edge
                for j in net.targets:
                    for k in streams:
                        carried[j, k] = by_lanes(work.direct)[j, k]
                _pump(net, h, work)
                _mix(net, h, work, out, cycle)
                for limit in limits:
                    if rows.active[interval, limit] and not rows.daily[limit]:
                        _judge(rows, limit, work.carried, time + h / 2, out, cycle)
                for j in net.targets:
                    if rows.day[interval, j] >= 0:
                        for k in streams:
                            total[j, k] += h * carried[j, k]
                if len(out.pumped):
                    _record(net, h, work, out, cycle, step)
                time, step = time + h, step + 1
            for j in net.targets:
                day = rows.day[interval, j]
                following = rows.day[table.interval[segment + 1], j] if segment + 1 < end else -1
                if day != following:
                    for limit in limits:
                        if rows.daily[limit] and rows.target[limit] == j:
                            _judge(rows, limit, work.total, time, out, cycle)
                    for k in streams:
                        total[j, k] = 0.0
    return step
