"""A variable's effect in some rows, with a robust standard error. These are large-sample results.

The effect is on the outcome's own scale, or the log of a ratio of hazards or of rates. Only the part of the variable
that its null law leaves random is used, so the effect is adjusted for all that the test is.
"""

import math
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import stdtr, stdtrit

from simstudy.data import Dataset, Result
from simstudy.families.ratios import RatioFit
from simstudy.matrix import Array, about_means, examples, numbered
from simstudy.methods.separation import AllOrNone, Counts, EventModel, one_sided_counts
from simstudy.pvalues.nulls import Null

BORROWED_ROWS = 10  # times the errors' kurtosis: how much the whole sample's variance counts for in a subgroup's
FEWEST_CLUSTERS = 3  # in which the contrast varies, for an effect to have a standard error
MOST_LOG_RATIO = 5  # for one standard deviation of the contrast, beyond which there is no estimate
LEAST_FREE = 1e-3  # one less a unit's leverage, which is divided by
LEAST_VARIANCE_LEFT = 1e-6  # the share of a difference's variance that a covariance must leave
LEAST_SPREAD = 1e-12  # a contrast whose spread is a smaller share of its sum of squares is constant
ROUNDING = 1e-9  # a smaller range, or share of one, is rounding error


class Exact(Protocol):
    """An interval and a test that need no standard error."""

    def interval(self, level: float) -> tuple[float, float]: ...

    @property
    def p_value(self) -> float: ...


@dataclass(frozen=True)
class Estimate:
    """A value, its variance and the degrees of freedom of that. With clusters, `influence` is each one's share of its error.

    If an arm has no events or only events, it has their `counts`. A log ratio is then infinite, and its interval `exact`.
    """

    value: float = math.nan
    variance: float = math.nan
    freedom: float = 1.0
    influence: Array | None = None
    counts: Counts | None = None
    exact: Exact | None = None

    def counts_text(self, level: float) -> str:
        return "" if self.counts is None else self.counts.text(level)

    def interval(self, level: float) -> tuple[float, float]:
        """It misses with probability `level`."""
        if self.exact is not None:
            return self.exact.interval(level)
        if not (level > 0 and self.variance > 0):
            return math.nan, math.nan
        reach = -float(stdtrit(self.freedom, level / 2)) * math.sqrt(self.variance)
        return self.value - reach, self.value + reach

    @property
    def p_value(self) -> float:
        if self.exact is not None:
            return self.exact.p_value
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


class Comparison(NamedTuple):
    """One of a null's contrasts: against all else, or against the level of the same factor that is its `reference`."""

    contrast: int
    reference: int | None = None


def comparisons(null: Null) -> list[Comparison]:
    """Each level of a factor against its first, and each other column by itself."""
    firsts = {
        column: k for k, contrast in enumerate(null.contrasts) if contrast.remaining for column in contrast.columns
    }
    return [
        Comparison(k, firsts.get(contrast.columns[0]))
        for k, contrast in enumerate(null.contrasts)
        if not contrast.remaining
    ]


class Scores(NamedTuple):
    """For the `rows` of a comparison: its deviations, the weighted residuals of one effect for all, and each row's weight."""

    rows: Array
    deviations: Array
    residuals: Array
    weights: Array


