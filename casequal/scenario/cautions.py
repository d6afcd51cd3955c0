"""What a valid scenario may still get wrong, and what is assumed of it."""

import re
from collections.abc import Iterator

import numpy as np

from casequal.core.arrays import Floats
from casequal.plant import chemistry
from casequal.plant.chemistry import (
    ALKALINITY,
    AMMONIA,
    CARBON,
    PH,
    PH_TEMPERATURE,
    PHOSPHATE,
    TEMPERATURE,
    by_role,
    role,
)
from casequal.scenario.permit import Sink, loads_per_day, stated_limits
from casequal.scenario.schema import Scenario, batches_of, ionic_strength

# The temperature of a reading matters if it moves both the pH and the acid that makes it neutral.
NOTICEABLE_PH, NOTICEABLE_ACID = 0.2, 5.0  # the latter in mg/L as CaCO3

# Beside pH, 40 CFR 403.12(g)(3) has grab samples taken for these.
_GRABBED = re.compile(
    r"(?i)\b(fog|o ?[&/] ?g|hem|oils?|grease|fats?"
    r"|cyanides?|cn|phenol(ic)?s?|sul(ph|f)ides?|h2s|vocs?|volatile organics?)\b"
)
_LIKE_A_BUFFER = re.compile(r"(?i)ammoni|nh[34]|phosphat|po4")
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
        warnings += _on_permit(name, sink)
    return tuple(warnings)


def _on_permit(name: str, sink: Sink) -> Iterator[str]:
    for pollutant in loads_per_day(sink):
        yield (
            f"sinks.{name}.load.{pollutant} is written for a day or more, but a load holds at "
            f"every moment. If the permit limits each day's total, use daily.mass.{pollutant}."
        )
    for kind, limited, _ in stated_limits(sink):
        if limited and kind.periodic and _is_grabbed(limited):
            yield (
                f"sinks.{name}.{kind.key}.{limited} judges a composite sample, but {limited} is "
                "as a rule sampled by grabs (40 CFR 403.12(g)(3)), and one may be taken at the "
                f"worst moment. If the permit says so, limit it as quality.{limited}."
            )


def _is_grabbed(pollutant: str) -> bool:
    return role(pollutant) == PH or bool(_GRABBED.search(pollutant.replace("_", " ")))


def _on_ph(scenario: Scenario) -> Iterator[str]:
    analyses = _analyses(scenario)
    names = list(dict.fromkeys(name for _, stated in analyses for name in stated))
    yield (
        "pH is that of a closed carbonate system at an ionic strength of "
        f"{ionic_strength(scenario):.2g} mol/L, with any phosphate (as P) and ammonia (as N) "
        f"stated. A pH is read at 25 °C, unless its batch or sink has a {PH_TEMPERATURE}. "
        "Loss of CO2, precipitation and organic acids are left out."
    )
    yield from _on_buffers(names)
    bare, doubtful, unmeasured = {}, {}, {}
    shifts: dict[str, float] = {}
    for source, stated in analyses:
        if not {ALKALINITY, CARBON} & by_role(stated).keys():
            bare[source] = True
        elif np.any(np.abs(chemistry.totals_of(stated)[1]) > chemistry.AGREEMENT):
            doubtful[source] = True
        if shift := _shift_on_cooling(stated):
            shifts[source] = max(shift, shifts.get(source, 0.0))
        known = {it: stated[name] for it, name in by_role(stated).items()}
        if np.any(chemistry.is_unmeasured(known.get(PH, 7.0), known.get(ALKALINITY, -1.0))):
            unmeasured[source] = True
    if unmeasured:
        yield (
            f"In {', '.join(unmeasured)}, an alkalinity of about 0 comes with a pH below "
            f"{chemistry.END_POINT}, where a laboratory finds none in any water. So the acid "
            "counts as unbuffered, and may be far stronger: state its acidity, as a negative "
            "alkalinity in mg/L as CaCO3."
        )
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
    if shifts:
        yield (
            f"The pH of {', '.join(shifts)} counts as read at 25 °C. If it was read at the "
            f"water's own temperature, it is up to {max(shifts.values()):.1f} units off, and so "
            f"may a blend's be: give each batch its {PH_TEMPERATURE}, 25 for a cooled sample."
        )


def _analyses(scenario: Scenario) -> list[tuple[str, dict[str, Floats]]]:
    """Each source's batches as arrays, with those together that state the same qualities."""
    alike: dict[tuple[str, tuple[str, ...]], list[list[float]]] = {}
    for source, _, batch in batches_of(scenario):
        stated = batch.analysis
        alike.setdefault((source, tuple(stated)), []).append(list(stated.values()))
    return [
        (source, dict(zip(names, np.transpose(rows), strict=True)))
        for (source, names), rows in alike.items()
    ]


def _on_buffers(names: list[str]) -> Iterator[str]:
    counted = by_role(names)
    for name in filter(_LIKE_A_BUFFER.search, names):
        if role(name) not in (AMMONIA, PHOSPHATE):
            yield (
                f"{name} does not buffer the pH. If it is all of the ammonia or phosphate, name "
                "it NH4-N or PO4-P."
            )
        elif name.casefold() in ("nh4", "nh3", "po4") and name == counted[role(name)]:
            element = "P" if role(name) == PHOSPHATE else "N"
            yield (
                f"{name} buffers as mg/L of the whole compound. If it is measured as {element}, "
                f"name it {name}-{element}."
            )


def _shift_on_cooling(stated: dict[str, Floats]) -> float:
    """The most by which a pH is off, if it was read at the water's temperature and not at 25 °C."""
    names = by_role(stated)
    if PH_TEMPERATURE in names or not {PH, TEMPERATURE} <= names.keys():
        return 0.0
    readings = stated, stated | {PH_TEMPERATURE: stated[names[TEMPERATURE]].clip(0, 100)}
    totals = [np.transpose([*chemistry.totals_of(each)[0].values()]) for each in readings]
    water = chemistry.Chemistry()
    shift = np.abs(water.ph(totals[1]) - water.ph(totals[0]))
    acid = np.abs(water.shortfall(7.0, totals[1]) - water.shortfall(7.0, totals[0]))
    return float(shift.max(initial=0, where=(shift > NOTICEABLE_PH) & (acid > NOTICEABLE_ACID)))
