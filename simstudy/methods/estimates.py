"""A variable's effect in some rows, with a robust standard error. These are large-sample results.

The effect is on the outcome's own scale, or for a survival time a log hazard ratio. Only the part of the variable that
its null law leaves random is used, so the effect is adjusted for all that the test is.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtr, stdtrit

from simstudy.data import Dataset, Result
from simstudy.families.hazards import fit_cox
from simstudy.matrix import Array, about_means, examples, numbered
from simstudy.pvalues.nulls import Null
from simstudy.pvalues.permutation_null import PermutationNull

EFFECT_COLUMNS = ("effect", "contrast", "effect_low", "effect_high", "rest_effect", "rest_low", "rest_high")
BORROWED_ROWS = 10  # times the errors' kurtosis: how much the whole sample's variance counts for in a subgroup's
FEWEST_CLUSTERS = 3  # in which the contrast varies, for an effect to have a standard error
MOST_LOG_HAZARD = 5  # for one standard deviation of the contrast, beyond which a Cox fit gives no estimate
LEAST_FREE = 1e-3  # one less a unit's leverage, which is divided by
LEAST_VARIANCE_LEFT = 1e-6  # the share of a difference's variance that a covariance must leave
LEAST_SPREAD = 1e-12  # a contrast whose spread is a smaller share of its sum of squares is constant
ROUNDING = 1e-9  # a smaller range, or share of one, is rounding error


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
        if not self.variance > 0:
            return 1.0
        return 2 * float(stdtr(self.freedom, -abs(self.value) / math.sqrt(self.variance)))

    def __sub__(self, other: "Estimate") -> "Estimate":
        """The difference from an estimate on other rows."""
        variance = self.variance + other.variance
        if not variance > 0:
            return Estimate()
        share = self.variance / variance
        other_share = other.variance / variance
        freedom = 1 / (share**2 / self.freedom + other_share**2 / other.freedom)  # Welch's
        if self.influence is not None and other.influence is not None and (self.influence * other.influence).any():
            covariance = float(self.influence @ other.influence)  # from the clusters that have rows in both
            variance = max(variance - 2 * covariance, LEAST_VARIANCE_LEFT * variance)
            freedom = min(self.freedom, other.freedom)
        return Estimate(self.value - other.value, variance, freedom)


class _WholeSample(NamedTuple):
    """A contrast's deviations (n,), the variance of the errors in each row's arm (n,), and how many rows that is worth."""

    contrast: int
    deviations: Array
    error_variances: Array
    borrowed_rows: float


class _Rows:
    """Some rows, with their `weights`, their `strata` numbered afresh, and each stratum's total weight.

    `deviations` are the contrast's, about those strata's means, and `squares` are their weighted squares.
    """

    def __init__(self, indices: Array, weights: Array, strata: Array, deviations: Array) -> None:
        self.indices = indices
        self.weights = weights
        self.strata = numbered(strata)
        self.stratum_weights = np.bincount(self.strata, weights)
        self.deviations = self.centred(deviations)
        self.squares = weights * self.deviations * self.deviations

    def centred(self, values: Array) -> Array:
        means = np.bincount(self.strata, self.weights * values) / self.stratum_weights
        return np.asarray(values - means[self.strata])


class _Slope(NamedTuple):
    """A slope, each row's share of its error, and its variance if all the errors had the same one."""

    value: float
    influence: Array
    pooled_variance: float


