"""Shares with confidence intervals, and the batches that explain an outcome."""

from dataclasses import dataclass

import numpy as np

from casequal.core.arrays import Floats, Indices, Mask
from casequal.scenario.sampling import Draws
from casequal.scenario.schema import Scenario, batches_of
from casequal.simulate.intervals import exact_interval

FALSE_ALARM = 0.05  # chance of naming any batch when none matters
_ENDS = {
    "shift": ("early", "late"),
    "flow": ("low flow", "high flow"),
    "strength": ("weak", "strong"),
}


@dataclass(frozen=True)
class Share:
    """A count out of some samples, which estimates a probability."""

    count: int
    samples: int

    @classmethod
    def of(cls, happened: Mask) -> "Share":
        return cls(int(np.sum(happened)), len(happened))

    @property
    def value(self) -> float:
        return self.count / self.samples

    @property
    def interval(self) -> tuple[float, float]:
        """The exact (Clopper-Pearson) 95% confidence interval."""
        return exact_interval(self.count, self.samples)

    def __float__(self) -> float:
        return self.value

    def __str__(self) -> str:
        low, high = self.interval
        return f"{self.value:.1%} ({low:.1%} to {high:.1%})"


@dataclass(frozen=True)
class Attribution:
    """A batch whose variation explains part of an outcome."""

    source: str
    batch: int  # its place in the source's list, from 0
    explains: float  # share of the outcome's variance, by its own effects alone
    worst_when: str  # early, late, low flow, high flow, weak, strong, missed or doubled


def attribute(scenario: Scenario, draws: Draws, outcome: Floats) -> tuple[Attribution, ...]:
    """The batches that bear on the outcome beyond chance, the most telling first.

    Each draw is cut into a few classes, since early and late may both do harm. An analysis of
    variance on the outcome's ranks then tells what the classes explain.
    """
    from scipy.special import fdtrc

    _, which, ties = np.unique(outcome, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(ties) - ties / 2)[which]
    ranks -= ranks.mean()
    count, total = len(ranks), float(ranks @ ranks)
    factors = {name: getattr(draws, name) for name in (*_ENDS, "copies")}
    varied = {name: np.ptp(values, axis=0) > 0 for name, values in factors.items()}
    tests = sum(int(columns.sum()) for columns in varied.values())
    found = []
    for column, (source, index, _) in enumerate(batches_of(scenario) if total else ()):
        effects = []
        for name in (name for name in factors if varied[name][column]):
            classes = _classes(name, factors[name][:, column])
            sizes = np.bincount(classes)
            means = np.bincount(classes, ranks) / sizes.clip(1)
            between, freedom = float(sizes @ means**2), np.count_nonzero(sizes) - 1
            if (rest := count - freedom - 1) < 5:
                continue
            noise = max(total - between, 1e-12 * total) / rest
            if fdtrc(freedom, rest, between / freedom / noise) < FALSE_ALARM / tests:
                effects.append(((between - freedom * noise) / total, _worst(name, means, sizes)))
        if effects:
            explains = min(sum(share for share, _ in effects), 1.0)
            found.append(Attribution(source, index, float(explains), max(effects)[1]))
    return tuple(sorted(found, key=lambda entry: -entry.explains))


def _classes(name: str, values: np.ndarray) -> Indices:
    if name == "copies":
        return values
    count = 5 if len(values) >= 500 else 3
    return values.argsort().argsort() * count // len(values)


def _worst(name: str, means: Floats, sizes: Indices) -> str:
    if name == "copies":
        return ("missed", "run once", "doubled")[np.where(sizes, means, -np.inf).argmax()]
    low, high = _ENDS[name]
    if min(means[0], means[-1]) > max(0.0, 0.5 * max(means[0], means[-1])):
        return f"{low} or {high}"
    return low if means[0] > means[-1] else high
