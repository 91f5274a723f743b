"""A generalised linear model on one column, with a canonical link."""

from collections.abc import Callable

import numpy as np

from simstudy.matrix import Array

RIDGE = (1e-9, 0.1)  # on the intercept and the slope, in case the column separates the outcome
MOST_STEPS = 50
CONVERGED = 1e-10


def fitted_means(
    y: Array, column: Array, intercept: float, mean: Callable[[Array], Array], variance: Callable[[Array], Array]
) -> Array:
    """By Newton's method from `intercept` and no slope. `mean` is the inverse link, and `variance` takes the means."""
    design = np.array([np.ones(len(y)), (column - column.mean()) / column.std()])
    slopes = np.array([intercept, 0.0])
    ridge = np.diag(RIDGE)
    for _ in range(MOST_STEPS):
        means = mean(slopes @ design)
        information = (design * variance(means)) @ design.T + ridge
        step = np.linalg.solve(information, design @ (y - means) - ridge @ slopes)
        if np.abs(step).max() < CONVERGED:
            break
        slopes += step / max(np.abs(step).max(), 1)
    return np.asarray(means)
