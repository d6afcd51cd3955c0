"""The integrator that judges: the tank ODE under error control, with its peaks and switches.

It extrapolates implicit Euler steps to fourth order, which stays stable as a tank runs empty.
Switches are found by bisection, and a step that hides a peak is halved.
"""

from casequal.core.arrays import Floats, Indices
from casequal.plant import dynamics
from casequal.simulate.bookkeeping import accumulate, begin_cycle, observe, trace
from casequal.simulate.compiling import compiled, inlined
from casequal.simulate.hydraulics import (
    RESIDUE,
    destination,
    evaluate,
    receive,
    row_value,
    set_flows,
    solve,
    switch,
    time_to_switch,
)
from casequal.simulate.records import (
    NEVER,
    ROUNDING,
    STALLS,
    UNJUDGED,
    Ledger,
    Network,
    Rules,
    Timeline,
    Work,
)

ACCURACY = 1e-7  # of a step, as a share of a tank's size or of a concentration
PEAK = 1e-6  # share of a limit, or of a size, by which a peak may lie above the points beside it
INSTANT = 1e-9  # share of a segment within which a switch is found
MOST_STEPS = 1_000_000  # tried in one segment
# The weights of 1, 2, 3 and 4 Euler steps in a result of fourth order, and in one of third.
FOURTH, THIRD = (-1 / 6, 4.0, -27 / 2, 32 / 3), (0.0, 2.0, -9.0, 8.0)
SIMPSON = (1 / 6, 4 / 6, 1 / 6)
APPROACH = 0.99  # share of the way to a switch that a step goes

tank_ode = inlined(dynamics.tank_ode)


@inlined
def _euler(net: Network, rules: Rules, work: Work, state: Floats, h: float) -> None:
    """One step in place. The qualities' equation is linear, so one Newton step solves it."""
    set_flows(net, work, state)
    tanks, matrix, change = len(state), work.matrix, work.carried[: len(state)]
    # The origins of a tank's water are each tank, and then the blend of the sources.
    inflow, quality = work.vectors[3, : tanks + 1], work.vectors[4, : tanks + 1]
    for k in range(1, state.shape[1]):
        for t in range(tanks):
            tank, load = net.units[t], 0.0
            for u in range(tanks + 1):
                inflow[u], quality[u] = 0.0, state[u, k] if u < tanks else 0.0
            for p in range(len(net.pumps)):
                if destination(net, net.pumps[p].target) == t:
                    inflow[net.pumps[p].origin] += net.pumps[p].rate
            for j in range(len(net.units)):
                if destination(net, j) == t:
                    inflow[tanks] += work.direct[j, 0]
                    load += work.direct[j, k]
            quality[tanks] = load / max(inflow[tanks], RESIDUE)
            volume, outflow = max(state[t, 0] + h * tank.gain, RESIDUE), tank.drawn + tank.spill
            reacted = -rules.decay[t, k] * volume * state[t, k]
            mass_gain = tank_ode(inflow, outflow, quality, state[t, k], reacted)
            change[t, k] = h * (mass_gain - (tank.inflow - outflow) * state[t, k])
            for u in range(tanks):
                matrix[t, u] = -h * inflow[u]
            matrix[t, t] += volume + h * (outflow + rules.decay[t, k] * volume)
        solve(matrix, change, k, k + 1)
        for t in range(tanks):
            state[t, k] += change[t, k]
    for t in range(tanks):
        state[t, 0] += h * net.units[t].gain


@inlined
def _extrapolate(net: Network, rules: Rules, work: Work, h: float, after: Floats) -> float:
    """The state after `h`. Returns its estimated error, over what is allowed."""
    state, trial, doubt = work.state, work.trials[3], work.trials[4]
    tanks, streams, error = len(state), state.shape[1], 0.0
    for count in range(4):
        for t in range(tanks):
            for k in range(streams):
                trial[t, k] = state[t, k]
                if count == 0:
                    after[t, k], doubt[t, k] = state[t, k], 0.0
        for _ in range(count + 1):
            _euler(net, rules, work, trial, h / (count + 1))
        for t in range(tanks):
            for k in range(streams):
                after[t, k] += FOURTH[count] * (trial[t, k] - state[t, k])
                doubt[t, k] += (FOURTH[count] - THIRD[count]) * (trial[t, k] - state[t, k])
    for t in range(tanks):
        for k in range(streams):
            least = rules.resolution[k] if k else net.units[t].capacity
            scale = max(abs(state[t, k]), least, RESIDUE)
            share = abs(doubt[t, k]) / (ACCURACY * scale)
            error = max(error, share) if share == share else NEVER
    return error


@inlined
def _hides_peak(start: float, middle: float, end: float, known: float) -> bool:
    """Whether the parabola through three values rises above them all, and above a known one."""
    slope, bend = (end - start) / 2, start + end - 2 * middle
    if bend >= 0 or abs(slope) >= -bend or min(start, middle, end) <= UNJUDGED:
        return False
    return middle - slope * slope / (2 * bend) > max(start, middle, end, known) + PEAK


