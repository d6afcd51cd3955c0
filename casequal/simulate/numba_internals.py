"""Every use of Numba's private interface. Each only saves time, and is skipped if it does not fit.

Numba's public cache heeds only the file of the function that is called, and trusts what it reads.
So it could run stale or damaged code, and we compile anew rather than fall back on it.
"""

import hashlib
import os
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numba

from casequal.plant import dynamics


def known_options(**options: Any) -> dict[str, Any]:
    """Return those of these private compiler options that this Numba still has."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


def keep_on_disk(dispatcher: Any, function: Callable[..., Any]) -> None:
    """Give a compiled function a cache that can be neither stale nor damaged."""
    with suppress(Exception):  # also where no folder for the cache can be written
        from numba.core.caching import FunctionCache

        cache = FunctionCache(function)
        if hasattr(cache, "_cache_file") and hasattr(dispatcher, "_cache"):
            cache._cache_file = CheckedFiles(Path(cache.cache_path), function.__name__)
            # A cache that fails is a cache that misses.
            cache.load_overload = _ignoring_errors()(cache.load_overload)  # type: ignore[method-assign]
            cache.save_overload = _ignoring_errors()(cache.save_overload)  # type: ignore[method-assign]
            dispatcher._cache = cache


@contextmanager
def _ignoring_errors() -> Iterator[None]:
    with suppress(Exception):
        yield


def optimize_lightly(dispatcher: Any) -> None:
    """Skip LLVM's higher levels, which take much longer and gain nothing over a few tanks."""
    with suppress(ImportError, AttributeError, TypeError):
        from numba.core.compiler_lock import global_compiler_lock

        settings: Any = numba.config
        light = {"OPT": type(settings.OPT)(1), "LOOP_VECTORIZE": False}
        usual = {name: getattr(settings, name) for name in light}

        @contextmanager
        def lightly() -> Iterator[None]:
            with global_compiler_lock:
                vars(settings).update(light)
                try:
                    yield
                finally:
                    vars(settings).update(usual)

        dispatcher.compile = lightly()(dispatcher.compile)


class CheckedFiles:
    """Machine code on disk, named by all that went into it, behind a checksum."""

    def __init__(self, folder: Path, name: str) -> None:
        sources = [Path(dynamics.__file__), *sorted(Path(__file__).parent.glob("*.py"))]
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
        from numba.core import serialize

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
