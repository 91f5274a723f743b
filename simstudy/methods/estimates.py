"""A variable's effect in some rows, with a robust standard error. These are large-sample results.

The effect is on the outcome's own scale, or for a survival time a log hazard ratio. Only the part of the variable that
its null law leaves random is used, so the effect is adjusted for all that the test is.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import stdtr, stdtrit

from simstudy.data import Result
from simstudy.families.hazards import CoxFit, fit_cox
from simstudy.matrix import Array, about_means, examples, numbered
from simstudy.pvalues.nulls import Null
from simstudy.pvalues.permutation_null import PermutationNull

EFFECT_COLUMNS = ("effect", "contrast", "effect_low", "effect_high", "rest_effect", "rest_low", "rest_high")
BORROWED_ROWS = 10  # times the errors' kurtosis: how much the whole sample's variance counts for in a subgroup's


@dataclass(frozen=True)
class Estimate:
    """A value, its variance and the degrees of freedom of that. With clusters, `influence` is each one's share of its error."""

    value: float = math.nan
    variance: float = math.nan
    freedom: float = 1.0
    influence: Array | None = None

    def interval(self, level: float) -> tuple[float, float]:
        """It misses with probability `level`."""
        if not (level > 0 and self.variance > 0):
            return math.nan, math.nan
        reach = -float(stdtrit(self.freedom, level / 2)) * math.sqrt(self.variance)
        return self.value - reach, self.value + reach

    @property
    def p_value(self) -> float:
        return 2 * float(stdtr(self.freedom, -abs(self.value) / math.sqrt(self.variance))) if self.variance > 0 else 1.0

    def __sub__(self, other: "Estimate") -> "Estimate":
        """The difference from an estimate on other rows."""
        variance = self.variance + other.variance
        if not variance > 0:
            return Estimate()
        freedom = 1 / (
            (self.variance / variance) ** 2 / self.freedom + (other.variance / variance) ** 2 / other.freedom
        )
        if self.influence is not None and other.influence is not None and (self.influence * other.influence).any():
            variance = max(variance - 2 * float(self.influence @ other.influence), 1e-6 * variance)
            freedom = min(self.freedom, other.freedom)
        return Estimate(self.value - other.value, variance, freedom)


