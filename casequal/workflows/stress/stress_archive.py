"""The layout of a stress test's archive."""

from dataclasses import asdict
from typing import TYPE_CHECKING

from casequal.core.files import PathLike
from casequal.io.archive import codec, hdf5
from casequal.io.archive import results as results  # it lays out a design and a scenario
from casequal.io.archive.codec import JSON, Stored, lay_out
from casequal.io.archive.hdf5 import get_names, put, put_json, put_text
from casequal.scenario.sampling import Draws
from casequal.workflows.stress.fixed import Envelope, FixedSettings
from casequal.workflows.stress.outcome import Outcome
from casequal.workflows.stress.recourse import Replanned
from casequal.workflows.stress.statistics import Share
from casequal.workflows.stress.stressing import StressTest

if TYPE_CHECKING:
    from h5py import Group

KIND, VERSION = "stress", 3


def save_stress(test: StressTest, path: PathLike) -> None:
    with hdf5.writing(path, KIND, VERSION) as file:
        codec.write(file, test)


def load_stress(path: PathLike) -> StressTest:
    """Read the archive that `StressTest.save` wrote."""
    with hdf5.reading(path, KIND, VERSION) as file:
        return codec.read(file, StressTest)


def _write_blame(group: "Group", test: StressTest) -> None:
    put_json(group, "fixed/blame", [asdict(entry) for entry in test.fixed_blame])
    if test.replanned is not None:
        put_json(group, "replanned/blame", [asdict(entry) for entry in test.replanned_blame])


def _write_failure_shares(group: "Group", fixed: FixedSettings) -> None:
    overflows = {f"tanks.{name}.overflow": share for name, share in fixed.overflows.items()}
    _write_shares(group, {"any": fixed.failure} | fixed.breaches | overflows)


def _write_outcome_shares(group: "Group", replanned: Replanned) -> None:
    _write_shares(group, {outcome: replanned.share(outcome) for outcome in Outcome})


def _write_shares(group: "Group", shares: dict[str, Share]) -> None:
    """For other programs. casequal works them out again from the samples."""
    put_text(group, "probability/event", list(shares), "event")
    values = [[share.value, *share.interval] for share in shares.values()]
    put(group, "probability/value", values, axes="event, (estimate, 95% low, 95% high)")


def _read_outcomes(group: "Group") -> tuple[Outcome, ...]:
    if not (outcomes := tuple(map(Outcome, get_names(group, "outcomes")))):
        raise ValueError(f"{group.name}/outcomes is empty")
    return outcomes


lay_out(StressTest, _write_blame)
lay_out(Replanned, _write_outcome_shares, outcomes=Stored(axes="sample", read=_read_outcomes))
lay_out(
    Draws,
    shift=Stored("h", "sample, batch"),
    flow=Stored("factor", "sample, batch"),
    strength=Stored("factor", "sample, batch"),
    copies=Stored("count", "sample, batch"),
    warming=Stored("°C", "sample, batch"),
)
lay_out(
    FixedSettings,
    _write_failure_shares,
    limits=Stored(axes="limit"),
    tanks=Stored(axes="tank"),
    excess=Stored("share of the limit", "sample, limit"),
    overflow=Stored("m3", "sample, tank"),
    balance=Stored("m3, then kg", "sample, account, water and each pollutant"),
)
lay_out(
    Envelope,
    time=Stored("h", "point"),
    series=JSON,
    planned=Stored("as in series", "point, series"),
    percentiles=Stored("as in series", "percentile (0, 5, 50, 95, 100), point, series"),
)
