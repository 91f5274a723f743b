"""The cross-validated path: folds, the grid of λ, and which solver walks it."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.random import Generator

from simstudy._utils.jit import bare
from simstudy._utils.progress import stage
from simstudy.errors import InputError
from simstudy.families.protocol import FEWEST_EVENTS, Loss
from simstudy.lasso.design import Design
from simstudy.lasso.gram import GramSolver
from simstudy.lasso.random_effect import RandomEffect
from simstudy.lasso.stopping import BEST, STEPS, Trail, start_trail
from simstudy.lasso.working_set import WorkingSetSolver
from simstudy.matrix import Array, Lazy, Matrix
from simstudy.relatives import Relatives

N_FOLDS = 10
MIN_ROWS = 20
MIN_CLASS = FEWEST_EVENTS
GRID = 0.9 ** np.arange(88)  # from λ_max down to 1e-4 of it
MAX_GRAM_COLUMNS = 1200
FEW_COLUMNS = 500  # up to which the Gram matrices are used however few the rows
FOLD_SLACK = 3e5  # at the default tolerance, a fold's fit stops at 3% of what one column of noise is worth
SLACK_ROWS = 600  # with fewer rows the folds' tolerance grows no wider
NULL_TIGHTENING = 100  # the fit of the unpenalised columns alone has a tolerance this many times smaller
LEAST_ERROR_SCALE = 1e-4  # the tolerance shrinks with the error of that fit, but by no more than this factor
LEAST_LAMBDA_MAX = 1e-6  # below this no penalised column has anything to explain
ROUNDING = 1e-3  # of the tolerance's square root; a smaller coefficient is 0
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

    def compare(self, thresholds: Array, tolerances: Array) -> tuple[Array, Callable[[int], Array]]:
        """Step to each row of thresholds in turn, and return the folds' deviances at each.

        The function that comes with them may be called once, for the whole sample's coefficients at one of the rows.
        """


@dataclass(frozen=True)
class LassoFit:
    """The result of `cv_lasso`: the fit to all the rows at the penalty with the smallest cross-validation error.

    Parameters
    ----------
    coefficients : array of shape (p,)
        The coefficients of the standardised columns, in units of the outcome (or its log odds) per standard deviation.
    intercept : float
        The linear predictor at the column means.
    means : array of shape (p,)
        The mean of each column.
    scales : array of shape (p,)
        The standard deviation of each column. A constant column has scale 0 and coefficient 0.
    lambdas : array of shape (steps,)
        The values of the penalty λ that were tried.
    errors : array of shape (steps,)
        The mean cross-validation deviance at each of `lambdas`. In the gaussian family it is the squared error.
    best : int
        The position of the chosen λ in `lambdas`.
    penalty : array of shape (p,)
        The chosen penalty weight of each column.
    converged : bool
        Whether every fit met the tolerance. If not, a warning is raised.
    random_effects : array of shape (n,), or 0.0
        If `relatives` was given, the fitted random effect of each row, which is part of its linear predictor.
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
    random_effects: Array | float = 0.0

    @property
    def slopes(self) -> Array:
        """The coefficients on the original scale of the columns."""
        return self.coefficients / np.where(self.scales > 0, self.scales, 1.0)


def can_cross_validate(y: Array, family: Loss) -> bool:
    """Check whether an outcome has enough rows and enough variation for `cv_lasso`.

    Parameters
    ----------
    y : array of shape (n,)
        The outcome, which is 0 or 1 for the logistic family.
    family : {"gaussian", "logistic"}
        The type of model that would be fitted.

    Returns
    -------
    bool
        True if there are at least 20 rows, and `y` is not constant (gaussian) or has at least 3 rows in each class
        (logistic).
    """
    if len(y) < MIN_ROWS:
        return False
    if family == "logistic":
        return bool(MIN_CLASS <= y.sum() <= len(y) - MIN_CLASS)
    return bool(y.min() < y.max())


