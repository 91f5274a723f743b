"""Second-order knockoffs given Z: exact for Gaussian variables of known covariance, and approximate otherwise."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.random import Generator
from scipy.linalg import qr
from scipy.sparse.csgraph import connected_components

from simstudy.errors import InputError, counted, unknown
from simstudy.knockoffs.arguments import as_finite_matrix, as_labels, check_generator
from simstudy.knockoffs.s_matrix import equicorrelated_s, mvr_s
from simstudy.matrix import Array, centred_basis

Construction: TypeAlias = Literal["mvr", "equicorrelated"]

CONSTRUCTIONS = {"mvr": mvr_s, "equicorrelated": equicorrelated_s}
MAX_COLUMNS = 5000
UNEXPLAINED = 1e-4  # a column with less of its variance left by the others counts as collinear
TWINS = 0.99  # with few rows, two columns that are more correlated count as collinear
SHRINKAGES = np.geomspace(1e-3, 1, 25)
NO_SHRINKAGE = 1e-6  # a shrinkage below this does not mend a singular covariance
AMPLE_ROWS_PER_COLUMN = 2  # from which the sample correlations need no shrinkage
SPARE_FREEDOM = 10  # beyond the number of columns, from which collinearity of several can be told from chance


@dataclass(frozen=True)
class GaussianDraw(NDArrayOperatorsMixin):
    """The `knockoffs` (n, d), the `shrinkage` of the correlations toward 0, and a mask (d,) of `collinear` columns.

    A collinear column is its own knockoff. That is valid, and it can never be discovered.
    The draw can be used wherever the array of its knockoffs can.
    """

    knockoffs: Array
    shrinkage: float
    collinear: Array

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.knockoffs, dtype=dtype) if copy else np.asarray(self.knockoffs, dtype=dtype)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, /, *inputs: Any, **options: Any) -> Any:
        if any(isinstance(target, GaussianDraw) for target in options.get("out", ())):
            return NotImplemented  # a draw is not changed in place
        arrays = [value.knockoffs if isinstance(value, GaussianDraw) else value for value in inputs]
        return getattr(ufunc, method)(*arrays, **options)

    def __len__(self) -> int:
        return len(self.knockoffs)

    def __getitem__(self, index: Any) -> Any:
        return self.knockoffs[index]

    def __iter__(self) -> Iterator[Array]:
        return iter(self.knockoffs)

    def __getattr__(self, name: str) -> Any:
        """The array's public attributes, such as `shape` and `T`."""
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(f"'GaussianDraw' object has no attribute {name!r}")
        return getattr(self.knockoffs, name)


