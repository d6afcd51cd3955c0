"""From a file to each source's batches."""

from dataclasses import replace

import numpy as np

from casequal.core.arrays import Floats, Indices
from casequal.core.errors import InputError
from casequal.core.files import PathLike, read_bytes
from casequal.io.tables.batches import Batches, Hydrograph, Inflows, averaged, within
from casequal.io.tables.delimited import read_delimited
from casequal.io.tables.header import columns_of
from casequal.io.tables.meaning import POLLUTANT, TIMING, WATER, Use
from casequal.io.tables.measurements import (
    Measurement,
    concentration_of,
    convert,
    flow_of,
    refuse_counter,
)
from casequal.io.tables.numbers import Numbers, parse_numbers, settle
from casequal.io.tables.options import TableOptions
from casequal.io.tables.periods import Periods, batch_periods, series_periods
from casequal.io.tables.roles import assign
from casequal.io.tables.rows import clean_name, data_rows, rows_by_source
from casequal.io.tables.sheet import Column, Findings, Sheet
from casequal.io.tables.times import HOUR, is_numeric, read_times
from casequal.io.tables.workbook import is_workbook, read_workbook
from casequal.scenario.schema import MAX_BATCHES, MAX_NUMBER, MAX_POLLUTANTS, MAX_SOURCES

LONE_SOURCE = "inflow"


def read_table(path: PathLike, options: TableOptions) -> Inflows:
    sheet, findings = _read_sheet(path, options), Findings()
    columns = columns_of(sheet, options.header_row, findings)
    uses = data_rows(assign(columns, options, findings), columns, findings)
    timing = {use.role: use.column for use in uses if use.role in TIMING}
    readings, numbers = _read_numbers(uses, options, sheet.separator, findings)
    times = read_times(timing, lambda column: numbers[column], options, findings)
    series = "start" not in times
    periods_of = series_periods if series else batch_periods
    periods = periods_of(times, _groups(uses, findings), options, findings)
    sources = _sources(readings, periods, series, options, findings)
    _check_sources(sources, sheet.origin, findings)
    shape = "a time series" if series else "a batch table"
    return Inflows(
        origin=sheet.origin,
        form=f"{shape} of {len(uses[0].column.rows):,} rows ({sheet.form})",
        cycle=periods.cycle / HOUR,
        zero=periods.zero,
        sources=sources,
        columns=tuple((column.label, findings.columns[column.number]) for column in columns),
        notes=tuple(dict.fromkeys(findings.notes)),
        warnings=tuple(dict.fromkeys(findings.warnings)),
    )


def _read_sheet(path: PathLike, options: TableOptions) -> Sheet:
    def holds_table(head: Sheet) -> bool:
        try:
            assign(columns_of(head, options.header_row, Findings()), options, Findings())
        except InputError as error:
            # A sheet whose table has a fault still counts: another must not take its place.
            return not any(sign in str(error) for sign in ("found no", "no rows", "is no column"))
        return True

    raw = read_bytes(path)
    if is_workbook(raw):
        return read_workbook(raw, str(path), options.sheet, holds_table)
    if options.sheet is not None:
        raise InputError(f"{path}: is text and has no sheets; leave out --sheet")
    return read_delimited(raw, str(path), options.encoding)


def _read_numbers(
    uses: list[Use], options: TableOptions, separator: str | None, findings: Findings
) -> tuple[dict[Use, list[Measurement]], dict[Column, tuple[Numbers, Floats]]]:
    """The readings of water and pollutants, and the numbers in columns of time."""
    measured = [use for use in uses if use.role in (*WATER, POLLUTANT)]
    timing = [use.column for use in uses if use.role in TIMING and is_numeric(use.column)]
    parsed = {c: parse_numbers(c) for c in (*timing, *(c for u in measured for c in u.columns))}
    marks = {mark for numbers in parsed.values() for mark in numbers.marks}

    def settled(column: Column) -> tuple[Numbers, Floats]:
        numbers = parsed.pop(column, None) or parse_numbers(column)
        return numbers, settle(numbers, options.decimal, marks, separator)

    readings = {}
    for use in measured:
        if use.role == POLLUTANT and not use.asked and _is_dead(parsed[use.column]):
            findings.columns[use.column.number] = "skipped: it holds no readings"
            findings.warnings.append(f"{use.column.label} holds no readings, so it is left out.")
        else:
            readings[use] = [convert(use, *settled(column), findings) for column in use.columns]
    return readings, {column: settled(column) for column in timing}


