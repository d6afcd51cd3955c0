"""Each version of the study archive still resumes. Each holds the pulse, swept over CEILING."""

import shutil
import stat
from pathlib import Path

import h5py
import pytest

import casequal

CEILING = "sinks.O1.flow.max"


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_stored_study_is_extended_in_place_and_keeps_its_mode(pulse, tmp_path, inline, version):
    archive = Path(shutil.copy(Path(__file__).parent / f"fixtures/study-v{version}.h5", tmp_path))
    archive.chmod(0o600)
    with h5py.File(archive) as theirs:
        assert theirs.attrs["format_version"] == version
        study = casequal.sweep(pulse, {CEILING: [1, 3, 5]}, output=archive, executor=inline)
    assert len(inline.tasks) == 1 and study.result(0).status == "infeasible"
    assert [study.result(n).cost for n in (1, 2)] == pytest.approx([14**0.6, 10**0.6], rel=1e-4)
    assert stat.S_IMODE(archive.stat().st_mode) == 0o600
    with h5py.File(archive) as file:
        assert file.attrs["format_version"] == 3
