"""Where many independent calls run: in local processes, on Dask, or on the caller's executor."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import contextmanager
from itertools import islice
from numbers import Integral
from typing import Any, TypeVar

from casequal.core.errors import InputError
from casequal.parallel.cores import usable_cores
from casequal.parallel.dask import OnDask, connected
from casequal.parallel.pool import Processes, keep_warm

T = TypeVar("T")
Label = TypeVar("Label")

MAX_WORKERS = 256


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
        with connected(scheduler) as client:
            yield _as_executor(client)
    else:
        with Processes(_worker_count(workers)) as processes:
            yield processes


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
    if isinstance(executor, Processes):
        return executor.workers
    if isinstance(executor, OnDask):
        return max(executor.threads, 16)
    return getattr(executor, "_max_workers", None) or 64


def _worker_count(workers: Any) -> int:
    if workers is None:
        return usable_cores()
    if not isinstance(workers, Integral) or not 1 <= int(workers) <= MAX_WORKERS:
        raise InputError(f"workers: {workers!r} cannot be used; give 1 to {MAX_WORKERS}")
    return int(workers)


def _as_executor(given: Any) -> Executor:
    if hasattr(given, "get_executor"):  # a Dask client
        given = given.get_executor(pure=False)
    if type(given).__module__.startswith("distributed."):
        return OnDask(given)
    if isinstance(given, type) or not hasattr(given, "submit"):
        raise InputError(f"executor: {given!r} cannot be used; give a concurrent.futures executor")
    return given
