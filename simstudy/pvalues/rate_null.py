"""The score test of a Poisson regression, for counts over unequal exposures. For large samples.

A variable may affect the exposure and not the rate. Then no order of its values is as likely as any other, so it is not permuted.
"""

import math
from functools import cached_property

import numpy as np
from scipy.special import stdtr

from simstudy.errors import InputError
from simstudy.families.ratios import RatioFit, fit_rates
from simstudy.matrix import Array, numbered
from simstudy.pvalues.multiple_testing import FLOOR
from simstudy.pvalues.nulls import Null

ROWS_PER_COLUMN = 3
NEGLIGIBLE = 1e-10  # a contrast with a smaller share of its information left has nothing of its own
LEAST_FREE = 1e-3  # one less a unit's leverage, which is divided by


class RateNull(Null):
    """The rate is log-linear in the covariates and the other variables, within the strata of the variable's own `law`.

    The variance is the larger of the robust one and the model's with its dispersion. Either alone fails in one tail.
    """

    def __init__(self, law: Null) -> None:
        super().__init__(law.data, law.variable)
        data = law.data
        self._strata = np.zeros(data.n_rows, dtype=np.intp) if law.strata is None else law.strata
        self._weights = np.ones(data.n_rows) if data.weights is None else data.weights / data.weights.mean()
        x = np.asarray(data.x, dtype=np.float64)
        self._own = x[:, data.groups == law.variable].T
        self._others = np.vstack([data.z.T, x[:, data.groups != law.variable].T, *law.further_regressors()])
        if ROWS_PER_COLUMN * len(self._others) > data.n_rows:
            raise InputError(f"{data.n_rows} rows are too few to fit a rate on {len(self._others)} other columns")

    @cached_property
    def _fit(self) -> RatioFit:
        return self._regress(self._others)

    def baseline(self) -> Array:
        """The log rate that all else gives each row, when it is fitted beside the variable."""
        slopes = self._regress(np.vstack([self._others, self._own])).slopes
        return np.asarray(slopes[: len(self._others)] @ self._others)

    def adjusted(self, r: Array) -> Array:
        return np.asarray(self._weights * self._fit.martingale)

    def _deviations(self, k: int) -> Array:
        information = self._weights * self._fit.expected
        x = self.contrasts[k].of(self.data.x)
        columns = np.array([_centred(column, information, self._strata) for column in (x, *self._others)])
        roots = np.sqrt(information)
        scales = np.maximum(np.abs(columns[1:]).max(axis=1, keepdims=True, initial=0), 1e-300)
        others = np.where(
            scales > NEGLIGIBLE * np.abs(self._others).max(axis=1, keepdims=True), columns[1:] / scales, 0
        )
        errors = columns[0] - np.linalg.lstsq((others * roots).T, columns[0] * roots, rcond=1e-8)[0] @ others
        return np.asarray(errors * (information @ errors**2 > NEGLIGIBLE * information.sum() * x.var()))

    def log_p(self, r: Array, rows: Array, k: int) -> float:
        """The rates are scaled to these rows' own counts, so `r` is not used."""
        strata = numbered(self._strata[rows])
        weights, counts = self._weights[rows], self.data.y[rows]
        expected = self._fit.expected[rows]
        totals = np.maximum(np.bincount(strata, weights * expected), 1e-300)
        expected = expected * (np.bincount(strata, weights * counts) / totals)[strata]
        deviations = _centred(self.deviations(k)[rows], weights * expected, strata)
        information = (weights * deviations) ** 2 * expected
        if not information.sum() > NEGLIGIBLE * (expected @ self.deviations(k)[rows] ** 2):
            return 0.0
        units = np.arange(len(rows)) if self.data.clusters is None else numbered(self.data.clusters[rows])
        terms = np.bincount(units, weights * deviations * (counts - expected))
        shares = np.bincount(units, information) / information.sum()
        robust = np.sum(terms**2 / np.maximum(1 - shares, LEAST_FREE))
        dispersion = np.sum((counts - expected) ** 2 / np.maximum(expected, 1e-300)) / max(len(rows) - len(totals), 1)
        variance = max(robust, information.sum() * max(dispersion, 1))
        freedom = max(1 / np.sum(shares**2) - 1, 1)
        return math.log(max(2 * stdtr(freedom, -abs(terms.sum()) / math.sqrt(variance)), FLOOR))

    def _regress(self, columns: Array) -> RatioFit:
        assert self.data.exposure is not None
        return fit_rates(self.data.y, self.data.exposure, columns, self._weights, self._strata)


def _centred(values: Array, weights: Array, strata: Array) -> Array:
    means = np.bincount(strata, weights * values) / np.maximum(np.bincount(strata, weights), 1e-300)
    return np.asarray(values - means[strata])
