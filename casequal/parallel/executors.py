"""Where many independent calls run: in local processes, on Dask, or on the caller's executor."""

import math
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import ExitStack, contextmanager
from functools import cache
from itertools import islice
from numbers import Integral
from typing import Any, TypeVar, cast

from casequal.core.errors import InputError, SolverError
from casequal.parallel.pool import Pool, keep_warm, usable_cores

T = TypeVar("T")
Label = TypeVar("Label")

MAX_WORKERS = 256
CONNECT_SECONDS = 10

_for_life = ExitStack()


@contextmanager
def executor_for(
    workers: int | None = None, scheduler: str | None = None, executor: Executor | None = None
) -> Iterator[Executor]:
    """The caller's executor, or a Dask scheduler's workers, or else local processes.

    Submit functions of the package and plain data. Leaving the block ends local processes at
    once, whatever they are running; the caller's own executor stays open.
    """
    given = {"workers": workers, "scheduler": scheduler, "executor": executor}
    if len(named := [name for name, value in given.items() if value is not None]) > 1:
        raise InputError(f"{' and '.join(named)}: each says where to run; give only one")
    if executor is not None:
        with keep_warm():  # for an executor of threads
            yield _as_executor(executor)
    elif scheduler is not None:
        with _dask_client(scheduler) as client:
            yield _as_executor(client)
    else:
        processes = _Processes(_worker_count(workers))
        try:
            yield processes
        finally:
            processes.shutdown(wait=False)


def completions(
    executor: Executor, function: Callable[..., T], calls: Iterable[tuple[Label, tuple[Any, ...]]]
) -> Iterator[tuple[Label, Future[T]]]:
    """Run (label, arguments) calls, and yield each label with its future as it finishes.

    Only a few calls wait at a time, so memory does not grow with their number.
    """
    waiting, running = iter(calls), dict[Future[T], Label]()
    try:
        while True:
            room = max(2 * _capacity(executor) - len(running), 0)
            for label, arguments in islice(waiting, room):
                running[executor.submit(function, *arguments)] = label
            if not running:
                return
            # The timeout lets Ctrl-C through on Windows, and notices workers that join a cluster.
            done = wait(running, 1.0, FIRST_COMPLETED).done
            for future in [future for future in running if future in done or future.cancelled()]:
                yield running.pop(future), future
    finally:
        for future in running:
            future.cancel()


def _capacity(executor: Executor) -> int:
    """How many calls run at once, as far as the executor tells."""
    if client := getattr(executor, "_client", None):
        known = getattr(client, "_scheduler_identity", {})  # refreshed by Dask; costs no message
        return max(known.get("total_threads", 0), 16)
    return getattr(executor, "_max_workers", None) or 64


def _worker_count(workers: Any) -> int:
    if workers is None:
        return usable_cores()
    if not isinstance(workers, Integral) or not 1 <= int(workers) <= MAX_WORKERS:
        raise InputError(f"workers: {workers!r} cannot be used; give 1 to {MAX_WORKERS}")
    return int(workers)


def _as_executor(given: Any) -> Executor:
    if hasattr(given, "get_executor"):  # a Dask client
        return given.get_executor(pure=False)
    if isinstance(given, type) or not hasattr(given, "submit"):
        raise InputError(f"executor: {given!r} cannot be used; give a concurrent.futures executor")
    return given


def _dask_client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "scheduler: Dask is not installed; install it with pip install distributed"
        ) from None
    mend = "check that it is running, and give its address as tcp://HOST:PORT"
    if not isinstance(address, str) or not address.strip():
        raise InputError(f"scheduler: {address!r} is not an address; {mend}")
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, OverflowError, RuntimeError) as error:
        raise InputError(f"scheduler: {address} cannot be reached ({error}); {mend}") from None


class _Processes(Executor):
    """Single-threaded children that end with their parent, and need no `__main__` guard.

    One that dies fails only the call that it was running.
    """

    def __init__(self, workers: int) -> None:
        self._max_workers = workers
        self._pool = Pool(workers, lambda _chatter: None)
        self._unfinished: set[Future[Any]] = set()

    def submit(self, fn: Callable[..., T], /, *args: Any, **kwargs: Any) -> Future[T]:
        future: Future[T] = Future()
        call = self._pool.submit(_attempt, fn, args, kwargs, kill_at=math.inf)

        def relay(_: object) -> None:
            if call.cancelled():
                future.cancel()
            if not future.set_running_or_notify_cancel():
                return
            cause = "".join(self._pool.failures[-1:]).partition(": ")[2] or "it was stopped"
            value, error = call.result() or (None, SolverError(f"a worker failed: {cause}"))
            if error is None:
                future.set_result(cast(T, value))
            else:
                future.set_exception(error)

        self._unfinished.add(future)
        future.add_done_callback(self._unfinished.discard)
        future.add_done_callback(lambda _: call.cancel())
        call.add_done_callback(relay)
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        for future in list(self._unfinished):
            if wait and not cancel_futures:
                future.exception()
            future.cancel()
        self._pool.__exit__()


def _attempt(function: Callable[..., Any], args: Any, kwargs: Any) -> tuple[Any, Exception | None]:
    _stay_warm()
    try:
        return function(*args, **kwargs), None
    except Exception as error:
        return None, error


@cache
def _stay_warm() -> None:
    """A worker keeps its solver process for life. That process ends when the worker does."""
    _for_life.enter_context(keep_warm())
