"""Every kind of limit on what a sink receives: what it bounds, its name and its linear form.

The model, the verifier, the bounds, the prices and the reports all work from `Limit`. They pass it
`carried`, an array [..., 1 + pollutant] of the water (m3/h) and then each pollutant (g/h) that
a sink receives; for a limit with a period, the totals (m3 and g) of each period.
"""

from dataclasses import dataclass, replace
from enum import Enum, StrEnum
from functools import cached_property
from typing import Self

import numpy as np

from casequal.core.arrays import Floats, Indices, Mask
from casequal.core.clock import DAY
from casequal.core.units import BASE, GRAMS_PER_KG
from casequal.design.chemistry import Chemistry, quality_unit

TOLERANCE = 1e-4  # share of a limit by which a verified design may pass it


class Side(StrEnum):
    """An end of a range."""

    MIN = "min"
    MAX = "max"

    @property
    def sign(self) -> int:
        """The direction in which a value passes this end."""
        return 1 if self is Side.MAX else -1

    @property
    def word(self) -> str:
        return "ceiling" if self is Side.MAX else "floor"


class Kind(Enum):
    """What a limit bounds. `key` is its place within a sink's table in the scenario."""

    FLOW = "flow", "flow", BASE["flow"]
    QUALITY = "quality", "{pollutant}", None
    LOAD = "load", "{pollutant} load", BASE["load"]
    DAILY_VOLUME = "daily.volume", "{each} volume", BASE["volume"]
    DAILY_QUALITY = "daily.quality", "{each} mean {pollutant}", None
    DAILY_MASS = "daily.mass", "{each} {pollutant} mass", BASE["mass"]

    def __init__(self, key: str, wording: str, unit: str | None) -> None:
        self.key, self.wording, self.unit = key, wording, unit
        self.of_water = "{pollutant}" not in wording
        self.ratio = unit is None  # an amount for each m3 of water, in the pollutant's own unit
        self.periodic = key.startswith("daily.")


@dataclass(frozen=True, eq=False)
class Quantity:
    """Something that can be measured at a sink, such as its COD load or its daily volume."""

    kind: Kind
    pollutant: str | None
    traced: tuple[str, ...]  # the pollutants of `carried`
    period: float | None = None  # h
    chemistry: Chemistry | None = None  # only for pH

    @property
    def name(self) -> str:
        each = "daily" if self.period in (None, DAY) else f"{self.period:g}-hour"
        return self.kind.wording.format(pollutant=self.pollutant, each=each)

    @property
    def unit(self) -> str:
        return self.kind.unit or quality_unit(self.pollutant or "")

    def shown(self, value: float, digits: int = 6) -> str:
        """A value with its unit."""
        return f"{value:.{digits}g} {self.unit}".rstrip()

    def measure(self, carried: Floats) -> Floats:
        """The value as a permit words it. A ratio is NaN where no water comes."""
        if not self.kind.ratio:
            return carried @ self.linear_form(0.0)[0]
        quality = carried[..., 1:] / np.where(carried[..., :1] > 0, carried[..., :1], np.nan)
        if self.chemistry:
            return self.chemistry.ph(quality)
        return quality[..., self.traced.index(self.pollutant)]

    def linear_form(self, value: float) -> tuple[Floats, float]:
        """Weights and a level: it exceeds the value where weights @ carried exceeds the level.

        The level of a ratio is for each m3 of water.
        """
        if self.chemistry:
            return np.append(0.0, self.chemistry.weights(value)), self.chemistry.unbuffered(value)
        weights = np.zeros(1 + len(self.traced))
        if self.pollutant is None:
            weights[0] = 1.0
        else:
            weights[1 + self.traced.index(self.pollutant)] = (
                1.0 if self.kind.ratio else 1 / GRAMS_PER_KG
            )
        return weights, value

    def periods(self, times: Floats) -> Indices:
        """The period in which each interval lies."""
        return ((times[:-1] + times[1:]) / 2 // (self.period or np.inf)).astype(np.intp)

    def totals(self, times: Floats, amounts: Floats) -> Floats:
        """Sum amounts [interval, ...] over each period."""
        return np.add.reduceat(amounts, np.flatnonzero(np.diff(self.periods(times), prepend=-1)))


@dataclass(frozen=True, eq=False)
class Limit:
    """One end of one limit at one sink."""

    path: str  # in the scenario, such as sinks.O1.quality.COD.max
    sink: int
    quantity: Quantity
    side: Side
    value: float
    scale: float  # what an excess is a share of: the value, or a typical one if that is zero
    active: Mask  # [interval] where it applies

    @property
    def kind(self) -> Kind:
        return self.quantity.kind

    @property
    def period(self) -> float | None:
        return self.quantity.period

    @property
    def sign(self) -> int:
        return self.side.sign

    def __str__(self) -> str:
        return f"{self.quantity.name} {self.side.word} of {self.quantity.shown(self.value)}"

    def measure(self, carried: Floats) -> Floats:
        return self.quantity.measure(carried)

    def excess(self, carried: Floats) -> Floats:
        """The share by which the limit is passed: negative within it, and NaN where not judged."""
        return self.sign * (self.measure(carried) - self.value) / self.scale

    def eased(self, share: float) -> Self:
        """The limit moved outward by this share."""
        return replace(self, value=self.value + self.sign * share * self.scale)

    @cached_property
    def weights(self) -> Floats:
        return self.quantity.linear_form(self.value)[0]

    @cached_property
    def level(self) -> float:
        return self.quantity.linear_form(self.value)[1]

    @cached_property
    def coefficients(self) -> Floats:
        """The limit holds where sign * (coefficients @ carried - bound) <= 0, at no flow too."""
        return np.append(-self.level, self.weights[1:]) if self.kind.ratio else self.weights

    @property
    def bound(self) -> float:
        return 0.0 if self.kind.ratio else self.level

    def steepness(self, quality: Floats) -> float:
        """How much the linear form moves for an excess of 1, in a m3 of this water if a ratio."""
        if not self.quantity.chemistry:
            return self.scale
        moved = self.eased(TOLERANCE).coefficients - self.coefficients
        return abs(float(moved @ np.append(1.0, quality))) / TOLERANCE
