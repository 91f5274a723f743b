"""Tests of the null statistics on which a method's guarantee rests, by betting against them.

Each replicate multiplies a bet's wealth by a factor whose mean is at most 1 if the method is valid. The wealth, averaged
over several bets, is then an e-value, and by Ville's inequality it ever reaches 100 with probability at most 0.01.
"""

import math
import sys
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from simstudy.data import Result, Truth
from simstudy.matrix import Array

REFUTING_E_VALUE = 100
# With fewer null statistics, or fewer replicates that have any, even a gross fault could go unrefuted.
LEAST_NULLS = 200
LEAST_REPLICATES = 10
REPLICATES_AT_A_TIME = 20_000  # which bounds the memory that the bets take

# Stores hold counts at these depths and thresholds, so they cannot change.
DEPTHS = (1, 3, 10, 30, sys.maxsize)
THRESHOLDS = np.array([0.001, 0.005, 0.02, 0.05, 0.1, 0.25, 0.5])
SIGNS, P_VALUES = 0, 1  # the first of a fit's counts, which says what the others are

SIGN_STAKES = np.array([0.04, 0.1, 0.2, 0.4, 0.7])
# The share of a stake that is bet at each of the depths. A fault mostly shows at the largest |W|, and fades below them.
SIGN_PROFILES = np.array(
    [
        [1, 1, 1, 1, 1],
        [1, 0.8, 0.5, 0.25, 0.12],
        [1, 0.6, 0.2, 0, 0],
        [1, 0.5, 0, 0, 0],
        [1, 0, 0, 0, 0],
    ]
)
_SIGN_BETS = np.concatenate([stake * SIGN_PROFILES for stake in SIGN_STAKES])
P_VALUE_STAKES = np.array([0.02, 0.1, 0.3, 0.6, 0.95])


@dataclass(frozen=True)
class Counts:
    """The `null_counts` of one cell's fits, without their first entries: a row for each of the replicates named."""

    sign_replicates: Array
    signs: Array
    p_value_replicates: Array
    p_values: Array

    @property
    def totals(self) -> Array:
        """How many null p-values or non-zero null W each fit has."""
        return np.concatenate([self.signs[:, [len(DEPTHS) - 1, -1]].sum(axis=1), self.p_values[:, 0]])

    @cached_property
    def replicates(self) -> Array:
        return np.union1d(self.sign_replicates, self.p_value_replicates)

    def log_e_values(self, replicates: Array) -> Array:
        """The cell's log e-value once each of these replicates is done."""
        return np.asarray(self._path[self.replicates.searchsorted(replicates, "right")])

    @cached_property
    def _path(self) -> Array:
        return np.append(0.0, _pooled_path([self], self.replicates))


@dataclass(frozen=True)
class Evidence:
    """The `largest` and the `last` log e-value against a method's calibration.

    It rests on `count` null statistics in this many `replicates`, of which those on shared data are counted once. The
    `kind` is "both" for a method that gives signs in some replicates and p-values in others.
    """

    kind: Literal["signs", "p_values", "both"]
    largest: float
    last: float
    count: int
    replicates: int

    @property
    def e_value(self) -> float:
        """The largest that it reached, as far as a float can hold that."""
        return math.exp(min(self.largest, math.log(sys.float_info.max) - 1))

    @property
    def is_enough(self) -> bool:
        """Whether it would mean anything that the method is not refuted."""
        return self.count >= LEAST_NULLS and self.replicates >= LEAST_REPLICATES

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
    """log ∏(1 + λ·sign) over a replicate's signs, where the stake λ depends on the rank of |W|. A column for each bet."""
    positives, negatives = (np.diff(half, prepend=0) for half in np.split(counts, 2, axis=1))
    return np.asarray(positives @ np.log1p(_SIGN_BETS).T + negatives @ np.log1p(-_SIGN_BETS).T)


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


