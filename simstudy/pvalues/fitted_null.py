"""The null law of a variable whose mean is fitted on the covariates and the other variables. For large samples."""

from collections.abc import Mapping

import numpy as np

from simstudy.data import Dataset
from simstudy.errors import InputError
from simstudy.laws import Fitted, Flexible
from simstudy.matrix import Array, centred_basis, examples, numbered
from simstudy.pvalues.nulls import Null, normal_log_p

LEAST_FREEDOM = 0.25  # of the rows
ROWS_PER_REGRESSOR = 2
DETERMINED = 1e-8  # a column with less of its variance left has nothing of its own
LEAST_FREE = 1e-6  # the least that one less a leverage is taken to be
LEAST_EIGENVALUE = 1e-10  # below which a direction of the regressors is absent from a subgroup
FULLY_EXPLAINED = 1e-16  # a residual with less of its sum of squares left is rounding error


class Regressions:
    """Every variable's regression on all the rest, from one orthonormal `span` (n, q) of them all.

    `scores` has a second column for some of the variables' columns, by their position, which enters beside the first.
    """

    def __init__(self, data: Dataset, scores: Mapping[int, Array] | None = None) -> None:
        self.scores = scores or {}
        self.groups = np.append(data.groups, data.groups[list(self.scores)])
        given = [data.z]
        if data.weights is not None:  # they may tell of X what the covariates do not
            given.append(data.weights)
        constant = np.full(data.n_rows, data.n_rows**-0.5)
        covariate_span = np.column_stack([constant, centred_basis(np.column_stack(given))])
        x = np.asarray(data.x, dtype=np.float64)
        if self.scores:
            x = np.column_stack([x, *self.scores.values()])
        lengths = np.where(np.ptp(x, axis=0) > 0, x.std(axis=0) * len(x) ** 0.5, np.inf)
        x = (x - x.mean(axis=0)) / lengths
        residuals = x - covariate_span @ (covariate_span.T @ x)
        axes, singular_values, rotation = np.linalg.svd(residuals, full_matrices=False)
        kept = singular_values > DETERMINED**0.5
        self.axes = axes[:, kept]
        self.coordinates = singular_values[kept, None] * rotation[kept]  # of the residuals, on those axes
        self.inverse = rotation / singular_values[:, None] if kept.all() else None
        self.span = np.column_stack([covariate_span, self.axes])
        self.leverages = np.einsum("ij,ij->i", self.span, self.span)
        if self.span.shape[1] > (1 - LEAST_FREEDOM) * data.n_rows:
            raise InputError(
                f"scan cannot fit each variable on {self.span.shape[1] - 1} other columns with only {data.n_rows} rows. "
                "Use fewer columns, or coin_alkf."
            )

    def added_directions(self, variable: int) -> Array:
        """Orthonormal columns (n, k) for what this variable adds to the span of all the rest."""
        columns = self.groups == variable
        if self.inverse is not None:
            return np.asarray(self.axes @ np.linalg.qr(self.inverse[:, columns])[0])
        rotation, singular_values, _ = np.linalg.svd(self.coordinates[:, ~columns])
        rank_of_rest = np.count_nonzero(singular_values > DETERMINED**0.5)
        return np.asarray(self.axes @ rotation[:, rank_of_rest:])


