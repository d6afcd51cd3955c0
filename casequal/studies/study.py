"""What a study returns, and reading one back."""

import math
import operator
from collections import Counter
from collections.abc import Iterable, Sequence
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from casequal.core.errors import InputError
from casequal.core.files import PathLike
from casequal.io.archive import hdf5
from casequal.io.archive.studies import KIND, NUMBERS, PENDING, VERSION, Contents
from casequal.io.archive.studies_store import Store
from casequal.report.text import table
from casequal.results.options import Options
from casequal.results.result import Result
from casequal.scenario.schema import Scenario
from casequal.studies.plan import StudyPlan, label, shown

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

MOST_ROWS = 60  # in a summary
_ROUGH = ("worst_excess", "error", "order", "seconds")  # shown to three digits
_CLASSES = {
    "discretization": ("discretization", "DiscretizationStudy"),
    "morris": ("sensitivity", "SensitivityStudy"),
    "sobol": ("sensitivity", "SensitivityStudy"),
}

Row = dict[str, Any]


class Study:
    """The points of a study. Their full results stay on disk until `result` asks for one."""

    _shown: tuple[str, ...] = ("status", "cost", "lower_bound", "tanks_built", "total_size")

    def __init__(self, store: Store, plan: StudyPlan, contents: Contents) -> None:
        self._store, self._plan, self._contents = store, plan, contents

    @property
    def kind(self) -> str:
        """One of sweep, discretization, morris and sobol."""
        return self._plan.kind

    @property
    def scenario(self) -> Scenario:
        """The scenario before any key is varied."""
        return self._plan.scenario

    @property
    def options(self) -> Options:
        return self._plan.options

    @property
    def keys(self) -> tuple[str, ...]:
        return self._plan.keys

    @property
    def complete(self) -> bool:
        """Whether the study ran to its end. If not, running it again solves what is missing."""
        return self._contents.complete

    @property
    def table(self) -> "DataFrame":
        """One row for each point: its keys, status, cost, sizes and work."""
        return frame_of(self._rows()).rename_axis("point")

    def result(self, point: int) -> Result:
        """The full result of the point with this row number."""
        if not -len(self) <= (point := operator.index(point)) < len(self):
            raise InputError(f"point {point}: there is none; give 0 to {len(self) - 1}")
        record = self._contents.records.get(self._contents.ids[point], PENDING)
        if not record.stored:
            cause = record.row.get("note") or "it has not been solved yet"
            raise InputError(f"point {point}: has no result ({cause})")
        return self._store.result(self._contents.ids[point])

    def conclusions(self) -> list[str]:
        """What the study found, in sentences."""
        rows = self._rows()
        counts = Counter(row["status"] for row in rows)
        tally = ", ".join(f"{count} {status}" for status, count in counts.most_common())
        lines = [f"{len(rows)} {'point' if len(rows) == 1 else 'points'}: {tally}."]
        if not self.complete:
            lines.append("The study has not run to its end. Run it again to solve what is missing.")
        if cut := sum(row["stopped_by"] == "time_limit" for row in rows):
            lines.append(f"The time limit cut the search short at {cut} of them.")
        failed = [(index, row) for index, row in enumerate(rows) if row["status"] == "failed"]
        lines += [f"Point {index} failed: {row['note']}" for index, row in failed[:3]]
        return lines + self._findings(rows)

    def summary(self) -> str:
        """The table and the conclusions, as plain text."""
        heading = f"{self.scenario.name}: {self.kind} study of {', '.join(self.keys)}."
        parts = [heading], self._table_lines(), self.conclusions()
        return "\n\n".join("\n".join(part) for part in parts if part)

    def plot(self, path: PathLike | None = None) -> "Figure":
        """The study's figure, which is also saved if a path (PNG, SVG or PDF) is given."""
        from casequal.studies.plots import saved

        return saved(self._figure(), path)

    def save_csv(self, path: PathLike) -> None:
        """Write the table."""
        if Path(path).resolve() == self._store.path:
            raise InputError(f"{path}: is the study's archive; give the table its own name")
        save_rows(self._rows(), path)

    def save(self, path: PathLike) -> None:
        """Write a copy as one HDF5 archive, which `casequal.load_study` reads back."""
        copy = Store(path)
        if copy.path != self._store.path:
            hdf5.check_replaceable(path, KIND, VERSION)
            with copy.locked():
                copy.discard_journal()
                self._store.export(self._contents, path)

    def _rows(self) -> list[Row]:
        records = [self._contents.records.get(point, PENDING) for point in self._contents.ids]
        used = {tank for record in records for tank in record.sizes}
        tanks = [*self.scenario.tanks, *sorted(used - set(self.scenario.tanks))]
        return [
            dict(zip(self.keys, values, strict=True)) | measures(record.row, record.sizes, tanks)
            for values, record in zip(self._plan.values, records, strict=True)
        ]

    def _findings(self, rows: list[Row]) -> list[str]:
        verified = [row for row in rows if row["status"] == "verified"]
        if not verified:
            return []
        best = min(verified, key=lambda row: row["cost"])
        where = label(self.keys, [best[key] for key in self.keys])
        return [
            f"The cheapest verified design costs {best['cost']:.5g}, at {where}.",
            "Each cost is the best found; it is optimal only where it meets its lower bound.",
        ]

    def _table_lines(self) -> list[str]:
        rows = [{"point": index} | row for index, row in enumerate(self._rows())]
        return text_table(rows, ["point", *self.keys, *self._shown])

    def _figure(self) -> "Figure":
        from casequal.studies.plots import cost_figure

        return cost_figure(self._rows(), self.keys, self.scenario.name)

    def __len__(self) -> int:
        return len(self._plan.values)

    def __repr__(self) -> str:
        return f"<Study of {self.scenario.name}: {self.kind}, {len(self)} points>"

    def __str__(self) -> str:
        return self.summary()


