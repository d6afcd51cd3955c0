"""The layout of a robust design's archive."""

from typing import TYPE_CHECKING

from casequal.core.files import PathLike
from casequal.io.archive import codec, hdf5
from casequal.io.archive.codec import Stored, lay_out
from casequal.io.archive.hdf5 import get, member, put
from casequal.results.result import Result
from casequal.workflows.robust.designing import RobustDesign, Round
from casequal.workflows.stress import (
    stress_archive as stress_archive,  # it lays out a round's samples
)

if TYPE_CHECKING:
    from h5py import Group

KIND, VERSION = "robust", 3

_NOMINAL = "rounds/0/result"


def save_robust_design(study: RobustDesign, path: PathLike) -> None:
    with hdf5.writing(path, KIND, VERSION) as file:
        codec.write(file, study)


def load_robust_design(path: PathLike) -> RobustDesign:
    """Read the archive that `RobustDesign.save` wrote."""
    with hdf5.reading(path, KIND, VERSION) as file:
        return codec.read(file, RobustDesign)


def _write_curve(group: "Group", study: RobustDesign) -> None:
    """The nominal result is that of round 0, and lies there even if no round was judged."""
    put(group, "cost", [cost for cost, _ in study.curve], axes="round")
    if not study.rounds:
        codec.write(group.create_group(_NOMINAL), study.nominal)


def _read_rounds(group: "Group") -> tuple[Round, ...]:
    count = len(get(group, "cost"))
    return tuple(codec.read(member(group, f"rounds/{index}"), Round) for index in range(count))


lay_out(
    RobustDesign,
    _write_curve,
    nominal=Stored(read=lambda group: codec.read(member(group, _NOMINAL), Result), written=False),
    rounds=Stored(read=_read_rounds),
)
