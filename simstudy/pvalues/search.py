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
    """`local` gives a residual from some rows' outcomes alone, for a candidate that cuts through the null's units."""

    def __init__(self, null: Null, r: Array, candidates: Candidates, local: Callable[[Array], Array]) -> None:
        self.null, self.r, self.candidates, self.local = null, r, candidates, local
        self.log_weights, self.scale = np.log(candidates.weights), float(np.abs(r).max())
        self.tested: dict[Pair, float] = {}
        screened = null.for_screen(r)
        squares = np.array([null.screen(screened, candidates, k) for k in range(len(null.contrasts))]).T
        self.guesses = math.log(2 * len(null.contrasts)) + log_ndtr(-np.sqrt(squares)) - self.log_weights[:, None]
        self.guesses[1:][squares[1:] == 0] = np.inf

    def findings(self, sure: float) -> list[Finding]:
        """The candidate with the least p/w, and then in turn the best that is disjoint from those, while p/w < 1.

        One whose log p/w is under `sure` gives way to a part of it that is sure too, and that fits the outcome better.
        """
        found: list[Finding] = []
        while (pair := self._best(first=not found)) is not None:
            if self._score(pair) <= sure:
                pair = self._narrowed(pair, sure)
            found.append(Finding(self.null.variable, *pair, self.log_p(pair)))
            self.guesses[self._overlaps(pair[0]) > 0] = np.inf
        return found

    def log_p(self, pair: Pair) -> float:
        if pair not in self.tested:
            rows = np.flatnonzero(self.candidates.mask(pair[0]))
            own = self.local(rows) if _cuts(self.null.units, rows) else self.r[rows]
            own = own - own.mean()
            log_p = self.null.log_p(own, rows, pair[1]) if np.abs(own).max() > 1e-9 * self.scale else 0.0
            self.tested[pair] = min(log_p + math.log(len(self.null.contrasts)), 0.0)
        return self.tested[pair]

    def _score(self, pair: Pair) -> float:
        return self.log_p(pair) - float(self.log_weights[pair[0]])

    def _best(self, first: bool) -> Pair | None:
        tried = [(0, int(self.guesses[0].argmin()))] if first else []
        least = self._score(tried[0]) if first else 0.0
        for pair in _least(self.guesses, self.candidates.sizes, MOST_TESTS):
            if self.guesses[pair] > least + MARGIN:
                break
            tried.append(pair)
            least = min(least, self._score(pair))
        if not first and least >= 0:
            return None
        return min(tried, key=lambda pair: (round(self._score(pair), 7), -self.candidates.sizes[pair[0]], pair[0]))

    def _narrowed(self, pair: Pair, sure: float) -> Pair:
        """Rows where a strong variable does nothing have small residuals, and so hardly raise a p-value. They do dilute
        its slope, which the likelihood sees."""
        (candidate, k), sizes, r = pair, self.candidates.sizes, self.r
        e = self.null.deviations(k)
        products, totals, shifts, squares = self.candidates.sums(a * b for a, b in ((r, e), (r, 1), (e, 1), (e, e)))
        spread = squares - shifts**2 / sizes
        explained = (products - totals * shifts / sizes) ** 2 / np.where(spread > 1e-9 * squares, spread, np.inf)
        total = len(r) * r.var()
        losses = len(r) / 2 * np.log(np.maximum(1 - explained / total, 1e-12)) - self.log_weights
        losses[(self._overlaps(candidate) < sizes) | (losses > losses[candidate] - MARGIN)] = np.inf
        better = ((part, k) for part, _ in _least(losses[:, None], sizes, 3))
        return next((own for own in better if self._score(own) <= sure), pair)

    def _overlaps(self, candidate: int) -> Array:
        return self.candidates.sums([self.candidates.mask(candidate)])[0] if candidate else self.candidates.sizes


def _least(scores: Array, sizes: Array, count: int) -> list[Pair]:
    """Where the least finite scores are. Ties go to the larger subgroup, and then to the earlier covariate."""
    flat, count = np.round(scores.ravel(), 7), min(count, scores.size)
    near = np.flatnonzero(np.isfinite(flat) & (flat <= np.partition(flat, count - 1)[count - 1]))
    best = near[np.lexsort((-sizes[near // scores.shape[1]], flat[near]))][:count]
    return [divmod(index, scores.shape[1]) for index in best.tolist()]


def _cuts(units: Array | None, rows: Array) -> bool:
    return units is not None and int(np.bincount(units)[np.unique(units[rows])].sum()) > len(rows)