class Estimator:
    """`baseline` (n,) is what the rest of the model predicts, and fitting it shrank the errors by `inflation`."""

    def __init__(self, null: Null, baseline: Array, inflation: float = 1.0) -> None:
        self.null = null
        self.data = null.data
        self.baseline = baseline
        self.inflation = inflation
        self.strata = null.strata if isinstance(null, PermutationNull) else np.zeros(self.data.n_rows, dtype=np.intp)
        self.clusters = None if self.data.clusters is None else numbered(self.data.clusters)
        self._latest: _WholeSample | None = None

    def __call__(self, indices: Array, contrast: int) -> Estimate:
        """The effect of a contrast in the rows with these indices."""
        if self._latest is None or self._latest.contrast != contrast:
            self._latest = self._whole_sample(contrast)
        whole = self._latest
        weights = np.ones(len(indices)) if self.data.weights is None else self.data.weights[indices]
        deviations = whole.deviations[indices]
        rows = _Rows(indices, weights, self.strata[indices], deviations)
        if not rows.squares.sum() > LEAST_SPREAD * (weights @ deviations**2):
            return Estimate()
        pull = weights * rows.deviations / rows.squares.sum()  # of each row's outcome on the least-squares slope
        if self.data.events is None:
            return self._with_variance(self._least_squares(rows, pull), rows, pull, whole)
        slope = self._log_hazard_ratio(rows, contrast, self.data.events[indices])
        return Estimate() if slope is None else self._with_variance(slope, rows, pull, whole)

    def _least_squares(self, rows: _Rows, pull: Array) -> _Slope:
        outcome = rows.centred(self.data.y[rows.indices] - self.baseline[rows.indices])
        value = float(pull @ outcome)
        errors = outcome - value * rows.deviations
        freedom = max(len(rows.indices) - len(rows.stratum_weights) - 1, 1)
        return _Slope(value, pull * errors, float(pull @ pull) * float(errors @ errors) / freedom)

    def _log_hazard_ratio(self, rows: _Rows, contrast: int, events: Array) -> _Slope | None:
        """Within the design's strata; or else adjusted for the variable's mean under its law, if that varies."""
        x = self.null.contrasts[contrast].of(self.data.x)[rows.indices]
        means = x - rows.deviations
        baseline = self.baseline[rows.indices]
        adjusts_for_means = not isinstance(self.null, PermutationNull) and np.ptp(means) > ROUNDING * np.ptp(x)
        baseline_varies = np.ptp(baseline) > ROUNDING
        columns = np.array([x, means * adjusts_for_means, baseline * baseline_varies])  # a column of zeros does nothing
        fit = fit_cox(self.data.y[rows.indices], events, columns, rows.weights / rows.weights.mean(), rows.strata)
        if (
            not fit.converged
            or not fit.covariance[0, 0]
            or abs(fit.slopes[0]) * rows.deviations.std() > MOST_LOG_HAZARD
        ):
            return None
        return _Slope(float(fit.slopes[0]), fit.influence[0], float(fit.covariance[0, 0]))

    def _with_variance(self, slope: _Slope, rows: _Rows, pull: Array, whole: _WholeSample) -> Estimate:
        """The sandwich variance over the independent units, rows or clusters. `free` is one less each one's leverage."""
        if self.clusters is None:
            information = pull**2
            influence = slope.influence
            free = 1 - rows.weights / rows.stratum_weights[rows.strata] - rows.squares / rows.squares.sum()
        else:
            clusters = self.clusters[rows.indices]
            n_clusters = self.clusters.max() + 1
            information = np.bincount(clusters, rows.squares, n_clusters)
            if np.count_nonzero(information) < FEWEST_CLUSTERS:
                return Estimate(slope.value)
            influence = np.bincount(clusters, slope.influence, n_clusters)
            free = _free_of_clusters(rows, clusters, information)
        free = np.maximum(free, LEAST_FREE)
        influence = influence * np.sqrt(self.inflation / free)
        variance = float(influence @ influence)
        if self.clusters is None:
            # A robust variance collapses where an arm has no events. The pooled one does not, unless neither has any.
            variance = max(variance, self.inflation * slope.pooled_variance)
        shortfall = max(float(pull**2 @ whole.error_variances[rows.indices]) - variance, 0)
        variance += shortfall * whole.borrowed_rows / (whole.borrowed_rows + _freedom(pull**2, 1.0))
        return Estimate(
            slope.value, variance, _freedom(information, free), None if self.clusters is None else influence
        )

    def _whole_sample(self, contrast: int) -> _WholeSample:
        """A small subgroup can miss a rare or skewed outcome's large values altogether, and so its own variance."""
        y = self.data.y
        deviations = self.null.deviations(contrast)
        n = len(deviations)
        if self.data.events is not None or not deviations.any():
            return _WholeSample(contrast, deviations, np.zeros(n), 0.0)
        outcome = about_means(y - self.baseline, self.strata)
        errors = outcome - deviations * (deviations @ outcome) / (deviations @ deviations)
        squares = (errors / y.std()) ** 2 + 1e-18  # more than rounding error
        arms = numbered(deviations > ROUNDING * np.abs(deviations).max())
        arm_means = np.bincount(arms, squares) / np.bincount(arms)
        scale = y.var() * n / max(n - self.strata.max() - 1, 1)
        kurtosis = float(np.mean(squares**2) / np.mean(squares) ** 2)
        return _WholeSample(contrast, deviations, arm_means[arms] * scale, BORROWED_ROWS * kurtosis)


def _free_of_clusters(rows: _Rows, clusters: Array, information: Array) -> Array:
    """One less each cluster's leverage: what the strata's means absorb of its information, and its share of the slope."""
    pieces = numbered(clusters, rows.strata)  # a cluster's rows in one stratum
    example = examples(pieces)
    absorbed = np.bincount(pieces, rows.weights * rows.deviations) ** 2 / rows.stratum_weights[rows.strata[example]]
    absorbed_share = np.bincount(clusters[example], absorbed, len(information)) / np.maximum(information, 1e-300)
    return np.asarray(1 - absorbed_share - information / information.sum())


def effect_row(
    estimator: Estimator, result: Result, hypothesis: int, contrast: int, words: Sequence[str]
) -> Sequence[Any]:
    """The `EFFECT_COLUMNS` of one hypothesis. `words` describe each contrast of its variable.

    An interval misses as often as its hypothesis's p-value had to be small, which bounds the false coverage rate.
    """
    members = np.zeros(estimator.data.n_rows, dtype=bool)
    members[estimator.data.rows(result.partition.subgroups[hypothesis])] = True
    inside = estimator(np.flatnonzero(members), contrast) if members.any() else Estimate()
    rest = Estimate() if members.all() else estimator(np.flatnonzero(~members), contrast)
    level = 0.0 if result.levels is None else result.levels[hypothesis] / len(words)
    return inside.value, words[contrast], *inside.interval(level), rest.value, *rest.interval(level)


def with_effects(result: Result, data: Dataset, estimator_of: Callable[[int], Estimator]) -> Result:
    """With the effect of each discovery whose variable is one column. `estimator_of` gives a variable's estimator.

    An effect on a share or a count is a difference, and cannot be compared with a log odds or a log rate.
    """
    if not data.outcome_family.effect_is_coefficient:
        return result
    effects = np.full((len(result.partition), 3), np.nan)
    variables = result.partition.variables
    widths = np.bincount(data.groups)
    for variable in np.unique(variables[result.rejected & (widths[variables] == 1)]).tolist():
        estimator = estimator_of(variable)
        for hypothesis in np.flatnonzero(result.rejected & (variables == variable)):
            estimate = estimator(data.rows(result.partition.subgroups[hypothesis]), 0)
            level = 0.0 if result.levels is None else result.levels[hypothesis]
            effects[hypothesis] = estimate.value, *estimate.interval(level)
    return replace(result, effects=effects)


def _freedom(information: Array, free: Array | float) -> float:
    """Satterthwaite's, from each independent unit's share of the information and one less its leverage."""
    return max(1 / float(np.sum((information / information.sum()) ** 2 / free)), 1.0)