def draw_folds(y: Array, family: Loss, rng: Generator, n_folds: int = N_FOLDS) -> Array:
    """Assign the rows at random to cross-validation folds of nearly equal size.

    Parameters
    ----------
    y : array of shape (n,)
        The outcome.
    family : {"gaussian", "logistic"}
        The type of model. For "logistic", the folds are stratified by the class of `y`.
    rng : numpy.random.Generator
        The random number generator.
    n_folds : int, default=10
        The number of folds.

    Returns
    -------
    array of shape (n,)
        The fold of each row, counted from 0.
    """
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
    family: Loss = "gaussian",
    penalty: Array | None = None,
    alternatives: Sequence[Array] = (),
    lambdas: Array | None = None,
    tolerance: float = 1e-7,
    relatives: Relatives | None = None,
) -> LassoFit:
    """Fit a linear or logistic lasso, with the penalty chosen by cross-validation.

    It minimises the mean loss plus λ·Σ penalty_j·|β_j| over an intercept and the coefficients β. With η the linear
    predictor, the loss is ½(y − η)² in the gaussian family and log(1 + e^η) − yη in the logistic family. The columns
    are standardised once, using all the rows.

    Parameters
    ----------
    x : matrix of shape (n, p), or a sequence of matrices
        The predictors. Several matrices are joined side by side.
    y : array of shape (n,)
        The outcome, which is 0 or 1 for the logistic family.
    folds : array of shape (n,)
        The fold of each row, counted from 0, such as from `draw_folds`.
    family : {"gaussian", "logistic"}, default="gaussian"
        The type of model.
    penalty : array of shape (p,), optional
        The penalty weight of each column. The default is 1. A weight of 0 leaves a column unpenalised, and an infinite
        weight excludes it.
    alternatives : sequence of arrays of shape (p,), default=()
        Other vectors of penalty weights to try after λ is chosen. The best among them and `penalty` is kept.
    lambdas : array, optional
        A decreasing sequence of values of λ, all of which are tried. By default λ starts at the smallest value that
        selects no column, and falls by 10% at each step until the cross-validation error has clearly passed its
        minimum.
    tolerance : float, default=1e-7
        The solver stops when no update of a coefficient improves the fit by this proportion of the outcome's variance.
        The fits to the folds only rank the penalties, so they use a looser tolerance, proportional to the
        cross-validation error divided by n.
    relatives : object, optional
        The `relatives` of a `Dataset`. The model then includes the random effect that relatives share, and each column
        is standardised by its variance after that effect is removed.

    Returns
    -------
    LassoFit
        The fit to all the rows at the chosen penalty, and the cross-validation error at each penalty.

    Examples
    --------
    >>> import numpy as np
    >>> from simstudy.lasso import cv_lasso, draw_folds
    >>> rng = np.random.default_rng(0)
    >>> x = rng.standard_normal((500, 10))
    >>> y = 2 * x[:, 3] + rng.standard_normal(500)
    >>> fit = cv_lasso(x, y, draw_folds(y, "gaussian", rng))
    >>> int(fit.slopes.argmax()), round(fit.slopes.max())
    (3, 2)
    """
    parts = [x] if isinstance(x, np.ndarray | Lazy) else x
    design = _checked_design(parts, y, folds, family)
    weights = _checked_weights([penalty, *alternatives], design.n_columns - 1)
    _check_lambdas(lambdas)
    centre, unit = _mean_and_deviation(y) if family == "gaussian" else (0.0, 1.0)
    effect = RandomEffect(relatives, design, y, family == "logistic") if relatives and relatives.ratio else None
    solver = _choose_solver(design, (y - centre) / unit, family, effect)
    _check_finite_columns(design)

    whitened = effect.scales if effect else np.ones(design.n_columns)
    weights *= whitened
    trail = _start_path(solver, design, weights[0], lambdas, unit, tolerance)
    is_large = design.n_rows * design.n_columns > LARGE
    with stage(f"Lasso on {design.n_columns - 1:,} columns, step", shown=is_large) as advance:
        solver.walk(trail, advance)
    errors = trail.errors[: trail.marks[STEPS]]
    chosen, coefficients = _best_weights(solver, trail, weights[1:])

    if not solver.converged:
        warnings.warn(
            "the lasso did not converge, which may cost power but not the FDR", ConvergenceWarning, stacklevel=2
        )
    # At λ_max a column sits on its threshold, and rounding must not pass for a selection.
    is_rounding = np.abs(coefficients[1:]) < ROUNDING * math.sqrt(trail.tolerances[-1])
    coefficients[1:][is_rounding] = 0.0
    return LassoFit(
        coefficients=coefficients[1:] * unit * whitened[1:],
        intercept=centre + coefficients[0] * unit,
        means=design.means[1:],
        scales=design.scales[1:] * whitened[1:],
        lambdas=trail.lambdas[: len(errors)] * unit,
        errors=errors * unit**2,
        best=int(trail.marks[BEST]),
        penalty=chosen[1:] / whitened[1:],
        converged=solver.converged,
        random_effects=effect.effects * unit if effect else 0.0,
    )


def _mean_and_deviation(y: Array) -> tuple[float, float]:
    """`y.mean()` and `y.std()` to the last bit, and several times as fast on the few rows of a subgroup."""
    if y.dtype != np.float64:
        return float(y.mean()), float(y.std())
    mean = float(y.sum()) / len(y)
    return mean, math.sqrt(float(np.square(y - mean).sum()) / len(y))


