"""The covariates by which an effect differs, whether or not its variable was discovered.

A quick score picks each covariate's clearest split, which is then tested properly. That can cost power but never validity.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from simstudy.groupings import Grouping
from simstudy.matrix import Array
from simstudy.methods.effect_tables import without_empty_counts
from simstudy.methods.estimates import Comparison, Estimate, Estimator, Scores
from simstudy.pvalues.best_cut import best_cut_factor
from simstudy.pvalues.multiple_testing import FLOOR

COLUMNS = (
    *("variable", "covariate", "subgroup", "effect_inside", "effect_outside", "q_value", "contrast", "n"),
    *("inside_low", "inside_high", "outside_low", "outside_high", "confidence", "outside", "stands_in_for"),
    *("inside_counts", "outside_counts"),
)
SCREEN_SHARE = 0.6  # of the z-score that a modifier needs. With less by the quick score, it is not tested.
LEAST_SIDE = 0.05  # of the rows, on each side of a number's cut
STAND_IN = 0.05  # the p-value, given a clearer modifier, above which one may only stand in for that
_NO_INFORMATION = 1e-9  # a smaller share of the whole is rounding error


class _Splits(NamedTuple):
    """A covariate's possible splits, by a level or by a cut, with the quick z-score of each and of any trend."""

    places: Array
    z: Array
    shares: Array
    trend_z: float


class _Side(NamedTuple):
    words: str
    members: Array
    estimate: Estimate


class _Modifier(NamedTuple):
    """`columns` (m, n) hold all that the covariate says of the effect, the clearest first."""

    grouping: Grouping
    q_value: float
    level: float
    inside: _Side
    outside: _Side
    columns: Array


class Modifiers:
    """A q-value is a p-value that allows for the covariate's splits, and by Šidák's rule for every covariate and every
    variable's comparisons. So the chance of any false modifier is at most α."""

    def __init__(self, groupings: Sequence[Grouping], n_comparisons: int, min_rows: int, alpha: float) -> None:
        self.groupings = groupings
        self.min_rows = min_rows
        self.alpha = alpha
        self._n_tests = n_comparisons * len(groupings)

    def of(self, estimator: Estimator, comparison: Comparison, variable: str, contrast: str) -> list[dict[str, Any]]:
        """A row for each covariate by which this effect differs, with its clearest split."""
        scores = estimator.scores(comparison) if self.groupings else None
        if scores is None:
            return []
        tested = (self._test(estimator, comparison, grouping, scores) for grouping in self.groupings)
        found = sorted((modifier for modifier in tested if modifier is not None), key=lambda modifier: modifier.q_value)
        rows = []
        kept: list[_Modifier] = []
        for modifier in found:
            stands_in_for = _explained_by(modifier, kept, estimator, comparison)
            if not stands_in_for:
                kept.append(modifier)
            n_rows = int(np.sum(modifier.inside.members & estimator.members(comparison)))
            rows.append({"variable": variable, "contrast": contrast, "n": n_rows, **_row(modifier)})
            rows[-1]["stands_in_for"] = stands_in_for
        return rows

    def _test(
        self, estimator: Estimator, comparison: Comparison, grouping: Grouping, scores: Scores
    ) -> _Modifier | None:
        splits = _quick_scores(grouping, scores, self.min_rows)
        least_z = -SCREEN_SHARE * ndtri(self.alpha / self._n_tests / 2)
        if splits is None or max(np.abs(splits.z).max(), abs(splits.trend_z)) < least_z:
            return None
        sides = [
            _Side(words, members, estimator(np.flatnonzero(members), comparison))
            for words, members in _sides(grouping, int(splits.places[np.abs(splits.z).argmax()]))
        ]
        if any(math.isnan(side.estimate.value) for side in sides):
            return None
        p_value = _difference_p(estimator, comparison, sides)
        if grouping.steps is None:
            factor = 1.0 if len(grouping.factor.conditions) == 2 else float(len(splits.places))
            columns = np.array([sides[0].members, *(grouping.factor.codes == level for level in splits.places)]) * 1.0
        else:
            columns = np.array([sides[0].members, _ranks(grouping.steps)])
            if abs(splits.trend_z) >= least_z:
                trend_p = estimator.interaction_p(np.flatnonzero(grouping.steps >= 0), comparison, columns[1:])
                columns = columns[::-1] if trend_p < p_value else columns
                p_value = min(p_value, trend_p)
            factor = best_cut_factor(ndtri(max(p_value, FLOOR) / 2), splits.shares)
        q_value = -math.expm1(self._n_tests * math.log1p(-min(p_value * factor, 0.999)))
        if q_value > self.alpha:
            return None
        if sides[1].words and abs(sides[1].estimate.value) > abs(sides[0].estimate.value):
            sides.reverse()
        return _Modifier(
            grouping, max(q_value, FLOOR), self.alpha / factor / self._n_tests, sides[0], sides[1], columns
        )


