"""Which rows hold data, and which source each belongs to."""

import re
import unicodedata
from dataclasses import replace

import numpy as np

from casequal.core.arrays import Indices, Mask
from casequal.core.clock import WEEKDAYS
from casequal.core.errors import InputError, suggest
from casequal.io.tables import vocabulary as known
from casequal.io.tables.dates import weekdays
from casequal.io.tables.doubts import Choice, Doubt
from casequal.io.tables.header import is_value
from casequal.io.tables.meaning import Use
from casequal.io.tables.sheet import Column, Findings, check_size
from casequal.io.tables.unpacking import TYPED
from casequal.scenario.schema import MAX_NAME_LENGTH, MAX_SOURCES

_MERGED = ("source", "date")  # written once for several rows
_EDGE = r"(\d[\d:.,]*(?:h\d\d)?(?: ?[ap]m)?|m|n|midnight|noon)(?: ?(?:h|uhr))?"
_RANGE = re.compile(rf"(?i){_EDGE} ?(?:-|–|—|~|to|bis|à|a) ?{_EDGE}")


def data_rows(
    uses: list[Use], everything: list[Column], unwanted: list[str], findings: Findings
) -> list[Use]:
    """The columns less empty rows, totals, repeated headers, footnotes and unwanted sources."""
    filled = sum(c.cells != "" for use in uses if use.role not in _MERGED for c in use.columns)
    filled = np.asarray(filled)
    clock = next(use.column for use in uses if use.role in ("time", "start"))
    labels = [use.column for use in uses if use.role in (*_MERGED, "time", "start")]
    skip = (clock.cells == clock.heading) & bool(clock.heading)
    for index in np.flatnonzero(skip):  # a header with other units begins another table
        skip[index] = all(" ".join(c.cells[index].split()) == c.heading for c in everything)
    for column in (*labels, everything[0]):
        # In a column that is not used, a word such as "Max" may be anything.
        skip |= _is_summary(column, clock) & (column in labels or clock.cells == "")
    for index in np.flatnonzero(filled)[::-1]:
        cell = clock.cells[index]
        if not skip[index] and (filled[index] > 1 or not cell or is_value(cell)):
            break
        skip[index] = True
    keep = (filled > 0) & ~skip
    if (skip := skip & (filled > 0)).any():
        rows = ", ".join(map(str, clock.rows[skip][:8])) + (", ..." if skip.sum() > 8 else "")
        findings.notes.append(f"Skipped as totals, headings or footnotes: row {rows}.")
    if unwanted:
        keep &= ~_rows_of(unwanted, uses, skip, findings)
    if not keep.any():
        raise InputError(f"{clock.origin}: has no rows of data; export the table again")
    kept = []
    for use in uses:
        columns = [c.filled_down(~skip) if use.role in _MERGED else c for c in use.columns]
        kept.append(replace(use, columns=tuple(c if keep.all() else c.take(keep) for c in columns)))
    return [part for use in _on_each_day(kept) for part in _split_ranges(use)]


def _on_each_day(uses: list[Use]) -> list[Use]:
    """A row for Mon-Fri stands for five rows."""
    day = next((use.column for use in uses if use.role == "date"), None)
    if day is None or not any(len(weekdays(cell)) > 1 for cell in day.sample()):
        return uses
    named = [[WEEKDAYS[each] for each in weekdays(cell)] or [cell] for cell in day.cells.tolist()]
    check_size(day.origin, sum(map(len, named)), len(uses))
    index = np.repeat(np.arange(len(named)), list(map(len, named)))
    single = replace(day.take(index), cells=np.concatenate(named).astype(day.cells.dtype))
    return [
        replace(use, columns=tuple(single if c is day else c.take(index) for c in use.columns))
        for use in uses
    ]


