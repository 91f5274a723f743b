"""The curvature X'diag(weights)X / n on the working set."""

import numpy as np

from simstudy._utils.simd import LANES, aligned, round_up
from simstudy._utils.threads import each
from simstudy.lasso.design import Design
from simstudy.lasso.fold_grams import fold_grams
from simstudy.lasso.products import padded
from simstudy.lasso.random_effect import RandomEffect
from simstudy.lasso.working_columns import Members
from simstudy.matrix import Array

AT_ONCE = 48  # columns in one thread's task
FIRST_CAPACITY = 256
SMALL = 4096  # columns, up to which the matrix doubles its room when it is full


class FoldHessians:
    """All the columns of a narrow design, and a matrix for each fit's training rows."""

    def __init__(self, design: Design) -> None:
        self._bounds = design.bounds
        self._x = design.dense()
        self.members = Members(self._x[: design.n_columns])

    def __getitem__(self, fit: int) -> Array:
        return self._matrices[fit]

    def reweigh(self, weights: Array) -> None:
        """Compute every entry under these row weights (n,)."""
        self._matrices = fold_grams(self._x, weights, self._bounds)


class SharedHessian:
    """A working set that grows from the intercept alone, and the whole sample's matrix, which serves every fit.

    That shortcut changes no solution, because the solver checks optimality with each fit's own gradients.
    With a random `effect`, it is the curvature that remains once that effect is fitted.
    """

    def __init__(self, design: Design, effect: RandomEffect | None = None) -> None:
        design.scan(effect.measure if effect else None)
        self._design = design
        self._effect = effect
        self._matrix = np.zeros((1, LANES), dtype=np.float32)
        self._weights = np.zeros(padded(design.n_rows), dtype=np.float32)
        intercept = np.zeros((1, padded(design.n_rows)), dtype=np.float32)
        intercept[0, : design.n_rows] = 1
        self.members = Members(intercept)

    def __getitem__(self, fit: int) -> Array:
        return self._matrix

    def reweigh(self, weights: Array) -> None:
        """Compute every entry under these row weights (n,)."""
        self._weights[: len(weights)] = weights / len(weights)
        self._even = bool(weights.min() == weights.max())
        if self._effect:
            self._effect.reweigh(weights)
        self._fill(0)

    def append(self, columns: Array) -> None:
        """Add these increasing columns of the design."""
        old_size = self.members.size
        new_size = old_size + len(columns)
        if new_size > len(self._matrix):
            self._grow(new_size)
        for block in self._design.take(columns):
            self.members.append(block)
        self._matrix[:new_size, new_size : round_up(new_size, LANES)] = 0  # descent runs over whole vectors
        self._fill(old_size)

    def _grow(self, needed: int) -> None:
        """Move the matrix to one with room for this many columns, and some to spare."""
        generous = max(2 * min(needed, SMALL), needed + needed // 4, FIRST_CAPACITY)
        capacity = min(generous, self._design.n_columns)
        matrix = aligned((capacity, round_up(capacity, LANES) | LANES))  # a row length that is a power of 2 is slow
        size = self.members.size
        matrix[:size, :size] = self._matrix[:size, :size]
        self._matrix = matrix

    def _fill(self, first: int) -> None:
        """Compute the rows and columns of the members from `first` on."""

        def fill(start: int) -> None:
            stop = min(start + AT_ONCE, self.members.size)
            weighted = self.members.weighted(start, stop, self._weights, self._even)
            border = self.members.correlate(self._effect.absorbed(weighted) if self._effect else weighted, stop)
            border[start:] = (border[start:] + border[start:].T) / 2  # rounding leaves it not quite symmetric
            self._matrix[:stop, start:stop] = border
            self._matrix[start:stop, :start] = border[:start].T

        each(fill, range(first, self.members.size, AT_ONCE))
