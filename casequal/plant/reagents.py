"""The acids and the caustic that a stage may dose, and what they leave in the water."""

import re
from collections.abc import Mapping
from typing import Literal, NamedTuple

from casequal.plant.chemistry import PER_EQUIVALENT
from casequal.plant.species import squeezed

Acid = Literal["sulphuric", "hydrochloric"]

# How each quality may be named, in lower case and with nothing between its words.
_NAMES = {
    "sulphur": r"(total)?(sul(ph|f)ur|s)|(sul(ph|f)ates?|so4)(as)?(s|sul(ph|f)ur)",
    "sulphate": r".*(sul(ph|f)at|so4).*",
    "chloride": r".*(chlorid|chlorure|cloruro).*|cl",
    "sodium": r".*(sodium|natrium).*|na",
    "dissolved solids": r".*(dissolved(inorganic)?(solids|salts)|tds).*|(total)?salts?|totalsolids",
}
_SALINITY = re.compile(r".*(conductiv|conductance|salinity|leitf).*|ec")


class Product(NamedTuple):
    """A reagent as it is commonly sold."""

    name: str
    strength: float  # share of its mass
    density: float  # kg/L, at 20 °C
    equivalent_weight: float  # g
    leaves: Mapping[str, float]  # g that each equivalent leaves in the water

    @property
    def kg_per_litre(self) -> float:
        """As CaCO3."""
        return self.strength * self.density * PER_EQUIVALENT / 1000 / self.equivalent_weight

    def adds(self, quality: str) -> float:
        """Return the kg of a quality that each kg of the product, as CaCO3, leaves in the water."""
        for known, names in _NAMES.items():
            if re.fullmatch(names, squeezed(quality)):
                return self.leaves.get(known, 0.0) * 1000 / PER_EQUIVALENT
        return 0.0


def _product(name: str, strength: float, density: float, weight: float, **ions: float) -> Product:
    """All of it counts as dissolved solids, which errs on the safe side."""
    return Product(name, strength, density, weight, {**ions, "dissolved solids": weight})


ACIDS: dict[Acid, Product] = {
    "sulphuric": _product("93% sulphuric acid", 0.93, 1.828, 49.04, sulphate=48.03, sulphur=16.03),
    "hydrochloric": _product("32% hydrochloric acid", 0.32, 1.159, 36.46, chloride=35.45),
}
USUAL_ACID: Acid = "sulphuric"
CAUSTIC = _product("50% caustic soda", 0.50, 1.525, 40.00, sodium=22.99)
REAGENTS = ("acid", "caustic")


def measures_salinity(quality: str) -> bool:
    """Return whether a reagent moves this quality by an amount that its name does not tell."""
    return bool(_SALINITY.fullmatch(squeezed(quality)))
