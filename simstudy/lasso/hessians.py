"""The working set's columns and curvature, grown as columns join."""

import numpy as np

from simstudy.jit import kernel
from simstudy.lasso.design import Design, fold_products
from simstudy.matrix import Array

FOLD_HESSIAN_BYTES = 64 << 20
JOIN_AT_ONCE = 256


class Hessians:
    """X'diag(weights)X / n on the working set, for each fit's training rows.

    When one matrix for each fit would pass `FOLD_HESSIAN_BYTES`, all share the whole sample's. That costs a few more
    Newton steps and changes no solution, because the solver checks optimality with exact gradients.
    """

    def __init__(self, design: Design, x: Array) -> None:
        self._design = design
        self._x = np.empty((0, design.n_rows), dtype=np.float32)
        self._matrices = [np.empty((0, 0), dtype=np.float32)] * design.n_fits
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
            self._reserve(min(max(new, 256) * 3 // 2, self._design.n_columns))
        self._x[old:new] = x
        self.size = new
        self._fill(old)

    def reweigh(self, weights: Array) -> None:
        """Compute every entry again under new row weights (n,)."""
        self.weights = weights
        self._fill(0)

    def _reserve(self, capacity: int) -> None:
        if self._design.n_fits * capacity**2 * 4 > FOLD_HESSIAN_BYTES:
            self._matrices = self._matrices[-1:]
        for fit, old in enumerate(self._matrices):  # one at a time, so that the peak is one matrix more
            self._matrices[fit] = np.empty((capacity, capacity), dtype=np.float32)
            self._matrices[fit][: self.size, : self.size] = old[: self.size, : self.size]
        x = self.x
        self._x = np.empty((capacity, self._design.n_rows), dtype=np.float32)
        self._x[: self.size] = x

    def _fill(self, first: int) -> None:
        for start in range(first, self.size, JOIN_AT_ONCE):
            stop = min(start + JOIN_AT_ONCE, self.size)
            left = self._x[start:stop] if self.weights is None else self._x[start:stop] * self.weights
            if len(self._matrices) == 1:
                products = (left @ self._x[:stop].T / np.float32(self._design.n_rows))[None]
            else:
                products = fold_products(left, self._x[:stop], self._design)
            for matrix, product in zip(self._matrices, products, strict=True):
                _set_border(matrix, product)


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
