"""Each version of the study archive opens, and a rerun brings it up to date.

Each holds the pulse, swept over CEILING.
"""

import shutil
import stat
from pathlib import Path

import h5py
import pytest

import casequal

CEILING = "sinks.O1.flow.max"


def stored(version, folder):
    return Path(shutil.copy(Path(__file__).parent / f"fixtures/study-v{version}.h5", folder))


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_a_stored_study_opens_and_is_extended_in_place(pulse, tmp_path, inline, version):
    archive = stored(version, tmp_path)
    archive.chmod(0o600)
    before = casequal.load_study(archive)
    assert before.result(1).cost == before.table.cost[1] == pytest.approx(14**0.6, rel=1e-4)
    with h5py.File(archive) as theirs:
        assert theirs.attrs["format_version"] == version
        study = casequal.sweep(pulse, {CEILING: [1, 3, 5]}, output=archive, executor=inline)
    assert study.result(0).status == "infeasible"
    assert [study.result(n).cost for n in (1, 2)] == pytest.approx([14**0.6, 10**0.6], rel=1e-4)
    assert stat.S_IMODE(archive.stat().st_mode) == 0o600
    with h5py.File(archive) as file:
        assert file.attrs["format_version"] == 4


def test_rows_of_another_release_stay_until_a_rerun_has_solved_them_again(pulse, tmp_path, inline):
    def stop_at_one(done, _total):
        if done == 1:
            raise KeyboardInterrupt

    grid, where = {CEILING: [1, 3]}, {"output": stored(3, tmp_path), "executor": inline}
    assert "casequal 0.1.0 solved 2 of them" in casequal.load_study(where["output"]).summary()
    with pytest.raises(casequal.StudyInterrupted):
        casequal.sweep(pulse, grid, progress=stop_at_one, **where)
    halfway = casequal.load_study(where["output"])
    assert (
        "solved by another release, 0.1.0" in halfway.plot().axes[0].get_legend_handles_labels()[1]
    )
    assert list(halfway.table.release) == [casequal.__version__, "0.1.0"]
    assert halfway.result(1).cost == pytest.approx(14**0.6, rel=1e-4)

    study = casequal.sweep(pulse, grid, **where)
    assert set(study.table.release) == {study.result(1).versions["casequal"], casequal.__version__}
    assert "This run solved 1 point of another release again" in study.summary()
    inline.tasks.clear()
    assert "release" not in casequal.sweep(pulse, grid, **where).summary() and not inline.tasks
