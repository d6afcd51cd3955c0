"""Opening, checking and safely replacing casequal's HDF5 files.

Users' names are stored as data and never as paths. Every dataset carries a checksum.
"""

import io
import json
import os
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from casequal.core.errors import InputError
from casequal.core.files import PathLike, check_writable, other_kind, replacing
from casequal.core.signals import uninterrupted
from casequal.io.archive.dimensions import label_axes
from casequal.results.versions import library_versions

if TYPE_CHECKING:
    import h5py

PREFIX = "casequal-"
MAX_DATASET_BYTES = 2_000_000_000
CACHE_BYTES = 256 * 1024  # HDF5 would let its cache grow with the number of groups
_DAMAGE = (OSError, LookupError, ValueError, TypeError, RuntimeError)


def is_archive(path: PathLike) -> bool:
    """Whether a file is meant as HDF5, by its name or its content."""
    import h5py

    with suppress(OSError):
        return str(path).lower().endswith((".h5", ".hdf5")) or h5py.is_hdf5(path)
    return False


def kind_of(path: PathLike) -> str:
    """What an archive holds, such as "result"."""
    with _opened(path) as (_, kind, _):
        return kind


def check_replaceable(path: PathLike, kind: str, version: int) -> None:
    """Refuse to write over anything but an archive of this kind that this release can read."""
    check_writable(path)
    if not Path(path).exists() or not Path(path).stat().st_size:
        return
    with suppress(InputError), reading(path, kind, version):
        return
    raise other_kind(path, f"is not a casequal {kind} archive of this release or an earlier one")


@contextmanager
def writing(
    path: PathLike, kind: str, version: int, workshop: Path | None = None, labelled: bool = True
) -> Iterator["h5py.File"]:
    """A new archive, which appears at `path` only once it is whole. See `replacing`.

    A file that only casequal reads needs no `labelled` axes.
    """
    import h5py

    check_replaceable(path, kind, version)
    # HDF5 cannot be trusted to recover from an error or an interrupt in the middle of a write.
    with (
        uninterrupted(),
        replacing(path, workshop) as scratch,
        closing(_Unfailing(scratch)) as stream,
        h5py.File(stream, "w", libver=("v108", "v110")) as file,
    ):
        limit_cache(file)
        file.attrs.update(format=PREFIX + kind, format_version=version)
        yield file
        if "versions" not in file:  # a result states those that it was solved with
            put_json(file, "versions", library_versions())
        if labelled:
            label_axes(file)


@contextmanager
def reading(path: PathLike, kind: str, version: int) -> Iterator["h5py.File"]:
    """An archive of this kind, up to this version. Damage met in the block is an InputError."""
    with _opened(path) as (file, found, written):
        if found != kind:
            raise InputError(f"{path}: holds a {found}, not a {kind}; give a {kind} archive")
        if written > version:
            raise InputError(
                f"{path}: has format version {written}, and this casequal reads up to {version}; "
                "upgrade casequal"
            )
        try:
            yield file
        except (*_DAMAGE, InputError) as error:
            raise InputError(
                f"{path}: is damaged ({error}); restore it from a copy, or compute it again"
            ) from None


def limit_cache(file: "h5py.File") -> None:
    config = file.id.get_mdc_config()
    config.set_initial_size = True
    config.min_size = config.initial_size = config.max_size = CACHE_BYTES
    file.id.set_mdc_config(config)


@contextmanager
def _opened(path: PathLike) -> Iterator[tuple["h5py.File", str, int]]:
    """An archive, with its kind and version."""
    if not Path(path).is_file():
        raise InputError(f"{path}: no such file; check the path")
    with ExitStack() as stack:
        try:
            file = stack.enter_context(_open(path))
            name, version = file.attrs["format"], int(file.attrs["format_version"])
        except (PermissionError, BlockingIOError) as error:
            raise InputError(
                f"{path}: cannot be read ({os.strerror(error.errno or 0)}); check its "
                "permissions, and close it in any program that is writing to it"
            ) from None
        except _DAMAGE:
            name = None
        if not isinstance(name, str) or not name.startswith(PREFIX):
            raise InputError(
                f"{path}: is damaged, or is not a casequal archive; give a file that casequal "
                "wrote, or restore this one from a copy"
            )
        yield file, name.removeprefix(PREFIX), version