class Estimator:
    """`baseline` (n,) is what the rest of the model predicts, and fitting it shrank the errors by `inflation`."""

    def __init__(self, null: Null, baseline: Array, inflation: float = 1.0) -> None:
        self.null, self.data, self.baseline, self.inflation = null, null.data, baseline, inflation
        n = self.data.n_rows
        self.strata = null.strata if isinstance(null, PermutationNull) else np.zeros(n, dtype=np.intp)
        self.clusters = None if self.data.clusters is None else numbered(self.data.clusters)
        self._contrast: tuple[int, Array, Array, float] | None = None

    def __call__(self, rows: Array, k: int) -> Estimate:
        """The effect of contrast k in these rows."""
        if self._contrast is None or self._contrast[0] != k:
            self._contrast = (k, *self._whole_sample(k))
        _, deviations, usual, borrowed = self._contrast
        weights = np.ones(len(rows)) if self.data.weights is None else self.data.weights[rows]
        strata = numbered(self.strata[rows])
        totals = np.bincount(strata, weights)

        def centred(values: Array) -> Array:
            return np.asarray(values - (np.bincount(strata, weights * values) / totals)[strata])

        e = centred(deviations[rows])
        shares = weights * e * e
        if not shares.sum() > 1e-12 * (weights @ deviations[rows] ** 2):
            return Estimate()
        pull = weights * e / shares.sum()
        if self.data.events is None:
            u = centred(self.data.y[rows] - self.baseline[rows])
            value = float(pull @ u)
            errors = u - value * e
            influence = pull * errors
            # A robust variance collapses where an arm has no events. The pooled one does not, unless neither has any.
            pooled = float(pull @ pull) * float(errors @ errors) / max(len(rows) - len(totals) - 1, 1)
        else:
            fit = self._hazards(rows, k, e, weights, strata, self.data.events[rows])
            if not fit.converged or not fit.covariance[0, 0] or abs(fit.slopes[0]) * e.std() > 5:
                return Estimate()
            value, influence, pooled = float(fit.slopes[0]), fit.influence[0], float(fit.covariance[0, 0])

        if self.clusters is None:
            information, free = pull**2, 1 - weights / totals[strata] - shares / shares.sum()
        else:
            clusters, count = self.clusters[rows], self.clusters.max() + 1
            pieces, information = numbered(clusters, strata), np.bincount(clusters, shares, count)
            if np.count_nonzero(information) < 3:
                return Estimate(value)
            example = examples(pieces)
            absorbed = np.bincount(pieces, weights * e) ** 2 / totals[strata[example]]
            free = 1 - np.bincount(clusters[example], absorbed, count) / np.maximum(information, 1e-300)
            influence, free = np.bincount(clusters, influence, count), free - information / information.sum()
        free = np.maximum(free, 1e-3)
        influence = influence * np.sqrt(self.inflation / free)
        variance = max(float(influence @ influence), self.inflation * pooled * (self.clusters is None))
        variance += max(float(pull**2 @ usual[rows]) - variance, 0) * borrowed / (borrowed + _freedom(pull**2, 1.0))
        return Estimate(value, variance, _freedom(information, free), None if self.clusters is None else influence)

    def _whole_sample(self, k: int) -> tuple[Array, Array, float]:
        """The contrast's deviations, the variance of the errors in each row's arm, and how many rows that is worth.

        A small subgroup can miss a rare or skewed outcome's large values altogether, and so its own variance.
        """
        e, u = self.null.deviations(k), about_means(self.data.y - self.baseline, self.strata)
        if self.data.events is not None or not e.any():
            return e, np.zeros(len(e)), 0.0
        squares = ((u - e * (e @ u) / (e @ e)) / self.data.y.std()) ** 2 + 1e-18  # more than rounding error
        arms = numbered(e > 1e-9 * np.abs(e).max())
        means = (np.bincount(arms, squares) / np.bincount(arms))[arms]
        scale = self.data.y.var() * len(e) / max(len(e) - self.strata.max() - 1, 1)
        return e, means * scale, BORROWED_ROWS * float(np.mean(squares**2) / np.mean(squares) ** 2)

    def _hazards(self, rows: Array, k: int, e: Array, weights: Array, strata: Array, events: Array) -> CoxFit:
        """Within the design's strata; or else adjusted for the variable's mean under its law, if that varies."""
        x = self.null.contrasts[k].of(self.data.x)[rows]
        means = (x - e) * (not isinstance(self.null, PermutationNull) and np.ptp(x - e) > 1e-9 * np.ptp(x))
        columns = np.array([x, means, self.baseline[rows] * (np.ptp(self.baseline[rows]) > 1e-9)])
        return fit_cox(self.data.y[rows], events, columns, weights / weights.mean(), strata)


def effect_row(
    estimator: Estimator, result: Result, hypothesis: int, contrast: int, words: Sequence[str]
) -> Sequence[Any]:
    """The `EFFECT_COLUMNS` of one hypothesis. `words` describe each contrast of its variable.

    An interval misses as often as its hypothesis's p-value had to be small, which bounds the false coverage rate.
    """
    members = np.zeros(estimator.data.n_rows, dtype=bool)
    members[estimator.data.rows(result.partition.subgroups[hypothesis])] = True
    inside, rest = (
        estimator(np.flatnonzero(rows), contrast) if rows.any() else Estimate() for rows in (members, ~members)
    )
    level = 0.0 if result.levels is None else result.levels[hypothesis] / len(words)
    return inside.value, words[contrast], *inside.interval(level), rest.value, *rest.interval(level)


def _freedom(information: Array, free: Array | float) -> float:
    """Satterthwaite's, from each independent unit's share of the information and one less its leverage."""
    return max(1 / float(np.sum((information / information.sum()) ** 2 / free)), 1.0)
