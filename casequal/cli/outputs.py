"""Refusing, before any work, outputs that cannot be written or would destroy another file."""

from collections.abc import Sequence
from pathlib import Path
from types import ModuleType

from casequal.core.errors import InputError
from casequal.core.files import check_json_target, check_kind, check_writable

Paths = Sequence[Path | None]


def check_outputs(
    *,
    scenarios: Sequence[str | None] = (),
    inputs: Sequence[str | Path | None] = (),
    archives: Sequence[tuple[Path | None, ModuleType | None]] = (),
    designs: Paths = (),
    figures: Paths = (),
    tables: Paths = (),
) -> None:
    """The first two are read. Each archive comes with the module of its format, if any."""
    from casequal.io.archive.hdf5 import check_replaceable
    from casequal.io.scenarios import input_files

    read = [path for scenario in filter(None, scenarios) for path in input_files(scenario)]
    taken = {Path(path).resolve() for path in filter(None, [*read, *inputs])}
    for path in filter(None, [*(path for path, _ in archives), *designs, *figures, *tables]):
        check_writable(path)
        if path.resolve() in taken:
            raise InputError(
                f"{path}: is named twice in this command; give the output its own name"
            )
        taken.add(path.resolve())
    for archive, layout in archives:
        if archive and layout:
            check_replaceable(archive, layout.KIND, layout.VERSION)
    for path in filter(None, designs):
        check_json_target(path)
    for path in filter(None, figures):
        from casequal.report.figures import check_figure_path

        check_figure_path(path)
    for path in filter(None, tables):
        from casequal.report.sheets import check_table_path

        check_table_path(path)
    for path in filter(None, [*figures, *tables]):
        check_kind(path)