def _open(path: PathLike) -> "h5py.File":
    """Without a lock, unless this process has the file open: HDF5 then wants the same setting."""
    import h5py

    for locking in (False, True, "best-effort"):
        try:
            return h5py.File(path, "r", locking=locking)
        except OSError as error:
            if "locking" not in str(error):
                raise
    return h5py.File(path, "r")


class _Unfailing:
    """A file that goes on in memory once a write fails, and raises that failure when closed."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._failure: OSError | None = None
        self._file: Any = path.open("wb+", buffering=0)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file, name)

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        while len(rest):
            rest = rest[self._attempt("write", rest) :]
        return len(whole)

    def truncate(self, size: int) -> int:
        return self._attempt("truncate", size)

    def close(self) -> None:
        self._file.close()
        if self._failure:
            raise self._failure

    def _attempt(self, method: str, argument: Any) -> int:
        try:
            return getattr(self._file, method)(argument)
        except OSError as error:
            self._failure = error.with_traceback(None)
        with self._file as full:
            self._file = io.BytesIO(self._path.read_bytes())
            self._file.seek(full.tell())
        return getattr(self._file, method)(argument)


def put(group: "h5py.Group", name: str, values: Any, units: str = "", axes: str = "") -> None:
    """Store numbers, with their units and the meaning of their axes."""
    _store(group, name, np.asarray(values), units, axes)


def put_text(group: "h5py.Group", name: str, text: str | Sequence[str], axes: str = "") -> None:
    """Store one string, or a list of them, as UTF-8."""
    import h5py

    raw = [line.encode(errors="replace") for line in ([text] if isinstance(text, str) else text)]
    encoded = np.array(raw, h5py.string_dtype("utf-8", max([1, *map(len, raw)])))
    _store(group, name, encoded.reshape(()) if isinstance(text, str) else encoded, "", axes)


def put_json(group: "h5py.Group", name: str, data: Any) -> None:
    put_text(group, name, json.dumps(data, ensure_ascii=False))


def _store(group: "h5py.Group", name: str, values: np.ndarray, units: str, axes: str) -> None:
    packed = values.ndim and values.nbytes > 20_000
    dataset = group.create_dataset(name, data=values, compression="gzip" if packed else None)
    dataset.attrs["crc32"] = zlib.crc32(values.tobytes())
    dataset.attrs.update({key: text for key, text in (("units", units), ("axes", axes)) if text})


def member(group: "h5py.Group", name: str) -> Any:
    """A group or dataset that lies in this file itself, and not behind a link."""
    import h5py

    for part in name.split("/"):
        if not isinstance(group.get(part, getlink=True), h5py.HardLink):
            raise ValueError(f"{group.name.rstrip('/')}/{part} is missing")
        group = group[part]
    return group


def has(group: "h5py.Group", name: str) -> bool:
    for part in name.split("/"):
        if not hasattr(group, "keys") or group.get(part, getlink=True) is None:
            return False
        group = member(group, part)
    return True


def get(group: "h5py.Group", name: str) -> np.ndarray:
    import h5py

    dataset = member(group, name)
    plain = isinstance(dataset, h5py.Dataset) and not (dataset.external or dataset.is_virtual)
    if not plain or dataset.nbytes > MAX_DATASET_BYTES:
        raise ValueError(f"{dataset.name} is not an array that casequal wrote")
    values = np.asarray(dataset[...])
    if zlib.crc32(values.tobytes()) != dataset.attrs["crc32"]:
        raise ValueError(f"{dataset.name} fails its checksum")
    return values


def get_text(group: "h5py.Group", name: str) -> str:
    return bytes(get(group, name).item()).decode()


def get_names(group: "h5py.Group", name: str) -> tuple[str, ...]:
    return tuple(raw.decode() for raw in get(group, name).tolist())


def get_json(group: "h5py.Group", name: str) -> Any:
    return json.loads(get_text(group, name))
