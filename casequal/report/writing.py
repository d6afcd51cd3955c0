"""Writing the report that suits a result, a study or an archive."""

import os
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, NamedTuple

from casequal.core.errors import InputError
from casequal.core.files import PathLike
from casequal.io.archive.hdf5 import kind_of
from casequal.report.page import check_page_path
from casequal.report.sizing import Sizing, checked_sizing
from casequal.report.units import units_of


class Kind(NamedTuple):
    """How one kind of archive is reported. Functions are "module:name" within casequal."""

    holds: str  # the name of the class that is loaded
    load: str  # (path) -> that class
    page: str  # (that class, Units, Sizing) -> Page


KINDS = {
    "result": Kind("Result", "io.archive.results:load_result", "report.design:design_page"),
    "study": Kind("Study", "studies.study:load_study", "report.study:study_page"),
    "stress": Kind("StressTest", "io.archive.stress:load_stress", "report.stress:stress_page"),
    "robust": Kind(
        "RobustDesign", "io.archive.stress_rounds:load_robust_design", "report.stress:robust_page"
    ),
}


def write_report(
    source: Any, path: PathLike, *, units: str = "si", sizing: Sizing | None = None
) -> None:
    """Write one self-contained HTML file.

    Args:
        source: A result or a study, or the path of its archive.
        path: The file to write, ending in .html.
        units: "si" or "us".
        sizing: The settings of the tanks' sizing sheet.
    """
    check_page_path(path)
    system, sizing = units_of(units), checked_sizing(sizing)
    kind, subject = opened(source, path)
    resolve_name(f"casequal.{KINDS[kind].page}")(subject, system, sizing).save(path)


def opened(source: Any, output: PathLike) -> tuple[str, Any]:
    """The kind of a source, and the source itself or what its archive holds."""
    if not isinstance(source, str | os.PathLike):
        for name, kind in KINDS.items():
            if any(ancestor.__name__ == kind.holds for ancestor in type(source).__mro__):
                return name, source
        raise InputError(f"{source!r:.60}: give a result, a study or the path of an archive")
    name = kind_of(source)
    if Path(output).exists() and Path(output).samefile(source):
        raise InputError(f"{output}: is the archive itself; give the output its own name")
    if name not in KINDS:
        raise InputError(f"{source}: holds a {name}, which this release cannot report; upgrade")
    return name, resolve_name(f"casequal.{KINDS[name].load}")(source)
