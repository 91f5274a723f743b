"""Kernels on stored columns. Small whole numbers are packed two or four to a byte, and any others are float32.

A packed column of w bytes holds rows 0 to w − 1 in its lowest bits, rows w to 2w − 1 in the next, and so on. So each
plane of bits is a run of rows, and every loop here is a plain one that the compiler vectorises.
"""

from typing import NamedTuple

import numpy as np

from simstudy._utils.jit import bare, inline
from simstudy.matrix import Array

FLOAT_BITS = 32


class Stored(NamedTuple):
    """Columns as the rows of `packed` (k, padded·bits/8), or with `bits` = 32 of `floats` (k, padded). The other is empty."""

    packed: Array
    floats: Array
    bits: int


@inline
def product(stored: Stored, row: int, vector: Array) -> float:
    """Σ x·vector."""
    if stored.bits == FLOAT_BITS:
        values = stored.floats[row]
        total = np.float32(0)
        for i in range(len(values)):
            total += values[i] * vector[i]
        return float(total)
    column = stored.packed[row]
    width = len(column)
    total = np.float32(0)
    if stored.bits == 2:
        first, second = vector[:width], vector[width : 2 * width]
        third, fourth = vector[2 * width : 3 * width], vector[3 * width :]
        of_second = of_third = of_fourth = np.float32(0)
        for i in range(width):  # a plane is masked and not shifted, and its sum is scaled once
            byte = np.int32(column[i])
            total += np.float32(np.int32(byte & 3)) * first[i]
            of_second += np.float32(np.int32(byte & 12)) * second[i]
            of_third += np.float32(np.int32(byte & 48)) * third[i]
            of_fourth += np.float32(np.int32(byte & 192)) * fourth[i]
        return float(total + of_second / 4 + of_third / 16 + of_fourth / 64)
    low, high = vector[:width], vector[width:]
    of_high = np.float32(0)
    for i in range(width):
        byte = np.int32(column[i])
        total += np.float32(np.int32(byte & 15)) * low[i]
        of_high += np.float32(np.int32(byte & 240)) * high[i]
    return float(total + of_high / 16)


@inline
def unpack(stored: Stored, row: int, out: Array) -> None:
    """The column as float32."""
    if stored.bits == FLOAT_BITS:
        values = stored.floats[row]
        for i in range(len(values)):
            out[i] = values[i]
        return
    column = stored.packed[row]
    width = len(column)
    for plane in range(8 // stored.bits):
        part = out[plane * width : (plane + 1) * width]
        mask = np.int32(((1 << stored.bits) - 1) << (plane * stored.bits))
        unit = np.float32(1 / (1 << (plane * stored.bits)))
        for i in range(width):
            part[i] = np.float32(np.int32(np.int32(column[i]) & mask)) * unit


@bare
def products(stored: Stored, rows: Array, vectors: Array, out: Array) -> None:
    """out[j, v] = Σ x·vectors[v], for the column in `rows[j]`."""
    for j in range(len(rows)):
        for v in range(len(vectors)):
            out[j, v] = product(stored, rows[j], vectors[v])


@bare
def moments(stored: Stored, rows: Array, vectors: Array, room: Array, sums: Array, squares: Array) -> None:
    """As `products`, of each column and of its square. `room` holds one column."""
    for j in range(len(rows)):
        unpack(stored, rows[j], room)
        for v in range(len(vectors)):
            vector = vectors[v]
            first = second = np.float32(0)
            for i in range(len(room)):
                term = room[i] * vector[i]
                first += term
                second += term * room[i]
            sums[j, v] = first
            squares[j, v] = second


@bare
def pack(block: Array, bits: int, out: Array) -> None:
    """`block` is (k, padded) bytes, each under 2 ** bits."""
    width = out.shape[1]
    for j in range(len(block)):
        column = out[j]
        for i in range(width):
            column[i] = 0
        for plane in range(8 // bits):
            part = block[j, plane * width : (plane + 1) * width]
            unit = np.uint8(1 << (plane * bits))
            for i in range(width):
                column[i] |= np.uint8(part[i] * unit)
