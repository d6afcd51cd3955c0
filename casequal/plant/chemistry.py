"""The pH of a blend, as a closed carbonate system at 25 °C, with phosphate and ammonia.

Alkalinity and the buffers' totals are conserved, so they blend linearly. At a given pH the
alkalinity is linear in those totals, and it rises with pH: a limit on pH is a linear one on them.
A pH that was read at another temperature gives its totals through the constants at that one.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from casequal.core.arrays import Floats
from casequal.core.units import BASE, CELSIUS
from casequal.plant.species import FORMS, conversion, named_form, squeezed

PH, ALKALINITY, TEMPERATURE = "pH", "alkalinity", "temperature"
CARBON, PHOSPHATE, AMMONIA = "inorganic_carbon", "phosphate", "ammonia"
PH_TEMPERATURE = "pH_temperature"  # at which a pH was read
STANDARD_TEMPERATURE, ZERO_CELSIUS = 25.0, 273.15  # °C and K
IONIC_STRENGTH, MOST_IONIC_STRENGTH = 0.01, 0.5  # mol/L: a first guess, and where Davies ends
PER_EQUIVALENT = 50_040.0  # mg of CaCO3

AGREEMENT = 0.3  # pH units by which a batch's stated pH may miss the one that its totals give
MOST_FREE_CO2 = 1000.0  # mg/L as C: what water holds under some 2.5 bar of CO2
MINERAL_ACID = 4.3  # below this pH, the alkalinity tells next to nothing about the carbon
END_POINT = 4.5  # the pH to which alkalinity is titrated, so that none is found below it
REPORTING_LIMIT = 10.0  # mg/L as CaCO3; a laboratory may write up to this where it found none


@dataclass(frozen=True)
class Constant:
    """An acid's pK at 25 °C, and how log K moves with the temperature, as in phreeqc.dat."""

    pk: float
    terms: tuple[float, ...]  # times T, 1/T, log10(T), 1/T² and T², with T in K; the rest are 0

    def at(self, celsius: Any) -> Any:
        if np.isscalar(celsius) and celsius == STANDARD_TEMPERATURE:
            return self.pk
        return self.pk - self._log_k(celsius) + self._log_k(STANDARD_TEMPERATURE)

    def _log_k(self, celsius: Any) -> Any:
        kelvin = celsius + ZERO_CELSIUS
        powers = kelvin, 1 / kelvin, np.log10(kelvin), kelvin**-2, kelvin**2
        return sum(term * power for term, power in zip(self.terms, powers, strict=False))


def _by_enthalpy(pk: float, kilojoules: float) -> Constant:
    """Van 't Hoff's equation, for the heat that a mole takes up as it loses a proton."""
    return Constant(pk, (0.0, -1000 * kilojoules / (8.3145 * np.log(10))))


@dataclass(frozen=True)
class Buffer:
    """A weak acid."""

    per_mole: float  # mg, of the element that it is measured as
    constants: tuple[Constant, ...]
    charge: int  # of its most acid form
    reference: int  # protons lost by the form that counts as no alkalinity


WATER = Constant(14.0, (0.1360833, -10576.913, -123.73158, 0.0, -6.996455e-5))
_CARBONIC = (
    Constant(6.352, (-0.06091964, 21834.37, 126.8339, -1684915.0)),
    Constant(10.329, (-0.03252849, 5151.79, 38.92561, -563713.9)),
)
_PHOSPHORIC = _by_enthalpy(2.168, -8.81), _by_enthalpy(7.207, 4.14), _by_enthalpy(12.346, 14.77)
_AMMONIUM = (Constant(9.252, (-0.001225, -2835.76)),)
BUFFERS = {
    CARBON: Buffer(12_011.0, _CARBONIC, 0, 0),
    PHOSPHATE: Buffer(30_974.0, _PHOSPHORIC, 0, 1),
    AMMONIA: Buffer(14_007.0, _AMMONIUM, 1, 0),
}
# Each one's names, in lower case and with nothing between their words.
_ROLES = {
    PH: "ph",
    PH_TEMPERATURE: "phtemperature",
    ALKALINITY: "alkalinity",
    TEMPERATURE: "temperature",
    CARBON: "inorganiccarbon",
    PHOSPHATE: "(ortho|o|p)?(phosphate|po4)(as)?(p|phosphorus|po4)?",
    AMMONIA: "(total|n)?(ammoni(a|um|acal)|nh[34])(as)?(n|nitrogen|nh[34])?",
}


