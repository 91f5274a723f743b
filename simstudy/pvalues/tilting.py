"""The two kinds of term that a statistic is a sum of, each under an exponential tilt."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import gammaln, xlogy

from simstudy.matrix import Array
from simstudy.pvalues.exact import Draws


class Terms(Protocol):
    """Part of a sum of whole numbers. `slack` is what its cumulant function must be raised by to be a true bound."""

    slack: float

    def cumulants(self, tilt: float) -> tuple[float, float, float]:
        """log E exp(tilt·T), and T's mean and variance under that tilt."""

    def jumps(self) -> tuple[Array, Array]:
        """At the last tilt, the steps that one row can move T by, and how many such steps are in play."""


class Independent:
    """Independent draws."""

    slack = 0.0

    def __init__(self, draws: Draws) -> None:
        self.values = np.ascontiguousarray(draws.values.T, dtype=np.float64)
        self.tilted = np.ascontiguousarray(draws.chances.T)
        self.logs = _log(self.tilted)

    def cumulants(self, tilt: float) -> tuple[float, float, float]:
        self.tilted, totals = _normalised(self.logs + tilt * self.values)
        means = (self.tilted * self.values).sum(axis=0)
        return float(totals.sum()), float(means.sum()), float((self.tilted * (self.values - means) ** 2).sum())

    def jumps(self) -> tuple[Array, Array]:
        likeliest = self.tilted.argmax(axis=0)[None]
        steps = np.abs(self.values - np.take_along_axis(self.values, likeliest, axis=0))
        return steps, self.tilted * (np.where(steps == 0, self.tilted, 0).sum(axis=0))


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
    """

    def __init__(self, margins: Margins) -> None:
        self.margins, self.starts = margins, np.flatnonzero(np.diff(margins.strata, prepend=-1))
        self.rows = margins.counts.sum(axis=0)
        shares = margins.counts / self.rows
        self.stretch = self.rows / (self.rows - 1)
        self.logs, self.odds = _log(shares), np.zeros(shares.shape)
        means = self._totals(margins.scores * 1.0) / self.rows
        self.constant = float(means @ (margins.levels @ margins.counts))
        self.products = margins.levels[:, None] * (margins.scores - means[margins.strata])
        self.tilted = shares[:, margins.strata]
        counts = margins.counts  # the chance that independent draws give these very counts
        self.slack = -float(gammaln(self.rows + 1).sum() + (xlogy(counts, shares) - gammaln(counts + 1)).sum())

    def cumulants(self, tilt: float) -> tuple[float, float, float]:
        exponents = self.logs[:, self.margins.strata] + (tilt * self.stretch)[self.margins.strata] * self.products
        values = self._balance(exponents)
        means = (self.tilted * self.products).sum(axis=0)
        deviations = self.tilted * (self.products - means)
        pull = self._totals(deviations)
        variances = self._totals((deviations * (self.products - means)).sum(axis=0)) - (pull * self._solve(pull)).sum(0)
        return (
            float(values @ (1 / self.stretch)) + tilt * self.constant,
            float(means @ self.margins.sizes) + self.constant,
            float(np.maximum(variances, 0) @ self.stretch),
        )

    def jumps(self) -> tuple[Array, Array]:
        first, second = np.triu_indices(len(self.margins.levels), 1)
        steps = (self.margins.levels[second] - self.margins.levels[first])[:, None] * self.margins.scores
        return steps, self.tilted[first] * self.tilted[second] * self.margins.sizes

    def _balance(self, exponents: Array) -> Array:
        """Each stratum's cumulant function, minimised over its levels' log odds by damped Newton steps."""
        values = self._at(exponents, self.odds)
        for _ in range(60):
            gradient = self._totals(self.tilted) - self.margins.counts
            step = self._solve(gradient)
            if (gradient * step).sum() < 1e-9:
                break
            step /= np.maximum(np.abs(step).max(axis=0) / 8, 1)
            for _ in range(30):
                trial = self._at(exponents, self.odds - step)
                if not (worse := trial > values + 1e-9 * (1 + np.abs(values))).any():
                    break
                step[:, worse] /= 2
            self.odds, values = self.odds - step, trial
        return values

    def _at(self, exponents: Array, odds: Array) -> Array:
        self.tilted, totals = _normalised(exponents + odds[:, self.margins.strata])
        return np.asarray(self._totals(totals) - (odds * self.margins.counts).sum(axis=0))

    def _solve(self, sides: Array) -> Array:
        """Divide (K, strata) by the covariance of the levels' counts, which a small ridge makes invertible."""
        covariance = np.array([-self._totals(own * self.tilted) for own in self.tilted]).T
        diagonal = np.arange(len(self.tilted))
        covariance[:, diagonal, diagonal] += self._totals(self.tilted).T + 1e-10 * self.rows[:, None]
        return np.linalg.solve(covariance, sides.T[..., None])[..., 0].T

    def _totals(self, values: Array) -> Array:
        return np.asarray(np.add.reduceat(values * self.margins.sizes, self.starts, axis=-1))


def _log(chances: Array) -> Array:
    return np.asarray(np.log(chances, out=np.full(chances.shape, -np.inf), where=chances > 0))


def _normalised(logs: Array) -> tuple[Array, Array]:
    """Each column as probabilities, and the log of its sum."""
    top = logs.max(axis=0)
    chances = np.exp(logs - top)
    totals = chances.sum(axis=0)
    return chances / totals, top + np.log(totals)
