"""A pool of solver processes. One that crashes or hangs loses only the call that it was running."""

import math
import pickle
import queue
import threading
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Executor, Future
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple, TypeVar

from casequal.core.errors import SolverError
from casequal.parallel.echo import Echo
from casequal.parallel.process import Process, Reply, acquire, keep_warm, release, stay_warm

__all__ = ["OutOfTime", "Pool", "Processes", "keep_warm", "wait_for"]

T = TypeVar("T")


class OutOfTime(Exception):
    """The deadline passed while waiting for a call."""


def wait_for(future: Future[T], deadline: float) -> T:
    """The call's value, unless the `time.monotonic()` deadline comes first."""
    while True:
        with suppress(TimeoutError):  # in short waits, since Ctrl-C does not end one on Windows
            return future.result(min(max(deadline - time.monotonic(), 0.0), 0.25))
        if time.monotonic() >= deadline:
            raise OutOfTime


class _Job(NamedTuple):
    name: str
    request: bytes
    kill_at: float
    future: Future[Any]


class Processes(Executor):
    """Single-threaded children that end with their parent, and need no `__main__` guard.

    Leaving a `with` block ends them at once, whatever they are running.
    """

    def __init__(self, workers: int) -> None:
        self.workers = workers
        self._jobs: queue.SimpleQueue[_Job | None] = queue.SimpleQueue()
        self._echo = Echo(lambda _line: None)
        self._lock = threading.Lock()
        self._busy: set[Process] = set()
        self._threads: list[threading.Thread] = []
        self._unfinished: set[Future[Any]] = set()
        self._closed = False

    def submit(self, fn: Callable[..., T], /, *args: Any, **kwargs: Any) -> Future[T]:
        """Queue a call. If it solves, its own solver processes are kept for the next."""
        return self._queue(_warmly, (partial(fn, *args, **kwargs),), math.inf)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        for future in list(self._unfinished):
            if wait and not cancel_futures:
                with suppress(Exception):
                    future.result()
        with self._lock:
            self._closed = True
            for process in self._busy:
                process.kill()
        for _thread in self._threads:
            self._jobs.put(None)  # after the calls, so that each is settled
        for thread in self._threads:
            thread.join()

    def __exit__(self, *_: object) -> None:
        self.shutdown(wait=False)

    def _queue(
        self, function: Callable[..., Any], arguments: tuple[Any, ...], kill_at: float
    ) -> Future[Any]:
        call = partial(function, *arguments)
        job = _Job(call.func.__name__, pickle.dumps(call), kill_at, Future())
        self._unfinished.add(job.future)
        job.future.add_done_callback(self._unfinished.discard)
        self._jobs.put(job)
        if len(self._threads) < min(self.workers, len(self._unfinished)):
            thread = threading.Thread(target=self._serve, daemon=True)
            thread.start()
            self._threads.append(thread)
        return job.future

    def _serve(self) -> None:
        process = None
        while job := self._jobs.get():
            if not job.future.set_running_or_notify_cancel():
                continue
            reply = None
            if not self._closed and time.monotonic() <= job.kill_at:
                try:
                    process = process or acquire()
                    reply = self._call(process, job)
                except OSError as error:
                    reply = Reply(error=SolverError(f"no solver process could be started: {error}"))
                if process and (reply is None or reply.error):
                    process.close()
                    process = None
            self._settle(job, reply)
        if process:
            release(process)

    def _call(self, process: Process, job: _Job) -> Reply | None:
        with self._lock:
            if self._closed:
                return None
            self._busy.add(process)
        reply = process.call(job.request, job.kill_at, partial(self._echo.say, job.future))
        self._echo.end(job.future)
        with self._lock:
            self._busy.discard(process)
            return None if self._closed else reply

    def _settle(self, job: _Job, reply: Reply | None) -> None:
        """Without a reply, the call was not run or was stopped on purpose."""
        if reply is None or reply.error:
            job.future.set_exception(reply.error if reply else SolverError("the call was stopped"))
        else:
            job.future.set_result(reply.value)


class Pool(Processes):
    """For a search, which goes on regardless: a call that fails gives None, and is logged."""

    def __init__(
        self, workers: int, log: Callable[[str], None], echo: Callable[[str], None] | None = None
    ) -> None:
        """`log` gets what a call printed once it has ended, and `echo` each line as it comes."""
        super().__init__(workers)
        self._log, self._echo = log, Echo(echo) if echo else self._echo
        self.work: Counter[str] = Counter()  # of the solvers, in all the calls
        self.failures: list[str] = []
        self.faults: list[str] = []  # in a line each, the causes of failures other than time
        self.answered = False  # whether any call has succeeded

    def submit(  # type: ignore[override]
        self, function: Callable[..., T], *arguments: Any, kill_at: float
    ) -> Future[T | None]:
        """Queue a call, whose process is killed at this `time.monotonic()`."""
        return self._queue(function, arguments, kill_at)

    def _settle(self, job: _Job, reply: Reply | None) -> None:
        with self._lock:
            self.work.update(reply.work if reply else {})
        if reply and reply.chatter:
            self._log(reply.chatter)
        if reply and reply.error:
            cause = reply.traceback.strip() or str(reply.error)
            if time.monotonic() < job.kill_at:
                self.faults.append(cause.splitlines()[-1][:200])
            self.failures.append(f"{job.name} failed: {cause}")
            self._log(self.failures[-1])
            self._echo.say(job.future, self.failures[-1])
            self._echo.end(job.future)
        elif reply:
            self.answered = True
        job.future.set_result(reply.value if reply else None)


def _warmly(call: Callable[[], T]) -> T:
    stay_warm()
    return call()
