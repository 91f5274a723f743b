"""The Gaussian lasso on few enough columns to hold every fold's Gram matrix."""

from collections.abc import Callable
from typing import Any

import numpy as np

from simstudy._utils.jit import bare, inline
from simstudy._utils.simd import LANES, aligned, load, store
from simstudy.lasso.descent import descend
from simstudy.lasso.design import Design
from simstudy.lasso.fold_grams import fold_grams
from simstudy.lasso.products import PADDING, Block, Vectors
from simstudy.lasso.stopping import BEST, STEPS, Trail, goes_on, start_trail
from simstudy.matrix import Array

PRESENT, PREVIOUS, AT_BEST = range(3)  # the steps whose coefficients and gradients are stored

# A single step is given this trail, and ignores it, so that one kernel serves both uses.
_NO_TRAIL = start_trail(np.ones(1), np.ones(1), np.ones(2), 0.0, np.ones(1), False)


class GramSolver:
    """The K folds' fits and the whole sample's, moved together by coordinate descent on their Gram matrices."""

    def __init__(self, design: Design, y: Array) -> None:
        n = design.n_rows
        self._n_columns = design.n_columns
        self._bounds = design.bounds
        self._x = design.dense()
        width, length = self._x.shape
        self._y = np.zeros(length + PADDING, dtype=np.float32)
        self._y[:n] = y[design.order]
        self._betas = np.zeros((3, design.n_fits, width))
        self._gradients = aligned((3, design.n_fits, width))
        self._gradients[:] = _gradients_at_zero(design, self._x, self._y[:length])
        self._grams = fold_grams(self._x, np.ones(n, dtype=np.float32), design.bounds)
        self._room = np.empty((2, width), dtype=np.uint32)
        self._scratch = np.empty(width + PADDING, dtype=np.float32)
        self._thresholds = np.full(width, np.inf)
        self.converged = True

    @property
    def coefficients(self) -> Array:
        return self._betas[PRESENT, -1, : self._n_columns].copy()

    @property
    def gradient(self) -> Array:
        return self._gradients[PRESENT, -1, : self._n_columns]

    def step(self, thresholds: Array, tolerances: Array) -> Array:
        self._thresholds[: self._n_columns] = thresholds
        losses = np.empty((1, len(tolerances) - 1))
        self._solve(tolerances, losses, _NO_TRAIL, walking=False)
        return np.asarray(losses[0])

    def walk(self, trail: Trail, advance: Callable[[int], object]) -> None:
        self._solve(trail.tolerances, trail.fold_errors, trail, walking=True)
        self._betas[PRESENT] = self._betas[AT_BEST]
        self._gradients[PRESENT] = self._gradients[AT_BEST]
        advance(int(trail.marks[STEPS]))

    def _solve(self, tolerances: Array, losses: Array, trail: Trail, *, walking: bool) -> None:
        self.converged &= _advance(
            self._grams,
            self._gradients,
            self._betas,
            self._x,
            self._y,
            self._bounds,
            self._room,
            self._scratch,
            self._thresholds,
            tolerances,
            losses,
            trail,
            walking,
        )


def _gradients_at_zero(design: Design, x: Array, y: Array) -> Array:
    """The mean of x·y over each fit's training rows, (K + 1, p)."""
    training_sizes = design.n_rows - np.append(design.fold_sizes, 0)
    residuals = y / training_sizes[:, None].astype(np.float32)
    fold_of_row = np.repeat(np.arange(design.n_fits - 1), design.fold_sizes)
    residuals[fold_of_row, np.arange(design.n_rows)] = 0
    return Block.of_floats(x).correlate(np.arange(len(x)), Vectors(residuals)).T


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

    `gradients` and `betas` are (3, K + 1, p): the present values, the previous ones, and the best step's. `room` is as
    `descend` takes it, and `scratch` as `_validate` does.
    """
    converged = True
    p = betas.shape[2]
    step = 0
    momentum = 0.0
    while True:
        if walking:
            momentum = trail.momenta[step]
            for j in range(len(trail.weights)):
                thresholds[j] = trail.lambdas[step] * trail.weights[j]
        selected: Any = np.int64(0)  # a literal would have what it is passed to compiled twice
        for k in range(len(grams)):
            beta, gradient = betas[PRESENT, k], gradients[PRESENT, k]
            for j in range(p):
                now, slope = beta[j], gradient[j]
                beta[j] = now + momentum * (now - betas[PREVIOUS, k, j])
                betas[PREVIOUS, k, j] = now
                gradient[j] = slope + momentum * (slope - gradients[PREVIOUS, k, j])
                gradients[PREVIOUS, k, j] = slope
            settled, listed = descend(grams[k], gradient, beta, thresholds, tolerances[k], room, 0.0)
            converged = converged and settled
            selected = np.int64(0)
            for position in range(listed):  # gather the selected columns and their coefficients, without a branch
                j = room[0, position]
                room[1, np.uint64(selected)] = j
                scratch[np.uint64(PADDING + selected)] = beta[j]
                selected += beta[j] != 0.0
            if k < losses.shape[1]:
                losses[step, k] = _validate(x, y, bounds[k], bounds[k + 1], room[1], selected, scratch)
        if not walking:
            return converged
        continues = goes_on(trail, selected)
        if trail.marks[BEST] == step:
            for k in range(len(grams)):
                for j in range(p):
                    betas[AT_BEST, k, j] = betas[PRESENT, k, j]
                    gradients[AT_BEST, k, j] = gradients[PRESENT, k, j]
        if not continues:
            return converged
        step += 1


@inline
def _validate(x: Array, y: Array, start: int, stop: int, active: Array, count: int, scratch: Array) -> float:
    """The mean squared error on these rows, 64 at a time, of the coefficients that stand in `scratch` from 64 on."""
    total = 0.0
    for i in range(start, stop, PADDING):
        a, b, c, d = load(y, (i,)), load(y, (i + LANES,)), load(y, (i + 2 * LANES,)), load(y, (i + 3 * LANES,))
        for position in range(count):
            j = active[position]
            coefficient = scratch[np.uint64(PADDING + position)]
            a, b = a - coefficient * load(x, (j, i)), b - coefficient * load(x, (j, i + LANES))
            c, d = c - coefficient * load(x, (j, i + 2 * LANES)), d - coefficient * load(x, (j, i + 3 * LANES))
        store(scratch, (0,), a)
        store(scratch, (LANES,), b)
        store(scratch, (2 * LANES,), c)
        store(scratch, (3 * LANES,), d)
        for row in range(min(PADDING, stop - i)):
            total += np.float64(scratch[row]) * scratch[row]
    return total / (stop - start)