def gaussian_knockoffs(
    x: Array,
    rng: Generator,
    *,
    z: Array | None = None,
    groups: Array | None = None,
    construction: Construction = "mvr",
    shrinkage: float | None = None,
    covariance: Array | None = None,
    mean: Array | float | None = None,
) -> GaussianDraw:
    """Draw Gaussian model-X knockoffs, conditionally on any covariates.

    The variables are regressed on the covariates, and knockoffs of the residuals are added to the fitted values. The
    correlation matrix of the residuals is estimated as (1 − shrinkage)·R + shrinkage·I, where R is their sample
    correlation matrix. If the true distribution is known, give `covariance` and `mean` instead.

    Parameters
    ----------
    x : ndarray of shape (n, d)
        The variables. There may be at most 5,000 columns.
    rng : numpy.random.Generator
        The random number generator.
    z : ndarray of shape (n, m), default=None
        The covariates. Without them, `x` is only centred.
    groups : ndarray of shape (d,), default=None
        A group label for each column. The columns of a group are swapped with their knockoffs all together. By default
        each column is its own group.
    construction : {"mvr", "equicorrelated"}, default="mvr"
        Whether the matrix S comes from `mvr_s` or from `equicorrelated_s`.
    shrinkage : float, default=None
        How far the correlations are shrunk toward 0, from 0 to 1. The default is 0 if there are at least two rows for
        each column, because R then gives the closest match. Otherwise it is chosen by held-out likelihood.
    covariance : ndarray of shape (d, d), default=None
        The covariance matrix of a row of `x` given the covariates, if it is known. Nothing is then estimated, so the
        knockoffs of Gaussian variables are exact. It cannot be combined with `z` or `shrinkage`.
    mean : float, or ndarray of shape (d,) or (n, d), default=None
        The known mean of `x` given the covariates, for use with `covariance`. The default is 0.

    Returns
    -------
    draw : GaussianDraw
        An object that can be used as the array of knockoffs, as in `Dataset(knockoffs=draw, ...)`. It has these
        attributes:

        - `knockoffs`: the array, of shape (n, d).
        - `shrinkage`: the shrinkage that was used.
        - `collinear`: a mask of the collinear columns. The knockoff of such a column is the column itself.

    Examples
    --------
    >>> import numpy as np
    >>> from simstudy.knockoffs import gaussian_knockoffs
    >>> rng = np.random.default_rng(0)
    >>> z = rng.normal(size=(300, 1))
    >>> x = z + rng.normal(size=(300, 4))
    >>> draw = gaussian_knockoffs(x, rng, z=z)
    >>> draw.knockoffs.shape, draw.shrinkage
    ((300, 4), 0.0)
    """
    check_generator(rng)
    x = as_finite_matrix(x, "x")
    if z is not None:
        z = as_finite_matrix(np.reshape(np.asarray(z), (-1, 1)) if np.ndim(z) == 1 else z, "z")
        if len(z) != len(x):
            raise InputError(f"x has {len(x)} rows, and z has {len(z)}")
    if groups is not None:
        groups = as_labels(groups, x.shape[1], "groups")
    if covariance is None:
        if mean is not None:
            raise InputError("mean goes with covariance: give both, or neither and let them be estimated")
        return draw_gaussian(x, rng, z, groups=groups, construction=construction, shrinkage=shrinkage)
    if z is not None or shrinkage:
        raise InputError("with a known covariance nothing is estimated, so give mean in place of z, and no shrinkage")
    return _known_law_draw(x, rng, np.asarray(covariance, dtype=float), mean, groups, construction)


def _known_law_draw(
    x: Array, rng: Generator, covariance: Array, mean: Array | float | None, groups: Array | None, construction: str
) -> GaussianDraw:
    d = x.shape[1]
    if construction not in CONSTRUCTIONS:
        raise unknown("construction", construction, CONSTRUCTIONS)
    if covariance.shape != (d, d) or not np.isfinite(covariance).all() or not np.allclose(covariance, covariance.T):
        raise InputError(f"the covariance must be a symmetric matrix of shape {(d, d)}, with finite entries")
    centre = np.asarray(0.0 if mean is None else mean)
    if centre.shape not in ((), (d,), x.shape):
        raise InputError(f"the mean must be a number, or have the shape {(d,)} or {x.shape}, not {centre.shape}")
    spread = np.sqrt(np.abs(np.diag(covariance)))
    sigma = covariance / np.maximum(np.outer(spread, spread), 1e-300)
    if np.linalg.eigvalsh(sigma)[0] < UNEXPLAINED**2:
        raise InputError("the covariance must be positive definite")
    scaled = (x - centre) / spread
    s = CONSTRUCTIONS[construction](sigma, np.arange(d) if groups is None else np.asarray(groups))
    change = conditional_draw(scaled, sigma, s, rng.standard_normal(x.shape)) - scaled
    return GaussianDraw(x + change * spread, 0.0, np.zeros(d, dtype=bool))


