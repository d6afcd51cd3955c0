"""Tanks whose level no pump holds, so that what the plant does depends on how it was started."""

from collections.abc import Iterator

import numpy as np

from casequal.control.nominal import Nominal, profile_of, traced
from casequal.control.settling import MERGED
from casequal.plant.chemistry import quality_unit
from casequal.plant.profile import Profile


def loose_level_warnings(nominal: Nominal) -> Iterator[str]:
    """Warn of tanks that settle at different levels, with the qualities at both extremes."""
    sim, policy = nominal.sim, nominal.policy
    states = [each.state for each in nominal.settled if each.swing == 1]
    if not states or not len(policy.size):
        return
    levels = np.array([state.tanks[:, 0] for state in states])
    loose = np.ptp(levels, axis=0) > MERGED * policy.size
    if not loose.any():
        return
    names = " and ".join(np.compress(loose, nominal.tanks))
    stored = levels[:, loose].sum(axis=1)
    low, high = (
        profile_of(sim, policy, traced(sim, policy, sim.nominal, states[at], 0))
        for at in (stored.argmin(), stored.argmax())
    )
    ranges = (
        f" {sink}'s {name} is {_range(low, o, k)} from the lowest start, and "
        f"{_range(high, o, k)} from the highest."
        for o, sink in enumerate(low.sinks)
        for k, name in enumerate(low.pollutants)
        if _range(low, o, k) != _range(high, o, k)
    )
    yield (
        f"The level of {names} is not held: it stays where it starts, and in a real plant it "
        f"will drift. The verdict covers starts from empty and from full.{''.join(ranges)}"
    )


def _range(profile: Profile, sink: int, pollutant: int) -> str:
    values = profile.sink_quality[:, sink, pollutant]
    if np.isnan(values).all():
        return "nothing"
    low, high = (f"{float(f'{it:.4g}'):,g}" for it in (np.nanmin(values), np.nanmax(values)))
    return f"{low} to {high} {quality_unit(profile.pollutants[pollutant])}".rstrip()
