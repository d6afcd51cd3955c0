import os
import signal
import subprocess
import sys
import time
from functools import partial
from itertools import count
from pathlib import Path

import psutil
import pytest

import casequal
from casequal import InputError

CEILING, COD = "sinks.O1.flow.max", "sinks.O1.quality.COD.max"
GRID = {CEILING: [3, 4, 5]}
COSTS = [14**0.6, 12**0.6, 10**0.6]

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs fork, signals and limits")


def solved(executor):
    return [task.point[CEILING] for task in executor.tasks]


def die_at_each_file_operation(scenario, root):
    """Run the study again and again, and kill it one operation later each time."""
    from concurrent.futures import ThreadPoolExecutor

    import filelock  # noqa: F401  (so that no child has to load it)
    import h5py  # noqa: F401

    sweep, scenario = casequal.sweep, casequal.load(scenario)

    def doomed(moment):
        folder, events = root / str(moment), count()
        folder.mkdir()
        told = os.open(folder / "told", os.O_WRONLY | os.O_CREAT)

        def watch(event, arguments):
            changes = event in ("open", "os.rename", "os.remove", "os.rmdir")
            if changes and str(folder) in str(arguments[0]) and next(events) == moment:
                os.kill(os.getpid(), signal.SIGKILL)

        def tell(done, _total):
            os.pwrite(told, b"%d" % done, 0)

        sys.addaudithook(watch)
        sweep(scenario, GRID, output=folder / "s.h5", executor=ThreadPoolExecutor(1), progress=tell)

    for moment in count():
        if not (child := os.fork()):
            doomed(moment)
            os._exit(0)
        if not os.WIFSIGNALED(os.waitpid(child, 0)[1]):
            return


@posix_only
def test_a_kill_at_any_moment_loses_nothing(pulse, pulse_file, tmp_path, inline):
    root = tmp_path / "kills"
    root.mkdir()
    subprocess.run([sys.executable, __file__, pulse_file, root], check=True, timeout=300)
    seen = set()
    for folder in root.iterdir():
        archive, told = folder / "s.h5", int((folder / "told").read_text() or 0)
        table = casequal.load_study(archive).table if archive.exists() else None
        kept = [] if table is None else list(table[CEILING][table.status == "verified"])
        assert len(kept) >= told
        inline.tasks.clear()
        study = casequal.sweep(pulse, GRID, output=archive, executor=inline)
        assert sorted(solved(inline) + kept) == GRID[CEILING]
        assert [study.result(n).cost for n in range(3)] == pytest.approx(COSTS)
        assert sorted(path.name for path in folder.iterdir()) == ["s.h5", "told"]
        seen.add(len(kept))
    assert seen == {0, 1, 2, 3} and len(list(root.iterdir())) > 20


def test_a_warm_started_study_resumes_to_the_same_curve(wave, tmp_path, inline, monkeypatch):
    for name in ("SMALL_STUDY", "FEWEST_SEARCHES"):  # so that only the two ends are searched
        monkeypatch.setattr(f"casequal.workflows.studies.lending.{name}", 1)

    def stop_at_three(done, _total):
        if done == 3:
            raise KeyboardInterrupt

    grid, where = {COD: [220, 225, 230, 235, 240]}, {"output": tmp_path / "s.h5"}
    with pytest.raises(casequal.StudyInterrupted) as stopped:
        casequal.sweep(wave, grid, executor=inline, progress=stop_at_three, **where)
    before = stopped.value.study.table
    assert list(before.status).count("pending") == 2 and not stopped.value.study.complete
    inline.tasks.clear()
    after = casequal.sweep(wave, grid, executor=inline, **where).table
    assert all(task.starts for task in inline.tasks)
    assert after.cost.is_monotonic_decreasing and set(after.status) == {"verified"}
    written, inline.tasks = where["output"].read_bytes(), []
    casequal.sweep(wave, grid, executor=inline, **where)
    assert not inline.tasks and where["output"].read_bytes() == written


@posix_only
@pytest.mark.parametrize(("room", "kept"), [(15_000, 0), (50_000, 3)])
def test_a_full_disk_gives_a_message_and_loses_nothing(pulse, tmp_path, inline, room, kept):
    import resource

    archive, limits = tmp_path / "s.h5", resource.getrlimit(resource.RLIMIT_FSIZE)

    def fill_disk(_done, _total):
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))

    try:
        with pytest.raises(InputError, match=r"s\.h5: cannot be written.*are kept"):
            casequal.sweep(pulse, GRID, output=archive, executor=inline, progress=fill_disk)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    inline.tasks.clear()
    study = casequal.sweep(pulse, GRID, output=archive, executor=inline)
    assert len(inline.tasks) == 3 - kept and list(study.table.cost) == pytest.approx(COSTS)


