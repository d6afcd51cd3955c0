"""The pH of a blend, as a closed carbonate system at 25 °C, with phosphate and ammonia.

Alkalinity and the buffers' totals are conserved, so they blend linearly. At a given pH the
alkalinity is linear in those totals, and it rises with pH: a limit on pH is a linear one on them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from casequal.core.arrays import Floats
from casequal.core.units import BASE, CELSIUS

PH, ALKALINITY, TEMPERATURE = "pH", "alkalinity", "temperature"
CARBON, PHOSPHATE, AMMONIA = "inorganic_carbon", "phosphate", "ammonia"
IONIC_STRENGTH, MOST_IONIC_STRENGTH = 0.01, 0.5  # mol/L: a first guess, and where Davies ends
PER_EQUIVALENT = 50_040.0  # mg of CaCO3

AGREEMENT = 0.3  # pH units by which a batch's stated pH may miss the one that its totals give
MOST_FREE_CO2 = 1000.0  # mg/L as C: what water holds under some 2.5 bar of CO2
MINERAL_ACID = 4.3  # below this pH, the alkalinity tells next to nothing about the carbon


@dataclass(frozen=True)
class Buffer:
    """A weak acid. The constants are those of phreeqc.dat."""

    per_mole: float  # mg, of the element that it is measured as
    pka: tuple[float, ...]
    charge: int  # of its most acid form
    reference: int  # protons lost by the form that counts as no alkalinity


BUFFERS = {
    CARBON: Buffer(12_011.0, (6.352, 10.329), 0, 0),
    PHOSPHATE: Buffer(30_974.0, (2.168, 7.207, 12.346), 0, 1),
    AMMONIA: Buffer(14_007.0, (9.252,), 1, 0),
}
_ROLES = {name.casefold(): name for name in (PH, ALKALINITY, TEMPERATURE, *BUFFERS)}


@lru_cache(maxsize=4096)
def role(name: str) -> str:
    """The name by which this module knows a quality, in any letter case; else the name itself."""
    return _ROLES.get(name.casefold().replace(" ", "_"), name)


def has_mass(name: str) -> bool:
    """Whether a quality is a concentration, so that it makes a load."""
    return role(name) not in (PH, TEMPERATURE)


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

    @cached_property
    def _columns(self) -> dict[str, int]:
        return {role(name): k for k, name in enumerate(self.traced)}

    @cached_property
    def _activity(self) -> float:
        """The coefficient of a singly charged ion."""
        root = self.ionic_strength**0.5
        return 10 ** (-0.509 * (root / (1 + root) - 0.3 * self.ionic_strength))

    def unbuffered(self, ph: Any) -> Any:
        """The alkalinity of pure water at this pH, in mg/L as CaCO3."""
        return PER_EQUIVALENT * (10.0 ** (ph - 14) - 10.0**-ph) / self._activity

    def _shares(self, buffer: Buffer, ph: Any) -> list[Any]:
        """The share of each form of a buffer, from the most acid one."""
        forms, basicity = [1.0], 10.0**ph
        for lost, pka in enumerate(buffer.pka, 1):
            constant = 10**-pka * self._activity ** (2 * (buffer.charge - lost) + 1)
            forms.append(forms[-1] * basicity * constant)
        total = sum(forms)
        return [form / total for form in forms]

    def per_total(self, name: str, ph: Any) -> Any:
        """The alkalinity that each mg/L of a buffer adds at this pH."""
        buffer = BUFFERS[name]
        lost = sum(count * share for count, share in enumerate(self._shares(buffer, ph)))
        return (lost - buffer.reference) * PER_EQUIVALENT / buffer.per_mole

    def weights(self, ph: float) -> Floats:
        """A blend is above this pH where weights @ quality exceeds `unbuffered(ph)`."""
        weights = np.zeros(len(self.traced))
        for name, k in self._columns.items():
            weights[k] = -self.per_total(name, ph) if name in BUFFERS else name == ALKALINITY
        return weights

    def shortfall(self, ph: Any, quality: Floats) -> Any:
        """The alkalinity that would bring waters [..., pollutant] to this pH."""
        needed = self.unbuffered(ph) - quality[..., self._columns[ALKALINITY]]
        for name in (name for name in BUFFERS if name in self._columns):
            needed = needed + self.per_total(name, ph) * quality[..., self._columns[name]].clip(0)
        return needed

    def ph(self, quality: Floats) -> Floats:
        """The pH of waters [..., pollutant], by bisection."""
        ph, step = np.full(quality.shape[:-1], 7.0), 8.0
        while (step := step / 2) > 1e-8:
            ph = ph - step * np.sign(self.shortfall(ph, quality))
        return ph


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
    with no carbon, unless the carbon is stated.
    """
    known = {role(name): value for name, value in stated.items()}
    water, none = Chemistry(ionic_strength=ionic_strength), 0.0 * known.get(PH, 0.0)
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
    assumed = possible & (ph >= MINERAL_ACID)
    miss = none if np.all(assumed) else water.ph(as_stated) - ph
    # In a mineral acid, carbon is assumed only where the pH cannot be had without it.
    assumed |= possible & (np.abs(miss) > AGREEMENT)
    return totals | {CARBON: totals[CARBON] + carbon * assumed}, miss * ~assumed