def check_columns(count: int) -> None:
    if count > MAX_COLUMNS:
        raise InputError(
            f"Gaussian knockoffs take at most {MAX_COLUMNS:,} columns, not {count:,}. For SNPs use `simstudy gwas`."
        )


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
    check_columns(d)
    groups = np.arange(d) if groups is None else groups
    covariate_span = _span(np.empty((n, 0)) if z is None else z)
    if covariate_span.shape[1] > n / 2:
        covariates = counted(covariate_span.shape[1] - 1, "covariate column")
        raise InputError(f"{n} {units} are too few to regress out {covariates}")
    fit = _regress_out(x, covariate_span, groups)
    collinear = ~fit.residuals.any(axis=0) & (np.ptp(x, axis=0) > 0)
    knockoffs = x.astype(np.float64)
    rank = len(fit.basis)
    if not rank:
        return GaussianDraw(knockoffs, shrinkage or 0.0, collinear)

    if shrinkage is None:
        shrinkage = 0.0 if fit.freedom >= AMPLE_ROWS_PER_COLUMN * rank else _choose_shrinkage(fit.scaled, rng)
    if shrinkage < NO_SHRINKAGE and fit.freedom <= rank:
        raise InputError(f"with {rank} columns and {n} {units} the covariance is singular, so shrinkage must exceed 0")
    sigma = (1 - shrinkage) * (fit.scaled.T @ fit.scaled / fit.freedom) + shrinkage * np.eye(rank)
    noise = rng.standard_normal(fit.scaled.shape) if noise_from is None else noise_from(_whitened(fit.scaled, sigma))
    noise -= fit.span @ (fit.span.T @ noise)  # as the residuals are, so that Z cannot tell them apart
    basis_groups = groups[fit.basis]
    s = CONSTRUCTIONS[construction](sigma, basis_groups)
    change = conditional_draw(fit.scaled, sigma, s, noise) - fit.scaled
    for group in np.unique(basis_groups):  # a column that the rest of its group determines follows them
        spanning = basis_groups == group
        members = groups == group
        loadings = np.linalg.lstsq(fit.scaled[:, spanning], fit.residuals[:, members], rcond=None)[0]
        knockoffs[:, members] += change[:, spanning] @ loadings
    return GaussianDraw(knockoffs, shrinkage or 0.0, collinear)


@dataclass(frozen=True)
class _Regression:
    """The `residuals` (n, d) of x on an orthonormal `span`, with their degrees of `freedom`.

    `basis` has the indices of the residuals that span each group, and `scaled` has those columns with variance 1.
    """

    span: Array
    residuals: Array
    freedom: int
    basis: Array
    scaled: Array


def _regress_out(x: Array, covariate_span: Array, groups: Array) -> _Regression:
    """Regress x on the covariates, and on those of its columns that are collinear."""
    set_aside = np.zeros(x.shape[1], dtype=bool)
    while True:  # a column that is set aside joins the covariates, which can leave others with nothing of their own
        span = _span(np.column_stack([covariate_span, x[:, set_aside]]))
        freedom = len(x) - span.shape[1]
        residuals = _residuals(x, span)
        basis = _independent_columns(residuals, groups)
        spread = np.sqrt((residuals[:, basis] ** 2).sum(axis=0) / max(freedom, 1))
        scaled = residuals[:, basis] / spread
        collinear = _collinear(scaled, groups[basis], freedom)
        if not collinear.any():
            return _Regression(span, residuals, freedom, basis, scaled)
        set_aside[basis[collinear]] = True


def conditional_draw(x: Array, sigma: Array, s: Array, noise: Array) -> Array:
    """X̃ = X − XΣ⁻¹S + noise·(2S − SΣ⁻¹S)^½, for centred rows x of covariance Σ and standard normal noise."""
    pull, root = conditional_matrices(sigma, s)
    return np.asarray(x - x @ pull + noise @ root)


def conditional_matrices(sigma: Array, s: Array) -> tuple[Array, Array]:
    """Σ⁻¹S and (2S − SΣ⁻¹S)^½, which give the mean and the spread of X̃ given X."""
    pull = np.linalg.solve(sigma, s)
    variances, axes = np.linalg.eigh(2 * s - s @ pull)
    return pull, (axes * np.sqrt(np.maximum(variances, 0))) @ axes.T


def correlated_groups(x: Array, z: Array, groups: Array, threshold: float) -> Array:
    """The groups (d,) merged until no two have columns whose correlation given z reaches `threshold` in size."""
    if not 0 < threshold <= 1:
        raise InputError(f"the correlation at which to group must lie in (0, 1], not {threshold}")
    residuals = _residuals(x, _span(z))
    unit = residuals / np.maximum(np.linalg.norm(residuals, axis=0), 1e-300)
    linked = (np.abs(unit.T @ unit) >= threshold - 1e-9) | (groups[:, None] == groups)
    return np.asarray(connected_components(linked, directed=False)[1])