def test_a_change_is_noticed_and_never_mixed_in(pulse, tmp_path, inline):
    where = {"output": tmp_path / "s.h5", "executor": inline}
    casequal.sweep(pulse, GRID, **where)
    written, larger = where["output"].read_bytes(), pulse.replace({"sources.E1.batches.0.flow": 11})
    for scenario, grid, settings, message in (
        (larger, GRID, {}, "sources.E1.batches.0.flow was 10.0 and is now 11.0"),
        (pulse, GRID, {"scheme": "euler"}, "scheme was radau-3"),
        (pulse, GRID, {"control_splits": 2}, "control_splits was 1"),
        (pulse, {CEILING: [3, 4]}, {}, "max=5 is no longer asked for"),
        (pulse, {"tanks": [1]}, {}, f"it varies {CEILING}"),
    ):
        with pytest.raises(InputError, match=message):
            casequal.sweep(scenario, grid, **where, **settings)
    assert where["output"].read_bytes() == written and len(list(tmp_path.iterdir())) == 1
    study = casequal.sweep(larger, GRID, overwrite=True, **where)
    assert list(study.table.total_size) == pytest.approx([16, 14, 12])


def test_more_values_extend_a_study(pulse, tmp_path, inline):
    where = {"output": tmp_path / "s.h5", "executor": inline}
    earlier = casequal.sweep(pulse, {CEILING: [5.0, 4.0]}, **where)
    study = casequal.sweep(pulse, GRID, **where)
    assert solved(inline) == [5, 4, 3]
    assert [study.result(n).cost for n in range(3)] == pytest.approx(COSTS)
    assert earlier.result(0).cost == pytest.approx(COSTS[2])


def test_a_second_run_is_turned_away_but_may_read(pulse, tmp_path, inline):
    where, seen = {"output": tmp_path / "s.h5", "executor": inline}, []

    def intrude(done, _total):
        if done == 1:
            with pytest.raises(InputError, match="another run is writing it"):
                casequal.sweep(pulse, GRID, overwrite=True, **where)
            seen.append(casequal.load_study(where["output"]).result(0).cost)

    study = casequal.sweep(pulse, GRID, progress=intrude, **where)
    assert [*seen, *study.table.cost] == pytest.approx([COSTS[0], *COSTS])


def test_a_damaged_point_is_solved_again(pulse, tmp_path, inline):
    def stop_at_two(done, _total):
        if done == 2:
            raise KeyboardInterrupt

    where = {"output": tmp_path / "s.h5", "executor": inline}
    with pytest.raises(KeyboardInterrupt):
        casequal.sweep(pulse, GRID, progress=stop_at_two, **where)
    next((tmp_path / "s.h5.points").glob("*.h5")).write_bytes(b"\0" * 100)
    inline.tasks.clear()
    assert list(casequal.sweep(pulse, GRID, **where).table.cost) == pytest.approx(COSTS)
    assert len(inline.tasks) == 2


@posix_only
@pytest.mark.parametrize("blow", ["SIGINT", "SIGKILL"])
def test_a_stopped_command_leaves_no_process(tmp_path, blow):
    archive = tmp_path / "s.h5"
    command = [sys.executable, "-m", "casequal", "sweep", "example2", "--vary", "tanks=0,2"]
    command += ["--effort", "1000", "--workers", "1", "-o", archive]
    # A suite that runs in the background would pass on its ignored SIGINT.
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, preexec_fn=heed, **pipes) as run:
        try:
            while len(family := psutil.Process(run.pid).children(recursive=True)) < 2 or not list(
                tmp_path.glob("s.h5.points/[0-9a-f]*.h5")
            ):
                assert run.poll() is None
                time.sleep(0.05)
            run.send_signal(getattr(signal, blow))
            _, errors = run.communicate(timeout=60)
        finally:
            run.kill()
    assert not errors and run.returncode == (130 if blow == "SIGINT" else -9)
    assert list(casequal.load_study(archive).table.status) == ["infeasible", "pending"]
    for _ in range(600):
        if not (left := [process for process in family if still_runs(process)]):
            break
        time.sleep(0.1)
    assert not left


def still_runs(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


if __name__ == "__main__":
    die_at_each_file_operation(sys.argv[1], Path(sys.argv[2]))