def _is_summary(column: Column, clock: Column) -> Mask:
    found = np.zeros(len(column.cells), bool)
    worded = np.flatnonzero(np.strings.isalpha(column.cells.astype("U1")))
    codes, texts = column.take(worded).distinct()
    words = [set(known.words(text[:100])) for text in texts]
    only = np.array([bool(w) and w <= known.TOTAL | known.STATISTIC for w in words], bool)
    partly = np.array([bool(w & (known.TOTAL | known.STATISTIC)) for w in words], bool)
    untimed = (clock.cells[worded] == "") | (column is clock)
    found[worded] = only[codes] | (partly[codes] & untimed)
    return found


def _rows_of(names: list[str], uses: list[Use], skip: Mask, findings: Findings) -> Mask:
    column = next((use.column for use in uses if use.role == "source"), None)
    codes, texts = column.filled_down(~skip).distinct() if column else (np.zeros(0, int), [])
    spellings = [_spelling(text) for text in texts]
    for name in names:
        if _spelling(name) not in spellings:
            origin = uses[0].column.origin
            raise InputError(f"{origin}: --ignore: no source is {name!r}; {suggest(name, texts)}")
        findings.notes.append(f"The rows of {clean_name(name)!r} are left out, as asked.")
    return np.isin(spellings, [_spelling(name) for name in names])[codes]


def _spelling(name: str) -> str:
    return unicodedata.normalize("NFKC", clean_name(name)).casefold().rstrip(".,;:")


def _split_ranges(use: Use) -> list[Use]:
    """A time written as 08:00-09:00 is a start and an end."""
    column = use.column
    if use.role != "time" or not all(_RANGE.fullmatch(cell[:40]) for cell in column.sample()[:3]):
        return [use]
    ends = np.zeros((2, len(column.cells)), column.cells.dtype)
    for index, cell in enumerate(column.cells):
        if not (match := _RANGE.fullmatch(cell[:40])):
            raise column.fault(index, "is not a period like the others; write it like 08:00-09:00")
        ends[:, index] = match.groups()
    for word, clock in (("m", "0:00"), ("midnight", "0:00"), ("n", "12:00"), ("noon", "12:00")):
        if (worded := np.strings.lower(ends) == word).any():
            ends = np.where(worded, clock, np.where(np.strings.isdigit(ends), ends + ":00", ends))
    return [Use(role, (replace(column, cells=ends[i]),)) for i, role in enumerate(("start", "end"))]


def clean_name(text: str) -> str:
    """A name on one line, without what cannot be seen."""
    text = re.sub(r"\x1b\[[\d;]*m|[\u200b\ufeff]", "", text.removesuffix(TYPED))
    text = re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", unicodedata.normalize("NFC", text))
    return " ".join(text.split())


def rows_by_source(column: Column, findings: Findings) -> dict[str, Indices]:
    """Each source's rows. Spellings that differ only in case, width or a final stop are one."""
    codes, texts = column.distinct()
    spellings: dict[str, list[int]] = {}
    for code, text in enumerate(texts):
        name = clean_name(text)
        if not 0 < len(name) <= MAX_NAME_LENGTH:
            problem = f"is no name for a source; give one of 1 to {MAX_NAME_LENGTH} characters"
            raise column.fault(np.argmax(codes == code), problem)
        spellings.setdefault(_spelling(name), []).append(code)
        if len(spellings) > MAX_SOURCES:
            raise Doubt(
                f"{column.origin}: {column.label} names over the limit of {MAX_SOURCES} sources",
                Choice({"ignore": (str(column.number),), "columns": {"source": None}}),
                otherwise="choose another with --column source=COLUMN",
            )
    counts, rows = np.bincount(codes), {}
    for own in spellings.values():
        usual = clean_name(texts[own[np.argmax(counts[own])]])
        for other in sorted({clean_name(texts[code]) for code in own} - {usual}):
            findings.notes.append(f"{other!r} is taken to be the source {usual!r}.")
        rows[usual] = np.flatnonzero(np.isin(codes, own))
    findings.columns[column.number] = f"source, {len(rows)} in all"
    return rows
