"""What a save may replace, and what it says when it cannot."""

import errno
import os
import re
import signal
import stat
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import tomli_w
from plants import pulse

import casequal as cq
from casequal.core.files import write_text
from casequal.io.archive import hdf5

TESTS = Path(__file__).parents[1]
STUDY = TESTS / "workflows/studies/fixtures/study-v1.h5"
WRITERS = {
    "r.h5": lambda result, path: result.save(path),
    "s.h5": lambda _, path: cq.load_study(STUDY).save(path),
    "d.json": lambda result, path: result.save_json(path),
    "t.csv": cq.export,
    "t.xlsx": cq.export,
    "f.svg": lambda result, path: cq.plot(result, path, what="tanks"),
}


@pytest.fixture(scope="module")
def result():
    return cq.solve(pulse())


@pytest.mark.parametrize("name", WRITERS)
def test_a_save_keeps_the_mode_and_spares_other_files(result, tmp_path, name):
    path, write = tmp_path / name, WRITERS[name]
    write(result, path)
    path.chmod(0o640)
    first = path.stat().st_ino
    write(result, path)
    assert stat.S_IMODE(path.stat().st_mode) == 0o640 and path.stat().st_ino != first

    path.chmod(0o444)
    with pytest.raises(cq.InputError, match=f"{name}: is read-only"):
        write(result, path)

    path.chmod(0o644)
    for other in (
        (TESTS / "workflows/stress/fixtures/stress-1.h5").read_bytes(),
        tomli_w.dumps(pulse().to_dict()).encode(),
        b'{"name": "my other project"}',
        b"%PDF-1.7 the permit",
    ):
        path.write_bytes(other)
        with pytest.raises(cq.InputError, match=f"{name}: exists and .* left as it is"):
            write(result, path)
        assert path.read_bytes() == other
    assert list(tmp_path.iterdir()) == [path]


def test_a_file_that_another_program_holds_is_not_blamed_on_space(result, tmp_path, monkeypatch):
    def as_windows_does(*_):
        raise PermissionError(errno.EACCES, "Access is denied")

    path = tmp_path / "t.csv"
    path.write_text("a,b\n")
    monkeypatch.setattr(Path, "replace", as_windows_does)
    with pytest.raises(cq.InputError, match="t.csv: .*close it in any program.*Excel"):
        cq.export(result, path)
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "a,b\n"


@pytest.mark.parametrize(
    "how", [{}, {"mode": "r+"}, {"locking": False}, {"locking": True}, {"locking": "best-effort"}]
)
@pytest.mark.parametrize(
    ("fixture", "loader"),
    [
        ("io/archive/fixtures/result-v1.h5", "load_result"),
        ("workflows/studies/fixtures/study-v1.h5", "load_study"),
        ("workflows/stress/fixtures/stress-1.h5", "load_stress"),
        ("workflows/stress/fixtures/robust-1.h5", "load_robust_design"),
    ],
)
def test_an_archive_reads_while_it_is_open_in_h5py(tmp_path, fixture, loader, how):
    path, load = tmp_path / "a.h5", getattr(cq, loader)
    path.write_bytes((TESTS / fixture).read_bytes())
    expected = load(path).summary()
    with h5py.File(path, **how) as theirs:
        assert load(path).summary() == expected
        assert theirs.attrs["format_version"] == 1


@pytest.mark.parametrize("room", [0, 1000, 300_000, 1_500_000])
def test_a_disk_that_fills_at_any_point_leaves_the_old_archive(tmp_path, room):
    resource = pytest.importorskip("resource")
    path, limits = tmp_path / "a.h5", resource.getrlimit(resource.RLIMIT_FSIZE)

    def write(groups):
        with hdf5.writing(path, "trial", 1) as file:
            for number in range(groups):
                hdf5.put(file, f"{number % 50}/{number}", np.arange(100.0))

    write(1)
    old = path.read_bytes()
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        with pytest.raises(cq.InputError, match="a.h5: cannot be written.*free some space"):
            write(1500)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert path.read_bytes() == old and list(tmp_path.iterdir()) == [path]


def test_an_interrupt_waits_for_the_archive_to_be_whole(tmp_path):
    with pytest.raises(KeyboardInterrupt), hdf5.writing(tmp_path / "a.h5", "trial", 1) as file:
        signal.raise_signal(signal.SIGINT)
        hdf5.put(file, "last", 7)
    with hdf5.reading(tmp_path / "a.h5", "trial", 1) as file:
        assert hdf5.get(file, "last") == 7


def test_what_a_killed_writer_left_is_removed_by_the_next_and_nothing_else(tmp_path):
    script = (
        "import os, sys; from casequal.core.files import replacing\n"
        "with replacing(sys.argv[1]) as scratch: scratch.write_text('half'); os._exit(1)"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path / "a.txt"], check=False)
    (left,) = tmp_path.iterdir()
    running = left.with_name(re.sub(r"-\d+-(\w+\.part)", rf"-{os.getpid()}-\1", left.name))
    others = {running, tmp_path / ".download.part"}
    for path in others:
        path.touch()
    write_text(tmp_path / "a.txt", "whole")
    assert set(tmp_path.iterdir()) == others | {tmp_path / "a.txt"}
