"""The subgroups that a covariate can define."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from simstudy.data import Factor, format_value
from simstudy.matrix import Array
from simstudy.preprocessing.columns import MISSING_LEVEL, Coding, is_numeric
from simstudy.preprocessing.dates import format_day

Words: TypeAlias = Callable[[float], str]


def to_factor(column: pd.Series, bins: int, dated: bool = False) -> Factor:
    """A covariate's subgroups: by level, or a number with over two values at its quantiles; the missing on their own."""
    name, absent = str(column.name), column.isna().to_numpy()
    words: Words = format_day if dated else format_value
    if not is_numeric(column):
        coding = Coding.of(name, column)
        codes, conditions = coding.codes(column), [f"{name}={level}" for level in coding.levels or ()]
    elif len(values := np.unique(column.dropna())) <= 2:
        codes, conditions = np.searchsorted(values, column), [f"{name}={words(v)}" for v in values.tolist()]
    else:
        cuts = _cuts(column.dropna().to_numpy(), bins, dated)
        above, below = [f"{name}>{words(cut)}" for cut in cuts], [f"{name}<={words(cut)}" for cut in cuts]
        codes = np.searchsorted(cuts, column)
        conditions = [below[0], *(f"{low} & {high}" for low, high in zip(above, below[1:], strict=False)), above[-1]]
    if absent.any():
        codes = np.where(absent, len(conditions), codes)
        conditions.append(f"{name}={MISSING_LEVEL if f'{name}={MISSING_LEVEL}' not in conditions else 'NA'}")
    return Factor(name, codes, tuple(conditions))


def to_cuts(column: pd.Series, bins: int, dated: bool = False) -> list[Factor]:
    """For a number with over two values, a factor for each cut that `to_factor` would make."""
    values = column.dropna().to_numpy()
    if not is_numeric(column) or ((values == values.min()) | (values == values.max())).all():
        return []
    name, absent, factors = str(column.name), column.isna().to_numpy(), []
    for cut in _cuts(values, bins, dated):
        at = format_day(cut) if dated else format_value(cut)
        conditions = (f"{name}<={at}", f"{name}>{at}", f"{name}={MISSING_LEVEL}")[: 2 + int(absent.any())]
        factors.append(Factor(name, np.where(absent, 2, column.to_numpy() > cut).astype(np.int8), conditions))
    return factors


def pooled(factor: Factor, least: int) -> Factor | None:
    """The factor with its levels of under `least` rows pooled as `other`, or None if fewer than two levels remain.

    A pool that is itself too small takes in the next smallest level.
    """
    sizes = np.bincount(factor.codes, minlength=len(factor.conditions))
    small = sizes < least
    if not small.any():
        return factor
    if sizes[small].sum() < least and not small.all():
        small[np.where(small, sizes.max() + 1, sizes).argmin()] = True
    if small.all():
        return None
    conditions = [own for own, is_small in zip(factor.conditions, small, strict=True) if not is_small]
    other = f"{factor.name}=other" if f"{factor.name}=other" not in factor.conditions else f"{factor.name}=(pooled)"
    codes = np.where(small, len(conditions), np.cumsum(~small) - 1)[factor.codes]
    return replace(factor, codes=codes, conditions=(*conditions, other))


def _cuts(values: Array, bins: int, dated: bool) -> list[float]:
    """Cuts as near the quantiles as ties allow, each the shortest decimal that falls between two observed values.

    A date is cut at the last one below.
    """
    distinct, counts = np.unique(values, return_counts=True)
    below = np.cumsum(counts)[:-1] / len(values)
    cuts = []
    for gap in sorted({int(np.abs(below - step / bins).argmin()) for step in range(1, bins)}):
        low, high = float(distinct[gap]), float(distinct[gap + 1])
        rounded = (float(f"{(low + high) / 2:.{digits}g}") for digits in range(1, 18))
        cuts.append(low if dated else next((cut for cut in rounded if low < cut < high), low))
    return cuts
