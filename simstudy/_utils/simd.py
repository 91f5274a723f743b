"""A numba type for 16 float32 lanes, for kernels whose loops are too short for the compiler to vectorise well.

LLVM maps it to whatever registers the processor has. Vectors take + − * / with each other and with numbers.

An `intrinsic` is called with the types of its arguments. It returns its signature and a function, `build`, that writes
its instructions; or None if it does not take those types.
"""

import math
import operator
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

intrinsic: Any = extending.intrinsic  # untyped, because its first argument vanishes in a call

LANES = 16
LINE = 64  # bytes in a cache line
_FLOATS = ir.VectorType(ir.FloatType(), LANES)


class _Vector(types.Type):
    def __init__(self) -> None:
        super().__init__("simstudy.Vector")


_vector = _Vector()
register_model(_Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


def round_up(count: int, multiple: int) -> int:
    """The least multiple that is at least `count`."""
    return -(-count // multiple) * multiple


def aligned(shape: tuple[int, ...], dtype: Any = np.float32) -> NDArray[Any]:
    """An empty array that starts on a cache line, so that no vector straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    buffer = np.empty(size + LINE, dtype=np.uint8)
    offset = -buffer.ctypes.data % LINE
    return np.ndarray(shape, dtype, buffer, offset)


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


def halves(builder: Any, vector: Any) -> tuple[Any, Any]:
    """Instructions that split a vector into its first and its last lanes."""
    half = vector.type.count // 2
    return shuffled(builder, vector, vector, range(half)), shuffled(builder, vector, vector, range(half, 2 * half))


def summed(builder: Any, vector: Any) -> Any:
    """Instructions that add up a vector's lanes."""
    while vector.type.count > 1:
        vector = builder.fadd(*halves(builder, vector))
    return builder.extract_element(vector, ir.IntType(32)(0))


def _as_vector(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    return value if kind == _vector else repeated(builder, context.cast(builder, value, kind, types.float32))


def _address(context: Any, builder: Any, kinds: Any, values: Any, lanes: ir.Type = _FLOATS) -> Any:
    """A pointer to the lanes that start at array[index], where these are the first two arguments of a call."""
    array_type, index_types = kinds[:2]
    array = context.make_array(array_type)(context, builder, values[0])
    pairs = zip(cgutils.unpack_tuple(builder, values[1]), index_types, strict=True)
    index = [context.cast(builder, value, kind, types.intp) for value, kind in pairs]
    cell = cgutils.get_item_pointer(context, builder, array_type, array, index)
    return builder.bitcast(cell, lanes.as_pointer())


def _addressable(array: Any, index: Any, *other_dtypes: Any) -> bool:
    return bool(array.dtype in (types.float32, *other_dtypes) and array.layout == "C" and len(index) == array.ndim)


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
    """The same array. Its last dimension is `width`, and where that is a constant the compiler now knows it.

    The result does not keep the memory alive, so the array must be one that Python passed to the kernel.
    """

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        same = context.make_array(array)(context, builder, values[0])
        same.shape = builder.insert_value(same.shape, values[1], array.ndim - 1)
        same.meminfo = same.meminfo.type(None)
        return same._getvalue()  # as in numba's guide to extending it

    return array(array, types.intp), build


@intrinsic
def splat(_: Any, number: Any) -> Any:
    """A number in every lane."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _as_vector(context, builder, values[0], number)

    return _vector(number), build


@intrinsic
def lane_sum(_: Any, vector: Any) -> Any:
    """The sum of the lanes."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return summed(builder, values[0])

    return types.float32(_vector), build


def _define_arithmetic(operations: tuple[Callable[..., Any], ...], instruction: str) -> None:
    """Have these Python operators compile to this LLVM instruction when either operand is a vector."""

    def result_type(left: Any, right: Any) -> Any:
        return _vector if _vector in (left, right) else None

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = [_as_vector(context, builder, *pair) for pair in zip(values, signature.args, strict=True)]
        return getattr(builder, instruction)(*operands, flags=["contract"])

    for operation in operations:
        type_callable(operation)(lambda _: result_type)
        lower_builtin(operation, _Vector, _Vector)(build)
        for number in (types.Number, types.Boolean):
            lower_builtin(operation, _Vector, number)(build)
            lower_builtin(operation, number, _Vector)(build)


_define_arithmetic((operator.add, operator.iadd), "fadd")
_define_arithmetic((operator.sub, operator.isub), "fsub")
_define_arithmetic((operator.mul, operator.imul), "fmul")
_define_arithmetic((operator.truediv, operator.itruediv), "fdiv")
