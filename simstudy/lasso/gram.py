"""The Gaussian lasso on few enough columns to hold every fold's Gram matrix."""

from itertools import pairwise

import numpy as np

from simstudy.lasso.descent import step_folds
from simstudy.lasso.design import Design
from simstudy.lasso.fold_grams import fold_grams
from simstudy.lasso.products import correlate
from simstudy.matrix import Array
from simstudy.simd import LANES


class GramSolver:
    """The K folds' fits and the whole sample's, moved together by coordinate descent on their Gram matrices."""

    def __init__(self, design: Design, y: Array) -> None:
        self._design = design
        width = -(-design.n_columns // LANES) * LANES  # padded to whole registers
        self._x = design.dense(width)
        self._y = y[design.order].astype(np.float32)
        self._grams = fold_grams(self._x, np.ones_like(self._y), design.bounds)
        residuals = self._y / design.training_sizes[:, None].astype(np.float32)
        for fold, (start, stop) in enumerate(pairwise(design.bounds)):
            residuals[fold, start:stop] = 0
        self._betas = np.zeros((2, design.n_fits, width))
        self._gradients = np.stack([correlate(self._x, residuals)] * 2)
        self._thresholds = np.full(width, np.inf)
        self.converged = True

    @property
    def coefficients(self) -> Array:
        return self._betas[0, -1, : self._design.n_columns].copy()

    @property
    def gradient(self) -> Array:
        return self._gradients[0, -1, : self._design.n_columns]

    def step(self, thresholds: Array, momentum: float, tolerances: Array) -> Array:
        self._thresholds[: len(thresholds)] = thresholds
        losses = np.empty(self._design.n_fits - 1)
        state = self._grams, self._gradients, self._betas
        rows = self._x, self._y, self._design.bounds
        self.converged &= step_folds(*state, self._thresholds, momentum, tolerances, *rows, losses)
        return losses

    def save(self) -> tuple[Array, ...]:
        return self._betas[0].copy(), self._gradients[0].copy()

    def restore(self, state: tuple[Array, ...]) -> None:
        self._betas[:], self._gradients[:] = state
