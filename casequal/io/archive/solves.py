"""The archive of any one solve: a schedule's, or that of an in-line or a feedback design."""

from typing import TYPE_CHECKING

from casequal.core.files import PathLike
from casequal.feedback.result import FeedbackResult
from casequal.io.archive import feedback, hdf5, results
from casequal.results.result import Result

if TYPE_CHECKING:
    from h5py import Group

Solved = Result | FeedbackResult


def load_result(path: PathLike) -> Solved:
    """Read the archive that a result's `save` wrote."""
    layout = feedback if hdf5.kind_of(path) == feedback.KIND else results
    with hdf5.reading(path, layout.KIND, layout.VERSION) as file:
        return read_result(file)


def write_result(group: "Group", result: Solved) -> None:
    if isinstance(result, FeedbackResult):
        feedback.write_feedback(group, result)
    else:
        results.write_result(group, result)


def read_result(group: "Group") -> Solved:
    return feedback.read_feedback(group) if "operation" in group else results.read_result(group)
