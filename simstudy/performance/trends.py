"""How a noisy statistic varies over a box, by Gaussian process regression. It guides a search, and decides no test."""

from collections.abc import Mapping, Sequence

import numpy as np
import scipy  # whose parts load on first use

from simstudy.matrix import Array
from simstudy.performance.box import Axis, Cell, Range
from simstudy.performance.calibration import DEPTHS, SIGNS, THRESHOLDS

LENGTH = 0.3  # the share of a range over which its values are alike
ORDERS = (2, 8)  # of the interactions among settings
INDEPENDENT_VARIANCE = 0.1  # of a cell's departure from the trend, relative to each other term
SCALES = (0.003, 0.01, 0.03, 0.1, 0.3, 1.0)  # of the covariance. The likeliest is used.
LARGEST_EXCESS = 4  # of one fit, whose null p-values may be so dependent that all are small together
TAIL = (THRESHOLDS >= 0.005) & (THRESHOLDS <= 0.1)  # few p-values are below it, and few discoveries above


def null_excess(counts: Sequence[int]) -> float:
    """From a fit's `null_counts`, the mean z-score of its positive signs at each depth, or of its small p-values."""
    kind, *rest = counts
    if kind == SIGNS:
        positives, negatives = np.array(rest[: len(DEPTHS)]), np.array(rest[len(DEPTHS) :])
        scores = (positives - negatives) / np.sqrt(np.maximum(positives + negatives, 1))
    else:
        expected = rest[0] * THRESHOLDS[TAIL]
        scores = (np.array(rest[1:])[TAIL] - expected) / np.sqrt(expected if rest[0] else 1)
    return min(float(scores.mean()), LARGEST_EXCESS)


class Trend:
    """From each cell's `scores`, one for each replicate and with a variance near 1.

    A few replicates say little of one cell, but all the cells together show which way each setting leans.
    """

    def __init__(self, axes: Sequence[Axis], scores: Mapping[Cell, Array]) -> None:
        self._axes = axes
        self._cells = list(scores)
        means = np.array([each.mean() for each in scores.values()])
        counts = np.array([len(each) for each in scores.values()])
        centred = means - np.median(means)
        covariance = self._covariance(self._cells)
        fits = []
        for scale in SCALES:
            factor = scipy.linalg.cho_factor(scale * covariance + np.diag(1 / counts))
            weights = scipy.linalg.cho_solve(factor, centred)
            fits.append((centred @ weights / 2 + np.log(np.diag(factor[0])).sum(), weights))
        self._weights = min(fits, key=lambda fit: fit[0])[1]

    def worst_first(self, cells: Sequence[Cell]) -> list[Cell]:
        """By the posterior mean. It is rounded, so that the order does not depend on the linear algebra library."""
        means = np.round(self._covariance(cells) @ self._weights, 8)
        return [cells[index] for index in np.argsort(-means, kind="stable")]

    def _covariance(self, cells: Sequence[Cell]) -> Array:
        """Of these cells with the fitted ones: a linear term, smooth terms, and one for each cell alone."""
        shape = len(cells), len(self._cells)
        linear, similarity, is_same = np.zeros(shape), np.zeros(shape), np.ones(shape, dtype=bool)
        for index, axis in enumerate(self._axes):
            new, fitted = (np.array([cell[index] for cell in each]) for each in (cells, self._cells))
            is_equal = new[:, None] == fitted
            is_same &= is_equal
            if isinstance(axis, Range):
                new, fitted = axis.scale.position(new), axis.scale.position(fitted)
                linear += np.outer(2 * new - 1, 2 * fitted - 1) / len(self._axes)
                similarity += np.exp(-(((new[:, None] - fitted) / LENGTH) ** 2) / 2) / len(self._axes)
            else:
                similarity += is_equal / len(self._axes)
        return np.asarray(linear + sum(similarity**order for order in ORDERS) + INDEPENDENT_VARIANCE * is_same)
