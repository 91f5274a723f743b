"""The innermost loops of the matrix products, written out for as many sums as this processor's registers hold.

Sums are taken in the same order on every processor, because a last digit can decide what a lasso selects.
All arrays are C-ordered and two-dimensional, and bounds are not checked.
"""

from typing import Any

from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils

from simstudy._utils.simd import LANES, intrinsic, repeated, shuffled, summed


def _features() -> str:
    """Those of the processor that numba compiles for. If they are unknown, the loops that suit any processor are used."""
    given = getattr(config, "CPU_FEATURES", None)
    if given is not None:
        return str(given)
    try:
        return str(binding.get_host_cpu_features().flatten()) if getattr(config, "ENABLE_AVX", False) else ""
    except (AttributeError, RuntimeError):
        return ""


_FEATURES = _features()
WIDE = "+avx512bw" in _FEATURES  # 32 registers of 16 lanes
FOUR_BYTES = WIDE and "+avx512vnni" in _FEATURES  # one instruction adds four products of bytes to a lane
REGISTER_BITS = 512 if WIDE else 256
FLOAT_ROWS = 4 if WIDE else 1
BYTE_ROWS = 4 if WIDE else 2
PREFETCH_AHEAD = 4  # rows
DOT_VECTORS = 6
OUTER_ROWS = 12 if WIDE else 6
SQUARE = 8

_INDEX, _INT32 = ir.IntType(64), ir.IntType(32)


class _Table:
    """An array, as instructions reach it."""

    def __init__(self, context: Any, builder: Any, kind: Any, value: Any) -> None:
        array = context.make_array(kind)(context, builder, value)
        self._builder = builder
        self._data = array.data
        self.cell = context.get_data_type(kind.dtype)
        self.rows, self._length = cgutils.unpack_tuple(builder, array.shape)

    def at(self, row: Any, column: Any, lanes: int = 1) -> Any:
        cell = self._builder.gep(self._data, [self._builder.add(self._builder.mul(row, self._length), column)])
        return cell if lanes == 1 else self._builder.bitcast(cell, ir.VectorType(self.cell, lanes).as_pointer())

    def load(self, row: Any, column: Any, lanes: int = 1) -> Any:
        return self._builder.load(self.at(row, column, lanes), align=1)


