"""Do the knockoffs resemble the variables, and do they differ from them enough to leave any power?"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse import csr_matrix

from simstudy._utils.spelling import option
from simstudy.errors import listing
from simstudy.knockoffs.arguments import as_matrix
from simstudy.matrix import Array
from simstudy.notes import Note, warning

FALSE_ALARM = 0.01  # the chance of any warning of imbalance, for valid knockoffs
NEAR_COPY = 0.9  # the self-correlation above which a knockoff leaves little power
ALIKE = 0.5  # the correlation above which the column that a variable is most like is named
COLUMNS_AT_ONCE = 512
MOST_PAIRS_NAMED = 4


@dataclass(frozen=True)
class Diagnostics:
    """`table` has a row for each column; `warnings` says in sentences what in it should worry a user."""

    table: pd.DataFrame
    warnings: list[Note]


def diagnose(
    x: Array,
    knockoffs: Array,
    names: Sequence[str],
    *,
    groups: Array | None = None,
    z: Array | None = None,
    covariate_names: Sequence[str] = (),
    clusters: Array | None = None,
    determined: Array | bool = False,
) -> Diagnostics:
    """Check knockoffs by comparing their means, standard deviations and correlations with those of the variables.

    The main check is the imbalance of each column. Let d = X_j − X̃_j be the difference between the column and its
    knockoff, and let w be a constant, a covariate or a column of another variable. The imbalance is the largest value
    of |Σ w_i·d_i| / √Σ (w_i·d_i)² over all such w.

    For valid knockoffs each d_i is equally likely to be positive or negative, so each ratio exceeds t with probability
    at most 2·exp(−t²/2). The probability of any false warning of imbalance is below 1%. With `clusters`, the terms are
    first summed within each cluster.

    Parameters
    ----------
    x : ndarray of shape (n, d)
        The variables.
    knockoffs : ndarray of shape (n, d)
        Their knockoffs.
    names : sequence of str
        The name of each column.
    groups : ndarray of shape (d,), default=None
        The variable that each column belongs to. By default each column is a separate variable.
    z : ndarray of shape (n, m), default=None
        The covariates, if there are any.
    covariate_names : sequence of str, default=()
        The name of each column of `z`. By default they are Z_1, Z_2 and so on.
    clusters : ndarray of shape (n,), default=None
        The cluster of each row, counted from 0. Give it if variables and knockoffs are exchangeable only in whole
        clusters.
    determined : ndarray of shape (d,), default=False
        True for each column that is known to be a function of other columns. Its knockoff may equal it without a
        warning.

    Returns
    -------
    diagnostics : Diagnostics
        An object with a list of `warnings` and a `table`. The table has one row for each `column`, with its `mean`,
        `knockoff_mean`, `sd` and `knockoff_sd`, and with:

        - `self_correlation`: the correlation between the column and its knockoff.
        - `most_like`: the covariate or other variable most correlated with it, if the absolute correlation exceeds 0.5.
        - `imbalance` and `imbalance_with`: the imbalance, and the w that gives it.

    Examples
    --------
    >>> import numpy as np
    >>> from simstudy.knockoffs import diagnose
    >>> x, knockoffs = np.random.default_rng(0).normal(size=(2, 500, 2))
    >>> diagnose(x, knockoffs, ["a", "b"]).warnings
    []
    >>> diagnose(x, x, ["a", "b"]).table["self_correlation"].round(2).tolist()
    [1.0, 1.0]
    """
    x = as_matrix(x, "x")
    knockoffs = as_matrix(knockoffs, "knockoffs")
    z = None if z is None else as_matrix(z, "z")
    n, d = x.shape
    groups = np.arange(d) if groups is None else groups
    z = np.empty((n, 0)) if z is None else z
    # The witnesses are the w of the imbalance: the d columns, then the covariates, then a constant.
    shared_means = (x.mean(axis=0) + knockoffs.mean(axis=0)) / 2
    witnesses = np.column_stack([x - shared_means, z - z.mean(axis=0), np.ones(n)])
    covariate_names = covariate_names or [f"Z_{k + 1}" for k in range(z.shape[1])]
    witness_names = np.array([*names, *covariate_names, "the mean"])
    squares = witnesses**2
    imbalance, worst_witness = _largest_imbalances(x, knockoffs, witnesses, squares, groups, clusters)
    likeness, nearest_witness = _largest_correlations(witnesses, squares, groups)
    table = pd.DataFrame(
        {
            "column": names,
            "mean": x.mean(axis=0),
            "knockoff_mean": knockoffs.mean(axis=0),
            "sd": x.std(axis=0),
            "knockoff_sd": knockoffs.std(axis=0),
            "self_correlation": column_correlations(x, knockoffs),
            "most_like": np.where(likeness > ALIKE, witness_names[nearest_witness], ""),
            "imbalance": imbalance,
            "imbalance_with": witness_names[worst_witness],
        }
    )
    limit = np.sqrt(2 * np.log(2 * d * witnesses.shape[1] / FALSE_ALARM))
    return Diagnostics(table, _warnings(table, limit, np.asarray(determined)))


def _largest_imbalances(
    x: Array, knockoffs: Array, witnesses: Array, squares: Array, groups: Array, clusters: Array | None
) -> tuple[Array, Array]:
    """Each column's largest imbalance with a witness outside its variable, and which witness that is."""
    d = len(groups)
    largest = np.empty(d)
    witness = np.empty(d, dtype=np.intp)
    for start in range(0, d, COLUMNS_AT_ONCE):
        span = slice(start, start + COLUMNS_AT_ONCE)
        differences = x[:, span].astype(np.float64) - knockoffs[:, span]
        variances = _variances(differences, witnesses, squares, clusters)
        scores = np.abs(differences.T @ witnesses) / np.sqrt(np.maximum(variances, 1e-300))
        scores[:, :d][groups[span, None] == groups] = 0
        largest[span] = scores.max(axis=1)
        witness[span] = scores.argmax(axis=1)
    return largest, witness


