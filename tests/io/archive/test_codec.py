"""Records that the codec has never seen, stored by their annotations alone."""

from dataclasses import dataclass, field
from pathlib import Path

import h5py
import numpy as np
import pytest

import casequal
from casequal.core.arrays import ByValue, Floats
from casequal.io.archive import codec, hdf5
from casequal.report.views import opened

STORED = sorted(Path(__file__).parents[2].glob("**/fixtures/*.h5"))
FIXTURES = [path for path in STORED if not path.name.startswith("study")]  # those have no codec


@dataclass(frozen=True)
class Event:
    place: str
    hours: float | None
    count: int = 0


@dataclass(frozen=True)
class Remark:
    text: str | None
    events: tuple[Event, ...]


@dataclass(frozen=True, eq=False)
class Curve(ByValue):
    values: Floats
    label: str | None = None


@dataclass(frozen=True)
class Earlier:
    name: str


@dataclass(frozen=True)
class Later:
    name: str
    status: casequal.Status = casequal.Status.VERIFIED
    worst: float | None = None
    span: tuple[float, float] | None = None
    events: tuple[Event, ...] = ()
    by_tank: dict[str, Event] = field(default_factory=dict)
    by_pipe: dict[tuple[str, str], tuple[float, float]] = field(default_factory=dict)
    ragged: dict[str, tuple[float, ...]] = field(default_factory=dict)
    remarks: tuple[Remark, ...] = ()
    curves: tuple[Curve, ...] = ()
    variation: casequal.Variation | None = None


FULL = Later(
    "a/b",
    casequal.Status.INFEASIBLE,
    np.inf,
    (1.0, 2.0),
    (Event("水", 1.5, 2), Event("..", None)),
    {"a/b": Event("x", 3.0)},
    {("T", "O"): (0.0, 4.0)},
    {"a": (1.0,), "b": (1.0, 2.0)},
    (Remark(None, (Event("y", None),)),),
    (Curve(np.arange(3.0)), Curve(np.ones((2, 2)), "flat")),
    casequal.Variation(flow=0.1),
)


def stored(record, folder):
    with hdf5.writing(folder / "a.h5", "test", 1) as file:
        codec.write(file, record)
    return h5py.File(folder / "a.h5")


@pytest.mark.parametrize("record", [FULL, Later("")], ids=["full", "empty"])
def test_a_record_comes_back_equal(record, tmp_path):
    with stored(record, tmp_path) as file:
        assert codec.read(file, Later) == record


def test_flat_records_are_columns_and_the_versions_are_recorded(tmp_path):
    with stored(FULL, tmp_path) as file:
        assert list(file["events/place"].asstr()) == ["水", ".."]
        assert file["events/hours"][:] == pytest.approx([1.5, np.nan], nan_ok=True)
        assert (file["by_tank/name"].asstr()[0], file["by_tank/hours"][0]) == ("a/b", 3)
        assert hdf5.get_json(file, "versions")["h5py"] == h5py.__version__


def test_a_field_that_came_later_gets_its_default(tmp_path):
    with stored(Earlier("old"), tmp_path) as file:
        assert codec.read(file, Later) == Later("old")
        with pytest.raises(ValueError, match="place is missing"):
            codec.read(file, Event)


def datasets(path):
    found = {}
    with h5py.File(path) as file:
        file.visititems(
            lambda name, it: found.update({name: it[...]}) if hasattr(it, "dtype") else None
        )
    return found


@pytest.mark.parametrize("fixture", FIXTURES, ids=lambda path: path.stem)
def test_an_earlier_archive_saved_again_keeps_every_path_and_number(fixture, tmp_path):
    record = opened(fixture)
    record.save(tmp_path / "again.h5")
    assert opened(tmp_path / "again.h5") == record
    before, after = datasets(fixture), datasets(tmp_path / "again.h5")
    assert set(before) <= set(after)
    for name, values in before.items():
        if "probability" in name and values.dtype.kind == "f":  # from SciPy, to its last digit
            np.testing.assert_allclose(after[name], values, rtol=1e-14, err_msg=name)
        elif values.dtype.kind != "S" or values.ndim:  # a JSON document may have gained keys
            np.testing.assert_array_equal(after[name], values, name)
