"""The types of uno's options. CasADi drops one that is unknown or of another type, in silence."""

import ctypes
from functools import cache
from pathlib import Path
from typing import Any

import casadi as ca

from casequal.results.solver_options import Option

_TYPES = {0: int, 1: float, 2: bool, 3: str}  # by their codes in uno's C interface
_WORDS = {int: "a whole number", float: "a number", bool: "true or false", str: "a word"}


def as_uno_wants(name: str, value: Option) -> Option:
    """Return the value, as a float if it is a whole number for an option that takes a float."""
    return float(value) if type(value) is int and _type_of(name) is float else value


def uno_refusal(name: str, value: Option) -> str | None:
    """Return why uno would ignore this option, or None if it heeds it or cannot be asked."""
    if name == "preset" or _library() is None:  # CasADi handles the preset itself
        return None
    if (wanted := _type_of(name)) is None:
        return "it has no such option"
    return None if type(as_uno_wants(name, value)) is wanted else f"it takes {_WORDS[wanted]}"


@cache
def _type_of(name: str) -> type | None:
    if (uno := _library()) is None:
        return None
    solver = ctypes.c_void_p(uno.uno_create_solver())
    try:
        return _TYPES.get(uno.uno_get_solver_option_type(solver, name.encode()))
    finally:
        uno.uno_destroy_solver(solver)


@cache
def _library() -> Any:
    """Return the uno that CasADi's wheel carries, or None in a build that keeps it elsewhere."""
    for suffix in ("so", "dylib", "dll"):
        try:
            uno = ctypes.CDLL(str(Path(ca.__file__).with_name(f"libuno.{suffix}")))
            uno.uno_create_solver.restype = ctypes.c_void_p
        except (OSError, AttributeError):
            continue
        return uno
    return None
