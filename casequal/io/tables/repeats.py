"""Rows of a series that state the same time. Often a column that tells them apart was missed."""

from dataclasses import dataclass

import numpy as np

from casequal.core.arrays import Floats, Indices, Mask
from casequal.io.tables import vocabulary as known
from casequal.io.tables.axis import Axis
from casequal.io.tables.dates import DAY, month, weekday
from casequal.io.tables.doubts import Choice, Doubt
from casequal.io.tables.header import is_value
from casequal.io.tables.meaning import mostly
from casequal.io.tables.sheet import Column, Findings
from casequal.scenario.schema import MAX_SOURCES


@dataclass(frozen=True, eq=False)
class Repeats:
    axis: Axis
    water: Floats  # [row] m3, if the rows of one time share its step
    spare: list[Column]  # unused columns, with the same rows
    asked: str | None
    findings: Findings

    def untangle(self, index: Indices, again: Mask) -> str:
        """What becomes of a source's rows, of which `again` marks those that repeat a time."""
        if self.asked is None:
            raise self._doubt(index, again)
        count = f"{again.sum()} rows repeat a time"
        if self.asked == "spread":
            self.findings.notes.append(f"{count}, and share its step.")
        elif self._are_copies(index, again):
            self.findings.notes.append(f"{count} and its water, and are left out.")
        else:
            dropped = index[1:][again] if self.asked == "first" else index[:-1][again]
            share = np.nansum(self.water[dropped]) / (np.nansum(self.water[index]) or 1)
            self.findings.warnings.append(
                f"{count}, and only the {self.asked} of each counts. The rows left out hold "
                f"{100 * share:.3g}% of the water; --repeats spread would keep them."
            )
        return self.asked

    def _are_copies(self, index: Indices, again: Mask) -> bool:
        return not (np.diff(np.nan_to_num(self.water[index]))[again] != 0).any()

    def _doubt(self, index: Indices, again: Mask) -> Exception:
        column, at = self.axis.starts.column, np.argmax(again)
        more = f" ({again.sum() - 1} more like it)" if again.sum() > 1 else ""
        problem = f"repeats the time of row {column.rows[index[at]]}{more}"
        spread = Choice({"repeats": "spread"}, "to let the rows share the step")
        first, last = (Choice({"repeats": row}, "to drop the others") for row in ("first", "last"))
        telling = next((c for c in self.spare if _tells_apart(c, index, again)), None)
        many = again.mean() > 0.2
        starts_over = many and np.median(np.abs(np.diff(index))[again]) > 1
        if many and telling and len(self.axis.groups) == 1 and _names_sources(telling, starts_over):
            source = Choice({"columns": {"source": str(telling.number)}}, "if it names sources")
            problem += f", but {telling.label} differs"
            return Doubt(column.fault(index[at + 1], problem), source, spread)
        if self._are_copies(index, again) and not (many and telling):
            return Doubt(column.fault(index[at + 1], problem), first, spread)
        if starts_over or (many and telling and any(map(known.is_pollutant, telling.sample()))):
            # Any choice among these rows would lay months, or other quantities, over each other.
            hint = f"{telling.label} differs, and" if telling else "some column"
            return column.fault(
                index[at + 1],
                f"{problem}, so {hint} must tell the rows apart; name it with --column date=COLUMN "
                "(or year, month and day, like date=1-3) or --column source=COLUMN, or give each "
                "quantity a column of its own",
            )
        return Doubt(column.fault(index[at + 1], problem), spread, first, last)


def _tells_apart(column: Column, index: Indices, again: Mask) -> bool:
    """Whether a column has a few values, which differ between the rows of each time."""
    codes, texts = column.take(index).distinct()
    few = len(texts) <= min(MAX_SOURCES, 2 / (1 - again.mean() + 1e-9), len(index) / 2)
    return few and bool((np.diff(codes)[again] != 0).all())


def _names_sources(column: Column, in_blocks: bool) -> bool:
    if mostly(column, is_value):
        return not in_blocks  # numbers that change only from block to block may be months
    names = column.distinct()[1]
    dates = all(month(known.plain(name)) or weekday(name) is not None for name in names)
    return not dates and not any(map(known.is_pollutant, names))


def check_not_sources(axis: Axis, spare: list[Column]) -> None:
    """A clock that starts over is taken for the next day, but may be the next source."""
    if axis.starts.kind != "clock" or axis.ends is not None or len(axis.groups) > 1:
        return
    clock = axis.starts.seconds % DAY
    anew = np.diff(clock) < 0
    for column in spare if anew.any() and (clock[1:][anew] == clock[0]).all() else ():
        column = column.filled_down()
        changes = column.cells[1:] != column.cells[:-1]
        if (changes == anew).all() and _names_sources(column, in_blocks=True):
            raise Doubt(
                column.fault(np.argmax(anew) + 1, "comes as the clock starts over"),
                Choice({"columns": {"source": str(column.number)}}, "if it names a source"),
                Choice({"ignore": (str(column.number),)}, "if the rows are of the next day"),
            )