def _whitened(scaled: Array, sigma: Array) -> Array:
    """The columns times Σ^−½, each with variance 1."""
    eigenvalues, axes = np.linalg.eigh(sigma)
    white = scaled @ (axes / np.sqrt(eigenvalues)) @ axes.T
    return np.asarray(white / white.std(axis=0))


def _span(z: Array) -> Array:
    """Orthonormal columns that span a constant and z."""
    return np.column_stack([np.full(len(z), len(z) ** -0.5), centred_basis(z)])


def _residuals(x: Array, span: Array) -> Array:
    """What the orthonormal columns leave of x; exactly 0 for a column of which they leave next to nothing."""
    centred = (x - x.mean(axis=0)) * (np.ptp(x, axis=0) > 0)
    residuals = centred - span @ (span.T @ centred)
    has_residual = (residuals**2).sum(axis=0) > UNEXPLAINED**2 * (centred**2).sum(axis=0)
    return np.asarray(residuals * has_residual)


def _independent_columns(residuals: Array, groups: Array) -> Array:
    """The indices of columns that span each group."""
    lengths = np.linalg.norm(residuals, axis=0)
    basis = []
    for group in np.unique(groups[lengths > 0]):
        members = np.flatnonzero((groups == group) & (lengths > 0))
        triangle, pivots = qr(residuals[:, members] / lengths[members], mode="r", pivoting=True)
        rank = np.sum(np.abs(np.diag(triangle)) > UNEXPLAINED)
        basis += members[pivots[:rank]].tolist()
    return np.sort(np.array(basis, dtype=np.intp))


def _collinear(scaled: Array, groups: Array, freedom: int) -> Array:
    """A mask of the groups that others all but determine. With few rows only pairs can be told from chance."""
    correlation = scaled.T @ scaled / max(freedom, 1)
    n_columns = len(groups)
    collinear = np.zeros(n_columns, dtype=bool)
    if freedom < AMPLE_ROWS_PER_COLUMN * n_columns:
        other_group = groups[:, None] != groups
        collinear = ((np.abs(correlation) > TWINS) & other_group).any(axis=1)
    if freedom > n_columns + SPARE_FREEDOM:
        eigenvalues, axes = np.linalg.eigh(correlation)
        inflation = (axes**2 / np.maximum(eigenvalues, 1e-13)).sum(axis=1)  # the variance inflation factors
        for group in np.unique(groups[inflation > 1 / UNEXPLAINED]):
            members = groups == group
            inflation_within = np.diag(np.linalg.inv(correlation[np.ix_(members, members)]))
            collinear[members] |= inflation[members] > inflation_within / UNEXPLAINED
    return np.isin(groups, groups[collinear])


def _choose_shrinkage(scaled: Array, rng: Generator, folds: int = 5) -> float:
    """The value with the best Gaussian likelihood on held-out rows."""
    losses = np.zeros(len(SHRINKAGES))
    for test_rows in np.array_split(rng.permutation(len(scaled)), folds):
        training = np.delete(scaled, test_rows, axis=0)
        test = scaled[test_rows]
        _, singular_values, axes = np.linalg.svd(training, full_matrices=False)
        # Along the training rows' axes the variance is shrunk. Across them it is the shrinkage alone.
        along = ((test @ axes.T) ** 2).sum(axis=0)
        across = max((test**2).sum() - along.sum(), 0.0)
        dimensions_across = scaled.shape[1] - len(singular_values)
        variances = (1 - SHRINKAGES[:, None]) * singular_values**2 / len(training) + SHRINKAGES[:, None]
        losses += (along / variances + len(test) * np.log(variances)).sum(axis=1)
        losses += across / SHRINKAGES + len(test) * dimensions_across * np.log(SHRINKAGES)
    return float(SHRINKAGES[losses.argmin()])
