"""The shapes in which a covariate can enter a fit: as it is, a spline, a step or a code; and their products."""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np

from simstudy.matrix import Array, numbered

SPLINES = (3, 6, 12, 24, 48)  # degrees of freedom
MOST_CODES = 30  # values, up to which a number that is not a straight line is taken for a code

Part = tuple[int, int]
"""A covariate, and how finely it enters: 1 as it is, a spline's degrees of freedom, or 0 for each of its values.

A negative number is a step, up to the value with that rank."""


class Covariate:
    """A factor, with every level's indicator; or a number, standardised."""

    def __init__(self, columns: Array) -> None:
        self.codes = numbered(*columns.T)
        self.count = int(self.codes.max()) + 1
        self.is_number = columns.shape[1] == 1 and self.count > 2
        self.values = (columns[:, 0] - columns[:, 0].mean()) / columns[:, 0].std() if self.is_number else self.codes
        self.is_whole = self.is_number and not (columns % 1).any()

    def best_step(self, errors: Array, position: int) -> tuple[float, Part]:
        """How far the mean of these errors differs across the clearest cut, and the step there."""
        below, totals = np.cumsum(np.bincount(self.codes))[:-1], np.cumsum(np.bincount(self.codes, errors))[:-1]
        scores = totals**2 / (below * (len(errors) - below))
        return float(scores.max()), (position, -1 - int(scores.argmax()))

    def columns(self, fineness: int) -> Array:
        if not self.is_number or not fineness or fineness >= self.count - 1:
            return (self.codes[:, None] == np.arange(self.count)) * 1.0
        if fineness < 0:
            return (self.codes[:, None] >= -fineness) * 1.0
        if fineness == 1:
            return self.values[:, None]
        from scipy.interpolate import BSpline

        low, high = self.values.min(), self.values.max()
        inner = np.unique(np.quantile(self.values, np.linspace(0, 1, fineness - 1)[1:-1]))
        knots = np.concatenate([[low] * 4, inner[(inner > low) & (inner < high)], [high] * 4])
        return np.asarray(BSpline.design_matrix(self.values, knots, 3).toarray())


def finer(covariates: Sequence[Covariate], term: tuple[Part, ...]) -> tuple[Part, ...]:
    if len(term) > 1 or term[0][1] < 0:
        return term
    ((k, fineness),) = term
    if not fineness or covariates[k].count <= MOST_CODES:
        return ((k, 0),)
    return ((k, next((size for size in SPLINES if size > fineness), fineness)),)


def width(covariates: Sequence[Covariate], term: tuple[Part, ...]) -> int:
    return math.prod(
        max(size, 1) + (size > 1) if size and covariates[k].is_number else covariates[k].count for k, size in term
    )


def product(covariates: Sequence[Covariate], term: tuple[Part, ...]) -> Array:
    blocks = [covariates[k].columns(fineness) for k, fineness in term]
    if len(blocks) > 1:  # a number brings a constant, so that the product holds the terms below it
        blocks = [np.column_stack([own, np.ones(len(own))]) if own.shape[1] == 1 else own for own in blocks]
    return np.asarray(reduce(lambda a, b: (a[:, :, None] * b[:, None, :]).reshape(len(a), -1), blocks))
