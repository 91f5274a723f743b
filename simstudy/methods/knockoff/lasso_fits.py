"""The lasso as every learner and scorer fits it: some blocks of columns, then the covariates."""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.random import Generator

from simstudy.data import Context
from simstudy.matrix import Array, Matrix, numbered, view

if TYPE_CHECKING:
    from simstudy.lasso import LassoFit

ROWS_PER_FREE_COVARIATE = 10
XI = np.array([0.02, 0.05, 0.1, 0.2, 0.5, 1.0])  # close together near 0, because π reaches 20


def fit_blocks(sample: Context, parts: Sequence[Matrix], rng: Generator, **options: Any) -> list[Array]:
    """The absolute scaled coefficients of each of `parts`, and last of Z, from `fit_lasso`. Without a fit they are 0."""
    widths = [*(part.shape[1] for part in parts), sample.z.shape[1]]
    fit = fit_lasso(sample, parts, rng, **options)
    importances = np.zeros(sum(widths)) if fit is None else np.abs(fit.coefficients)
    return [importances[start:stop] for start, stop in pairwise([0, *accumulate(widths)])]


def fit_lasso(
    sample: Context,
    parts: Sequence[Matrix],
    rng: Generator,
    *,
    rows: Array | None = None,
    penalties: Sequence[float] | None = None,
    covariate_penalty: float = 1.0,
    prior: Array | None = None,
) -> "LassoFit | None":
    """A cross-validated lasso on `parts` and then Z, on these rows; None if they are too few or too alike to fit.

    `penalties` has one weight for each part. `prior` has a weight π for each column, those of Z too; the penalty is
    then λ·[(1 − ξ) + ξ·π], with λ tuned first and ξ after it.
    """
    from simstudy.lasso import can_cross_validate, cv_lasso, draw_folds  # which loads numba

    y = sample.y if rows is None else sample.y[rows]
    family = sample.lasso_family
    if not can_cross_validate(y, family):
        return None
    if not penalties:
        penalties = [1.0] * len(parts)
    if _adjusts_in_full(sample, len(y)):
        covariate_penalty = 0.0
    parts = [*parts, view(sample.z, rows)]
    penalty = np.array([*penalties, covariate_penalty]).repeat([part.shape[1] for part in parts])
    alternatives = [] if prior is None else list(penalty * (1 - XI[:, None] + XI[:, None] * prior))
    folds = draw_folds(y, family, rng)
    if sample.clusters is not None:
        clusters = sample.clusters if rows is None else sample.clusters[rows]
        folds = _by_cluster(folds, y, clusters, rng)
    relatives = sample.relatives and sample.relatives.take(rows)
    return cv_lasso(parts, y, folds, family=family, penalty=penalty, alternatives=alternatives, relatives=relatives)


def _by_cluster(folds: Array, y: Array, clusters: Array, rng: Generator) -> Array:
    """Folds of whole clusters, or the lasso would learn each cluster's own level. `folds` stay if those cannot be had."""
    clusters = numbered(clusters)
    fold_of_cluster = rng.permutation(int(clusters.max()) + 1) % (folds.max() + 1)
    cluster_folds = fold_of_cluster[clusters]
    n_folds = cluster_folds.max() + 1
    if n_folds == 1:
        return folds
    outcome_always_varies = all(np.ptp(y[cluster_folds != fold]) for fold in range(n_folds))
    return cluster_folds if outcome_always_varies else folds


def _adjusts_in_full(sample: Context, n_rows: int) -> bool:
    """Wide data have a few covariates, which go unpenalised. Elsewhere they may outnumber the rows."""
    return sample.wide and sample.z.shape[1] * ROWS_PER_FREE_COVARIATE <= n_rows
