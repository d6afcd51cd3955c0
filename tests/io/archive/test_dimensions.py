"""Archives as xarray and pandas see them, without casequal."""

from pathlib import Path

import h5py
import pytest
import xarray
from plants import batch, scenario

import casequal
from casequal.report.views import opened

FIXTURES = sorted(Path(__file__).parents[2].glob("**/fixtures/*-[v0-9]*.h5"))
LATEST = {path.stem.split("-")[0]: path for path in FIXTURES if "linear" not in path.name}


def opened_by_xarray(path):
    """Every group, once it is shown to have no axis without a name."""
    with xarray.open_datatree(path, engine="h5netcdf", phony_dims="sort") as tree:
        groups = {node.path: node.to_dataset().load() for node in tree.subtree}
    assert not [axis for group in groups.values() for axis in group.dims if "phony" in axis]
    return groups


def test_as_many_tanks_as_pollutants_keep_their_own_axes_names_and_units(tmp_path):
    sources = {"S": [batch(0, 2, 20, COD=500, temperature=30)]}
    tanks = {"池": {"max_size": 20}, "a/b": {"max_size": 20}}
    result = casequal.solve(scenario(sources, {"O": {"flow": {"max": 4}}}, tanks))
    result.save(tmp_path / "r.h5")
    groups = opened_by_xarray(tmp_path / "r.h5")
    simulated = groups["/cases/0/simulated"]
    assert simulated.tank_quality.dims == ("time", "tank", "pollutant")
    assert simulated.tank_quality.sel(tank="池", pollutant="temperature").max() == pytest.approx(30)
    units = simulated.pollutant_units.str.decode("utf-8").to_series().to_dict()
    assert units == {"COD": "mg/L", "temperature": "°C"}
    size = groups["/cases/0/tanks"]["size"].sel(tank="a/b")
    assert size == result.design.tanks["a/b"].size


@pytest.mark.parametrize("fixture", LATEST.values(), ids=list(LATEST))
def test_every_kind_of_archive_names_all_its_axes_even_when_copied_twice(fixture, tmp_path):
    opened(fixture).save(tmp_path / "once.h5")
    opened(tmp_path / "once.h5").save(tmp_path / "twice.h5")
    once, twice = (opened_by_xarray(tmp_path / name) for name in ("once.h5", "twice.h5"))
    assert all(once[path].equals(group) for path, group in twice.items())
    with h5py.File(tmp_path / "twice.h5") as file:
        assert len(twice) > 1 and set(file) >= {path.split("/")[1] for path in twice} - {""}
