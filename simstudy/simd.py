"""A numba type for 16 float32 lanes, for kernels whose loops are too short for the compiler to vectorise well.

LLVM maps it to whatever registers the processor has. Vectors take + − * / with each other and with numbers. Integer
products run twice as wide, through `load_words`, `no_sums`, `add_products` and `to_floats`.

Kernels in other files are cached with this code inlined, so clear `__pycache__` after changing it.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

intrinsic: Any = extending.intrinsic  # untyped, because its first argument vanishes in a call

LANES = 16
_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_SUMS = ir.VectorType(ir.IntType(32), LANES)
_WORDS = ir.VectorType(ir.IntType(16), 2 * LANES)


class _Register(types.Type):
    def __init__(self, lanes: ir.VectorType) -> None:
        super().__init__(f"simstudy.Register({lanes})")
        self.lanes = lanes


_vector, _sums, _words = (_Register(lanes) for lanes in (_FLOATS, _SUMS, _WORDS))
register_model(_Register)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.lanes))


def _indices(values: Any) -> ir.Constant:
    return ir.Constant(_SUMS, list(values))


def _as_vector(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _vector:
        return value
    one = builder.insert_element(
        _FLOATS(ir.Undefined), context.cast(builder, value, kind, types.float32), ir.IntType(32)(0)
    )
    return builder.shuffle_vector(one, one, _indices([0] * LANES))


def _address(context: Any, builder: Any, kinds: Any, values: Any, lanes: ir.Type = _FLOATS) -> Any:
    array = context.make_array(kinds[0])(context, builder, values[0])
    pairs = zip(cgutils.unpack_tuple(builder, values[1]), kinds[1], strict=True)
    index = [context.cast(builder, value, kind, types.intp) for value, kind in pairs]
    return builder.bitcast(cgutils.get_item_pointer(context, builder, kinds[0], array, index), lanes.as_pointer())


def _addressable(array: Any, index: Any, dtypes: tuple[Any, ...] = (types.float32,)) -> bool:
    return bool(array.dtype in dtypes and array.layout == "C" and len(index) == array.ndim)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The 16 entries of a C-ordered float32 array from the tuple `index` on. Bounds are not checked."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature.args, values), align=4, typ=_FLOATS)

    return (_vector(array, index), build) if _addressable(array, index) else None


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """The reverse of `load`."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature.args, values), align=4)

    return (types.void(array, index, _vector), build) if _addressable(array, index) else None


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start bringing an entry into the cache. An index out of bounds does no harm."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address, word = _address(context, builder, signature.args, values, ir.IntType(8)), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, word(0), word(2), word(1)])  # to read, into the second level, as data

    return types.void(array, index), build


@intrinsic
def splat(_: Any, number: Any) -> Any:
    """A number in every lane."""
    return _vector(number), lambda context, builder, signature, values: _as_vector(context, builder, values[0], number)


@intrinsic
def lane_sum(_: Any, vector: Any) -> Any:
    """The sum of the lanes."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sums = values[0]
        for distance in (8, 4, 2, 1):
            sums = builder.fadd(
                sums, builder.shuffle_vector(sums, sums, _indices(lane ^ distance for lane in range(LANES)))
            )
        return builder.extract_element(sums, ir.IntType(32)(0))

    return types.float32(_vector), build


@intrinsic
def load_words(_: Any, array: Any, index: Any) -> Any:
    """As `load`, for 32 entries of an int8 or int16 array."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        stored = ir.VectorType(ir.IntType(array.dtype.bitwidth), 2 * LANES)
        words = builder.load(_address(context, builder, signature.args, values, stored), align=1, typ=stored)
        return builder.sext(words, _WORDS)

    return (_words(array, index), build) if _addressable(array, index, (types.int8, types.int16)) else None


@intrinsic
def no_sums(_: Any) -> Any:
    """Sixteen int32 zeros."""
    return _sums(), lambda context, builder, signature, values: _indices([0] * LANES)


@intrinsic
def add_products(_: Any, sums: Any, left: Any, right: Any) -> Any:
    """sums[i] + left[2i]·right[2i] + left[2i + 1]·right[2i + 1], which is one instruction on recent processors."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        wide = ir.VectorType(ir.IntType(32), 2 * LANES)
        products = builder.mul(builder.sext(values[1], wide), builder.sext(values[2], wide))
        even, odd = (builder.shuffle_vector(products, products, _indices(range(k, 2 * LANES, 2))) for k in (0, 1))
        return builder.add(values[0], builder.add(even, odd))

    return _sums(_sums, _words, _words), build


@intrinsic
def to_floats(_: Any, sums: Any) -> Any:
    return _vector(_sums), lambda context, builder, signature, values: builder.sitofp(values[0], _FLOATS)


def _define(operations: tuple[Callable[..., Any], ...], instruction: str) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            operands = [_as_vector(context, builder, *pair) for pair in zip(values, signature.args, strict=True)]
            return getattr(builder, instruction)(*operands, flags=["contract"])

        return _vector(left, right), build

    def choose(left, right):  # type: ignore[no-untyped-def]  # numba wants the signature of the lambda, annotations and all
        return (lambda left, right: apply(left, right)) if _vector in (left, right) else None

    for operation in operations:
        overload(operation, jit_options={"forceinline": True})(choose)


_define((operator.add, operator.iadd), "fadd")
_define((operator.sub, operator.isub), "fsub")
_define((operator.mul, operator.imul), "fmul")
_define((operator.truediv, operator.itruediv), "fdiv")
