"""The curvature X'diag(weights)X / n on the working set."""

import numpy as np

from simstudy.lasso.design import Design
from simstudy.lasso.fold_grams import fold_grams
from simstudy.lasso.members import Members
from simstudy.lasso.products import padded
from simstudy.matrix import Array
from simstudy.simd import LANES, aligned
from simstudy.threads import each

AT_ONCE = 48
SMALL = 4096  # columns, up to which the matrix doubles its room when it is full


class FoldHessians:
    """All the columns of a narrow design, and a matrix for each fit's training rows."""

    def __init__(self, design: Design) -> None:
        self._bounds, self._x = design.bounds, design.dense()
        self.members = Members(self._x[: design.n_columns])

    def __getitem__(self, fit: int) -> Array:
        return self._matrices[fit]

    def reweigh(self, weights: Array) -> None:
        """Compute every entry under these row weights (n,)."""
        self._matrices = fold_grams(self._x, weights, self._bounds)


class SharedHessian:
    """A working set that grows from the intercept alone, and the whole sample's matrix, which serves every fit.

    That shortcut changes no solution, because the solver checks optimality with each fit's own gradients.
    """

    def __init__(self, design: Design) -> None:
        design.scan()
        self._design, self._matrix = design, np.zeros((1, LANES), dtype=np.float32)
        self._weights = np.zeros(padded(design.n_rows), dtype=np.float32)
        self.members = Members((np.arange(len(self._weights)) < design.n_rows).astype(np.float32)[None])

    def __getitem__(self, fit: int) -> Array:
        return self._matrix

    def reweigh(self, weights: Array) -> None:
        """Compute every entry under these row weights (n,)."""
        self._weights[: len(weights)], self._even = weights / len(weights), bool(weights.min() == weights.max())
        self._fill(0)

    def append(self, columns: Array) -> None:
        """Add these increasing columns of the design."""
        old, new = self.members.size, self.members.size + len(columns)
        if new > len(self._matrix):
            capacity = min(max(2 * min(new, SMALL), new + new // 4, 256), self._design.n_columns)
            matrix = aligned((capacity, -(-capacity // LANES) * LANES | LANES))  # a power of 2 is slow
            matrix[:old, :old] = self._matrix[:old, :old]
            self._matrix = matrix
        for block in self._design.take(columns):
            self.members.append(block)
        self._matrix[:new, new : -(-new // LANES) * LANES] = 0  # descent runs over whole vectors
        self._fill(old)

    def _fill(self, first: int) -> None:
        def fill(start: int) -> None:
            stop = min(start + AT_ONCE, self.members.size)
            border = self.members.correlate(self.members.weighted(start, stop, self._weights, self._even), stop)
            border[start:] = (border[start:] + border[start:].T) / 2
            self._matrix[:stop, start:stop], self._matrix[start:stop, :start] = border, border[:start].T

        each(fill, range(first, self.members.size, AT_ONCE))
