"""Two fits of a metric against a position: a monotone one that finds the answer, and a local one that gives its interval."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtr, ndtri, stdtrit

from simstudy.matrix import Array

LEVEL = 0.95
MISFIT_LEVEL = 0.01
_TERMS = 3
_NEGLIGIBLE = 0.05  # of the range of the means: the least spread that a metric is taken to have
_EDGE = 0.1  # of one fit: how far a mean of 0 or 1 is moved, to keep its probit finite
_MOST_PROBIT = 5
_SCORING_STEPS = 6
_STEPS = 1001  # positions at which a local curve is compared with the target


class Observations(NamedTuple):
    """For each fit that gave a value: its position, its replicate's number, and that value."""

    positions: Array
    replicates: Array
    values: Array


@dataclass(frozen=True)
class MonotoneCurve:
    """The isotonic regression, drawn through the centres of its flat stretches. `levels` rise."""

    positions: Array
    levels: Array
    misfit: float

    @classmethod
    def fit(cls, positions: Array, values: Array) -> "MonotoneCurve":
        distinct, index, counts = np.unique(positions, return_inverse=True, return_counts=True)
        blocks: list[Array] = []  # each has a count, and the sums of the positions and of the values
        for block in np.column_stack([counts, counts * distinct, np.bincount(index, values)]):
            while blocks and blocks[-1][2] / blocks[-1][0] > block[2] / block[0]:
                block = block + blocks.pop()
            blocks.append(block)
        sizes, position_sums, sums = np.transpose(blocks)
        return cls(position_sums / sizes, sums / sizes, misfit=float(values @ values - sums @ (sums / sizes)))

    def crossing(self, level: float) -> float:
        """Where it first reaches the level; or an infinity, on the side where it would."""
        if level <= self.levels[0]:
            return -np.inf
        if level > self.levels[-1]:
            return np.inf
        above = int(np.searchsorted(self.levels, level))
        return float(np.interp(level, self.levels[above - 1 : above + 1], self.positions[above - 1 : above + 1]))


@dataclass(frozen=True)
class LocalCurve:
    """A parabola through the observations within `reach` of the `centre`; for a share, on the probit scale.

    Its covariance is a sandwich, clustered by replicate, because the values of α or of a method's option share their data.
    """

    centre: float
    reach: float
    is_share: bool
    coefficients: Array
    covariance: Array
    critical: float
    fits: bool

    @classmethod
    def fit(cls, observations: Observations, centre: float, reach: float, is_share: bool) -> "LocalCurve":
        is_near = np.abs(observations.positions - centre) <= reach
        positions, replicates, values = (column[is_near] for column in observations)
        distinct, index, counts = np.unique(positions, return_inverse=True, return_counts=True)
        basis = np.vander((distinct - centre) / reach, min(_TERMS, len(distinct)), increasing=True)
        means = np.bincount(index, values) / counts
        if is_share:
            coefficients, slopes, weights = _probit_fit(basis, means, counts)
        else:
            slopes = weights = np.ones(len(counts))
            coefficients = _solver(basis, counts) @ means
        fitted = ndtr(basis @ coefficients) if is_share else basis @ coefficients
        effects = (_solver(basis, counts * weights) / (counts * slopes))[:, index] * (values - fitted[index])
        clusters = np.unique(replicates, return_inverse=True)[1]
        influence = np.array([np.bincount(clusters, row) for row in effects])
        freedom = max(influence.shape[1] - 1, 1)
        covariance = influence @ influence.T * (freedom + 1) / freedom
        critical = float(stdtrit(freedom, (1 + LEVEL) / 2))
        return cls(centre, reach, is_share, coefficients, covariance, critical, _fits(values, index, means, fitted))

    def at(self, positions: Array) -> Array:
        """The curve, and the lower and upper ends of its interval, (3, positions)."""
        basis = np.vander((positions - self.centre) / self.reach, len(self.coefficients), increasing=True)
        margin = self.critical * np.sqrt(np.maximum(np.sum((basis @ self.covariance) * basis, axis=1), 0))
        lines = basis @ self.coefficients + np.outer([0, -1, 1], margin)
        return ndtr(lines) if self.is_share else lines

    def crossing(self, level: float, direction: int) -> tuple[float, float, float] | None:
        """Where it passes the level in that direction, and the ends of the stretch in which a test would accept the level.

        An end that is out of reach is infinite.
        """
        positions = self.centre + self.reach * np.linspace(-1, 1, _STEPS)
        gaps = direction * (self.at(positions) - level)
        passes = np.flatnonzero((gaps[0, :-1] < 0) & (gaps[0, 1:] >= 0))
        if not len(passes):
            return None
        step = slice(passes[0], passes[0] + 2)
        root = np.interp(0, gaps[0, step], positions[step])
        short = positions[(gaps.max(axis=0) < 0) & (positions <= root)]
        past = positions[(gaps.min(axis=0) > 0) & (positions >= root)]
        return float(root), float(short.max(initial=-np.inf)), float(past.min(initial=np.inf))


def _fits(values: Array, index: Array, means: Array, fitted: Array) -> bool:
    """Whether the means lie as near the curve as chance allows. A position with little spread is given the pooled one."""
    counts = np.bincount(index)
    squares = (values - means[index]) ** 2
    variances = np.maximum(np.bincount(index, squares) / counts, squares.mean()) + (_NEGLIGIBLE * np.ptp(means)) ** 2
    if len(counts) <= _TERMS or not variances.all():
        return True
    return bool(chdtrc(len(counts) - _TERMS, np.sum(counts * (means - fitted) ** 2 / variances)) > MISFIT_LEVEL)


def _solver(basis: Array, weights: Array) -> Array:
    """The matrix that gives the coefficients of weighted least squares."""
    roots = np.sqrt(weights)
    return np.linalg.pinv(basis * roots[:, None]) * roots


def _probit_fit(basis: Array, means: Array, counts: Array) -> tuple[Array, Array, Array]:
    """The coefficients; and at each position the share's slope in its probit, and the weight of one fit."""
    means = np.clip(means, _EDGE / counts, 1 - _EDGE / counts)
    probits = ndtri(means)
    for _ in range(_SCORING_STEPS):
        shares = ndtr(probits)
        slopes = np.exp(-(probits**2) / 2) / np.sqrt(2 * np.pi)
        weights = slopes**2 / (shares * (1 - shares))
        coefficients = _solver(basis, counts * weights) @ (probits + (means - shares) / slopes)
        probits = np.clip(basis @ coefficients, -_MOST_PROBIT, _MOST_PROBIT)
    return coefficients, slopes, weights
