"""The logistic lasso, and the Gaussian one on wide data: proximal Newton on a working set that all folds share."""

from collections.abc import Callable

import numpy as np

from simstudy._utils.jit import bare
from simstudy._utils.simd import aligned, round_up
from simstudy._utils.threads import each
from simstudy.lasso.descent import descend
from simstudy.lasso.design import Design
from simstudy.lasso.hessians import FoldHessians, SharedHessian
from simstudy.lasso.losses import fit_residuals
from simstudy.lasso.products import Vectors, padded
from simstudy.lasso.random_effect import RandomEffect
from simstudy.lasso.stopping import BEST, Trail, goes_on
from simstudy.lasso.tiles import OUTER_ROWS
from simstudy.matrix import Array

ALL_AT_ONCE = 200  # with so few columns, keeping track of a working set costs more than it saves
MANY = 3500  # columns, from which the working set grows large enough that skipping small updates pays
NEGLIGIBLE = 0.03  # of the tolerance
MAX_NEWTON_STEPS = 300
MAX_HALVINGS = 30
ROUNDING = 1e-6  # a relative rise in the objective that float32 predictions can cause
STALE = 0.05  # mean relative change in the logistic weights that calls for new Hessians
AHEAD = 0.9  # the next thresholds, over the present ones
LARGEST_ETA = 12  # the logistic weights are taken at no larger |η|, which keeps them off 0


