"""Scenarios from TOML files, the user's own or those that ship with casequal."""

import tomllib
from pathlib import Path

from casequal.errors import InputError, suggest
from casequal.files import PathLike, read_text
from casequal.scenario.schema import Scenario


def bundled() -> dict[str, Path]:
    """The scenarios that ship with casequal, by name."""
    here = Path(__file__).parent
    # A wheel carries them inside the package; a clone keeps them at its top level.
    folder = here / "bundled" if (here / "bundled").is_dir() else here.parents[1] / "scenarios"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def locate(source: PathLike) -> Path:
    """The file behind a path or the name of a bundled scenario."""
    path, shipped = Path(source), bundled()
    if str(source) in shipped and not path.is_file():
        return shipped[str(source)]
    if path.name == str(source) and not path.suffix and not path.exists():
        raise InputError(
            f"{source}: no such file or bundled scenario; {suggest(path.name, shipped)}"
        )
    return path


def load(source: PathLike) -> Scenario:
    """Read a scenario from a TOML file, or by the name of a bundled one such as "example2"."""
    path = locate(source)
    try:
        data = tomllib.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        twice = "twice" in str(error) or "overwrite" in str(error)
        mend = "give each name and key once" if twice else "correct the TOML there"
        raise InputError(f"{source}: {error}; {mend}") from None
    return Scenario.parse({"name": path.stem, **data}, str(source))


def as_scenario(source: Scenario | PathLike) -> Scenario:
    """Let public functions take a scenario, its path or its bundled name alike."""
    return source if isinstance(source, Scenario) else load(source)
