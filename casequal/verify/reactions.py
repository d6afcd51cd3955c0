"""The tanks' periodic qualities with no reaction, with first-order decay, or with any rates."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from casequal.core.arrays import Floats
from casequal.plant.arrays import OperatingCase
from casequal.plant.extension import Formula, Of, Symbol
from casequal.verify.integrator import ACCURACY, Failure, Mixing, Samples, periodic_state

MAX_NEWTON_STEPS = 40


@dataclass(frozen=True, eq=False)
class Tanks:
    """The terms of v dc/dt = feed - exchange @ c + v r(c), for the tanks that get water."""

    volumes: Floats  # [interval + 1, tank]
    exchange: Floats  # [interval, tank, tank]
    feed: Floats  # [interval, tank, pollutant]
    decay: Floats  # [tank, pollutant]
    rates: list[tuple[int, int, Formula]]  # each with its tank and its pollutant
    given: Callable[[Floats, Symbol], Floats | float]  # what else a rate reads, at some times


def periodic_quality(case: OperatingCase, tanks: Tanks) -> Samples:
    """Samples of the quality [point, tank, pollutant] at the periodic state."""
    samples = _decaying(case, tanks) if tanks.decay.any() else _inert(case, tanks)
    if not tanks.rates:
        return samples
    for _ in range(MAX_NEWTON_STEPS):
        try:
            with np.errstate(all="ignore"):
                better = _linearized(case, tanks, samples)
        except np.linalg.LinAlgError:
            break
        if not np.isfinite(better.quality).all():
            break
        before, after = (each.quality[each.share == 1] for each in (samples, better))
        samples = better
        if (np.abs(after - before) <= ACCURACY * np.maximum(np.abs(after), case.resolution)).all():
            return samples
    return replace(samples, failure=Failure.REACTION)


def _inert(case: OperatingCase, tanks: Tanks) -> Samples:
    """All the pollutants share one matrix."""
    mixing = Mixing(case.times, tanks.volumes, tanks.exchange, tanks.feed[:, None], case.resolution)
    samples = periodic_state(mixing)
    return replace(samples, quality=samples.quality[:, 0])


def _decaying(case: OperatingCase, tanks: Tanks) -> Samples:
    """Each pollutant is a system of its own."""
    slope = -tanks.decay.T[None, :, :, None] * np.eye(len(tanks.decay))
    samples = periodic_state(
        Mixing(
            case.times,
            tanks.volumes,
            tanks.exchange,
            np.swapaxes(tanks.feed, 1, 2)[..., None],
            case.resolution[:, None, None],
            lambda _times: (0 * slope[..., :1], slope),
        )
    )
    return replace(samples, quality=np.swapaxes(samples.quality[..., 0], 1, 2))


def _linearized(case: OperatingCase, tanks: Tanks, about: Samples) -> Samples:
    """One Newton step: all the pollutants are one system, with the rates linear about a guess."""
    count, pollutants = tanks.decay.shape
    states = count * pollutants
    known = case.times[about.interval] + about.share * case.lengths[about.interval]
    guess = np.maximum(about.quality, case.rate_floor)

    def rates(times: Floats) -> tuple[Floats, Floats]:
        offset, slope = np.zeros((times.size, states)), np.zeros((times.size, states, states))
        slope -= np.diag(tanks.decay.ravel())
        for tank, k, formula in tanks.rates:
            state = tank * pollutants + k
            near: dict[Symbol, Floats | float] = {}
            for symbol in formula.symbols:
                if symbol.of is Of.QUALITY:
                    curve = guess[:, tank, case.pollutants.index(symbol.names[1])]
                    near[symbol] = np.interp(times.ravel(), known, curve)
                else:
                    near[symbol] = tanks.given(times.ravel(), symbol)
            value, gradient = formula.at(near.__getitem__)
            offset[:, state] += value
            for symbol, steepness in zip(formula.symbols, gradient, strict=True):
                if symbol.of is Of.QUALITY:
                    other = tank * pollutants + case.pollutants.index(symbol.names[1])
                    offset[:, state] -= steepness * near[symbol]
                    slope[:, state, other] += steepness
        shape = *times.shape, 1, states
        return offset.reshape(*shape, 1), slope.reshape(*shape, states)

    samples = periodic_state(
        Mixing(
            case.times,
            tanks.volumes.repeat(pollutants, axis=1),
            np.kron(tanks.exchange, np.eye(pollutants)).astype(float),
            tanks.feed.reshape(-1, 1, states, 1),
            np.tile(case.resolution, count)[:, None],
            rates,
        )
    )
    return replace(samples, quality=samples.quality.reshape(-1, count, pollutants))
