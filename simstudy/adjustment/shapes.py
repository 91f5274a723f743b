"""The shapes in which a covariate can enter a fit: as it is, a spline, a step or a code; and their products."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from simstudy.matrix import Array, numbered

SPLINES = (3, 6, 12, 24, 48)  # degrees of freedom
MOST_CODES = 30  # values, up to which a number that is not a straight line is taken for a code
DEGREE = 3  # of the splines

Part: TypeAlias = tuple[int, int]
"""A covariate, and how finely it enters: `LINEAR`, a spline's degrees of freedom, or `CODED` for each of its values.

A negative number is a step, up to the value with that rank."""

CODED = 0
LINEAR = 1

Term: TypeAlias = tuple[Part, ...]
"""The product of some parts, in order of their covariates."""


class Covariate:
    """A factor, with every level's indicator; or a number, standardised.

    `codes` (n,) rank each row's value among the `count` distinct ones. A column of two values counts as a factor.
    """

    def __init__(self, columns: Array) -> None:
        self.codes = numbered(*columns.T)
        self.count = int(self.codes.max()) + 1
        self.is_number = columns.shape[1] == 1 and self.count > 2
        self.values = (columns[:, 0] - columns[:, 0].mean()) / columns[:, 0].std() if self.is_number else self.codes
        self.is_whole = self.is_number and not (columns % 1).any()

    def best_step(self, errors: Array, position: int) -> tuple[float, Part]:
        """How far the mean of these errors differs across the clearest cut, and the step there."""
        rows_below = np.cumsum(np.bincount(self.codes))[:-1]
        totals_below = np.cumsum(np.bincount(self.codes, errors))[:-1]
        scores = totals_below**2 / (rows_below * (len(errors) - rows_below))
        return float(scores.max()), (position, -1 - int(scores.argmax()))

    def columns(self, fineness: int) -> Array:
        """The columns (n, k) by which it enters a fit at this fineness, which is that of a `Part`."""
        if not self.is_number or fineness == CODED or fineness >= self.count - 1:
            return (self.codes[:, None] == np.arange(self.count)).astype(np.float64)
        if fineness < 0:
            return (self.codes[:, None] >= -fineness).astype(np.float64)
        if fineness == LINEAR:
            return self.values[:, None]
        return self._spline(fineness)

    def _spline(self, freedom: int) -> Array:
        """Cubic B-splines with their knots at quantiles."""
        from scipy.interpolate import BSpline

        low, high = self.values.min(), self.values.max()
        quantiles = np.unique(np.quantile(self.values, np.linspace(0, 1, freedom - 1)[1:-1]))
        inner = quantiles[(quantiles > low) & (quantiles < high)]
        knots = np.concatenate([[low] * (DEGREE + 1), inner, [high] * (DEGREE + 1)])
        return np.asarray(BSpline.design_matrix(self.values, knots, DEGREE).toarray())


def finer(covariates: Sequence[Covariate], term: Term) -> Term:
    """The next finer shape of one covariate. A product or a step has none, and stays as it is."""
    k, fineness = term[0]
    if len(term) > 1 or fineness < 0:
        return term
    if fineness == CODED or covariates[k].count <= MOST_CODES:
        return ((k, CODED),)
    next_spline = next((freedom for freedom in SPLINES if freedom > fineness), fineness)
    return ((k, next_spline),)


def width(covariates: Sequence[Covariate], term: Term) -> int:
    """About how many columns the term has."""
    total = 1
    for k, fineness in term:
        if fineness == CODED or not covariates[k].is_number:
            total *= covariates[k].count
        elif fineness > LINEAR:  # a line or a step is one column
            total *= fineness + 1
    return total


def product(covariates: Sequence[Covariate], term: Term) -> Array:
    """The term's columns: every product of one column from each part."""
    blocks = [covariates[k].columns(fineness) for k, fineness in term]
    if len(blocks) > 1:
        blocks = [_with_constant(block) for block in blocks]
    columns = blocks[0]
    for block in blocks[1:]:
        columns = (columns[:, :, None] * block[:, None, :]).reshape(len(columns), -1)
    return columns


def _with_constant(block: Array) -> Array:
    """A single column brings a constant, so that a product with it holds the terms below it."""
    return np.column_stack([block, np.ones(len(block))]) if block.shape[1] == 1 else block