class _WholeSample(NamedTuple):
    """A comparison's `members`, its column and its deviations, all (n,); the variance of the errors in each row's arm (n,),
    and how many rows that is worth."""

    comparison: Comparison
    members: Array
    x: Array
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

    @cached_property
    def pull(self) -> Array:
        """Of each row's outcome on the least-squares slope."""
        return np.asarray(self.weights * self.deviations / self.squares.sum())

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
        self.strata = np.zeros(self.data.n_rows, dtype=np.intp) if null.strata is None else null.strata
        self.clusters = None if self.data.clusters is None else numbered(self.data.clusters)
        self._family = self.data.outcome_family
        self._has_ratios = self._family.has_ratios
        self._latest: _WholeSample | None = None

    def __call__(self, indices: Array, comparison: Comparison) -> Estimate:
        """The effect in the rows with these indices, even if an arm has no events."""
        estimate = self.wald(indices, comparison)
        if self._family.event_counts(self.data.y, self.data.events) is None:
            return estimate
        if self._has_ratios and not math.isnan(estimate.value):
            return estimate
        whole = self._whole(comparison)
        rows = self._rows(indices, whole)
        if rows is None:
            return estimate
        return self._limiting_ratio(rows, whole) if self._has_ratios else self._with_counts(estimate, rows, whole)

    def wald(self, indices: Array, comparison: Comparison) -> Estimate:
        """The effect in the rows with these indices, if its model has a finite fit."""
        whole = self._whole(comparison)
        rows = self._rows(indices, whole)
        if rows is None:
            return Estimate()
        if self._has_ratios:
            return self._estimate(self._log_ratio(rows, self._ratio_columns(rows, whole)), rows, whole)
        return self._estimate(self._least_squares(rows, self._outcome(rows)), rows, whole)

    def interaction_p(self, indices: Array, comparison: Comparison, modifiers: Array) -> float:
        """That the effect does not change with the first of the `modifiers` (m, n), beside its changes with the others.

        It is Wald's test; or the likelihood ratio's, if that model has no finite fit.
        """
        whole = self._whole(comparison)
        rows = self._rows(indices, whole)
        if rows is None:
            return 1.0
        modifiers = modifiers[:, rows.indices] - modifiers[:, rows.indices].mean(axis=1, keepdims=True)
        columns = np.array(
            [rows.centred(column) for column in (*modifiers * rows.deviations, rows.deviations, *modifiers)]
        )
        roots = np.sqrt(rows.weights)
        targets = np.array([columns[0], self._outcome(rows)])
        slopes = np.linalg.lstsq((columns[1:] * roots).T, (targets * roots).T, rcond=ROUNDING)[0]
        product, outcome = targets - slopes.T @ columns[1:]
        partial = _Rows(rows.indices, rows.weights, rows.strata, product)
        if not partial.squares.sum() > ROUNDING * (rows.weights @ columns[0] ** 2):
            return 1.0
        if not self._has_ratios:
            return self._estimate(self._least_squares(partial, outcome), partial, whole).p_value
        main = self._ratio_columns(rows, whole)
        products = np.vstack([modifiers * main[0], modifiers * main[1]])
        columns = np.vstack([products, main, modifiers])
        slope = self._log_ratio(partial, columns)
        if slope is not None:
            return self._estimate(slope, partial, whole).p_value
        p_value = self._event_model(rows, whole, rows.strata).p_value(columns[:1], columns[1:])
        return 1.0 if math.isnan(p_value) else p_value

    def likelihood_ratio_p(self, subgroups: Sequence[Array], comparison: Comparison) -> float:
        """That a ratio is the same in these disjoint sets of rows, each with a baseline of its own. NaN if it is known in one."""
        whole = self._whole(comparison)
        rows = self._rows(np.concatenate(subgroups), whole)
        if rows is None:
            return math.nan
        masks = np.array([np.isin(rows.indices, subgroup) for subgroup in subgroups])
        columns = self._ratio_columns(rows, whole)
        model = self._event_model(rows, whole, numbered(rows.strata, masks.argmax(axis=0)))
        return model.p_value(masks * columns[0], columns[1:], null_only=columns[:1])

    def for_tests(self) -> "Estimator":
        """Itself, unless a test of a difference between subgroups needs another model."""
        family = self._family.for_tests(self.data.y, self.data.events)
        if family is self._family:
            return self
        other = copy(self)
        other._family = family
        return other

    def members(self, comparison: Comparison) -> Array:
        """A mask of the rows that it compares."""
        return self._whole(comparison).members

    def scores(self, comparison: Comparison) -> Scores | None:
        """None if it has no estimate."""
        whole = self._whole(comparison)
        rows = self._rows(np.arange(self.data.n_rows), whole)
        if rows is None:
            return None
        if self._has_ratios:
            fit = self._fit_ratios(rows, self._ratio_columns(rows, whole))
            return Scores(rows.indices, rows.deviations, rows.weights * fit.martingale, rows.weights * fit.expected)
        outcome = self._outcome(rows)
        errors = outcome - rows.deviations * (rows.pull @ outcome)
        return Scores(rows.indices, rows.deviations, rows.weights * errors, rows.weights)

    def departures(self, comparison: Comparison) -> tuple[Array, Array]:
        """For a survival time, the rows with an event and their weighted Schoenfeld residuals. None without an estimate."""
        whole = self._whole(comparison)
        rows = self._rows(np.arange(self.data.n_rows), whole)
        fit = None if rows is None else self._fit_ratios(rows, self._ratio_columns(rows, whole))
        if rows is None or fit is None or not fit.converged or self.data.events is None:
            return np.empty(0, dtype=np.intp), np.empty(0)
        has_event = self.data.events[rows.indices] > 0
        return rows.indices[has_event], (rows.weights * fit.departures[0])[has_event]

    def _rows(self, indices: Array, whole: _WholeSample) -> _Rows | None:
        """Those of them that the comparison has; None if it does not vary there."""
        if whole.comparison.reference is not None:
            indices = indices[whole.members[indices]]
        if not len(indices):
            return None
        weights = np.ones(len(indices)) if self.data.weights is None else self.data.weights[indices]
        deviations = whole.deviations[indices]
        rows = _Rows(indices, weights, self.strata[indices], deviations)
        varies = rows.squares.sum() > LEAST_SPREAD * (weights @ deviations**2)
        return rows if varies else None

    def _event_model(self, rows: _Rows, whole: _WholeSample, strata: Array) -> EventModel:
        return EventModel.of(self.data, rows.indices, whole.x[rows.indices], strata, self.inflation)

    def _limiting_ratio(self, rows: _Rows, whole: _WholeSample) -> Estimate:
        """Where the model has no finite fit. If only another slope is infinite, some rows are simply not at risk."""
        model = self._event_model(rows, whole, rows.strata)
        events = model.likelihood.events
        if not events.any():
            return Estimate()
        columns = self._ratio_columns(rows, whole)
        ratio = model.one_sided(columns[0], columns[1:])
        if ratio is None:
            return self.wald(rows.indices[model.at_risk(columns)], whole.comparison)
        return Estimate(ratio.value, counts=Counts.beside(columns[0], events, ratio.sign < 0), exact=ratio)

    def _with_counts(self, estimate: Estimate, rows: _Rows, whole: _WholeSample) -> Estimate:
        """A difference keeps its standard error, unless one arm has only events and the other none, which leaves no errors."""
        columns = self._ratio_columns(rows, whole)
        x, y = columns[0], self.data.y[rows.indices]
        if not np.ptp(y) and y[0] in (0, 1):  # neither arm has an event, or both have only events
            value = 0.0 if abs(estimate.value) * np.ptp(x) < ROUNDING else estimate.value
            return replace(estimate, value=value, counts=Counts.beside(x, y, True) if len(np.unique(x)) == 2 else None)
        counts = one_sided_counts(self.data, rows.indices, x, columns[1:], rows.strata, self.inflation)
        is_all_or_none = np.array_equal(y, x == x.max()) or np.array_equal(y, x == x.min())
        if counts is None or counts.cut or not is_all_or_none:
            return replace(estimate, counts=counts)
        units = rows.indices if self.clusters is None else self.clusters[rows.indices]
        exact = AllOrNone(len(np.unique(units[y > 0])), len(np.unique(units[y == 0])), 1 / (x[y > 0][0] - x[y == 0][0]))
        variance = float(np.fmax(estimate.variance, exact.variance))
        return replace(estimate, value=exact.value, variance=variance, counts=Counts.beside(x, y, True), exact=exact)

    def _outcome(self, rows: _Rows) -> Array:
        return rows.centred(self.data.y[rows.indices] - self.baseline[rows.indices])

    def _least_squares(self, rows: _Rows, outcome: Array) -> _Slope:
        pull = rows.pull
        value = float(pull @ outcome)
        errors = outcome - value * rows.deviations
        freedom = max(len(rows.indices) - len(rows.stratum_weights) - 1, 1)
        return _Slope(value, pull * errors, float(pull @ pull) * float(errors @ errors) / freedom)

    def _ratio_columns(self, rows: _Rows, whole: _WholeSample) -> Array:
        """The variable; its mean under its law, unless strata take that up; and the baseline. Zeros do nothing."""
        x = whole.x[rows.indices]
        means = x - rows.deviations
        baseline = self.baseline[rows.indices]
        adjusts_for_means = self.null.strata is None and np.ptp(means) > ROUNDING * np.ptp(x)
        return np.array([x, means * adjusts_for_means, baseline * (np.ptp(baseline) > ROUNDING)])

    def _fit_ratios(self, rows: _Rows, columns: Array) -> RatioFit:
        data = self.data
        companion = data.exposure if data.events is None else data.events
        assert companion is not None
        weights = rows.weights / rows.weights.mean()
        return self._family.fit_ratios(data.y[rows.indices], companion[rows.indices], columns, weights, rows.strata)

    def _log_ratio(self, rows: _Rows, columns: Array) -> _Slope | None:
        """That of the first column."""
        fit = self._fit_ratios(rows, columns)
        if not fit.converged or not fit.covariance[0, 0] or abs(fit.slopes[0]) * rows.deviations.std() > MOST_LOG_RATIO:
            return None
        return _Slope(float(fit.slopes[0]), fit.influence[0], float(fit.covariance[0, 0]))

    def _estimate(self, slope: _Slope | None, rows: _Rows, whole: _WholeSample) -> Estimate:
        return Estimate() if slope is None else self._with_variance(slope, rows, whole)

    def _with_variance(self, slope: _Slope, rows: _Rows, whole: _WholeSample) -> Estimate:
        """The sandwich variance over the independent units, rows or clusters. `free` is one less each one's leverage."""
        pull = rows.pull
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

    def _whole(self, comparison: Comparison) -> _WholeSample:
        """The work on the latest comparison is kept."""
        if self._latest is None or self._latest.comparison != comparison:
            self._latest = self._whole_sample(comparison)
        return self._latest

    def _whole_sample(self, comparison: Comparison) -> _WholeSample:
        """A small subgroup can miss a rare or skewed outcome's large values altogether, and so its own variance."""
        null, n = self.null, self.data.n_rows
        x = null.contrasts[comparison.contrast].of(self.data.x)
        members, deviations = np.ones(n, dtype=bool), null.deviations(comparison.contrast)
        if comparison.reference is not None:
            members, deviations = (x == 1) | (null.contrasts[comparison.reference].of(self.data.x) == 1), np.zeros(n)
            deviations[members] = null.pair_deviations(
                comparison.contrast, comparison.reference, np.flatnonzero(members)
            )
        error_variances = np.zeros(n)
        if self._has_ratios or not deviations.any():
            return _WholeSample(comparison, members, x, deviations, error_variances, 0.0)
        y, assigned, strata = self.data.y, deviations[members], numbered(self.strata[members])
        outcome = about_means((y - self.baseline)[members], strata)
        errors = outcome - assigned * (assigned @ outcome) / (assigned @ assigned)
        squares = (errors / y.std()) ** 2 + 1e-18  # more than rounding error
        arms = numbered(assigned > ROUNDING * np.abs(assigned).max())
        arm_means = np.bincount(arms, squares) / np.bincount(arms)
        error_variances[members] = arm_means[arms] * y.var() * len(assigned) / max(len(assigned) - strata.max() - 1, 1)
        kurtosis = float(np.mean(squares**2) / np.mean(squares) ** 2)
        return _WholeSample(comparison, members, x, deviations, error_variances, BORROWED_ROWS * kurtosis)


