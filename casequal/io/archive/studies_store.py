"""A study on disk while it runs.

The archive is written first, with the plan alone. Each finished point then goes to a small file
of its own in a folder beside it, and the end of the run merges these into the archive. Every
file appears whole or not at all, so a run may be killed at any moment.
"""

import re
import shutil
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, replace
from pathlib import Path

from casequal.core.errors import InputError
from casequal.core.files import NO_ROOM, PathLike, no_temporary_space
from casequal.io.archive import hdf5
from casequal.io.archive.solves import Solved, read_result, write_result
from casequal.io.archive.studies import (
    KIND,
    PENDING,
    VERSION,
    Contents,
    Record,
    read_contents,
    write_contents,
)

POINT = "study point"
_OURS = re.compile(r"[0-9a-f]{20}\.h5|\.[0-9a-f]+\.part|merged\.h5")


class Store:
    """The archive at `path` and its folder of points. Only a `locked` store may be written."""

    IS_THE_USERS = True  # and so other programs may read it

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
            if error.errno in NO_ROOM:
                raise self._refusal(error) from None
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
                    records[point] = Record.from_stored(**hdf5.get_json(file, "record"))
        return records

    def result(self, point: str) -> Solved:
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

    def keep(self, point: str, record: Record, result: Solved | None) -> None:
        """Put one point safely on disk."""
        with self._saving():
            target = self._file(point)
            if target.exists() and not _is_point(target):
                target.unlink()
            with hdf5.writing(target, POINT, VERSION, labelled=False) as file:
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
            self.export(contents, self.path, self.folder)
            self._places = {point: index for index, point in enumerate(contents.ids)}
            self.discard_journal()

    def export(self, contents: Contents, target: PathLike, workshop: Path | None = None) -> None:
        """Write these contents as one archive, with their results copied one at a time."""
        labelled = target != self.path or self.IS_THE_USERS
        with hdf5.writing(target, KIND, VERSION, workshop, labelled) as file, ExitStack() as stack:
            write_contents(file, contents)
            points, older = file.create_group("points"), None
            for index, point in enumerate(contents.ids):
                if not contents.records.get(point, PENDING).stored:
                    continue
                if _is_point(self._file(point)):
                    with hdf5.reading(self._file(point), POINT, VERSION) as newer:
                        points.copy(hdf5.member(newer, "result"), str(index))
                    continue
                if older is None:
                    older = stack.enter_context(hdf5.reading(self.path, KIND, VERSION))
                    hdf5.limit_cache(older)
                    self._places = {p: i for i, p in enumerate(hdf5.get_names(older, "ids"))}
                points.copy(hdf5.member(older, f"points/{self._places[point]}"), str(index))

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
            raise self._refusal(cause) from None

    def _refusal(self, cause: OSError) -> InputError:
        mend = "free some space" if cause.errno in NO_ROOM else "close it in other programs"
        return InputError(
            f"{self.name}: cannot be written ({cause.strerror}); the points saved so far are "
            f"kept, so {mend} and run the same study again"
        )


class TemporaryStore(Store):
    """For a study that was given no archive. Its files go when it does."""

    IS_THE_USERS = False

    def __init__(self) -> None:
        try:
            folder = tempfile.mkdtemp(prefix="casequal-study-")
        except OSError as error:
            raise no_temporary_space(error) from None
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        super().__init__(Path(folder) / "study.h5")

    def _refusal(self, cause: OSError) -> InputError:
        return no_temporary_space(cause)


def _is_point(path: Path) -> bool:
    with suppress(InputError):
        return hdf5.kind_of(path) == POINT
    return False
