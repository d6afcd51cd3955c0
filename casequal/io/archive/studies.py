"""The layout of a study archive. docs/archives.md describes it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from casequal.core.files import PathLike
from casequal.io.archive import hdf5
from casequal.io.archive.hdf5 import get, get_json, get_names, put, put_json, put_text

if TYPE_CHECKING:
    from h5py import Group

KIND, VERSION = "study", 4
UNNUMBERED = "0.1.0"  # what every release called itself that wrote versions 1 to 3

TEXTS = ("status", "stopped_by", "note")
NUMBERS = {  # and their units
    "cost": "",
    "lower_bound": "",
    "gap": "",
    "tanks_built": "",
    "pipes_built": "",
    "pumps": "",
    "valves": "",
    "share_holding": "",
    "total_size": "m3",
    "worst_excess": "",
    "variables": "",
    "constraints": "",
    "seconds": "s",
    "further_seconds": "s",
    "solves": "",
    "capital": "",
    "yearly_cost": "",
    "first_cost": "",
    "nlp_iterations": "",
    "nlp_solves": "",
    "nlp_seconds": "s",
    "bonmin_calls": "",
    "bonmin_seconds": "s",
    "failed_calls": "",
}
COUNTS = (
    *("tanks_built", "pipes_built", "pumps", "valves"),
    *("variables", "constraints", "solves", "nlp_iterations", "nlp_solves", "bonmin_calls"),
    "failed_calls",
)
PER_POINT = (  # findings that are columns of the table
    *("elements", "error", "order", "spread"),
    *("true_cost", "true_excess", "true_iterations", "true_seconds", "cost_order"),
)
OWN_SEARCH = "own search"


@dataclass(frozen=True, slots=True)
class Record:
    """What is known of one point, short of its full result."""

    row: dict[str, Any]  # some of TEXTS and NUMBERS
    sizes: dict[str, float] = field(default_factory=dict)  # of the tanks in use, m3
    stored: bool = False  # whether there is a result
    searched: bool = False  # whether it was searched from scratch
    layout: str = ""  # a digest of its pipes and dosing stages
    design: str = ""  # a digest of those and its sizes, if it is a schedule
    origin: str = ""  # the id of the point that lent its design, or that design's name
    tried: list[str] = field(default_factory=list)  # the designs that it has started from
    release: str = UNNUMBERED  # that solved it

    @classmethod
    def from_stored(cls, **stored: Any) -> "Record":
        """Return a stored record. Earlier releases kept notes on their own search beside it."""
        kept = ("row", "sizes", *(_STATE if "release" in stored else ("stored", "layout")))
        return cls(**{name: stored[name] for name in kept})


PENDING = Record({"status": "pending"}, release="")
_STATE = ("stored", "searched", "layout", "design", "origin", "tried", "release")


@dataclass(frozen=True)
class Contents:
    """All of a study but its results."""

    plan: dict[str, Any]  # the question; its "keys" and "values" list the points
    ids: Sequence[str]  # for each point, a digest of all that decides its result
    records: dict[str, Record]  # by id; a pending point has none
    findings: dict[str, Any]
    complete: bool

    def provenance(self) -> dict[str, list[Any]]:
        """Return the columns that say which network each row has, and where it came from."""
        records = [self.records.get(point, PENDING) for point in self.ids]
        lenders = {point: f"point {index}" for index, point in enumerate(self.ids)}
        layouts = dict.fromkeys(record.layout for record in records if record.layout)
        numbers = {layout: number for number, layout in enumerate(layouts, 1)}
        return {
            "network": [numbers.get(record.layout) for record in records],
            "searched": [record.searched for record in records],
            "design_from": [
                lenders.get(record.origin, record.origin or OWN_SEARCH) if record.design else ""
                for record in records
            ],
            "release": [record.release for record in records],
        }


def read_contents(path: PathLike) -> Contents:
    with hdf5.reading(path, KIND, VERSION) as file:
        texts = {name: get_names(file, f"summary/{name}") for name in TEXTS}
        older = file.attrs["format_version"] < VERSION  # and so with fewer columns
        held = (name for name in NUMBERS if not older or f"summary/{name}" in file)
        numbers = {name: get(file, f"summary/{name}").tolist() for name in held}
        tanks, sizes = get_names(file, "summary/tanks"), get(file, "summary/size").tolist()
        ids, records = get_names(file, "ids"), {}
        for index, (point, state) in enumerate(zip(ids, get_json(file, "state"), strict=True)):
            if texts["status"][index] != "pending":
                row = {name: column[index] for name, column in (texts | numbers).items()}
                used = zip(tanks, sizes[index], strict=True)
                own = {tank: size for tank, size in used if not np.isnan(size)}
                records[point] = Record.from_stored(row=row, sizes=own, **state)
        plan, findings = get_json(file, "plan"), get_json(file, "findings")
        return Contents(plan, ids, records, findings, bool(get(file, "complete")))


def write_contents(file: "Group", contents: Contents) -> None:
    records = [contents.records.get(point, PENDING) for point in contents.ids]
    put_json(file, "plan", contents.plan)
    put_json(file, "findings", contents.findings)
    put(file, "complete", contents.complete)
    put_text(file, "ids", contents.ids, "point")
    put_json(file, "state", [{name: getattr(r, name) for name in _STATE} for r in records])
    for name in TEXTS:
        put_text(file, f"summary/{name}", [record.row.get(name, "") for record in records], "point")
    for name, units in NUMBERS.items():
        values = np.array([record.row.get(name) for record in records], float)
        put(file, f"summary/{name}", values, units, "point")
    tanks = list(dict.fromkeys(tank for record in records for tank in record.sizes))
    sizes = np.array([[record.sizes.get(tank) for tank in tanks] for record in records], float)
    put_text(file, "summary/tanks", tanks, "tank")
    put(file, "summary/size", sizes, "m3", "point, tank")
    for name, column in contents.provenance().items():
        _write_column(file, f"summary/{name}", column)
    _write_keys(file, contents.plan["keys"], contents.plan["values"])
    _write_findings(file, contents.findings, contents.plan["keys"])


def _write_column(file: "Group", name: str, column: Sequence[Any]) -> None:
    """A column of numbers stays one, with NaN for a missing number. Anything else is text."""
    if all(value is None or type(value) in (int, float, bool) for value in column):
        put(file, name, [np.nan if value is None else value for value in column], axes="point")
    else:
        put_text(file, name, [str(value) for value in column], "point")


def _write_keys(file: "Group", keys: Sequence[str], values: Sequence[Sequence[Any]]) -> None:
    """For other programs; casequal reads the plan."""
    put_text(file, "summary/keys", keys, "key")
    for index, key in enumerate(keys):
        column = [row[index] for row in values]
        if key == "subintervals":
            if lists := [counts for counts in column if isinstance(counts, list)]:
                width = max(map(len, lists))
                by_interval = [np.resize(counts or 0, width) for counts in column]
                put(file, "summary/subintervals_by_interval", by_interval, axes="point, interval")
            # 0 stands for a mesh that no one count describes: an uneven or a refined one.
            column = [m if type(m) is int else 0 for m in column]
        _write_column(file, f"summary/values/{index}", column)
        file[f"summary/values/{index}"].attrs["key"] = key
        if key in ("scheme", "subintervals", "control_splits", "seed"):
            _write_column(file, f"summary/{key}", column)
            file[f"summary/{key}"].attrs["key"] = key


def _write_findings(file: "Group", findings: dict[str, Any], keys: Sequence[str]) -> None:
    """For other programs, as datasets. NaN stands for a missing number."""
    for name in findings.keys() & PER_POINT:
        _write_column(file, f"summary/{name}", findings[name])
    if "interval_errors" in findings:
        errors = np.array(findings["interval_errors"], float)
        put(file, "summary/interval_errors", errors, axes="point, interval")
    if "reference" in findings:
        put(file, "summary/reference", findings["reference"])
    if "indices" in findings:
        put_text(file, "indices/keys", keys, "key")
        for name, column in findings["indices"].items():
            put(file, f"indices/{name}", np.array(column, float), axes="key")
