"""The parent's side of one solver process, and the idle ones that wait for the next solve."""

import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from casequal.core.errors import SolverError
from casequal.parallel import worker
from casequal.parallel.worker import END_OF_CHATTER

MAX_CHATTER = 20_000  # bytes of solver output kept from one call

_HERE = Path(__file__).resolve().parent
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# Ctrl-C must not reach Bonmin's signal handler.
if sys.platform == "win32":
    _APART: dict[str, Any] = {
        "creationflags": subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW
    }
else:
    _APART: dict[str, Any] = {"process_group": 0}


class Reply(NamedTuple):
    value: Any = None
    error: Exception | None = None
    traceback: str = ""
    work: Mapping[str, float] = {}  # of the solvers
    chatter: str = ""  # what the call printed


class Process:
    """A child that runs `casequal.parallel.worker`. It needs no file, so none is left behind."""

    def __init__(self) -> None:
        self.owner = os.getpid()
        self._child: Any = subprocess.Popen(
            [sys.executable, "-P", "-m", worker.__name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            cwd=_HERE,  # Bonmin and Ipopt read any option files where they run, and here are none
            env=os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(_import_paths())},
            **_APART,
        )

    def call(self, request: bytes, kill_at: float, echo: Callable[[str], None]) -> Reply:
        """Run a pickled function. The process is killed at this `time.monotonic()`.

        Each line that it prints goes to `echo` at once.
        """
        child = self._child
        watchdog = threading.Timer(min(kill_at - time.monotonic(), 1e6), self.kill)
        watchdog.daemon = True
        watchdog.start()
        try:
            with suppress(OSError):  # if it has died, its last words are still to be read
                pickle.dump(request, child.stdin)
                child.stdin.flush()
            chatter = self._chatter(echo)
            try:
                return Reply(*pickle.loads(pickle.load(child.stdout)))._replace(chatter=chatter)
            except Exception:  # a reply that breaks off can raise almost anything
                late = time.monotonic() >= kill_at
                with suppress(subprocess.TimeoutExpired):
                    child.wait(1.0)  # for its own exit code
                self.kill()
                fate = "overran its time" if late else f"ended with code {child.wait()}"
                return Reply(error=SolverError(f"the solver process {fate}"), chatter=chatter)
        finally:
            watchdog.cancel()

    def _chatter(self, echo: Callable[[str], None]) -> str:
        """The end of what the call prints."""
        printed = ""
        for line in self._child.stderr:
            text = line.replace(END_OF_CHATTER, b"").replace(b"\0", b"").decode(errors="replace")
            printed = (printed + text)[-MAX_CHATTER:]
            if text.strip():
                echo(text.rstrip())
            if line.endswith(END_OF_CHATTER):
                break
        return printed.strip()

    @property
    def alive(self) -> bool:
        return self.owner == os.getpid() and self._child.poll() is None

    def kill(self) -> None:
        self._child.kill()

    def close(self) -> None:
        self.kill()
        with suppress(OSError), self._child:  # waits, and closes the pipes
            pass
        self._child.wait()


def _import_paths() -> list[str]:
    """Return the folders in which a child finds casequal and its libraries, as this process did."""
    paths = [Path(entry).resolve() for entry in sys.path]
    # Unless it runs with -P, Python puts the script's folder or the working one first. Stray
    # modules there must not hide a library from the solvers.
    script = Path(sys.argv[0] if sys.argv else "").resolve()
    if not sys.flags.safe_path and paths[0] in (script.parent, Path().resolve()):
        del paths[0]
    if (root := _HERE.parents[1]) not in paths:
        paths.insert(0, root)
    return [str(path) for path in paths]


_idle: list[Process] = []
_keepers: list[object] = []


@contextmanager
def keep_warm(ahead: int = 0) -> Iterator[None]:
    """Within this block, one solve leaves its idle processes for the next to use.

    `ahead` of them are started at once, to load the solvers while this process does other things.
    """
    token = object()
    _keepers.append(token)
    try:
        with suppress(OSError):  # the solve will meet the same fault, and report it
            _idle.extend(Process() for _ in range(ahead))
        yield
    finally:
        _keepers.remove(token)
        while not _keepers and (process := _take_idle()):
            process.close()


def stay_warm() -> None:
    """Keep idle processes for as long as this one lives. They end when it does."""
    if stay_warm not in _keepers:
        _keepers.append(stay_warm)


def acquire() -> Process:
    return _take_idle() or Process()


def release(process: Process) -> None:
    if _keepers:
        _idle.append(process)
    else:
        process.close()


def _take_idle() -> Process | None:
    with suppress(IndexError):
        while not (process := _idle.pop()).alive:
            if process.owner == os.getpid():
                process.close()
        return process
    return None
