"""Tests of the null statistics on which a method's guarantee rests, by betting against them.

Each replicate multiplies a bet's wealth by a factor whose mean is at most 1 if the method is valid. The wealth, averaged
over several bets, is then an e-value, and by Ville's inequality it ever reaches 100 with probability at most 0.01.
"""

import math
import sys
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from simstudy.data import Result, Truth
from simstudy.matrix import Array

REFUTING_E_VALUE = 100

# Stores hold counts at these depths and thresholds, so they cannot change.
DEPTHS = (1, 3, 10, 30, sys.maxsize)
THRESHOLDS = np.array([0.001, 0.005, 0.02, 0.05, 0.1, 0.25, 0.5])
SIGNS, P_VALUES = 0, 1  # the first of a fit's counts, which says what the others are

SIGN_STAKES = np.array([0.05, 0.1, 0.2, 0.35, 0.5, 0.7])
P_VALUE_STAKES = np.array([0.02, 0.1, 0.3, 0.6, 0.95])


@dataclass(frozen=True)
class Counts:
    """The `null_counts` of one cell's fits, without their first entries: a row for each of the replicates named."""

    sign_replicates: Array
    signs: Array
    p_value_replicates: Array
    p_values: Array


@dataclass(frozen=True)
class Evidence:
    """The `largest` and the `last` log e-value against a method's calibration, from `count` null statistics.

    The `kind` is "both" for a method that gives signs in some replicates and p-values in others.
    """

    kind: Literal["signs", "p_values", "both"]
    largest: float
    last: float
    count: int

    @property
    def refuted(self) -> bool:
        return self.largest >= math.log(REFUTING_E_VALUE)


def null_counts(result: Result, truth: Truth, shares: Array) -> list[int]:
    """All that the tests need of one fit, given its `true_shares`. It is empty if the result declares no calibration."""
    if result.calibration == "signs":
        return sign_counts(result.statistics[shares == 0])
    if result.calibration is None or result.p_values is None:
        return []
    if result.search_weights is None:
        return p_value_counts(result.p_values[shares == 0])
    # Which subgroups are reported depends on their p-values, so every variable that could have a null one counts.
    is_null = (shares == 0) & (result.search_weights > 0)
    variables = result.partition.variables
    least = np.ones(variables.max(initial=0) + 1)
    np.minimum.at(least, variables[is_null], result.p_values[is_null] / result.search_weights[is_null])
    return p_value_counts(least[np.setdiff1d(variables, truth.variables[truth.is_global])])


def sign_counts(statistics: Array) -> list[int]:
    """`SIGNS`, and then for each of `DEPTHS` how many of that many largest |W| are positive, and how many negative.

    Zeros are left out. A depth takes in all that tie with its last, so no order among them can depend on their signs.
    """
    ordered = sorted(statistics[np.abs(statistics) > 0].tolist())
    sizes = sorted(map(abs, ordered), reverse=True) or [math.inf]
    cuts = [sizes[depth - 1] if depth < len(sizes) else sizes[-1] for depth in DEPTHS]
    positives = [len(ordered) - bisect_left(ordered, cut) for cut in cuts]
    return [SIGNS, *positives, *[bisect_right(ordered, -cut) for cut in cuts]]


def p_value_counts(p_values: Array) -> list[int]:
    """`P_VALUES`, how many there are, and how many are at most each of `THRESHOLDS`."""
    ordered = p_values.copy()
    ordered.sort()
    return [P_VALUES, len(ordered), *ordered.searchsorted(THRESHOLDS, "right").tolist()]


def sign_log_factors(counts: Array) -> Array:
    """log ∏(1 + λ·sign) over the signs down to a depth: a row for each replicate, and a column for each depth and stake λ."""
    positives, negatives = np.split(counts[:, :, None], 2, axis=1)
    factors = positives * np.log1p(SIGN_STAKES) + negatives * np.log1p(-SIGN_STAKES)
    return np.asarray(factors.reshape(len(counts), -1))


def p_value_log_factors(counts: Array) -> Array:
    """log(1 + λ·(share / t − 1)), for the share of a replicate's null p-values that are at most t.

    Its mean is at most t however they depend on each other. There is a column for each threshold t and stake λ.
    """
    totals = counts[:, :1]
    excess = np.where(totals > 0, counts[:, 1:] / (np.maximum(totals, 1) * THRESHOLDS) - 1, 0)
    return np.asarray(np.log1p(excess[:, :, None] * P_VALUE_STAKES).reshape(len(counts), -1))


def log_e_path(log_factors: Array) -> Array:
    """The log of the bets' mean wealth after each replicate."""
    log_wealth = log_factors.cumsum(axis=0)
    highest = log_wealth.max(axis=1, keepdims=True)
    log_wealth -= highest
    return np.asarray(highest[:, 0] + np.log(np.exp(log_wealth, out=log_wealth).mean(axis=1)))


def evidence(cells: Sequence[Counts], independent: Sequence[Counts]) -> Evidence | None:
    """Against a method, from all its `cells`; or None if no fit has a statistic to test.

    Half of the e-value is the mean of the cells' e-values, which finds a fault in one cell. The other half pools the
    `independent` ones, which share no data, and finds a slight fault that they have in common.
    """
    has_signs = any(len(cell.signs) for cell in cells)
    has_p_values = any(len(cell.p_values) for cell in cells)
    if not has_signs and not has_p_values:
        return None
    numbers = [numbers for cell in cells for numbers in (cell.sign_replicates, cell.p_value_replicates)]
    replicates = np.unique(np.concatenate(numbers))
    path = _pooled_path(cells[:1], replicates)
    if len(cells) > 1:
        for cell in cells[1:]:
            path = np.logaddexp(path, _pooled_path([cell], replicates))
        path = np.logaddexp(path - math.log(len(cells)), _pooled_path(independent, replicates)) - math.log(2)
    return Evidence(
        "both" if has_signs and has_p_values else "signs" if has_signs else "p_values",
        max(float(path.max()), 0.0),
        float(path[-1]),
        sum(count_statistics(cell) for cell in cells),
    )


def count_statistics(cell: Counts) -> int:
    """How many null p-values and non-zero null W there are."""
    return int(cell.signs[:, [len(DEPTHS) - 1, -1]].sum() + cell.p_values[:, 0].sum())


def _pooled_path(cells: Sequence[Counts], replicates: Array) -> Array:
    """The log e-value of independent cells after each of the `replicates`.

    A fit changes the wealth of one kind of bet only, so the product of the two kinds' is an e-value too.
    """
    signs = [(cell.sign_replicates, cell.signs) for cell in cells if len(cell.signs)]
    p_values = [(cell.p_value_replicates, cell.p_values) for cell in cells if len(cell.p_values)]
    path = np.zeros(len(replicates))
    for log_factors, of_kind in ((sign_log_factors, signs), (p_value_log_factors, p_values)):
        pooled = None
        for numbers, counts in of_kind:
            factors = log_factors(counts)
            if pooled is None:
                pooled = np.zeros((len(replicates), factors.shape[1]))
            pooled[replicates.searchsorted(numbers)] += factors
        if pooled is not None:
            path += log_e_path(pooled)
    return path
