"""Which kind of model suits a column, and numbers coded as their normal scores."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
import pandas as pd

from simstudy.adjustment.conditionals import Kind, ordered_classes, score_table
from simstudy.matrix import Array, centred_basis, numbered, standardised
from simstudy.preprocessing.columns import FEW_LEVELS, Coding, is_numeric

MOST_TIED = 0.1  # of the rows at one value, beyond which normal scores are far from normal
ROWS_PER_COLUMN = 2  # that a regression on all the columns needs
CLEARLY = 2.0  # standard errors
LEAST_GAIN = 0.1  # in the log of the unexplained variance
NOTHING_LEFT = 1e-8  # of a column's variance


def kind_of(column: pd.Series) -> tuple[Kind, Array]:
    """Also each row's class, for a column with no missing value."""
    if not is_numeric(column):
        return Kind.UNORDERED, numbered(column.cat.codes.to_numpy())
    classes = numbered(column.to_numpy())
    counts = np.bincount(classes)
    if len(counts) > FEW_LEVELS and counts.max() <= max(MOST_TIED * len(column), 2):
        return Kind.NUMBER, classes
    return Kind.ORDERED, ordered_classes(column.to_numpy())


@dataclass(frozen=True)
class Scored(Coding):
    """A number whose distinct `values` have these `scores`. Between them it is linear, and beyond them constant."""

    values: Array = field(compare=False)
    scores: Array = field(compare=False)

    unit: ClassVar[str] = "per unit of its normal score"

    def encode(self, column: pd.Series) -> Array:
        return np.interp(column.to_numpy(), self.values, self.scores)[:, None]

    def decode(self, matrix: Array) -> dict[str, Array]:
        return {self.name: np.interp(matrix[:, 0], self.scores, self.values)}


def scored_coding(name: str, column: pd.Series) -> Coding:
    """A factor, and a number with only a few values, are coded as usual."""
    if not is_numeric(column) or column.nunique() <= FEW_LEVELS:
        return Coding.of(name, column)
    values, scores, _ = score_table(column.to_numpy())
    return Scored(name, None, values, scores)


def fits_clearly_better(first: Array, second: Array, z: Array, y: Array, margin: float) -> bool:
    """Whether y's squared errors are smaller on z and `first` than on z and `second`, by `margin` standard errors.

    Both are (n, d). Of too many columns, each fit takes those that are most correlated with y.
    """
    if np.array_equal(first, second):
        return False
    y = y - y.mean()
    count = max(len(y) // ROWS_PER_COLUMN - z.shape[1], 0)
    squares = []
    for x in (first, second):
        if count < x.shape[1]:
            x = x[:, np.argsort(-np.abs(y @ standardised(x)), kind="stable")[: count // 2]]
        basis = centred_basis(np.column_stack([z, x]))
        squares.append((y - basis @ (y @ basis)) ** 2)
    gains = squares[1] - squares[0]
    return bool(gains.sum() > margin * np.sqrt(gains @ gains))


def straighter_as_values(values: Array, scores: Array, z: Array) -> Array:
    """A mask of the columns that a straight line in z and the others fits clearly better on the values than on the scores.

    That is so for a skewed quantity and a measurement of it with an added error. Both matrices are (n, d).
    """
    basis = centred_basis(z)
    if len(values) < ROWS_PER_COLUMN * (values.shape[1] + basis.shape[1]):
        return np.zeros(values.shape[1], dtype=bool)
    log_shares, influences = [], []  # of the variance that is left unexplained
    for x in (standardised(scores), standardised(values)):
        x = x - basis @ (basis.T @ x)
        precision = np.linalg.inv(x.T @ x / len(x) + NOTHING_LEFT * np.eye(x.shape[1]))
        left, whole = (x @ precision / np.diag(precision)) ** 2 + NOTHING_LEFT, x**2 + NOTHING_LEFT
        log_shares.append(np.log(left.mean(axis=0) / whole.mean(axis=0)))
        influences.append(left / left.mean(axis=0) - whole / whole.mean(axis=0))
    errors = np.std(influences[0] - influences[1], axis=0) / np.sqrt(len(values))
    return np.asarray(log_shares[0] - log_shares[1] > np.maximum(CLEARLY * errors, LEAST_GAIN))
