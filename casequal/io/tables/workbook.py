"""Excel workbooks."""

import datetime
import io
import warnings
import zipfile
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

import numpy as np

from casequal.core.errors import InputError, suggest
from casequal.io.tables.grid import HEAD_ROWS, TEXT, TYPED, Grid, check_size

MAX_UNPACKED_BYTES = 250_000_000
MAX_PART_BYTES = 30_000_000  # of all but the sheets: these parts are held in memory whole
MAX_STYLE_BYTES = 10_000_000
MAX_SHEETS = 100
_CHUNK_ROWS = 5000
_EXCEL_ZERO = datetime.datetime(1899, 12, 31)


def read_workbook(
    raw: bytes, origin: str, sheet: str | None, holds_table: Callable[[Grid], bool]
) -> Grid:
    """The named sheet, or else the only one that holds a table."""
    import openpyxl

    try:
        _check_unpacked_size(raw, origin)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(
                io.BytesIO(raw), read_only=True, data_only=True, keep_links=False
            )
            return _grid(_choose(book.worksheets, origin, sheet, holds_table), origin, None)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets a damaged file raise almost anything
        raise InputError(
            f"{origin}: is not a readable xlsx workbook ({str(error)[:100]}); "
            "save it again as xlsx or CSV"
        ) from None


def _check_unpacked_size(raw: bytes, origin: str) -> None:
    # zipfile never unpacks more than the size that an entry declares.
    parts = zipfile.ZipFile(io.BytesIO(raw)).infolist()
    held = [p for p in parts if not p.filename.startswith(("xl/worksheets/", "xl/media/"))]
    for chosen, limit, what in (
        (parts, MAX_UNPACKED_BYTES, "unpacks"),
        ([p for p in held if "styles" in p.filename], MAX_STYLE_BYTES, "has styles that unpack"),
        (
            [p for p in held if "calcChain" not in p.filename],
            MAX_PART_BYTES,
            "has text that unpacks",
        ),
    ):
        if sum(part.file_size for part in chosen) > limit:
            raise InputError(
                f"{origin}: {what} to more than the limit of {limit // 10**6} MB; "
                "save the sheet that you need as CSV"
            )


def _choose(
    sheets: list[Any], origin: str, wanted: str | None, holds_table: Callable[[Grid], bool]
) -> Any:
    if wanted is not None:
        by_name = {str(number): sheet for number, sheet in enumerate(sheets, 1)}
        by_name |= {sheet.title.strip().casefold(): sheet for sheet in sheets}
        if wanted.strip().casefold() not in by_name:
            mend = suggest(wanted, [sheet.title for sheet in sheets])
            raise InputError(f"{origin}: has no sheet {wanted!r}; {mend}")
        return by_name[wanted.strip().casefold()]
    if len(sheets) > MAX_SHEETS:
        raise InputError(f"{origin}: has more than {MAX_SHEETS} sheets; choose one with --sheet")
    shown = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    heads = [(sheet, _grid(sheet, origin, HEAD_ROWS)) for sheet in shown]
    filled = [(sheet, head) for sheet, head in heads if (head.cells != "").any()]
    if not filled:
        raise InputError(f"{origin}: is empty; export the table again")
    tables = [sheet for sheet, head in filled if holds_table(head)] or [s for s, _ in filled]
    if len(tables) > 1:
        titles = ", ".join(repr(sheet.title) for sheet in tables)
        raise InputError(f"{origin}: the table could be on {titles}; choose one with --sheet")
    return tables[0]


def _grid(sheet: Any, origin: str, most_rows: int | None) -> Grid:
    origin = f"{origin}, sheet {sheet.title!r}"
    rows = islice(_rows(sheet, origin), most_rows)
    chunks = []
    while chunk := list(islice(rows, _CHUNK_ROWS)):
        width = max(map(len, chunk))
        chunks.append(np.array([row + [""] * (width - len(row)) for row in chunk], TEXT))
    while chunks and not chunks[-1].size:
        chunks.pop()
    cells = np.zeros((sum(map(len, chunks)), max((c.shape[1] for c in chunks), default=0)), TEXT)
    for index, block in enumerate(chunks):
        cells[index * _CHUNK_ROWS :][: len(block), : block.shape[1]] = block
    return Grid(origin, "workbook", cells)


def _rows(sheet: Any, origin: str) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # the stated ones are often wrong
    width = visited = 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        row = [_text(value) for value in values]
        while row and not row[-1]:
            row.pop()
        width, visited = max(width, len(row)), visited + len(values)
        check_size(origin, number, width if row else 0)
        check_size(origin, number, min(visited // number, 1000))  # empty cells take time too
        yield row


def _text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        plain = repr(value).removesuffix(".0")
        return plain + TYPED if "." in plain and "e" not in plain else plain
    if isinstance(value, datetime.datetime):
        if value.year > 1900:
            return f"{value + datetime.timedelta(seconds=0.5):%Y-%m-%d %H:%M:%S}"
        value -= _EXCEL_ZERO  # a clock time of 24:00 or more
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(_EXCEL_ZERO, value) - _EXCEL_ZERO
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return str(value).strip()
