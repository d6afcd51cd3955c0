"""A Numba type for LANES numbers side by side, which compiles to vector instructions.

`by_lanes(array)` sees an array's last axis as one such value. Values take +, -, *, /, `min`,
`max` and `>` (which gives 1 or 0), with each other and with plain numbers. Left to vectorize
loops over the lanes by itself, the compiler gives several times slower code.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_cast,
    models,
    register_model,
    type_callable,
)
from numpy.typing import ArrayLike

from casequal.core.arrays import Floats

LANES = 32
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(8 * np.dtype(np.intp).itemsize)


def laned(*shape: int, fill: ArrayLike = 0.0) -> Floats:
    """A new array [*shape, lane], whose values do not straddle cache lines."""
    room = np.empty(math.prod(shape) * LANES + 8)
    skip = -room.__array_interface__["data"][0] % 64 // 8
    array = room[skip : skip + len(room) - 8].reshape(*shape, LANES)
    array[...] = fill
    return array


def compiled(function: Callable[..., Any]) -> Any:
    """Compile at the first call, for this processor. The function may not allocate arrays."""
    options: Any = {"error_model": "numpy", "nogil": True, "forceinline": True, "_nrt": False}
    if function.__name__.startswith("_"):
        options |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
        return numba.njit(**options)(function)
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder for the cache can be written
        return numba.njit(**options)(function)


class _Lanes(types.Type):
    def unify(self, _: Any, other: Any) -> Any:
        return self if isinstance(other, types.Number) else None


class _LaneArray(types.Type):
    """Held as the address of the data and the length of the second axis."""


_LANES, _ARRAY = _Lanes("lanes"), _LaneArray("lane_array")
_HELD = ir.LiteralStructType([_VECTOR.as_pointer(), _INDEX])
register_model(_Lanes)(lambda known, kind: models.PrimitiveModel(known, kind, _VECTOR))
register_model(_LaneArray)(lambda known, kind: models.PrimitiveModel(known, kind, _HELD))


def _by_lanes(_: Any, array: Any) -> Any:
    """A view of a contiguous array [a, lane] or [a, b, lane], to index by `a` or by `a, b`."""

    def build(context: Any, builder: Any, _: Any, given: Any) -> Any:
        parts = context.make_array(array)(context, builder, given[0])
        data = builder.bitcast(parts.data, _VECTOR.as_pointer())
        return cgutils.pack_struct(builder, [data, builder.extract_value(parts.shape, 1)])

    return (_ARRAY(array), build) if array.layout == "C" and array.dtype == types.float64 else None


by_lanes: Any = intrinsic(_by_lanes)


def _address(builder: Any, array: Any, index: Any) -> Any:
    if index.type != _INDEX:
        a, b = cgutils.unpack_tuple(builder, index, 2)
        index = builder.add(builder.mul(a, builder.extract_value(array, 1)), b)
    return builder.gep(builder.extract_value(array, 0), [index])


type_callable(operator.getitem)(lambda _: lambda a, index: _LANES if a == _ARRAY else None)
type_callable(operator.setitem)(lambda _: lambda a, index, new: types.none if a == _ARRAY else None)


@lower_builtin(operator.getitem, _LaneArray, types.Any)
def _load(_: Any, builder: Any, __: Any, given: Any) -> Any:
    return builder.load(_address(builder, *given), align=8)


@lower_builtin(operator.setitem, _LaneArray, types.Any, types.Any)
def _store(context: Any, builder: Any, signature: Any, given: Any) -> Any:
    value = context.cast(builder, given[2], signature.args[2], _LANES)
    builder.store(value, _address(builder, *given[:2]), align=8)
    return context.get_dummy_value()


@lower_cast(types.Number, _Lanes)
def _spread(context: Any, builder: Any, kind: Any, _: Any, number: Any) -> Any:
    number = context.cast(builder, number, kind, types.float64)
    first = builder.insert_element(_VECTOR(None), number, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _define(operation: Any, emit: Callable[[Any, Any, Any], Any]) -> None:
    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        pairs = zip(given, signature.args, strict=True)
        return emit(builder, *(context.cast(builder, *pair, _LANES) for pair in pairs))

    type_callable(operation)(lambda _: lambda a, b: _LANES if _LANES in (a, b) else None)
    for kinds in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
        lower_builtin(operation, *kinds)(build)


for _name, _emit in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    for _form in (_name, f"i{_name}"):
        _define(getattr(operator, _form), getattr(ir.IRBuilder, _emit))
_define(max, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
_define(min, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
_define(operator.gt, lambda builder, a, b: builder.uitofp(builder.fcmp_ordered(">", a, b), _VECTOR))
