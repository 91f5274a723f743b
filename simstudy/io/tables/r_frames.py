"""A data frame that R saved, with each column as R would read it."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simstudy.data import format_value
from simstudy.errors import InputError
from simstudy.io.tables.unusable import NOT_PLAIN

_MISSING_INTEGER64 = np.iinfo(np.int64).min


def read_r_frame(content: bytes, path: Path, encoding: str | None) -> pd.DataFrame:
    import rdata

    classes: dict[Any, Any] = {
        "data.frame": _frame,
        "factor": _factor,
        "ordered": _factor,
        "Date": partial(_dates, unit="D"),
        "POSIXct": partial(_dates, unit="s"),
        "haven_labelled": _labelled,
        "integer64": _integer64,
    }
    parsed = rdata.parser.parse_data(content, extension=".rda" if content.startswith(b"RD") else ".rds")
    value = rdata.conversion.convert(parsed, classes, default_encoding=encoding or "utf-8")
    objects = value.values() if isinstance(value, dict) else [value]
    frames = [item for item in objects if isinstance(item, pd.DataFrame)]
    if len(frames) != 1:
        raise InputError(f"{path} must hold one data frame, but holds {len(frames)}. Save it with saveRDS.")
    return frames[0]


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
    return pd.DataFrame({str(name): _column(values, n_rows) for name, values in columns.items()})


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


def _dates(values: Any, _: Any, unit: str) -> pd.Series:
    return pd.Series(pd.to_datetime(_numbers(values), unit=unit))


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
