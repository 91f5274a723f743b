"""The null law of a variable whose mean is fitted on the covariates and the other variables. For large samples."""

import numpy as np

from simstudy.data import Dataset
from simstudy.errors import InputError
from simstudy.matrix import Array, centred_basis, examples, numbered
from simstudy.pvalues.nulls import Null, normal_log_p

LEAST_FREEDOM = 0.25  # of the rows
ROWS_PER_REGRESSOR = 2
DETERMINED = 1e-8  # a column with less of its variance left has nothing of its own


class Regressions:
    """Every variable's regression on all the rest, from one orthonormal `span` (n, q) of them all."""

    def __init__(self, data: Dataset) -> None:
        weights = [] if data.weights is None else [data.weights]  # they may tell of X what the covariates do not
        known = np.column_stack(
            [np.full(data.n_rows, data.n_rows**-0.5), centred_basis(np.column_stack([data.z, *weights]))]
        )
        x = np.asarray(data.x, dtype=np.float64)
        x = (x - x.mean(axis=0)) / np.where(np.ptp(x, axis=0) > 0, x.std(axis=0) * len(x) ** 0.5, np.inf)
        axes, sizes, turns = np.linalg.svd(x - known @ (known.T @ x), full_matrices=False)
        kept = sizes > DETERMINED**0.5
        self.axes, self.coordinates = axes[:, kept], sizes[kept, None] * turns[kept]
        self.inverse = turns / sizes[:, None] if kept.all() else None
        self.span = np.column_stack([known, self.axes])
        self.leverages = np.einsum("ij,ij->i", self.span, self.span)
        if self.span.shape[1] > (1 - LEAST_FREEDOM) * data.n_rows:
            raise InputError(
                f"scan cannot fit each variable on {self.span.shape[1] - 1} other columns with only {data.n_rows} rows. "
                "Use fewer columns, or coin_alkf."
            )

    def own_directions(self, own: Array) -> Array:
        """Orthonormal columns (n, k) for what the columns in this mask add to the span of all the rest."""
        if self.inverse is not None:
            return np.asarray(self.axes @ np.linalg.qr(self.inverse[:, own])[0])
        turns, sizes, _ = np.linalg.svd(self.coordinates[:, ~own])
        return np.asarray(self.axes @ turns[:, np.count_nonzero(sizes > DETERMINED**0.5) :])


class FittedNull(Null):
    """The normal tail, with a variance that allows for leverage.

    The variance is the larger of the robust one and the pooled one. The first allows for heteroscedasticity and
    clusters, but collapses when a rare outcome never meets a rare variable; the second does not.
    """

    def __init__(self, data: Dataset, variable: int, regressions: Regressions) -> None:
        super().__init__(data, variable)
        self.span, self.own = regressions.span, regressions.own_directions(data.groups == variable)
        self.turns = self.own.T @ self.span
        self.units = None if data.clusters is None else numbered(data.clusters)
        self.free = np.maximum(1 - regressions.leverages + (self.own**2).sum(axis=1), 1e-6)
        errors = map(self.deviations, range(len(self.contrasts)))
        self.cluster_free = [] if self.units is None else [self._cluster_freedom(e, self.units) for e in errors]

    def _cluster_freedom(self, e: Array, units: Array) -> Array:
        """One less each cluster's leverage, in the direction of its own errors."""
        whole, own = (sum(np.bincount(units, column * e) ** 2 for column in axes.T) for axes in (self.span, self.own))
        explained = whole - own
        return np.asarray(np.maximum(1 - explained / np.maximum(np.bincount(units, e * e), 1e-300), 1e-6))

    def _deviations(self, k: int) -> Array:
        x = self.contrasts[k].of(self.data.x)
        x -= x.mean()
        e = self.own @ (x @ self.own)
        return np.asarray(e * (e @ e > DETERMINED * (x @ x)))

    def variances(self, k: int) -> Array:
        return np.asarray(self.deviations(k) ** 2 / self.free)

    def for_screen(self, r: Array) -> Array:
        return self._unexplained(r, np.arange(len(r)))

    def _unexplained(self, r: Array, rows: Array) -> Array:
        """r less its fit on the same regressors, in these rows alone.

        Then Σ r·e is free of the errors of the other rows, where the variable may act. Rows too few for that keep r.
        """
        if len(rows) == len(self.span):
            rest = r - self.span @ (r @ self.span) + self.own @ (r @ self.own)
        elif len(rows) >= ROWS_PER_REGRESSOR * self.span.shape[1]:
            others = self.span[rows] - self.own[rows] @ self.turns
            sizes, axes = np.linalg.eigh(others.T @ others)
            rest = r - others @ (axes @ (r @ others @ axes / np.where(sizes > 1e-10, sizes, np.inf)))
        else:
            return r
        return np.asarray(rest * (rest @ rest > 1e-16 * (r @ r)))

    def log_p(self, r: Array, rows: Array, k: int) -> float:
        r, e = self._unexplained(r, rows), self.deviations(k)[rows]
        total = float(r @ e)
        e = e - e.mean()
        squares = e**2 / self.free[rows] * (len(rows) / max(len(rows) - 1, 1))
        robust = r**2 @ squares
        if self.units is not None:
            units = numbered(self.units[rows])
            count = units.max() + 1
            sums = np.bincount(units, r * e) ** 2 / self.cluster_free[k][self.units[rows][examples(units)]]
            robust = sums.sum() * count / (count - 1) if count > 1 else np.inf
        return normal_log_p(total, max(robust, r @ r * squares.mean()))
