"""Wald tests of each variable in one linear or logistic regression. In the linear one they are the t and F tests."""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack, qr
from scipy.special import chdtrc, expit, fdtrc, ndtri, stdtrit

from simstudy.families.protocol import Loss
from simstudy.matrix import CONSTANT_RANGE, Array

COVERAGE = 0.95
COLLINEAR = 1e-7  # the share of its length that a column must add to the others, as in R's lm
LEAST_LOADING = 1e-6  # a column that counts for less in a collinearity is no part of it
MOST_INFLATION = 1e5  # the variance inflation factor up to which the Gram matrix is accurate enough
PERFECT_FIT = 1e-18  # the share of the outcome's variance under which the residuals are rounding error
MOST_STEPS = 1000
CONVERGED = 1e-10  # the squared length of the score, in standard errors
SAFE_CHANGE = 0.5  # in the log odds: a Newton step no longer than this always raises the likelihood

TOO_FEW_ROWS = "a regression has no more rows than coefficients, so its p-values are 1"


@dataclass(frozen=True)
class WaldTests:
    """Each variable's p-value (m,), and its `effects` (m, 3): a coefficient and its interval, or else NaN."""

    p_values: Array
    effects: Array

    @classmethod
    def untested(cls, n_variables: int) -> "WaldTests":
        return cls(np.ones(n_variables), np.full((n_variables, 3), np.nan))


@dataclass(frozen=True)
class _Basis:
    """The indices (r,) of columns that span a design, and the `inverse` (r, r) that makes those orthonormal.

    Each of the `dropped` columns (s,) is the combination of the `kept` ones that its column of `loadings` (r, s) gives.
    """

    kept: Array
    inverse: Array
    dropped: Array
    loadings: Array


@dataclass(frozen=True)
class _Estimate:
    """Coefficients (r,), their covariance (r, r), and its degrees of `freedom`, which are None in a logistic model."""

    coefficients: Array
    covariance: Array
    freedom: int | None


def wald_tests(x: Array, groups: Array, z: Array, y: Array, family: Loss) -> WaldTests:
    """Regress y (n,) on a constant, x (n, d) and z (n, k), and test each variable of `groups` (d,) given all the rest.

    A variable that is constant, or that the other columns determine, has p = 1. So have all if there is no fit.
    """
    tests = WaldTests.untested(int(groups.max()) + 1)
    columns = np.hstack([x, z], dtype=np.float64)
    varies = np.ptp(columns, axis=0) > CONSTANT_RANGE * np.abs(columns).max(axis=0)
    if np.ptp(y) == 0 or not varies[: len(groups)].any():
        return tests
    owners = np.append(groups, np.full(z.shape[1], -1))[varies]  # each column's variable, or −1 for a covariate
    design = columns[:, varies]
    design -= design.mean(axis=0)
    lengths = np.linalg.norm(design, axis=0)
    design /= lengths

    basis = _find_basis(design)
    if len(y) <= len(basis.kept) + 1:
        warnings.warn(TOO_FEW_ROWS, stacklevel=2)
        return tests
    fit = _least_squares if family == "gaussian" else _firth_logistic
    estimate = fit(design[:, basis.kept] @ basis.inverse, basis.inverse, y)
    if estimate is None:
        return tests

    kept_owners = owners[basis.kept]
    is_collinear = (np.abs(basis.loadings) > LEAST_LOADING).any(axis=1)
    is_alone = np.isin(kept_owners, np.flatnonzero(np.bincount(groups) == 1))
    errors = np.sqrt(np.diag(estimate.covariance))

    single = is_alone & ~is_collinear
    slopes = estimate.coefficients[single]
    tests.p_values[kept_owners[single]] = _tail((slopes / errors[single]) ** 2, 1, estimate.freedom)
    level = (1 + COVERAGE) / 2
    margins = errors[single] * (ndtri(level) if estimate.freedom is None else stdtrit(estimate.freedom, level))
    effects = np.column_stack([slopes, slopes - margins, slopes + margins])
    tests.effects[kept_owners[single]] = effects / lengths[basis.kept[single], None]
    for variable in np.unique(kept_owners[~is_alone & (kept_owners >= 0)]):
        members = np.flatnonzero(kept_owners == variable)
        shared = basis.loadings[np.ix_(members, owners[basis.dropped] != variable)]
        tests.p_values[variable] = _joint_p_value(estimate, members, shared)
    return tests


