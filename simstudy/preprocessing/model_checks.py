"""What a table can say against a fitted model of its variables. Each check warns of sound data at most `ALARM` of the time."""

import numpy as np
from scipy.special import chdtrc, ndtri

from simstudy._utils.spelling import option
from simstudy.adjustment.conditionals import normal_scores, spreads
from simstudy.errors import listing
from simstudy.matrix import Array, centred_basis, standardised
from simstudy.notes import Note, warning
from simstudy.preprocessing import columns
from simstudy.preprocessing.sample import Sample
from simstudy.preprocessing.variables import Variables

ALARM = 0.005
OUTCOME_ALARM = 0.01  # for the outcome's part in a fault that needs both
ROWS_PER_COLUMN = 2  # that a regression on all the others needs
SKEWED = 0.75
HEAVY_TAILED = 2.0  # the excess kurtosis
VERY_SKEWED = 2.0  # two such variables that are `CORRELATED` need no test, which their few far values would weaken
CORRELATED = 0.15
LEAST_INFLATION = 1.05  # of the variance of a variable's product with the outcome's error, over its knockoff's
MOST_SHRINKAGE = 0.9
NOTHING_LEFT = 1e-8  # of a column's variance


def bent_by_skew(sample: Sample, variables: Variables, has_outcome: bool) -> list[Note]:
    """Skewed variables that go together do not follow a straight line in each other.

    What a straight line leaves of each is compared with the same combination of the others' normal scores. Where the
    scores fit no better, there is no sampler to advise. With an outcome, the check of each discovery then tells of any harm.
    """
    x = standardised(variables.x)
    skews, tails = np.mean(x * x * x, axis=0), np.mean((x * x) ** 2, axis=0) - 3
    suspects = np.flatnonzero((np.abs(skews) > SKEWED) | (tails > HEAVY_TAILED))
    odd = [k for k in suspects if len(np.unique(x[:, k])) > 2]
    if not odd or x.shape[1] < 2:
        return []
    scores = x.copy()
    scores[:, odd] = np.column_stack([normal_scores(x[:, k]) for k in odd])
    basis = centred_basis(variables.covariates(sample))
    x, scores = (matrix - basis @ (basis.T @ matrix) for matrix in (x, scores))
    if len(x) >= ROWS_PER_COLUMN * (x.shape[1] + basis.shape[1]):
        is_bent = _bent(x, scores, sample.labels("cluster"))
    else:
        is_bent = np.zeros(x.shape[1], dtype=bool)
    extreme = [k for k in odd if abs(skews[k]) > VERY_SKEWED]
    if extreme:
        unit = standardised(scores[:, extreme])
        correlations = np.abs(unit.T @ unit / len(x) - np.eye(len(extreme)))
        is_bent[extreme] |= correlations.max(axis=1) > CORRELATED + np.sqrt(4 * np.log(len(extreme)) / len(x))
    if not is_bent.any():
        return []
    names = listing(np.array(variables.column_names)[is_bent], 4)
    fault = (
        f"the variables are skewed or heavy-tailed, and a straight line in the others does not fit {names}, so the FDR "
        "may not hold."
    )
    if _information(scores) > _information(x):
        return [warning(f"{fault} Use {option('sampler', 'mixed')}, whose normal scores fit them better.")]
    return [] if has_outcome else [warning(f"{fault} Their normal scores fit no better.")]


def _information(x: Array) -> float:
    """The log likelihood for each row that a normal distribution gains from the columns' correlations.

    With few rows for each column the correlations are shrunk, or chance would decide it.
    """
    unit = standardised(x)
    shrinkage = min(x.shape[1] / len(x), MOST_SHRINKAGE)
    eigenvalues = np.linalg.svd(unit, compute_uv=False) ** 2 / len(x)
    return float(-np.log((1 - shrinkage) * eigenvalues + shrinkage).sum() / 2)


def _bent(x: Array, scores: Array, clusters: Array | None) -> Array:
    """A mask of the columns that fail the test by themselves; or of the worse half, if they fail it together."""
    precision = np.linalg.inv(x.T @ x / len(x) + NOTHING_LEFT * np.eye(x.shape[1]))
    loadings = precision / np.diag(precision)
    errors = x @ loadings
    witnesses = scores - scores @ loadings
    totals = np.sum(errors * witnesses, axis=0)
    witnesses -= x @ (precision @ (x.T @ witnesses) / len(x))
    squares = np.sum(errors**2, axis=0)
    terms = errors * (
        witnesses + errors * totals / np.maximum(squares, 1e-300)
    )  # what the others leave of each witness
    variances = np.maximum(np.sum(terms**2, axis=0), squares * np.mean(witnesses**2, axis=0))
    if clusters is not None:
        variances = np.maximum(variances, [np.sum(np.bincount(clusters, column) ** 2) for column in terms.T])
    is_tested = np.minimum(squares, np.sum(witnesses**2, axis=0)) > 100 * NOTHING_LEFT * len(x)
    scales = np.sqrt(np.where(is_tested, variances, np.inf))
    z = totals / scales
    together = terms @ (1 / scales)
    together = together if clusters is None else np.bincount(clusters, together)
    if z.sum() > -ndtri(ALARM / 2) * np.sqrt(max(together @ together, is_tested.sum(), 1)):
        return np.asarray(z >= np.median(z[is_tested]))
    return np.asarray(np.abs(z) > -ndtri(ALARM / 4 / len(z)))


