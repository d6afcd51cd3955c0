"""Confidence intervals for the share of cycles in which something happens."""

from collections.abc import Sequence

import numpy as np

from casequal.core.arrays import Floats, Indices, Mask

CONFIDENCE = 0.95
TAIL = (1 - CONFIDENCE) / 2
CAUTION = 1.4  # some two dozen chains tell their dependence only to about this factor


def exact_interval(count: float, samples: float, tail: float = TAIL) -> tuple[float, float]:
    """That of Clopper and Pearson, for independent samples."""
    from scipy.special import betaincinv

    rest = samples - count
    low = betaincinv(count, rest + 1, tail) if count > 0 else 0.0
    high = betaincinv(count + 1, rest, 1 - tail) if rest > 0 else 1.0
    return float(low), float(high)


def dependence(chains: Sequence[Mask]) -> float:
    """The design effect: how many cycles of these independent chains are worth one on its own."""
    counts, sizes = np.array([(chain.sum(), len(chain)) for chain in chains]).T
    share = counts.sum() / sizes.sum()
    if len(chains) < 2 or share in (0, 1):
        return 1.0
    scatter = ((counts - share * sizes) ** 2).sum() * len(chains) / (len(chains) - 1)
    return max(1.0, float(scatter / (sizes.sum() * share * (1 - share))))


def dependence_near_failure(margins: Floats, share: float, ends: Indices) -> float:
    """That of the `share` of cycles that come nearest to failing, in the way where it is largest.

    A lucky sample has few runs of bad cycles, and so understates how they hang together. `margins`
    is [cycle, way], and each chain but the last stops at one of the `ends`.
    """
    nearest = margins > np.quantile(margins, 1 - share, axis=0) + 1e-9
    found = max([1.0, *(dependence(np.split(column, ends)) for column in nearest.T)])
    return 1 + CAUTION * (found - 1)


def share_interval(
    chains: Sequence[Mask], least_dependence: float = 1.0, tail: float = TAIL
) -> tuple[float, float]:
    """The exact interval at the effective sample size, after Korn and Graubard."""
    from scipy.special import ndtri, stdtrit

    cycles = np.concatenate(chains)
    worth = len(cycles) / max(dependence(chains), least_dependence)
    if len(cycles) > len(chains) > 1:
        worth *= (ndtri(tail) / stdtrit(len(chains) - 1, tail)) ** 2
    return exact_interval(worth * float(cycles.mean()), worth, tail)