def _largest_correlations(witnesses: Array, squares: Array, groups: Array) -> tuple[Array, Array]:
    """Each column's largest |correlation| with a covariate or another variable's column, and which witness that is."""
    d = len(groups)
    lengths = np.sqrt(np.maximum(squares.sum(axis=0), 1e-300))
    largest = np.empty(d)
    witness = np.empty(d, dtype=np.intp)
    for start in range(0, d, COLUMNS_AT_ONCE):
        span = slice(start, min(start + COLUMNS_AT_ONCE, d))
        correlations = np.abs(witnesses[:, span].T @ witnesses[:, :-1]) / lengths[span, None] / lengths[:-1]
        correlations[:, :d][groups[span, None] == groups] = 0
        largest[span] = correlations.max(axis=1)
        witness[span] = correlations.argmax(axis=1)
    return largest, witness


def column_correlations(left: Array, right: Array) -> Array:
    """The correlation of each column of `left` with the same column of `right`; NaN if either is constant."""
    left = left - left.mean(axis=0)
    right = right - right.mean(axis=0)
    scale = np.sqrt((left**2).sum(axis=0) * (right**2).sum(axis=0))
    return np.divide((left * right).sum(axis=0), scale, out=np.full(len(scale), np.nan), where=scale > 0)


def _variances(differences: Array, witnesses: Array, squares: Array, clusters: Array | None) -> Array:
    """Σ (w_i·d_i)² for each column of differences and each witness. A cluster's terms are summed before squaring."""
    if clusters is None:
        return np.asarray(differences.T**2 @ squares)
    rows = np.arange(len(clusters))
    sums = []
    for difference in differences.T:
        cluster_totals = csr_matrix((difference, (clusters, rows))) @ witnesses
        sums.append((cluster_totals**2).sum(axis=0))
    return np.array(sums)


def _warnings(table: pd.DataFrame, limit: float, determined: Array) -> list[Note]:
    warnings = []
    unlike = table[table["imbalance"] > limit].sort_values("imbalance", ascending=False)
    if len(unlike):
        pairs = listing((f"{row.column} (with {row.imbalance_with})" for row in unlike.itertuples()), MOST_PAIRS_NAMED)
        warnings.append(
            warning(
                f"the knockoffs do not relate to the other columns as the variables do, so the FDR may not hold: {pairs}."
            )
        )
    near = table[(table["self_correlation"].abs() > NEAR_COPY) & ~determined]
    copies = [f"{row.column} (most like {row.most_like})" if row.most_like else row.column for row in near.itertuples()]
    if copies:
        warnings.append(
            warning(
                f"power will be poor for {listing(copies)}, whose knockoffs are nearly copies "
                f"(correlation above {NEAR_COPY}). Highly correlated variables can be tested together, "
                f"by {option('groups')} or {option('group_correlated')}."
            )
        )
    return warnings