def spread_with_covariates(sample: Sample, variables: Variables, y: Array | None) -> list[Note]:
    """A Gaussian knockoff has one spread. If the variable's grows where the outcome's does, it wins more often by chance."""
    basis = centred_basis(variables.covariates(sample))
    if not basis.shape[1] or len(basis) < ROWS_PER_COLUMN * basis.shape[1]:
        return []
    x = standardised(variables.x)
    errors = x - basis @ (basis.T @ x)
    errors *= errors.var(axis=0) > NOTHING_LEFT
    if y is None:
        changes = np.ptp(spreads(errors, sample.z, ALARM / x.shape[1]), axis=0) > 0
    else:
        changes = _spread_with_outcomes(errors, basis, y, sample)
    if not changes.any():
        return []
    return [
        warning(
            f"the spread of {listing(np.array(variables.column_names)[changes], 4)} changes with the covariates"
            f"{'' if y is None else ', as that of the outcome does'}. Gaussian knockoffs cannot follow that, so the FDR may "
            f"not hold. Use {option('sampler', 'mixed')}, which draws each variable from a model of its own kind."
        )
    ]


def _spread_with_outcomes(errors: Array, basis: Array, y: Array, sample: Sample) -> Array:
    """A mask of the variables whose squared errors go with the outcome's fitted variance, each by itself or all together."""
    residual = y - y.mean() - basis @ (y @ basis)
    variances = spreads(residual[:, None], sample.z, OUTCOME_ALARM)[:, 0] ** 2
    variances = variances / variances.mean() - 1
    if not np.ptp(variances):
        return np.zeros(errors.shape[1], dtype=bool)
    squares = errors**2 / np.maximum(np.mean(errors**2, axis=0), 1e-300)
    squares = np.column_stack([squares, squares.mean(axis=1)])
    terms = (squares - squares.mean(axis=0)) * variances[:, None]
    noise = np.maximum(np.sum(terms**2, axis=0), squares.var(axis=0) * (variances @ variances))
    if (clusters := sample.labels("cluster")) is not None:
        noise = np.maximum(noise, [np.sum(np.bincount(clusters, column) ** 2) for column in terms.T])
    is_large = 1 + terms.mean(axis=0) > LEAST_INFLATION
    is_sure = is_large & (terms.sum(axis=0) > -ndtri(ALARM / squares.shape[1]) * np.sqrt(noise))
    return np.asarray(is_large[:-1] if is_sure[-1] else is_sure[:-1])


def incomplete_confounders(sample: Sample, variables: Variables, y: Array | None) -> list[Note]:
    """Where a covariate is missing nothing adjusts for it, which matters if it goes with the variables and the outcome."""
    incomplete = [name for name in dict.fromkeys(sample.z_names) if sample.frame[name].isna().any()]
    confounders = []
    for name in incomplete:
        rows = sample.frame[name].notna().to_numpy()
        is_own = np.array(sample.z_names) == name
        covariate_columns = sample.z[rows][:, is_own]
        if columns.is_numeric(sample.frame[name]):
            covariate_columns = np.column_stack([covariate_columns, standardised(covariate_columns) ** 2])
        targets = variables.x[rows] if y is None else np.column_stack([variables.x[rows], y[rows]])
        p_values = _dependence(targets, covariate_columns, sample.z[rows][:, ~is_own])
        n_columns = variables.x.shape[1]
        if p_values[:n_columns].min() < ALARM / n_columns / len(incomplete) and (
            y is None or p_values[-1] < OUTCOME_ALARM
        ):
            confounders.append(name)
    if not confounders:
        return []
    return [
        warning(
            f"{listing(confounders)} is missing in some rows, and is associated with the "
            f"variables{'' if y is None else ' and the outcome'}. Those rows cannot be adjusted for it, which gives "
            f"false discoveries and false modifiers. Leave them out with {option('missing', 'drop')}."
        )
    ]


def _dependence(targets: Array, covariate_columns: Array, others: Array) -> Array:
    """For each target, the p-value of the `covariate_columns` beside the `others`."""
    given = centred_basis(others)
    targets, covariate_columns = (standardised(matrix) for matrix in (targets, covariate_columns))
    targets, covariate_columns = (matrix - given @ (given.T @ matrix) for matrix in (targets, covariate_columns))
    added = centred_basis(covariate_columns * (covariate_columns.var(axis=0) > NOTHING_LEFT))
    freedom = len(targets) - given.shape[1] - 1
    if not added.shape[1] or freedom < ROWS_PER_COLUMN * added.shape[1]:
        return np.ones(targets.shape[1])
    squares = np.maximum(np.sum(targets**2, axis=0), NOTHING_LEFT * len(targets))
    noise = np.maximum(squares / freedom, np.mean(added**2, axis=1) @ targets**2)  # pooled, or robust
    return np.asarray(chdtrc(added.shape[1], np.sum((added.T @ targets) ** 2, axis=0) / noise))
