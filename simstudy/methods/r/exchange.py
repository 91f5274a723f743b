"""Values as they travel to R and back. bridge.R reads and writes the same bytes.

A value is its kind, its length, its rows if it is a matrix, and whether it has names; then its items, and then any names.
"""

import struct
from collections.abc import Mapping, Sequence
from pathlib import PurePath
from typing import IO, Any

import numpy as np

from simstudy.errors import InputError

NULL, LOGICAL, NUMBER, TEXT, LIST = range(5)
_HEADER = struct.Struct("<4i")
_NO_MATRIX = -1
_MISSING_TEXT = -1  # in place of its length


def write(value: Any, file: IO[bytes]) -> None:
    """A list of scalars of one type becomes a vector, and any other list or a mapping becomes a list."""
    if value is None:
        file.write(_HEADER.pack(NULL, 0, _NO_MATRIX, False))
    elif isinstance(value, Mapping) or (isinstance(value, list | tuple) and not _is_vector(value)):
        file.write(_HEADER.pack(LIST, len(value), _NO_MATRIX, isinstance(value, Mapping)))
        for item in value.values() if isinstance(value, Mapping) else value:
            write(item, file)
        if isinstance(value, Mapping):
            _write_texts([str(name) for name in value], file)
    else:
        _write_array(np.asarray(str(value) if isinstance(value, PurePath) else value), file)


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


def _write_array(array: np.ndarray, file: IO[bytes]) -> None:
    if array.ndim > 2 or array.dtype.kind not in "biufU":
        raise InputError(
            f"R can be given numbers, text, True or False, matrices, lists and dicts, but not {array!r:.60}"
        )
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