@lru_cache(maxsize=4096)
def role(name: str) -> str:
    """The name by which this module knows a quality, as "ammonia" for NH4-N; else its own."""
    return next((it for it, names in _ROLES.items() if re.fullmatch(names, squeezed(name))), name)


def by_role(names: Iterable[str]) -> dict[str, str]:
    """The name that counts for each role. Of several, that is the role's own, or else the first."""
    ranked = sorted(names, key=lambda name: (name.casefold() != role(name).casefold(), name))
    return {role(name): name for name in reversed(ranked)}


@lru_cache(maxsize=4096)
def element_share(name: str) -> float:
    """The mg of P or N in each mg of a quality: 1, unless it is named as "phosphate as PO4" is."""
    form = named_form(name)
    return conversion(form, FORMS[form].element) if form and role(name) in BUFFERS else 1.0


def has_mass(name: str) -> bool:
    """Whether a quality is a concentration, so that it makes a load."""
    return role(name) not in (PH, TEMPERATURE, PH_TEMPERATURE)


def quality_unit(name: str) -> str:
    return {PH: "", TEMPERATURE: CELSIUS}.get(role(name), BASE["concentration"])


def fixes_ph(names: Any) -> bool:
    """Whether a water of which these qualities are stated has a known pH."""
    roles = set(map(role, names))
    return PH in roles or {ALKALINITY, CARBON} <= roles


@dataclass(frozen=True)
class Chemistry:
    """The equilibrium among the `traced` pollutants, with Davies' activity coefficients."""

    traced: tuple[str, ...] = (ALKALINITY, *BUFFERS)
    ionic_strength: float = IONIC_STRENGTH
    temperature: Any = STANDARD_TEMPERATURE  # °C, or one for each water

    @cached_property
    def _columns(self) -> dict[str, int]:
        return {known: self.traced.index(name) for known, name in by_role(self.traced).items()}

    @cached_property
    def _activity(self) -> float:
        """The coefficient of a singly charged ion."""
        root = self.ionic_strength**0.5
        return 10 ** (-0.509 * (root / (1 + root) - 0.3 * self.ionic_strength))

    def unbuffered(self, ph: Any) -> Any:
        """The alkalinity of pure water at this pH, in mg/L as CaCO3."""
        hydroxide = 10.0 ** (ph - WATER.at(self.temperature))
        return PER_EQUIVALENT * (hydroxide - 10.0**-ph) / self._activity

    def _shares(self, buffer: Buffer, ph: Any) -> list[Any]:
        """The share of each form of a buffer, from the most acid one."""
        forms, basicity = [1.0], 10.0**ph
        for lost, acid in enumerate(buffer.constants, 1):
            pka = acid.at(self.temperature)
            constant = 10**-pka * self._activity ** (2 * (buffer.charge - lost) + 1)
            forms.append(forms[-1] * basicity * constant)
        total = sum(forms)
        return [form / total for form in forms]

    def per_total(self, name: str, ph: Any) -> Any:
        """The alkalinity that each mg/L of a buffer, under any of its names, adds at this pH."""
        buffer = BUFFERS[role(name)]
        lost = sum(count * share for count, share in enumerate(self._shares(buffer, ph)))
        return (lost - buffer.reference) * PER_EQUIVALENT / buffer.per_mole * element_share(name)

    def weights(self, ph: float) -> Floats:
        """A blend is above this pH where weights @ quality exceeds `unbuffered(ph)`."""
        weights = np.zeros(len(self.traced))
        for known, k in self._columns.items():
            name = self.traced[k]
            weights[k] = -self.per_total(name, ph) if known in BUFFERS else known == ALKALINITY
        return weights

    def shortfall(self, ph: Any, quality: Floats) -> Any:
        """The alkalinity that would bring waters [..., pollutant] to this pH."""
        needed = self.unbuffered(ph) - quality[..., self._columns[ALKALINITY]]
        for k in (self._columns[known] for known in BUFFERS if known in self._columns):
            needed = needed + self.per_total(self.traced[k], ph) * quality[..., k].clip(0)
        return needed

    def ph(self, quality: Floats) -> Floats:
        """The pH of waters [..., pollutant], by bisection."""
        ph, step = np.full(quality.shape[:-1], 7.0), 8.0
        while (step := step / 2) > 1e-8:
            ph = ph - step * np.sign(self.shortfall(ph, quality))
        return ph


