"""Reading text and writing files so that nothing is left half written."""

import codecs
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from casequal.core.decoding import decode
from casequal.core.errors import InputError

PathLike = str | os.PathLike[str]

MAX_TEXT_BYTES = 100_000_000


def read_bytes(path: PathLike) -> bytes:
    """A file's content, if it is within the size limit."""
    try:
        with Path(path).open("rb") as file:
            # A pipe or device states no size, so the read is capped as well.
            small = os.fstat(file.fileno()).st_size <= MAX_TEXT_BYTES
            raw = file.read(MAX_TEXT_BYTES + 1) if small else b""
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"{path}: cannot be read ({cause}); check the path") from None
    if not small or len(raw) > MAX_TEXT_BYTES:
        raise InputError(
            f"{path}: larger than the limit of {MAX_TEXT_BYTES // 10**6} MB; "
            "use a shorter period or a coarser step"
        )
    return raw


def read_text(path: PathLike) -> str:
    """A text file's content in any common encoding, with plain newlines."""
    return decode(read_bytes(path), str(path))[0]


def check_writable(path: PathLike) -> None:
    """Refuse an output path that cannot work, before any time is spent on its content."""
    target = Path(path)
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"{path}: is not an ordinary file; give a file name")
        folder = next(parent for parent in target.absolute().parents if parent.exists())
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}); choose another") from None
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"{path}: {folder} is not a folder that you can write to; choose another")


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path beside `path`, which takes its place only once it is whole."""
    check_writable(path)
    target = Path(path).resolve()
    scratch = target.with_name(f".{secrets.token_hex(6)}.part")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            with scratch.open("rb+") as written:
                os.fsync(written.fileno())
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise InputError(
            f"{path}: cannot be written ({cause}); free some space or choose another place"
        ) from None


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def check_json_target(path: PathLike) -> None:
    """Refuse to write JSON over a file of another kind, such as a scenario or an archive."""
    check_writable(path)
    with suppress(OSError), Path(path).open("rb") as existing:
        if existing.read(200).lstrip(codecs.BOM_UTF8 + b" \t\r\n")[:1] not in (b"", b"{"):
            raise InputError(
                f"{path}: exists and is not a JSON design, so it is left as it is; "
                "choose another name, or remove it yourself"
            )
