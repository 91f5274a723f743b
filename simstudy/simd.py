"""A numba type for 16 float32 lanes, for kernels whose loops are too short for the compiler to vectorise well.

LLVM maps it to whatever registers the processor has. Vectors take + − * / with each other and with numbers.
"""

import math
import operator
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

intrinsic: Any = extending.intrinsic  # untyped, because its first argument vanishes in a call

LANES = 16
LINE = 64  # bytes
_FLOATS = ir.VectorType(ir.FloatType(), LANES)


class _Vector(types.Type):
    def __init__(self) -> None:
        super().__init__("simstudy.Vector")


_vector = _Vector()
register_model(_Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


def aligned(shape: tuple[int, ...], dtype: Any = np.float32) -> NDArray[Any]:
    """An empty array that starts on a cache line, so that no vector straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    room = np.empty(size + LINE, dtype=np.uint8)
    return np.ndarray(shape, dtype, room, -room.ctypes.data % LINE)


def blocks_of(width: int) -> tuple[int, ...]:
    """An entry for each vector in a row. A tuple's length is part of its type, so a kernel that takes this is compiled
    for one width, and can pass it to `with_width` as a constant."""
    return (0,) * (width // LANES)


def shuffled(builder: Any, left: Any, right: Any, lanes: Iterable[int]) -> Any:
    """Instructions that pick these lanes from two vectors laid end to end."""
    picks = list(lanes)
    return builder.shuffle_vector(left, right, ir.Constant(ir.VectorType(ir.IntType(32), len(picks)), picks))


def repeated(builder: Any, number: Any) -> Any:
    """Instructions that put a float32 in every lane."""
    one = builder.insert_element(_FLOATS(ir.Undefined), number, ir.IntType(32)(0))
    return shuffled(builder, one, one, [0] * LANES)


def summed(builder: Any, vector: Any) -> Any:
    """Instructions that add up a vector's lanes."""
    while (half := vector.type.count // 2) > 0:
        vector = builder.fadd(*(shuffled(builder, vector, vector, range(at, at + half)) for at in (0, half)))
    return builder.extract_element(vector, ir.IntType(32)(0))


def _as_vector(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    return value if kind == _vector else repeated(builder, context.cast(builder, value, kind, types.float32))


def _address(context: Any, builder: Any, kinds: Any, values: Any, lanes: ir.Type = _FLOATS) -> Any:
    array = context.make_array(kinds[0])(context, builder, values[0])
    pairs = zip(cgutils.unpack_tuple(builder, values[1]), kinds[1], strict=True)
    index = [context.cast(builder, value, kind, types.intp) for value, kind in pairs]
    return builder.bitcast(cgutils.get_item_pointer(context, builder, kinds[0], array, index), lanes.as_pointer())


def _addressable(array: Any, index: Any, *others: Any) -> bool:
    return bool(array.dtype in (types.float32, *others) and array.layout == "C" and len(index) == array.ndim)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The 16 entries of a C-ordered float32 or int8 array from the tuple `index` on. Bounds are not checked."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        stored = ir.VectorType(context.get_data_type(array.dtype), LANES)
        lanes = builder.load(_address(context, builder, signature.args, values, stored), align=1, typ=stored)
        return builder.sitofp(lanes, _FLOATS) if array.dtype == types.int8 else lanes

    return (_vector(array, index), build) if _addressable(array, index, types.int8) else None


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """The reverse of `load`."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature.args, values), align=4)

    return (types.void(array, index, _vector), build) if _addressable(array, index) else None


@intrinsic
def with_width(_: Any, array: Any, width: Any) -> Any:
    """The same array. Its last dimension is `width`, and where that is a constant the compiler now knows it."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        same = context.make_array(array)(context, builder, values[0])
        same.shape = builder.insert_value(same.shape, values[1], array.ndim - 1)
        return impl_ret_borrowed(context, builder, array, same._getvalue())

    return array(array, types.intp), build


@intrinsic
def splat(_: Any, number: Any) -> Any:
    """A number in every lane."""
    return _vector(number), lambda context, builder, signature, values: _as_vector(context, builder, values[0], number)


@intrinsic
def lane_sum(_: Any, vector: Any) -> Any:
    """The sum of the lanes."""
    return types.float32(_vector), lambda context, builder, signature, values: summed(builder, values[0])


def _define(operations: tuple[Callable[..., Any], ...], instruction: str) -> None:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = [_as_vector(context, builder, *pair) for pair in zip(values, signature.args, strict=True)]
        return getattr(builder, instruction)(*operands, flags=["contract"])

    for operation in operations:
        type_callable(operation)(lambda _: lambda left, right: _vector if _vector in (left, right) else None)
        lower_builtin(operation, _Vector, _Vector)(build)
        for number in (types.Number, types.Boolean):
            lower_builtin(operation, _Vector, number)(build)
            lower_builtin(operation, number, _Vector)(build)


_define((operator.add, operator.iadd), "fadd")
_define((operator.sub, operator.isub), "fsub")
_define((operator.mul, operator.imul), "fmul")
_define((operator.truediv, operator.itruediv), "fdiv")
