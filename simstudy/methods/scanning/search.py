"""One variable's best subgroups: screen every candidate with the normal curve, then test the promising ones properly.

A candidate that is passed over counts as having the p-value 1, so the screen can cost power but never validity.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.special import log_ndtr

from simstudy.matrix import Array
from simstudy.pvalues.candidates import Candidates
from simstudy.pvalues.nulls import Null

MOST_TESTS = 40  # for each subgroup that is reported
MARGIN = 1.5  # in log p, by which the normal curve may understate the evidence
PARTS_TESTED = 3  # of a sure subgroup, as narrower ones to report in its place
TIE_DECIMALS = 7  # scores that agree to this many are tied
CONSTANT_RESIDUAL = 1e-9  # a residual that varies by a smaller share of the largest one is constant
CONSTANT_VARIABLE = 1e-9  # a variable whose spread is a smaller share of its sum of squares is constant

Pair: TypeAlias = tuple[int, int]
"""A candidate and a contrast."""


@dataclass(frozen=True)
class Finding:
    """A variable in a candidate: its best contrast, and the log p-value, which allows for the choice of contrast."""

    variable: int
    candidate: int
    contrast: int
    log_p: float


class Search:
    """The search of one variable's candidates, against the residual r.

    `local` gives a residual from some rows' outcomes alone, for a candidate that cuts through the null's units.
    A pair's score is its log p/w. `guesses` (candidates, contrasts) are the scores by the normal curve, and are
    infinite for a candidate that is ruled out. `tested` keeps each log p-value that was worked out properly.
    """

    def __init__(self, null: Null, r: Array, candidates: Candidates, local: Callable[[Array], Array]) -> None:
        self.null = null
        self.r = r
        self.candidates = candidates
        self.local = local
        self.log_weights = np.log(candidates.weights)
        self.scale = float(np.abs(r).max())
        self.tested: dict[Pair, float] = {}
        screened = null.for_screen(r)
        n_contrasts = len(null.contrasts)
        squared_z = np.array([null.screen(screened, candidates, k) for k in range(n_contrasts)]).T
        self.guesses = math.log(2 * n_contrasts) + log_ndtr(-np.sqrt(squared_z)) - self.log_weights[:, None]
        self.guesses[1:][squared_z[1:] == 0] = np.inf  # with no evidence at all, only everyone stays in

    def findings(self, sure: float) -> list[Finding]:
        """The candidate with the least p/w, and then in turn the best that is disjoint from those, while p/w < 1.

        One whose log p/w is under `sure` gives way to a part of it that is sure too, and that fits the outcome better.
        """
        found: list[Finding] = []
        pair = self._best(first=True)
        while pair is not None:
            if self._score(pair) <= sure:
                pair = self._narrowed(pair, sure)
            candidate, contrast = pair
            found.append(Finding(self.null.variable, candidate, contrast, self.log_p(pair)))
            self.guesses[self._overlaps(candidate) > 0] = np.inf
            pair = self._best(first=False)
        return found

    def log_p(self, pair: Pair) -> float:
        """The log p-value under the null law, with Bonferroni's allowance for the choice of contrast."""
        if pair not in self.tested:
            candidate, contrast = pair
            rows = np.flatnonzero(self.candidates.mask(candidate))
            residual = self.local(rows) if _cuts(self.null.units, rows) else self.r[rows]
            residual = residual - residual.mean()
            varies = np.abs(residual).max() > CONSTANT_RESIDUAL * self.scale
            log_p = self.null.log_p(residual, rows, contrast) if varies else 0.0
            self.tested[pair] = min(log_p + math.log(len(self.null.contrasts)), 0.0)
        return self.tested[pair]

    def _score(self, pair: Pair) -> float:
        candidate, _ = pair
        return self.log_p(pair) - float(self.log_weights[candidate])

    def _best(self, first: bool) -> Pair | None:
        """The pair with the least score. The `first` must beat everyone, or is everyone; a later one needs p/w < 1."""
        tried: list[Pair] = []
        least = 0.0
        if first:
            everyone = (0, int(self.guesses[0].argmin()))
            tried.append(everyone)
            least = self._score(everyone)
        for pair in _least(self.guesses, self.candidates.sizes, MOST_TESTS):
            if self.guesses[pair] > least + MARGIN:
                break
            tried.append(pair)
            least = min(least, self._score(pair))
        if not first and least >= 0:
            return None
        return min(tried, key=self._rank)

    def _rank(self, pair: Pair) -> tuple[float, float, int]:
        """By score. Ties go to the larger subgroup, and then to the earlier one."""
        candidate, _ = pair
        return round(self._score(pair), TIE_DECIMALS), -self.candidates.sizes[candidate], candidate

    def _narrowed(self, pair: Pair, sure: float) -> Pair:
        """A part of the candidate that is sure too and fits the outcome clearly better; or else the pair as it is.

        Rows where a strong variable does nothing have small residuals, and so hardly raise a p-value. They do dilute
        its slope, which the likelihood sees.
        """
        candidate, contrast = pair
        sizes = self.candidates.sizes
        losses = self._losses(contrast)
        is_not_part = self._overlaps(candidate) < sizes
        is_no_better = losses > losses[candidate] - MARGIN
        losses[is_not_part | is_no_better] = np.inf
        for part, _ in _least(losses[:, None], sizes, PARTS_TESTED):
            if self._score((part, contrast)) <= sure:
                return part, contrast
        return pair

    def _losses(self, contrast: int) -> Array:
        """For each candidate, −log(weight × likelihood ratio) of a slope on the contrast in that candidate alone."""
        r = self.r
        x = self.null.deviations(contrast)
        sizes = self.candidates.sizes
        rx_sums, r_sums, x_sums, xx_sums = self.candidates.sums([r * x, r, x, x * x])
        spread = xx_sums - x_sums**2 / sizes
        spread = np.where(spread > CONSTANT_VARIABLE * xx_sums, spread, np.inf)
        explained = (rx_sums - r_sums * x_sums / sizes) ** 2 / spread
        unexplained_share = np.maximum(1 - explained / (len(r) * r.var()), 1e-12)
        return np.asarray(len(r) / 2 * np.log(unexplained_share) - self.log_weights)

    def _overlaps(self, candidate: int) -> Array:
        """The number of rows that each candidate shares with this one."""
        if candidate == 0:  # everyone
            return self.candidates.sizes
        return np.asarray(self.candidates.sums([self.candidates.mask(candidate)])[0])


def _least(scores: Array, sizes: Array, count: int) -> list[Pair]:
    """Where the least finite scores are. Ties go to the larger subgroup, and then to the earlier covariate."""
    n_contrasts = scores.shape[1]
    count = min(count, scores.size)
    rounded = np.round(scores.ravel(), TIE_DECIMALS)
    cutoff = np.partition(rounded, count - 1)[count - 1]
    contenders = np.flatnonzero(np.isfinite(rounded) & (rounded <= cutoff))
    order = np.lexsort((-sizes[contenders // n_contrasts], rounded[contenders]))
    return [divmod(index, n_contrasts) for index in contenders[order][:count].tolist()]


def _cuts(units: Array | None, rows: Array) -> bool:
    """Whether these rows hold only a part of some unit."""
    if units is None:
        return False
    rows_of_their_units = int(np.bincount(units)[np.unique(units[rows])].sum())
    return rows_of_their_units > len(rows)
