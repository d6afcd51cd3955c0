"""Compiling with Numba, and a cache that can be neither stale nor damaged.

Numba's own cache heeds only the file of the function that is called, and trusts what it reads.
"""

import hashlib
import os
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, compiler_lock, serialize

from casequal.plant import dynamics

SOURCES = "compiling", "records", "hydraulics", "bookkeeping", "stepper", "judge"
# Nothing compiled allocates an array, which saves counting references.
_OPTIONS: Any = {"error_model": "numpy", "nogil": True, "_nrt": False, "no_cfunc_wrapper": True}


def inlined(function: Callable[..., Any]) -> Any:
    """A function that only compiled code calls."""
    options: Any = {"forceinline": True, "no_cpython_wrapper": True}
    return numba.njit(**_OPTIONS, **options)(function)


def compiled(function: Callable[..., Any]) -> Any:
    """A function that is compiled at its first call, and kept on disk if that can be done."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError):  # no folder for the cache can be written
        cache = caching.FunctionCache(function)
        cache._cache_file = CheckedFiles(Path(cache.cache_path), function.__name__)
        dispatcher._cache = cache
    dispatcher.compile = _lightly_optimized()(dispatcher.compile)
    return dispatcher


@contextmanager
def _lightly_optimized() -> Iterator[None]:
    """Loops over a few tanks gain nothing from LLVM's higher levels, which take much longer."""
    settings: Any = numba.config
    with compiler_lock.global_compiler_lock:
        usual = settings.OPT, settings.LOOP_VECTORIZE
        settings.OPT, settings.LOOP_VECTORIZE = type(settings.OPT)(1), False
        try:
            yield
        finally:
            settings.OPT, settings.LOOP_VECTORIZE = usual


class CheckedFiles:
    """Machine code on disk, named by all that went into it, behind a checksum."""

    def __init__(self, folder: Path, name: str) -> None:
        sources = [Path(dynamics.__file__), *(Path(__file__).with_stem(it) for it in SOURCES)]
        text = b"".join(path.read_bytes() for path in sources) + numba.__version__.encode()
        self.folder, self.name, self.release = folder, name, _digest(text)

    def _path(self, key: Any) -> Path:
        return self.folder / f"{self.name}-{self.release}-{_digest(repr(key).encode())}.nbc"

    def load(self, key: Any) -> Any:
        with suppress(OSError):
            checksum, _, content = self._path(key).read_bytes().partition(b"\n")
            if checksum == _digest(content).encode():
                return pickle.loads(content)
        return None

    def save(self, key: Any, code: Any) -> None:
        path, content = self._path(key), serialize.dumps(code)
        scratch = path.with_suffix(f".{os.getpid()}.tmp")
        with suppress(OSError):
            for old in self.folder.glob(f"{self.name}-*"):
                if self.release not in old.name:
                    old.unlink()
            try:
                scratch.write_bytes(_digest(content).encode() + b"\n" + content)
                scratch.replace(path)
            finally:
                scratch.unlink(missing_ok=True)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:20]
