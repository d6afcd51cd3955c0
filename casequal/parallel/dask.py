"""Running calls on a Dask cluster, whose scheduler need not have casequal installed."""

import pickle
import sys
from collections.abc import Callable
from concurrent.futures import CancelledError, Executor, Future
from functools import partial
from typing import Any, TypeVar

from casequal.core.errors import InputError

T = TypeVar("T")

CONNECT_SECONDS = 10


class OnDask(Executor):
    """Sends each call as bytes, since the scheduler would otherwise unpickle it on the way."""

    def __init__(self, executor: Any) -> None:
        self._executor = executor

    def submit(self, fn: Callable[..., T], /, *args: Any, **kwargs: Any) -> Future[T]:
        sealed = pickle.dumps(_CalledWhenUnpickled(partial(fn, *args, **kwargs)))
        return self._executor.submit(pickle.loads, sealed)

    @property
    def threads(self) -> int:
        """How many calls the cluster's workers can run at once, or 0 if Dask does not tell."""
        client = getattr(self._executor, "_client", None)
        return sum(client.nthreads().values()) if client else 0


class _CalledWhenUnpickled:
    def __init__(self, call: Callable[[], Any]) -> None:
        self._call = call

    def __reduce__(self) -> tuple[Callable[[], Any], tuple[()]]:
        return self._call, ()


def stop_if_cancelled(_progress: object = None) -> None:
    """Raise CancelledError in a Dask task that nobody waits for. Dask cannot stop one itself."""
    if (distributed := sys.modules.get("distributed")) is None:
        return
    try:
        worker = distributed.get_worker()
        state = worker.state.tasks[worker.get_current_task()].state
    except (ValueError, LookupError, AttributeError):  # this is no task of a worker
        return
    if state == "cancelled":
        raise CancelledError


def connected(address: str) -> Any:
    """Return a client of the scheduler at this address."""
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
