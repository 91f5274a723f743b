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
END_VALUES = 4  # the distinct values at each end of a column that are looked at
CODE_GAP = 0.5  # ranges of the other values, by which a code like −999 must lie outside them
LEAST_CODE_DISTANCE = 3  # and the same in the column's units
OUTLIER_GAP = 5  # ranges of the other values, by which any other value must lie outside them
VALUES_FOR_OUTLIERS = 20  # it takes more distinct values than this to call some of them outliers
VALUES_FOR_SIGN = 10  # and more than this to say that a column is never negative
_SENTINEL = re.compile(r"-?(9+[5-9]?|77+|88+)(\.9+)?|-(1+|66+|10{2,}|3276[78])")


def coded_arms(frame: pd.DataFrame, variables: Sequence[str]) -> Iterator[Note]:
    """Variables that take a few whole numbers, which may be the codes of arms rather than doses."""
    coded = {}
    for name in variables:
        if columns.is_numeric(column := frame[name]):
            values = column.unique()
            if 2 < len(values) <= MOST_CODES and not (values % 1).any():
                coded[name] = np.sort(values)
    if not coded:
        return
    first, *others = coded
    shown = listing(map(format_value, coded[first].tolist()), MOST_CODES)
    verb = "is" if len(others) == 1 else "are"
    likewise = f" So {verb} {listing(others)}." if others else ""
    and_others = " and the others" if others else ""
    yield Note(
        f"{first} takes only the values {shown}, and is taken as a dose, with a straight-line effect.{likewise} "
        f"If the values are codes of arms, give {option('categorical', first)}{and_others}."
    )


def far_values(column: pd.Series, kept: np.ndarray, any_value: bool, dated: bool = False) -> Iterator[Note]:
    """Values like −999 that lie well outside the rest. With `any_value`, also any few that lie very far outside."""
    values = np.unique(column.to_numpy()[kept])
    values = values[~np.isnan(values)]
    far = [] if dated else _missing_codes(values)
    if not far and (any_value or dated):
        far = _outliers(values)
    if not far:
        return
    rest = np.setdiff1d(values, far)
    words = format_day if dated else format_value
    for value in map(float, far):
        span = " to ".join(format_day(end) if dated else f"{end:.4g}" for end in (rest[0], rest[-1]))
        has_value = (column == value).to_numpy() & kept
        n_others = has_value.sum() - 1
        more = f" and {counted(n_others, 'other row')}" if n_others > 0 else ""
        yield warning(
            f"{column.name} is {words(value)} in {columns.locate(column, has_value)}{more}, far from its "
            f"other values ({span}), and may swamp them. If that stands for missing, give "
            f"{option('na', f'{column.name}={words(value)}')}."
        )


def _missing_codes(values: np.ndarray) -> list[float]:
    """Of these sorted distinct values, those that are spelt like a code for missing and lie outside the rest."""
    ends = {*values[:END_VALUES].tolist(), *values[-END_VALUES:].tolist()}
    codes = [value for value in ends if _SENTINEL.fullmatch(format_value(value))]
    if not codes:
        return []
    far = _outside(values, codes, CODE_GAP, LEAST_CODE_DISTANCE)
    if _is_never_negative(np.setdiff1d(values, codes)):
        negative = [code for code in codes if code < 0]
        return sorted({*far, *negative})
    return far


def _is_never_negative(values: np.ndarray) -> bool:
    """Whether these sorted distinct values stop well short of 0: by over four times the spread of the lowest six."""
    return bool(len(values) > VALUES_FOR_SIGN and values[0] > 0 and values[0] > 4 * (values[5] - values[0]))


def _outliers(values: np.ndarray) -> list[float]:
    """The fewest of these sorted distinct values, at either end or at both, that lie very far outside the rest."""
    if len(values) <= VALUES_FOR_OUTLIERS:
        return []
    for count in range(1, END_VALUES + 1):
        lowest = list(values[:count])
        highest = list(values[-count:])
        for suspects in (lowest, highest, lowest + highest):
            far = _outside(values, suspects, OUTLIER_GAP)
            if far:
                return far
    return []


def _outside(values: np.ndarray, suspects: Sequence[float], gap: float, least_distance: float = 0) -> list[float]:
    """The suspects that are further from the other values than `gap` times their range, and than `least_distance`."""
    rest = values[~np.isin(values, suspects)]
    if len(rest) < 2:
        return []
    reach = max(gap * np.ptp(rest), least_distance)
    return sorted(value for value in suspects if value < rest[0] - reach or value > rest[-1] + reach)


def near_levels(column: pd.Series) -> Iterator[Note]:
    """Levels that differ only in letter case or in a closing full stop."""
    levels = pd.Series(column.dropna().unique().tolist(), dtype=object)
    plain = levels.map(lambda level: unicodedata.normalize("NFKC", level).casefold().rstrip(".。"))
    alike = levels[plain.duplicated(keep=False)]
    if len(alike):
        yield warning(f"{column.name} has levels that differ only in spelling, and are kept apart: {listing(alike)}.")
