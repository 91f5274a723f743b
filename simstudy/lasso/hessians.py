"""The working set's columns and curvature, grown as columns join."""

import numpy as np

from simstudy.jit import kernel
from simstudy.lasso.design import Design, fold_products
from simstudy.lasso.products import WORDS, correlate_words
from simstudy.matrix import Array
from simstudy.threads import each

FOLD_HESSIAN_BYTES = 64 << 20
JOIN_AT_ONCE = 256
WORDS_AT_ONCE = 48


class Hessians:
    """X'diag(weights)X / n on the working set, for each fit's training rows.

    When one matrix for each fit would pass `FOLD_HESSIAN_BYTES`, all share the whole sample's. That costs a few more
    Newton steps and changes no solution, because the solver checks optimality with exact gradients.
    """

    def __init__(self, design: Design, x: Array) -> None:
        self._design = design
        self._x = np.empty((0, design.n_rows), dtype=np.float32)
        self._matrices = [np.empty((0, 0), dtype=np.float32)] * design.n_fits
        self._words: Array | None = None
        self.weights: Array | None = None
        self.size = 0
        self.append(x)

    @property
    def x(self) -> Array:
        """The working set's standardised columns, (size, n)."""
        return self._x[: self.size]

    def __getitem__(self, fit: int) -> Array:
        return self._matrices[min(fit, len(self._matrices) - 1)]

    def append(self, x: Array) -> None:
        """Add the columns x (k, n) to the working set."""
        old, new = self.size, self.size + len(x)
        if new > len(self._x):
            self._reserve(min(max(2 * new, 256), self._design.n_columns))
        self._x[old:new] = x
        self.size = new
        self._fill(old)

    def reweigh(self, weights: Array) -> None:
        """Compute every entry again under new row weights (n,)."""
        self.weights = weights
        self._fill(0)

    def _reserve(self, capacity: int) -> None:
        if self._design.n_fits * capacity**2 * 4 > FOLD_HESSIAN_BYTES and self._words is None:
            self._matrices = self._matrices[-1:]
            self._words = np.empty((self.size, -(-self._design.n_rows // WORDS) * WORDS), dtype=np.int16)
            self._fill(0)
        for fit, old in enumerate(self._matrices):  # one at a time, so that the peak is one matrix more
            self._matrices[fit] = _enlarged(old[: self.size, : self.size], (capacity, capacity))
        self._x = _enlarged(self.x, (capacity, self._design.n_rows))
        if self._words is not None:
            self._words = _enlarged(self._words[: self.size], (capacity, self._words.shape[1]))

    def _fill(self, first: int) -> None:
        if self._words is not None:
            self._fill_shared(first, self._words)
            return
        for start in range(first, self.size, JOIN_AT_ONCE):
            stop = min(start + JOIN_AT_ONCE, self.size)
            left = self._x[start:stop] if self.weights is None else self._x[start:stop] * self.weights
            for matrix, product in zip(self._matrices, fold_products(left, self._x[:stop], self._design), strict=True):
                _set_border(matrix, product)

    def _fill_shared(self, first: int, words: Array) -> None:
        """Round the columns to 16 bits, whose products are several times as fast.

        No column is longer than the largest int16, so by Cauchy and Schwarz no sum of products can overflow an int32.
        """
        n = self._design.n_rows
        roots = np.ones(n, dtype=np.float32) if self.weights is None else np.sqrt(self.weights)
        unit = float(roots.max()) * np.sqrt(n) / 32_000
        _round_columns(self._x[first : self.size], roots / np.float32(unit), words[first : self.size])

        def fill(start: int) -> None:
            stop = min(start + WORDS_AT_ONCE, self.size)
            _set_border(self._matrices[0], correlate_words(words[:stop], words[start:stop]) * np.float32(unit**2 / n))

        each(fill, range(first, self.size, WORDS_AT_ONCE))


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
