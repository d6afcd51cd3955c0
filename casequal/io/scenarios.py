"""Scenarios from TOML files, the user's own or those that ship with casequal."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

from casequal.core.decoding import decode, is_wide
from casequal.core.errors import InputError, shortened, suggest
from casequal.core.files import PathLike, read_bytes
from casequal.io.linked import table_files, with_tables
from casequal.scenario.schema import MAX_BATCHES, TOO_MANY_BATCHES, Scenario

MAX_KEY_PARTS = 16  # tomllib's work grows with the square of their number
MAX_WORD = 1000  # characters in a number or a bare key

_STRING = r"""(?:"(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?)"""
_LONG_STRING = r"""(?s:"{3}(?:[^"\\]|\\.|"(?!""))*+"{0,5}|'{3}(?:[^']|'(?!''))*+'{0,5})"""
_EXCESSES = re.compile(
    rf"{_LONG_STRING}|{_STRING}|#.*"  # matched only to be passed over
    rf"|(?P<key>(?:\.[ \t]*+(?:[\w-]++|{_STRING})[ \t]*+){{{MAX_KEY_PARTS}}})"
    rf"|(?P<word>(?<![\w-])[\w-]{{{MAX_WORD + 1}}})"
)
_KEYS_OF_A_BATCH = re.compile(r"end *="), re.compile(r"flow *= *[^ {]")
_COMMENT_LINE = re.compile(r"(?m)^[ \t]*#.*")
_COMMENT = re.compile(rb"""("(?:[^"\\\r\n]|\\.){0,999}+"|'[^'\r\n]{0,999}+')|#[^\r\n]*""")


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
    data = with_tables(_read_toml(path, str(source)), path.parent, str(source))
    return Scenario.parse({"name": path.stem, **data}, str(source))


def input_files(source: PathLike) -> list[Path]:
    """Every file that `load` reads for this scenario, so that no output overwrites one."""
    path = locate(source)
    if b"table" not in read_bytes(path).replace(b"\0", b""):
        return [path]  # spares a long scenario a second parse
    return [path, *table_files(_read_toml(path, str(source)), path.parent)]


def _read_toml(path: Path, origin: str) -> dict[str, Any]:
    raw = read_bytes(path)
    if not raw.isascii() and not is_wide(raw):
        # Comments may be in any code page: only the rest has to be decoded for sure.
        raw = _COMMENT.sub(lambda match: match[1] or b"", raw)
    text = decode(raw, origin)[0]
    _refuse_excesses(text, origin)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{origin}: its brackets are nested too deeply; remove some") from None
    except ValueError as error:
        mend = _toml_mend(str(error), text)
        raise InputError(f"{origin}: {shortened(str(error))}; {mend}") from None


def _refuse_excesses(text: str, origin: str) -> None:
    """Spare the parser what no scenario has, and what would cost it minutes and gigabytes."""
    if text.count("flow") > MAX_BATCHES:
        code = _COMMENT_LINE.sub("", text)
        # Each batch has an end and a flow. A window has an end too, but its flow is a range.
        if min(len(key.findall(code)) for key in _KEYS_OF_A_BATCH) > MAX_BATCHES:
            raise InputError(f"{origin}: sources: {TOO_MANY_BATCHES}")
    for found in _EXCESSES.finditer(text):
        if found.lastgroup:
            line = text.count("\n", 0, found.start()) + 1
            excess = {
                "key": f"a key has more than {MAX_KEY_PARTS} dotted parts",
                "word": f"a number or key has more than {MAX_WORD:,} characters",
            }
            raise InputError(f"{origin}: line {line}: {excess[found.lastgroup]}; shorten it")


def _toml_mend(message: str, text: str) -> str:
    if "twice" in message or "overwrite" in message:
        return "give each name and key once"
    number = re.search(r"line (\d+)", message)
    line = text.split("\n")[int(number[1]) - 1 if number else -1][:1000]
    for pattern, mend in (
        ("\xa0", "replace the no-break space there with a plain one"),
        ("[“”‘’]", 'replace the curly quotes there with plain ones (")'),
        ("^```", "remove the code fence"),
        (r'"[^"]*\\', "write a path with / or in single quotes"),
        (r"= *\d+,\d", "write numbers with a decimal point and no thousands separator"),
        (r"= *[\d.]+ +[^\W\d]", 'put a number with its unit in quotes, as in "12 L/s"'),
    ):
        if re.search(pattern, line):
            return mend
    return "correct the TOML there"


def as_scenario(source: Scenario | PathLike) -> Scenario:
    """Let public functions take a scenario, its path or its bundled name alike."""
    if not isinstance(source, Scenario | str | os.PathLike):
        raise InputError(
            f"scenario: a {type(source).__name__} cannot be used; give a path, a bundled name "
            "or a casequal.Scenario"
        )
    return source if isinstance(source, Scenario) else load(source)
