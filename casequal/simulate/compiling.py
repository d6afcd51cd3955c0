"""The two decorators that compile the simulator with Numba."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from casequal.simulate import numba_internals

_PUBLIC_OPTIONS: dict[str, Any] = {"error_model": "numpy", "nogil": True}
# Nothing compiled allocates an array, which saves counting references.
_OPTIONS = _PUBLIC_OPTIONS | numba_internals.known_options(_nrt=False, no_cfunc_wrapper=True)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a function that only compiled code calls."""
    inlining = numba_internals.known_options(forceinline=True, no_cpython_wrapper=True)
    return numba.njit(**_OPTIONS, **inlining)(function)


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a function at its first call, and keep it on disk if that can be done."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    if dispatcher is function:  # NUMBA_DISABLE_JIT is set
        return np.errstate(all="ignore")(function)  # compiled code does not warn either
    numba_internals.keep_on_disk(dispatcher, function)
    numba_internals.optimize_lightly(dispatcher)
    return dispatcher
