"""The units that results are shown in. Inside casequal they are always metric."""

from dataclasses import dataclass, replace
from typing import Any

from casequal.core.errors import InputError, suggest
from casequal.core.units import BASE, CELSIUS
from casequal.report.numbers import number

# Exact by definition, in m, m3, kg and kW.
FOOT = 0.3048
GALLON = 231 * (FOOT / 12) ** 3
POUND = 0.45359237
HORSEPOWER = 550 * FOOT * POUND * 9.80665 / 1000


@dataclass(frozen=True)
class Shown:
    """A unit, and how many of it make one of casequal's own."""

    label: str
    factor: float = 1.0
    offset: float = 0.0

    def __call__(self, value: Any) -> Any:
        return None if value is None else value * self.factor + self.offset

    def text(self, value: float, digits: int = 4) -> str:
        """A value, converted, with this unit."""
        return f"{number(self(value), digits)} {self}".rstrip()

    def titled(self, name: str) -> str:
        """Such as "COD, mg/L"; or "pH", which has no unit."""
        return f"{name}, {self}" if self.label else name

    @property
    def typeset(self) -> "Shown":
        """This unit as a figure prints it, such as m³/h."""
        return replace(self, label=self.label.replace("m3", "m³").replace("m2", "m²"))

    def __str__(self) -> str:
        return self.label


@dataclass(frozen=True)
class Units:
    """A unit for each kind of quantity."""

    volume: Shown = Shown(BASE["volume"])
    flow: Shown = Shown(BASE["flow"])
    quality: Shown = Shown(BASE["concentration"])
    load: Shown = Shown(BASE["load"])
    mass: Shown = Shown(BASE["mass"])
    temperature: Shown = Shown(CELSIUS)
    reagent: Shown = Shown("L")
    length: Shown = Shown("m")
    area: Shown = Shown("m2")
    power: Shown = Shown("kW")
    air: Shown = Shown("m3/h")
    mixing: Shown = Shown("kW/m3")
    aeration: Shown = Shown("L/s per m3")

    def of(self, base: str) -> Shown:
        """The unit in which to show what casequal holds in this one."""
        kinds = ("volume", "flow", "quality", "load", "mass", "temperature")
        own = (getattr(self, kind) for kind in kinds if getattr(SI, kind).label == base)
        return next(own, Shown(base))


SI = Units()
SYSTEMS = {
    "si": SI,
    "us": Units(
        volume=Shown("gal", 1 / GALLON),
        flow=Shown("gpm", 1 / GALLON / 60),
        load=Shown("lb/d", 24 / POUND),
        mass=Shown("lb", 1 / POUND),
        temperature=Shown("°F", 1.8, 32.0),
        reagent=Shown("gal", 0.001 / GALLON),
        length=Shown("ft", 1 / FOOT),
        area=Shown("ft2", 1 / FOOT**2),
        power=Shown("hp", 1 / HORSEPOWER),
        air=Shown("cfm", 1 / FOOT**3 / 60),
        mixing=Shown("hp per 1000 gal", 1000 * GALLON / HORSEPOWER),
        aeration=Shown("cfm per 1000 gal", 60 * GALLON / FOOT**3),
    ),
}


def units_of(name: str) -> Units:
    system = str(name).lower().replace("metric", "si")
    if system not in SYSTEMS:
        raise InputError(f"units: {name!r} is not known; {suggest(system, SYSTEMS)}")
    return SYSTEMS[system]


def time_unit(cycle: float) -> Shown:
    """Hours for a time axis, or days once there would be too many."""
    return Shown("h") if cycle <= 96 else Shown("d", 1 / 24)
