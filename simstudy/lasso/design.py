"""The design matrix as the solvers see it: an intercept, then standardised columns, with the rows sorted by fold."""

import os
from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from simstudy._utils.jit import bare, inline
from simstudy._utils.simd import LANES, aligned, round_up
from simstudy._utils.threads import each
from simstudy.lasso.products import Block, Vectors, padded
from simstudy.matrix import Array, Embedded, Matrix, View, blocks, read, spread, take_entries

# Columns beyond this are read, and cloaked or multiplied, again whenever they are needed.
CACHE_BYTES = int(float(os.environ.get("SIMSTUDY_CACHE_GB", 1)) * 2**30)
KERNEL_TYPES = (np.dtype(np.int8), np.dtype(np.float64))


class _Support(NamedTuple):
    """The rows of an embedded matrix as a `Block.support`, with the rows in either order."""

    as_given: Array
    by_fold: Array


class Design:
    """Side-by-side matrices, read in blocks. Column 0 is the intercept.

    int8 blocks stay int8 and are scaled implicitly. Fold k is rows `bounds[k]:bounds[k + 1]` of whatever this returns.
    """

    def __init__(self, parts: Sequence[Matrix], folds: Array) -> None:
        self.fold_sizes = np.bincount(folds)
        sizes = self.fold_sizes.tolist()
        small_folds = folds.astype(np.uint8 if len(sizes) < 2**8 else np.intp)  # bytes sort faster
        self.order = small_folds.argsort(kind="stable").astype(np.uint32)
        self.bounds = np.array([0, *accumulate(sizes)])
        self.n_rows = len(folds)
        self.n_fits = len(sizes) + 1
        self._blocks = [(part, columns) for part in parts for columns in blocks(part)]
        self._starts = list(accumulate([1] + [len(columns) for _, columns in self._blocks]))
        self.n_columns = self._starts[-1]
        self.means = np.zeros(self.n_columns)
        self.scales = np.ones(self.n_columns)
        self._cache: dict[int, Block] = {}
        self._supports: dict[int, _Support] = {}  # by the `id` of the array of rows

    def dense(self) -> Array:
        """Measure every column and return them all in float32, with zeros to a multiple of 16 columns and to padded n.

        One more column of zeros follows in memory, so that a vector may be read across the end.
        """
        out = aligned((round_up(self.n_columns, LANES) + 1, padded(self.n_rows)))
        out[0, : self.n_rows] = 1
        out[self.n_columns :] = 0
        out[:, self.n_rows :] = 0
        scratch = np.empty(self.n_rows)
        for index, (part, columns) in enumerate(self._blocks):
            span = self._span(index)
            source, chosen, rows = _locate(part, columns, self.order)
            _standardise(source, chosen, rows, scratch, self.means[span], self.scales[span], out[span])
        return out[:-1]

    def scan(self, visit: Callable[[slice, Block], None] | None = None) -> None:
        """Measure every column and keep as many blocks as the cache holds, for `take` and `correlate`.

        `visit` is shown each block, with unsorted rows, and which columns it has.
        """
        subgroups = {id(part.rows): part.rows for part, _ in self._blocks if isinstance(part, Embedded)}
        self._supports = {key: self._support(rows) for key, rows in subgroups.items()}
        free_bytes = CACHE_BYTES
        for index, (part, columns) in enumerate(self._blocks):
            span = self._span(index)
            block = self._compact(part, columns, self.means[span], self.scales[span], measured=False)
            if visit:
                visit(span, block)
            if block.values.nbytes <= free_bytes:
                self._cache[index] = block
                free_bytes -= block.values.nbytes

    def take(self, columns: Array) -> Iterator[Block]:
        """The given increasing columns, other than the intercept, in as many blocks as they come from."""
        for index, span in self._split(columns):
            block, chosen = self._fetch(index, columns[span])
            values = np.zeros((len(chosen), block.values.shape[1]), dtype=block.values.dtype)
            values[:, : self.n_rows] = take_entries(block.values[chosen], self.order)
            part, _ = self._blocks[index]
            support = None
            if isinstance(part, Embedded) and block.support is not None:
                support = self._supports[id(part.rows)].by_fold
            yield Block(values, block.centres[chosen], block.inverses[chosen], support)

    def correlate(self, columns: Array, vectors: Array) -> Array:
        """The products (F, len(columns)) of float32 `vectors` (F, padded n) with such columns."""
        unsorted = aligned(vectors.shape)
        unsorted[:, self.order] = vectors[:, : self.n_rows]
        unsorted[:, self.n_rows :] = 0
        shared = Vectors(unsorted)
        out = np.empty((len(columns), len(vectors)), dtype=np.float32)

        def fill(piece: tuple[int, slice]) -> None:
            index, span = piece
            block, chosen = self._fetch(index, columns[span])
            out[span] = block.correlate(chosen, shared)

        each(fill, self._split(columns))
        return out.T

    def _span(self, index: int) -> slice:
        return slice(self._starts[index], self._starts[index + 1])

    def _split(self, columns: Array) -> list[tuple[int, slice]]:
        """Each block that has some of these columns, and where they stand among them."""
        cuts = np.searchsorted(columns, self._starts).tolist()
        return [(index, slice(start, stop)) for index, (start, stop) in enumerate(pairwise(cuts)) if start < stop]

    def _fetch(self, index: int, columns: Array) -> tuple[Block, Array]:
        """A block that has these columns, and their places in it."""
        within = columns - self._starts[index]
        if index in self._cache:
            return self._cache[index], within
        part, part_columns = self._blocks[index]
        block = self._compact(part, part_columns[within], self.means[columns], self.scales[columns], measured=True)
        return block, np.arange(len(columns))

    def _compact(self, part: Matrix, columns: Array, means: Array, scales: Array, *, measured: bool) -> Block:
        """A block with unsorted rows. It fills in the means and scales, or may skip that if they are `measured`."""
        raw = _numeric(read(part.source if isinstance(part, Embedded) else part, columns))
        if raw.dtype != np.int8:
            if isinstance(part, Embedded):
                raw = spread(raw, part.rows, self.n_rows)
            return self._floats(raw, means, scales)
        if isinstance(part, Embedded):
            return self._embedded_integers(raw, part.rows, scales)
        if not measured:
            _moments(raw, means, scales)
        values = self._padded(len(raw), np.int8)
        values[:, : self.n_rows] = raw
        return Block(values, means, _inverses(scales), None)

    def _floats(self, raw: Array, means: Array, scales: Array) -> Block:
        values = self._padded(len(raw), np.float32)
        rows = np.arange(self.n_rows, dtype=np.uint32)
        _standardise(raw, np.arange(len(raw)), rows, np.empty(self.n_rows), means, scales, values)
        return Block.of_floats(values)

    def _embedded_integers(self, raw: Array, rows: Array, scales: Array) -> Block:
        """Centred within their rows and zero elsewhere, so their means are 0."""
        values = self._padded(len(raw), np.int8)
        centres = np.empty(len(raw))
        _moments(raw, centres, scales)
        scales *= np.sqrt(len(rows) / self.n_rows)
        values[:] = 0
        values[:, rows] = raw
        return Block(values, centres, _inverses(scales), self._supports[id(rows)].as_given)

    def _padded(self, count: int, dtype: type) -> Array:
        """Room for this many columns, with zeros beyond the last row."""
        values = aligned((count, padded(self.n_rows)), dtype)
        values[:, self.n_rows :] = 0
        return values

    def _support(self, rows: Array) -> _Support:
        as_given, by_fold = np.zeros((2, 1, padded(self.n_rows)), dtype=np.int8)
        as_given[0, rows] = 1
        by_fold[0, : self.n_rows] = as_given[0, self.order]
        return _Support(as_given, by_fold)


