"""A program that prints a workbook's cells, run by workbook.py with the file on its input.

Calamine lays a sheet out as a full rectangle, and ends its process if that does not fit. So it
runs apart, under a limit on memory. This file imports nothing of casequal, to start fast.

Each line of output is JSON: first the sheets' titles, then for each chosen sheet its size, and its
rows in blocks.
"""

import datetime
import io
import json
import re
import sys
from contextlib import suppress
from itertools import islice
from typing import Any

# Follows a fraction that a workbook stores as a number, so that 1.234 cannot be taken for 1234.
TYPED = "e+0"
_BLOCK_ROWS = 5000
_ODS_SPAN = re.compile(r"PT(\d+)H(\d\d)M([\d.]+)S")  # calamine leaves 24 h or more as text
_EXCEL_ZERO = datetime.datetime(1899, 12, 31)


def _text(value: Any) -> str:
    if isinstance(value, float):
        plain = repr(value).removesuffix(".0")
        return plain + TYPED if "." in plain and "e" not in plain else plain
    if isinstance(value, str):
        if value[:2] == "PT" and (span := _ODS_SPAN.fullmatch(value)):
            return f"{span[1]}:{span[2]}:{span[3]}"
        return value.strip()
    if type(value) is datetime.date:
        value = datetime.datetime.combine(value, datetime.time())
    if isinstance(value, datetime.datetime):
        if value.year > 1900:
            return (value + datetime.timedelta(seconds=0.5)).isoformat(" ", "seconds")
        value -= _EXCEL_ZERO  # a clock time of 24:00 or more
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(_EXCEL_ZERO, value) - _EXCEL_ZERO
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return str(value)


def _send(**message: Any) -> None:
    print(json.dumps(message), flush=True)


def _send_sheets(most_cells: int, wanted: str | None) -> None:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    titles = [sheet.name for sheet in sheets]
    chosen = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible] or titles
    if wanted is not None:
        by_name = {str(number): title for number, title in enumerate(titles, 1)}
        by_name |= {title.strip().casefold(): title for title in titles}
        chosen = [by_name[wanted]] if wanted in by_name else []
    _send(titles=titles, chosen=chosen)
    for title in chosen:
        sheet = book.get_sheet_by_name(title)
        if sheet.start is None or sheet.end is None:
            _send(rows=0, columns=0)
            continue
        _send(rows=sheet.end[0] + 1, columns=sheet.end[1] + 1)
        if (most_cells := most_cells - (sheet.end[0] + 1) * (sheet.end[1] + 1)) < 0:
            return
        rows = sheet.iter_rows()
        while block := [list(map(_text, row)) for row in islice(rows, _BLOCK_ROWS)]:
            _send(block=block)


if __name__ == "__main__":
    memory, *settings = json.loads(sys.argv[1])
    with suppress(ImportError, ValueError, OSError):  # Windows has no such limits
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_DATA, (memory, memory))
    try:
        _send_sheets(*settings)
    except MemoryError:
        sys.exit(1)
    except BaseException as error:  # a panic in calamine is no Exception
        _send(error=str(error))
