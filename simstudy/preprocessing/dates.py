"""Dates in their usual spellings, as days since 1970."""

import re
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from simstudy._utils.spelling import option
from simstudy.errors import InputError, counted
from simstudy.matrix import Array
from simstudy.notes import Note, warning
from simstudy.preprocessing.columns import locate

DateOrder: TypeAlias = Literal["dmy", "mdy"]

_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_ZONE = r"(?P<zone>z|utc|gmt|[a-z]{1,3}[sd]?t|[+-]\d\d:?(?:\d\d)?)"
_TIME = rf"(?:[T ,:]+(?P<h>\d\d?):(?P<min>\d\d)(?::(?P<s>\d\d(?:\.\d+)?))? ?(?P<half>[ap]m)? ?{_ZONE}?)?"
_DAY = r"(?P<d>\d\d?)(?:st|nd|rd|th)?"
_YEAR = r"(?P<y>\d{4}|\d\d)"
_NAME = r"(?P<m>[a-z]{3,9})\.?"
# The groups y, m and d are the year, month and day. The groups a and b are the day and month in an unknown order.
_FORMS = [
    re.compile(rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?{form}{_TIME}", re.IGNORECASE)
    for form in (
        r"(?P<y>\d{4})(?P<by>[-/.]) ?(?P<m>\d\d?)(?P=by) ?(?P<d>\d\d?)\.?",
        r"(?P<y>\d{4}) ?[年년] ?(?P<m>\d\d?) ?[月월](?: ?(?P<d>\d\d?) ?[日일])?",
        rf"(?P<a>\d\d?)(?P<by>[-/.]) ?(?P<b>\d\d?)(?P=by) ?{_YEAR}",
        rf"{_DAY}[-/. ]*{_NAME}[-/, ]*{_YEAR}",
        rf"{_NAME}[-/ ]{_DAY}[-/, ]+{_YEAR}",
        rf"(?P<y>\d{{4}})[-/ ]{_NAME}[-/ ]{_DAY}",
        r"(?P<y>(?:19|20)\d\d)[-/](?P<m>\d\d)",
        r"(?P<m>\d\d?)[-/](?P<y>(?:19|20)\d\d)",
        rf"{_NAME}[-/ ](?P<y>\d{{4}})",
    )
]
_SAMPLED = 50  # the first values, of which most must be dates for the whole column to be tried
_FACTOR_LEVELS = 12  # a column with no more distinct values may be a factor, of which some levels are dates
_STRAY_SHARE = 0.1  # of such a column's rows, up to which other values are taken to be mistakes
_USUAL_PIVOT = 69  # two-digit years from this one are in the 1900s, as in strptime
_BIRTH_PIVOT = 30
_COMPACT_RANGE = (19000101, 20991231)
_SECONDS_PER_DAY = 86400
_MINUTES_PER_DAY = 1440
_LATEST_SHORT = 60 * 365.25  # 2030, after which a two-digit year is more likely one of birth
_EPOCH = pd.Timestamp(0)


def as_days(column: pd.Series, order: DateOrder | None) -> tuple[pd.Series, list[Note]] | None:
    """The column in days, and notes on what had to be assumed; or None if it does not hold dates."""
    if pd.api.types.is_datetime64_any_dtype(column):
        return (pd.to_datetime(column).dt.tz_localize(None) - _EPOCH) / pd.Timedelta(days=1), []
    if pd.api.types.is_numeric_dtype(column):
        return _compact(column)
    head = [_match(value) for value in column.dropna().head(_SAMPLED)]
    if sum(match is not None for match in head) <= len(head) / 2:
        return None
    codes, distinct = pd.factorize(column.astype(object).map(str, na_action="ignore"))
    matches = [_match(value) for value in distinct]
    readings = {}
    for candidate in _orders_to_try(matches, order):
        readings[candidate] = np.array([_days(match, candidate) for match in matches])
    best = min(readings, key=lambda candidate: np.isnan(readings[candidate]).sum())
    days = readings[best]

    wrong = np.isin(codes, np.flatnonzero(np.isnan(days)))
    if wrong.any():
        if len(distinct) <= _FACTOR_LEVELS and wrong.sum() > _STRAY_SHARE * column.count():
            return None
        raise _not_all_dates(column, wrong, order)

    notes = _ambiguity_notes(column, distinct, readings, best)
    has_short_years = any(match is not None and len(match["y"]) == 2 for match in matches)
    if has_short_years and days.max() > _LATEST_SHORT:
        days = np.array([_days(match, best, _BIRTH_PIVOT) for match in matches])
        notes.append(
            warning(
                f"{column.name} has two-digit years. Those from 30 are read as 1930 onward, and the rest as 2000 onward."
            )
        )
    return pd.Series(np.append(days, np.nan)[codes], column.index, name=column.name), notes


def _orders_to_try(matches: list[re.Match[str] | None], order: DateOrder | None) -> list[DateOrder]:
    """The likelier first: slashes suggest that the month comes first, and dots and dashes the day."""
    if order:
        return [order]
    if any(match and match.groupdict().get("by") == "/" for match in matches):
        return ["mdy", "dmy"]
    return ["dmy", "mdy"]


def _not_all_dates(column: pd.Series, wrong: Array, order: DateOrder | None) -> InputError:
    doubt = f" Or is {option('date_order')} wrong?" if order else ""
    return InputError(
        f"column '{column.name}' holds dates, except for '{column[wrong].iloc[0]}' in {locate(column, wrong)} "
        f"({counted(wrong.sum(), 'such row')}). Correct it, name it in {option('na')}, or name the column in "
        f"{option('categorical')}.{doubt}"
    )


def _ambiguity_notes(
    column: pd.Series, distinct: pd.Index, readings: dict[DateOrder, Array], chosen: DateOrder
) -> list[Note]:
    """A warning, if the other order of day and month also reads every distinct value, and some of them differently."""
    other: DateOrder = "mdy" if chosen == "dmy" else "dmy"
    if other not in readings or np.isnan(readings[other]).any():
        return []
    differs = readings[other] != readings[chosen]
    if not differs.any():
        return []
    example = differs.argmax()
    return [
        warning(
            f"day and month are ambiguous in {column.name}. '{distinct[example]}' is read as "
            f"{format_day(readings[chosen][example])}; if that is wrong, give {option('date_order', other)}."
        )
    ]


def format_day(days: float) -> str:
    """As ISO 8601 has it, with the time of day if there is one."""
    return str(np.datetime64(round(days * _SECONDS_PER_DAY), "s")).removesuffix("T00:00:00")


def _compact(column: pd.Series) -> tuple[pd.Series, list[Note]] | None:
    """Whole numbers such as 20210106, if every one is a date."""
    if not column.count() or column.dtype.kind not in "iuf":
        return None
    earliest, latest = _COMPACT_RANGE
    if not (column.min() >= earliest and column.max() <= latest) or (column.dropna() % 1).any():
        return None
    dates = pd.to_datetime(column.astype("Int64").astype("string"), format="%Y%m%d", errors="coerce")
    if dates.count() != column.count() or dates.count() <= 2:
        return None
    return (dates - _EPOCH) / pd.Timedelta(days=1), []


def _match(value: object) -> re.Match[str] | None:
    """The first form that the value has, with a real month if that is a word."""
    text = " ".join(str(value).split())
    for form in _FORMS:
        match = form.fullmatch(text)
        if match and _month(match, "mdy"):
            return match
    return None


def _month(match: re.Match[str], order: DateOrder) -> int:
    """0 for a word that is no month."""
    word = (match.groupdict().get("m") or match["b" if order == "dmy" else "a"]).lower()
    if word.isdigit():
        return int(word)
    for number, month in enumerate(_MONTHS, 1):
        if month.startswith(word):
            return number
    return 0


def _days(match: re.Match[str] | None, order: DateOrder, pivot: int = _USUAL_PIVOT) -> float:
    """Days since 1970, or NaN if there is no such date. Two-digit years from `pivot` are in the 1900s."""
    if match is None:
        return np.nan
    parts = match.groupdict()
    day = int(parts.get("d") or parts.get("a" if order == "dmy" else "b") or 1)
    year = int(parts["y"])
    if year < 100:
        year += 2000 if year < pivot else 1900
    try:
        days = float(np.datetime64(f"{year:04}-{_month(match, order):02}-{day:02}").astype(np.int64))
    except ValueError:
        return np.nan
    return days + _minutes(match) / _MINUTES_PER_DAY


def _minutes(match: re.Match[str]) -> float:
    """The time of day, less its zone's offset if that is given in numbers."""
    hour = int(match["h"] or 0)
    if match["half"]:
        hour %= 12
        if match["half"].lower() == "pm":
            hour += 12
    zone = re.sub("[a-zA-Z:]", "", match["zone"] or "")  # ±hh or ±hhmm
    offset = 0
    if zone:
        sign = zone[0]
        offset = int(zone[:3]) * 60 + int(sign + (zone[3:] or "0"))
    return hour * 60 + int(match["min"] or 0) - offset + float(match["s"] or 0) / 60
