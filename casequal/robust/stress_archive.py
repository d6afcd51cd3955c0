"""The layout of a stress test's archive. docs/archives.md describes it."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from casequal.core.files import PathLike
from casequal.io.archive import hdf5
from casequal.io.archive.hdf5 import get, get_json, get_names, member, put, put_json, put_text
from casequal.io.archive.results import read_design, write_design
from casequal.robust.fixed import Envelope, FixedSettings, Series
from casequal.robust.outcome import Outcome
from casequal.robust.recourse import Replanned
from casequal.robust.statistics import Share
from casequal.robust.stressing import StressTest
from casequal.scenario.sampling import Draws
from casequal.scenario.schema import stored_scenario
from casequal.scenario.variation import Variation

if TYPE_CHECKING:
    from h5py import Group

KIND, VERSION = "stress", 2

_DRAWS = {"shift": "h", "flow": "factor", "strength": "factor", "copies": "count"}
_FIXED_NAMES = ("limits", "tanks", "pollutants")
_FIXED_ARRAYS = {
    "excess": ("share of the limit", "sample, limit"),
    "overflow": ("m3", "sample, tank"),
    "balance": ("m3, then kg", "sample, account, water and each pollutant"),
}
_ENVELOPE_ARRAYS = {
    "time": ("h", "point"),
    "planned": ("as in series", "point, series"),
    "percentiles": ("as in series", "percentile (0, 5, 50, 95, 100), point, series"),
}


def save_stress(test: StressTest, path: PathLike) -> None:
    with hdf5.writing(path, KIND, VERSION) as file:
        put_json(file, "scenario", test.scenario.to_dict())
        put_json(file, "variation", test.variation.model_dump(mode="json"))
        put(file, "seed", test.seed)
        put_text(file, "notes", test.notes)
        write_design(file.create_group("design"), test.design)
        put(file, "design/cost", test.design.cost)
        for name, units in _DRAWS.items():
            put(file, f"draws/{name}", getattr(test.draws, name), units, "sample, batch")
        _write_fixed(file.create_group("fixed"), test.fixed)
        put_json(file, "fixed/blame", [asdict(entry) for entry in test.fixed_blame])
        if test.replanned is not None:
            write_replanned(file.create_group("replanned"), test.replanned)
            put_json(file, "replanned/blame", [asdict(entry) for entry in test.replanned_blame])


def load_stress(path: PathLike) -> StressTest:
    """Read the archive that `StressTest.save` wrote."""
    with hdf5.reading(path, KIND, VERSION) as file:
        return StressTest(
            scenario=stored_scenario(get_json(file, "scenario")),
            design=read_design(member(file, "design"), float(get(file, "design/cost"))),
            variation=Variation.parse(get_json(file, "variation"), "variation"),
            seed=int(get(file, "seed")),
            draws=Draws(**{name: get(file, f"draws/{name}") for name in _DRAWS}),
            fixed=_read_fixed(member(file, "fixed")),
            replanned=read_replanned(member(file, "replanned")) if "replanned" in file else None,
            notes=get_names(file, "notes"),
        )


def write_replanned(group: "Group", replanned: Replanned) -> None:
    put_text(group, "outcomes", replanned.outcomes)
    put(group, "cut_short", replanned.cut_short)
    _write_shares(group, {outcome: replanned.share(outcome) for outcome in Outcome})


def read_replanned(group: "Group") -> Replanned:
    if not (outcomes := tuple(map(Outcome, get_names(group, "outcomes")))):
        raise ValueError(f"{group.name}/outcomes is empty")
    return Replanned(outcomes, int(get(group, "cut_short")))


def _write_fixed(group: "Group", fixed: FixedSettings) -> None:
    for name in _FIXED_NAMES:
        put_text(group, name, getattr(fixed, name))
    for name, (units, axes) in _FIXED_ARRAYS.items():
        put(group, name, getattr(fixed, name), units, axes)
    put_json(group, "envelope/series", [asdict(series) for series in fixed.envelope.series])
    for name, (units, axes) in _ENVELOPE_ARRAYS.items():
        put(group, f"envelope/{name}", getattr(fixed.envelope, name), units, axes)
    overflows = {f"tanks.{name}.overflow": share for name, share in fixed.overflows.items()}
    _write_shares(group, {"any": fixed.failure} | fixed.breaches | overflows)


def _read_fixed(group: "Group") -> FixedSettings:
    series = tuple(Series(**entry) for entry in get_json(group, "envelope/series"))
    curves = {name: get(group, f"envelope/{name}") for name in _ENVELOPE_ARRAYS}
    fields: dict[str, Any] = {name: get_names(group, name) for name in _FIXED_NAMES}
    fields |= {name: get(group, name) for name in _FIXED_ARRAYS}
    return FixedSettings(**fields, envelope=Envelope(series=series, **curves))


def _write_shares(group: "Group", shares: dict[str, Share]) -> None:
    """For other programs. casequal works them out again from the samples."""
    put_text(group, "probability/event", list(shares))
    values = [[share.value, *share.interval] for share in shares.values()]
    put(group, "probability/value", values, axes="event, (estimate, 95% low, 95% high)")
