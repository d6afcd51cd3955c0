"""The layout of a robust design's archive. docs/archives.md describes it."""

from casequal.core.files import PathLike
from casequal.io.archive import hdf5
from casequal.io.archive.hdf5 import get, get_json, get_names, member, put, put_json, put_text
from casequal.io.archive.results import read_result, write_result
from casequal.robust.designing import RobustDesign, Round
from casequal.robust.stress_archive import read_replanned, write_replanned
from casequal.scenario.variation import Variation

KIND, VERSION = "robust", 2


def save_robust_design(study: RobustDesign, path: PathLike) -> None:
    with hdf5.writing(path, KIND, VERSION) as file:
        put_json(file, "variation", study.variation.model_dump(mode="json"))
        put(file, "target", study.target)
        put_text(file, "notes", study.notes)
        put(file, "cost", [cost for cost, _ in study.curve], axes="round")
        write_result(file.create_group("rounds/0/result"), study.nominal)
        for index, entry in enumerate(study.rounds):
            if index:
                write_result(file.create_group(f"rounds/{index}/result"), entry.result)
            write_replanned(file.create_group(f"rounds/{index}/fresh"), entry.fresh)


def load_robust_design(path: PathLike) -> RobustDesign:
    """Read the archive that `RobustDesign.save` wrote."""
    with hdf5.reading(path, KIND, VERSION) as file:
        nominal = read_result(member(file, "rounds/0/result"))
        rounds = tuple(
            Round(
                read_result(member(file, f"rounds/{index}/result")) if index else nominal,
                read_replanned(member(file, f"rounds/{index}/fresh")),
            )
            for index in range(len(get(file, "cost")))
        )
        return RobustDesign(
            nominal=nominal,
            variation=Variation.parse(get_json(file, "variation"), "variation"),
            target=float(get(file, "target")),
            rounds=rounds,
            notes=get_names(file, "notes"),
        )
