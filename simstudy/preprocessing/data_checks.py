"""Values that are legal, but seldom what their owner meant. Each gets a note with the option that mends it."""

import re
import unicodedata
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from simstudy._utils.spelling import option
from simstudy.data import format_value
from simstudy.errors import counted, listing
from simstudy.notes import Note, warning
from simstudy.preprocessing import columns
from simstudy.preprocessing.dates import format_day

MOST_CODES = 10
_SENTINEL = re.compile(r"-?(9+[5-9]?|77+|88+)(\.9+)?|-(1+|66+|10{2,}|3276[78])")


def coded_arms(frame: pd.DataFrame, variables: Sequence[str]) -> Iterator[Note]:
    """Variables that take a few whole numbers, which may be the codes of arms rather than doses."""
    coded = {}
    for name in variables:
        if columns.is_numeric(frame[name]) and 2 < len(values := frame[name].unique()) <= MOST_CODES:
            coded[name] = np.sort(values)
    if coded := {name: values for name, values in coded.items() if not (values % 1).any()}:
        name, values = next(iter(coded.items()))
        others = f" So {'is' if len(coded) == 2 else 'are'} {listing(list(coded)[1:])}." * (len(coded) > 1)
        yield Note(
            f"{name} takes only the values {listing(map(format_value, values.tolist()), MOST_CODES)}, and is taken as a "
            f"dose, with a straight-line effect.{others} If the values are codes of arms, give "
            f"{option('categorical', name)}{' and the others' * (len(coded) > 1)}."
        )


def far_values(column: pd.Series, kept: np.ndarray, any_value: bool, dated: bool = False) -> Iterator[Note]:
    """Values like −999 that lie well outside the rest. With `any_value`, also any few that lie very far outside."""
    values = np.unique(column.to_numpy()[kept])
    values = values[~np.isnan(values)]
    codes = [own for own in {*values[:4].tolist(), *values[-4:].tolist()} if _SENTINEL.fullmatch(format_value(own))]
    far = [] if dated else _outside(values, codes, 0.5)
    rest = np.setdiff1d(values, codes)
    if not dated and len(rest) > 10 and rest[0] > 0 and rest[0] > 4 * (rest[5] - rest[0]):  # it is never negative
        far = sorted({*far, *(own for own in codes if own < 0)})
    for count in range(1, 5) if (any_value or dated) and len(values) > 20 else ():
        for ends in (values[:count], values[-count:], [*values[:count], *values[-count:]]):
            far = far or _outside(values, list(ends), 5)
    rest, words = np.setdiff1d(values, far), format_day if dated else format_value
    for value in map(float, far):
        span = " to ".join(format_day(own) if dated else f"{own:.4g}" for own in (rest[0], rest[-1]))
        where = (column == value).to_numpy() & kept
        more = f" and {counted(where.sum() - 1, 'other row')}" * bool(where.sum() > 1)
        yield warning(
            f"{column.name} is {words(value)} in {columns.locate(column, where)}{more}, far from its "
            f"other values ({span}), and may swamp them. If that stands for missing, give "
            f"{option('na', f'{column.name}={words(value)}')}."
        )


def _outside(values: np.ndarray, suspects: Sequence[float], gap: float) -> list[float]:
    """The suspects that are further than `gap` times the range of the other values from them, and more than 3."""
    rest = np.setdiff1d(values, suspects)
    if len(rest) < 2:
        return []
    reach = max(gap * np.ptp(rest), 3 * (gap < 1))
    return sorted(own for own in suspects if own < rest[0] - reach or own > rest[-1] + reach)


def near_levels(column: pd.Series) -> Iterator[Note]:
    """Levels that differ only in letter case or in a closing full stop."""
    levels = pd.Series(column.dropna().unique().tolist(), dtype=object)
    plain = levels.map(lambda level: unicodedata.normalize("NFKC", level).casefold().rstrip(".。"))
    if len(alike := levels[plain.duplicated(keep=False)]):
        yield warning(f"{column.name} has levels that differ only in spelling, and are kept apart: {listing(alike)}.")
