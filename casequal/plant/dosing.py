"""A neutralization stage, which adds the least acid or caustic that keeps a sink's pH in range."""

from dataclasses import dataclass

import numpy as np

from casequal.core.arrays import Floats
from casequal.core.units import GRAMS_PER_KG
from casequal.plant.chemistry import ALKALINITY, role
from casequal.plant.limits import Limit


@dataclass(frozen=True, eq=False)
class Dosing:
    """The stage that one sink may have. Reagents are (acid, caustic), measured as CaCO3."""

    sink: int
    limits: tuple[Limit, ...]  # on the sink's pH, which the stage meets
    margin: float  # pH units inside those limits, to which it doses
    prices: Floats  # [reagent] for each kg
    retention: float  # h
    built: bool = False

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

    def treated(self, carried: Floats) -> Floats:
        """From what comes to the stage to what leaves it."""
        roles = [role(name) for name in self.limits[0].quantity.traced]
        treated = carried.copy()
        treated[..., 1 + roles.index(ALKALINITY)] += self.doses(carried) @ (-1, 1) * GRAMS_PER_KG
        return treated
