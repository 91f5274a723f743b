"""The record of a walk down the grid of λ, and the rule that ends it."""

from typing import NamedTuple

import numpy as np

from simstudy.jit import bare
from simstudy.matrix import Array

PATIENCE = 12  # steps without gain after which the path stops, even if the error has not clearly risen
NO_GAIN = 1e-5
SMOOTH = 120  # selected columns × steps of rising error, from which the minimum is taken to be behind
SMOOTH_ROWS = 400  # with fewer, the validation curve often dips again
STEPS, BEST, SELECTED = range(3)


class Trail(NamedTuple):
    """Step i has the thresholds `lambdas[i]·weights`, and starts `momenta[i]` times the last step further on.

    tolerances: each fit's at the next step. The folds' are `slack` times the least error, and at least the last fit's.
    shares: each fold's share of the rows.
    fold_errors, errors: the validation deviances of each step (L, K), and their means (L,).
    marks: the number of steps taken, the best of them, and how many columns that one selected.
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
    # Between changes of support the Gaussian path is linear in λ, so the last step predicts the next.
    momenta, falls = np.zeros(len(lambdas)), lambdas[1:] - lambdas[:-1]
    momenta[2:] = np.minimum(falls[1:] / falls[:-1], 1.0)
    n_rows, n_free = int(sizes.sum()), len(weights) - int(np.count_nonzero(weights))
    record = np.empty((len(lambdas), len(sizes))), np.empty(len(lambdas)), np.zeros(3, dtype=np.int64)
    return Trail(lambdas, momenta, weights, tolerances, slack, sizes / n_rows, *record, n_free, n_rows, may_stop)


@bare
def goes_on(trail: Trail, selected: int) -> bool:
    """Enter the step whose fold errors have just been written, and say whether to take another.

    The walk ends when the error has stopped falling, is rising steadily, or has risen well past its minimum in the
    folds at large.
    """
    errors, folds, marks, n_folds = trail.errors, trail.fold_errors, trail.marks, len(trail.shares)
    last, error = marks[STEPS], 0.0
    for k in range(n_folds):
        error += folds[last, k] * trail.shares[k]
    errors[last], marks[STEPS] = error, last + 1
    if last == 0 or error < errors[marks[BEST]]:
        marks[BEST], marks[SELECTED] = last, selected
    best, earlier, rises, total, squares = marks[BEST], np.inf, 0, 0.0, 0.0
    for step in range(last + 1 - PATIENCE):
        earlier = min(earlier, errors[step])
    for step in range(best, last):
        rises = rises + 1 if errors[step] < errors[step + 1] else 0
    for k in range(n_folds):
        rise = folds[last, k] - folds[best, k]
        total, squares = total + rise, squares + rise * rise
    flat = errors[best] > earlier * (1 - NO_GAIN)
    # The more columns are selected, the smoother the curve and the dearer each further step. Unpenalised columns do
    # not smooth it, so they must not be most of them.
    steady = trail.n_rows >= SMOOTH_ROWS and marks[SELECTED] > 2 * trail.n_free and rises * marks[SELECTED] >= SMOOTH
    mean, margin = total / n_folds, 4.0 if last - best == 2 else 2.5  # standard errors
    clear = last - best >= 2 and mean > margin * np.sqrt(max(squares / n_folds - mean * mean, 0.0) / (n_folds - 1))
    if last + 1 == len(errors) or (trail.may_stop and (flat or steady or clear)):
        return False
    for k in range(n_folds):
        trail.tolerances[k] = max(trail.tolerances[n_folds], trail.slack * min(errors[best], 1.0))
    return True
