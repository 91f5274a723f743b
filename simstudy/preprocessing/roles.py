"""Columns that say how a row was sampled or observed: its stratum, cluster, weight and event."""

import numpy as np
import pandas as pd

from simstudy._utils.spelling import option
from simstudy.data import format_value
from simstudy.errors import InputError, listing
from simstudy.preprocessing import columns

_TRUTHS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}


def one_column(table: pd.DataFrame, pattern: str | None, role: str) -> list[str]:
    """A list of the one column that plays this role, or an empty list."""
    names = [] if pattern is None else columns.select(table, pattern, role)
    if len(names) > 1:
        raise InputError(f"the {role} must be one column, but '{pattern}' matches {listing(names)}")
    return names


def labels(column: pd.Series) -> pd.Series:
    """A number for each distinct value, of any type, with the missing ones left missing."""
    codes = pd.factorize(column)[0]
    return pd.Series(np.where(codes < 0, np.nan, codes), column.index, name=column.name)


def weights(column: pd.Series) -> pd.Series:
    if not columns.is_numeric(column):
        raise InputError(f"the weights '{column.name}' must be numbers, not {listing(column.dropna().unique(), 3)}")
    negative = column < 0
    if negative.any():
        raise InputError(f"the weights '{column.name}' are negative in {columns.locate(column, negative)}")
    return column


def events(column: pd.Series, by_reference: bool) -> pd.Series:
    """The column as numbers that are 0 where the time is censored, which `by_reference` is at its first level."""
    if by_reference:
        return column.cat.codes.astype(np.float64).mask(column.isna())
    values = [format_value(value) for value in sorted(column.dropna().unique().tolist())]
    if columns.is_numeric(column):
        numbers = column
    else:
        numbers = column.astype(object).str.casefold().map(_TRUTHS).astype(np.float64)
    has_other_words = numbers.count() < column.count()
    is_ambiguous = len(values) > 1 and not (numbers == 0).any()
    if has_other_words or is_ambiguous or (numbers < 0).any() or (numbers.dropna() % 1).any():
        raise InputError(
            f"the event column '{column.name}' must be 0 where the time is censored and 1 where the event happened, "
            f"but its values are {listing(values, 5)}. Name the one that means censored: "
            f"{option('reference', {column.name: 'VALUE'})}."
        )
    return numbers