def _find_basis(design: Array) -> _Basis:
    """For columns of length 1. Cholesky's factor is several times quicker than a pivoted QR, where it is accurate."""
    width = design.shape[1]
    root = _inverse_root(design)
    if root is not None and (root**2).sum(axis=1).max() < MOST_INFLATION:
        return _Basis(np.arange(width), root, np.arange(0), np.empty((width, 0)))
    triangle, order = qr(design, mode="r", pivoting=True, check_finite=False)
    rank = np.count_nonzero(np.abs(np.diag(triangle)) > COLLINEAR)
    inverse = lapack.dtrtri(triangle[:rank, :rank])[0]
    return _Basis(order[:rank], inverse, order[rank:], inverse @ triangle[:rank, rank:])


def _least_squares(orthonormal: Array, inverse: Array, y: Array) -> _Estimate | None:
    centred = y - y.mean()
    coordinates = centred @ orthonormal
    residuals = centred - orthonormal @ coordinates
    squares = residuals @ residuals
    if squares <= PERFECT_FIT * (centred @ centred):
        warnings.warn("a regression fits its outcome exactly, so it has no test and its p-values are 1", stacklevel=3)
        return None
    freedom = len(y) - len(coordinates) - 1
    return _Estimate(inverse @ coordinates, inverse @ inverse.T * (squares / freedom), freedom)


def _firth_logistic(orthonormal: Array, inverse: Array, y: Array) -> _Estimate | None:
    """Firth's estimate, which adds half of its leverage to each row's successes and half to its failures.

    Maximum likelihood is too large unless there are very many rows for each coefficient, and its tests then reject too
    often. This is not, and it is finite even if the columns separate the two outcomes.
    """
    design = np.column_stack([np.full(len(y), len(y) ** -0.5), orthonormal])
    coordinates = np.zeros(design.shape[1])
    log_odds = np.zeros(len(y))
    for _ in range(MOST_STEPS):
        probabilities = expit(log_odds)
        weighted = design * np.sqrt(probabilities * (1 - probabilities))[:, None]
        root = _inverse_root(weighted)
        if root is None:
            break
        leverages = ((weighted @ root) ** 2).sum(axis=1)
        successes = y + leverages / 2
        trials = 1 + leverages
        score = (successes - trials * probabilities) @ design
        if np.sum((score @ root) ** 2) < CONVERGED:
            slopes_root = inverse @ root[1:]
            return _Estimate(inverse @ coordinates[1:], slopes_root @ slopes_root.T, None)
        weighted *= np.sqrt(trials)[:, None]
        step = lapack.dposv(weighted.T @ weighted, score)[1]
        coordinates += step * _step_size(log_odds, design @ step, successes, trials)
        log_odds = design @ coordinates
    warnings.warn("a logistic regression did not converge, so its p-values are 1", stacklevel=3)
    return None


def _step_size(log_odds: Array, change: Array, successes: Array, trials: Array) -> float:
    """The first of 1, ½, ¼, … that does not lower the binomial log-likelihood."""

    def likelihood(size: float) -> float:
        moved = log_odds + size * change
        return float(successes @ moved - trials @ np.logaddexp(0, moved))

    size = 1.0
    if np.abs(change).max() > SAFE_CHANGE:
        start = likelihood(0)
        while likelihood(size) < start:
            size /= 2
    return size


def _inverse_root(columns: Array) -> Array | None:
    """The triangle T for which T·T' is the inverse of the columns' Gram matrix; None if that is singular."""
    triangle, failed = lapack.dpotrf(columns.T @ columns)
    return None if failed else np.asarray(lapack.dtrtri(triangle)[0])


def _joint_p_value(estimate: _Estimate, members: Array, shared: Array) -> float:
    """Test the coefficients at `members` (c,), but for the combinations `shared` (c, s) that other columns could supply."""
    directions, sizes, _ = np.linalg.svd(shared)
    contrasts = directions[:, np.count_nonzero(sizes > LEAST_LOADING) :]
    if not contrasts.size:
        return 1.0
    values = estimate.coefficients[members] @ contrasts
    covariance = contrasts.T @ estimate.covariance[np.ix_(members, members)] @ contrasts
    statistic = values @ np.linalg.lstsq(covariance, values, rcond=None)[0]
    return float(_tail(statistic, len(values), estimate.freedom))


def _tail(statistic: Array, count: int, freedom: int | None) -> Array:
    """The p-value of a Wald statistic for `count` coefficients."""
    return np.asarray(chdtrc(count, statistic) if freedom is None else fdtrc(count, freedom, statistic / count))
