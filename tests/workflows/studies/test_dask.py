import json
import subprocess
import sys
import time
from concurrent.futures import Future
from contextlib import ExitStack

import psutil
import pytest

import casequal
from casequal.parallel.executors import executor_for
from casequal.workflows.studies.points import PointTask, solve_point

distributed = pytest.importorskip("distributed")

CEILING = "sinks.O1.flow.max"
# Started from Python, so that the HTTP servers too are bound to loopback.
SERVE = """
import asyncio, sys
from distributed import Scheduler, Worker
local = dict(host="127.0.0.1", dashboard=False, dashboard_address="127.0.0.1:0")
async def serve():
    if sys.argv[1] == "scheduler":
        sys.modules["casequal"] = None  # as if it were not installed there
        server = Scheduler(port=0, scheduler_file="scheduler.json", **local)
    else:
        server = Worker(sys.argv[1], nthreads=1, local_directory=".", **local)
    async with server:
        await server.finished()
asyncio.run(serve())
"""


@pytest.fixture
def cluster(tmp_path):
    """A scheduler's address and process, and two workers, each in a folder of its own."""
    with ExitStack() as stack:

        def start(name, role):
            (tmp_path / name).mkdir()
            command = [sys.executable, "-c", SERVE, role]
            process = subprocess.Popen(command, cwd=tmp_path / name, stderr=subprocess.DEVNULL)
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        scheduler, address = start("scheduler", "scheduler"), None
        while address is None:
            assert scheduler.poll() is None
            time.sleep(0.05)
            try:
                address = json.loads((tmp_path / "scheduler/scheduler.json").read_text())["address"]
            except (OSError, ValueError):
                continue
        workers = [start(name, address) for name in "ab"]
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, scheduler, workers


def test_a_study_survives_the_loss_of_a_worker(pulse, cluster, tmp_path):
    address, _, workers = cluster

    def kill_one(done, _total):
        if done == 3:
            workers[0].kill()

    ceilings = [2 + n / 4 for n in range(24)]
    study = casequal.sweep(
        pulse, {CEILING: ceilings}, scheduler=address, progress=kill_one, output=tmp_path / "s.h5"
    )
    assert workers[0].poll() is not None
    assert list(study.table.total_size) == pytest.approx([2 * (10 - c) for c in ceilings])
    assert study.result(23).design.tanks["T1"].size == pytest.approx(4.5)


def test_a_solve_that_is_cancelled_stops(cluster):
    address, _, workers = cluster

    def solvers():
        return [child for worker in workers for child in psutil.Process(worker.pid).children()]

    def wait_until(condition):
        deadline = time.monotonic() + 60
        while not condition():
            assert time.monotonic() < deadline
            time.sleep(0.1)

    with executor_for(scheduler=address) as executor:
        task = PointTask(casequal.load("example2"), casequal.Options(effort=1000), {})
        future = executor.submit(solve_point, task)
        wait_until(solvers)
        future.cancel()
        wait_until(lambda: not solvers())


def test_a_worker_without_this_release_is_named_as_the_cause(pulse, inline):
    def lacking(*_):
        future = Future()
        future.set_exception(ModuleNotFoundError(name="casequal"))
        return future

    inline.submit = lacking
    with pytest.raises(casequal.SolverError, match="install casequal .* on every worker"):
        casequal.sweep(pulse, {CEILING: [3]}, executor=inline)
    other = solve_point(PointTask(pulse, casequal.Options(), {}, release="9.9"))
    assert "install 9.9" in other.result
