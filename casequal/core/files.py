"""Reading text and writing files so that nothing is left half written."""

import codecs
import errno
import os
import re
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from casequal.core.decoding import decode
from casequal.core.errors import InputError
from casequal.core.scratch import scratch_file

PathLike = str | os.PathLike[str]

MAX_TEXT_BYTES = 100_000_000
NO_ROOM = (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)

# The kinds of file that can be told from their first bytes, and the suffixes that promise them.
_KINDS = (
    ("an HDF5 archive", rb"\x89HDF", ()),
    ("a PNG figure", rb"\x89PNG", (".png",)),
    ("a PDF file", rb"%PDF-", (".pdf",)),
    ("a workbook or another zip file", rb"PK\x03\x04", (".xlsx",)),
    ("an old or protected Office file", rb"\xd0\xcf\x11\xe0", ()),
    ("a photograph", rb"\xff\xd8\xff", ()),
    ("a web page", rb"(?i)<(!doctype html|html)", (".html", ".htm")),
    ("an SVG figure", rb"(?s)(?=<).*?<svg", (".svg",)),
    ("a JSON file", rb'\{\s*"', (".json",)),
    ("a scenario", rb"(?ms).*?^[ \t]*(cycle[ \t]*=|\[\[?(sources|sinks)[].])", (".toml",)),
)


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
    with _naming(path):
        if target.exists():
            if not target.is_file():
                raise InputError(f"{path}: is not an ordinary file; give a file name")
            # The mode counts even for an administrator, whom the system would let through.
            if not target.stat().st_mode & 0o222 or not os.access(target, os.W_OK):
                raise InputError(
                    f"{path}: is read-only, so it is left as it is; choose another name, or make "
                    "it writable"
                )
            target.open("rb+").close()  # fails on Windows while Excel has it open
        folder = next(parent for parent in target.resolve().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"{path}: {folder} is not a folder that you can write to; choose another")


def check_kind(path: PathLike, content: PathLike | None = None) -> None:
    """Refuse to replace a file of another kind than `content`, or else than its suffix promises."""
    if (found := _kind_of(path)) is None:
        return
    promised = (kind for kind, _, suffixes in _KINDS if Path(path).suffix.lower() in suffixes)
    if found != (_kind_of(content) if content else next(promised, None)):
        raise other_kind(path, f"is {found}")


def check_json_target(path: PathLike) -> None:
    """Refuse to write a JSON design over anything but another one."""
    check_writable(path)
    text = _opening(path, MAX_TEXT_BYTES).rstrip()
    layouts = ((b'"times"', b'"pipes"'), (b'"routes"', b'"pumps"'))  # a schedule, a control law
    design = text.startswith(b"{") and any(all(key in text for key in keys) for keys in layouts)
    if not design and text not in (b"", b"{}"):
        raise other_kind(path, "is not a JSON design")


def other_kind(path: PathLike, finding: str) -> InputError:
    """The refusal to write over a file that is something else."""
    return InputError(
        f"{path}: exists and {finding}, so it is left as it is; choose another name, or remove "
        "it yourself"
    )


@contextmanager
def replacing(path: PathLike, workshop: Path | None = None) -> Iterator[Path]:
    """Yield a scratch path, which takes the place of `path` only once it is whole.

    It lies beside `path`, or in the `workshop` folder on the same disk. A file that is there
    passes on its mode and owner, and is refused if it is read-only or of another kind.
    """
    check_writable(path)
    target = Path(path).resolve()
    scratch = scratch_file(workshop or target.parent)
    with _naming(path):
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            if target.exists():
                _inherit(scratch, target.stat())
            yield scratch
            check_kind(path, scratch)
            _sync(scratch, os.O_RDWR)
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
    with suppress(OSError):  # not every system can make a rename last through a power cut
        _sync(target.parent, os.O_RDONLY)


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def no_temporary_space(error: OSError) -> InputError:
    """What to raise when work in the system's temporary folder fails."""
    # Python says "not found" once it has tried all the usual folders.
    cause = "it is full or missing" if error.errno in (errno.ENOENT, None) else error.strerror
    return InputError(
        f"the temporary folder cannot be written ({cause}); free some space there, or set TMPDIR "
        "to another folder"
    )


@contextmanager
def _naming(path: PathLike) -> Iterator[None]:
    """Turn the system's refusal to write into the advice that fits it."""
    try:
        yield
    except OSError as error:
        mend = "choose another name or place"
        if error.errno in NO_ROOM:
            mend = "free some space or choose another place"
        elif error.errno in (errno.EACCES, errno.EBUSY) and os.access(path, os.W_OK):
            mend = "close it in any program that has it open, such as Excel, or choose another name"
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise InputError(f"{path}: cannot be written ({cause}); {mend}") from None


def _opening(path: PathLike, size: int) -> bytes:
    """A file's first bytes, after any byte-order mark and white space."""
    with suppress(OSError), Path(path).open("rb") as file:
        return file.read(size).removeprefix(codecs.BOM_UTF8).lstrip()
    return b""


def _kind_of(path: PathLike) -> str | None:
    opening = _opening(path, 2**16)
    return next((kind for kind, pattern, _ in _KINDS if re.match(pattern, opening)), None)


def _inherit(scratch: Path, old: os.stat_result) -> None:
    """Before anything is written, so that private content is never open to others."""
    scratch.touch(0o600)
    for owner in (-1, old.st_uid):  # anyone may keep the group, but only root the owner
        with suppress(OSError, AttributeError):  # Windows has no chown
            os.chown(scratch, owner, old.st_gid)
    with suppress(OSError):  # nor has every disk modes
        scratch.chmod(stat.S_IMODE(old.st_mode))


def _sync(path: Path, access: int) -> None:
    handle = os.open(path, access)
    try:
        os.fsync(handle)
    finally:
        os.close(handle)