def _is_dead(numbers: Numbers) -> bool:
    """No cell holds a number. "<5" or "5 mg/X" is a reading, though one that cannot be used."""
    unread = np.isnan(numbers.point).all() and np.isnan(numbers.comma).all()
    return bool(unread) and not any(c.lstrip("<>~ ")[:1].isdigit() for c in numbers.column.sample())


def _groups(uses: list[Use], findings: Findings) -> dict[str, Indices]:
    """The rows of each source that a column names, or else all rows under no name."""
    named = next((use.column for use in uses if use.role == "source"), None)
    if named is None:
        return {"": np.arange(len(uses[0].column.rows))}
    if len(water := [use.column for use in uses if use.role in WATER]) > 1:
        raise InputError(
            f"{named.origin}: {named.label} names the sources, but {water[0].label} and "
            f"{water[1].label} both give a flow; choose one with --column flow=COLUMN"
        )
    return rows_by_source(named, findings)


def _sources(
    readings: dict[Use, list[Measurement]],
    periods: Periods,
    series: bool,
    options: TableOptions,
    findings: Findings,
) -> dict[str, Batches]:
    sources, cycle = {}, periods.cycle / HOUR
    for water in (use for use in readings if use.role in WATER):
        own = [use for use in readings if use.role == POLLUTANT and use.source == water.source]
        for group, spans in periods.spans.items():
            if series and not water.asked:
                refuse_counter(readings[water][0], spans)
            flow = flow_of(readings[water], spans, options.bad, findings)
            quality = {
                clean_name(use.name): concentration_of(
                    readings[use], spans, flow, options.bad, findings
                )
                for use in own
            }
            hydrograph = Hydrograph(spans.start / HOUR, spans.end / HOUR, flow, quality)
            name = group or clean_name(water.source) or LONE_SOURCE
            if not series:
                _warn_of_twins(hydrograph, water.column.rows[spans.index], findings)
            if len(flow) and (options.step or periods.cycles > 1):
                origin = water.column.origin
                hydrograph = averaged(hydrograph, cycle, periods.cycles, options.step, origin)
            ordered = dict(sorted(hydrograph.quality.items()))
            sources[name] = within(replace(hydrograph, quality=ordered), cycle)
    if options.step or periods.cycles > 1:
        done = [f"{periods.cycles} cycles"] * (periods.cycles > 1)
        done += [f"steps of {options.step:g} h"] if options.step else []
        findings.warnings.append(
            f"Averaging over {' and '.join(done)} keeps the water and mass but flattens peaks, "
            "so tanks may come out smaller than the raw data needs."
        )
    return sources


def _warn_of_twins(hydrograph: Hydrograph, rows: Indices, findings: Findings) -> None:
    table = np.column_stack(
        [hydrograph.start, hydrograph.end, hydrograph.flow, *hydrograph.quality.values()]
    )
    first = np.unique(table, axis=0, return_index=True)[1]
    if len(twins := np.delete(rows, first)):
        findings.warnings.append(f"Row {twins[0]} repeats an earlier batch exactly; both count.")


def _check_sources(sources: dict[str, Batches], origin: str, findings: Findings) -> None:
    flowing = [source for source in sources.values() if len(source.flow)]
    if not flowing:
        raise InputError(f"{origin}: no row has any flow; choose another column or window")
    pollutants = {name for source in flowing for name in source.quality}
    for count, limit, what, mend in (
        (len(sources), MAX_SOURCES, "sources", "--ignore some"),
        (len(pollutants), MAX_POLLUTANTS, "pollutants", "--ignore some"),
        (sum(len(s.flow) for s in flowing), MAX_BATCHES, "batches", "give a coarser --step"),
    ):
        if count > limit:
            raise InputError(
                f"{origin}: has {count:,} {what}, above the limit of {limit:,}; {mend}"
            )
    if max(v.max() for s in flowing for v in (s.flow, *s.quality.values())) > MAX_NUMBER:
        raise InputError(f"{origin}: a value comes to more than {MAX_NUMBER:g}; check the units")
    for name in sorted(pollutants):
        if lacking := [key for key, s in sources.items() if s in flowing and name not in s.quality]:
            findings.warnings.append(f"{name} is not given for {lacking[0]}, so it gets no limit.")
