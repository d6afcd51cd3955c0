"""What a study returns, and reading one back."""

import math
import operator
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from casequal import outward
from casequal.core.errors import InputError
from casequal.core.files import PathLike
from casequal.io.archive import hdf5
from casequal.io.archive.solves import Solved
from casequal.io.archive.studies import COUNTS, KIND, NUMBERS, PENDING, PER_POINT, VERSION, Contents
from casequal.io.archive.studies_store import Store
from casequal.plant.design import Design
from casequal.results.options import Options
from casequal.results.presented import Presented
from casequal.results.result import Status
from casequal.scenario.schema import Scenario
from casequal.workflows.studies.keys import applied
from casequal.workflows.studies.plan import StudyKind, StudyPlan

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

    from casequal.workflows.studies.scheme_error import Trial

INDICES = {
    StudyKind.MORRIS: ("mu_star", "mu_star_conf", "mu", "sigma"),
    StudyKind.SOBOL: ("ST", "ST_conf", "S1", "S1_conf"),
}
BLOCKS = {StudyKind.MORRIS: "trajectories", StudyKind.SOBOL: "samples"}
ENOUGH_BLOCKS = {StudyKind.MORRIS: 10, StudyKind.SOBOL: 64}
STRAY = 0.01  # by which a share may pass 0 or 1 without remark
WIDEST_INTERVAL = 0.25  # half-width, past which a share says little

Row = dict[str, Any]


class Study(Presented):
    """The points of a study. Their full results stay on disk until `result` asks for one."""

    def __init__(self, store: Store, plan: StudyPlan, contents: Contents) -> None:
        self._store, self.plan, self._contents = store, plan, contents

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
        used = {tank for record in records for tank in record.sizes}
        tanks = [*self.scenario.tanks, *sorted(used - set(self.scenario.tanks))]
        return [
            dict(zip(self.keys, values, strict=True)) | measures(record.row, record.sizes, tanks)
            for values, record in zip(self.plan.values, records, strict=True)
        ]

    def __len__(self) -> int:
        return len(self.plan.values)

    def __repr__(self) -> str:
        return f"<Study of {self.scenario.name}: {self.kind}, {len(self)} points>"


class DiscretizationStudy(Study):
    """A study of schemes and meshes.

    Its table also has each setting's `elements`, the `nodes` at which a concentration is a
    variable, its `error` and observed `order`, and the `spread` of its searches.
    """

    @property
    def recommended(self) -> int | None:
        """The row whose design holds on the fewest nodes, if there is one."""
        rows = self.rows()
        holding = [index for index, row in enumerate(rows) if row["status"] == Status.VERIFIED]
        return min(
            holding, key=lambda at: (rows[at]["nodes"] or math.inf, rows[at]["cost"]), default=None
        )

    def plot(
        self,
        path: PathLike | None = None,
        *,
        units: str = "si",
        what: str = "overview",
        pollutant: str | None = None,
    ) -> "Figure":
        """Draw the study. With a path, the figure is also saved as PNG, SVG or PDF.

        Args:
            path: Where to save it.
            units: Taken for the sake of other studies; these figures have no volumes or flows.
            what: "overview" for the error, the breach and the cost against the mesh; "work" for
                the error against nodes and against solver time; or "profiles" for the tanks'
                concentrations under each mesh, on the fixed design, beside the simulation's.
            pollutant: The one whose profiles are drawn. Left out, the first that is limited.
        """
        return outward.draw_discretization(self, path, what, pollutant)

    def rows(self) -> list[Row]:
        """The table as plain data, in which a missing number is None."""
        rows = super().rows()
        nodes = {
            row["scheme"]: len(self._options_at(at).scheme.nodes) - 1 for at, row in enumerate(rows)
        }
        for at, row in enumerate(rows):
            row |= _entry(self.findings, PER_POINT, at)
            row["nodes"] = row["elements"] and row["elements"] * nodes[row["scheme"]]
        return rows

    def first_rows(self) -> list[int]:
        """For each row, the first one that has its scheme and its mesh."""
        first: dict[str, int] = {}
        return [first.setdefault(repr(row[:2]), at) for at, row in enumerate(self.plan.values)]

    def trials(self, reference: int) -> dict[int, "Trial"]:
        """Each setting on the flows of the design in row `reference`, by its first row."""
        from casequal.workflows.studies.scheme_error import trial_of  # SciPy is slow to load

        design, cushion = self.result(reference).design, self.plan.details["cushion"]
        assert isinstance(design, Design)
        return {
            at: trial_of(self.scenario, self._options_at(at), design, cushion)
            for at in dict.fromkeys(self.first_rows())
        }

    def _options_at(self, point: int) -> Options:
        return applied(self.scenario, self.options, self.plan.point(point))[1]


