"""The subgroups that a covariate can define."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from simstudy.data import Factor, format_value
from simstudy.groupings import Grouping
from simstudy.matrix import Array
from simstudy.preprocessing.columns import MISSING_LEVEL, Coding, is_missing, is_numeric
from simstudy.preprocessing.dates import format_day

Words: TypeAlias = Callable[[float], str]

FINE_BINS = 50  # into which a number is cut in the search for modifiers
MOST_DIGITS = 17  # which tell any two floats apart


def to_factor(column: pd.Series, bins: int, dated: bool = False) -> Factor:
    """A covariate's subgroups: by level, or a number with over two values at its quantiles; the missing on their own."""
    name = str(column.name)
    if is_numeric(column):
        codes, conditions = _numeric_levels(column, bins, dated)
    else:
        coding = Coding.of(name, column)
        codes = coding.codes(column)
        conditions = [f"{name}={level}" for level in coding.levels or ()]
    absent = is_missing(column)
    if absent.any():
        codes = np.where(absent, len(conditions), codes)
        missing = f"{name}={MISSING_LEVEL}"
        conditions.append(f"{name}=NA" if missing in conditions else missing)
    return Factor(name, codes, tuple(conditions))


def _numeric_levels(column: pd.Series, bins: int, dated: bool) -> tuple[Array, list[str]]:
    """Each row's level, and each level's condition in words."""
    name = str(column.name)
    words: Words = format_day if dated else format_value
    numbers = column.to_numpy()
    values = np.sort(pd.unique(numbers[~np.isnan(numbers)]))
    if len(values) <= 2:
        return np.searchsorted(values, numbers), [f"{name}={words(value)}" for value in values.tolist()]
    cuts = _cuts(column.dropna().to_numpy(), bins, dated)
    above = [f"{name}>{words(cut)}" for cut in cuts]
    below = [f"{name}<={words(cut)}" for cut in cuts]
    between = [f"{low} & {high}" for low, high in zip(above[:-1], below[1:], strict=True)]
    return np.searchsorted(cuts, column), [below[0], *between, above[-1]]


def to_cuts(column: pd.Series, bins: int, dated: bool = False) -> list[Factor]:
    """For a number with over two values, a factor for each cut that `to_factor` would make."""
    values = column.dropna().to_numpy()
    if not is_numeric(column) or ((values == values.min()) | (values == values.max())).all():
        return []
    name = str(column.name)
    absent = is_missing(column)
    words: Words = format_day if dated else format_value
    factors = []
    for cut in _cuts(values, bins, dated):
        conditions = [f"{name}<={words(cut)}", f"{name}>{words(cut)}"]
        if absent.any():
            conditions.append(f"{name}={MISSING_LEVEL}")
        codes = np.where(absent, 2, column.to_numpy() > cut).astype(np.int8)
        factors.append(Factor(name, codes, tuple(conditions)))
    return factors


def to_grouping(column: pd.Series, factor: Factor, is_split_on: bool, dated: bool) -> Grouping:
    values = column.dropna().to_numpy()
    if not is_numeric(column) or ((values == values.min()) | (values == values.max())).all():
        return Grouping(factor, is_split_on)
    words: Words = format_day if dated else format_value
    cuts = _cuts(values, FINE_BINS, dated)
    steps = np.where(column.isna(), -1, np.searchsorted(cuts, column)).astype(np.int8)
    sides = [(f"{column.name}<={words(cut)}", f"{column.name}>{words(cut)}") for cut in cuts]
    return Grouping(factor, is_split_on, steps, sides)


def pooled(factor: Factor, least: int) -> Factor | None:
    """The factor with its levels of under `least` rows pooled as `other`, or None if fewer than two levels remain.

    A pool that is itself too small takes in the next smallest level.
    """
    sizes = np.bincount(factor.codes, minlength=len(factor.conditions))
    small = sizes < least
    if not small.any():
        return factor
    if sizes[small].sum() < least and not small.all():
        next_smallest = np.where(small, sizes.max() + 1, sizes).argmin()
        small[next_smallest] = True
    if small.all():
        return None
    conditions = [condition for condition, is_small in zip(factor.conditions, small, strict=True) if not is_small]
    other = f"{factor.name}=other"
    if other in factor.conditions:
        other = f"{factor.name}=(pooled)"
    codes = np.where(small, len(conditions), np.cumsum(~small) - 1)[factor.codes]
    return replace(factor, codes=codes, conditions=(*conditions, other))


def _cuts(values: Array, bins: int, dated: bool) -> list[float]:
    """Cuts as near the quantiles as ties allow, each the shortest decimal that falls between two observed values.

    A date is cut at the last one below.
    """
    distinct, counts = np.unique(values, return_counts=True)
    share_below = np.cumsum(counts)[:-1] / len(values)  # each gap between neighbouring values
    wanted = np.arange(1, bins) / bins
    above = np.minimum(np.searchsorted(share_below, wanted), len(share_below) - 1)
    below = np.maximum(above - 1, 0)
    is_below_nearer = np.abs(share_below[below] - wanted) <= np.abs(share_below[above] - wanted)
    gaps = set(np.where(is_below_nearer, below, above).tolist())
    cuts = []
    for gap in sorted(gaps):
        low, high = float(distinct[gap]), float(distinct[gap + 1])
        cuts.append(low if dated else _shortest_between(low, high))
    return cuts


def _shortest_between(low: float, high: float) -> float:
    """Their midpoint, in the fewest digits that keep it strictly between them; or `low` if none do."""
    for digits in range(1, MOST_DIGITS + 1):
        rounded = float(f"{(low + high) / 2:.{digits}g}")
        if low < rounded < high:
            return rounded
    return low