def _free_of_clusters(rows: _Rows, clusters: Array, information: Array) -> Array:
    """One less each cluster's leverage: what the strata's means absorb of its information, and its share of the slope."""
    pieces = numbered(clusters, rows.strata)  # a cluster's rows in one stratum
    example = examples(pieces)
    absorbed = np.bincount(pieces, rows.weights * rows.deviations) ** 2 / rows.stratum_weights[rows.strata[example]]
    absorbed_share = np.bincount(clusters[example], absorbed, len(information)) / np.maximum(information, 1e-300)
    return np.asarray(1 - absorbed_share - information / information.sum())


def with_effects(result: Result, data: Dataset, estimator_of: Callable[[int], Estimator]) -> Result:
    """With the effect of each discovery whose variable is one column. `estimator_of` gives a variable's estimator.

    An effect on a share or a count is a difference, and cannot be compared with a log odds or a log rate. An infinite
    log ratio is left out, since a study averages the effects.
    """
    if not data.outcome_family.effect_is_coefficient:
        return result
    effects = np.full((len(result.partition), 3), np.nan)
    variables = result.partition.variables
    widths = np.bincount(data.groups)
    for variable in np.unique(variables[result.rejected & (widths[variables] == 1)]).tolist():
        estimator = estimator_of(variable)
        for hypothesis in np.flatnonzero(result.rejected & (variables == variable)):
            estimate = estimator.wald(data.rows(result.partition.subgroups[hypothesis]), Comparison(0))
            level = 0.0 if result.levels is None else result.levels[hypothesis]
            effects[hypothesis] = estimate.value, *estimate.interval(level)
    return replace(result, effects=effects)


def _freedom(information: Array, free: Array | float) -> float:
    """Satterthwaite's, from each independent unit's share of the information and one less its leverage."""
    return max(1 / float(np.sum((information / information.sum()) ** 2 / free)), 1.0)
