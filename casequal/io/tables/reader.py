"""From a file to each source's batches."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from casequal.core.clock import WEEKDAYS
from casequal.core.errors import InputError
from casequal.core.files import PathLike, read_bytes
from casequal.io.tables.axis import WEEK, read_axis
from casequal.io.tables.batches import Batches, Inflows, averaged
from casequal.io.tables.dates import DAY
from casequal.io.tables.delimited import read_delimited
from casequal.io.tables.doubts import Choice, Doubt, amount, without_doubt
from casequal.io.tables.header import columns_of, is_dated, stacked
from casequal.io.tables.hydrographs import hydrographs
from casequal.io.tables.meaning import POLLUTANT, TIMING
from casequal.io.tables.numbers import parse_numbers
from casequal.io.tables.options import WATER, TableOptions
from casequal.io.tables.parts import NO_YEAR
from casequal.io.tables.periods import Periods, batch_periods, series_periods
from casequal.io.tables.pollutants import owner_of, pollutant_uses
from casequal.io.tables.repeats import check_not_sources
from casequal.io.tables.roles import assign, check_units, with_unit
from casequal.io.tables.rows import check_overhang, clean_name, data_rows, rows_by_source
from casequal.io.tables.sheet import HEAD_ROWS, Attempt, Column, NoTable, Sheet
from casequal.io.tables.times import HOUR, as_date, is_numeric, read_times
from casequal.io.tables.unpacking import ALL_SHEETS
from casequal.io.tables.water import check_sources_by_row, read_water
from casequal.io.tables.workbook import is_workbook, read_workbook
from casequal.plant.chemistry import AGREEMENT, has_mass, totals_of
from casequal.plant.species import is_in_doubt
from casequal.scenario.schema import MAX_BATCHES, MAX_NUMBER, MAX_POLLUTANTS, MAX_SOURCES

LONE_SOURCE = "inflow"


def read_table(path: PathLike, options: TableOptions) -> Inflows:
    raw = read_bytes(path)
    if is_workbook(raw):
        sheets = read_workbook(raw, str(path), options.sheet)
        if len(sheets) > 1:
            sheets = [sheet for sheet in sheets if _holds_table(sheet, options)] or sheets
    elif options.sheet is None:
        sheets = [read_delimited(raw, str(path), options.encoding)]
    else:
        raise InputError(f"{path}: is text and has no sheets; leave out --sheet")
    del raw
    return without_doubt(partial(_read, sheets, str(path), not options.names_water), options)


def _holds_table(sheet: Sheet, options: TableOptions) -> bool:
    """False for notes, summaries, and a form that is not yet filled in."""
    head, attempt, columns = replace(sheet, cells=sheet.cells[:HEAD_ROWS]), Attempt(options), []
    try:
        uses = assign(columns := columns_of(head, attempt), attempt).uses
    except NoTable:  # but a log may go on with no header of its own
        headless = len(columns) > 1 and not any(column.heading for column in columns)
        return headless and columns[0].mostly(is_dated)
    except InputError:
        return True  # another sheet must not take the place of one with a fault
    return any(use.column.sample() for use in uses if use.role in WATER)


def _chosen(sheets: list[Sheet], path: str, wanted: str | None) -> list[Sheet]:
    """Of the sheets that hold tables, those that the choice of one or of all leaves."""
    if wanted is not None or len(sheets) == 1:
        return [sheet for sheet in sheets if sheet.title == wanted] or sheets
    titles = [sheet.title for sheet in sheets]
    choices = [Choice({"sheet": title}) for title in titles[:3]]
    dated = all(any(map(is_dated, sheet.cells[-10:, :3].ravel().tolist())) for sheet in sheets)
    choices.insert(0 if dated else 3, Choice({"sheet": ALL_SHEETS}, "if they are one log"))
    problem = f"{path}: the table could be on {', '.join(map(repr, titles))}"
    raise Doubt(problem, *choices, otherwise="name several, like --sheet A,B")


def _read(sheets: list[Sheet], path: str, strict: bool, options: TableOptions) -> Inflows:
    sheets = _chosen(sheets, path, options.sheet)
    attempt = Attempt(options, strict, sheets[0].separator)
    columns = stacked(sheets, attempt)
    roles = assign(columns, attempt)
    uses = data_rows(roles.uses, columns[0], attempt)
    rows = uses[0].column.rows
    check_overhang(columns, rows, attempt)
    for use in uses:
        if use.role != "source" and (use.role not in TIMING or is_numeric(use.column)):
            attempt.decimal_marks.update(*(parse_numbers(each).marks for each in use.columns))

    times = read_times({use.role: use.column for use in uses if use.role in TIMING}, attempt)
    named = next((use for use in uses if use.role == "source"), None)
    groups = rows_by_source(named.column, attempt) if named else {"": np.arange(len(rows))}
    axis = read_axis(times, groups, attempt)
    series = axis.ends is None

    pollutants = [use for use in uses if use.role == POLLUTANT]
    flows = list(roles.flows.values())
    unowned = any(has_mass(use.name) and not owner_of(use.column, flows) for use in pollutants)
    water = read_water([use for use in uses if use.role in WATER], axis, unowned, attempt)
    pollutants = pollutant_uses(
        pollutants, list(water.columns), roles.flows, roles.unread, series, attempt
    )
    pollutants = [with_unit(use, roles.units) for use in pollutants]
    if not options.flow_only:
        check_units([*uses, *pollutants], roles.units)

    if series:
        unread = [c.at_rows(rows) for c in roles.unread if not c.unit][:30]
        check_not_sources(axis, unread)
        if named and len(groups) > 1:
            check_sources_by_row(water, named, attempt)
        periods = series_periods(water.axis, water.volumes(), unread, attempt)
    else:
        periods = batch_periods(axis, attempt)
    sources, origin = {}, columns[0].origin
    for (headed, group), made in hydrographs(water.columns, pollutants, periods, attempt).items():
        _check_rows(made, axis.starts.column.take(periods.spans[group].index), series, attempt)
        if len(made.flow) and (options.step or periods.cycles > 1):
            made = averaged(made, periods.cycles, options.step, origin)
        name = (len(water.columns) == 1 and group) or clean_name(headed) or LONE_SOURCE
        sources[name] = made.flowing()
    _check_sources(sources, origin, periods.cycles, attempt)
    shape = "a time series" if series else "a batch table"
    return Inflows(
        origin=origin,
        form=f"{shape} of {len(rows):,} rows ({sheets[0].form})",
        cycle=periods.cycle / HOUR,
        zero=periods.zero,
        sources=sources,
        columns=tuple((column.label, attempt.columns[column.number]) for column in columns),
        notes=tuple(dict.fromkeys(attempt.notes)),
        warnings=tuple(dict.fromkeys(attempt.warnings)),
        calendar=_calendar(axis.starts.kind, periods),
        measured_as={name: it for name, it in attempt.forms.items() if is_in_doubt(name, it)},
    )


def _calendar(kind: str, periods: Periods) -> dict[str, Any]:
    """The scenario's keys that place its time 0. The mean of several cycles has no date."""
    day, keys = periods.zero / DAY, dict[str, Any]()
    dated = kind == "dated" and NO_YEAR + 1 < 1970 + day / 365.25 < 2200
    if dated and periods.cycles == 1:
        keys["start_date"] = as_date(periods.zero)
    elif day % 1 and not periods.cycle % DAY and kind != "elapsed":
        keys["start_time"] = periods.zero % DAY / HOUR
    number = as_date(periods.zero).weekday() if dated else int(day) % 7
    has_clock = not day % 1 or "start_time" in keys
    if number and has_clock and not periods.cycle % WEEK and (dated or kind == "weekday"):
        keys["first_day"] = WEEKDAYS[number]
    return keys


