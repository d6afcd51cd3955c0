"""A file's cells as text, and the columns that are cut from them."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from casequal.core.arrays import Indices, Mask
from casequal.core.errors import InputError

MAX_ROWS = 1_100_000
MAX_COLUMNS = 1000
MAX_CELLS = 15_000_000
HEAD_ROWS = 200  # the header must lie within these
# Follows a fraction that a workbook stores as a number, so that 1.234 cannot be taken for 1234.
TYPED = "e+0"

Cells = NDArray[Any]
TEXT = np.dtypes.StringDType()  # 16 bytes a cell, a quarter of what Python's strings take


@dataclass(frozen=True, eq=False)
class Grid:
    origin: str  # the file and sheet, for messages
    form: str  # how it was saved, for the summary
    cells: Cells  # [row, column], trimmed
    separator: str | None = None


@dataclass(frozen=True, eq=False)
class Column:
    origin: str
    number: int  # from 1
    heading: str
    name: str  # the heading without its unit
    unit: str | None
    group: str  # the heading above this one's, if any
    cells: Cells
    rows: Indices  # as a spreadsheet numbers them

    @property
    def label(self) -> str:
        return f"column {self.number}" + (f" {self.heading[:60]!r}" if self.heading else "")

    def take(self, keep: Mask | Indices) -> "Column":
        return replace(self, cells=self.cells[keep], rows=self.rows[keep])

    def sample(self) -> list[str]:
        """The first cells that hold something."""
        return self.cells[np.flatnonzero(self.cells != "")[:50]].tolist()

    def distinct(self) -> tuple[Indices, list[str]]:
        """Each cell's place in the list of distinct texts, so that each text is parsed once."""
        import pandas as pd

        codes, texts = pd.factorize(self.cells.astype(object))
        return codes, texts.tolist()

    def text(self, index: Any) -> str:
        return str(self.cells[index]).removesuffix(TYPED)[:60]

    def fault(self, index: Any, problem: str) -> InputError:
        """An error that names a cell and quotes it."""
        from openpyxl.utils import get_column_letter

        row, text = self.rows[index], self.text(index)
        return InputError(
            f"{self.origin}: row {row}, {self.label} (cell {get_column_letter(self.number)}{row}): "
            f"{repr(text) if text else 'the empty cell'} {problem}"
        )


@dataclass
class Findings:
    """What the reader has to tell, gathered on the way."""

    columns: dict[int, str] = field(default_factory=dict)  # how each was read, by its number
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    title_units: list[str] = field(default_factory=list)  # named above the header


def check_size(origin: str, rows: int, columns: int) -> None:
    for count, limit, what in (
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (rows * columns, MAX_CELLS, "cells"),
    ):
        if count > limit:
            raise InputError(
                f"{origin}: has more than the limit of {limit:,} {what}; "
                "export a shorter period, a coarser step or fewer columns"
            )
