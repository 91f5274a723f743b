"""Columns that say how a row was sampled or observed: its stratum, cluster, weight, exposure and event."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simstudy._utils.spelling import option
from simstudy.data import format_value
from simstudy.errors import InputError, listing, unknown
from simstudy.notes import Note, warning
from simstudy.preprocessing import columns

_CENSORING_NAME = re.compile(r"(?<!un)(?<!not)(?<!not_)(cnsr|censor|(?<![a-z])cens(?![a-z]))|(^|_)alive", re.IGNORECASE)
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


def amounts(column: pd.Series, role: str) -> pd.Series:
    """Weights or exposures."""
    if not columns.is_numeric(column):
        raise InputError(f"the {role} '{column.name}' must be numbers, not {listing(column.dropna().unique(), 3)}")
    negative = column < 0
    if negative.any():
        verb = "are" if role.endswith("s") else "is"
        raise InputError(f"the {role} '{column.name}' {verb} negative in {columns.locate(column, negative)}")
    return column


class Events(NamedTuple):
    """A column that is 1 for an event and 0 for a censored time, how it was read in words, and any doubts."""

    column: pd.Series
    coding: str
    notes: list[Note]


def events(column: pd.Series, by_reference: bool, event_values: Any) -> Events:
    """The events are the `event_values`; or all but the first level, `by_reference`; or else all but 0, no and false."""
    present = column.dropna().unique().tolist()
    values = sorted(present) if columns.is_numeric(column) else [v for v in column.cat.categories if v in present]
    if event_values is not None and by_reference:
        raise InputError(f"give either {option('event_value')} or a {option('reference')} for {column.name}, not both")
    if event_values is not None:
        counted = _named_values(values, event_values, str(column.name))
    elif by_reference:
        counted = [value for value in values if value != column.cat.categories[0]]
    else:
        counted = _usual_events(values, str(column.name))
    happened = listing(map(format_value, counted))
    censored = listing(format_value(value) for value in values if value not in counted) or "0"
    coding = f"censored where {column.name} is {censored}"
    if event_values is not None and len(counted) == len(values):
        coding = "never censored"
    elif (happened, censored) != ("1", "0"):
        coding += f" and an event where it is {happened}"

    notes = []
    if event_values is None and len(counted) > 1:
        notes.append(
            warning(
                f"{column.name} has the codes {happened}, and all count as the event. If only some should, name those in "
                f"{option('event_value')}."
            )
        )
    if event_values is None and not by_reference and (name := _CENSORING_NAME.search(str(column.name))):
        text = (
            f"name {column.name} suggests that it marks the censored times, but its {happened} counts as the event. "
            f"If the events are where it is {censored}, give {option('event_value', censored)}."
        )
        # In R's data sets a column named cens more often marks the events.
        notes.append(Note(f"The {text}") if name[0].lower() == "cens" else warning(f"the {text}"))
    return Events(column.isin(counted).astype(np.float64).mask(column.isna()), coding, notes)


def _named_values(values: list[Any], given: Any, name: str) -> list[Any]:
    def spelt(value: Any) -> str:
        text = format_value(value).strip()
        return re.sub(r"\.0*$", "", text).casefold()

    wanted = list(given) if pd.api.types.is_list_like(given) else [given]
    if not wanted:
        raise InputError(f"{option('event_value')} needs at least one value of {name}")
    for value in wanted:
        if spelt(value) not in map(spelt, values):
            raise unknown(f"event value of {name}", format_value(value), map(format_value, values))
    return [value for value in values if spelt(value) in map(spelt, wanted)]


def _usual_events(values: list[Any], name: str) -> list[Any]:
    numbers = [_TRUTHS.get(value.casefold()) if isinstance(value, str) else value for value in values]
    is_ambiguous = len(values) > 1 and 0 not in numbers
    if is_ambiguous or any(number is None or number < 0 or number % 1 for number in numbers):
        raise InputError(
            f"the event column '{name}' must be 0 where the time is censored and 1 where the event happened, but its values "
            f"are {listing(map(format_value, values), 5)}. Name those that mean the event in {option('event_value')}."
        )
    return [value for value, number in zip(values, numbers, strict=True) if number]
