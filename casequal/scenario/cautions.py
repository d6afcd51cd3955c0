"""What a valid scenario may still get wrong: quantities that the model cannot blend."""

import re

from casequal.scenario.schema import Scenario

_LOGARITHMIC = "enter acidity or alkalinity in mg/L as CaCO3 instead"
_BY_MASS = "enter a concentration by mass instead"
_NONLINEAR = (
    (r"ph|phwert|phvalue|poh", _LOGARITHMIC),
    (r"orp|redox\w*", "enter the oxidant or reductant in mg/L instead"),
    (r"turbidity|turbidit[eé]|turbidez|tr[uü]e?bung|ntu|fnu", "enter suspended solids instead"),
    (r"uvt|transmittance", "enter absorbance instead"),
    (r"colou?r|viscosity|toxicity|odou?r|svi", _BY_MASS),
)


def nonlinear_warning(name: str) -> str | None:
    """The warning for a quantity such as pH, whose blend is not the flow-weighted mean."""
    words = re.findall(r"[^\W\d_]+", name.casefold())
    for pattern, mend in _NONLINEAR:
        if any(re.fullmatch(pattern, word) for word in words):
            return (
                f"{name} does not blend linearly, but casequal blends it like a concentration, "
                f"so its results and limits cannot be relied on; {mend}"
            )
    return None


def cautions(scenario: Scenario) -> tuple[str, ...]:
    """Warnings that belong beside every result of this scenario."""
    warnings = map(nonlinear_warning, scenario.pollutants)
    return tuple(warning for warning in warnings if warning)