class FittedNull(Null):
    """The normal tail, with a variance that allows for leverage.

    The variance is the larger of the robust one and the pooled one. The first allows for heteroscedasticity and
    clusters, but collapses when a rare outcome never meets a rare variable; the second does not.

    `curves` (n, c) are further regressors, which are orthonormal and orthogonal to the rest.
    """

    def __init__(self, data: Dataset, variable: int, regressions: Regressions, curves: Array | None = None) -> None:
        super().__init__(data, variable)
        self.span = regressions.span
        self.added = regressions.added_directions(variable)  # what this variable adds to the rest
        self.curves = self.span[:, :0] if curves is None else curves
        self._regressions = regressions
        self.turns = self.added.T @ self.span
        # One less each row's leverage, in the regression on the rest.
        leverages = regressions.leverages - (self.added**2).sum(axis=1) + (self.curves**2).sum(axis=1)
        self.free = np.maximum(1 - leverages, LEAST_FREE)
        self.cluster_free: list[Array] = []
        if data.clusters is not None:
            self.units = numbered(data.clusters)
            for k in range(len(self.contrasts)):
                self.cluster_free.append(self._cluster_freedom(self.deviations(k), self.units))

    def _cluster_freedom(self, errors: Array, units: Array) -> Array:
        """One less each cluster's leverage, in the direction of its own errors."""

        def squares_along(axes: Array) -> Array:
            return np.asarray(sum(np.bincount(units, axis * errors) ** 2 for axis in axes.T))

        explained = squares_along(self.span) - squares_along(self.added) + squares_along(self.curves)
        total = np.maximum(np.bincount(units, errors * errors), 1e-300)
        return np.asarray(np.maximum(1 - explained / total, LEAST_FREE))

    def _deviations(self, k: int) -> Array:
        x = self.contrasts[k].of(self.data.x)
        x -= x.mean()
        errors = _unless_negligible(self.added @ (x @ self.added), DETERMINED * (x @ x))
        if not errors.any() or (self._own_means(k) is None and not isinstance(self.data.law, Flexible)):
            return errors
        return _unless_negligible(self.for_screen(self.target(k)), DETERMINED * (x @ x))

    def target(self, k: int) -> Array:
        """What is regressed on the rest: the contrast (n,), less its mean under a better model if it has one."""
        x = self.contrasts[k].of(self.data.x)
        means = self._own_means(k)
        return np.asarray(x - x.mean() if means is None else x - x.mean() - means)

    def further_regressors(self) -> list[Array]:
        groups = self.data.groups
        scores = [column for k, column in self._regressions.scores.items() if groups[k] != self.variable]
        return [*scores, *self.curves.T]

    def _others(self, rows: Array) -> Array:
        """The regressors in these rows, with the curves if the rows are enough for those too."""
        others = self.span[rows] - self.added[rows] @ self.turns
        n_curves = self.curves.shape[1]
        if n_curves and len(rows) >= ROWS_PER_REGRESSOR * (self.span.shape[1] + n_curves):
            return np.column_stack([others, self.curves[rows]])
        return np.asarray(others)

    def _own_means(self, k: int) -> Array | None:
        law = self.data.law
        means = self.contrasts[k].of(law.means) if isinstance(law, Fitted) and law.means is not None else None
        return None if means is None or np.isnan(means).any() else means

    def pair_deviations(self, k: int, other: int, rows: Array) -> Array:
        if self._own_means(k) is not None:
            means = [np.asarray(self._own_means(j))[rows] for j in (k, other)]
            x = self.contrasts[k].of(self.data.x)[rows] - means[0] / np.maximum(means[0] + means[1], 1e-300)
        else:
            x = self.contrasts[k].of(self.data.x)[rows]
        others = self._others(rows)
        errors = x - others @ np.linalg.lstsq(others, x, rcond=LEAST_EIGENVALUE**0.5)[0]
        return _unless_negligible(errors, DETERMINED * len(x) * x.var())

    def variances(self, k: int) -> Array:
        return np.asarray(self.deviations(k) ** 2 / self.free)

    def for_screen(self, r: Array) -> Array:
        return self.unexplained(r, np.arange(len(r)))

    def unexplained(self, r: Array, rows: Array) -> Array:
        """r less its fit on the same regressors, in these rows alone.

        Then Σ r·errors is free of the errors of the other rows, where the variable may act. Rows too few for that keep r.
        """
        if len(rows) == len(self.span):
            rest = r - self.span @ (r @ self.span) + self.added @ (r @ self.added) - self.curves @ (r @ self.curves)
        elif len(rows) >= ROWS_PER_REGRESSOR * self.span.shape[1]:
            others = self._others(rows)
            eigenvalues, axes = np.linalg.eigh(others.T @ others)
            divisors = np.where(eigenvalues > LEAST_EIGENVALUE, eigenvalues, np.inf)
            rest = r - others @ (axes @ (r @ others @ axes / divisors))
        else:
            return r
        return _unless_negligible(rest, FULLY_EXPLAINED * (r @ r))

    def log_p(self, r: Array, rows: Array, k: int) -> float:
        r = self.unexplained(r, rows)
        errors = self.deviations(k)[rows]
        total = float(r @ errors)
        errors = errors - errors.mean()
        row_variances = errors**2 / self.free[rows] * (len(rows) / max(len(rows) - 1, 1))
        pooled = r @ r * row_variances.mean()
        if self.units is None:
            robust = r**2 @ row_variances
        else:
            robust = _clustered_variance(r * errors, self.units[rows], self.cluster_free[k])
        return normal_log_p(total, max(robust, pooled))


def _clustered_variance(terms: Array, clusters: Array, cluster_free: Array) -> float:
    """The robust variance of the terms' sum, from each cluster's total. One cluster alone gives infinity."""
    present = numbered(clusters)
    count = present.max() + 1
    if count == 1:
        return np.inf
    squares = np.bincount(present, terms) ** 2 / cluster_free[clusters[examples(present)]]
    return float(squares.sum() * count / (count - 1))


def _unless_negligible(vector: Array, least: float) -> Array:
    """The vector, or zeros if its sum of squares is no more than `least`."""
    return vector if vector @ vector > least else vector * 0.0
