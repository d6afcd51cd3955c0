"""The fast simulator: steps of second order that land on each switch, and conserve mass.

It has no control of its error. Its steps follow the plant's time constants, over a `fineness`.
"""

from casequal.core.arrays import Floats, Indices
from casequal.simulate.bookkeeping import accumulate, begin_cycle, observe, trace
from casequal.simulate.compiling import compiled, inlined
from casequal.simulate.hydraulics import (
    LEAST_SHUT,
    RESIDUE,
    blend,
    destination,
    evaluate,
    receive,
    set_flows,
    shutoff_is_due,
    solve,
    switch,
    time_to_switch,
)
from casequal.simulate.records import NEVER, STALLS, Ledger, Network, Rules, Timeline, Work

STRIDE = 0.5  # time constants in a step, at a fineness of 1
BRIEF = 1e-5  # share of a segment below which a time constant counts as that
DREGS = 0.02  # share of a tank below which its draining needs no shorter steps
PAST_BEND = 1.02  # of the time until a pump's law meets its least or its most
MOST_STEPS = 2_000_000  # in one segment


@inlined
def _longest_step(net: Network, rules: Rules, state: Floats, since: float, stride: float) -> float:
    """What mixing and level control allow. A transient of mixing fades `since` the last switch."""
    longest = NEVER
    for t in range(len(state) * (state.shape[1] > 1)):
        tank, renewal = net.units[t], 0.0
        for k in range(1, state.shape[1]):
            renewal = max(renewal, rules.decay[t, k])
        if tank.volume > 0 and (tank.inflow > 0 or renewal > 0):
            renewal += max(tank.inflow, tank.drawn) / tank.volume
            longest = min(longest, stride * max(1 / renewal, since))
            if tank.gain < 0:
                water = max(tank.volume, DREGS * tank.capacity)
                longest = min(longest, stride * water / -tank.gain)
    for p in range(len(net.pumps)):
        pump, response, drift = net.pumps[p], 0.0, 0.0
        for t in range(len(state)):
            response += abs(net.per_volume[p, t])
            drift += net.per_volume[p, t] * net.units[t].gain
        ahead, behind = pump.most - pump.law, pump.least - pump.law
        if drift < 0:
            ahead, behind = -behind, -ahead
        if not pump.held and drift != 0 and ahead > 0:
            # A slow loop adds up the error of every step across a bend, so end just past each.
            longest = min(longest, PAST_BEND * (behind if behind > 0 else ahead) / abs(drift))
            longest = longest if behind > 0 else min(longest, stride / response)
    return longest


@inlined
def _mix(net: Network, rules: Rules, work: Work, h: float, leaving: Floats, after: Floats) -> None:
    """One implicit step of d(v c)/dt, with the mean quality of what leaves each tank.

    That is a weighted mean of the old and the new. The old one's weight is a Pade form of the
    exact one: a half in a large tank, and none in an empty one.
    """
    state, matrix, weights = work.state, work.matrix, work.vectors
    tanks, streams, together = len(state), state.shape[1], True
    for t in range(tanks):
        after[t, 0] = state[t, 0] + h * net.units[t].gain
        for k in range(1, streams):
            together = together and rules.decay[t, k] == 0
    for first in range(1, min(2, streams) if together else streams):
        end = streams if together else first + 1
        for t in range(tanks):
            tank = net.units[t]
            old, new = max(state[t, 0], RESIDUE), max(after[t, 0], RESIDUE)
            lost = h * (tank.drawn + tank.spill + rules.decay[t, first] * (old + new) / 2)
            # The odds of the old quality's weight, w / (1 - w).
            weights[0, t] = odds = old * (3 * old + lost) / (lost * (lost + 2 * old) + 3 * old**2)
            for u in range(tanks):
                matrix[t, u] = 0.0
            matrix[t, t] = new * (1 + odds) + lost
            for k in range(first, end):
                leaving[t, k] = (old + new * odds) * state[t, k]
        for j in range(len(net.units)):
            t = destination(net, j)
            if t < tanks:
                for k in range(first, end):
                    leaving[t, k] += h * work.direct[j, k]
        for p in range(len(net.pumps)):
            t = destination(net, net.pumps[p].target)
            if t < tanks:
                matrix[t, net.pumps[p].origin] -= h * net.pumps[p].rate
        solve(matrix, leaving, first, end)
        for t in range(tanks):
            for k in range(first, end):
                after[t, k] = leaving[t, k] + weights[0, t] * (leaving[t, k] - state[t, k])


@inlined
def _step(net: Network, rules: Rules, work: Work, h: float, fineness: float) -> float:
    """Try at most `h`, with the flows of its middle. Returns the hours, negated if too long."""
    state, leaving, after, guarded = work.state, work.trials[0], work.trials[1], False
    # Aim a little past a switch, so that the flows of the middle can land on it.
    h = min(h, (1 + 0.05 / fineness) * time_to_switch(net, state))
    for t in range(len(state)):
        leaving[t, 0] = state[t, 0] + h / 2 * net.units[t].gain
    set_flows(net, work, leaving)
    h = min(h, time_to_switch(net, state))
    _mix(net, rules, work, h, leaving, after)
    for j in range(len(state), len(net.units)):
        guarded = guarded or net.units[j].returns_to >= 0
    if guarded and h > 2 * LEAST_SHUT / fineness**2:
        blend(net, work, after)
        for j in range(len(state), len(net.units)):
            if shutoff_is_due(net, rules, work, j, h):
                return -h
    return h


@compiled
def advance(
    net: Network,
    rules: Rules,
    timeline: Timeline,
    work: Work,
    ledger: Ledger,
    cycles: Indices,
    fineness: float,
) -> None:
    """Run these cycles of the timeline on end, each on its line of the ledger."""
    state, leaving, after = work.state, work.trials[0], work.trials[1]
    stride, traced = STRIDE / fineness, len(ledger.trace) > 0
    for line in range(len(cycles)):
        begin_cycle(net, timeline, cycles[line], work, ledger, line)
        end, segments = 0.0, timeline.first_segment
        for segment in range(segments[cycles[line]], segments[cycles[line] + 1]):
            receive(net, timeline, segment, work)
            left, interval = timeline.length[segment], timeline.interval[segment]
            end, brief = end + left, BRIEF * stride * left
            since, cut, stepped = 0.0, NEVER, False
            for steps in range(MOST_STEPS + 1):
                evaluate(net, work, state)
                due = left > 0 and switch(net, rules, work, state, 0.0, False)
                # Both sides of a switch count, but not what lasts no time.
                if (stepped or not due) and since + left > rules.sliver:
                    observe(net, rules, work, state, ledger, line, interval, end - left)
                    if traced:
                        trace(net, work, state, ledger, interval, end - left)
                if left <= 0:
                    break
                if steps == MOST_STEPS:
                    work.counts[STALLS] += 1
                    return
                if due:
                    switch(net, rules, work, state, 0.0, True)
                    since, cut, stepped = 0.0, NEVER, False
                    continue
                longest = max(_longest_step(net, rules, state, since, stride), brief)
                h = _step(net, rules, work, min(longest, left, cut), fineness)
                if h < 0:
                    cut = -h / 2
                    continue
                blend(net, work, leaving)
                accumulate(net, rules, work, leaving, ledger, line, h)
                for t in range(len(state)):
                    for k in range(state.shape[1]):
                        state[t, k] = after[t, k]
                left, since, cut, stepped = left - h, since + h, 1.5 * cut, True