def _inverses(scales: Array) -> Array:
    """Zero for a constant column."""
    return 1 / np.where(scales > 0, scales, np.inf)


def _numeric(block: Array) -> Array:
    """One of the two types that the kernels are compiled for."""
    return block if block.dtype == np.int8 else block.astype(np.float64, copy=False)


def _locate(part: Matrix, columns: Array, order: Array) -> tuple[Array, Array, Array]:
    """An array whose rows hold these columns, which rows those are, and where the entries of `order` stand in each."""
    if isinstance(part, View) and isinstance(part.source, np.ndarray) and _is_readable_in_place(part.source):
        chosen = columns if part.columns is None else part.columns[columns]
        rows = order if part.rows is None else part.rows.take(order).astype(np.uint32)
        return part.source.T, chosen, rows
    return _numeric(read(part, columns)), np.arange(len(columns)), order


def _is_readable_in_place(array: Array) -> bool:
    flags = array.flags
    return bool(flags.f_contiguous and flags.behaved and array.dtype in KERNEL_TYPES)


@inline
def _measure(values: Array) -> tuple[float, float]:
    """The mean and the standard deviation, which is exactly 0 for a constant."""
    origin = np.float64(values[0])  # measured from here, a large offset cannot cancel the variance
    n = len(values)
    total = 0.0
    squares = 0.0
    for i in range(n):
        value = values[i] - origin
        total += value
        squares += value * value
    return origin + total / n, np.sqrt(max(squares / n - (total / n) * (total / n), 0.0))


@bare
def _moments(block: Array, means: Array, scales: Array) -> None:
    for j in range(len(block)):
        means[j], scales[j] = _measure(block[j])


@bare
def _standardise(
    block: Array, chosen: Array, rows: Array, scratch: Array, means: Array, scales: Array, out: Array
) -> None:
    """Measure each block[chosen[j], rows], and put it in out[j] with mean 0 and scale 1, or as zeros if it is constant."""
    for j in range(len(chosen)):
        column = chosen[j]
        for i in range(len(rows)):
            scratch[i] = block[column, rows[i]]
        mean, scale = _measure(scratch)
        means[j] = mean
        scales[j] = scale
        inverse = 1.0 / scale if scale > 0.0 else 0.0
        for i in range(len(rows)):
            out[j, i] = (scratch[i] - mean) * inverse
