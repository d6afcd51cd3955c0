"""A neutralization stage, which adds the least acid or caustic that keeps a sink's pH in range."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from casequal.core.arrays import Floats
from casequal.core.units import GRAMS_PER_KG
from casequal.plant.chemistry import ALKALINITY, role
from casequal.plant.limits import Limit
from casequal.plant.reagents import ACIDS, CAUSTIC, Acid, Product


@dataclass(frozen=True, eq=False)
class Dosing:
    """The stage that one sink may have. Reagents are (acid, caustic), measured as CaCO3."""

    sink: int
    limits: tuple[Limit, ...]  # on the sink's pH, which the stage meets
    margin: float  # pH units inside those limits, to which it doses
    prices: Floats  # [reagent] for each kg
    retention: float  # h
    acid: Acid
    built: bool = False

    @property
    def products(self) -> tuple[Product, Product]:
        return ACIDS[self.acid], CAUSTIC

    @cached_property
    def ions(self) -> Floats:
        """[reagent, 1 + pollutant]: the g that each kg leaves in the water, but for alkalinity."""
        traced = self.limits[0].quantity.traced
        return GRAMS_PER_KG * np.array([[0.0, *map(it.adds, traced)] for it in self.products])

    @property
    def rows(self) -> Floats:
        """[reagent, 1 + pollutant]: `(rows @ carried).clip(0)` is each reagent in kg/h."""
        rows = np.zeros((2, len(self.limits[0].weights)))
        for limit in self.limits:
            rows[self.reagent_for(limit)] = limit.sign * self.aim(limit).coefficients / GRAMS_PER_KG
        return rows

    def aim(self, limit: Limit) -> Limit:
        """One of its limits, moved inward by the margin."""
        return limit.eased(-self.margin / limit.scale)

    @staticmethod
    def reagent_for(limit: Limit) -> int:
        """Acid holds a ceiling, and caustic a floor."""
        return 0 if limit.sign > 0 else 1

    @property
    def window(self) -> tuple[float, float]:
        """The least and the most pH that leaves the stage."""
        aims = {limit.sign: self.aim(limit).value for limit in self.limits}
        return aims.get(-1, -np.inf), aims.get(1, np.inf)

    def doses(self, carried: Floats) -> Floats:
        """From what comes to the stage [..., 1 + pollutant] to kg/h of each reagent."""
        return (carried @ self.rows.T).clip(0)

    def with_ions(self, carried: Floats) -> Floats:
        """From what comes to the stage to what the sink's limits and charges are measured on."""
        return carried + self.doses(carried) @ self.ions if self.ions.any() else carried

    def treated(self, carried: Floats) -> Floats:
        """From what comes to the stage to what leaves it, with its new alkalinity too."""
        roles = [role(name) for name in self.limits[0].quantity.traced]
        treated = self.with_ions(carried).copy()
        treated[..., 1 + roles.index(ALKALINITY)] += self.doses(carried) @ (-1, 1) * GRAMS_PER_KG
        return treated
