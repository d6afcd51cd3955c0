import csv
import shutil
from pathlib import Path

import h5py
import pandas as pd
import pytest

import casequal
from casequal import InputError

CEILING = "sinks.O1.flow.max"
GRID = {CEILING: [1, 3]}
VERSION_1 = Path(__file__).parent / "fixtures/study-v1.h5"  # the pulse scenario, swept over GRID


@pytest.fixture
def archive(tmp_path):
    return Path(shutil.copy(VERSION_1, tmp_path / "s.h5"))


def test_version_1_opens_and_is_copied_whole(pulse, archive, tmp_path):
    study = casequal.load_study(archive)
    assert study.complete and study.scenario == pulse
    assert list(study.table.status) == ["infeasible", "verified"]
    assert casequal.check(pulse.replace({CEILING: 3}), study.result(1)).holds
    study.save(tmp_path / "copy.h5")
    copy = casequal.load_study(tmp_path / "copy.h5")
    pd.testing.assert_frame_equal(copy.table, study.table)
    assert copy.result(1) == study.result(1)


def test_the_table_loads_without_the_results(archive):
    with h5py.File(archive, "r+") as file:
        del file["points"]
    study = casequal.load_study(archive)
    assert study.table.cost[1] == pytest.approx(14**0.6)
    with pytest.raises(InputError, match="damaged"):
        study.result(1)


def test_damage_is_noticed_and_the_file_is_left_alone(pulse, archive, inline):
    with h5py.File(archive, "r+") as file:
        file["summary/cost"][1] = 1.0
    altered = archive.read_bytes()
    for content in (altered, altered[: len(altered) // 2], b"notes"):
        archive.write_bytes(content)
        with pytest.raises(InputError, match="damaged"):
            casequal.load_study(archive)
        with pytest.raises(InputError):
            casequal.sweep(pulse, GRID, output=archive, executor=inline)
        assert archive.read_bytes() == content and list(archive.parent.iterdir()) == [archive]


def test_a_result_archive_is_never_replaced(pulse, tmp_path):
    casequal.solve(pulse).save(tmp_path / "r.h5")
    with pytest.raises(InputError, match="is not a casequal study"):
        casequal.sweep(pulse, GRID, output=tmp_path / "r.h5", overwrite=True)


def test_awkward_names_survive_saving_exporting_and_plotting(pulse, tmp_path, inline):
    tank, sink = "=a/b.$x^$", "排水 $_{"
    named = pulse.replace({"tanks": {tank: {}}, "sinks": {sink: {"flow": {"max": 4}}}})
    vary = {f"sinks.{sink}.flow.max": [3, 5], "name": ["=1+1"]}
    study = casequal.sweep(named, vary, executor=inline)
    study.save(tmp_path / "copy.h5")
    copy = casequal.load_study(tmp_path / "copy.h5")
    pd.testing.assert_frame_equal(copy.table, study.table)
    assert copy.result(1) == study.result(1)
    copy.save_csv(tmp_path / "t.csv")
    with (tmp_path / "t.csv").open(encoding="utf-8-sig", newline="") as file:
        row = next(csv.DictReader(file))
    assert (row["name"], float(row[f"size.{tank}"])) == ("'=1+1", pytest.approx(14))
    copy.plot(tmp_path / "t.svg")
    assert sink in (tmp_path / "t.svg").read_text(encoding="utf-8")


def test_studies_compare_as_curves_along_their_shared_key(pulse, inline):
    dearer = casequal.sweep(pulse.replace({"cost.coefficient": 2}), GRID, executor=inline)
    comparison = casequal.compare({"first": VERSION_1, "second": dearer})
    assert list(comparison.table.cost.dropna()) == pytest.approx([14**0.6, 2 * 14**0.6])
    curves = {line.get_label(): line for line in comparison.plot().axes[0].lines}
    assert curves["second"].get_xydata()[1] == pytest.approx([3, 2 * 14**0.6])
