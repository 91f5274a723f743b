"""The cross-validated path: folds, the grid of λ, and which solver walks it."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.random import Generator

from simstudy.errors import InputError
from simstudy.families.protocol import Loss as Family
from simstudy.lasso.design import Design
from simstudy.lasso.gram import GramSolver
from simstudy.lasso.trail import BEST, STEPS, Trail, start_trail
from simstudy.lasso.working_set import WorkingSetSolver
from simstudy.matrix import Array, Lazy, Matrix
from simstudy.progress import stage

N_FOLDS = 10
MIN_ROWS = 20
MIN_CLASS = 3
GRID = 0.9 ** np.arange(88)  # from λ_max down to 1e-4 of it
MAX_GRAM_COLUMNS = 1200
FOLD_SLACK = 3e5  # at the default tolerance, a fold's fit stops at 3% of what one column of noise is worth
LARGE = 10**7  # cells, from which progress is shown


class ConvergenceWarning(UserWarning):
    """A lasso fit ran out of iterations."""


class Solver(Protocol):
    """The folds' fits and the whole sample's. Its (p + 1,) arrays start with the intercept."""

    converged: bool

    @property
    def coefficients(self) -> Array:
        """The whole sample's coefficients."""

    @property
    def gradient(self) -> Array:
        """The whole sample's X'(y − fitted) / n."""

    def step(self, thresholds: Array, tolerances: Array) -> Array:
        """Solve each fit to its tolerance, and return the folds' deviances."""

    def walk(self, trail: Trail, advance: Callable[[int], object]) -> None:
        """Take the trail's steps, counting them with `advance`, and go back to the best."""


@dataclass(frozen=True)
class LassoFit:
    """The whole sample's fit at the penalty with the least validation error.

    coefficients: (p,) for standardised columns, so in units of the outcome (or its log odds) per standard deviation.
    intercept: the linear predictor at the column means.
    means, scales: (p,) of the columns; a constant column has scale 0 and coefficient 0.
    lambdas, errors: the part of the grid that was walked, and the mean validation deviance (squared error) along it.
    best: the index of the chosen λ.
    penalty: (p,) the chosen penalty weights.
    converged: whether every fit met the tolerance. If not, a warning says so.
    """

    coefficients: Array
    intercept: float
    means: Array
    scales: Array
    lambdas: Array
    errors: Array
    best: int
    penalty: Array
    converged: bool

    @property
    def slopes(self) -> Array:
        """The coefficients per unit of each column."""
        return self.coefficients / np.where(self.scales > 0, self.scales, 1.0)


def can_cross_validate(y: Array, family: Family) -> bool:
    """Whether there are rows enough, and variation enough in y, for every fold to have something to fit."""
    if len(y) < MIN_ROWS:
        return False
    if family == "logistic":
        return bool(MIN_CLASS <= y.sum() <= len(y) - MIN_CLASS)
    return bool(y.min() < y.max())


def draw_folds(y: Array, family: Family, rng: Generator, n_folds: int = N_FOLDS) -> Array:
    """Each row's fold, at random and balanced; within each class for a logistic outcome."""
    order = rng.permutation(len(y))
    if family == "logistic":
        order = order[np.argsort(y[order], kind="stable")]
    folds = np.empty(len(y), dtype=np.intp)
    folds[order] = np.arange(len(y)) % n_folds
    return folds


