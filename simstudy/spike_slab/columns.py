"""The columns that may hold an effect. If they do not all fit in the cache, only those that are asked for are kept."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from simstudy._utils.simd import round_up
from simstudy.errors import InputError
from simstudy.lasso import design
from simstudy.matrix import Array, Matrix, blocks, read
from simstudy.spike_slab.products import FLOAT_BITS, Stored, pack

PADDING = 128  # rows, so that each plane of a packed column fills whole vectors


@dataclass(frozen=True)
class Batch:
    """Columns that are known on some rows, and that have the same candidate subgroups.

    copies: one matrix (len(rows), k), or several that are rivals for the same effects and are scaled alike.
    variables: (k,) the variable that each column belongs to.
    first_candidate: the first of its candidates. The others follow it.
    """

    copies: Sequence[Matrix]
    rows: Array
    variables: Array
    first_candidate: int = 0


class _TooLarge(Exception):
    """A block does not fit the packing that the earlier ones did."""


class Columns:
    """Every batch's columns, numbered in turn, with the copies of one column side by side.

    With `as_counts`, small whole numbers keep their scale and are packed. Any other columns are standardised.
    `row_of` has each one's row in `stored`, or −1.
    """

    def __init__(self, batches: Sequence[Batch], n_rows: int, as_counts: bool) -> None:
        self.batches = batches
        self.padded = round_up(n_rows, PADDING)
        self.copies = len(batches[0].copies)
        self.variables = np.concatenate([np.repeat(batch.variables, self.copies) for batch in batches])
        self._starts = np.cumsum([0, *(len(batch.variables) * self.copies for batch in batches)])
        self._start_empty(2 if as_counts else FLOAT_BITS)

    def __len__(self) -> int:
        return len(self.variables)

    @property
    def stored(self) -> Stored:
        return self._as_stored(self._kept)

    def first_pass(self) -> Iterator[tuple[Batch, Array, Stored, Array]]:
        """`scan` of them all. It finds the packing, and so may start again from the first block."""
        while True:
            try:
                if len(self) * self._kept.shape[1] * self._kept.itemsize <= design.CACHE_BYTES:
                    self.keep(np.arange(len(self)))
                yield from self.scan(np.ones(len(self), dtype=bool))
                return
            except _TooLarge:
                self._start_empty(4 if self.bits == 2 else FLOAT_BITS)

    def scan(self, wanted: Array) -> Iterator[tuple[Batch, Array, Stored, Array]]:
        """The wanted columns (a mask), a block at a time: their batch, their numbers, and where a kernel finds them."""
        for batch, numbers, originals in self._blocks(wanted):
            if (self.row_of[numbers] >= 0).all():
                yield batch, numbers, self.stored, self.row_of[numbers]
            else:
                yield batch, numbers, self._as_stored(self._read(batch, originals)), np.arange(len(numbers))

    def keep(self, numbers: Array) -> None:
        """Hold these columns in `stored` from now on."""
        wanted = np.zeros(len(self), dtype=bool)
        wanted[numbers] = self.row_of[numbers] < 0
        count = len(self._kept)
        self._kept.resize((count + int(wanted.sum()), self._kept.shape[1]), refcheck=False)  # in place, if it can
        for batch, block, originals in self._blocks(wanted):
            self._kept[count : count + len(block)] = self._read(batch, originals)
            self.row_of[block] = count + np.arange(len(block))
            count += len(block)

    def _start_empty(self, bits: int) -> None:
        self.bits = bits
        self.row_of = np.full(len(self), -1)
        if bits == FLOAT_BITS:
            self._kept = np.empty((0, self.padded), dtype=np.float32)
        else:
            self._kept = np.empty((0, self.padded * bits // 8), dtype=np.uint8)

    def _as_stored(self, array: Array) -> Stored:
        if self.bits == FLOAT_BITS:
            return Stored(np.empty((0, 0), dtype=np.uint8), array, self.bits)
        return Stored(array, np.empty((0, 0), dtype=np.float32), self.bits)

    def _blocks(self, wanted: Array) -> Iterator[tuple[Batch, Array, Array]]:
        """A batch, some wanted columns' numbers, and their places in its matrices. Copies are wanted together."""
        for batch, start in zip(self.batches, self._starts, strict=False):
            for block in blocks(batch.copies[0]):
                originals = block[wanted[start + block * self.copies]]
                if len(originals):
                    yield batch, (start + originals[:, None] * self.copies + np.arange(self.copies)).ravel(), originals

    def _read(self, batch: Batch, originals: Array) -> Array:
        values = np.stack([read(copy, originals) for copy in batch.copies], axis=1)
        check_finite(values)
        if self.bits == FLOAT_BITS:
            return self._on_all_rows(_standardised(values).astype(np.float32), batch.rows)
        is_whole = values.dtype.kind in "iu" or not (values % 1).any()
        if not is_whole or values.min() < 0 or values.max() >= 2**self.bits:
            raise _TooLarge
        block = self._on_all_rows(values.astype(np.uint8), batch.rows)
        packed = np.empty((len(block), self._kept.shape[1]), dtype=np.uint8)
        pack(block, self.bits, packed)
        return packed

    def _on_all_rows(self, values: Array, rows: Array) -> Array:
        """(k·copies, padded), from (k, copies, len(rows)). Whatever stands in the other rows is never weighted."""
        flat = values.reshape(-1, len(rows))
        if rows[-1] == len(rows) - 1:
            return np.pad(flat, ((0, 0), (0, self.padded - len(rows))))
        source = np.zeros(self.padded, dtype=np.intp)
        source[rows] = np.arange(len(rows))
        return flat.take(source, axis=1)


def check_finite(values: Array) -> None:
    """A column that could hold no effect would hand every one to its rival."""
    if values.dtype.kind == "f" and not np.isfinite(values).all():
        raise InputError("a column of x or of its knockoffs has a missing or infinite value")


def _standardised(values: Array) -> Array:
    """Each copy centred, and all of a column's copies divided by their pooled standard deviation."""
    shifted = values - values[..., :1].astype(np.float64)  # so that a constant column becomes exactly 0
    centred = shifted - shifted.mean(axis=2, keepdims=True)
    deviations = np.sqrt(np.mean(centred**2, axis=(1, 2), keepdims=True))
    return np.asarray(centred / np.where(deviations > 0, deviations, 1.0))
