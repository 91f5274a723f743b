"""The two kinds of term that a statistic is a sum of, each under an exponential tilt."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import gammaln, xlogy

from simstudy.matrix import Array
from simstudy.pvalues.exact import Draws

# Newton's method for the levels' log odds.
MAX_STEPS = 60
MAX_HALVINGS = 30
LONGEST_STEP = 8
TOLERANCE = 1e-9  # on the Newton decrement, and on the rise in the objective that is put down to rounding
RIDGE = 1e-10  # for each row of the stratum


class Terms(Protocol):
    """Part of a sum of whole numbers. `slack` is what its cumulant function must be raised by to be a true bound."""

    slack: float

    def cumulants(self, tilt: float) -> tuple[float, float, float]:
        """log E exp(tilt·T), and T's mean and variance under that tilt."""

    def jumps(self) -> tuple[Array, Array]:
        """At the last tilt, the steps that one row can move T by, and how many such steps are in play."""


class Independent:
    """Independent draws. Each array is (values, terms), and `tilted` has the chances at the last tilt."""

    slack = 0.0

    def __init__(self, draws: Draws) -> None:
        self.values = np.ascontiguousarray(draws.values.T, dtype=np.float64)
        self.tilted = np.ascontiguousarray(draws.chances.T)
        self.logs = _log(self.tilted)

    def cumulants(self, tilt: float) -> tuple[float, float, float]:
        self.tilted, log_totals = _normalised(self.logs + tilt * self.values)
        means = (self.tilted * self.values).sum(axis=0)
        variance = (self.tilted * (self.values - means) ** 2).sum()
        return float(log_totals.sum()), float(means.sum()), float(variance)

    def jumps(self) -> tuple[Array, Array]:
        likeliest = self.tilted.argmax(axis=0)[None]
        steps = np.abs(self.values - np.take_along_axis(self.values, likeliest, axis=0))
        chance_of_likeliest = np.where(steps == 0, self.tilted, 0).sum(axis=0)
        return steps, self.tilted * chance_of_likeliest


@dataclass(frozen=True)
class Margins:
    """Strata in which x is permuted against r.

    Class a has `sizes[a]` rows of stratum `strata[a]` (increasing from 0) with r = `scores[a]`. In stratum s,
    `counts[k, s]` rows have x = `levels[k]`. In each stratum the commonest r is 0.
    """

    strata: Array
    scores: Array
    sizes: Array
    levels: Array
    counts: Array


class Permuted:
    """Σ r·x over the orders of x in each stratum, by the double saddlepoint.

    Rows draw their levels independently, at odds that keep each level's expected count. For a stratum of n rows that
    cumulant function is taken at n/(n − 1) times the tilt and scaled back, which makes its variance exact.

    `logs` and `odds` (levels, strata) are the log of each level's share, and the shift in it that keeps its count.
    `products` and `tilted` (levels, classes) are x times the centred r, and the chances at the last tilt. `constant` is
    what that centring takes from T.
    """

    def __init__(self, margins: Margins) -> None:
        counts = margins.counts
        self.margins = margins
        self.starts = np.flatnonzero(np.diff(margins.strata, prepend=-1))
        self.rows = counts.sum(axis=0)
        self.stretch = self.rows / (self.rows - 1)
        shares = counts / self.rows
        self.logs = _log(shares)
        self.odds = np.zeros(shares.shape)
        self.tilted = shares[:, margins.strata]
        r_means = self._totals(margins.scores.astype(np.float64)) / self.rows
        self.constant = float(r_means @ (margins.levels @ counts))
        self.products = margins.levels[:, None] * (margins.scores - r_means[margins.strata])
        # The slack is −log of the chance that independent draws give these very counts.
        self.slack = -float(gammaln(self.rows + 1).sum() + (xlogy(counts, shares) - gammaln(counts + 1)).sum())

    def cumulants(self, tilt: float) -> tuple[float, float, float]:
        strata = self.margins.strata
        exponents = self.logs[:, strata] + (tilt * self.stretch)[strata] * self.products
        stratum_cumulants = self._balance(exponents)
        means = (self.tilted * self.products).sum(axis=0)
        deviations = self.products - means
        weighted = self.tilted * deviations
        # Given the levels' counts, T has its variance under independent draws less what those counts explain.
        free_variances = self._totals((weighted * deviations).sum(axis=0))
        covariances = self._totals(weighted)
        variances = free_variances - (covariances * self._solve(covariances)).sum(axis=0)
        return (
            float(stratum_cumulants @ (1 / self.stretch)) + tilt * self.constant,
            float(means @ self.margins.sizes) + self.constant,
            float(np.maximum(variances, 0) @ self.stretch),
        )

    def jumps(self) -> tuple[Array, Array]:
        first, second = np.triu_indices(len(self.margins.levels), 1)
        steps = (self.margins.levels[second] - self.margins.levels[first])[:, None] * self.margins.scores
        return steps, self.tilted[first] * self.tilted[second] * self.margins.sizes

    def _balance(self, exponents: Array) -> Array:
        """Each stratum's cumulant function, minimised over its levels' log odds by damped Newton steps."""
        values = self._evaluate(exponents, self.odds)
        for _ in range(MAX_STEPS):
            gradient = self._totals(self.tilted) - self.margins.counts
            step = self._solve(gradient)
            if (gradient * step).sum() < TOLERANCE:
                break
            step /= np.maximum(np.abs(step).max(axis=0) / LONGEST_STEP, 1)
            for _ in range(MAX_HALVINGS):
                trial = self._evaluate(exponents, self.odds - step)
                is_worse = trial > values + TOLERANCE * (1 + np.abs(values))
                if not is_worse.any():
                    break
                step[:, is_worse] /= 2
            self.odds = self.odds - step
            values = trial
        return values

    def _evaluate(self, exponents: Array, odds: Array) -> Array:
        """Each stratum's cumulant function at these log odds. It also sets `tilted` to the chances there."""
        self.tilted, log_totals = _normalised(exponents + odds[:, self.margins.strata])
        return np.asarray(self._totals(log_totals) - (odds * self.margins.counts).sum(axis=0))

    def _solve(self, sides: Array) -> Array:
        """Divide (K, strata) by the covariance of the levels' counts, which a small ridge makes invertible."""
        covariance = np.array([-self._totals(chances * self.tilted) for chances in self.tilted]).T
        diagonal = np.arange(len(self.tilted))
        covariance[:, diagonal, diagonal] += self._totals(self.tilted).T + RIDGE * self.rows[:, None]
        return np.linalg.solve(covariance, sides.T[..., None])[..., 0].T

    def _totals(self, values: Array) -> Array:
        """The sums over each stratum's rows, of values (..., classes)."""
        return np.asarray(np.add.reduceat(values * self.margins.sizes, self.starts, axis=-1))


def _log(chances: Array) -> Array:
    """The log, with −∞ for a chance of 0 and no warning."""
    return np.asarray(np.log(chances, out=np.full(chances.shape, -np.inf), where=chances > 0))


def _normalised(logs: Array) -> tuple[Array, Array]:
    """Each column as probabilities, and the log of its sum."""
    top = logs.max(axis=0)
    chances = np.exp(logs - top)
    totals = chances.sum(axis=0)
    return chances / totals, top + np.log(totals)
