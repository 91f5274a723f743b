"""Which kind of model suits a column, and numbers coded as their normal scores."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
import pandas as pd

from simstudy.adjustment.conditionals import Kind, ordered_classes, score_table
from simstudy.matrix import Array, numbered
from simstudy.preprocessing.columns import FEW_LEVELS, Coding, is_numeric

MOST_TIED = 0.1  # of the rows at one value, beyond which normal scores are far from normal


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
