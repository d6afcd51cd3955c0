"""Dates and clock times that are spread over several columns: year, month, day, hour, minute."""

import re
from dataclasses import replace

import numpy as np

from casequal.io.tables import vocabulary as known
from casequal.io.tables.header import is_stamp
from casequal.io.tables.meaning import mostly, role_of
from casequal.io.tables.sheet import Cells, Column, Findings

NO_YEAR = 1904  # stands in where a table has none; 1903 does if it has no 29 February
_PARTS = ("year", "month", "day", "hour", "minute", "second")
_NAMES = (
    "year yr yyyy yy jahr année annee año ano anno jaar rok год 年 년",
    "month mon mo mm monat mois mes mês mese maand miesiąc месяц 月 월",
    "day dd da dy tag jour día giorno dag dzień день 日 일 doy jday dayofyear julianday",
    "hour hr hh h stunde std heure hora ora uur godzina час 时 時 시",
    "minute min mn mi minuto minuut minuta минута 分 분",
    "second sec sekunde sek seconde segundo secondo секунда 秒 초",
)
_PART_OF = {w: part for part, text in zip(_PARTS, _NAMES, strict=True) for w in known.words(text)}
_PATTERNS = (
    r"(19|20)\d\d",
    r"0?[1-9]|1[0-2]",
    r"0?[1-9]|[12]\d|3[01]",
    r"[01]?\d|2[0-4]",
    r"[0-5]?\d",
    r"[0-5]?\d(\.\d+)?",
)
_FITS = {part: re.compile(form).fullmatch for part, form in zip(_PARTS, _PATTERNS, strict=True)}


def with_whole_times(columns: list[Column], findings: Findings) -> list[Column]:
    """The columns, with the parts of a date joined into one, and those of a clock time."""
    stamps = [cell for c in columns if mostly(c, is_stamp) for cell in c.sample()[:1]]
    parts = _by_heading(columns)
    if "year" not in parts and "month" not in parts:
        parts = _by_content(columns) or parts
    date = {part: parts[part] for part in _PARTS[:3] if part in parts}
    clock = {part: parts[part] for part in _PARTS[3:] if part in parts}
    joined = []
    if len(date) > 1 and not any(re.search(r"\d[-/. ]\w+[-/. ]\d", cell) for cell in stamps):
        joined.append((date, _date(date)))
    if not any(":" in cell for cell in stamps):
        if "hour" in clock and "minute" in clock:
            joined.append((clock, _joined(list(clock.values()), ":", "time")))
        elif "hour" in clock and joined and not role_of(clock["hour"]):
            joined.append((clock, replace(clock["hour"], name="hour")))
    for own, whole in joined:
        columns = [whole if c.number == whole.number else c for c in columns]
        for column in own.values():
            findings.columns[column.number] = f"part of the {whole.name}"
            columns = [c for c in columns if c is not column]
    return columns


def whole_time(columns: tuple[Column, ...]) -> Column:
    """Columns that the user lists as year, month, day and perhaps hour, minute and second."""
    date = _date(dict(zip(_PARTS[:3], columns, strict=False)))
    if len(columns) == 3:
        return date
    clock = _joined(list(columns[3:]), ":", "time").cells + (":00" if len(columns) == 4 else "")
    return replace(date, cells=np.where(date.cells == "", "", date.cells + " " + clock))


def _by_heading(columns: list[Column]) -> dict[str, Column]:
    parts: dict[str, Column] = {}
    for column in columns:
        word = "".join(known.words(column.name))
        part = _PART_OF.get(word)
        after_hour = "hour" in parts and parts["hour"].number == column.number - 1
        if word == "mm" and after_hour:
            part = "minute"
        # "Min" may be a minimum, and "Day" a weekday.
        if part in _PARTS[3:] and not mostly(column, _FITS[part]):
            continue
        if part == "minute" and not (after_hour and _is_minute(column, columns)):
            continue
        if part and column.sample() and (part != "day" or mostly(column, str.isdigit)):
            parts.setdefault(part, column)
    return parts


def _is_minute(column: Column, columns: list[Column]) -> bool:
    rivals = any(known.words(c.name) == ["max"] for c in columns)
    return not rivals and column.unit in (None, "min", "mm")


def _by_content(columns: list[Column]) -> dict[str, Column]:
    """Under headings that say nothing, a column of years with months and days beside it."""

    def fits(column: Column, part: str) -> bool:
        free = not column.unit and role_of(column) in (None, "date", "time")
        return free and bool(column.sample()) and all(map(_FITS[part], column.sample()))

    for at in range(len(columns) - 2):
        for order in (_PARTS[:3], _PARTS[2::-1]):
            parts = dict(zip(order, columns[at:], strict=False))
            if not all(fits(column, part) for part, column in parts.items()):
                continue
            # Hours and minutes follow only for as long as the rows need them to differ.
            for part, column in zip(_PARTS[3:], columns[at + 3 :], strict=False):
                seen = list(zip(*(c.cells[:50] for c in parts.values()), strict=True))
                if 2 * len(set(seen)) > len(seen) or not fits(column, part):
                    break
                parts[part] = column
            return parts
    return {}


def _date(parts: dict[str, Column]) -> Column:
    whole = _joined(list(parts.values()), "-", "date")
    cells, dated = whole.cells, np.strings.isdigit(whole.cells.astype("U1"))
    if "year" not in parts:
        leap = any(re.fullmatch(r"(?i)(0?2|fe\w+)-29", cell) for cell in whole.distinct()[1])
        cells = np.where(np.strings.find(cells, "-") > 0, f"{NO_YEAR - (not leap)}-" + cells, cells)
    elif mostly(parts["year"], lambda cell: len(cell) == 2):
        cells = np.where(dated, "20" + cells, cells)
    if "day" not in parts:
        cells = np.where(dated, cells + "-1", cells)
    if "month" not in parts:  # the day of the year
        cells = np.strings.replace(cells, "-", " day ")
    return replace(whole, cells=cells)


def _joined(parts: list[Column], mark: str, name: str) -> Column:
    stated = parts[-1].cells != ""
    cells: Cells = np.where(stated, parts[0].filled_down().cells, parts[0].cells)
    for part in parts[1:]:
        more = part.filled_down().cells
        more = np.strings.zfill(more, 2) if mark == ":" else more
        cells = np.where(stated, cells + mark + more, cells)
    heading = mark.join(part.heading for part in parts if part.heading)
    return replace(parts[0], heading=heading, name=name, unit=None, cells=cells)
