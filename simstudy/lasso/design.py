"""The design matrix as the solvers see it: an intercept, then standardised columns, with the rows sorted by fold."""

import os
from collections.abc import Sequence

import numpy as np

from simstudy.lasso.products import WORDS, correlate, correlate_words, moments, standardise
from simstudy.matrix import Array, Matrix, blocks, read
from simstudy.threads import each

# Columns beyond this are read, and cloaked or multiplied, again on every pass.
CACHE_BYTES = int(float(os.environ.get("SIMSTUDY_CACHE_GB", 1)) * 2**30)


class Design:
    """Side-by-side matrices, read in blocks. Column 0 is the intercept.

    int8 blocks stay int8 and are scaled implicitly. Fold k is rows `bounds[k]:bounds[k + 1]` of whatever this returns.
    """

    def __init__(self, parts: Sequence[Matrix], folds: Array) -> None:
        self.order = np.argsort(folds, kind="stable").astype(np.uint32)
        self.bounds = np.concatenate([[0], np.cumsum(np.bincount(folds))])
        self.n_rows = len(folds)
        self.n_fits = len(self.bounds)
        self.training_sizes = np.append(self.n_rows - np.diff(self.bounds), self.n_rows)
        self._blocks = [(part, columns) for part in parts for columns in blocks(part)]
        self._starts = np.cumsum([1] + [len(columns) for _, columns in self._blocks])
        self.n_columns = int(self._starts[-1])
        self.means, self.scales = np.zeros(self.n_columns), np.ones(self.n_columns)
        self._cache: dict[int, Array] = {}

    def dense(self, width: int) -> Array:
        """Measure every column and return them all as a float32 (width, n) array, padded with zeros."""
        out = np.empty((width, self.n_rows), dtype=np.float32)
        out[0], out[self.n_columns :] = 1, 0
        for index in range(len(self._blocks)):
            span = self._span(index)
            standardise(self._measure(index), self.means[span], self.scales[span], self.order, out[span])
        return out

    def scan(self) -> None:
        """Measure every column and keep as many blocks as the cache holds, for `take` and `correlate`."""
        room = CACHE_BYTES
        for index in range(len(self._blocks)):
            block = self._compact(index, self._measure(index))
            if block.nbytes <= room:
                self._cache[index] = block
                room -= block.nbytes

    def take(self, columns: Array, out: Array) -> None:
        """Put the given increasing columns, other than the intercept, in the float32 array `out` (len(columns), n)."""
        cuts = np.searchsorted(columns, self._starts)
        for index in np.flatnonzero(np.diff(cuts)).tolist():
            span = slice(cuts[index], cuts[index + 1])
            chosen = columns[span]
            part, own = self._blocks[index]
            within = chosen - self._starts[index]
            cached = self._cache.get(index)
            if cached is not None and cached.dtype != np.int8:
                out[span] = cached[within].take(self.order, axis=1)
            else:
                block = _numeric(read(part, own[within])) if cached is None else cached[within]
                standardise(block, self.means[chosen], self.scales[chosen], self.order, out[span])

    def correlate(self, vectors: Array) -> Array:
        """The products (F, p) of float32 `vectors` (F, n) with every column.

        For int8 columns the vectors are rounded to 16 bits, which moves a product by about 1e-4 of its typical size.
        """
        unsorted = np.empty_like(vectors)
        unsorted[:, self.order] = vectors
        unit = np.maximum(np.abs(vectors).max(axis=1, keepdims=True), np.float32(1e-30)) / np.iinfo(np.int16).max
        words = _padded(np.rint(unsorted / unit).astype(np.int16))
        word_sums = words.sum(axis=1, keepdims=True)
        out = np.empty((len(vectors), self.n_columns), dtype=np.float32)
        out[:, 0] = vectors.sum(axis=1, dtype=np.float64)

        def fill(index: int) -> None:
            block, span = self._cache.get(index), self._span(index)
            if block is None:
                block = self._compact(index, _numeric(read(*self._blocks[index])))
            if block.dtype == np.int8:
                scales = np.where(self.scales[span] > 0, self.scales[span], np.inf)
                out[:, span] = (correlate_words(block, words) - word_sums * self.means[span]) * (unit / scales)
            else:
                out[:, span] = correlate(block, unsorted)

        each(fill, range(len(self._blocks)))
        return out

    def _span(self, index: int) -> slice:
        return slice(self._starts[index], self._starts[index + 1])

    def _measure(self, index: int) -> Array:
        block, span = _numeric(read(*self._blocks[index])), self._span(index)
        self.means[span], self.scales[span] = moments(block)
        return block

    def _compact(self, index: int, block: Array) -> Array:
        """An int8 block padded, and any other standardised in float32; both with the rows in their own order."""
        if block.dtype == np.int8:
            return _padded(block)
        out, span = np.empty(block.shape, dtype=np.float32), self._span(index)
        standardise(block, self.means[span], self.scales[span], np.arange(self.n_rows, dtype=np.uint32), out)
        return out


def _padded(block: Array) -> Array:
    out = np.empty((len(block), -(-block.shape[1] // WORDS) * WORDS), dtype=block.dtype)
    out[:, : block.shape[1]], out[:, block.shape[1] :] = block, 0
    return out


def _numeric(block: Array) -> Array:
    """One of the two types that the kernels are compiled for."""
    return block if block.dtype == np.int8 else block.astype(np.float64, copy=False)
