"""The show command."""

from pathlib import Path
from typing import Annotated

import typer

import casequal


def show(
    archive: Annotated[Path, typer.Argument(help="An HDF5 archive.")],
    log: Annotated[bool, typer.Option("--log", help="Print the solvers' log instead.")] = False,
) -> None:
    """Summarize an archive."""
    result = casequal.load_result(archive)
    print(result.log if log else result.summary())
