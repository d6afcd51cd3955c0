"""Flows and concentrations: their units, and what becomes of a bad reading."""

import re
from dataclasses import dataclass

import numpy as np

from casequal.core.arrays import Floats, Mask
from casequal.core.errors import InputError
from casequal.core.units import BASE, EXAMPLES, GRAMS_PER_KG, Kind, parse_unit
from casequal.io.tables.meaning import POLLUTANT, Use
from casequal.io.tables.numbers import Numbers
from casequal.io.tables.periods import Spans
from casequal.io.tables.sheet import Column, Findings
from casequal.io.tables.times import HOUR
from casequal.scenario.cautions import nonlinear_warning
from casequal.scenario.schema import MAX_NUMBER

_KINDS: dict[str, tuple[Kind, ...]] = {
    "flow": ("flow", "volume"),
    "volume": ("volume", "flow"),
    POLLUTANT: ("concentration", "load", "mass"),
}
_SCALED = re.compile(r"(?i)(?<![^\W\d])[x×*] ?10+\b|\b1000+\b|thousand|million|'000")
_COUNTER_ROWS = 6  # fewer may rise by chance


@dataclass(frozen=True, eq=False)
class Measurement:
    """A column in the base unit of its kind; NaN where a cell is no number."""

    column: Column
    kind: Kind
    values: Floats


def convert(use: Use, numbers: Numbers, values: Floats, findings: Findings) -> Measurement:
    column, kinds, typed = numbers.column, _KINDS[use.role], numbers.typed_unit
    stated = column.unit
    if use.role == POLLUTANT and use.asked and (warning := nonlinear_warning(use.name)):
        findings.warnings.append(f"{warning}.")
        findings.columns[column.number] = f"{use.key}, as it stands"
        return Measurement(column, "concentration", values)
    if not use.asked and _SCALED.search(column.name):
        raise InputError(
            f"{column.origin}: {column.label} seems to be scaled; name it with --column, and give "
            f"the whole unit, such as --unit '{column.number}=1000 {stated or BASE[kinds[0]]}'"
        )
    if stated is None and typed and typed.kind in kinds:
        findings.columns[column.number] = f"{use.key}, in each cell's own unit"
        return Measurement(column, typed.kind, np.where(numbers.has_unit, values, np.nan))
    if stated is None:
        stated = BASE[kinds[0]]
        for text in findings.title_units:
            if (titled := parse_unit(text)) and titled.kind == kinds[0] and titled.factor != 1:
                raise InputError(
                    f"{column.origin}: {column.label} states no unit, but the title mentions "
                    f"{text}; give --unit {column.number}={text}, or the unit that is right"
                )
        label = column.label if len(use.columns) == 1 else use.key
        findings.warnings.append(
            f"{label} states no unit, so it is read in {stated}; "
            f"if not, give --unit {use.name or use.role}=UNIT."
        )
    unit = parse_unit(stated)
    if unit is None or unit.kind not in kinds:
        raise InputError(
            f"{column.origin}: {column.label}: {stated!r} is not a known unit of {kinds[0]}; give "
            f"--unit {column.number}=UNIT with {EXAMPLES[kinds[0]]}, or --ignore {column.number}"
        )
    own = values if typed and typed.kind == unit.kind else np.nan
    scale = "" if unit.factor == 1 else f" (x {unit.factor:.6g} to {BASE[unit.kind]})"
    part = "part of " if len(use.columns) > 1 else ""
    what = use.key if use.role == POLLUTANT else use.key.removesuffix(use.role) + unit.kind
    findings.columns[column.number] = f"{part}{what}, in {stated}{scale}"
    with np.errstate(over="ignore"):
        return Measurement(column, unit.kind, np.where(numbers.has_unit, own, values * unit.factor))


def _sound(
    reading: Measurement, spans: Spans, needed: Mask, bad: str | None, findings: Findings
) -> Floats:
    """The readings of these rows, with bad ones refused or replaced as asked."""
    values, column = reading.values[spans.index], reading.column
    good = (values >= 0) & (values <= MAX_NUMBER)
    wrong = needed & ~good
    if wrong.any():
        if bad is None or (bad == "hold" and not good.any()):
            value = values[np.argmax(wrong)]
            problem = (
                "is negative" if value < 0 else "is too large" if value > 0 else "is not a number"
            )
            more = f" ({wrong.sum() - 1} more like it)" if wrong.sum() > 1 else ""
            raise column.fault(
                spans.index[np.argmax(wrong)],
                f"{problem}{more}; correct it, or give --bad hold to keep the last good reading, "
                f"--bad zero, or --ignore {column.number} to leave the column out",
            )
        filler = "the last good one" if bad == "hold" else "zero"
        findings.notes.append(f"In {column.label}, {wrong.sum()} bad readings take {filler}.")
    if bad == "hold" and good.any():
        return values[np.maximum.accumulate(np.where(good, np.arange(len(good)), np.argmax(good)))]
    return np.where(good, values, 0.0)


def flow_of(
    readings: list[Measurement], spans: Spans, bad: str | None, findings: Findings
) -> Floats:
    flow = np.zeros(len(spans.index))
    for reading in readings:
        values = _sound(reading, spans, np.ones(len(flow), bool), bad, findings)
        flow += values * HOUR / spans.length if reading.kind == "volume" else values
    return flow


def concentration_of(
    readings: list[Measurement], spans: Spans, flow: Floats, bad: str | None, findings: Findings
) -> Floats:
    """While nothing flows, a concentration does not count, whatever its cell holds."""
    total = np.zeros(len(flow))
    for reading in readings:
        values = _sound(reading, spans, flow > 0, bad, findings)
        if reading.kind != "concentration":
            if (stranded := (flow == 0) & (values > 0) & (reading.values[spans.index] > 0)).any():
                raise reading.column.fault(
                    spans.index[np.argmax(stranded)], "is a load with no flow; correct one of them"
                )
            water = flow * spans.length / HOUR if reading.kind == "mass" else flow
            values = GRAMS_PER_KG * values / np.where(flow > 0, water, 1.0)
        total += values
    return total


def refuse_counter(reading: Measurement, spans: Spans) -> None:
    """A meter's running total would pass for huge volumes."""
    values = reading.values[spans.index]
    rises = np.diff(values[np.isfinite(values)])
    rising = len(rises) >= _COUNTER_ROWS - 1 and (rises < 0).mean() < 0.02 < (rises > 0).mean()
    if reading.kind == "volume" and rising and (rises > 0).sum() > 2 * (rises < 0).sum() + 1:
        column = reading.column
        raise InputError(
            f"{column.origin}: {column.label} keeps rising, like a meter's running total; use its "
            f"differences, or give --column volume={column.number} if it is each step's volume"
        )
