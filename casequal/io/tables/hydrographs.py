"""Each source's flow and concentrations in each period, and what becomes of a bad reading."""

from dataclasses import dataclass, field

import numpy as np

from casequal.core.arrays import Floats, Indices, Mask
from casequal.core.errors import InputError
from casequal.core.units import GRAMS_PER_KG
from casequal.design.chemistry import has_mass
from casequal.io.tables.batches import Hydrograph
from casequal.io.tables.doubts import Choice, Doubt, ignoring
from casequal.io.tables.meaning import POLLUTANT, Use
from casequal.io.tables.measurements import Measure, Measurement
from casequal.io.tables.numbers import parse_numbers
from casequal.io.tables.periods import Periods, Spans
from casequal.io.tables.rows import clean_name
from casequal.io.tables.sheet import Column, Findings
from casequal.io.tables.times import HOUR

Hydrographs = dict[tuple[str, str], Hydrograph]  # by the source's name in the heading and the row


@dataclass(frozen=True)
class _Fault:
    """A column's bad readings."""

    problem: str
    water: bool
    useless: bool  # none is good
    near_zero: bool


@dataclass
class _Mender:
    bad: str | None  # as --bad gives it
    findings: Findings
    faults: dict[Column, _Fault] = field(default_factory=dict)

    def sound(self, use: Use, reading: Measurement, index: Indices, needed: Mask | bool) -> Floats:
        """The readings of these rows. Bad ones are replaced as asked, or else noted as a fault."""
        values, column, good = reading.values[index], reading.column, reading.good[index]
        # A pH or temperature of zero would be no absence, but acid or ice.
        bad = "hold" if self.bad and not has_mass(use.name) else self.bad
        if len(wrong := index[needed & ~good]):
            if bad is None or (bad == "hold" and not good.any()):
                self.faults.setdefault(column, _fault(use, reading, wrong, values[good]))
            else:
                filler = "the last good one" if bad == "hold" else "zero"
                note = f"In {column.label}, {len(wrong)} bad readings take {filler}."
                self.findings.notes.append(note)
        if bad == "hold" and good.any():
            last_good = np.where(good, np.arange(len(good)), np.argmax(good))
            return values[np.maximum.accumulate(last_good)]
        return np.where(good, values, 0.0)

    def flow(self, use: Use, reading: Measurement, spans: Spans) -> Floats:
        values = self.sound(use, reading, spans.index, True)
        return values * HOUR / spans.length if reading.kind == "volume" else values

    def concentration(self, use: Use, reading: Measurement, spans: Spans, flow: Floats) -> Floats:
        """While nothing flows, a concentration does not count, whatever its cell holds."""
        values, column = self.sound(use, reading, spans.index, flow > 0), reading.column
        if reading.kind == "concentration":
            return values
        if not self.faults and len(dry := spans.index[flow == 0]):
            for row in dry[reading.good[dry] & (reading.values[dry] > 0)]:
                fault = column.fault(row, "is a load with no flow")
                raise Doubt(fault, ignoring(column), otherwise="correct one of them")
        water = flow * spans.length / HOUR if reading.kind == "mass" else flow
        return GRAMS_PER_KG * values / np.where(flow > 0, water, 1.0)


def hydrographs(
    water: dict[Use, list[Measurement]],
    pollutants: list[Use],
    measure: Measure,
    periods: Periods,
    bad: str | None,
    strict: bool,
    findings: Findings,
) -> Hydrographs:
    """Bad readings make one doubt. Unless `strict`, a faulty pollutant may be left out instead."""
    made, mender = {}, _Mender(bad, findings)
    for use, readings in water.items():
        for group, spans in periods.spans.items():
            flow = np.sum([mender.flow(use, reading, spans) for reading in readings], axis=0)
            made[use.source, group] = Hydrograph(spans.start / HOUR, spans.end / HOUR, flow, {})
    for use in pollutants:
        name, optional = clean_name(use.name), not (use.asked or (strict and has_mass(use.name)))
        if not use.asked and _is_dead(use.column):
            findings.leave_out(use.column, "it holds no readings")
            findings.warnings.append(f"{use.column.label} holds no readings; it is left out.")
            continue
        try:
            readings = measure(use, findings)
            for group, spans in periods.spans.items():
                own = made[use.source, group]
                parts = [mender.concentration(use, each, spans, own.flow) for each in readings]
                own.quality[name] = np.sum(parts, axis=0)
            if optional and use.column in mender.faults:
                raise InputError(f"{mender.faults.pop(use.column).problem}; --bad would keep it")
        except InputError as fault:
            if not optional:
                raise
            why = str(fault).removeprefix(f"{use.column.origin}: ")
            findings.leave_out(use.column, "it has a fault")
            findings.warnings.append(f"{use.key} is left out, since {why}.")
            for group in periods.spans:
                made[use.source, group].quality.pop(name, None)
    if mender.faults:
        raise _doubt(mender.faults)
    return made


def _is_dead(column: Column) -> bool:
    """No cell holds a number. "<5" or "5 mg/X" is a reading, though one that cannot be used."""
    numbers = parse_numbers(column)
    unread = np.isnan(numbers.point).all() and np.isnan(numbers.comma).all()
    return bool(unread) and not any(c.lstrip("<>~ ")[:1].isdigit() for c in column.sample())


def _fault(use: Use, reading: Measurement, wrong: Indices, good: Floats) -> _Fault:
    column, values = reading.column, reading.values[wrong]
    low = "is negative" if reading.allowed[0] == 0 else "is too low"
    problem = reading.missing if np.isnan(values[0]) else low if values[0] < 0 else "is too large"
    more = f" ({len(wrong) - 1} more like it)" if len(wrong) > 1 else ""
    slight = (values < 0) & (values > -0.1 * good.max(initial=0))
    near_zero = bool((slight | np.strings.startswith(column.cells[wrong], "<")).all())
    text = str(column.fault(wrong[0], problem + more)).removeprefix(f"{column.origin}: ")
    return _Fault(text, use.role != POLLUTANT, not len(good), near_zero)


def _doubt(by_column: dict[Column, _Fault]) -> Doubt:
    faults, origin = list(by_column.values()), next(iter(by_column)).origin
    hold, zero = Choice({"bad": "hold"}, "to keep the last good reading"), Choice({"bad": "zero"})
    choices = [zero, hold] if all(each.near_zero for each in faults) else [hold, zero]
    if useless := [column for column, each in by_column.items() if each.useless and not each.water]:
        choices = [ignoring(*useless), zero]
    elif any(each.useless for each in faults):
        choices = [zero]  # there is no good reading to hold
    elif not any(each.water for each in faults):
        choices.append(ignoring(*by_column))
    listed = "; ".join(each.problem for each in faults[:20])
    return Doubt(f"{origin}: {listed}", *choices, otherwise="correct the table")
