"""The record of a walk down the grid of λ, and the rule that ends it."""

from typing import NamedTuple

import numpy as np

from simstudy._utils.jit import bare
from simstudy.matrix import Array

PATIENCE = 12  # steps without gain after which the path stops, even if the error has not clearly risen
NO_GAIN = 1e-5  # a relative fall in the error that does not count
SMOOTH = 120  # selected columns × steps of rising error, from which the minimum is taken to be behind
SMOOTH_ROWS = 400  # with fewer, the validation curve often dips again
# Standard errors by which the error must have risen: two steps after the best, and later.
EARLY_MARGIN = 4.0
LATE_MARGIN = 2.5
STEPS, BEST, SELECTED = range(3)  # the entries of `Trail.marks`


class Trail(NamedTuple):
    """Step i has the thresholds `lambdas[i]·weights`, and starts `momenta[i]` times the last step further on.

    tolerances: each fit's at the next step. The folds' are `slack` times the least error, and at least the last fit's.
    shares: each fold's share of the rows.
    fold_errors, errors: the validation deviances of each step (L, K), and their means (L,).
    marks: the number of steps taken, the best of them, and how many columns that one selected.
    n_free: the number of unpenalised columns, with the intercept.
    may_stop: whether the walk may end before the grid does.
    """

    lambdas: Array
    momenta: Array
    weights: Array
    tolerances: Array
    slack: float
    shares: Array
    fold_errors: Array
    errors: Array
    marks: Array
    n_free: int
    n_rows: int
    may_stop: bool


def start_trail(lambdas: Array, weights: Array, tolerances: Array, slack: float, sizes: Array, may_stop: bool) -> Trail:
    """Before the first step, for folds of these sizes."""
    momenta = np.zeros(len(lambdas))
    _fill_momenta(lambdas, momenta)
    n_rows = sum(sizes.tolist())
    return Trail(
        lambdas=lambdas,
        momenta=momenta,
        weights=weights,
        tolerances=tolerances,
        slack=slack,
        shares=sizes / n_rows,
        fold_errors=np.empty((len(lambdas), len(sizes))),
        errors=np.empty(len(lambdas)),
        marks=np.zeros(3, dtype=np.int64),
        n_free=len(weights) - int(np.count_nonzero(weights)),
        n_rows=n_rows,
        may_stop=may_stop,
    )


@bare
def _fill_momenta(lambdas: Array, momenta: Array) -> None:
    """Between changes of support the Gaussian path is linear in λ, so the last step predicts the next."""
    for i in range(2, len(lambdas)):
        momenta[i] = min((lambdas[i] - lambdas[i - 1]) / (lambdas[i - 1] - lambdas[i - 2]), 1.0)


def goes_on(trail: Trail, selected: int) -> bool:
    """Enter the step whose fold errors have just been written, and say whether to take another.

    `selected` is the number of columns in the whole sample's fit at that step.
    """
    if enter_step(trail):
        trail.marks[SELECTED] = selected
    return prepare_next_step(trail)


@bare
def enter_step(trail: Trail) -> bool:
    """Enter the step whose fold errors have just been written, and say whether it is the best so far."""
    last = trail.marks[STEPS]
    error = 0.0
    for k in range(len(trail.shares)):
        error += trail.fold_errors[last, k] * trail.shares[k]
    trail.errors[last] = error
    trail.marks[STEPS] = last + 1
    is_best = last == 0 or error < trail.errors[trail.marks[BEST]]
    if is_best:
        trail.marks[BEST] = last
    return bool(is_best)


@bare
def prepare_next_step(trail: Trail) -> bool:
    """Say whether to take another step, and if so set the folds' tolerances for it.

    The walk ends when the error has stopped falling, is rising steadily, or has risen well past its minimum in the
    folds at large.
    """
    errors = trail.errors
    fold_errors = trail.fold_errors
    marks = trail.marks
    n_folds = len(trail.shares)
    last = marks[STEPS] - 1
    best = marks[BEST]
    earlier_least = np.inf
    rises = 0
    total = 0.0
    squares = 0.0
    for step in range(last + 1 - PATIENCE):
        earlier_least = min(earlier_least, errors[step])
    for step in range(best, last):
        rises = rises + 1 if errors[step] < errors[step + 1] else 0
    for k in range(n_folds):
        rise = fold_errors[last, k] - fold_errors[best, k]
        total = total + rise
        squares = squares + rise * rise
    is_flat = errors[best] > earlier_least * (1 - NO_GAIN)
    # The more columns are selected, the smoother the curve and the dearer each further step. Unpenalised columns do
    # not smooth it, so they must not be most of them.
    rises_steadily = (
        trail.n_rows >= SMOOTH_ROWS and marks[SELECTED] > 2 * trail.n_free and rises * marks[SELECTED] >= SMOOTH
    )
    mean_rise = total / n_folds
    margin = EARLY_MARGIN if last - best == 2 else LATE_MARGIN
    has_risen = last - best >= 2 and mean_rise > margin * np.sqrt(
        max(squares / n_folds - mean_rise * mean_rise, 0.0) / (n_folds - 1)
    )
    if last + 1 == len(errors) or (trail.may_stop and (is_flat or rises_steadily or has_risen)):
        return False
    for k in range(n_folds):
        trail.tolerances[k] = max(trail.tolerances[n_folds], trail.slack * min(errors[best], 1.0))
    return True
