"""What every study returns: its table, and the way to each point's result."""

import math
import operator
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import casequal
from casequal import outward
from casequal.core.errors import InputError, suggest
from casequal.core.files import PathLike
from casequal.io.archive import hdf5
from casequal.io.archive.solves import Solved
from casequal.io.archive.studies import COUNTS, KIND, NUMBERS, PENDING, VERSION, Contents
from casequal.io.archive.studies_store import Store
from casequal.results.options import Options
from casequal.results.presented import Presented
from casequal.results.result import Stop
from casequal.scenario.schema import Scenario
from casequal.workflows.studies.plan import StudyKind, StudyPlan

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


Row = dict[str, Any]


class Study(Presented):
    """The points of a study. Their full results stay on disk until `result` asks for one."""

    def __init__(self, store: Store, plan: StudyPlan, contents: Contents, renewed: int = 0) -> None:
        self._store, self.plan, self._contents = store, plan, contents
        self.renewed = renewed  # rows of another release that this run has solved again

    @property
    def kind(self) -> StudyKind:
        """One of sweep, discretization, morris and sobol."""
        return self.plan.kind

    @property
    def scenario(self) -> Scenario:
        """The scenario before any key is varied."""
        return self.plan.scenario

    @property
    def options(self) -> Options:
        """The settings of each solve, before any key is varied."""
        return self.plan.options

    @property
    def keys(self) -> tuple[str, ...]:
        """What is varied."""
        return self.plan.keys

    @property
    def complete(self) -> bool:
        """Whether the study ran to its end. If not, running it again solves what is missing."""
        return self._contents.complete

    @property
    def findings(self) -> dict[str, Any]:
        """What the analysis stored: errors and orders, or sensitivity indices."""
        return self._contents.findings

    @property
    def table(self) -> "DataFrame":
        """One row for each point: its keys, status, cost, sizes and work."""
        return frame_of(self.rows()).rename_axis("point")

    def result(self, point: int) -> Solved:
        """The full result of the point with this row number."""
        if not -len(self) <= (point := operator.index(point)) < len(self):
            raise InputError(f"point {point}: there is none; give 0 to {len(self) - 1}")
        record = self._contents.records.get(self._contents.ids[point], PENDING)
        if not record.stored:
            cause = record.row.get("note") or "it has not been solved yet"
            raise InputError(f"point {point}: has no result ({cause})")
        return self._store.result(self._contents.ids[point])

    def plot(
        self,
        path: PathLike | None = None,
        *,
        units: str = "si",
        what: str | None = None,
        response: str | None = None,
        title: bool = True,
    ) -> "Figure":
        """Draw the study. With a path, the figure is also saved as PNG, SVG or PDF.

        Args:
            path: Where to save it.
            units: "si" or "us", for the tanks' sizes.
            what: For a sweep, "curves" along a key, "size" for those of every tank, a "heatmap"
                over two keys, or the "spider" of keys that were varied one at a time. For Morris
                and Sobol, their "indices", the "scatter" of the points, or Morris's "sigma"
                against mu*. Left out, the one that suits the study.
            response: The column to draw in place of the cost, such as "total_size" or "size.T1".
            title: False leaves the title out, for a figure that gets a caption.
        """
        return outward.draw_study(self, path, units, what, response, title)

    def conclusions(self) -> list[str]:
        """What the study found, in sentences."""
        return outward.conclusions(self)

    def save_csv(self, path: PathLike) -> None:
        """Write the table."""
        if Path(path).resolve() == self._store.path:
            raise InputError(f"{path}: is the study's archive; give the table its own name")
        super().save_csv(path)

    def save(self, path: PathLike) -> None:
        """Write a copy as one HDF5 archive, which `casequal.load_study` reads back."""
        copy = Store(path)
        if copy.path != self._store.path:
            hdf5.check_replaceable(path, KIND, VERSION)
            with copy.locked():
                copy.discard_journal()
                self._store.export(self._contents, path)

    def rows(self) -> list[Row]:
        """The table as plain data, in which a missing number is None."""
        records = [self._contents.records.get(point, PENDING) for point in self._contents.ids]
        tanks, provenance = self.tanks, self._contents.provenance()
        return [
            dict(zip(self.keys, self.plan.values[at], strict=True))
            | measures(record.row, record.sizes, tanks)
            | entry(provenance, provenance, at)
            for at, record in enumerate(records)
        ]

    @property
    def tanks(self) -> list[str]:
        """The tanks that have a column of sizes in the table."""
        used = {tank for record in self._contents.records.values() for tank in record.sizes}
        return [*self.scenario.tanks, *sorted(used - set(self.scenario.tanks))]

    def __len__(self) -> int:
        return len(self.plan.values)

    def __repr__(self) -> str:
        return f"<Study of {self.scenario.name}: {self.kind}, {len(self)} points>"


def entry(columns: dict[str, Any] | None, names: Iterable[str], at: int) -> Row:
    """Return one row of these columns, with None where a column is missing."""
    return {name: columns[name][at] if columns and name in columns else None for name in names}


def measures(row: Row, sizes: dict[str, float], tanks: Iterable[str]) -> Row:
    """A record's columns in their order. A missing number is None."""
    numbers = {name: None if missing(row.get(name)) else row[name] for name in NUMBERS}
    for name in COUNTS:
        numbers[name] = None if numbers[name] is None else int(row[name])
    absent = None if numbers["cost"] is None else 0.0
    own = {f"size.{tank}": sizes.get(tank, absent) for tank in tanks}
    texts = {name: row.get(name, "") for name in ("stopped_by", "note")}
    return {"status": str(row["status"]), **numbers, **own, **texts}


def check_response(response: str, tanks: Iterable[str], more: Iterable[str] = ()) -> None:
    """Refuse a response that is no numeric column of a study with these tanks."""
    known = [*NUMBERS, *more, *(f"size.{tank}" for tank in tanks)]
    if response not in known:
        mend = suggest(str(response), known)
        raise InputError(f"response: the table has no numeric column {response!r}; {mend}")


def is_cut_short(row: Row) -> bool:
    """Whether the clock ended a solve of this row, whose cost may then be too high."""
    return row["stopped_by"] in (Stop.TIME_LIMIT, Stop.INTERRUPT)


def other_releases(rows: Iterable[Row]) -> list[str]:
    """Return the releases of casequal, other than this one, that solved any of these rows."""
    return sorted({row["release"] for row in rows} - {casequal.__version__, ""})


def missing(value: Any) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value))


def frame_of(rows: Sequence[Row]) -> "DataFrame":
    """Lists become tuples, which can be grouped by. A column without values is numeric."""
    import pandas as pd

    frame = pd.DataFrame(
        [{k: tuple(v) if isinstance(v, list) else v for k, v in row.items()} for row in rows]
    )
    return frame.astype({name: float for name in frame if frame[name].isna().all()})