class SensitivityStudy(Study):
    """A study that ranks its keys by their effect on the cost."""

    @property
    def indices(self) -> "DataFrame":
        """One row for each key. A `_conf` column is the half-width of a 95% interval."""
        return frame_of(self._index_rows()).set_index("key")

    @property
    def caution(self) -> str:
        """Why the indices should not be trusted, or else nothing."""
        if "indices" not in self.findings:
            return ""
        used, doubts = self.findings["used"], []
        if used < ENOUGH_BLOCKS[self.kind]:
            doubts.append(f"{used} {BLOCKS[self.kind]} are few")
        if self.kind == StudyKind.SOBOL:
            total, total_spread, alone, alone_spread = (
                np.array(self.findings["indices"][name], float) for name in INDICES[self.kind]
            )
            if (np.abs(np.append(total, alone) - 0.5) > 0.5 + STRAY).any():
                doubts.append("an index lies outside 0 to 1, as no true share can")
            elif (np.append(total_spread, alone_spread) > WIDEST_INTERVAL).any():
                doubts.append(f"an index is uncertain by more than {WIDEST_INTERVAL:g}")
        more = f"{max(ENOUGH_BLOCKS[self.kind], 2 * self.findings['blocks'])} {BLOCKS[self.kind]}"
        return f"The indices are rough: {', and '.join(doubts)}. Try {more}." if doubts else ""

    def ranked(self) -> list[Row]:
        """The indices as plain data, the largest effect first."""
        return sorted(self._index_rows(), key=lambda row: -(row[INDICES[self.kind][0]] or 0.0))

    def _index_rows(self) -> list[Row]:
        found, names = self.findings.get("indices"), INDICES[self.kind]
        return [{"key": key} | _entry(found, names, at) for at, key in enumerate(self.keys)]


def _entry(columns: dict[str, Any] | None, names: Iterable[str], at: int) -> Row:
    return {name: columns[name][at] if columns and name in columns else None for name in names}


def load_study(path: PathLike) -> Study:
    """Read a study's archive, finished or not, without reading its results."""
    store = Store(path)
    contents = store.read()
    return study_of(store, StudyPlan.from_dict(contents.plan, str(path)), contents)


def study_of(store: Store, plan: StudyPlan, contents: Contents) -> Study:
    kinds = {StudyKind.SWEEP: Study, StudyKind.DISCRETIZATION: DiscretizationStudy}
    return kinds.get(plan.kind, SensitivityStudy)(store, plan, contents)


def measures(row: Row, sizes: dict[str, float], tanks: Iterable[str]) -> Row:
    """A record's columns in their order. A missing number is None."""
    numbers = {name: None if missing(row.get(name)) else row[name] for name in NUMBERS}
    for name in COUNTS:
        numbers[name] = None if numbers[name] is None else int(row[name])
    absent = None if numbers["cost"] is None else 0.0
    own = {f"size.{tank}": sizes.get(tank, absent) for tank in tanks}
    texts = {name: row.get(name, "") for name in ("stopped_by", "note")}
    return {"status": str(row["status"]), **numbers, **own, **texts}


def missing(value: Any) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value))


def frame_of(rows: Sequence[Row]) -> "DataFrame":
    """Lists become tuples, which can be grouped by. A column without values is numeric."""
    import pandas as pd

    frame = pd.DataFrame(
        [{k: tuple(v) if isinstance(v, list) else v for k, v in row.items()} for row in rows]
    )
    return frame.astype({name: float for name in frame if frame[name].isna().all()})
