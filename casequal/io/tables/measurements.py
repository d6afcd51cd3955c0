"""Flows and concentrations, from the unit of their column to the base unit."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from casequal.core.arrays import Floats, Mask
from casequal.core.errors import InputError
from casequal.core.units import BASE, EXAMPLES, Kind, in_celsius, parse_unit
from casequal.io.tables.doubts import Choice, Doubt, ignoring
from casequal.io.tables.meaning import POLLUTANT, Use
from casequal.io.tables.numbers import Numbers, parse_numbers, settle
from casequal.io.tables.sheet import Attempt, Column
from casequal.plant.chemistry import (
    ALKALINITY,
    PER_EQUIVALENT,
    PH,
    PH_TEMPERATURE,
    TEMPERATURE,
    role,
)
from casequal.plant.species import conversion, form_in, named_form
from casequal.scenario.cautions import nonlinear_warning
from casequal.scenario.schema import MAX_NUMBER

_KINDS: dict[str, tuple[Kind, ...]] = {
    "flow": ("flow", "volume"),
    "volume": ("volume", "flow"),
    "total": ("volume",),
    POLLUTANT: ("concentration", "load", "mass"),
}
_SCALED = re.compile(r"(?i)(?<![^\W\d])[x×*] ?10+\b|\b1000+\b|thousand|million|'000")
_EQUIVALENTS = re.compile(r"(?i)m(eq|val|mol) ?/ ?l|(eq|mol) ?/ ?m3")
_RANGES = {
    PH: (0, 14),
    TEMPERATURE: (-5, 100),
    PH_TEMPERATURE: (0, 100),
    ALKALINITY: (-MAX_NUMBER, MAX_NUMBER),
}


@dataclass(frozen=True, eq=False)
class Measurement:
    """A column in the base unit of its kind; NaN where a cell is no number."""

    column: Column
    kind: Kind
    values: Floats
    factor: float = 1.0  # from the column's own unit
    allowed: tuple[float, float] = (0.0, MAX_NUMBER)
    missing: str = "is not a number"  # what a NaN means

    @cached_property
    def good(self) -> Mask:
        return (self.values >= self.allowed[0]) & (self.values <= self.allowed[1])


def measure(use: Use, attempt: Attempt) -> list[Measurement]:
    """The readings of each of a use's columns."""
    return [_converted(use, parse_numbers(column), attempt) for column in use.columns]


def _converted(use: Use, numbers: Numbers, attempt: Attempt) -> Measurement:
    column, values, quality = numbers.column, settle(numbers, attempt), role(use.name)
    allowed = _RANGES.get(quality, (0.0, MAX_NUMBER))
    if quality in (TEMPERATURE, PH_TEMPERATURE):
        values, how = _in_celsius(column, values, attempt)
    elif quality == ALKALINITY and _EQUIVALENTS.fullmatch(column.unit or ""):
        values, how = values * PER_EQUIVALENT / 1000, f"in {column.unit} (x 50.04 to mg/L as CaCO3)"
    elif quality == PH:
        how = "as it stands"
    elif use.role == POLLUTANT and use.given and (warning := nonlinear_warning(use.name)):
        attempt.warnings.append(f"{warning}.")
        how = "as it stands"
    else:
        return replace(_in_base_unit(use, numbers, values, attempt), allowed=allowed)
    attempt.columns[column.number] = f"{use.key}, {how}"
    return Measurement(column, "concentration", values, allowed=allowed)


def _in_celsius(column: Column, values: Floats, attempt: Attempt) -> tuple[Floats, str]:
    for scale in [column.unit] if column.unit else re.findall(r"[^\W_]+", column.name)[1:][-1:]:
        with suppress(ValueError):
            zero, span = (in_celsius(f"{at} {scale.removeprefix('o')}") for at in (0, 1800))
            return (zero + values * (span - zero) / 1800).round(9), f"in {scale}"
    if column.unit:
        problem = f"{column.label}: {column.unit!r} is not a known unit of temperature"
        raise _unknown_unit(column, problem, "degC or degF")
    attempt.warnings.append(
        f"{column.label} states no unit, so it is read in °C; "
        f"if not, give --unit {column.number}=degF."
    )
    return values, "in °C"


def _unknown_unit(column: Column, problem: str, examples: str, needed: bool = False) -> InputError:
    mend = f"--unit {column.number}=UNIT with {examples}"
    if needed:
        return InputError(f"{column.origin}: {problem}; give {mend}, or --ignore {column.number}")
    return Doubt(f"{column.origin}: {problem}", ignoring(column), otherwise=mend)


def _in_base_unit(use: Use, numbers: Numbers, values: Floats, attempt: Attempt) -> Measurement:
    column, kinds, typed = numbers.column, _KINDS[use.role], numbers.typed_unit
    stated, headed = column.unit, form_in(column.unit or "")
    if typed:  # a cell's own unit may say what it is measured as
        codes, texts = column.take(numbers.has_unit).distinct()
        values = values.copy()
        factors = [_to_one_form(use, column, form_in(text) or headed, attempt) for text in texts]
        values[numbers.has_unit] *= np.array(factors)[codes]
    if not use.given and _SCALED.search(column.name):
        raise InputError(
            f"{column.origin}: {column.label} seems to be scaled; name it with --column, and give "
            f"the whole unit, such as --unit '{column.number}=1000 {stated or BASE[kinds[0]]}'"
        )
    if stated is None and typed and typed.kind in kinds:
        attempt.columns[column.number] = f"{use.key}, in each cell's own unit"
        return Measurement(column, typed.kind, np.where(numbers.has_unit, values, np.nan))
    if stated is None:
        stated = BASE[kinds[0]]
        for text in attempt.title_units:
            if (said := parse_unit(text)) and said.kind == kinds[0] and said.factor != 1:
                raise Doubt(
                    f"{column.origin}: {column.label} has no unit, but the title mentions {text}",
                    Choice({"units": {str(column.number): text}}),
                    otherwise="the unit that is right",
                )
        label = column.label if len(use.columns) == 1 else use.key
        attempt.warnings.append(
            f"{label} states no unit, so it is read in {stated}; "
            f"if not, give --unit {use.name or use.role}=UNIT."
        )
    unit = parse_unit(stated)
    if unit is None or unit.kind not in kinds:
        problem = f"{column.label}: {stated!r} is not a known unit of {kinds[0]}"
        raise _unknown_unit(column, problem, EXAMPLES[kinds[0]], use.given or use.role != POLLUTANT)
    own = values if typed and typed.kind == unit.kind else np.nan
    factor = unit.factor * _to_one_form(use, column, form_in(stated), attempt)
    form = f" as {attempt.forms[use.name]}" if factor != unit.factor else ""
    scale = "" if factor == 1 else f" (x {factor:.6g} to {BASE[unit.kind]}{form})"
    part = "part of " if len(use.columns) > 1 else ""
    what = use.key if use.role == POLLUTANT else use.key.removesuffix(use.role) + unit.kind
    attempt.columns[column.number] = f"{part}{what}, in {stated}{scale}"
    with np.errstate(over="ignore"):
        values = np.where(numbers.has_unit, own, values * factor)
    return Measurement(column, unit.kind, values, factor)


def _to_one_form(use: Use, column: Column, form: str | None, attempt: Attempt) -> float:
    """Return the factor to the form that a pollutant's name has, or else to its first one."""
    if form is None or use.role != POLLUTANT:
        return 1.0
    try:
        return conversion(form, attempt.forms.setdefault(use.name, named_form(use.name) or form))
    except ValueError as error:
        raise InputError(f"{column.origin}: {column.label}: {use.name} {error}") from None
