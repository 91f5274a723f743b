"""The logistic lasso, and the Gaussian one on wide data: proximal Newton on a working set that all folds share."""

import numpy as np

from simstudy.lasso.descent import descend
from simstudy.lasso.design import Design
from simstudy.lasso.hessians import FoldHessians, SharedHessian
from simstudy.lasso.products import correlate, fit_residuals, predict
from simstudy.matrix import Array
from simstudy.threads import each

ALL_AT_ONCE = 200  # with so few columns, keeping track of a working set costs more than it saves
MAX_NEWTON_STEPS = 300
MAX_HALVINGS = 30
ROUNDING = 1e-6  # a relative rise in the objective that float32 predictions can cause
STALE = 0.05  # mean relative change in the logistic weights that calls for new Hessians


class WorkingSetSolver:
    """The K folds' fits and the whole sample's, moved together.

    Each Newton step minimises a quadratic model on the working set, then measures exact gradients on the rows. Once
    those are optimal, one pass over all the columns checks every fit, and any that violate their condition join.
    """

    def __init__(self, design: Design, y: Array, logistic: bool) -> None:
        self._design, self._logistic = design, logistic
        self._curvature = float(y.var()) if logistic else 1.0  # of a standardised column under the null model
        self._y = y[design.order].astype(np.float32)
        self._hessians = FoldHessians(design) if design.n_columns <= ALL_AT_ONCE else SharedHessian(design)
        self._members = np.arange(len(self._hessians.x))
        self._eta, self._residuals = np.empty((2, design.n_fits, design.n_rows), dtype=np.float32)
        self._betas = np.zeros((design.n_fits, len(self._members)))
        if logistic:
            self._betas[:, 0] = np.log(y.mean() / (1 - y.mean()))
        self.converged = True
        self.restore((self._betas,))
        self._weights = np.full(design.n_rows, self._curvature, dtype=np.float32)
        self._hessians.reweigh(self._weights)

    @property
    def coefficients(self) -> Array:
        out = np.zeros(self._design.n_columns)
        out[self._members] = self._betas[-1]
        return out

    @property
    def gradient(self) -> Array:
        return self._gradients[-1]

    def save(self) -> tuple[Array, ...]:
        return (self._betas.copy(),)

    def restore(self, state: tuple[Array, ...]) -> None:
        self._betas = self._last_betas = self._widen(state[0])
        self._evaluate()
        self._gradients = self._last_gradients = self._all_gradients(self._member_gradients())

    def step(self, thresholds: Array, momentum: float, tolerances: Array) -> Array:
        predicted = self._gradients + np.float32(momentum) * (self._gradients - self._last_gradients)
        self._admit(np.abs(predicted).max(axis=0) > thresholds)
        start, gradient = self._betas, predicted.take(self._members, axis=1)
        guess = start + momentum * (start - self._widen(self._last_betas))
        self._last_betas, self._last_gradients = start, self._gradients
        margins = np.sqrt(tolerances * self._curvature).astype(np.float32)
        for newton_step in range(MAX_NEWTON_STEPS):
            own = thresholds[self._members]
            self._move(self._minimise_model(guess, gradient, own, tolerances), own)
            gradient = self._member_gradients()
            if (self._violations(gradient, own) <= margins).all():
                self._gradients = self._all_gradients(gradient)
                if not self._admit((np.abs(self._gradients) - margins[:, None]).max(axis=0) > thresholds):
                    break
                gradient = self._gradients.take(self._members, axis=1)
            elif newton_step > 0:
                self._refresh_hessians()
            guess = self._betas.copy()
        else:
            self.converged = False
            self._gradients = self._all_gradients(self._member_gradients())
        return 2 * self._validation

    def _minimise_model(self, betas: Array, gradient: Array, thresholds: Array, tolerances: Array) -> Array:
        def solve(fit: int) -> None:
            descend(self._hessians[fit], gradient[fit], betas[fit], thresholds, tolerances[fit] / 2)

        if len(thresholds) > ALL_AT_ONCE:
            each(solve, range(len(betas)))
        else:
            for fit in range(len(betas)):
                solve(fit)
        return betas

    def _move(self, target: Array, thresholds: Array) -> None:
        """Go to `target`, halving the step of each fit whose objective would rise."""
        finite = np.where(np.isfinite(thresholds), thresholds, 0.0)
        start = self._betas
        ceiling = (self._training + np.abs(start) @ finite) * (1 + ROUNDING)
        self._betas = target
        for _ in range(MAX_HALVINGS):
            self._evaluate()
            worse = self._training + np.abs(target) @ finite > ceiling + ROUNDING**2
            if not worse.any():
                return
            target[worse] = (target[worse] + start[worse]) / 2
        self._evaluate()

    def _evaluate(self) -> None:
        predict(self._hessians.x, self._betas, self._eta)
        self._training, self._validation = fit_residuals(
            self._eta, self._y, self._design.bounds, self._logistic, self._residuals
        )

    def _member_gradients(self) -> Array:
        return np.ascontiguousarray(correlate(self._hessians.x, self._residuals))

    def _all_gradients(self, member_gradients: Array) -> Array:
        if len(self._members) < self._design.n_columns:
            return self._design.correlate(self._residuals)
        return member_gradients.take(np.argsort(self._members), axis=1)

    def _violations(self, gradient: Array, thresholds: Array) -> Array:
        """Each fit's largest departure from the optimality conditions on the working set."""
        signed = np.copysign(thresholds, self._betas)
        departure = np.where(self._betas == 0, np.abs(gradient) - thresholds, np.abs(gradient - signed))
        return departure.max(axis=1)

    def _admit(self, wanted: Array) -> bool:
        """Add the wanted columns (a mask) to the working set, and say whether any was new."""
        wanted[self._members] = False
        joining = np.flatnonzero(wanted)
        if len(joining) and isinstance(self._hessians, SharedHessian):  # the other kind has every column
            self._hessians.append(joining)
            self._members = np.concatenate([self._members, joining])
            self._betas = self._widen(self._betas)
        return len(joining) > 0

    def _widen(self, betas: Array) -> Array:
        out = np.zeros((len(betas), len(self._members)))
        out[:, : betas.shape[1]] = betas
        return out

    def _refresh_hessians(self) -> None:
        """Bring the logistic weights up to date. One set, the mean over the fits, serves them all."""
        if not self._logistic:
            return
        small = np.exp(-np.minimum(np.abs(self._eta), 12))
        weights = (small / (1 + small) ** 2).mean(axis=0)
        if np.abs(weights - self._weights).mean() > STALE * weights.mean():
            self._weights = weights
            self._hessians.reweigh(weights)
