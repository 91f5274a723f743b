"""The Gaussian lasso on few enough columns to hold every fold's Gram matrix."""

from collections.abc import Callable
from typing import Any

import numpy as np

from simstudy.jit import bare, inline
from simstudy.lasso.descent import descend
from simstudy.lasso.design import Design
from simstudy.lasso.fold_grams import fold_grams
from simstudy.lasso.products import PADDING, Block, Vectors
from simstudy.lasso.trail import BEST, STEPS, Trail, goes_on, start_trail
from simstudy.matrix import Array
from simstudy.simd import LANES, aligned, load, store

_NO_TRAIL = start_trail(
    np.ones(1), np.ones(1), np.ones(2), 0.0, np.ones(1), False
)  # so that one kernel serves both uses


class GramSolver:
    """The K folds' fits and the whole sample's, moved together by coordinate descent on their Gram matrices."""

    def __init__(self, design: Design, y: Array) -> None:
        self._count, n, bounds, x = design.n_columns, design.n_rows, design.bounds, design.dense()
        width, length = x.shape
        outcome = np.zeros(length + PADDING, dtype=np.float32)
        outcome[:n] = y[design.order]
        residuals = outcome[:length] / (n - np.append(design.fold_sizes, 0))[:, None].astype(np.float32)
        residuals[np.repeat(np.arange(design.n_fits - 1), design.fold_sizes), np.arange(n)] = 0
        self._betas, self._gradients = np.zeros((3, design.n_fits, width)), aligned((3, design.n_fits, width))
        self._gradients[:] = Block.of_floats(x).correlate(np.arange(width), Vectors(residuals)).T
        grams = fold_grams(x, np.ones(n, dtype=np.float32), bounds)
        room = np.empty((2, width), dtype=np.uint32), np.empty(width + PADDING, dtype=np.float32)
        self._arrays = grams, self._gradients, self._betas, x, outcome, bounds, *room
        self._thresholds = np.full(width, np.inf)
        self.converged = True

    @property
    def coefficients(self) -> Array:
        return self._betas[0, -1, : self._count].copy()

    @property
    def gradient(self) -> Array:
        return self._gradients[0, -1, : self._count]

    def step(self, thresholds: Array, tolerances: Array) -> Array:
        self._thresholds[: self._count] = thresholds
        losses = np.empty((1, len(tolerances) - 1))
        self.converged &= _advance(*self._arrays, self._thresholds, tolerances, losses, _NO_TRAIL, False)
        return np.asarray(losses[0])

    def walk(self, trail: Trail, advance: Callable[[int], object]) -> None:
        self.converged &= _advance(*self._arrays, self._thresholds, trail.tolerances, trail.fold_errors, trail, True)
        self._betas[0], self._gradients[0] = self._betas[2], self._gradients[2]
        advance(int(trail.marks[STEPS]))


@bare
def _advance(
    grams: Array,
    gradients: Array,
    betas: Array,
    x: Array,
    y: Array,
    bounds: Array,
    room: Array,
    scratch: Array,
    thresholds: Array,
    tolerances: Array,
    losses: Array,
    trail: Trail,
    walking: bool,
) -> bool:
    """Walk the trail, or else take one step to `thresholds`. A row of `losses` gets each fold's mean squared error.

    `gradients` and `betas` are (3, K + 1, p): the present values, the last ones, and the best step's.
    """
    converged, p, step, momentum = True, betas.shape[2], 0, 0.0
    while True:
        if walking:
            momentum = trail.momenta[step]
            for j in range(len(trail.weights)):
                thresholds[j] = trail.lambdas[step] * trail.weights[j]
        selected: Any = np.int64(0)  # a literal would have what it is passed to compiled twice
        for k in range(len(grams)):
            beta, gradient = betas[0, k], gradients[0, k]
            for j in range(p):
                now, slope = beta[j], gradient[j]
                beta[j], betas[1, k, j] = now + momentum * (now - betas[1, k, j]), now
                gradient[j], gradients[1, k, j] = slope + momentum * (slope - gradients[1, k, j]), slope
            settled, listed = descend(grams[k], gradient, beta, thresholds, tolerances[k], room, 0.0)
            converged, selected = converged and settled, np.int64(0)
            for position in range(listed):
                j = room[0, position]
                room[1, np.uint64(selected)], scratch[np.uint64(PADDING + selected)] = j, beta[j]
                selected += beta[j] != 0.0
            if k < losses.shape[1]:
                losses[step, k] = _validate(x, y, bounds[k], bounds[k + 1], room[1], selected, scratch)
        if not walking:
            return converged
        more = goes_on(trail, selected)
        if trail.marks[BEST] == step:
            for k in range(len(grams)):
                for j in range(p):
                    betas[2, k, j], gradients[2, k, j] = betas[0, k, j], gradients[0, k, j]
        if not more:
            return converged
        step += 1


@inline
def _validate(x: Array, y: Array, start: int, stop: int, active: Array, count: int, scratch: Array) -> float:
    """The mean squared error on these rows, 64 at a time, of the coefficients that stand in `scratch` from 64 on."""
    total = 0.0
    for i in range(start, stop, PADDING):
        a, b, c, d = load(y, (i,)), load(y, (i + LANES,)), load(y, (i + 2 * LANES,)), load(y, (i + 3 * LANES,))
        for position in range(count):
            j, size = active[position], scratch[np.uint64(PADDING + position)]
            a, b = a - size * load(x, (j, i)), b - size * load(x, (j, i + LANES))
            c, d = c - size * load(x, (j, i + 2 * LANES)), d - size * load(x, (j, i + 3 * LANES))
        store(scratch, (0,), a)
        store(scratch, (LANES,), b)
        store(scratch, (2 * LANES,), c)
        store(scratch, (3 * LANES,), d)
        for row in range(min(PADDING, stop - i)):
            total += np.float64(scratch[row]) * scratch[row]
    return total / (stop - start)
