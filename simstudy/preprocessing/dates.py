"""Dates in their usual spellings, as days since 1970."""

import re
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from simstudy._utils.spelling import option
from simstudy.errors import InputError, counted
from simstudy.notes import Note, warning

DateOrder: TypeAlias = Literal["dmy", "mdy"]

_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_ZONE = r"(?P<zone>z|utc|gmt|[a-z]{1,3}[sd]?t|[+-]\d\d:?(?:\d\d)?)"
_TIME = rf"(?:[T ,:]+(?P<h>\d\d?):(?P<min>\d\d)(?::(?P<s>\d\d(?:\.\d+)?))? ?(?P<half>[ap]m)? ?{_ZONE}?)?"
_DAY, _YEAR, _NAME = r"(?P<d>\d\d?)(?:st|nd|rd|th)?", r"(?P<y>\d{4}|\d\d)", r"(?P<m>[a-z]{3,9})\.?"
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
_SAMPLED = 50
_LATEST_SHORT = 60 * 365.25  # 2030, after which a two-digit year is more likely one of birth
_EPOCH = pd.Timestamp(0)


def as_days(column: pd.Series, order: DateOrder | None) -> tuple[pd.Series, list[Note]] | None:
    """The column in days, and notes on what had to be assumed; or None if it does not hold dates."""
    if pd.api.types.is_datetime64_any_dtype(column):
        return (pd.to_datetime(column, utc=True).dt.tz_localize(None) - _EPOCH) / pd.Timedelta(days=1), []
    if pd.api.types.is_numeric_dtype(column):
        return _compact(column)
    head = [_match(value) for value in column.dropna().head(_SAMPLED)]
    if sum(match is not None for match in head) <= len(head) / 2:
        return None
    codes, distinct = pd.factorize(column.astype(object).map(str, na_action="ignore"))
    matches = [_match(value) for value in distinct]
    orders: list[DateOrder] = [order] if order else ["dmy", "mdy"]
    if any(match and match.groupdict().get("by") == "/" for match in matches):
        orders.reverse()  # slashes suggest the month first, and dots and dashes the day
    readings = {own: np.array([_days(match, own) for match in matches]) for own in orders}
    best = min(readings, key=lambda own: np.isnan(readings[own]).sum())
    days, notes = readings[best], []
    if (wrong := np.isin(codes, np.flatnonzero(np.isnan(days)))).any():
        if len(distinct) <= 12 and wrong.sum() > 0.1 * column.count():
            return None  # a factor, of which some levels are dates
        raise InputError(
            f"column '{column.name}' holds dates, except for '{column[wrong].iloc[0]}' in row {wrong.argmax() + 1} "
            f"({counted(wrong.sum(), 'such row')}). Correct it, name it in {option('na')}, or name the column in "
            f"{option('categorical')}." + f" Or is {option('date_order')} wrong?" * bool(order)
        )
    other = next((own for own in readings.values() if own is not days and not np.isnan(own).any()), days)
    if (differ := other != days).any():
        notes.append(
            warning(
                f"day and month are ambiguous in {column.name}. '{distinct[differ.argmax()]}' is read as "
                f"{format_day(days[differ.argmax()])}; if that is wrong, give {option('date_order', best.translate(_SWAP))}."
            )
        )
    short = [match is not None and len(match["y"]) == 2 for match in matches]
    if any(short) and days.max() > _LATEST_SHORT:
        days = np.array([_days(match, best, 30) for match in matches])
        notes.append(
            warning(
                f"{column.name} has two-digit years. Those from 30 are read as 1930 onward, and the rest as 2000 onward."
            )
        )
    return pd.Series(np.append(days, np.nan)[codes], column.index, name=column.name), notes


_SWAP = str.maketrans("dm", "md")


def format_day(days: float) -> str:
    """As ISO 8601 has it, with the time of day if there is one."""
    return str(np.datetime64(round(days * 86400), "s")).removesuffix("T00:00:00")


def _compact(column: pd.Series) -> tuple[pd.Series, list[Note]] | None:
    """Whole numbers such as 20210106, if every one is a date."""
    if not column.count() or column.dtype.kind not in "iuf":
        return None
    if not (column.min() >= 19000101 and column.max() <= 20991231) or (column.dropna() % 1).any():
        return None
    dates = pd.to_datetime(column.astype("Int64").astype("string"), format="%Y%m%d", errors="coerce")
    return ((dates - _EPOCH) / pd.Timedelta(days=1), []) if dates.count() == column.count() > 2 else None


def _match(value: object) -> re.Match[str] | None:
    text = " ".join(str(value).split())
    return next((match for form in _FORMS if (match := form.fullmatch(text)) and _month(match, "mdy")), None)


def _month(match: re.Match[str], order: DateOrder) -> int:
    """0 for a word that is no month."""
    word = (match.groupdict().get("m") or match["b" if order == "dmy" else "a"]).lower()
    return int(word) if word.isdigit() else next((k for k, own in enumerate(_MONTHS, 1) if own.startswith(word)), 0)


def _days(match: re.Match[str] | None, order: DateOrder, pivot: int = 69) -> float:
    if match is None:
        return np.nan
    parts = match.groupdict()
    year, day = int(parts["y"]), int(parts.get("d") or parts.get("a" if order == "dmy" else "b") or 1)
    year += 0 if year > 99 else 2000 if year < pivot else 1900
    try:
        days = float(np.datetime64(f"{year:04}-{_month(match, order):02}-{day:02}").astype(np.int64))
    except ValueError:
        return np.nan
    hour, zone = int(parts["h"] or 0), re.sub("[a-zA-Z:]", "", parts["zone"] or "")
    hour = hour % 12 + 12 * (parts["half"].lower() == "pm") if parts["half"] else hour
    offset = int(zone[:3]) * 60 + int(zone[0] + (zone[3:] or "0")) if zone else 0
    return days + (hour * 60 + int(parts["min"] or 0) - offset + float(parts["s"] or 0) / 60) / 1440
