"""The logistic lasso, and the Gaussian one on wide data: proximal Newton on a working set that all folds share."""

from collections.abc import Callable

import numpy as np

from simstudy.lasso.descent import descend
from simstudy.lasso.design import Design
from simstudy.lasso.hessians import FoldHessians, SharedHessian
from simstudy.lasso.losses import fit_residuals
from simstudy.lasso.products import Vectors, padded
from simstudy.lasso.tiles import OUTER_ROWS
from simstudy.lasso.trail import BEST, Trail, goes_on
from simstudy.matrix import Array
from simstudy.simd import aligned
from simstudy.threads import each

ALL_AT_ONCE = 200  # with so few columns, keeping track of a working set costs more than it saves
MANY = 3500  # columns, from which the working set grows large enough that skipping small updates pays
NEGLIGIBLE = 0.03  # of the tolerance
MAX_NEWTON_STEPS = 300
MAX_HALVINGS = 30
ROUNDING = 1e-6  # a relative rise in the objective that float32 predictions can cause
STALE = 0.05  # mean relative change in the logistic weights that calls for new Hessians
AHEAD = 0.9  # the next thresholds, over the present ones


class WorkingSetSolver:
    """The K folds' fits and the whole sample's, moved together.

    Each Newton step minimises a quadratic model on the working set, then measures exact gradients on the rows. Once
    those are optimal, one pass over the other columns checks every fit, and any that violate their condition join.

    Along a path the pass leaves out a column that cannot be near its threshold, unless its gradient has grown faster
    than the threshold fell (the strong rule of Tibshirani and others, 2012). At the chosen λ, every column is checked.
    """

    def __init__(self, design: Design, y: Array, logistic: bool) -> None:
        self._design, self._logistic = design, logistic
        self._curvature = float(y.var()) if logistic else 1.0  # of a standardised column under the null model
        self._y = y[design.order].astype(np.float32)
        self._hessians = FoldHessians(design) if design.n_columns <= ALL_AT_ONCE else SharedHessian(design)
        self._members = np.arange(self._hessians.members.size)
        self._eta = aligned((-(-design.n_fits // OUTER_ROWS) * OUTER_ROWS, padded(design.n_rows)))
        self._residuals = aligned((design.n_fits, padded(design.n_rows)))
        self._residuals[:] = 0
        self._gradients = self._last_gradients = np.zeros((design.n_fits, design.n_columns), dtype=np.float32)
        self._due = np.full(design.n_columns, np.inf)  # the threshold at which each column is read again
        self._fresh = np.ones(design.n_columns, dtype=bool)
        self._betas = self._last_betas = np.zeros((design.n_fits, len(self._members)))
        if logistic:
            self._betas[:, 0] = np.log(y.mean() / (1 - y.mean()))
        self.converged = True
        self._start_from(self._betas, np.zeros(design.n_columns), np.inf)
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

    def walk(self, trail: Trail, advance: Callable[[int], object]) -> None:
        for index, (strength, momentum) in enumerate(zip(trail.lambdas, trail.momenta, strict=True)):
            trail.fold_errors[index] = self.step(strength * trail.weights, trail.tolerances, momentum)
            advance(1)
            more = goes_on(trail, int(np.count_nonzero(self._betas[-1])))
            if trail.marks[BEST] == index:
                best, thresholds = self._betas.copy(), strength * trail.weights
            if not more:
                break
        margin = self._margins(trail.tolerances)[-1]
        self._start_from(best, thresholds, margin)
        if ((np.abs(self.gradient) - margin > thresholds) & (self.coefficients == 0)).any():
            self.step(thresholds, trail.tolerances)

    def step(self, thresholds: Array, tolerances: Array, momentum: float = 0.0) -> Array:
        predicted = self._gradients + np.float32(momentum) * (self._gradients - self._last_gradients)
        self._admit(np.abs(predicted).max(axis=0) > thresholds)
        start, gradient = self._betas, predicted.take(self._members, axis=1)
        guess = start + momentum * (start - self._widen(self._last_betas))
        self._last_betas, self._last_gradients = start, self._gradients.copy()
        margins = self._margins(tolerances)
        wanted = (AHEAD * thresholds <= self._due) | (momentum == 0)
        stale, self._fresh = np.flatnonzero(wanted & ~self._fresh), wanted
        for newton_step in range(MAX_NEWTON_STEPS):
            own = thresholds[self._members]
            self._move(self._minimise_model(guess, gradient, own, tolerances), own)
            gradient = self._member_gradients(margins.min())
            if (self._violations(gradient, own) <= margins).all():
                others = self._read(wanted, gradient, thresholds)
                excess = np.abs(self._gradients.take(others, axis=1)) - margins[:, None]
                if not self._join(others[excess.max(axis=0) > thresholds[others]]):
                    break
                gradient = self._gradients.take(self._members, axis=1)
            elif newton_step > 0:
                self._refresh_hessians()
            guess = self._betas.copy()
        else:
            self.converged = False
            self._read(wanted, self._member_gradients(margins.min()), thresholds)
        self._last_gradients[:, stale] = self._gradients[:, stale]  # an older value would overstate their trend
        return 2 * self._validation

    def _start_from(self, betas: Array, thresholds: Array, precision: float) -> None:
        self._betas = self._last_betas = self._widen(betas)
        self._evaluate()
        self._fresh[:] = True
        self._read(self._fresh, self._member_gradients(precision), thresholds)
        self._last_gradients = self._gradients.copy()

    def _margins(self, tolerances: Array) -> Array:
        return np.sqrt(tolerances * self._curvature).astype(np.float32)

    def _minimise_model(self, betas: Array, gradient: Array, thresholds: Array, tolerances: Array) -> Array:
        room, slopes = (
            np.empty((len(betas), 2, len(thresholds)), dtype=np.uint32),
            aligned((len(betas), padded(len(thresholds)))),
        )
        slopes[:, : len(thresholds)], slopes[:, len(thresholds) :] = gradient, 0

        least = tolerances * NEGLIGIBLE * (self._design.n_columns >= MANY)

        def solve(fit: int) -> None:
            descend(
                self._hessians[fit], slopes[fit], betas[fit], thresholds, tolerances[fit] / 2, room[fit], least[fit]
            )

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
        self._hessians.members.predict(self._betas, self._eta)
        self._training, self._validation = fit_residuals(
            self._eta, self._y, self._design.bounds, self._logistic, self._residuals
        )

    def _member_gradients(self, precision: float) -> Array:
        return self._hessians.members.correlate(Vectors(self._residuals), len(self._members), precision).T.copy()

    def _read(self, wanted: Array, member_gradients: Array, thresholds: Array) -> Array:
        """Bring the gradients of the members and of the wanted columns (a mask) up to date, and list those others."""
        self._gradients[:, self._members] = member_gradients
        outside = wanted.copy()
        outside[self._members] = False
        if len(others := np.flatnonzero(outside)):
            self._gradients[:, others] = gradients = self._design.correlate(others, self._residuals)
            self._due[others] = (thresholds[others] + np.abs(gradients, order="C").max(axis=0)) / 2
        return others

    def _violations(self, gradient: Array, thresholds: Array) -> Array:
        """Each fit's largest departure from the optimality conditions on the working set."""
        signed = np.copysign(thresholds, self._betas)
        departure = np.where(self._betas == 0, np.abs(gradient) - thresholds, np.abs(gradient - signed))
        return departure.max(axis=1)

    def _admit(self, wanted: Array) -> bool:
        """Add the wanted columns (a mask) to the working set, and say whether any was new."""
        wanted[self._members] = False
        return self._join(np.flatnonzero(wanted))

    def _join(self, joining: Array) -> bool:
        if len(joining) and isinstance(self._hessians, SharedHessian):  # the other kind has every column
            self._hessians.append(joining)
            self._members = np.concatenate([self._members, joining])
            self._betas = self._widen(self._betas)
            self._due[joining] = np.inf
        return len(joining) > 0

    def _widen(self, betas: Array) -> Array:
        out = np.zeros((len(betas), len(self._members)))
        out[:, : betas.shape[1]] = betas
        return out

    def _refresh_hessians(self) -> None:
        """Bring the logistic weights up to date. One set, the mean over the fits, serves them all."""
        if not self._logistic:
            return
        small = np.exp(-np.minimum(np.abs(self._eta[: self._design.n_fits, : self._design.n_rows]), 12))
        weights = (small / (1 + small) ** 2).mean(axis=0)
        if np.abs(weights - self._weights).mean() > STALE * weights.mean():
            self._weights = weights
            self._hessians.reweigh(weights)
