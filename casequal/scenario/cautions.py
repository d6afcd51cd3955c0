"""What a valid scenario may still get wrong, and what is assumed of it."""

import re
from collections.abc import Iterator

from casequal.design.chemistry import ALKALINITY, CARBON, PH, role
from casequal.scenario.permit import loads_per_day
from casequal.scenario.qualities import ph_fault
from casequal.scenario.schema import Scenario, batches_of, ionic_strength

_LOGARITHMIC = "name it pH, and state the alkalinity in mg/L as CaCO3 beside it"
_BY_MASS = "enter a concentration by mass instead"
_NONLINEAR = (
    (r"ph|phwert|phvalue|poh", _LOGARITHMIC),
    (r"orp|redox\w*", "enter the oxidant or reductant in mg/L instead"),
    (r"turbidity|turbidit[eé]|turbidez|tr[uü]e?bung|ntu|fnu", "enter suspended solids instead"),
    (r"uvt|transmittance", "enter absorbance instead"),
    (r"colou?r|viscosity|toxicity|odou?r|svi", _BY_MASS),
)


def nonlinear_warning(name: str) -> str | None:
    """The warning for a quantity such as turbidity, whose blend is not the flow-weighted mean."""
    words = [] if role(name) == PH else re.findall(r"[^\W\d_]+", name.casefold())
    for pattern, mend in _NONLINEAR:
        if any(re.fullmatch(pattern, word) for word in words):
            return (
                f"{name} does not blend linearly, but casequal blends it like a concentration, "
                f"so its results and limits cannot be relied on; {mend}"
            )
    return None


def cautions(scenario: Scenario) -> tuple[str, ...]:
    """Warnings that belong beside every result of this scenario."""
    qualities = scenario.pollutants
    warnings = list(filter(None, map(nonlinear_warning, qualities)))
    if PH in map(role, qualities):
        warnings += _on_ph(scenario)
    for name, sink in scenario.sinks.items():
        for pollutant in loads_per_day(sink):
            warnings.append(
                f"sinks.{name}.load.{pollutant} is written for a day or more, but a load holds at "
                f"every moment. If the permit limits each day's total, use daily.mass.{pollutant}."
            )
    return tuple(warnings)


def _on_ph(scenario: Scenario) -> Iterator[str]:
    yield (
        "pH is that of a closed carbonate system at 25 °C and an ionic strength of "
        f"{ionic_strength(scenario):.2g} mol/L, with any phosphate and ammonia stated. "
        "Loss of CO2, precipitation and organic acids are left out."
    )
    bare, doubtful = {}, {}
    for name, _, batch in batches_of(scenario):
        if not {ALKALINITY, CARBON} & set(map(role, batch.quality)):
            bare[name] = True
        elif ph_fault(batch.quality, True):
            doubtful[name] = True
    if bare:
        yield (
            f"A pH comes with no alkalinity in {', '.join(bare)}, so that water counts as "
            "unbuffered. Real wastewater seldom is, and its pH after blending may be far off: "
            "state the alkalinity, in mg/L as CaCO3 and negative for acidity."
        )
    if doubtful:
        yield (
            f"The pH contradicts the alkalinity in {', '.join(doubtful)}; the pH shown follows "
            "the alkalinity."
        )