def _check_rows(batches: Batches, rows: Column, series: bool, attempt: Attempt) -> None:
    if not series:
        fields = np.column_stack(
            [batches.start, batches.end, batches.flow, *batches.quality.values()]
        )
        first = np.unique(fields, axis=0, return_index=True)[1]
        for twin in np.delete(np.arange(len(fields)), first)[:1]:
            attempt.warnings.append(f"Row {rows.row(twin)} repeats an earlier batch; both count.")
    if (odd := (np.abs(totals_of(batches.quality)[1]) > AGREEMENT) & (batches.flow > 0)).any():
        attempt.warnings.append(
            f"The pH contradicts the alkalinity in {odd.sum()} of the rows, first in row "
            f"{rows.row(np.argmax(odd))}; correct them before you limit the pH."
        )


def _check_sources(sources: dict[str, Batches], origin: str, cycles: int, attempt: Attempt) -> None:
    flowing = [source for source in sources.values() if len(source.flow)]
    if not flowing:
        raise InputError(f"{origin}: no row has any flow; choose another column or window")
    pollutants = {name for source in flowing for name in source.quality}
    for count, limit, what, mend in (
        (len(sources), MAX_SOURCES, "sources", "--ignore some"),
        (len(pollutants), MAX_POLLUTANTS, "pollutants", "--ignore some, or --flow-only"),
        (sum(len(s.flow) for s in flowing), MAX_BATCHES, "batches", "give a coarser --step"),
    ):
        if count > limit:
            raise InputError(f"{origin}: has {count:,} {what}, over the limit of {limit:,}; {mend}")
    if max(v.max() for s in flowing for v in (s.flow, *s.quality.values())) > MAX_NUMBER:
        raise InputError(f"{origin}: a value comes to more than {MAX_NUMBER:g}; check the units")
    for name in sorted(pollutants):
        if lacking := [key for key, s in sources.items() if s in flowing and name not in s.quality]:
            attempt.warnings.append(f"{name} is not given for {lacking[0]}, so it gets no limit.")
    if cycles > 1:
        volume = sum(source.volume for source in flowing)
        attempt.notes.append(
            f"Folding takes the mean of {cycles} cycles: {amount(volume * cycles)} m3 in all, or "
            f"{amount(volume)} m3 in each."
        )
    if cycles > 1 or attempt.options.step:
        attempt.warnings.append(
            "Averaging keeps the mean flow and load but flattens peaks, so tanks may come out "
            "smaller than the raw data needs."
        )