def _start_path(
    solver: Solver, design: Design, weights: Array, lambdas: Array | None, unit: float, tolerance: float
) -> Trail:
    """Fit the unpenalised columns alone, and from that fit set the tolerances and the grid, for y over its `unit`."""
    tolerances = np.empty(design.n_fits)
    tolerances[:] = tolerance / NULL_TIGHTENING
    null_errors = solver.step(np.where(weights > 0, np.inf, 0.0), tolerances)
    null_error = float(null_errors.dot(design.fold_sizes / design.n_rows))

    # Unpenalised columns may explain nearly everything; what is left sets the scale of the tolerance.
    whole_tolerance = tolerance * min(max(null_error, LEAST_ERROR_SCALE), 1.0)
    slack = tolerance * FOLD_SLACK / max(design.n_rows, SLACK_ROWS)
    tolerances[:-1] = max(whole_tolerance, slack * min(null_error, 1.0))
    tolerances[-1] = whole_tolerance

    grid = _default_grid(solver.gradient, weights) if lambdas is None else np.asarray(lambdas, dtype=float) / unit
    return start_trail(grid, weights, tolerances, slack, design.fold_sizes, may_stop=lambdas is None)


def _best_weights(solver: Solver, trail: Trail, alternatives: Array) -> tuple[Array, Array]:
    """Of the trail's weights and the others, those with the least error at the chosen λ; and their coefficients."""
    best = trail.marks[BEST]
    coefficients = solver.coefficients
    if not len(alternatives):
        return trail.weights, coefficients
    deviances, coefficients_at = solver.compare(trail.lambdas[best] * alternatives, trail.tolerances)
    errors = [trail.shares.dot(row) for row in deviances]
    least = errors.index(min(errors))
    if errors[least] < trail.errors[best]:
        return alternatives[least], coefficients_at(least)
    return trail.weights, coefficients


def _check_lambdas(lambdas: Array | None) -> None:
    if lambdas is not None and not (len(lambdas) and np.min(lambdas) > 0 and (np.diff(lambdas) < 0).all()):
        raise InputError("lambdas must be positive and decreasing")


def _check_finite_columns(design: Design) -> None:
    """The columns are measured only when a solver is made, so this must come after that."""
    is_finite = np.isfinite(design.scales)
    if not is_finite.all():
        raise InputError(f"column {np.argmin(is_finite) - 1} of x has a missing or infinite value")


def _checked_design(parts: Sequence[Matrix], y: Array, folds: Array, family: Loss) -> Design:
    if any(len(part.shape) != 2 or part.shape[0] != len(y) for part in parts) or folds.shape != y.shape:
        raise InputError(f"x must be a matrix, and it and folds must have the {len(y)} rows of y")
    if not -math.inf < y.min() < y.max() < math.inf:  # a missing value fails every comparison
        raise InputError("y must be finite and must vary")
    suits_family = family == "gaussian" or (family == "logistic" and ((y == 0) | (y == 1)).all())
    if not suits_family:
        raise InputError("the family must be gaussian, or logistic with every y equal to 0 or 1")
    sizes = np.bincount(folds).tolist() if folds.min() >= 0 else []
    if len(sizes) < 2 or 0 in sizes:
        raise InputError("there must be at least two folds, numbered from 0 with none empty")
    return Design(parts, folds)


def _checked_weights(penalties: Sequence[Array | None], n_columns: int) -> Array:
    """A row for each penalty, with the weights of the intercept and of the columns."""
    message = f"the penalty must be {n_columns} weights, one for each column and none negative"
    weights = np.zeros((len(penalties), n_columns + 1))
    for row, penalty in zip(weights, penalties, strict=True):
        if penalty is None:
            row[1:] = 1
        elif np.shape(penalty) == (n_columns,):
            row[1:] = penalty
        else:
            raise InputError(message)
    if not weights.min() >= 0:
        raise InputError(message)
    return weights


def _choose_solver(design: Design, y: Array, family: Loss, effect: RandomEffect | None) -> Solver:
    # With few rows only a few of many columns can be selected, and most of a Gram matrix would go unused.
    most_columns = min(MAX_GRAM_COLUMNS, max(FEW_COLUMNS, design.n_rows // 2))
    if family == "gaussian" and design.n_columns <= most_columns and effect is None:
        return GramSolver(design, y)
    return WorkingSetSolver(design, y, family == "logistic", effect)


def _default_grid(gradient: Array, weights: Array) -> Array:
    """From λ_max, the least λ that selects no penalised column, given the gradient of the fit without them."""
    lambda_max = _lambda_max(gradient, weights)
    return lambda_max * GRID if lambda_max > LEAST_LAMBDA_MAX else np.ones(1)


@bare
def _lambda_max(gradient: Array, weights: Array) -> float:
    largest = 0.0
    for j in range(len(weights)):
        if weights[j] > 0:
            largest = max(largest, abs(gradient[j]) / weights[j])
    return largest
