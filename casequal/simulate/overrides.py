"""What holds a pump off: a low level in its tank, or the day's total on its meter.

A new kind of override needs its reading and that reading's pace here, and its record in `policy`.
"""

from casequal.core.arrays import Floats
from casequal.simulate.compiling import inlined
from casequal.simulate.records import LOW_LEVEL, NEVER, Network


@inlined
def _reading(net: Network, o: int, state: Floats, later: float) -> float:
    """Return what an override reads so many hours into a step. It trips as that rises."""
    override = net.overrides[o]
    if override.kind == LOW_LEVEL:
        tank = net.pumps[override.pump].origin
        return -(state[tank, 0] + net.units[tank].misread)
    return override.total + later * _pace(net, o)


@inlined
def _pace(net: Network, o: int) -> float:
    """Return how fast an override's reading rises, at the present flows."""
    pump = net.pumps[net.overrides[o].pump]
    if net.overrides[o].kind == LOW_LEVEL:
        return -net.units[pump.origin].gain
    return pump.rate / pump.slip


@inlined
def switch_overrides(net: Network, state: Floats, later: float, act: bool) -> bool:
    """Return whether an override is due to trip or to reset. With `act`, it does."""
    due = False
    for o in range(len(net.overrides)):
        override, reading = net.overrides[o], _reading(net, o, state, later)
        if override.tripped:
            switches = reading <= override.resets_at + override.rounding
        else:
            switches = reading >= override.trips_at - override.rounding
        due = due or switches
        if switches and act:
            override.tripped = not override.tripped
            net.pumps[override.pump].held += 1 if override.tripped else -1
    return due


@inlined
def time_to_override(net: Network, state: Floats) -> float:
    """Return the hours until an override trips or resets, at the present flows."""
    soonest = NEVER
    for o in range(len(net.overrides)):
        override, pace = net.overrides[o], _pace(net, o)
        if pace < 0 if override.tripped else pace > 0:
            bound = override.resets_at if override.tripped else override.trips_at
            soonest = min(soonest, (bound - _reading(net, o, state, 0.0)) / pace)
    return soonest


@inlined
def count_totals(net: Network, hours: float) -> None:
    """Add so many hours of the present flows to the totalizers."""
    for o in range(len(net.overrides)):
        if net.overrides[o].kind != LOW_LEVEL:
            net.overrides[o].total += hours * _pace(net, o)


@inlined
def begin_interval(net: Network, interval: int) -> None:
    """Clear each totalizer whose day begins with this interval."""
    for o in range(len(net.overrides)):
        if net.new_day[interval, o]:
            net.overrides[o].total = 0.0
