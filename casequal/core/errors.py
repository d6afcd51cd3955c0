"""The errors that casequal raises."""

from collections.abc import Iterable
from difflib import get_close_matches


class CasequalError(Exception):
    """Base of every error that casequal raises on purpose."""


class InputError(CasequalError):
    """A file, value or option cannot be used. The message names the place and the mend."""


class SolverError(CasequalError):
    """The solvers cannot run on this installation."""


def shortened(text: str, most: int = 250) -> str:
    """A user's text, cut to a length that suits a message."""
    return text if len(text) <= most else f"{text[: most // 2]}...{text[-most // 4 :]}"


def suggest(word: str, valid: Iterable[str]) -> str:
    """The mend for a misspelt name: the nearest valid ones, or else the first few."""
    by_lower = {name.lower(): name for name in valid}
    near = get_close_matches(shortened(word).lower(), by_lower, n=3)
    if near:
        return f"did you mean {' or '.join(repr(by_lower[name]) for name in near)}?"
    names = list(by_lower.values())
    if not names:
        return "there are none to choose from"
    return f"use one of: {', '.join(names[:12])}{', ...' if len(names) > 12 else ''}"