def evidence(groups: Sequence[Sequence[Counts]]) -> Evidence | None:
    """Against a method, from its cells in `groups` that share no data; or None if no fit has a statistic to test.

    Half of the e-value is the mean of the cells' e-values, which finds a fault in one cell. The other half pools the
    first cell of each group, and finds a slight fault that they have in common.
    """
    cells = [cell for group in groups for cell in group]
    has_signs = any(len(cell.signs) for cell in cells)
    has_p_values = any(len(cell.p_values) for cell in cells)
    if not has_signs and not has_p_values:
        return None
    replicates = np.unique(np.concatenate([cell.replicates for cell in cells]))
    path = cells[0].log_e_values(replicates)
    if len(cells) > 1:
        for cell in cells[1:]:
            path = np.logaddexp(path, cell.log_e_values(replicates))
        pooled = _pooled_path([group[0] for group in groups], replicates)
        path = np.logaddexp(path - math.log(len(cells)), pooled) - math.log(2)
    return Evidence(
        "both" if has_signs and has_p_values else "signs" if has_signs else "p_values",
        max(float(path.max()), 0.0),
        float(path[-1]),
        sum(max(int(cell.totals.sum()) for cell in group) for group in groups),
        sum(max(int(np.count_nonzero(cell.totals)) for cell in group) for group in groups),
    )


def sign_shares(cells: Sequence[Counts]) -> tuple[Array, Array]:
    """The share of positive signs between each of `DEPTHS` and the one before, and its standard error."""
    positives, negatives = np.split(np.concatenate([cell.signs for cell in cells]), 2, axis=1)
    replicates = np.concatenate([cell.sign_replicates for cell in cells])
    return _ratios(
        zip(np.diff(positives, prepend=0).T, np.diff(positives + negatives, prepend=0).T, strict=True), replicates
    )


def p_value_shares(cells: Sequence[Counts]) -> tuple[Array, Array]:
    """The mean share of a fit's null p-values that are at most each of `THRESHOLDS`, and its standard error."""
    totals, *counts = np.concatenate([cell.p_values for cell in cells]).T
    replicates = np.concatenate([cell.p_value_replicates for cell in cells])
    return _ratios(((count / np.maximum(totals, 1), totals > 0) for count in counts), replicates)


def _ratios(pairs: Iterable[tuple[Array, Array]], replicates: Array) -> tuple[Array, Array]:
    """For each pair of a part and a whole in every fit, the ratio of their sums and its error; NaN if the whole is 0.

    Fits with one replicate number may share their data.
    """
    distinct, clusters = np.unique(replicates, return_inverse=True)
    ratios, errors = [], []
    for pair in pairs:
        part, whole = (np.bincount(clusters, values) for values in pair)
        with np.errstate(invalid="ignore", divide="ignore"):
            ratios.append(part.sum() / whole.sum())
            squares = ((part - ratios[-1] * whole) ** 2).sum()
            errors.append(np.sqrt(squares * len(distinct) / (len(distinct) - 1)) / whole.sum())
    return np.array(ratios), np.array(errors)


def _pooled_path(cells: Sequence[Counts], replicates: Array) -> Array:
    """The log e-value of independent cells after each of the `replicates`.

    A fit changes the wealth of one kind of bet only, so the product of the two kinds' is an e-value too.
    """
    signs = [(cell.sign_replicates, cell.signs) for cell in cells if len(cell.signs)]
    p_values = [(cell.p_value_replicates, cell.p_values) for cell in cells if len(cell.p_values)]
    path = np.zeros(len(replicates))
    for log_factors, of_kind in ((sign_log_factors, signs), (p_value_log_factors, p_values)):
        log_wealth = 0.0  # of each bet, before the block
        for start in range(0, len(replicates) if of_kind else 0, REPLICATES_AT_A_TIME):
            block = slice(start, start + REPLICATES_AT_A_TIME)
            pooled = _pooled_factors(log_factors, of_kind, replicates[block])
            pooled[0] += log_wealth
            log_wealth = pooled.sum(axis=0)
            path[block] += log_e_path(pooled)
    return path


def _pooled_factors(
    log_factors: Callable[[Array], Array], cells: Sequence[tuple[Array, Array]], replicates: Array
) -> Array:
    """The sum over cells, each with its replicates' numbers and counts, of the log factors in each of these replicates."""
    pooled = np.zeros((len(replicates), log_factors(cells[0][1][:1]).shape[1]))
    for numbers, counts in cells:
        is_among = (replicates[0] <= numbers) & (numbers <= replicates[-1])
        if is_among.any():
            pooled[replicates.searchsorted(numbers[is_among])] += log_factors(counts[is_among])
    return pooled
