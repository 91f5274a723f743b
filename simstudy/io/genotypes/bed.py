"""The bytes of a .bed file, for the knockoff files: written a batch of individuals at a time, and read on every pass."""

from pathlib import Path
from typing import BinaryIO

import numpy as np

from simstudy._utils.jit import kernel
from simstudy.io.genotypes.plink import BED_MAGIC, bed_row_bytes
from simstudy.matrix import Array

_COUNTS = np.array([2, -1, 1, 0], dtype=np.int8)  # by two-bit code
_CODES = np.array([3, 2, 0, 1], dtype=np.uint8)  # by count, with −1 last
# For each value of a byte, the counts of its four individuals, held in one 32-bit word.
_FOUR_COUNTS = _COUNTS[(np.arange(256)[:, None] >> np.arange(0, 8, 2)) & 3].copy().view(np.uint32).ravel()
_MOST_SPREAD = 4  # SNPs that span at most this many times their number are read in one piece


def read_rows(path: Path, n: int, snps: Array) -> Array:
    """The counts (len(snps), n) of these SNPs, with −1 for missing."""
    width = bed_row_bytes(n)
    first = int(snps.min())
    span = int(snps.max()) - first + 1
    with path.open("rb") as file:
        if span <= _MOST_SPREAD * len(snps):
            packed = np.fromfile(file, np.uint8, span * width, offset=len(BED_MAGIC) + first * width)
            return _unpack(packed.reshape(span, width), snps - first, n, _FOUR_COUNTS)
        packed = np.empty((len(snps), width), dtype=np.uint8)
        for row, snp in zip(packed, snps.tolist(), strict=True):
            file.seek(len(BED_MAGIC) + snp * width)
            row[:] = np.frombuffer(file.read(width), dtype=np.uint8)
    return _unpack(packed, np.arange(len(snps)), n, _FOUR_COUNTS)


def write_columns(file: BinaryIO, genotypes: Array, snps: Array, first: int, n: int) -> None:
    """Put `genotypes` (k, p) in place as individuals `first` (a multiple of 4) onward of n, at the SNPs given."""
    file.seek(0)
    file.write(BED_MAGIC)
    width = bed_row_bytes(n)
    packed = _pack(np.ascontiguousarray(genotypes.T), _CODES)
    for snp, row in zip(snps.tolist(), packed, strict=True):
        file.seek(len(BED_MAGIC) + snp * width + first // 4)
        file.write(row.tobytes())


@kernel
def _unpack(packed: Array, rows: Array, n: int, table: Array) -> Array:
    out = np.empty((len(rows), n), dtype=np.int8)
    words = np.empty(packed.shape[1], dtype=np.uint32)
    counts = words.view(np.int8)
    for position, row in enumerate(rows):
        for i in range(len(words)):
            words[i] = table[packed[row, i]]
        for i in range(n):
            out[position, i] = counts[i]
    return out


@kernel
def _pack(counts: Array, codes: Array) -> Array:
    out = np.zeros((len(counts), (counts.shape[1] + 3) // 4), dtype=np.uint8)
    for j in range(len(counts)):
        for i in range(counts.shape[1]):
            out[j, i >> 2] |= codes[counts[j, i] & 3] << (2 * (i & 3))
    return out