@inlined
def _inspect(
    net: Network, rules: Rules, work: Work, ledger: Ledger, line: int, h: float
) -> tuple[bool, bool]:
    """Whether a tried step passes a switch, and whether it hides a peak or a bend in a flow."""
    values, points, passes, hides = work.vectors, work.trials, False, False
    unexplained = work.vectors[3]  # of each tank's rise, by the flows at the three points
    for t in range(len(work.state)):
        unexplained[t] = points[2, t, 0] - points[0, t, 0]
    for point in range(3):
        evaluate(net, work, points[point])
        for t in range(len(work.state)):
            unexplained[t] -= SIMPSON[point] * h * net.units[t].gain
        passes = passes or switch(net, rules, work, points[point], h * point / 2, False)
        for r in range(len(rules.rows)):
            judged = rules.rows[r].unit >= 0
            values[point, r] = row_value(net, rules, work, points[point], r) if judged else UNJUDGED
    for r in range(len(rules.rows)):
        # A quality counts up to the moment when its flow dies away.
        passes = passes or (values[0, r] > UNJUDGED) != (values[2, r] > UNJUDGED)
        known = ledger.excess[line, r]
        hides = hides or _hides_peak(values[0, r], values[1, r], values[2, r], known)
    for t in range(len(work.state)):
        share = 1 / max(net.units[t].capacity, RESIDUE)
        start, middle, end = (
            share * points[0, t, 0],
            share * points[1, t, 0],
            share * points[2, t, 0],
        )
        # Euler's steps cannot see a pump that leaves its least flow late in the last of them.
        hides = hides or share * abs(unexplained[t]) > ACCURACY
        # A trough counts too, since it may touch a heel or a stop.
        hides = hides or _hides_peak(start, middle, end, UNJUDGED)
        hides = hides or _hides_peak(-start, -middle, -end, UNJUDGED)
    return passes, hides


@compiled
def integrate(
    net: Network, rules: Rules, timeline: Timeline, work: Work, ledger: Ledger, cycles: Indices
) -> None:
    """Run these cycles of the timeline on end, each on its line of the ledger."""
    state, points = work.state, work.trials  # a step's start, middle and end
    for line in range(len(cycles)):
        begin_cycle(net, timeline, cycles[line], work, ledger, line)
        end, segments = 0.0, timeline.first_segment
        for segment in range(segments[cycles[line]], segments[cycles[line] + 1]):
            receive(net, timeline, segment, work)
            length, interval = timeline.length[segment], timeline.interval[segment]
            end, left, stride, instant = end + length, length, length, INSTANT * length
            since, bracket, steps = 0.0, NEVER, 0  # a switch lies within `bracket` hours
            while left > 0:
                steps += 1
                if steps > MOST_STEPS:
                    work.counts[STALLS] += 1
                    return
                evaluate(net, work, state)
                if switch(net, rules, work, state, 0.0, True):
                    since, bracket, instant = 0.0, NEVER, INSTANT * length
                    continue
                h = min(stride, bracket / 2, APPROACH * time_to_switch(net, state))
                for t in range(len(state)):
                    tank = net.units[t]
                    if tank.gain != 0 and (tank.at_heel or tank.full):
                        h = min(h, 2 * ROUNDING * tank.capacity / abs(tank.gain))
                    for k in range(state.shape[1]):
                        points[0, t, k] = state[t, k]
                h, error = min(max(h, instant), left), 0.0
                for point in range(1, 3):
                    error = max(error, _extrapolate(net, rules, work, h * point / 2, points[point]))
                if error > 1 and h > instant:
                    stride = h * max(0.1, 0.8 * error**-0.25)
                    continue
                passes, hides = _inspect(net, rules, work, ledger, line, h)
                if (passes or hides) and h > instant:
                    bracket, stride = (h, stride) if passes else (bracket, h / 2)
                    continue
                for point in range(3):
                    here, time = points[point], end - left + h * point / 2
                    evaluate(net, work, here)
                    if (point > 0 or since == 0) and since + left > rules.sliver:
                        observe(net, rules, work, here, ledger, line, interval, time)
                        if point == 0 or passes or h == left or bracket > 1e-3 * length:
                            trace(net, work, here, ledger, interval, time)
                    accumulate(net, rules, work, here, ledger, line, SIMPSON[point] * h)
                for t in range(len(state)):
                    for k in range(state.shape[1]):
                        state[t, k] = points[2, t, k]
                if h <= instant and error <= 1:  # or it may be too short to move a level at all
                    instant *= 2
                if h >= stride:
                    stride = h * min(4.0, 0.8 * max(error, RESIDUE) ** -0.25)
                left, since, bracket = left - h, since + h, bracket - h if bracket > h else NEVER
