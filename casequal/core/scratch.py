"""Names for files that are not yet whole, and the removal of those that a kill left behind."""

import os
import platform
import re
import time
import zlib
from contextlib import suppress
from functools import cache
from pathlib import Path

ABANDONED = 24 * 3600  # s after which nobody is still writing a scratch file
_NAME = re.compile(r"\.casequal-(?P<machine>[0-9a-f]{8})-(?P<process>\d{1,9})-[0-9a-f]{12}\.part")


def scratch_file(folder: Path) -> Path:
    """Return a new path in this folder, whose name says which process is writing it."""
    _clear_once(folder)
    return folder / f".casequal-{_machine()}-{os.getpid()}-{os.urandom(6).hex()}.part"


def _machine() -> str:
    return f"{zlib.crc32(platform.node().encode()):08x}"


@cache
def _clear_once(folder: Path) -> None:
    with suppress(OSError):
        for path in folder.glob(".casequal-*.part"):
            if (name := _NAME.fullmatch(path.name)) is None:
                continue
            has_ended = name["machine"] == _machine() and not _may_be_running(int(name["process"]))
            if has_ended or time.time() - path.stat().st_mtime > ABANDONED:
                path.unlink()


def _may_be_running(process: int) -> bool:
    if os.name != "posix":  # on Windows, asking would interrupt it
        return True
    try:
        os.kill(process, 0)
    except OSError as error:
        return not isinstance(error, ProcessLookupError)
    return True
