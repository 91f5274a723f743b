"""The working set's columns, and the curvature X'diag(weights)X / n on them."""

import numpy as np

from simstudy.jit import kernel
from simstudy.lasso.design import Design
from simstudy.lasso.fold_grams import fold_grams
from simstudy.lasso.products import WORDS, correlate_words
from simstudy.matrix import Array
from simstudy.threads import each

FIRST_CAPACITY = 256
WORDS_AT_ONCE = 48


class FoldHessians:
    """All the columns `x` (p, n) of a narrow design, and a matrix for each fit's training rows."""

    def __init__(self, design: Design) -> None:
        self._bounds = design.bounds
        self.x = design.dense(design.n_columns)

    def __getitem__(self, fit: int) -> Array:
        return self._matrices[fit]

    def reweigh(self, weights: Array) -> None:
        """Compute every entry under these row weights (n,)."""
        self._matrices = fold_grams(self.x, weights, self._bounds)


class SharedHessian:
    """A working set that grows from the intercept alone, and the whole sample's matrix, which serves every fit.

    It is also rounded: the columns to 16 bits, whose products are several times as fast. Neither shortcut changes a
    solution, because the solver checks optimality with exact gradients.
    """

    def __init__(self, design: Design) -> None:
        design.scan()
        self._design, self._size = design, 1
        self._x = np.ones((1, design.n_rows), dtype=np.float32)
        self._words = np.empty((1, -(-design.n_rows // WORDS) * WORDS), dtype=np.int16)
        self._matrix = np.empty((1, 1), dtype=np.float32)

    @property
    def x(self) -> Array:
        """The working set's standardised columns, (size, n)."""
        return self._x[: self._size]

    def __getitem__(self, fit: int) -> Array:
        return self._matrix

    def reweigh(self, weights: Array) -> None:
        """Compute every entry under these row weights (n,)."""
        # No column is then longer than the largest int16, so by Cauchy and Schwarz no sum can overflow an int32.
        self._unit = float(np.sqrt(weights.max() * len(weights))) / 32_000
        self._factors = np.sqrt(weights) / np.float32(self._unit)
        self._fill(0)

    def append(self, columns: Array) -> None:
        """Add these increasing columns of the design."""
        old, new = self._size, self._size + len(columns)
        if new > len(self._x):
            capacity = min(max(2 * new, FIRST_CAPACITY), self._design.n_columns)
            self._x = _enlarged(self._x[:old], (capacity, self._x.shape[1]))
            self._words = _enlarged(self._words[:old], (capacity, self._words.shape[1]))
            self._matrix = _enlarged(self._matrix[:old, :old], (capacity, capacity | 16))  # a power of 2 is slow
        self._design.take(columns, self._x[old:new])
        self._size = new
        self._fill(old)

    def _fill(self, first: int) -> None:
        words, scale = self._words[: self._size], np.float32(self._unit**2 / self._design.n_rows)
        _round_columns(self.x[first:], self._factors, words[first:])

        def fill(start: int) -> None:
            stop = start + WORDS_AT_ONCE
            _set_border(self._matrix, correlate_words(words[:stop], words[start:stop]) * scale)

        each(fill, range(first, self._size, WORDS_AT_ONCE))


def _enlarged(old: Array, shape: tuple[int, int]) -> Array:
    new = np.empty(shape, dtype=old.dtype)
    new[: len(old), : old.shape[1]] = old
    return new


@kernel
def _round_columns(x: Array, factors: Array, out: Array) -> None:
    for j in range(len(x)):
        for i in range(len(factors)):
            out[j, i] = np.rint(x[j, i] * factors[i])
        out[j, len(factors) :] = 0


@kernel
def _set_border(matrix: Array, rows: Array) -> None:
    """Make `rows` (k, m) the last k rows, and by symmetry columns, of the (m, m) corner of `matrix`."""
    count, size = rows.shape
    first = size - count
    for j in range(count):
        for i in range(size):
            matrix[first + j, i] = rows[j, i]
    for i in range(first):
        for j in range(count):
            matrix[i, np.uint64(first + j)] = rows[j, i]
