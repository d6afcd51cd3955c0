"""The rules on the qualities that are no plain concentrations: pH and temperature."""

from collections.abc import Collection, Mapping

from casequal.core.errors import suggest
from casequal.core.validation import Checked, Misplaced
from casequal.plant.chemistry import (
    AGREEMENT,
    ALKALINITY,
    CARBON,
    PH,
    PH_TEMPERATURE,
    by_role,
    fixes_ph,
    has_mass,
    role,
    totals_of,
)
from casequal.scenario.permit import stated_limits

_RANGE = "{:g} is no pH; give one from 0 to 14"


def determines(stated: Collection[str], name: str) -> bool:
    """Whether a batch that states these qualities has a known value of this one."""
    return name in stated or (role(name) in (PH, ALKALINITY, CARBON) and fixes_ph(stated))


def check_limits(unit: Checked, place: list[str]) -> None:
    """Refuse a limit of a sink or a tank that makes no sense for a pH or a temperature."""
    for kind, pollutant, limits in stated_limits(unit):
        if pollutant is None:
            continue
        key, is_ph = [*place, *kind.key.split("."), pollutant], role(pollutant) == PH
        if not kind.ratio and not has_mass(pollutant):
            raise Misplaced(key, f"{pollutant} has no mass; limit it as quality.{pollutant}")
        if is_ph and kind.monthly:
            raise Misplaced(key, f"a pH has no monthly average; limit it as quality.{pollutant}")
        for end, value in limits:
            if is_ph and (value or 0) > 14:
                raise Misplaced([*key, end], _RANGE.format(value))


def check_decay(tank: str, decay: Collection[str], pollutants: Collection[str]) -> None:
    for name in decay:
        if not has_mass(name) or name not in pollutants:
            others = filter(has_mass, pollutants)
            raise Misplaced(
                ["tanks", tank, "decay", name],
                f"is not a concentration that every batch states; {suggest(name, others)}",
            )


def ph_fault(stated: Mapping[str, float], limited: bool) -> tuple[str, str] | None:
    """The key at fault and its mend. A contradiction counts only where the pH is `limited`."""
    key = next((name for name in stated if role(name) == PH), None)
    if key is None:
        return None
    if (ph := stated[key]) > 14:
        return key, _RANGE.format(ph)
    if not limited or abs(totals_of(stated)[1]) <= AGREEMENT:
        return None
    given = stated[by_role(stated)[ALKALINITY]]
    rest = {name: value for name, value in stated.items() if role(name) != ALKALINITY}
    fitting = totals_of(rest)[0][ALKALINITY]
    bound = "about" if CARBON in by_role(rest) or given > fitting else "at least"
    return key, (
        f"pH {ph:g} contradicts an alkalinity of {given:g} mg/L as CaCO3, since such water has "
        f"{bound} {fitting:.4g} (negative for acidity); correct one of them, give the batch a "
        f"{PH_TEMPERATURE} if it was not read at 25 °C, or state {ALKALINITY} and {CARBON} "
        "without the pH"
    )
