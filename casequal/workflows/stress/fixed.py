"""The answer to a stress test's first question: what happens if operators keep the settings."""

from dataclasses import dataclass, field

from casequal.core.arrays import ByValue, Floats, Mask
from casequal.workflows.stress.statistics import Share

PERCENTILES = (0, 5, 50, 95, 100)
ACCOUNTS = ("stored at the start", "generated", "delivered", "spilled", "stored at the end")


@dataclass(frozen=True)
class Series:
    """A quantity that is followed through the cycle, with its limits."""

    label: str
    units: str
    low: float | None = None
    high: float | None = None


@dataclass(frozen=True, eq=False)
class Envelope(ByValue):
    """The spread of the samples through the cycle."""

    time: Floats  # [point] h
    series: tuple[Series, ...]
    planned: Floats  # [point, series]
    percentiles: Floats  # [percentile, point, series] at 0, 5, 50, 95 and 100%


@dataclass(frozen=True, eq=False, repr=False)
class FixedSettings(ByValue):
    """How each sample ends if operators keep the planned settings."""

    limits: tuple[str, ...]  # dotted paths into the scenario
    excess: Floats  # [sample, limit] the most that it is passed, as a share of it; 0 if it holds
    tanks: tuple[str, ...]
    overflow: Floats  # [sample, tank] m3
    pollutants: tuple[str, ...]
    # Stored at the start, generated, delivered, spilled and stored at the end; in m3, then kg.
    # What is missing from the sum has decayed, and what is over came with a reagent.
    balance: Floats  # [sample, account, water and each pollutant]
    envelope: Envelope = field(repr=False)

    @property
    def failed(self) -> Mask:
        """For each sample, whether a limit is broken or a tank overflows."""
        return self.excess.sum(axis=1) + self.overflow.sum(axis=1) > 0

    @property
    def failure(self) -> Share:
        return Share.of(self.failed)

    @property
    def breaches(self) -> dict[str, Share]:
        """How often each limit is broken."""
        return dict(zip(self.limits, map(Share.of, self.excess.T > 0), strict=True))

    @property
    def overflows(self) -> dict[str, Share]:
        """How often each tank overflows."""
        return dict(zip(self.tanks, map(Share.of, self.overflow.T > 0), strict=True))

    @property
    def severity(self) -> Floats:
        """For each sample, its largest excess plus the share of its water that is spilled."""
        water = self.balance[:, :2, 0].sum(axis=1).clip(1e-300)
        return self.excess.max(axis=1, initial=0.0) + self.overflow.sum(axis=1) / water

    def __repr__(self) -> str:
        return f"<FixedSettings: fails in {self.failure}>"
