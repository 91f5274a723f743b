"""Second-order knockoffs given Z: exact for Gaussian variables of known covariance, and approximate otherwise."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from numpy.random import Generator
from scipy.linalg import qr
from scipy.sparse.csgraph import connected_components

from simstudy.errors import InputError, counted, unknown
from simstudy.knockoffs.s_matrix import equicorrelated_s, mvr_s
from simstudy.matrix import Array, centred_basis

Construction: TypeAlias = Literal["mvr", "equicorrelated"]

CONSTRUCTIONS = {"mvr": mvr_s, "equicorrelated": equicorrelated_s}
MAX_COLUMNS = 5000
UNEXPLAINED = 1e-4  # a column with less of its variance left by the others counts as collinear
TWINS = 0.99
SHRINKAGES = np.geomspace(1e-3, 1, 25)


@dataclass(frozen=True)
class GaussianDraw:
    """The `knockoffs` (n, d), the `shrinkage` of the correlations toward 0, and a mask (d,) of `collinear` columns.

    A collinear column is its own knockoff. That is valid, and it can never be discovered.
    """

    knockoffs: Array
    shrinkage: float
    collinear: Array


def gaussian_knockoffs(
    x: Array,
    rng: Generator,
    *,
    z: Array | None = None,
    groups: Array | None = None,
    construction: Construction = "mvr",
    shrinkage: float | None = None,
) -> GaussianDraw:
    """Regress x (n, d) on z (n, m), and add knockoffs of the residuals to the fit. `groups` (d,) are swapped whole.

    The residuals' correlation matrix is (1 − shrinkage)·R + shrinkage·I. By default the shrinkage is 0 when there are
    two rows for each column, since R then gives the closest match, and is otherwise chosen by held-out likelihood.
    """
    return draw_gaussian(x, rng, z, groups=groups, construction=construction, shrinkage=shrinkage)


def draw_gaussian(
    x: Array,
    rng: Generator,
    z: Array | None,
    noise_from: Callable[[Array], Array] | None = None,
    *,
    groups: Array | None,
    construction: Construction,
    shrinkage: float | None,
    units: str = "rows",
) -> GaussianDraw:
    """`noise_from` makes the noise out of the whitened residuals, in place of independent normal draws."""
    n, d = x.shape
    if construction not in CONSTRUCTIONS:
        raise unknown("construction", construction, CONSTRUCTIONS)
    if shrinkage is not None and not 0 <= shrinkage <= 1:
        raise InputError(f"shrinkage must be between 0 and 1, not {shrinkage}")
    if d > MAX_COLUMNS:
        raise InputError(
            f"Gaussian knockoffs take at most {MAX_COLUMNS:,} columns, not {d:,}. For SNPs use `simstudy gwas`."
        )
    groups = np.arange(d) if groups is None else groups
    held = np.zeros(d, dtype=bool)
    known = _span(np.empty((n, 0)) if z is None else z)
    if known.shape[1] > n / 2:
        raise InputError(f"{n} {units} are too few to regress out {counted(known.shape[1] - 1, 'covariate column')}")
    while True:  # a column that is held joins the covariates, which can leave others with nothing of their own
        given = _span(np.column_stack([known, x[:, held]]))
        residuals = _residuals(x, given)
        basis = _independent_columns(residuals, groups)
        spread = np.sqrt((residuals[:, basis] ** 2).sum(axis=0) / max(n - given.shape[1], 1))
        scaled, freedom = residuals[:, basis] / spread, n - given.shape[1]
        tangled = _collinear(scaled, groups[basis], freedom)
        if not tangled.any():
            break
        held[basis[tangled]] = True

    knockoffs = x.astype(np.float64)
    if len(basis):
        if shrinkage is None:
            shrinkage = 0.0 if freedom >= 2 * len(basis) else _choose_shrinkage(scaled, rng)
        if shrinkage < 1e-6 and freedom <= len(basis):
            raise InputError(
                f"with {len(basis)} columns and {n} {units} the covariance is singular, so shrinkage must exceed 0"
            )
        sigma = (1 - shrinkage) * (scaled.T @ scaled / freedom) + shrinkage * np.eye(len(basis))
        noise = rng.standard_normal(scaled.shape) if noise_from is None else noise_from(_whitened(scaled, sigma))
        noise -= given @ (given.T @ noise)  # as the residuals are, so that Z cannot tell them apart
        change = conditional_draw(scaled, sigma, CONSTRUCTIONS[construction](sigma, groups[basis]), noise) - scaled
        for group in np.unique(groups[basis]):  # a column that the rest of its group determines follows them
            own, members = groups[basis] == group, groups == group
            knockoffs[:, members] += (
                change[:, own] @ np.linalg.lstsq(scaled[:, own], residuals[:, members], rcond=None)[0]
            )
    return GaussianDraw(knockoffs, shrinkage or 0.0, ~residuals.any(axis=0) & (np.ptp(x, axis=0) > 0))


def conditional_draw(x: Array, sigma: Array, s: Array, noise: Array) -> Array:
    """X̃ = X − XΣ⁻¹S + noise·(2S − SΣ⁻¹S)^½, for centred rows x of covariance Σ and standard normal noise."""
    pull = np.linalg.solve(sigma, s)
    variances, axes = np.linalg.eigh(2 * s - s @ pull)
    return np.asarray(x - x @ pull + noise @ ((axes * np.sqrt(np.maximum(variances, 0))) @ axes.T))


def correlated_groups(x: Array, z: Array, groups: Array, threshold: float) -> Array:
    """The groups (d,) merged until no two have columns whose correlation given z reaches `threshold` in size."""
    if not 0 < threshold <= 1:
        raise InputError(f"the correlation at which to group must lie in (0, 1], not {threshold}")
    residuals = _residuals(x, _span(z))
    unit = residuals / np.maximum(np.linalg.norm(residuals, axis=0), 1e-300)
    linked = (np.abs(unit.T @ unit) >= threshold - 1e-9) | (groups[:, None] == groups)
    return np.asarray(connected_components(linked, directed=False)[1])


def _whitened(scaled: Array, sigma: Array) -> Array:
    sizes, axes = np.linalg.eigh(sigma)
    white = scaled @ (axes / np.sqrt(sizes)) @ axes.T
    return np.asarray(white / white.std(axis=0))


def _span(z: Array) -> Array:
    """Orthonormal columns that span a constant and z."""
    return np.column_stack([np.full(len(z), len(z) ** -0.5), centred_basis(z)])


def _residuals(x: Array, given: Array) -> Array:
    """What the orthonormal columns leave of x; exactly 0 for a column of which they leave next to nothing."""
    centred = (x - x.mean(axis=0)) * (np.ptp(x, axis=0) > 0)
    residuals = centred - given @ (given.T @ centred)
    return np.asarray(residuals * ((residuals**2).sum(axis=0) > UNEXPLAINED**2 * (centred**2).sum(axis=0)))


def _independent_columns(residuals: Array, groups: Array) -> Array:
    """The indices of columns that span each group."""
    lengths = np.linalg.norm(residuals, axis=0)
    basis = []
    for group in np.unique(groups[lengths > 0]):
        members = np.flatnonzero((groups == group) & (lengths > 0))
        triangle, pivots = qr(residuals[:, members] / lengths[members], mode="r", pivoting=True)
        basis += members[pivots[: np.sum(np.abs(np.diag(triangle)) > UNEXPLAINED)]].tolist()
    return np.sort(np.array(basis, dtype=np.intp))


def _collinear(scaled: Array, groups: Array, freedom: int) -> Array:
    """A mask of the groups that others all but determine. With few rows only pairs can be told from chance."""
    correlation = scaled.T @ scaled / max(freedom, 1)
    apart = groups[:, None] != groups
    tangled = ((np.abs(correlation) > TWINS) & apart).any(axis=1) & (freedom < 2 * len(groups))
    if freedom > len(groups) + 10:
        sizes, axes = np.linalg.eigh(correlation)
        inflation = (axes**2 / np.maximum(sizes, 1e-13)).sum(axis=1)
        for group in np.unique(groups[inflation > 1 / UNEXPLAINED]):
            own = groups == group
            within = np.diag(np.linalg.inv(correlation[np.ix_(own, own)]))
            tangled[own] |= inflation[own] > within / UNEXPLAINED
    return np.isin(groups, groups[tangled])


def _choose_shrinkage(scaled: Array, rng: Generator, folds: int = 5) -> float:
    """The value with the best Gaussian likelihood on held-out rows."""
    losses = np.zeros(len(SHRINKAGES))
    for held in np.array_split(rng.permutation(len(scaled)), folds):
        training = np.delete(scaled, held, axis=0)
        _, sizes, axes = np.linalg.svd(training, full_matrices=False)
        along = ((scaled[held] @ axes.T) ** 2).sum(axis=0)
        across = max((scaled[held] ** 2).sum() - along.sum(), 0.0)
        variances = (1 - SHRINKAGES[:, None]) * sizes**2 / len(training) + SHRINKAGES[:, None]
        losses += (along / variances + len(held) * np.log(variances)).sum(axis=1)
        losses += across / SHRINKAGES + len(held) * (scaled.shape[1] - len(sizes)) * np.log(SHRINKAGES)
    return float(SHRINKAGES[losses.argmin()])
