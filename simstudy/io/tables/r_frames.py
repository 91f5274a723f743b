"""A data frame that R saved, with each column as R would read it."""

from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simstudy.data import format_value
from simstudy.errors import InputError, listing
from simstudy.io.tables.unusable import NOT_PLAIN, REPEATED, repeated_names

_MISSING_INTEGER64 = np.iinfo(np.int64).min
_SECONDS_PER_DAY = 86400
_FURTHEST_SECONDS = 1e12  # from 1970; a date beyond that, such as Inf, is missing


def read_r_frame(content: bytes, path: Path, encoding: str | None) -> pd.DataFrame:
    import rdata

    from simstudy.io.tables.r_objects import data_frames

    classes: dict[Any, Any] = {
        "data.frame": _frame,
        "factor": _factor,
        "ordered": _factor,
        "Date": partial(_dates, unit_seconds=_SECONDS_PER_DAY),
        "POSIXct": partial(_dates, unit_seconds=1),
        "haven_labelled": _labelled,
        "integer64": _integer64,
    }
    frames = data_frames(content)
    if len(frames) != 1:
        names = f" ({listing(frames)})" if frames else ""
        raise InputError(f"{path} must hold one data frame, but holds {len(frames)}{names}. Save it with saveRDS.")
    (frame,) = frames.values()
    return rdata.conversion.convert(frame, classes, default_encoding=encoding or "utf-8")


def labelled_factor(column: pd.Series, labels: Mapping[Any, str]) -> pd.Series:
    """The column as an ordered factor of its labels. Two values with one label stay apart."""
    words = [str(label).strip() for label in labels.values()]
    levels = {}
    for value, word in zip(labels, words, strict=True):
        levels[value] = f"{word} ({format_value(value)})" if words.count(word) > 1 else word
    return column.map(levels).astype(pd.CategoricalDtype(list(levels.values()), ordered=True))


def _frame(columns: Mapping[str, Any], attributes: Mapping[str, Any]) -> pd.DataFrame:
    row_names = attributes["row.names"]
    is_compact = np.ma.is_masked(row_names) and len(row_names) == 2  # an NA, and then the count
    n_rows = abs(int(row_names[1])) if is_compact else len(row_names)
    frame = pd.DataFrame({str(name): _column(values, n_rows) for name, values in columns.items()})
    for name in repeated_names([str(name) for name in attributes["names"]]):  # of which `columns` has only the last
        frame[name] = REPEATED
    return frame


def _column(values: Any, n_rows: int) -> pd.Series:
    """A matrix of one column, such as `scale` returns, is that column."""
    if isinstance(values, pd.Series):
        return values
    if isinstance(values, list | dict | pd.DataFrame) or np.shape(values) not in ((n_rows,), (n_rows, 1)):
        return pd.Series([NOT_PLAIN] * n_rows)
    return _series(values)


def _series(values: Any) -> pd.Series:
    column = pd.Series(np.asarray(np.ma.getdata(values)).ravel())
    is_missing = np.ma.getmaskarray(values).ravel() if np.ma.is_masked(values) else None
    return (
        column
        if is_missing is None
        else column.convert_dtypes(convert_integer=column.dtype.kind == "i").mask(is_missing)
    )


def _factor(codes: Any, attributes: Mapping[str, Any]) -> pd.Series:
    """In R the first level is the reference, ordered or not. The level that `addNA` makes is missing."""
    levels = _series(attributes["levels"])
    return labelled_factor(pd.Series(_numbers(codes)), {code + 1: level for code, level in levels.dropna().items()})


def _dates(values: Any, attributes: Mapping[str, Any], unit_seconds: int) -> pd.Series:
    """In the column's time zone, if it names one that is known."""
    seconds = _numbers(values) * unit_seconds
    seconds[~(np.abs(seconds) < _FURTHEST_SECONDS)] = np.nan
    has_fractions = np.nansum(seconds % 1) > 0
    times = pd.Series(np.round(seconds * 1e6).astype("M8[us]") if has_fractions else seconds.astype("M8[s]"))
    zone = str(np.ravel(attributes.get("tzone", ""))[0])
    if zone:
        with suppress(KeyError, ValueError):
            return times.dt.tz_localize("UTC").dt.tz_convert(zone)
    return times


def _integer64(values: Any, _: Any) -> pd.Series:
    """The package bit64 keeps their bits in doubles."""
    numbers = np.ascontiguousarray(np.ma.getdata(values), dtype=np.float64).view(np.int64)
    return pd.Series(pd.arrays.IntegerArray(numbers, numbers == _MISSING_INTEGER64))


def _labelled(values: Any, attributes: Mapping[str, Any]) -> pd.Series:
    """Declared missing codes are missing, and so are the tagged NAs, whatever their labels."""
    column = _series(values)
    if "na_values" in attributes:
        column = column.mask(column.isin(np.asarray(attributes["na_values"]).tolist()))
    if "na_range" in attributes:
        column = column.mask(column.between(*np.asarray(attributes["na_range"]).tolist()))
    labels = attributes.get("labels")
    if labels is None or not hasattr(labels, "coords"):
        return column
    pairs = zip(labels.values.tolist(), labels.coords[labels.dims[0]].values.tolist(), strict=True)
    known = dict(sorted((value, label) for value, label in pairs if not pd.isna(value)))
    return labelled_factor(column, known) if set(column.dropna()) <= known.keys() else column


def _numbers(values: Any) -> np.ndarray:
    return np.ma.filled(np.ma.asarray(values, dtype=np.float64), np.nan).ravel()
