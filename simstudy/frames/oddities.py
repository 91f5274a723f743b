"""Values that are legal, but seldom what their owner meant. Each gets a note with the flag that mends it."""

import re
import shlex
import unicodedata
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from simstudy.data import format_value
from simstudy.errors import counted, listing
from simstudy.frames import columns

MOST_CODES = 10
_SENTINEL = re.compile(r"-?(9+[5-9]?|77+|88+)(\.9+)?|-(1+|66+|10{2,})")


def coded_arms(frame: pd.DataFrame, variables: Sequence[str]) -> Iterator[str]:
    """Variables that take a few whole numbers, which may be the codes of arms rather than doses."""
    coded = {}
    for name in variables:
        if columns.is_numeric(frame[name]) and 2 < len(values := frame[name].unique()) <= MOST_CODES:
            coded[name] = np.sort(values)
    if coded := {name: values for name, values in coded.items() if not (values % 1).any()}:
        name, values = next(iter(coded.items()))
        others = f" So {'is' if len(coded) == 2 else 'are'} {listing(list(coded)[1:])}." * (len(coded) > 1)
        yield (
            f"{name} takes only the values {listing(map(format_value, values.tolist()), MOST_CODES)}, and is taken as a "
            f"dose, with a straight-line effect.{others} If the values are codes of arms, give --categorical "
            f"{shlex.quote(name)}{' and the others' * (len(coded) > 1)}."
        )


def far_values(column: pd.Series, kept: np.ndarray, any_value: bool) -> Iterator[str]:
    """Values like −999 that lie well outside the rest. With `any_value`, also an extreme that lies very far outside."""
    values = np.unique(column.to_numpy()[kept])
    values = values[~np.isnan(values)]
    ends = {*values[:3].tolist(), *values[-3:].tolist()}
    far = _outside(values, [own for own in ends if _SENTINEL.fullmatch(format_value(own))], 0.5)
    if any_value and not far and len(values) > 10:
        far = _outside(values, [values[0]], 5) + _outside(values, [values[-1]], 5)
    rest = np.setdiff1d(values, far)
    for value in map(float, far):
        where = (column == value).to_numpy() & kept
        more = f" and {counted(where.sum() - 1, 'other row')}" * bool(where.sum() > 1)
        yield (
            f"Warning: {column.name} is {format_value(value)} in {columns.locate(column, where)}{more}, far from its "
            f"other values ({rest[0]:.4g} to {rest[-1]:.4g}), and may swamp them. If that stands for missing, give "
            f"--na {shlex.quote(f'{column.name}={format_value(value)}')}."
        )


def _outside(values: np.ndarray, suspects: Sequence[float], gap: float) -> list[float]:
    """The suspects that are further than `gap` times the range of the other values from them, and more than 3."""
    rest = np.setdiff1d(values, suspects)
    if len(rest) < 2:
        return []
    reach = max(gap * np.ptp(rest), 3 * (gap < 1))
    return sorted(own for own in suspects if own < rest[0] - reach or own > rest[-1] + reach)


def near_levels(column: pd.Series) -> Iterator[str]:
    """Levels that differ only in letter case or in a closing full stop."""
    levels = pd.Series(column.dropna().unique().tolist(), dtype=object)
    plain = levels.map(lambda level: unicodedata.normalize("NFKC", level).casefold().rstrip(".。"))
    if len(alike := levels[plain.duplicated(keep=False)]):
        yield f"Warning: {column.name} has levels that differ only in spelling, and are kept apart: {listing(alike)}."
