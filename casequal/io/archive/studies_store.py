"""A study on disk while it runs.

The archive is written first, with the plan alone. Each finished point then goes to a small file
of its own in a folder beside it, and the end of the run merges these into the archive. Every
file appears whole or not at all, so a run may be killed at any moment.
"""

import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING

from casequal.core.errors import InputError
from casequal.core.files import PathLike, replacing
from casequal.io.archive import hdf5
from casequal.io.archive.results import read_result, write_result
from casequal.io.archive.studies import (
    KIND,
    VERSION,
    Contents,
    Record,
    limit_cache,
    read_contents,
    write_study,
)
from casequal.results.result import Result

if TYPE_CHECKING:
    from h5py import Group

POINT = "study point"
_OURS = re.compile(r"[0-9a-f]{20}\.h5|\.[0-9a-f]+\.part|merged\.h5")


class Store:
    """The archive at `path` and its folder of points. Only a `locked` store may be written."""

    def __init__(self, path: PathLike) -> None:
        self.name = str(path)
        self.path = Path(path).resolve()
        self.folder = self.path.with_name(f"{self.path.name}.points")
        self._places: dict[str, int] = {}  # of the points in the archive

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other runs out. The system lifts the lock if this process dies."""
        from filelock import FileLock, Timeout

        lock = FileLock(self.folder / "lock", timeout=0.5)
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            lock.acquire()
        except (Timeout, FileNotFoundError):
            raise InputError(
                f"{self.name}: another run is writing it; wait for that run, or choose another name"
            ) from None
        except OSError as error:
            raise InputError(
                f"{self.folder}: cannot be written ({error.strerror}); choose another archive name"
            ) from None
        try:
            yield
        finally:
            with suppress(OSError):
                if not self._leftovers():
                    Path(lock.lock_file).unlink()
            lock.release()
            with suppress(OSError):
                self.folder.rmdir()

    def read(self) -> Contents:
        """The archive, with the points that have been finished since it was written."""
        hdf5.kind_of(self.name if not self.path.is_file() else self.path)
        newer = self.journal()  # first, since a running study may merge and remove these
        contents = read_contents(self.path)
        self._places = {point: index for index, point in enumerate(contents.ids)}
        newer = {point: record for point, record in newer.items() if point in self._places}
        complete = contents.complete and not newer
        return replace(contents, records=contents.records | newer, complete=complete)

    def journal(self) -> dict[str, Record]:
        """The records in the folder. A damaged file counts as a point not yet solved."""
        records = {}
        for path in self._leftovers():
            with suppress(InputError), hdf5.reading(path, POINT, VERSION) as file:
                if path == self._file(point := hdf5.get_text(file, "id")):
                    records[point] = Record(**hdf5.get_json(file, "record"))
        return records

    def result(self, point: str) -> Result:
        with suppress(InputError), hdf5.reading(self._file(point), POINT, VERSION) as file:
            return read_result(hdf5.member(file, "result"))
        with hdf5.reading(self.path, KIND, VERSION) as file:
            # A later run may have added points, and so moved this one.
            ids, place = hdf5.member(file, "ids"), self._places.get(point, 0)
            if place >= len(ids) or ids[place].decode() != point:
                self._places = {p: index for index, p in enumerate(hdf5.get_names(file, "ids"))}
            if point in self._places:
                return read_result(hdf5.member(file, f"points/{self._places[point]}"))
        raise InputError(f"{self.name}: now holds another study; load it again")

    def keep(self, point: str, record: Record, result: Result | None) -> None:
        """Put one point safely on disk."""
        with self._saving():
            target = self._file(point)
            if target.exists() and not _is_point(target):
                target.unlink()
            with hdf5.writing(target, POINT, VERSION) as file:
                hdf5.put_text(file, "id", point)
                hdf5.put_json(file, "record", asdict(record))
                if result is not None:
                    write_result(file.create_group("result"), result)

    def merge(self, contents: Contents) -> None:
        """Replace the archive with one that holds these contents, and empty the folder."""
        with self._saving():
            for path in self._leftovers():
                if not _is_point(path):
                    path.unlink()
            # Built within the folder, where the next run finds what a killed one has left.
            self.export(contents, self.folder / "merged.h5")
            (self.folder / "merged.h5").replace(self.path)
            _sync(self.path.parent)
            self._places = {point: index for index, point in enumerate(contents.ids)}
            self.discard_journal()

    def export(self, contents: Contents, target: PathLike) -> None:
        """Write these contents, with their results, as one archive."""
        with replacing(target) as scratch, ExitStack() as stack:
            older: list[Group] = []

            def copy(point: str, group: "Group", name: str) -> None:
                if _is_point(self._file(point)):
                    with hdf5.reading(self._file(point), POINT, VERSION) as file:
                        group.copy(hdf5.member(file, "result"), name)
                    return
                if not older:
                    older.append(stack.enter_context(hdf5.reading(self.path, KIND, VERSION)))
                    limit_cache(older[0])
                    self._places = {p: i for i, p in enumerate(hdf5.get_names(older[0], "ids"))}
                group.copy(hdf5.member(older[0], f"points/{self._places[point]}"), name)

            try:
                write_study(scratch, contents, copy)
            except OSError:
                stack.close()  # or the older archive would be blamed for it
                raise

    def discard_journal(self) -> None:
        for path in self._leftovers():
            path.unlink(missing_ok=True)

    def _file(self, point: str) -> Path:
        return self.folder / f"{point}.h5"

    def _leftovers(self) -> list[Path]:
        try:
            return [path for path in self.folder.iterdir() if _OURS.fullmatch(path.name)]
        except OSError:
            return []

    @contextmanager
    def _saving(self) -> Iterator[None]:
        try:
            yield
        except (InputError, OSError) as error:
            cause = error if isinstance(error, OSError) else error.__context__
            if not isinstance(cause, OSError) or not cause.errno:
                raise
            raise InputError(
                f"{self.name}: cannot be written ({os.strerror(cause.errno)}); the points "
                "saved so far are kept, so free some space and run the same study again"
            ) from None


def _is_point(path: Path) -> bool:
    with suppress(InputError):
        return hdf5.kind_of(path) == POINT
    return False


def _sync(folder: Path) -> None:
    """Make a rename last through a power cut, where the system allows."""
    with suppress(OSError):
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
