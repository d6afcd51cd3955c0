"""Workbooks: xlsx, xlsb, xls and ods."""

import io
import json
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import IO, Any

import numpy as np

from casequal.core.errors import InputError, suggest
from casequal.io.tables import unpacking
from casequal.io.tables.sheet import HEAD_ROWS, MAX_CELLS, TEXT, Sheet, check_size, letters

MAX_UNPACKED_BYTES = 250_000_000
MAX_SHEETS = 100
# The memory that unpacking may take: a fixed part, and a multiple of the unpacked size.
_SPARE_BYTES, _BYTES_PER_BYTE = 250_000_000, 4
_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_STRAY = "delete stray cells far from the table, or "


def is_workbook(raw: bytes) -> bool:
    return raw.startswith((_ZIP, _OLD_OFFICE))


def read_workbook(
    raw: bytes, origin: str, wanted: str | None, holds_table: Callable[[Sheet], bool]
) -> Sheet:
    """The named sheet, or else the only one that holds a table."""
    with tempfile.TemporaryFile() as output:
        messages = _unpacked(raw, origin, wanted, output)
        filled = [sheet for sheet in _sheets(messages, origin, wanted) if sheet[1].cells.size]
    if not filled:
        raise InputError(f"{origin}: is empty; export the table again")
    if len(filled) > 1:
        heads = [replace(sheet, cells=sheet.cells[:HEAD_ROWS]) for _, sheet in filled]
        filled = [s for s, head in zip(filled, heads, strict=True) if holds_table(head)] or filled
    if len(filled) > 1:
        titles = ", ".join(repr(title) for title, _ in filled)
        raise InputError(f"{origin}: the table could be on {titles}; choose one with --sheet")
    return filled[0][1]


def _sheets(
    messages: Iterator[dict[str, Any]], origin: str, wanted: str | None
) -> Iterator[tuple[str, Sheet]]:
    book, held = next(messages), 0
    if wanted is not None and not book["chosen"]:
        raise InputError(f"{origin}: has no sheet {wanted!r}; {suggest(wanted, book['titles'])}")
    if len(book["chosen"]) > MAX_SHEETS:
        raise InputError(f"{origin}: has more than {MAX_SHEETS} sheets; choose one with --sheet")
    for title in book["chosen"]:
        place, size = f"{origin}, sheet {title!r}", next(messages)
        rows, columns = size["rows"], size["columns"]
        check_size(f"{place}, which reaches {letters(columns)}{rows}", rows, columns, _STRAY)
        held += rows * columns
        check_size(origin, 1, 1, "choose a sheet with --sheet, or ", cells=held)
        cells, done = np.zeros((rows, columns), TEXT), 0
        while done < rows:
            block = np.array(next(messages)["block"], TEXT)
            # Empty columns to the left of the table are not sent.
            cells[done : done + len(block), columns - block.shape[1] :] = block
            done += len(block)
        yield title, Sheet(place, "workbook", cells)


def _unpacked(raw: bytes, origin: str, wanted: str | None, output: IO[bytes]) -> Iterator[Any]:
    """The messages of unpacking.py, which pass through `output` to spare memory."""
    memory = _SPARE_BYTES + _BYTES_PER_BYTE * _unpacked_size(raw, origin)
    settings = json.dumps([memory, MAX_CELLS, wanted and wanted.strip().casefold()])
    program = [sys.executable, "-P", unpacking.__file__, settings]
    subprocess.run(program, input=raw, stdout=output, stderr=subprocess.DEVNULL)
    output.seek(0)
    for message in (json.loads(line) for line in output if line.endswith(b"\n")):
        if "error" not in message:
            yield message
        elif "limit exceeded" not in message["error"]:
            raise _unreadable(origin, message["error"], b"opendocument" in raw[:100])
    raise InputError(
        f"{origin}: a sheet is too large to unpack (the limit of {MAX_CELLS:,} cells counts the "
        f"empty ones between others); {_STRAY}choose a --sheet, or save the table as CSV"
    )


def _unpacked_size(raw: bytes, origin: str) -> int:
    if raw.startswith(_OLD_OFFICE):
        return len(raw)
    try:
        size = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(raw)).infolist())
    except (zipfile.BadZipFile, ValueError, NotImplementedError) as error:
        raise _unreadable(origin, str(error)) from None
    if size > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{origin}: unpacks to more than the limit of {MAX_UNPACKED_BYTES // 10**6} MB; "
            "save the sheet that you need as CSV"
        )
    return size


def _unreadable(origin: str, cause: str, ods: bool = False) -> InputError:
    """Calamine gives an ods sheet that is too large no cause of its own."""
    return InputError(
        f"{origin}: is not a readable xlsx, xls or ods workbook ({cause[:100]}); "
        f"{_STRAY * ods}save it again, with no password, as xlsx or CSV"
    )
