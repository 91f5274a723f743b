"""Values as they travel to R and back. bridge.R reads and writes the same bytes.

A value is its kind, its length, its rows if it is a matrix, and whether it has names; then its items, and then any names.
A data frame is a list of columns, and a factor a list of its codes, its levels and whether they are ordered. Only R reads those.
"""

import struct
from collections.abc import Mapping, Sequence
from dataclasses import fields, is_dataclass
from pathlib import PurePath
from typing import IO, Any

import numpy as np
import pandas as pd

from simstudy.errors import InputError, UnsuitableData

NULL, LOGICAL, NUMBER, TEXT, LIST, FRAME, FACTOR = range(7)
_HEADER = struct.Struct("<4i")
_KINDS = "numbers, text, True or False, vectors, matrices, DataFrames, lists, dicts and dataclasses"
_NO_MATRIX = -1
_MISSING_TEXT = -1  # in place of its length


def write(value: Any, file: IO[bytes]) -> None:
    """A list of scalars of one type becomes a vector, and any other list or a mapping becomes a list."""
    if is_dataclass(value) and not isinstance(value, type):
        value = {field.name: getattr(value, field.name) for field in fields(value)}
    elif isinstance(value, tuple) and hasattr(value, "_asdict"):
        value = value._asdict()

    if value is None:
        file.write(_HEADER.pack(NULL, 0, _NO_MATRIX, False))
    elif isinstance(value, pd.DataFrame):
        file.write(_HEADER.pack(FRAME, value.shape[1], len(value), True))
        for _, column in value.items():
            _write_column(column, file)
        _write_texts([str(name) for name in value], file)
    elif isinstance(value, pd.Series | pd.Categorical):
        _write_column(pd.Series(value), file)
    elif isinstance(value, Mapping) or (isinstance(value, list | tuple) and not _is_vector(value)):
        file.write(_HEADER.pack(LIST, len(value), _NO_MATRIX, isinstance(value, Mapping)))
        for item in value.values() if isinstance(value, Mapping) else value:
            write(item, file)
        if isinstance(value, Mapping):
            _write_texts([str(name) for name in value], file)
    else:
        _write_array(str(value) if isinstance(value, PurePath) else value, file)


def read(file: IO[bytes]) -> Any:
    """None, a vector, a list, or a dict if the list has names. A logical vector with an NA comes as objects."""
    kind, length, _, has_names = _HEADER.unpack(file.read(_HEADER.size))
    if kind == NULL:
        return None
    if kind == TEXT:
        return np.array(_read_texts(length, file), dtype=object)
    if kind == LIST:
        items = [read(file) for _ in range(length)]
        return dict(zip(_read_texts(length, file), items, strict=True)) if has_names else items
    numbers = np.frombuffer(file.read(8 * length), dtype="<f8")
    if kind == NUMBER:
        return np.where(np.isnan(numbers), np.nan, numbers)  # R's NA is a NaN that would raise a warning
    return np.where(np.isnan(numbers), None, numbers == 1) if np.isnan(numbers).any() else numbers == 1


def _is_vector(items: Any) -> bool:
    return any(all(isinstance(item, kind) for item in items) for kind in (str, int | float | np.number))


def _write_column(column: pd.Series, file: IO[bytes]) -> None:
    """Missing values become NA."""
    content = pd.api.types.infer_dtype(column)
    if content == "categorical":
        file.write(_HEADER.pack(FACTOR, 3, _NO_MATRIX, False))
        for part in (column.cat.codes.to_numpy() + 1.0, [*map(str, column.cat.categories)], bool(column.cat.ordered)):
            write(part, file)
    elif content == "string":
        file.write(_HEADER.pack(TEXT, len(column), _NO_MATRIX, False))
        _write_texts([text if isinstance(text, str) else None for text in column], file)
    elif content in ("boolean", "integer", "floating", "mixed-integer-float", "empty"):
        file.write(_HEADER.pack(LOGICAL if content == "boolean" else NUMBER, len(column), _NO_MATRIX, False))
        file.write(column.to_numpy(dtype="<f8", na_value=np.nan).tobytes())
    else:
        raise UnsuitableData(f"R can be given {_KINDS}, but not the column {column.name}, of {content} values")


def _write_array(value: Any, file: IO[bytes]) -> None:
    array = np.asarray(value)
    if array.ndim == 1 and array.dtype == object:
        _write_column(pd.Series(array, name="in an array"), file)
        return
    if array.ndim > 2 or array.dtype.kind not in "biufU":
        found = f"an array of {array.dtype} of shape {array.shape}" if array.ndim else f"a {type(value).__name__}"
        raise UnsuitableData(f"R can be given {_KINDS}, but not {found}")
    kind = {"b": LOGICAL, "U": TEXT}.get(array.dtype.kind, NUMBER)
    file.write(_HEADER.pack(kind, array.size, len(array) if array.ndim == 2 else _NO_MATRIX, False))
    if kind == TEXT:
        _write_texts(array.ravel("F").tolist(), file)
    else:
        file.write(np.ascontiguousarray(array.T, dtype="<f8").ravel().data)


def _write_texts(texts: Sequence[str | None], file: IO[bytes]) -> None:
    encoded = [None if text is None else text.encode() for text in texts]
    if any(b"\0" in text for text in encoded if text):
        raise InputError("R cannot be given text with a null character")
    file.write(np.array([_MISSING_TEXT if text is None else len(text) for text in encoded], dtype="<i4").data)
    file.write(b"".join(text for text in encoded if text))


def _read_texts(count: int, file: IO[bytes]) -> list[str | None]:
    lengths = np.frombuffer(file.read(4 * count), dtype="<i4").tolist()
    return [None if length == _MISSING_TEXT else file.read(length).decode(errors="replace") for length in lengths]
