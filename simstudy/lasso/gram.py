"""The Gaussian lasso on few enough columns to hold every fold's Gram matrix."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from simstudy._utils.jit import bare, inline
from simstudy._utils.simd import LANES, aligned, load, store
from simstudy.lasso.descent import descend
from simstudy.lasso.design import Design
from simstudy.lasso.fold_grams import fold_grams
from simstudy.lasso.products import PADDING, correlate_floats
from simstudy.lasso.stopping import SELECTED, STEPS, Trail, enter_step, prepare_next_step
from simstudy.matrix import Array

PRESENT, PREVIOUS, AT_BEST = range(3)  # the steps whose coefficients and gradients are stored

State: TypeAlias = tuple[Array, Array, Array, Array, Array, Array, Array, Array]
"""The Gram matrices; the gradients and the coefficients, each (3, K + 1, p); x, y and the folds' bounds; the `room` that
`descend` takes; and the `scratch` of `_validate`."""


class GramSolver:
    """The K folds' fits and the whole sample's, each moved by coordinate descent on its Gram matrix.

    The whole sample's fit has much the smallest tolerance, and is wanted only where the folds' error is least. So it
    lags behind them, and catches up, through the same steps, when it is wanted.
    """

    def __init__(self, design: Design, y: Array) -> None:
        n = design.n_rows
        self._n_columns = design.n_columns
        self._n_folds = design.n_fits - 1
        x = design.dense()
        width, length = x.shape
        sorted_y = np.zeros(length + PADDING, dtype=np.float32)
        sorted_y[:n] = y.take(design.order)
        self._betas = np.zeros((3, design.n_fits, width))
        self._gradients = aligned((3, design.n_fits, width))
        self._gradients[:] = _gradients_at_zero(design, x, sorted_y[:length])
        grams = fold_grams(x, np.ones(n, dtype=np.float32), design.bounds)
        room = np.empty((2, width), dtype=np.uint32)
        scratch = np.empty(width + PADDING, dtype=np.float32)
        self._state = grams, self._gradients, self._betas, x, sorted_y, design.bounds, room, scratch
        self.converged = True

    @property
    def coefficients(self) -> Array:
        return self._betas[PRESENT, -1, : self._n_columns].copy()

    @property
    def gradient(self) -> Array:
        return self._gradients[PRESENT, -1, : self._n_columns]

    def step(self, thresholds: Array, tolerances: Array) -> Array:
        return np.asarray(self._solve(0, self._n_folds + 1, self._padded(thresholds[None]), tolerances)[0])

    def walk(self, trail: Trail, advance: Callable[[int], object]) -> None:
        self.converged &= _walk(self._state, self._padded(trail.weights[None]), trail)
        self._betas[PRESENT] = self._betas[AT_BEST]
        self._gradients[PRESENT] = self._gradients[AT_BEST]
        advance(int(trail.marks[STEPS]))

    def compare(self, thresholds: Array, tolerances: Array) -> tuple[Array, Callable[[int], Array]]:
        thresholds = self._padded(thresholds)

        def coefficients_at(index: int) -> Array:
            self._solve(self._n_folds, self._n_folds + 1, thresholds[: index + 1], tolerances)
            return self.coefficients

        return self._solve(0, self._n_folds, thresholds, tolerances), coefficients_at

    def _padded(self, thresholds: Array) -> Array:
        """Each row of thresholds, and then infinity for the columns of zeros."""
        padded = np.empty((len(thresholds), self._betas.shape[2]))
        padded[:, : self._n_columns] = thresholds
        padded[:, self._n_columns :] = np.inf
        return padded

    def _solve(self, first: int, last: int, thresholds: Array, tolerances: Array) -> Array:
        """Move the fits `first:last` to each row of thresholds in turn, and return the folds' errors at each."""
        losses = np.empty((len(thresholds), self._n_folds))
        converged, _ = _solve_fits(self._state, first, last, thresholds, tolerances, 0.0, losses)
        self.converged &= converged
        return losses


def _gradients_at_zero(design: Design, x: Array, y: Array) -> Array:
    """The mean of x·y over each fit's training rows, (K + 1, p)."""
    folds = list(pairwise(design.bounds.tolist()))
    training_sizes = [design.n_rows - (stop - start) for start, stop in folds] + [design.n_rows]
    residuals = y / np.array(training_sizes, dtype=np.float32)[:, None]
    for fold, (start, stop) in enumerate(folds):
        residuals[fold, start:stop] = 0
    return correlate_floats(x, np.arange(len(x)), residuals).T


@bare
def _walk(state: State, thresholds: Array, trail: Trail) -> bool:
    """Take the trail's steps, keep the best one's coefficients and gradients, and say whether every fit converged."""
    _, gradients, betas, _, _, _, _, _ = state
    n_folds = len(trail.shares)
    converged = True
    caught_up = 0  # the steps that the whole sample's fit has taken
    while True:
        step = trail.marks[STEPS]
        settled, _ = _solve_step(state, np.int64(0), n_folds, step, thresholds, trail)
        converged = converged and settled
        if enter_step(trail):
            for earlier in range(caught_up, step + 1):
                settled, trail.marks[SELECTED] = _solve_step(state, n_folds, n_folds + 1, earlier, thresholds, trail)
                converged = converged and settled
            caught_up = step + 1
            for k in range(n_folds + 1):
                for j in range(betas.shape[2]):
                    betas[AT_BEST, k, j] = betas[PRESENT, k, j]
                    gradients[AT_BEST, k, j] = gradients[PRESENT, k, j]
        if not prepare_next_step(trail):
            return converged


@inline
def _solve_step(state: State, first: Any, last: int, step: int, thresholds: Array, trail: Trail) -> tuple[bool, int]:
    """`_solve_fits` at one of the trail's steps."""
    for j in range(len(trail.weights)):
        thresholds[0, j] = trail.lambdas[step] * trail.weights[j]
    losses = trail.fold_errors[step:]
    return _solve_fits(state, first, last, thresholds, trail.tolerances, trail.momenta[step], losses)


@bare
def _solve_fits(
    state: State, first: int, last: int, thresholds: Array, tolerances: Array, momentum: float, losses: Array
) -> tuple[bool, int]:
    """Solve the fits `first:last` at each row of `thresholds` in turn, from `momentum` times the last step further on.

    A row of `losses` gets each fold's mean squared error. Returns whether every fit converged, and how many columns the
    last one selected.
    """
    grams, gradients, betas, x, y, bounds, room, scratch = state
    converged = True
    selected: Any = np.int64(0)  # a literal would have what it is passed to compiled twice
    for k in range(first, last):
        for step in range(len(thresholds)):
            beta, gradient = betas[PRESENT, k], gradients[PRESENT, k]
            for j in range(len(beta)):
                now, slope = beta[j], gradient[j]
                beta[j] = now + momentum * (now - betas[PREVIOUS, k, j])
                betas[PREVIOUS, k, j] = now
                gradient[j] = slope + momentum * (slope - gradients[PREVIOUS, k, j])
                gradients[PREVIOUS, k, j] = slope
            settled, listed = descend(grams[k], gradient, beta, thresholds[step], tolerances[k], room, 0.0)
            converged = converged and settled
            selected = np.int64(0)
            for position in range(listed):  # gather the selected columns and their coefficients, without a branch
                j = room[0, position]
                room[1, np.uint64(selected)] = j
                scratch[np.uint64(PADDING + selected)] = beta[j]
                selected += beta[j] != 0.0
            if k < losses.shape[1]:
                losses[step, k] = _validate(x, y, bounds[k], bounds[k + 1], room[1], selected, scratch)
    return converged, selected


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
