"""Meter errors that last: finding the ends of their ranges at which a law does worst."""

from collections.abc import Callable
from typing import Any

import numpy as np

from casequal.control.margins import Margins
from casequal.core.arrays import Floats
from casequal.simulate.policy import Policy
from casequal.simulate.records import Timeline

TRIAL, PILOT = 60, 400  # cycles in which one instrument is tried, and one set of errors
RARER = 20  # times as seldom as it may, at which a way of failing is no longer near
ALIKE = 0.03  # of the rise in a margin up to that rarity, within which two sets of errors are alike
NEAR = 1e-4  # share of cycles; a way of failing that would come less often is not pursued
CLEAR = 0.05  # share of the largest effect, below which an instrument's end is left as the others


def instruments(policy: Policy) -> int:
    """Return how many there are: a level meter on each tank, and a flow meter on each pump."""
    return len(policy.size) + len(policy.net.pumps)


def with_errors(timeline: Timeline, errors: Floats) -> Timeline:
    """Return the timeline with these errors [instrument], or [cycle, instrument]."""
    cycles = len(timeline.first_segment) - 1
    return timeline._replace(errors=errors * np.ones((cycles, 1)))


def worst_errors(
    margins: Margins,
    share: float,
    rarity: Floats | float,
    room: Floats,
    run: Callable[[Floats, int], Floats],
    spread: Callable[..., Any],
) -> Floats:
    """Return a few sets of errors [set, instrument]: the worst for each way that nearly fails.

    `run` gives the margins [cycle, way] of so many cycles under some errors, and `spread` is a
    `map`. Each way may pass its `room` in the share `rarity` of the cycles.
    """
    candidates = _ends_to_try(margins, share, lambda errors: run(errors, TRIAL))
    pilots = list(spread(run, candidates, [PILOT] * len(candidates)))
    usual, rare = (
        np.array([margins.tail(pilot, rarity / times) for pilot in pilots]) for times in (1, RARER)
    )
    chosen: list[int] = []
    for way in np.flatnonzero(rare.max(axis=0) > room)[::-1]:
        worst = int(usual[:, way].argmax())
        slight = ALIKE * (rare[worst, way] - usual[worst, way])
        if not any(usual[it, way] >= usual[worst, way] - slight for it in chosen):
            chosen.append(worst)
    return candidates[chosen or [0]]


def all_alike(policy: Policy, share: float) -> Floats:
    """Return the errors [set, instrument] with every instrument low, and with every one high."""
    return np.outer(np.unique([-share, share]), np.ones(instruments(policy)))


def _ends_to_try(margins: Margins, share: float, trial: Callable[[Floats], Floats]) -> Floats:
    """Try each instrument at both of its ends. Each way of failing takes the worse end of each."""
    count = len(margins.wiring.tanks) + len(margins.wiring.links)
    if not (share and count):
        return np.zeros((1, count))
    high, low = (
        np.array([margins.tail(trial(sign * share * one), NEAR) for one in np.eye(count)])
        for sign in (1, -1)
    )
    effects = (high - low) / 2  # [instrument, way]
    near = (high + low).mean(axis=0) / 2 + np.abs(effects).sum(axis=0) > 0
    ends = {(1.0,) * count: None, (-1.0,) * count: None}
    for own in effects.T[near]:
        usual = np.sign(own.sum()) or 1.0
        clear = np.abs(own) > CLEAR * np.abs(own).max()
        ends[tuple(np.where(clear, np.sign(own), usual).tolist())] = None
    return share * np.array(list(ends))
