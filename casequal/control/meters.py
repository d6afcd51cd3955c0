"""Meter errors that last: finding the ends of their ranges at which a law does worst."""

from collections.abc import Callable

import numpy as np

from casequal.control.margins import Margins
from casequal.core.arrays import Floats
from casequal.simulate.policy import Policy
from casequal.simulate.records import Timeline

NEAR = 1e-4  # share of cycles; a way of failing that would come less often is not pursued
CLEAR = 0.05  # share of the largest effect, below which an instrument's end is left as the others


def instruments(policy: Policy) -> int:
    """Return how many there are: a level meter on each tank, and a flow meter on each pump."""
    return len(policy.size) + len(policy.net.pumps)


def with_errors(timeline: Timeline, errors: Floats) -> Timeline:
    """Return the timeline with these errors [instrument], or [cycle, instrument]."""
    cycles = len(timeline.first_segment) - 1
    return timeline._replace(errors=errors * np.ones((cycles, 1)))


def worst_ends(margins: Margins, share: float, trial: Callable[[Floats], Floats]) -> Floats:
    """Return the errors [set, instrument] that are worst for some way of failing that is near.

    `trial` gives the margins [cycle, way] of a few cycles under some errors. Each instrument is
    tried at both of its ends, and each way of failing then takes the worse end of each.
    """
    count = len(margins.wiring.tanks) + len(margins.wiring.links)
    if not (share and count):
        return np.zeros((1, count))
    high, low = (
        np.array([margins.tail(trial(sign * share * one), NEAR) for one in np.eye(count)])
        for sign in (1, -1)
    )
    effects = (high - low) / 2  # [instrument, way]
    near = (high + low).mean(axis=0) / 2 + np.abs(effects).sum(axis=0) > 0
    # A cap that is never met with one meter off may be met with several.
    ends = {(1.0,) * count: None, (-1.0,) * count: None}
    for own in effects.T[near]:
        usual = np.sign(own.sum()) or 1.0
        clear = np.abs(own) > CLEAR * np.abs(own).max()
        ends[tuple(np.where(clear, np.sign(own), usual).tolist())] = None
    return share * np.array(list(ends))
