"""Every kind of limit: what it bounds, its name and its linear form.

The model, the verifier, the bounds, the prices and the reports all work from `Limit`. They pass it
`carried`, an array [..., 1 + pollutant] of the water (m3/h) and then each pollutant (g/h) that
a sink receives. For a limit with a period it holds the totals (m3 and g) of each day, and for one
on a tank's own water, those of any amount of that water. `plant.periods` says which days count.
"""

from dataclasses import dataclass, replace
from enum import Enum, StrEnum
from functools import cached_property
from typing import Self

import numpy as np

from casequal.core.arrays import Floats, Mask
from casequal.core.clock import DAY
from casequal.core.units import BASE, GRAMS_PER_KG
from casequal.plant.chemistry import Chemistry, quality_unit
from casequal.plant.days import Days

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


class Measure(Enum):
    """What is measured of some water."""

    WATER = "water"
    MASS = "mass"  # of a pollutant
    RATIO = "ratio"  # a pollutant in each m3, or a temperature or a pH


class Over(Enum):
    """The time over which it is measured."""

    MOMENT = "moment"
    DAY = "day"
    MONTH = "month"  # the mean of the values of the days with a discharge: 40 CFR 122.2


class Kind(Enum):
    """What a limit bounds. `key` is its place within a sink's or a tank's table in the scenario."""

    FLOW = "flow", Measure.WATER, Over.MOMENT, "flow"
    QUALITY = "quality", Measure.RATIO, Over.MOMENT, "{pollutant}"
    LOAD = "load", Measure.MASS, Over.MOMENT, "{pollutant} load"
    DAILY_VOLUME = "daily.volume", Measure.WATER, Over.DAY, "{each} volume"
    DAILY_QUALITY = "daily.quality", Measure.RATIO, Over.DAY, "{each} mean {pollutant}"
    DAILY_MASS = "daily.mass", Measure.MASS, Over.DAY, "{each} {pollutant} mass"
    MONTHLY_VOLUME = "monthly.volume", Measure.WATER, Over.MONTH, "monthly average {each} volume"
    MONTHLY_QUALITY = "monthly.quality", Measure.RATIO, Over.MONTH, "monthly average {pollutant}"
    MONTHLY_MASS = (
        "monthly.mass",
        Measure.MASS,
        Over.MONTH,
        "monthly average {each} {pollutant} mass",
    )

    def __init__(self, key: str, measure: Measure, over: Over, wording: str) -> None:
        self.key, self.wording = key, wording
        self.of_water, self.ratio = measure is Measure.WATER, measure is Measure.RATIO
        self.periodic, self.monthly = over is not Over.MOMENT, over is Over.MONTH

    @property
    def unit(self) -> str | None:
        """A ratio has none but its pollutant's."""
        if self.ratio:
            return None
        if self.of_water:
            return BASE["volume" if self.periodic else "flow"]
        return BASE["mass" if self.periodic else "load"]


@dataclass(frozen=True, eq=False)
class Quantity:
    """Something that can be measured, such as a sink's COD load or its daily volume."""

    kind: Kind
    pollutant: str | None
    traced: tuple[str, ...]  # the pollutants of `carried`
    days: Days | None = None  # only for a periodic kind
    chemistry: Chemistry | None = None  # only for pH

    @property
    def period(self) -> float | None:
        """The length of its days, in h."""
        return self.days.length if self.days else None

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
        """The value at each moment or on each day. A ratio is NaN where no water comes."""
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


@dataclass(frozen=True, eq=False)
class Limit:
    """One end of one limit, on what a sink receives or on a tank's own water."""

    path: str  # in the scenario, such as sinks.O1.quality.COD.max
    place: int  # the number of the sink or, with `in_tank`, of the tank
    quantity: Quantity
    side: Side
    value: float
    scale: float  # what an excess is a share of: the value, or a typical one if that is zero
    active: Mask  # [interval] where it applies
    in_tank: bool = False

    @property
    def sink(self) -> int:
        assert not self.in_tank
        return self.place

    @property
    def days(self) -> Days | None:
        return self.quantity.days

    @property
    def kind(self) -> Kind:
        return self.quantity.kind

    @property
    def period(self) -> float | None:
        return self.quantity.period

    @property
    def sign(self) -> int:
        return self.side.sign

    @property
    def binds_part_days(self) -> bool:
        """Whether a day that is cut short is judged. It need not reach a floor on its totals."""
        return self.side is Side.MAX or self.kind.ratio

    def __str__(self) -> str:
        return f"{self.quantity.name} {self.side.word} of {self.quantity.shown(self.value)}"

    def measure(self, carried: Floats) -> Floats:
        return self.quantity.measure(carried)

    def excess(self, carried: Floats) -> Floats:
        """The share by which the limit is passed: negative within it, and NaN where not judged."""
        return self.excess_of(self.measure(carried))

    def excess_of(self, measured: Floats) -> Floats:
        """The share by which these values pass the limit."""
        return self.sign * (measured - self.value) / self.scale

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
