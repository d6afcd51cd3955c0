"""The archive of any one solve: a schedule's, or a control law's."""

from types import ModuleType
from typing import TYPE_CHECKING

from casequal.control.result import FeedbackResult
from casequal.core.files import PathLike
from casequal.io.archive import codec, feedback, hdf5, results
from casequal.results.result import BaseResult, Result

if TYPE_CHECKING:
    from h5py import Group

Solved = Result | FeedbackResult


def layout_of(operation: str) -> ModuleType:
    """The module that states the KIND and the VERSION of such a result's archive."""
    return results if operation == "schedule" else feedback


def save_result(result: BaseResult, path: PathLike) -> None:
    layout = layout_of(result.operation)
    with hdf5.writing(path, layout.KIND, layout.VERSION) as file:
        write_result(file, result)


def load_result(path: PathLike) -> Solved:
    """Read the archive that a result's `save` wrote."""
    layout = feedback if hdf5.kind_of(path) == feedback.KIND else results
    with hdf5.reading(path, layout.KIND, layout.VERSION) as file:
        return read_result(file)


def write_result(group: "Group", result: BaseResult) -> None:
    """Fill a group, which may be a whole file or part of a larger archive."""
    codec.write(group, result)


def read_result(group: "Group") -> Solved:
    is_law = hdf5.has(group, "operation")
    result = codec.read(group, FeedbackResult) if is_law else codec.read(group, Result)
    if not result.cases:
        raise ValueError("its cases are missing")
    if any((case.design is None) != (case.verification is None) for case in result.cases):
        raise ValueError("a design or its verdict is missing")
    return result