def _operands(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """A `_Table` for each matrix, a pointer for each list, and an index for each number."""

    def operand(kind: Any, value: Any) -> Any:
        if not isinstance(kind, types.Array):
            return context.cast(builder, value, kind, types.int64)
        if kind.layout != "C":
            raise TypeError("a tile needs C-ordered arrays")
        if kind.ndim == 2:
            return _Table(context, builder, kind, value)
        return context.make_array(kind)(context, builder, value).data

    return [operand(kind, value) for kind, value in zip(signature.args, values, strict=True)]


def _indices(builder: Any, first: Any, count: int, end: Any = None) -> list[Any]:
    """`count` indices from `first` on. Any that reach `end` are `first` again."""
    indices = [builder.add(first, _INDEX(offset)) for offset in range(count)]
    if end is None:
        return indices
    return [builder.select(builder.icmp_signed("<", index, end), index, first) for index in indices]


def _alternate_lanes(builder: Any, vector: Any, first: int) -> Any:
    return shuffled(builder, vector, vector, range(first, vector.type.count, 2))


def _plus_product(builder: Any, total: Any, left: Any, right: Any) -> Any:
    """total + left·right. Integers come two or four to a lane, which is one instruction on recent processors."""
    if isinstance(total.type.element, ir.FloatType):
        return builder.fadd(total, builder.fmul(left, right, flags=["contract"]), flags=["contract"])
    if left.type.count == 4 * total.type.count:  # the compiler does not find this instruction by itself
        kind = ir.FunctionType(total.type, [total.type] * 3)
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.avx512.vpdpbusd.512")
        return builder.call(function, [total, builder.bitcast(left, total.type), builder.bitcast(right, total.type)])
    if total.type.element == _INT32:
        return builder.add(total, _paired_word_products(builder, left, right))
    return builder.add(total, builder.trunc(_paired_byte_products(builder, left, right), total.type))


def _paired_word_products(builder: Any, left: Any, right: Any) -> Any:
    """The sums of neighbouring products, in 32 bits."""
    wide = ir.VectorType(_INT32, left.type.count)
    products = builder.mul(builder.sext(left, wide), builder.sext(right, wide))
    return builder.add(_alternate_lanes(builder, products, 0), _alternate_lanes(builder, products, 1))


def _paired_byte_products(builder: Any, left: Any, right: Any) -> Any:
    """The same, clipped to 16 bits. The instruction for bytes saturates, and the compiler finds it only in this form."""
    wide = ir.VectorType(_INT32, left.type.count // 2)
    left_even, right_even = _alternate_lanes(builder, left, 0), _alternate_lanes(builder, right, 0)
    left_odd, right_odd = _alternate_lanes(builder, left, 1), _alternate_lanes(builder, right, 1)
    even = builder.mul(builder.zext(left_even, wide), builder.sext(right_even, wide))
    odd = builder.mul(builder.zext(left_odd, wide), builder.sext(right_odd, wide))
    pair = builder.add(even, odd)
    for side, bound in ((">", -(2**15)), ("<", 2**15 - 1)):
        limit = wide([bound] * wide.count)
        pair = builder.select(builder.icmp_signed(side, pair, limit), pair, limit)
    return pair


def _float_totals(builder: Any, sums: list[list[Any]]) -> list[Any]:
    """For each row of sums, a vector with the total of each one's lanes."""
    rows = []
    for row_sums in sums:
        row = ir.VectorType(ir.FloatType(), len(row_sums))(ir.Undefined)
        for place, lanes in enumerate(row_sums):
            row = builder.insert_element(row, summed(builder, lanes), _INT32(place))
        rows.append(row)
    return rows


def _integer_totals(builder: Any, sums: list[list[Any]]) -> list[Any]:
    """The same from integers. They are added exactly, so the order is free, and one instruction serves several sums."""
    vectors = [lanes for row_sums in sums for lanes in row_sums]
    if vectors[0].type.element != _INT32:
        ones = vectors[0].type([1] * vectors[0].type.count)
        vectors = [_paired_word_products(builder, lanes, ones) for lanes in vectors]
    width = vectors[0].type.count
    lanes_per_sum = width
    while lanes_per_sum > 2:  # a whole total could overflow 32 bits, and half of one cannot
        evens, odds = range(0, 2 * width, 2), range(1, 2 * width, 2)
        vectors = [
            builder.add(shuffled(builder, left, right, evens), shuffled(builder, left, right, odds))
            for left, right in zip(vectors[::2], vectors[1::2], strict=True)
        ]
        lanes_per_sum //= 2

    per_vector = width // 2
    doubles, floats = ir.VectorType(ir.DoubleType(), per_vector), ir.VectorType(ir.FloatType(), per_vector)
    totals = []
    for vector in vectors:
        even, odd = (builder.sitofp(_alternate_lanes(builder, vector, first), doubles) for first in (0, 1))
        totals.append(builder.fptrunc(builder.fadd(even, odd), floats))
    rows = []
    for start in range(0, len(sums) * DOT_VECTORS, DOT_VECTORS):
        index, offset = divmod(start, per_vector)
        following = totals[min(index + 1, len(totals) - 1)]
        rows.append(shuffled(builder, totals[index], following, range(offset, offset + DOT_VECTORS)))
    return rows


def _prefetch(builder: Any, address: Any) -> None:
    byte = builder.bitcast(address, ir.IntType(8).as_pointer())
    kind = ir.FunctionType(ir.VoidType(), [byte.type, _INT32, _INT32, _INT32])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [byte, _INT32(0), _INT32(2), _INT32(1)])  # to read, into the second level, as data


@intrinsic
def add_dots(_: Any, block: Any, chosen: Any, j: Any, vectors: Any, f: Any, start: Any, stop: Any, out: Any) -> Any:
    """out[j + a, f + b] += block[chosen[j + a], start:stop] · vectors[f + b, start:stop], for as many values of a as
    it returns (as far as `out` goes) and `DOT_VECTORS` of b.

    The two are float32, or int8 and int16, or both int8 from 0 to 7. stop − start is a multiple of 64, and the
    vectors have at most 2048 bytes there, so that no integer overflows.
    """
    if block.dtype == types.int8:
        bits = 32 if FOUR_BYTES or vectors.dtype == types.int16 else 16
        count = BYTE_ROWS
        sum_type = ir.VectorType(ir.IntType(bits), REGISTER_BITS // bits)
        step = REGISTER_BITS // vectors.dtype.bitwidth
        totals_of = _integer_totals
    else:
        count = FLOAT_ROWS
        sum_type = ir.VectorType(ir.FloatType(), LANES)
        step = LANES
        totals_of = _float_totals

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        block, chosen, j, vectors, f, start, stop, out = _operands(context, builder, signature, values)
        places = _indices(builder, j, count + PREFETCH_AHEAD, out.rows)
        rows = [builder.load(builder.gep(chosen, [place])) for place in places]
        others = _indices(builder, f, DOT_VECTORS, vectors.rows)
        sums = [[cgutils.alloca_once_value(builder, sum_type(None)) for _ in others] for _ in range(count)]
        with cgutils.for_range_slice(builder, start, stop, _INDEX(step)) as (i, _):
            for row in rows[-count:]:
                _prefetch(builder, block.at(row, i))
            lefts = [block.load(row, i, step) for row in rows[:count]]
            for b, other in enumerate(others):
                right = vectors.load(other, i, step)
                for left, row_sums in zip(lefts, sums, strict=True):
                    builder.store(_plus_product(builder, builder.load(row_sums[b]), left, right), row_sums[b])
        totals = totals_of(builder, [[builder.load(slot) for slot in row_sums] for row_sums in sums])
        for row, row_totals in zip(_indices(builder, j, count), totals, strict=True):
            with builder.if_then(builder.icmp_signed("<", row, out.rows), likely=True):
                updated = builder.fadd(out.load(row, f, DOT_VECTORS), row_totals)
                builder.store(updated, out.at(row, f, DOT_VECTORS), align=1)
        return _INDEX(count)

    return types.int64(block, chosen, j, vectors, f, start, stop, out), build


@intrinsic
def add_outer(
    _: Any, factors: Any, j: Any, first: Any, count: Any, panel: Any, lane: Any, out: Any, row: Any, column: Any
) -> Any:
    """out[row + a, column:][:16] += factors[j + a, first:][:count] @ panel[:count, lane:][:, :16], for `OUTER_ROWS`
    values of a. Past the end of `factors`, its row j stands in."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        factors, j, first, count, panel, lane, out, row, column = _operands(context, builder, signature, values)
        sources = _indices(builder, j, OUTER_ROWS, factors.rows)
        targets = _indices(builder, row, OUTER_ROWS)
        sums = [cgutils.alloca_once_value(builder, out.load(target, column, LANES)) for target in targets]
        with cgutils.for_range(builder, count) as loop:
            right = panel.load(loop.index, lane, LANES)
            at = builder.add(first, loop.index)
            for source, slot in zip(sources, sums, strict=True):
                left = repeated(builder, factors.load(source, at))
                builder.store(_plus_product(builder, builder.load(slot), left, right), slot)
        for target, slot in zip(targets, sums, strict=True):
            builder.store(builder.load(slot), out.at(target, column, LANES), align=1)

    return types.void(factors, j, first, count, panel, lane, out, row, column), build


@intrinsic
def transpose(_: Any, source: Any, row: Any, column: Any, target: Any, to_row: Any, to_column: Any) -> Any:
    """Copy the 8 × 8 square of float32 `source` that starts at (row, column) into `target`, transposed."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        source, row, column, target, to_row, to_column = _operands(context, builder, signature, values)
        lines = [source.load(at, column, SQUARE) for at in _indices(builder, row, SQUARE)]
        for bit in (1, 2, 4):  # each round exchanges one bit of the row's number with that of the column's
            low = [lane + SQUARE - bit if lane & bit else lane for lane in range(SQUARE)]
            lines = [
                shuffled(builder, lines[k & ~bit], lines[k | bit], [lane + (k & bit) for lane in low])
                for k in range(SQUARE)
            ]
        for at, line in zip(_indices(builder, to_row, SQUARE), lines, strict=True):
            builder.store(line, target.at(at, to_column, SQUARE), align=1)

    return types.void(source, row, column, target, to_row, to_column), build
