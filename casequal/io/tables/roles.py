"""What each column means: by the user's word, else by its heading, its unit or its content."""

import re
from dataclasses import replace

from casequal.core.errors import InputError, suggest
from casequal.io.tables import vocabulary as known
from casequal.io.tables.header import is_stamp, is_value
from casequal.io.tables.meaning import (
    POLLUTANT,
    ROLES,
    TIMING,
    WATER,
    Use,
    find_columns,
    lacking,
    mostly,
    named_columns,
    rivalry,
    role_of,
)
from casequal.io.tables.options import TableOptions
from casequal.io.tables.qualifiers import holds_units, with_qualifiers
from casequal.io.tables.sheet import Column, Findings
from casequal.io.tables.streams import pollutant_uses, water_uses
from casequal.scenario.cautions import nonlinear_warning


def assign(columns: list[Column], options: TableOptions, findings: Findings) -> list[Use]:
    """Every column that is used. The others are entered in the findings as skipped."""
    ignored = {
        c.number for name in options.ignore for c in named_columns(columns, name, "--ignore")
    }
    asked_keys = {known.plain(key) for key in options.columns} | set(ROLES)
    unplaced: dict[str, str] = {}
    for key, unit in options.units.items():
        found = [] if known.plain(key) in asked_keys else find_columns(columns, key)
        columns = [replace(c, unit=unit) if c in found else c for c in columns]
        unplaced |= {} if found else {key: unit}
    asked = [_asked(columns, key, reference) for key, reference in options.columns.items()]
    taken = ignored | {column.number for use in asked for column in use.columns}
    free = [column for column in columns if column.number not in taken]
    for column in columns:
        why = "not recognized (--column would use it)" if column.heading else "no heading"
        findings.columns[column.number] = (
            f"skipped: {'as asked' if column.number in ignored else why}"
        )
    for column in list(free):
        if warning := nonlinear_warning(column.name):
            findings.columns[column.number] = "skipped: does not blend linearly"
            name, mend = column.name, warning.rpartition("; ")[2]
            findings.warnings.append(f"{name} does not blend linearly, so it is left out; {mend}.")
            free.remove(column)
    roles = {column: role_of(column) for column in free if not holds_units(column)}
    uses = [use for use in asked if use.role not in (*WATER, POLLUTANT)]
    uses += _layout(roles, {use.role for use in uses}, findings)
    _check_timing(uses, columns)
    for use in uses:
        roles.pop(use.column, None)
    water, dropped = water_uses(roles, [use for use in asked if use.role in WATER], findings)
    if not water:
        raise lacking(columns, "flow or volume", "--column flow=COLUMN --unit flow=m3/h")
    pollutants = pollutant_uses(roles, asked, water, dropped, findings)
    uses = _with_units(uses + water + pollutants, unplaced)
    used = {column.number for use in uses for column in use.columns}
    return with_qualifiers(uses, [c for c in free if c.number not in used], findings)


def _asked(columns: list[Column], key: str, reference: str) -> Use:
    found = tuple(named_columns(columns, reference, f"--column {key}"))
    source, _, last = key.strip().rpartition(".")
    role = last.lower() if last.lower() in (WATER if source else ROLES) else POLLUTANT
    alike = len(found) > 1 and not re.search(r"\+|\d ?- ?\d", reference)
    if alike or (len(found) > 1 and role not in (*WATER, POLLUTANT)):
        raise InputError(
            f"{found[0].origin}: --column {key}: {reference!r} names {len(found)} columns; "
            f"give the number of one, such as {found[0].number}"
        )
    if role == POLLUTANT:
        return Use(role, found, name=key.strip(), asked=True)
    return Use(role, found, source=source, asked=True)


def _layout(roles: dict[Column, str | None], asked: set[str], findings: Findings) -> list[Use]:
    """The columns that say when, and from which source."""
    chosen: dict[str, Column] = {}
    for role in ("source", *TIMING):
        rivals = [c for c, found in roles.items() if found == role and c.sample()]
        if role in asked or not rivals:
            continue
        # Dates beat weekdays, stamps beat elapsed time, and "source" beats "line" or "name".
        rivals.sort(key=lambda c: (not mostly(c, is_stamp), "source" not in known.words(c.name)))
        if len(rivals) > 1 and role in ("start", "end", "duration"):
            raise rivalry(rivals, role)
        chosen[role] = rivals[0]
    present = asked | set(chosen)
    unknown = [c for c, role in roles.items() if role is None and c.sample()]
    if {"date", "end_date"} <= present and not present & {"start", "end"}:
        chosen = {{"date": "start", "end_date": "end"}.get(r, r): c for r, c in chosen.items()}
    elif "time" in chosen and "start" not in present and "duration" in present:
        chosen["start"] = chosen.pop("time")
    elif not present & {"time", "start"}:
        stamps = [column for column in unknown if mostly(column, is_stamp)]
        if len(stamps) == 1:
            chosen["time"] = stamps[0]
        elif "date" in chosen and not stamps:
            chosen["time"] = chosen.pop("date")
    present = asked | set(chosen)
    if "time" in asked or "start" not in present:
        unused = {"start", "end", "end_date", "duration"}
    else:
        unused = ({"time"} if "start" in present else set()) | (
            {"duration"} if "end" in present and "duration" not in asked else set()
        )
        unused |= {"end"} if "duration" in asked else set()
    if "start" in present and "source" not in present and "time" not in asked:
        texts = [c for c in unknown if not mostly(c, is_value) and not c.unit]
        texts = [c for c in texts if not set(known.words(c.name)) & known.BOOKKEEPING]
        if texts and texts[0].number < min((c.number for c in chosen.values()), default=0):
            chosen["source"] = texts[0]
    for column, meaning in roles.items():
        if meaning in ("source", *TIMING):
            why = "not needed" if column.sample() else "empty"
            findings.columns[column.number] = f"skipped: {why}"
    return [Use(role, (column,)) for role, column in chosen.items() if role not in unused]


def _check_timing(uses: list[Use], columns: list[Column]) -> None:
    present = {use.role for use in uses}
    if not present & {"time", "start"}:
        raise lacking(
            columns,
            "time",
            "--column time=COLUMN for a series, or --column start=COLUMN --column end=COLUMN for "
            "batches, and likewise --column flow=COLUMN --unit flow=m3/h",
        )
    if "start" in present and not present & {"end", "duration"}:
        mend = "--column end=COLUMN, or read a series with --column time=COLUMN"
        raise lacking(columns, "end or duration", mend)


def _with_units(uses: list[Use], units: dict[str, str]) -> list[Use]:
    """Apply the units that are given by role or pollutant."""
    for key, unit in units.items():
        wanted = known.plain(key.strip())
        roles = ("time", "start", "end") if wanted == "time" else (wanted,)
        hit = [u for u in uses if u.role in roles or wanted in map(known.plain, (u.name, u.key))]
        if not hit:
            mend = suggest(key, [use.key for use in uses])
            raise InputError(f"{uses[0].column.origin}: --unit: no column is {key!r}; {mend}")
        uses = [
            replace(u, columns=tuple(replace(c, unit=unit) for c in u.columns)) if u in hit else u
            for u in uses
        ]
    return uses