def cv_lasso(
    x: Matrix | Sequence[Matrix],
    y: Array,
    folds: Array,
    *,
    family: Family = "gaussian",
    penalty: Array | None = None,
    alternatives: Sequence[Array] = (),
    lambdas: Array | None = None,
    tolerance: float = 1e-7,
) -> LassoFit:
    """Minimise mean loss + λ·Σ penalty_j·|β_j| over an intercept and standardised columns, with λ cross-validated.

    The loss is ½(y − η)² or the logistic log(1 + e^η) − yη. Columns are standardised once, on all the rows.

    x: an (n, p) matrix, or several to set side by side.
    folds: (n,) each row's fold, counted from 0.
    penalty: (p,) weights, 1 by default. A weight of 0 leaves a column unpenalised, and infinity leaves it out.
    alternatives: other weights to try once λ is chosen; the best of them and `penalty` is kept.
    lambdas: a decreasing grid to walk in full. By default λ falls by a tenth at each step from the least value that
        selects nothing, until the validation error has clearly turned.
    tolerance: stop when no coordinate's update is worth this share of the outcome's variance. The folds' fits only
        rank the penalties, so theirs is wider, in proportion to the validation error over n.
    """
    parts = [x] if isinstance(x, np.ndarray | Lazy) else x
    design = _checked_design(parts, y, folds, family)
    weights = _checked_weights([penalty, *alternatives], design.n_columns - 1)
    if lambdas is not None and not (len(lambdas) and np.min(lambdas) > 0 and (np.diff(lambdas) < 0).all()):
        raise InputError("lambdas must be positive and decreasing")
    centre, unit = (float(y.mean()), float(y.std())) if family == "gaussian" else (0.0, 1.0)
    solver = _choose_solver(design, (y - centre) / unit, family)
    if not np.isfinite(design.scales).all():
        raise InputError(f"column {np.argmin(np.isfinite(design.scales)) - 1} of x has a missing or infinite value")

    fold_shares = design.fold_sizes / design.n_rows
    null_errors = solver.step(np.where(weights[0] > 0, np.inf, 0.0), np.full(design.n_fits, tolerance / 100))
    # Unpenalised columns may explain nearly everything; what is left sets the scale of the tolerance.
    least = float(null_errors @ fold_shares)
    slack = tolerance * FOLD_SLACK / max(design.n_rows, 600)
    tolerance *= min(max(least, 1e-4), 1.0)
    tolerances = np.full(design.n_fits, max(tolerance, slack * min(least, 1.0)))
    tolerances[-1] = tolerance
    grid = _default_grid(solver.gradient, weights[0]) if lambdas is None else np.asarray(lambdas, dtype=float) / unit

    trail = start_trail(grid, weights[0], tolerances, slack, design.fold_sizes, lambdas is None)
    large = design.n_rows * design.n_columns > LARGE
    with stage(f"Lasso on {design.n_columns - 1:,} columns, step", shown=large) as advance:
        solver.walk(trail, advance)
    best, errors = int(trail.marks[BEST]), trail.errors[: trail.marks[STEPS]]
    chosen, least, coefficients = weights[0], errors[best], solver.coefficients
    for candidate in weights[1:]:
        error = float(solver.step(grid[best] * candidate, tolerances) @ fold_shares)
        if error < least:
            chosen, least, coefficients = candidate, error, solver.coefficients

    if not solver.converged:
        warnings.warn(
            "the lasso did not converge, which may cost power but not the FDR", ConvergenceWarning, stacklevel=2
        )
    # At λ_max a column sits on its threshold, and rounding must not pass for a selection.
    coefficients[1:][np.abs(coefficients[1:]) < 1e-3 * np.sqrt(tolerance)] = 0.0
    return LassoFit(
        coefficients=coefficients[1:] * unit,
        intercept=centre + coefficients[0] * unit,
        means=design.means[1:],
        scales=design.scales[1:],
        lambdas=grid[: len(errors)] * unit,
        errors=errors * unit**2,
        best=best,
        penalty=chosen[1:],
        converged=solver.converged,
    )


def _checked_design(parts: Sequence[Matrix], y: Array, folds: Array, family: Family) -> Design:
    if any(len(part.shape) != 2 or part.shape[0] != len(y) for part in parts) or folds.shape != y.shape:
        raise InputError(f"x must be a matrix, and it and folds must have the {len(y)} rows of y")
    if not np.isfinite(y).all() or y.min() == y.max():
        raise InputError("y must be finite and must vary")
    if family != "gaussian" and (family != "logistic" or ((y != 0) & (y != 1)).any()):
        raise InputError("the family must be gaussian, or logistic with every y equal to 0 or 1")
    if folds.min() < 0 or folds.max() < 1 or not np.bincount(folds).all():
        raise InputError("there must be at least two folds, numbered from 0 with none empty")
    return Design(parts, folds)


def _checked_weights(penalties: Sequence[Array | None], n_columns: int) -> Array:
    """A row for each penalty, with the weights of the intercept and of the columns."""
    weights = np.zeros((len(penalties), n_columns + 1))
    for row, penalty in zip(weights, penalties, strict=True):
        row[1:] = 1 if penalty is None else penalty if np.shape(penalty) == (n_columns,) else np.nan
    if not (weights >= 0).all():
        raise InputError(f"the penalty must be {n_columns} weights, one for each column and none negative")
    return weights


def _choose_solver(design: Design, y: Array, family: Family) -> Solver:
    # With few rows only a few of many columns can be selected, and most of a Gram matrix would go unused.
    if family == "gaussian" and design.n_columns <= min(MAX_GRAM_COLUMNS, max(500, design.n_rows // 2)):
        return GramSolver(design, y)
    return WorkingSetSolver(design, y, family == "logistic")


def _default_grid(gradient: Array, weights: Array) -> Array:
    penalised = weights > 0
    largest = float(np.max(np.abs(gradient[penalised]) / weights[penalised], initial=0.0))
    return largest * GRID if largest > 1e-6 else np.ones(1)
