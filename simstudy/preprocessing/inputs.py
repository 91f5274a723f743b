"""Whatever a Python user hands over, as a DataFrame, a list of names or a seed."""

import os
from collections.abc import Callable, Collection, Iterable, Mapping
from inspect import signature
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy import sparse

from simstudy._utils import limits
from simstudy._utils.spelling import option
from simstudy.errors import InputError, unknown
from simstudy.io.tables.reader import read_table

_TABLES = "a pandas, polars or Arrow table, a dict of columns, or a path"


def as_table(given: Any, name: str, *, matrix: bool = False) -> pd.DataFrame:
    """With `matrix`, an array will do too, and its columns are counted from 0. What is masked is missing."""
    if isinstance(given, str | os.PathLike):
        return read_table(os.fspath(given))
    try:
        table = _converted(given, matrix)
    except InputError:
        raise
    except (ValueError, TypeError, pa.ArrowException) as error:
        raise InputError(f"{name} cannot be read as a table: {error}") from error
    if table is None:
        accepted = f"an array, {_TABLES}" if matrix else _TABLES
        raise InputError(f"{name} must be {accepted}, not {type(given).__name__}")
    if any(isinstance(dtype, pd.SparseDtype) for dtype in table.dtypes):
        return table.apply(_dense)
    return table


def _dense(column: pd.Series) -> pd.Series:
    return column.sparse.to_dense() if isinstance(column.dtype, pd.SparseDtype) else column


def as_tables(table: Any, knockoffs: Any, reading: Mapping[str, Any]) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """A table, and its knockoffs if it has any. `reading` has the options of `read_table`, for either that is a file."""
    table_is_file = isinstance(table, str | os.PathLike)
    knockoffs_are_file = isinstance(knockoffs, str | os.PathLike)
    file_options = [name for name, value in reading.items() if value is not None and name != "na"]
    if file_options and not (table_is_file or knockoffs_are_file):
        raise InputError(f"{option(file_options[0])} applies to a file, and the table is given in memory")
    if reading.get("skip_rows") is not None and not table_is_file:
        raise InputError(f"{option('skip_rows')} applies to a file, and the table is given in memory")
    table = read_table(os.fspath(table), **reading) if table_is_file else as_table(table, "the table")
    if knockoffs is None:
        return table, None
    if knockoffs_are_file:
        of_any_file: dict[str, Any] = {**reading, "sheet": None, "skip_rows": None}
        return table, read_table(os.fspath(knockoffs), **of_any_file)
    return table, as_table(knockoffs, "knockoffs", matrix=True)


def _converted(given: Any, matrix: bool) -> pd.DataFrame | None:
    """None for a type that is not accepted."""
    if isinstance(given, pd.DataFrame):
        return given
    if isinstance(given, pd.api.extensions.ExtensionArray):
        given = pd.Series(given)
    if isinstance(given, pd.Series):
        return given.to_frame() if matrix else None
    if isinstance(given, Mapping):
        return pd.DataFrame({key: _column(column) for key, column in given.items()})
    if type(given).__module__.startswith("polars"):
        given = _polars_to_arrow(given)
    if isinstance(given, pa.Table | pa.RecordBatch):
        return given.to_pandas()
    if isinstance(given, pa.Array | pa.ChunkedArray):
        return given.to_pandas().to_frame() if matrix else None
    if hasattr(given, "__arrow_c_stream__"):
        return pa.table(given).to_pandas()
    if sparse.issparse(given):
        limits.CELLS.check(int(np.prod(given.shape, dtype=np.float64)), "the sparse matrix, once dense,")
        given = given.toarray()
    if isinstance(given, np.ndarray) and given.dtype.names:
        return pd.DataFrame({key: _column(given[key]) for key in given.dtype.names})
    if isinstance(given, list) and given and all(isinstance(row, Mapping) for row in given):
        return pd.DataFrame(given)
    if not matrix or not (hasattr(given, "__array__") or isinstance(given, list | tuple | range)):
        return None
    return _array_to_table(given)


def _polars_to_arrow(given: Any) -> pa.Table:
    if hasattr(given, "collect"):  # a lazy frame
        given = given.collect()
    if hasattr(given, "to_frame"):  # a series
        given = given.to_frame()
    return given.to_arrow()


def _array_to_table(given: Any) -> pd.DataFrame:
    array = given if isinstance(given, np.ma.MaskedArray) else np.asarray(given)
    if array.ndim not in (1, 2):
        raise ValueError(f"it has the shape {array.shape}")
    columns = array.reshape(len(array), 1).T if array.ndim == 1 else array.T
    return pd.DataFrame({k: _column(column) for k, column in enumerate(columns)}, index=range(len(array)))


def _column(values: Any) -> Any:
    if isinstance(values, np.ma.MaskedArray):
        return pd.Series(np.asarray(values.data).ravel()).mask(np.ma.getmaskarray(values).ravel()).to_numpy()
    if isinstance(values, np.ndarray) and values.shape[1:] == (1,):
        return values[:, 0]
    return values.to_pandas().array if hasattr(values, "to_pandas") else values


def as_names(given: Any, role: str) -> list[str]:
    """One name or several. None is no names."""
    if given is None:
        return []
    items = [given] if isinstance(given, str | Integral) else given
    if isinstance(items, Iterable) and not isinstance(items, pd.DataFrame | Mapping):
        items = sorted(items, key=str) if isinstance(items, set | frozenset) else list(items)
        if all(isinstance(item, str | Integral) and not isinstance(item, bool) for item in items):
            return [str(item) for item in items]
    raise InputError(
        f"the {role} must be given by the names of columns, not as {type(given).__name__} {_shape(given)}. "
        "For arrays use analyze_arrays."
    )


def _shape(given: Any) -> str:
    return f"of shape {given.shape}" if hasattr(given, "shape") else f"{given!r:.40}"


def as_seed(seed: Any) -> int:
    """A whole number as it is. A generator gives one of its draws, which is then the seed on record."""
    if isinstance(seed, np.random.RandomState):
        return int(seed.randint(2**31))
    if isinstance(seed, np.random.Generator | np.random.SeedSequence | np.random.BitGenerator):
        return int(np.random.default_rng(seed).integers(2**63))
    if seed is None or isinstance(seed, float):  # each names a stream of its own
        return seed  # type: ignore[return-value]
    if not isinstance(seed, Integral):
        raise InputError(f"the seed must be a whole number or a NumPy Generator, not {seed!r:.40}")
    return int(seed)


def check_numbers(whole: Mapping[str, Any], real: Mapping[str, Any], required: Collection[str] = ()) -> None:
    """None stands for a default, and passes unless its name is `required`."""
    for values, kind, words in ((whole, Integral, "a whole number"), (real, Real, "a number")):
        for name, value in values.items():
            if (value is not None or name in required) and not isinstance(value, kind):
                raise InputError(f"{name} must be {words}, not {value!r:.40}")


def check_options(caller: str, options: Mapping[str, Any], target: Callable[..., Any], *taken: str) -> None:
    """Refuse a keyword that `target` does not have, or that the caller gives it already."""
    known = [name for name in signature(target).parameters if name not in taken]
    unknown_names = options.keys() - set(known)
    if unknown_names:
        raise unknown(f"argument of {caller}", min(unknown_names), known)
