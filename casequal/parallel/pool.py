"""Solver processes. One that crashes or hangs loses only the call that it was running."""

import itertools
import os
import pickle
import queue
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self, TypeVar

T = TypeVar("T")

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# Ctrl-C must not reach Bonmin's signal handler.
if sys.platform == "win32":
    _OWN_GROUP: dict[str, Any] = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
else:
    _OWN_GROUP: dict[str, Any] = {"process_group": 0}
MAX_CHATTER = 20_000  # bytes of solver output kept from one call


class OutOfTime(Exception):
    """The deadline passed while waiting for a call."""


def usable_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


class _Process:
    """A child that runs `casequal.parallel.worker`."""

    def __init__(self) -> None:
        self.owner = os.getpid()
        self.folder = Path(tempfile.mkdtemp(prefix="casequal-"))
        # The child finds casequal where this process did, but not a script's stray modules.
        root = str(Path(__file__).resolve().parents[2])
        paths = [str(Path(p).resolve()) for p in sys.path[1:] if p]
        paths = paths if root in paths else [root, *paths]
        with (self.folder / "log").open("ab") as log:
            self.child = subprocess.Popen(
                [sys.executable, "-P", "-m", "casequal.parallel.worker", str(self.folder)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                env=os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(paths)},
                **_OWN_GROUP,
            )

    def call(self, request: bytes, kill_at: float) -> tuple[bool, Any]:
        """Whether the call succeeded, and its value or the cause of its failure."""
        assert self.child.stdin and self.child.stdout
        watchdog = threading.Timer(min(kill_at - time.monotonic(), 1e6), self.child.kill)
        watchdog.daemon = True
        watchdog.start()
        try:
            pickle.dump(request, self.child.stdin)
            self.child.stdin.flush()
            return pickle.load(self.child.stdout)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            self.child.kill()
            return False, f"the solver process ended with code {self.child.wait()}"
        finally:
            watchdog.cancel()

    def chatter(self) -> str:
        """What the child has printed since this was last asked."""
        with suppress(OSError), (self.folder / "log").open("rb+") as log:
            text = log.read()[-MAX_CHATTER:]
            log.truncate(0)
            return text.decode(errors="replace").replace("\0", "")
        return ""

    @property
    def alive(self) -> bool:
        return self.owner == os.getpid() and self.child.poll() is None

    def close(self) -> None:
        self.child.kill()
        self.child.wait()
        for stream in (self.child.stdin, self.child.stdout):
            with suppress(OSError):
                stream.close()  # type: ignore[union-attr]
        shutil.rmtree(self.folder, ignore_errors=True)


_spare: list[_Process] = []
_keepers: list[object] = []


@contextmanager
def keep_warm() -> Iterator[None]:
    """Within this block, one solve leaves its idle processes for the next to use."""
    token = object()
    _keepers.append(token)
    try:
        yield
    finally:
        _keepers.remove(token)
        while not _keepers and (process := _take_spare()):
            process.close()


def _take_spare() -> _Process | None:
    with suppress(IndexError):
        while not (process := _spare.pop()).alive:
            if process.owner == os.getpid():
                process.close()
        return process
    return None


@dataclass(order=True)
class _Job:
    rank: tuple[int, int]
    name: str = field(compare=False, default="")
    request: bytes = field(compare=False, default=b"")
    kill_at: float = field(compare=False, default=0.0)
    future: Future[Any] | None = field(compare=False, default=None)


class Pool:
    """Runs calls in child processes. A call that fails gives None, and its cause goes to `log`."""

    def __init__(self, workers: int, log: Callable[[str], None]) -> None:
        self.workers, self._log = workers, log
        self.failures: list[str] = []
        self.faults: list[str] = []  # in a line each, the causes of failures other than time
        self.answered = False  # whether any call has succeeded
        self._jobs: queue.PriorityQueue[_Job] = queue.PriorityQueue()
        self._order = itertools.count()
        self._lock = threading.Lock()
        self._busy: set[_Process] = set()
        self._threads: list[threading.Thread] = []
        self._unfinished: set[Future[Any]] = set()
        self._closed = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._closed = True
            for process in self._busy:
                process.child.kill()
        for _thread in self._threads:
            self._jobs.put(_Job((-1, next(self._order))))
        for thread in self._threads:
            thread.join()

    def submit(
        self, function: Callable[..., T], *arguments: Any, kill_at: float, spare: bool = False
    ) -> Future[T | None]:
        """Queue a call. A `spare` one runs only when no other is waiting."""
        future: Future[T | None] = Future()
        self._unfinished.add(future)
        future.add_done_callback(self._unfinished.discard)
        request = pickle.dumps((function, arguments))
        self._jobs.put(
            _Job((spare, next(self._order)), function.__name__, request, kill_at, future)
        )
        if len(self._threads) < min(self.workers, len(self._unfinished)):
            thread = threading.Thread(target=self._serve, daemon=True)
            thread.start()
            self._threads.append(thread)
        return future

    def _serve(self) -> None:
        process = None
        while (job := self._jobs.get()).future is not None:
            if not job.future.set_running_or_notify_cancel():
                continue
            if self._closed or time.monotonic() > job.kill_at:
                job.future.set_result(None)
                continue
            try:
                process = process or _take_spare() or _Process()
            except OSError as error:
                self._finish(job, False, f"no solver process could be started: {error}")
                continue
            with self._lock:
                if self._closed:
                    break
                self._busy.add(process)
            succeeded, value = process.call(job.request, job.kill_at)
            with self._lock:
                self._busy.discard(process)
            if chatter := process.chatter().strip():
                self._log(chatter)
            if not succeeded or self._closed:
                process.close()
                process = None
            self._finish(job, succeeded, value)
        if process and _keepers:
            _spare.append(process)
        elif process:
            process.close()

    def _finish(self, job: _Job, succeeded: bool, value: Any) -> None:
        assert job.future is not None
        self.answered |= succeeded
        if not succeeded and not self._closed:
            if time.monotonic() < job.kill_at:
                self.faults.append(value.strip().splitlines()[-1][:200])
            self.failures.append(f"{job.name} failed: {value}")
            self._log(self.failures[-1])
        job.future.set_result(value if succeeded else None)


def wait_for(future: Future[T], deadline: float) -> T:
    """The call's value, unless the `time.monotonic()` deadline comes first."""
    try:
        return future.result(max(deadline - time.monotonic(), 0.0))
    except TimeoutError:
        raise OutOfTime from None
