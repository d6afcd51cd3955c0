"""A solver process. It runs the calls that its parent sends, and ends when the parent does."""

import ctypes
import os
import pickle
import queue
import shutil
import sys
import threading
import traceback
from pathlib import Path
from typing import IO, Any


def _listen(requests: IO[bytes], calls: "queue.SimpleQueue[bytes]") -> None:
    """Runs beside the solver, so that the parent's death is noticed in the middle of a solve."""
    try:
        while True:
            calls.put(pickle.load(requests))
    finally:
        shutil.rmtree(FOLDER, ignore_errors=True)
        os._exit(0)


def _serve() -> None:
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # the solvers print from C++; the parent has pointed stderr at a log
    calls: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, calls), daemon=True).start()
    while True:
        reply: tuple[bool, Any]
        try:
            function, arguments = pickle.loads(calls.get())
            reply = True, function(*arguments)
        except Exception:
            reply = False, traceback.format_exc()
        sys.stdout.flush()
        if os.name == "posix":
            ctypes.CDLL(None).fflush(None)
        pickle.dump(reply, replies)
        replies.flush()


if __name__ == "__main__":
    # An empty folder of its own, since Bonmin and Ipopt read option files from where they run.
    FOLDER = Path(sys.argv[1])
    os.chdir(FOLDER)
    _serve()
