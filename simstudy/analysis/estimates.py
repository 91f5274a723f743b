"""A variable's effect in some rows, with a robust standard error. These are large-sample results.

The effect is on the outcome's own scale, or for a survival time a log hazard ratio. Only the part of the variable that
its null law leaves random is used, so the effect is adjusted for all that the test is.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr, stdtrit

from simstudy.matrix import Array, examples, numbered
from simstudy.pvalues.cox import fit_cox
from simstudy.pvalues.nulls import Null
from simstudy.pvalues.permutation import PermutationNull
from simstudy.pvalues.terms import Basis, Term

SMALL_STRATUM = 20  # rows; a hazard model's errors are clustered on smaller strata, which it does not absorb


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
        freedom = variance**2 / (self.variance**2 / self.freedom + other.variance**2 / other.freedom)
        if self.influence is not None and other.influence is not None and (self.influence * other.influence).any():
            variance -= 2 * float(self.influence @ other.influence)
            freedom = min(self.freedom, other.freedom)
        return Estimate(self.value - other.value, variance, freedom)


class Estimator:
    """`baseline` (n,) is what the rest of the model predicts, and fitting it shrank the errors by `inflation`."""

    def __init__(self, null: Null, baseline: Array, inflation: float = 1.0) -> None:
        self.null, self.data, self.baseline, self.inflation = null, null.data, baseline, inflation
        n = self.data.n_rows
        self.strata = null.strata if isinstance(null, PermutationNull) else np.zeros(n, dtype=np.intp)
        self.clusters = None if self.data.clusters is None else numbered(self.data.clusters)
        if self.data.events is not None and self.clusters is None and (self.strata.max() + 1) * SMALL_STRATUM > n:
            self.clusters = self.strata if self.strata.any() else None
        self._deviations: tuple[int, Array] | None = None

    @classmethod
    def adjusted_for(cls, null: Null, basis: Basis, terms: Sequence[Term], response: Array) -> "Estimator":
        """With the terms of the variable's model fitted again, beside the variable, so that they take none of its effect."""
        if null.units is not None:  # the search for local terms took the rows for independent, and found too many
            terms = [term for term in terms if not term.candidate]
        own = [null.deviations(k) for k in range(len(null.contrasts))]
        gram = basis.gram(terms, [*own, basis.centred(response)])
        scales = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), np.inf))[:-1]
        slopes = np.linalg.lstsq(gram[:-1, :-1] / scales / scales[:, None], gram[-1, :-1] / scales, rcond=1e-9)[0]
        spent = len(terms) / max(basis.freedom, 1)
        if null.units is not None:
            sizes = np.bincount(null.units)
            columns = (basis.columns[term.column] - term.origin for term in terms)
            spent = sum(np.bincount(null.units, c) ** 2 @ (1 / sizes) / (c @ c) for c in columns) / len(sizes)
        return cls(null, basis.combine(terms, (slopes / scales)[: len(terms)]), (1 - min(spent, 0.6)) ** -2)

    def __call__(self, rows: Array, k: int) -> Estimate:
        """The effect of contrast k in these rows."""
        if self._deviations is None or self._deviations[0] != k:
            self._deviations = (k, self.null.deviations(k))
        weights = np.ones(len(rows)) if self.data.weights is None else self.data.weights[rows]
        strata = numbered(self.strata[rows])
        totals = np.bincount(strata, weights)

        def centred(values: Array) -> Array:
            return np.asarray(values - (np.bincount(strata, weights * values) / totals)[strata])

        raw = self._deviations[1][rows]
        e = centred(raw)
        shares = weights * e * e
        if not shares.sum() > 1e-12 * (weights @ raw**2):
            return Estimate()
        if self.data.events is not None:
            return self._hazard(rows, k, e, weights, self.data.events[rows])
        u = centred(self.data.y[rows] - self.baseline[rows])
        pull = weights * e / shares.sum()
        value = float(pull @ u)
        errors = u - value * e
        if self.clusters is None:
            free = np.maximum(1 - weights / totals[strata] - shares / shares.sum(), 1e-3)
            robust = (pull * errors) ** 2 @ (1 / free)
            pooled = (pull @ pull) * (errors @ errors) / max(len(rows) - len(totals) - 1, 1)
            # The robust variance collapses when an arm has no events, and the pooled one does not.
            return Estimate(value, self.inflation * max(robust, pooled), _freedom(pull**2, free))
        clusters, count = self.clusters[rows], self.clusters.max() + 1
        pieces = numbered(clusters, strata)
        example, own = examples(pieces), np.bincount(clusters, shares, count)
        absorbed = np.bincount(
            clusters[example], np.bincount(pieces, weights * e) ** 2 / totals[strata[example]], count
        )
        free = np.maximum(1 - absorbed / np.maximum(own, 1e-300) - own / own.sum(), 1e-3)
        return self._clustered(value, np.bincount(clusters, pull * errors, count), own, free)

    def _hazard(self, rows: Array, k: int, e: Array, weights: Array, events: Array) -> Estimate:
        if not events.any():
            return Estimate()
        x = self.null.contrasts[k].of(self.data.x)[rows]
        fit = fit_cox(self.data.y[rows], events, np.array([x, x - e, self.baseline[rows]]), weights / weights.mean())
        if not fit.converged or abs(fit.slopes[0]) * e.std() > 5:
            return Estimate()
        value, influence = float(fit.slopes[0]), fit.influence[0]
        if self.clusters is None:
            variance = max(float(influence @ influence), float(fit.covariance[0, 0]))
            return Estimate(value, self.inflation * variance, max(events.sum() - 1, 1))
        clusters, count = self.clusters[rows], self.clusters.max() + 1
        own = np.bincount(clusters, weights * e * e, count)
        free = np.maximum(1 - 2 * own / own.sum(), 1e-3)
        return self._clustered(value, np.bincount(clusters, influence, count), own, free)

    def _clustered(self, value: float, influence: Array, information: Array, free: Array) -> Estimate:
        if np.count_nonzero(information) < 3:
            return Estimate(value)
        influence = influence * np.sqrt(self.inflation / free)
        return Estimate(value, float(influence @ influence), _freedom(information, free), influence)


def _freedom(information: Array, free: Array) -> float:
    """Satterthwaite's, from each independent unit's share of the information and one less its leverage."""
    shares = information / information.sum()
    return max(1 / float(shares**2 @ (1 / free)), 1.0)