def _difference_p(estimator: Estimator, comparison: Comparison, sides: Sequence[_Side]) -> float:
    """By Wald's test; or by the likelihood ratio, if an arm has no events on one side."""
    if not any(math.isinf(side.estimate.value) for side in sides):
        return (sides[0].estimate - sides[1].estimate).p_value
    p_value = estimator.likelihood_ratio_p([np.flatnonzero(side.members) for side in sides], comparison)
    return 1.0 if math.isnan(p_value) else p_value


def _quick_scores(grouping: Grouping, scores: Scores, min_rows: int) -> _Splits | None:
    """None if no split has enough rows, and some variation, on both sides."""
    is_number = grouping.steps is not None
    codes = (grouping.factor.codes if grouping.steps is None else grouping.steps)[scores.rows].astype(np.intp) + 1
    weights, deviations, residuals = scores.weights, scores.deviations, scores.residuals
    vectors = (None, weights, weights * deviations, weights * deviations**2, residuals, residuals * deviations)
    sums = np.array([np.bincount(codes, vector, 2) for vector in vectors])[:, 1:]  # without the missing numbers
    total = sums.sum(axis=1, keepdims=True)
    first = np.cumsum(sums, axis=1) if is_number else sums
    (first_slopes, first_spread), (second_slopes, second_spread) = _slopes(first), _slopes(total - first)
    is_usable = np.minimum(first[0], total[0] - first[0]) >= max(min_rows, is_number * LEAST_SIDE * total[0, 0])
    is_usable &= np.minimum(first_spread, second_spread) > _NO_INFORMATION * total[3]
    noise = np.sum((residuals * deviations) ** 2) / np.sum(vectors[3])
    places = np.flatnonzero(is_usable)
    if not len(places) or not noise > 0:
        return None
    z = (first_slopes - second_slopes)[places] / np.sqrt(noise / first_spread[places] + noise / second_spread[places])
    trend_z = 0.0
    if is_number:
        ranks = np.cumsum(sums[0]) - sums[0] / 2
        ranks -= ranks @ sums[3] / total[3]
        trend_z = float(ranks @ sums[5] / math.sqrt(noise * (ranks**2 @ sums[3])))
    return _Splits(places, np.round(z, 9), first[3, places] / total[3], trend_z)


def _slopes(sums: Array) -> tuple[Array, Array]:
    """Of the residual on the deviations, in each set of rows that has these sums; and the deviations' spread there."""
    _, weight, deviation, square, residual, product = sums
    means = deviation / np.maximum(weight, 1e-300)
    spread = square - means * deviation
    return (product - means * residual) / np.where(spread > 0, spread, np.inf), spread


def _sides(grouping: Grouping, place: int) -> list[tuple[str, Array]]:
    """The words and the rows of each. The rest of a factor with over two levels has no words."""
    if grouping.steps is not None:
        below, above = grouping.sides[place]
        return [(below, (grouping.steps >= 0) & (grouping.steps <= place)), (above, grouping.steps > place)]
    conditions = grouping.factor.conditions
    members = grouping.factor.codes == place
    return [(conditions[place], members), (conditions[1 - place] if len(conditions) == 2 else "", ~members)]


def _ranks(steps: Array) -> Array:
    """From 0 to 1, so that no far value decides a trend. A missing one is in the middle."""
    counts = np.bincount(steps[steps >= 0])
    return np.asarray(np.append((np.cumsum(counts) - counts / 2) / counts.sum(), 0.5)[steps])


def _explained_by(
    modifier: _Modifier, clearer: Sequence[_Modifier], estimator: Estimator, comparison: Comparison
) -> str:
    """The first of the clearer ones that leaves it nothing to add; or all of them, if they do so only together."""
    rows = np.flatnonzero(modifier.inside.members | modifier.outside.members)
    for given in [*([one] for one in clearer), *([clearer] if len(clearer) > 1 else [])]:
        columns = np.vstack([modifier.columns[:1], *(other.columns for other in given)])
        if estimator.interaction_p(rows, comparison, columns) > STAND_IN:
            return " and ".join(other.grouping.factor.name for other in given)
    return ""


def _row(modifier: _Modifier) -> dict[str, Any]:
    """`outside` has words only if it is not all the rest, since the number is missing in some rows."""
    inside, outside = modifier.inside, modifier.outside
    ends = (*inside.estimate.interval(modifier.level), *outside.estimate.interval(modifier.level))
    return {
        "covariate": modifier.grouping.factor.name,
        "subgroup": inside.words,
        "effect_inside": inside.estimate.value,
        "effect_outside": outside.estimate.value,
        "q_value": modifier.q_value,
        **dict(zip(("inside_low", "inside_high", "outside_low", "outside_high"), ends, strict=True)),
        "confidence": 1 - modifier.level,
        "outside": "" if (inside.members | outside.members).all() else outside.words,
        "inside_counts": inside.estimate.counts_text(modifier.level),
        "outside_counts": outside.estimate.counts_text(modifier.level),
    }


def modifier_table(rows: list[dict[str, Any]]) -> pd.DataFrame:
    table = without_empty_counts(pd.DataFrame(rows, columns=list(COLUMNS)))
    return table.sort_values("q_value", kind="stable", ignore_index=True)