def is_unmeasured(ph: Any, alkalinity: Any) -> Any:
    """Return whether an alkalinity is only what a laboratory writes for any acid water."""
    return (ph < END_POINT) & (alkalinity >= 0) & (alkalinity <= REPORTING_LIMIT)


def as_measured(stated: Mapping[str, float]) -> Mapping[str, float]:
    """Return a water's qualities, without an alkalinity that `is_unmeasured`."""
    known = {role(name): value for name, value in stated.items()}
    if PH in known and ALKALINITY in known and is_unmeasured(known[PH], known[ALKALINITY]):
        return {name: value for name, value in stated.items() if role(name) != ALKALINITY}
    return stated


def blend_ionic_strength(waters: Sequence[Mapping[str, float]], volumes: Floats) -> float:
    """That of the ions which these waters must hold, given their acidity and their buffers."""
    water = Chemistry()
    totals = np.array([list(totals_of(each)[0].values()) for each in waters])
    shares = volumes / volumes.sum()
    ph = float(water.ph(shares @ totals))
    strong, ions = totals[:, 0] / PER_EQUIVALENT, 10**-ph + 10 ** (ph - 14)
    for buffer, moles in zip(BUFFERS.values(), totals.T[1:], strict=True):
        moles = moles / buffer.per_mole
        strong = strong + (buffer.reference - buffer.charge) * moles
        forms = enumerate(water._shares(buffer, ph))
        ions += shares @ moles * sum((buffer.charge - lost) ** 2 * share for lost, share in forms)
    return min(float(ions + shares @ np.abs(strong)) / 2, MOST_IONIC_STRENGTH)


def totals_of(
    stated: Mapping[str, Any], ionic_strength: float = IONIC_STRENGTH
) -> tuple[dict[str, Any], Any]:
    """A water's alkalinity and buffers by role, and how far their pH is from the stated one.

    The qualities are numbers, or arrays for many waters. A pH with no alkalinity is that of water
    with no carbon, unless the carbon is stated; so is one whose alkalinity `is_unmeasured`. It was
    read at 25 °C, or at a stated `PH_TEMPERATURE`. The buffers come back as their elements.
    """
    known = {it: stated[name] * element_share(name) for it, name in by_role(stated).items()}
    read_at, none = known.get(PH_TEMPERATURE, STANDARD_TEMPERATURE), 0.0 * known.get(PH, 0.0)
    water = Chemistry(ionic_strength=ionic_strength, temperature=read_at)
    totals = {name: known.get(name, none) for name in water.traced}
    if PH not in known:
        return totals, none
    ph, as_stated = known[PH], np.array(list(totals.values())).T
    shortfall = water.shortfall(ph, as_stated)
    if ALKALINITY not in known:
        return totals | {ALKALINITY: shortfall}, none
    bound = water.per_total(CARBON, ph)
    carbon = -shortfall / bound
    free = carbon * np.maximum(1 - bound * BUFFERS[CARBON].per_mole / PER_EQUIVALENT, 0.0)
    possible = (CARBON not in known) & (carbon >= 0) & (free <= MOST_FREE_CO2)
    unmeasured = is_unmeasured(ph, known[ALKALINITY])
    assumed = possible & (ph >= MINERAL_ACID) & ~np.asarray(unmeasured)
    miss = none if np.all(assumed) else (water.ph(as_stated) - ph) * ~np.asarray(unmeasured)
    # In a stated acidity, carbon is assumed only where the pH cannot be had without it.
    assumed |= possible & (known[ALKALINITY] < 0) & (np.abs(miss) > AGREEMENT)
    totals[ALKALINITY] = totals[ALKALINITY] + shortfall * unmeasured
    return totals | {CARBON: totals[CARBON] + carbon * assumed}, miss * ~assumed
