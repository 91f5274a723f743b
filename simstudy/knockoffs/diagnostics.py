"""Do the knockoffs resemble the variables, and do they differ from them enough to leave any power?"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse import csr_matrix

from simstudy.errors import listing
from simstudy.matrix import Array
from simstudy.notes import Note, warning
from simstudy.spelling import option

FALSE_ALARM = 0.01
NEAR_COPY = 0.9
ALIKE = 0.5
COLUMNS_AT_ONCE = 512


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
) -> Diagnostics:
    """Compare x and its knockoffs, both (n, d), in their means, spreads and correlations.

    `imbalance` is the largest |Σ w_i·d_i| / √Σ (w_i·d_i)², with d = X_j − X̃_j and w a constant, a covariate or a column
    of another variable, which `imbalance_with` names. For valid knockoffs the sign of each d_i is a fair coin, so this
    passes t with probability at most 2·exp(−t²/2). The warning has a false-alarm rate under 1% over all the pairs.
    With `clusters`, each has one coin, and its terms are summed first.
    """
    n, d = x.shape
    groups = np.arange(d) if groups is None else groups
    z = np.empty((n, 0)) if z is None else z
    witnesses = np.column_stack([x - (x.mean(axis=0) + knockoffs.mean(axis=0)) / 2, z - z.mean(axis=0), np.ones(n)])
    witness_names = np.array([*names, *(covariate_names or [f"Z_{k + 1}" for k in range(z.shape[1])]), "the mean"])
    imbalance, partner, squares = np.empty(d), np.empty(d, dtype=np.intp), witnesses**2
    lengths, likeness, nearest = (
        np.sqrt(np.maximum(squares.sum(axis=0), 1e-300)),
        np.empty(d),
        np.empty(d, dtype=np.intp),
    )
    for start in range(0, d, COLUMNS_AT_ONCE):
        span = slice(start, start + COLUMNS_AT_ONCE)
        difference = x[:, span].astype(np.float64) - knockoffs[:, span]
        variances = (
            difference.T**2 @ squares if clusters is None else _clustered_squares(difference, witnesses, clusters)
        )
        scores = np.abs(difference.T @ witnesses) / np.sqrt(np.maximum(variances, 1e-300))
        scores[:, :d][groups[span, None] == groups] = 0
        imbalance[span], partner[span] = scores.max(axis=1), scores.argmax(axis=1)
        alike = np.abs(witnesses[:, :d][:, span].T @ witnesses[:, :-1]) / lengths[:d][span, None] / lengths[:-1]
        alike[:, :d][groups[span, None] == groups] = 0
        likeness[span], nearest[span] = alike.max(axis=1), alike.argmax(axis=1)
    table = pd.DataFrame(
        {
            "column": names,
            "mean": x.mean(axis=0),
            "knockoff_mean": knockoffs.mean(axis=0),
            "sd": x.std(axis=0),
            "knockoff_sd": knockoffs.std(axis=0),
            "self_correlation": column_correlations(x, knockoffs),
            "most_like": np.where(likeness > ALIKE, witness_names[nearest], ""),
            "imbalance": imbalance,
            "imbalance_with": witness_names[partner],
        }
    )
    return Diagnostics(table, _warnings(table, np.sqrt(2 * np.log(2 * d * witnesses.shape[1] / FALSE_ALARM))))


def column_correlations(left: Array, right: Array) -> Array:
    """The correlation of each column of `left` with the same column of `right`; NaN if either is constant."""
    left, right = left - left.mean(axis=0), right - right.mean(axis=0)
    scale = np.sqrt((left**2).sum(axis=0) * (right**2).sum(axis=0))
    return np.divide((left * right).sum(axis=0), scale, out=np.full(len(scale), np.nan), where=scale > 0)


def _clustered_squares(difference: Array, witnesses: Array, clusters: Array) -> Array:
    rows = np.arange(len(clusters))
    return np.array([((csr_matrix((own, (clusters, rows))) @ witnesses) ** 2).sum(axis=0) for own in difference.T])


def _warnings(table: pd.DataFrame, limit: float) -> list[Note]:
    warnings = []
    unlike = table[table["imbalance"] > limit].sort_values("imbalance", ascending=False)
    if len(unlike):
        pairs = listing((f"{row.column} (with {row.imbalance_with})" for row in unlike.itertuples()), 4)
        warnings.append(
            warning(
                f"the knockoffs do not relate to the other columns as the variables do, so the FDR may not hold: {pairs}."
            )
        )
    near = table[table["self_correlation"].abs() > NEAR_COPY]
    copies = [f"{row.column} (most like {row.most_like})" if row.most_like else row.column for row in near.itertuples()]
    if copies:
        warnings.append(
            warning(
                f"power will be poor for {listing(copies)}, whose knockoffs are nearly copies "
                f"(correlation above {NEAR_COPY}). Alike variables can be tested together, "
                f"by {option('groups')} or {option('group_correlated')}."
            )
        )
    return warnings
