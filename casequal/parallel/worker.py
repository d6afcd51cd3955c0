"""A solver process. It runs the calls that its parent sends, and ends when the parent does.

Each reply is a pickled (value, error, traceback, work). Whatever the call prints goes to stderr,
and ends with END_OF_CHATTER.
"""

import ctypes
import importlib
import os
import pickle
import queue
import sys
import threading
from contextlib import suppress
from typing import IO

from casequal.parallel.work import WORK

END_OF_CHATTER = b"\0casequal: the call has ended\n"


def _take_pipes() -> tuple[IO[bytes], IO[bytes]]:
    """Move the parent's pipes out of the solvers' way, before any of those is loaded."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # On Windows, loading Fortran's runtime hangs while another thread is reading standard input.
    with open(os.devnull, "rb") as nothing:  # noqa: PTH123
        os.dup2(nothing.fileno(), 0)
    os.dup2(2, 1)  # the solvers print from C++
    sys.stdout = sys.stderr  # which is sent line by line
    return requests, replies


def _listen(requests: IO[bytes], calls: "queue.SimpleQueue[bytes]") -> None:
    """Runs beside the solver, so that the parent's death is noticed in the middle of a solve."""
    try:
        while True:
            calls.put(pickle.load(requests))
    finally:
        os._exit(0)


def _reply(request: bytes) -> bytes:
    WORK.clear()
    try:
        return pickle.dumps((pickle.loads(request)(), None, "", WORK))
    except Exception as error:
        import traceback

        story = traceback.format_exc()
        try:
            pickle.loads(reply := pickle.dumps((None, error, story, WORK)))
        except Exception:  # not every error survives the journey
            reply = pickle.dumps((None, RuntimeError(repr(error)), story, WORK))
        return reply


def _serve() -> None:
    requests, replies = _take_pipes()
    calls: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, calls), daemon=True).start()
    if sys.platform != "win32":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # a crash leaves no file in the package
    # Loaded before any call comes, for a process that was started ahead of need.
    with suppress(Exception):  # a call that needs what is missing tells why
        for library in ("numpy.random", "casadi", "highspy"):
            importlib.import_module(library)
    while True:
        reply = _reply(calls.get())
        sys.stderr.flush()
        if sys.platform != "win32":
            ctypes.CDLL(None).fflush(None)
        os.write(2, END_OF_CHATTER)
        pickle.dump(reply, replies)
        replies.flush()


if __name__ == "__main__":
    _serve()