def load_study(path: PathLike) -> Study:
    """Read a study's archive, finished or not, without reading its results."""
    store = Store(path)
    contents = store.read()
    return study_of(store, StudyPlan.from_dict(contents.plan, str(path)), contents)


def study_of(store: Store, plan: StudyPlan, contents: Contents) -> Study:
    if plan.kind not in _CLASSES:
        return Study(store, plan, contents)
    module, name = _CLASSES[plan.kind]
    return getattr(import_module(f"casequal.studies.{module}"), name)(store, plan, contents)


def measures(row: Row, sizes: dict[str, float], tanks: Iterable[str]) -> Row:
    """A record's columns in their order. A missing number is None."""
    numbers = {name: None if missing(row.get(name)) else row[name] for name in NUMBERS}
    for name in ("tanks_built", "pipes_built", "variables", "constraints", "solves"):
        numbers[name] = None if numbers[name] is None else int(row[name])
    absent = None if numbers["cost"] is None else 0.0
    own = {f"size.{tank}": sizes.get(tank, absent) for tank in tanks}
    texts = {name: row.get(name, "") for name in ("stopped_by", "note")}
    return {"status": row["status"], **numbers, **own, **texts}


def missing(value: Any) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value))


def frame_of(rows: Sequence[Row]) -> "DataFrame":
    """Lists become tuples, which can be grouped by. A column without values is numeric."""
    import pandas as pd

    frame = pd.DataFrame(
        [{k: tuple(v) if isinstance(v, list) else v for k, v in row.items()} for row in rows]
    )
    return frame.astype({name: float for name in frame if frame[name].isna().all()})


def text_table(rows: Sequence[Row], columns: Sequence[str]) -> list[str]:
    def cell(row: Row, name: str) -> str:
        value = row.get(name)
        if missing(value):
            return "auto" if name == "subintervals" and name in row else ""
        return f"{value:.3g}" if name in _ROUGH else shown(value)

    lines = table(columns, [[cell(row, name) for name in columns] for row in rows[:MOST_ROWS]])
    rest = len(rows) - MOST_ROWS
    return lines + [f"... and {rest} more rows, which the CSV table holds."] * (rest > 0)


def save_rows(rows: Sequence[Row], path: PathLike) -> None:
    from casequal.report.sheets import Table, save_table

    columns = list(dict.fromkeys(name for row in rows for name in row))
    cells = ([row.get(name) for name in columns] for row in rows)
    plain = [[shown(cell) if isinstance(cell, list) else cell for cell in row] for row in cells]
    save_table(Table("Study", columns, plain), path)
