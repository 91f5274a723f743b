"""The lasso as every learner and scorer fits it: some blocks of columns, then the covariates."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from simstudy.data import Context
from simstudy.lasso import can_cross_validate, cv_lasso, draw_folds
from simstudy.matrix import Array, Matrix, view

ROWS_PER_FREE_COVARIATE = 10
XI = (0.02, 0.05, 0.1, 0.2, 0.5, 1.0)  # close together near 0, because π reaches 20


def fit_blocks(
    sample: Context,
    parts: Sequence[Matrix],
    rng: Generator,
    *,
    rows: Array | None = None,
    penalties: Sequence[float] | None = None,
    covariate_penalty: float = 1.0,
    prior: Array | None = None,
) -> list[Array]:
    """The absolute scaled coefficients of each of `parts`, and last of Z, in a cross-validated lasso on these rows.

    `penalties` has one weight for each part. `prior` has a weight π for each column, those of Z too; the penalty is
    then λ·[(1 − ξ) + ξ·π], with λ tuned first and ξ after it. Rows too few or too alike to fit give zeros.
    """
    y = sample.y if rows is None else sample.y[rows]
    parts = [*parts, view(sample.z, rows)]
    widths = [part.shape[1] for part in parts]
    coefficients = np.zeros(sum(widths))
    if can_cross_validate(y, sample.family):
        weights = [
            *(penalties or [1.0] * (len(parts) - 1)),
            0.0 if _adjusts_in_full(sample, len(y)) else covariate_penalty,
        ]
        penalty = np.repeat(weights, widths)
        alternatives = [] if prior is None else [penalty * (1 - xi + xi * prior) for xi in XI]
        folds = draw_folds(y, sample.family, rng)
        fit = cv_lasso(parts, y, folds, family=sample.family, penalty=penalty, alternatives=alternatives)
        coefficients = np.abs(fit.coefficients)
    return np.split(coefficients, np.cumsum(widths)[:-1])


def _adjusts_in_full(sample: Context, n_rows: int) -> bool:
    """Wide data have a few covariates, which go unpenalised. Elsewhere they may outnumber the rows."""
    return sample.wide and sample.z.shape[1] * ROWS_PER_FREE_COVARIATE <= n_rows