class WorkingSetSolver:
    """The K folds' fits and the whole sample's, moved together.

    Each Newton step minimises a quadratic model on the working set, then measures exact gradients on the rows. Once
    those are optimal, one pass over the other columns checks every fit, and any that violate their condition join.

    Along a path the pass leaves out a column that cannot be near its threshold, unless its gradient has grown faster
    than the threshold fell (the strong rule of Tibshirani and others, 2012). At the chosen λ, every column is checked.
    """

    def __init__(self, design: Design, y: Array, logistic: bool, effect: RandomEffect | None = None) -> None:
        self._design = design
        self._logistic = logistic
        self._curvature = float(y.var()) if logistic else 1.0  # of a standardised column under the null model
        self._y = y[design.order].astype(np.float32)
        self._effect = effect
        self._tolerances = np.full(design.n_fits, np.inf)
        is_narrow = design.n_columns <= ALL_AT_ONCE and effect is None
        self._hessians = FoldHessians(design) if is_narrow else SharedHessian(design, effect)
        self._members = np.arange(self._hessians.members.size)
        self._eta = aligned((round_up(design.n_fits, OUTER_ROWS), padded(design.n_rows)))
        self._residuals = aligned((design.n_fits, padded(design.n_rows)))
        self._residuals[:] = 0
        self._gradients, self._last_gradients = np.zeros((2, design.n_fits, design.n_columns), dtype=np.float32)
        self._due = np.full(design.n_columns, np.inf)  # the threshold at which each column is read again
        self._fresh = np.ones(design.n_columns, dtype=bool)  # the columns that were read at the last step
        self._betas = self._last_betas = np.zeros((design.n_fits, len(self._members)))
        if logistic:
            self._betas[:, 0] = np.log(y.mean() / (1 - y.mean()))
        self.converged = True
        self._is_started = False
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
            continues = goes_on(trail, int(np.count_nonzero(self._betas[-1])))
            if trail.marks[BEST] == index:
                best = self._betas.copy()
                thresholds = strength * trail.weights
            if not continues:
                break

        # The strong rule may have missed a column, so every one is read at the chosen λ.
        margin = self._margins(trail.tolerances)[-1]
        self._start_from(best, np.ones(len(thresholds), dtype=bool), thresholds, margin)
        was_missed = (np.abs(self.gradient) - margin > thresholds) & (self.coefficients == 0)
        if was_missed.any():
            self.step(thresholds, trail.tolerances)

    def step(self, thresholds: Array, tolerances: Array, momentum: float = 0.0) -> Array:
        """Solve each fit, starting `momentum` times the last step further on, and return the folds' deviances."""
        self._tolerances = tolerances
        if not self._is_started:  # a column that cannot join need not be read until this step ends
            self._start_from(self._betas, np.isfinite(thresholds), thresholds, np.inf)
            self._is_started = True
        predicted = self._gradients - self._last_gradients
        predicted *= np.float32(momentum)
        predicted += self._gradients
        largest = np.zeros(len(thresholds), dtype=np.float32)
        _largest_sizes(predicted, largest)
        self._admit(largest > thresholds)
        start = self._betas
        gradient = predicted.take(self._members, axis=1)
        guess = start + momentum * (start - self._widen(self._last_betas))
        self._last_betas = start
        self._last_gradients[:] = self._gradients
        wanted = (AHEAD * thresholds <= self._due) | (momentum == 0)
        stale = np.flatnonzero(wanted & ~self._fresh)
        self._fresh = wanted
        self._newton(guess, gradient, thresholds, tolerances, wanted)
        _copy_columns(self._gradients, stale, self._last_gradients)  # an older value would overstate their trend
        return 2 * self._validation

    def compare(self, thresholds: Array, tolerances: Array) -> tuple[Array, Callable[[int], Array]]:
        deviances, coefficients = [], []
        for row in thresholds:
            deviances.append(self.step(row, tolerances))
            coefficients.append(self.coefficients)
        return np.array(deviances), coefficients.__getitem__

    def _newton(self, guess: Array, gradient: Array, thresholds: Array, tolerances: Array, wanted: Array) -> None:
        """Take Newton steps until the members and the wanted columns (a mask) all meet their conditions."""
        margins = self._margins(tolerances)
        for newton_step in range(MAX_NEWTON_STEPS):
            member_thresholds = thresholds[self._members]
            target = self._minimise_model(guess, gradient, member_thresholds, tolerances)
            self._move(target, member_thresholds)
            gradient = self._member_gradients(margins.min())
            if (self._violations(gradient, member_thresholds) <= margins).all():
                violators = self._read(wanted, gradient, thresholds, margins)
                if len(violators) == 0:
                    return
                self._join(violators)
                gradient = self._gradients.take(self._members, axis=1)
            elif newton_step > 0:
                self._refresh_hessians()
            guess = self._betas.copy()
        self.converged = False
        self._read(wanted, self._member_gradients(margins.min()), thresholds, margins)

    def _start_from(self, betas: Array, wanted: Array, thresholds: Array, precision: float) -> None:
        """Move to these coefficients with no momentum, and read the gradients of the wanted columns (a mask) there."""
        self._betas = self._last_betas = self._widen(betas)
        self._evaluate()
        self._fresh = wanted
        self._read(wanted, self._member_gradients(precision), thresholds, np.zeros(len(betas), dtype=np.float32))
        self._last_gradients[:] = self._gradients

    def _margins(self, tolerances: Array) -> Array:
        """For each fit, the error in a gradient whose correction is worth just its tolerance."""
        return np.sqrt(tolerances * self._curvature).astype(np.float32)

    def _minimise_model(self, betas: Array, gradient: Array, thresholds: Array, tolerances: Array) -> Array:
        """Move `betas` in place to the minimum of each fit's quadratic model, and return them."""
        n_fits, n_members = len(betas), len(thresholds)
        room = np.empty((n_fits, 2, n_members), dtype=np.uint32)
        slopes = aligned((n_fits, padded(n_members)))
        slopes[:, :n_members] = gradient
        slopes[:, n_members:] = 0
        least = tolerances * NEGLIGIBLE if self._design.n_columns >= MANY else np.zeros_like(tolerances)

        def solve(fit: int) -> None:
            descend(
                self._hessians[fit], slopes[fit], betas[fit], thresholds, tolerances[fit] / 2, room[fit], least[fit]
            )

        if n_members > ALL_AT_ONCE:
            each(solve, range(n_fits))
        else:
            for fit in range(n_fits):
                solve(fit)
        return betas

    def _move(self, target: Array, thresholds: Array) -> None:
        """Go to `target`, halving the step of each fit whose objective would rise."""
        finite_thresholds = np.where(np.isfinite(thresholds), thresholds, 0.0)
        start = self._betas
        ceiling = (self._training + np.abs(start) @ finite_thresholds) * (1 + ROUNDING)
        self._betas = target
        for _ in range(MAX_HALVINGS):
            self._evaluate()
            worse = self._training + np.abs(target) @ finite_thresholds > ceiling + ROUNDING**2
            if not worse.any():
                return
            target[worse] = (target[worse] + start[worse]) / 2
        self._evaluate()

    def _evaluate(self) -> None:
        """Bring the predictions, residuals and losses up to date with the coefficients."""
        self._hessians.members.predict(self._betas, self._eta)
        if self._effect:
            losses = self._effect.fit_residuals(self._eta, self._y, self._tolerances, self._residuals)
        else:
            losses = fit_residuals(self._eta, self._y, self._design.bounds, self._logistic, self._residuals)
        self._training, self._validation = losses

    def _member_gradients(self, precision: float) -> Array:
        products = self._hessians.members.correlate(Vectors(self._residuals), len(self._members), precision)
        return products.T.copy()

    def _read(self, wanted: Array, member_gradients: Array, thresholds: Array, margins: Array) -> Array:
        """Bring the gradients of the members and of the wanted columns (a mask) up to date.

        Returns those of the others that pass their threshold in some fit, by more than that fit's margin.
        """
        self._gradients[:, self._members] = member_gradients
        outside = wanted.copy()
        outside[self._members] = False
        others = np.flatnonzero(outside)
        violates = np.zeros(len(others), dtype=bool)
        if len(others):
            by_column = self._design.correlate(others, self._residuals).T
            _enter_gradients(by_column, others, thresholds, margins, self._gradients, self._due, violates)
        return others[violates]

    def _violations(self, gradient: Array, thresholds: Array) -> Array:
        """Each fit's largest departure from the optimality conditions on the working set."""
        signed = np.copysign(thresholds, self._betas)
        departure = np.where(self._betas == 0, np.abs(gradient) - thresholds, np.abs(gradient - signed))
        return departure.max(axis=1)

    def _admit(self, wanted: Array) -> None:
        """Add the wanted columns (a mask) to the working set."""
        wanted[self._members] = False
        self._join(np.flatnonzero(wanted))

    def _join(self, joining: Array) -> None:
        """Add these columns to the working set."""
        if len(joining) and isinstance(self._hessians, SharedHessian):  # the other kind has every column
            self._hessians.append(joining)
            self._members = np.concatenate([self._members, joining])
            self._betas = self._widen(self._betas)
            self._due[joining] = np.inf

    def _widen(self, betas: Array) -> Array:
        """A copy, with zeros for the members that have joined since."""
        out = np.zeros((len(betas), len(self._members)))
        out[:, : betas.shape[1]] = betas
        return out

    def _refresh_hessians(self) -> None:
        """Bring the logistic weights up to date. One set, the mean over the fits, serves them all."""
        if not self._logistic:
            return
        eta = self._eta[: self._design.n_fits, : self._design.n_rows]
        odds = np.exp(-np.minimum(np.abs(eta), LARGEST_ETA))
        weights = (odds / (1 + odds) ** 2).mean(axis=0)
        if np.abs(weights - self._weights).mean() > STALE * weights.mean():
            self._weights = weights
            self._hessians.reweigh(weights)


@bare
def _enter_gradients(
    by_column: Array, columns: Array, thresholds: Array, margins: Array, gradients: Array, due: Array, violates: Array
) -> None:
    """Put `by_column` (k, fits) into these columns of `gradients`. Each is next `due` halfway to its threshold."""
    for j in range(len(columns)):
        column = columns[j]
        largest = np.float32(0)
        excess = np.float32(-np.inf)
        for fit in range(len(margins)):
            gradients[fit, column] = by_column[j, fit]
            largest = max(largest, abs(by_column[j, fit]))
            excess = max(excess, abs(by_column[j, fit]) - margins[fit])
        due[column] = (thresholds[column] + largest) / 2
        violates[j] = excess > thresholds[column]


@bare
def _copy_columns(source: Array, columns: Array, target: Array) -> None:
    for fit in range(len(source)):
        for column in columns:
            target[fit, column] = source[fit, column]


@bare
def _largest_sizes(gradients: Array, out: Array) -> None:
    """Raise `out` to each column's largest absolute value."""
    for fit in range(len(gradients)):
        for column in range(len(out)):
            size, largest = abs(gradients[fit, column]), out[column]
            out[column] = size if size > largest else largest
