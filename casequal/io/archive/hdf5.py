"""Opening, checking and safely replacing casequal's HDF5 files.

Users' names are stored as data and never as paths. Every dataset carries a checksum.
"""

import json
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from casequal.core.errors import InputError
from casequal.core.files import PathLike, check_writable, replacing

if TYPE_CHECKING:
    import h5py

PREFIX = "casequal-"
MAX_DATASET_BYTES = 2_000_000_000


def _identity(path: PathLike) -> tuple[str, int] | None:
    import h5py

    try:
        with h5py.File(path, "r", locking=False) as file:
            name, version = file.attrs["format"], int(file.attrs["format_version"])
    except (OSError, KeyError, ValueError, TypeError, RuntimeError):
        return None
    ours = isinstance(name, str) and name.startswith(PREFIX)
    return (name.removeprefix(PREFIX), version) if ours else None


def is_archive(path: PathLike) -> bool:
    """Whether a file is meant as HDF5, by its name or its content."""
    import h5py

    return str(path).lower().endswith((".h5", ".hdf5")) or h5py.is_hdf5(path)


def kind_of(path: PathLike) -> str:
    """What an archive holds, such as "result"."""
    return _require_identity(path)[0]


def _require_identity(path: PathLike) -> tuple[str, int]:
    if not Path(path).is_file():
        raise InputError(f"{path}: no such file; check the path")
    if (identity := _identity(path)) is None:
        raise InputError(
            f"{path}: is damaged, or is not a casequal archive; give a file that casequal wrote, "
            "or restore this one from a copy"
        )
    return identity


def check_replaceable(path: PathLike, kind: str, version: int) -> None:
    """Refuse to write over anything but an archive of this kind that this release can read."""
    check_writable(path)
    if not Path(path).exists() or not Path(path).stat().st_size:
        return
    identity = _identity(path)
    if identity is None or identity[0] != kind or identity[1] > version:
        raise InputError(
            f"{path}: exists and is not a casequal {kind} archive of this release or an earlier "
            "one, so it is left as it is; choose another name, or remove it yourself"
        )


@contextmanager
def writing(path: PathLike, kind: str, version: int) -> Iterator["h5py.File"]:
    """A new archive, which appears at `path` only once it is whole."""
    import h5py

    check_replaceable(path, kind, version)
    # Built in memory, since HDF5 cannot be trusted to recover from a full disk.
    with replacing(path) as scratch:
        options = {"driver": "core", "backing_store": False, "libver": ("v108", "v110")}
        with h5py.File(scratch, "w", **options) as file:
            file.attrs.update(format=PREFIX + kind, format_version=version)
            yield file
            file.flush()
            scratch.write_bytes(file.id.get_file_image())


@contextmanager
def reading(path: PathLike, kind: str, version: int) -> Iterator["h5py.File"]:
    """An archive of this kind, up to this version. Damage met in the block is an InputError."""
    import h5py

    found, written = _require_identity(path)
    if found != kind:
        raise InputError(f"{path}: holds a {found}, not a {kind}; give a {kind} archive")
    if written > version:
        raise InputError(
            f"{path}: has format version {written}, and this casequal reads up to {version}; "
            "upgrade casequal"
        )
    try:
        with h5py.File(path, "r", locking=False) as file:
            yield file
    except (OSError, LookupError, ValueError, TypeError, RuntimeError, InputError) as error:
        raise InputError(
            f"{path}: is damaged ({error}); restore it from a copy, or compute it again"
        ) from None


def put(group: "h5py.Group", name: str, values: Any, units: str = "", axes: str = "") -> None:
    """Store numbers, with their units and the meaning of their axes."""
    _store(group, name, np.asarray(values)).attrs.update(
        {key: text for key, text in (("units", units), ("axes", axes)) if text}
    )


def put_text(group: "h5py.Group", name: str, text: str | Sequence[str]) -> None:
    """Store one string, or a list of them, as UTF-8."""
    import h5py

    raw = [line.encode(errors="replace") for line in ([text] if isinstance(text, str) else text)]
    encoded = np.array(raw, h5py.string_dtype("utf-8", max([1, *map(len, raw)])))
    _store(group, name, encoded.reshape(()) if isinstance(text, str) else encoded)


def put_json(group: "h5py.Group", name: str, data: Any) -> None:
    put_text(group, name, json.dumps(data, ensure_ascii=False))


def _store(group: "h5py.Group", name: str, values: np.ndarray) -> "h5py.Dataset":
    packed = values.ndim and values.nbytes > 20_000
    dataset = group.create_dataset(name, data=values, compression="gzip" if packed else None)
    dataset.attrs["crc32"] = zlib.crc32(values.tobytes())
    return dataset


def member(group: "h5py.Group", name: str) -> Any:
    """A group or dataset that lies in this file itself, and not behind a link."""
    import h5py

    for part in name.split("/"):
        if not isinstance(group.get(part, getlink=True), h5py.HardLink):
            raise ValueError(f"{group.name.rstrip('/')}/{part} is missing")
        group = group[part]
    return group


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
