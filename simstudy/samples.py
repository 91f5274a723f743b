"""What a scenario returns: checked, and put in the one form that the rest relies on."""

import pickle
import warnings
import zlib
from collections.abc import Mapping
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from simstudy.data import Context, Dataset, Factor, Truth
from simstudy.errors import InputError
from simstudy.estimands import as_number, checked_estimands
from simstudy.matrix import Array, as_indices, as_mask
from simstudy.metrics import check_column_name

_NUMERIC_KINDS = "fiub"  # numpy's codes for floats, signed and unsigned integers, and booleans
_CHECKSUM_PERIOD = (
    7  # the rows are weighted 1, 2, ..., 7, 1, ..., so that their order counts. Stored results rely on it
)
_BYTES_OF_X = 4096  # that enter the checksum of a data set
_VARIED_BYTES = 100  # distinct ones, which a few dozen continuous values have and discrete ones do not
_EVERY_BYTE = bytes(range(256))
_IMMUTABLE = (type(None), bool, int, float, str)


@dataclass(slots=True)
class Sample:
    """One replicate's `data`, which may be any object, and its `truth`, which in an estimation study maps estimands to values.

    context: what a method's hypotheses are checked against.
    outcome: a weighted sum of the outcome, which unlike a digest survives another processor's rounding.
    checksum: by which identical replicates are known. It is negative for data so coarse that they may repeat by chance.
    """

    data: Any
    truth: Truth | dict[str, float]
    context: Context
    outcome: float
    checksum: int | None


def checked_sample(returned: Any, scenario: str) -> Sample:
    """The data and the truth that a scenario returned. An error names the scenario."""
    try:
        parts = returned if isinstance(returned, tuple | list) else [returned]
        if len(parts) != 2 or not isinstance(parts[1], Truth | Mapping):
            kinds = ", ".join(type(part).__name__ for part in parts)
            raise InputError(
                f"it must return (Dataset, Truth), or any data with a Truth or a mapping of estimands; not ({kinds})"
            )
        data, truth = parts
        if isinstance(data, Dataset):
            context: Context = _checked_data(data)
            data, numbers = context, context.y
        else:
            context, numbers = _context_of(truth), _numbers_in(data)
        truth = _checked_truth(truth, context) if isinstance(truth, Truth) else checked_estimands(truth)
    except InputError as error:
        raise InputError(f"scenario {scenario}: {error}") from error
    return Sample(data, truth, context, float(numbers @ _weights(len(numbers))), _checksum(data, numbers))


def copied(value: Any) -> Any:
    """As `deepcopy`, which takes many times as long on small data."""
    if type(value) in _IMMUTABLE:
        return value
    if type(value) is np.ndarray and value.dtype.kind in _NUMERIC_KINDS:
        return value.copy(order="K")
    if type(value) is tuple:
        return tuple(map(copied, value))
    if type(value) is dict:
        return {key: copied(item) for key, item in value.items()}
    if type(value) in (Dataset, Factor):
        return _changed(value, **copied(vars(value)))
    return deepcopy(value)


def as_measure(value: Any) -> float | dict[str, float]:
    """What a user's metric returned: a number, or several by name."""
    if isinstance(value, Mapping | pd.Series):
        return {str(name): as_number(number, f"its value {name}") for name, number in value.items()}
    return as_number(value, "its value")


def _changed(frozen: Any, **changes: Any) -> Any:
    """As `replace`, without the checks that were made already."""
    other = object.__new__(type(frozen))
    vars(other).update(vars(frozen), **changes)
    return other


def _context_of(truth: Truth | Mapping[str, float]) -> Context:
    if not isinstance(truth, Truth):
        return _bare_context(1, 1)
    if truth.n_variables is None:
        raise InputError("with data that are not a Dataset, make the truth by Truth.from_coefficients")
    return _bare_context(np.shape(truth.coefficients)[-1], truth.n_variables)


@lru_cache(8)
def _bare_context(n_rows: int, n_variables: int) -> Context:
    return Context(y=np.zeros(n_rows), z=np.empty((n_rows, 0)), factors=(), groups=np.arange(n_variables))


def _numbers_in(data: Any) -> Array:
    """The finite numbers in any arrays and tables that the data are made of."""
    if type(data) is np.ndarray and data.dtype.kind in _NUMERIC_KINDS:
        return data[np.isfinite(data)]
    if isinstance(data, Mapping | pd.DataFrame):
        data = tuple(part for _, part in data.items())
    if isinstance(data, tuple):
        return np.concatenate([np.empty(0), *map(_numbers_in, data)])
    with suppress(TypeError, ValueError):
        if (values := np.array(data, ndmin=1)).dtype.kind in _NUMERIC_KINDS:
            return _numbers_in(values)
    return np.empty(0)


@lru_cache(8)
def _weights(count: int) -> Array:
    return np.arange(count) % _CHECKSUM_PERIOD + 1.0


def _checksum(data: Any, numbers: Array) -> int | None:
    content = numbers.tobytes()
    if isinstance(data, Dataset) and isinstance(data.x, np.ndarray):
        content = data.x.ravel(order="K")[: _BYTES_OF_X // data.x.itemsize].tobytes() + content
    elif not isinstance(data, Dataset | np.ndarray | pd.DataFrame):
        try:
            content = pickle.dumps(data) + content
        except Exception:  # it may hold anything
            return None
    checksum = zlib.crc32(content) << 31 ^ zlib.adler32(content)
    start = content[:_BYTES_OF_X] if isinstance(data, Dataset) else b""
    is_varied = _is_varied(numbers.tobytes()) or _is_varied(start)
    return checksum if is_varied else -checksum


def _is_varied(content: bytes) -> bool:
    return len(_EVERY_BYTE.translate(None, content[-_BYTES_OF_X:])) <= len(_EVERY_BYTE) - _VARIED_BYTES


def _checked_data(data: Dataset) -> Dataset:
    y = data.y
    if y.ndim != 1 or y.dtype.kind not in _NUMERIC_KINDS:
        raise InputError(f"y must be a vector of numbers, not {y.dtype} of shape {y.shape}")
    if data.outcome_family.loss is not None:  # or only scan takes it, and checks it then
        data.outcome_family.check(y, data.events)
    if y.dtype == bool:
        y = y * 1.0
    groups = as_indices(data.groups, len(data.groups), "groups")
    group_sizes = np.bincount(groups)
    if np.count_nonzero(group_sizes) < len(group_sizes):
        raise InputError(f"groups must count the variables from 0 without a gap, but lacks {group_sizes.argmin()}")
    factors = tuple(_checked_factor(factor) for factor in data.factors)
    if data.prespecified is not None:
        as_indices(data.prespecified, len(factors), "prespecified")
    checked: Dataset = _changed(data, y=y, groups=groups, factors=factors)
    return checked


def _checked_factor(factor: Factor) -> Factor:
    codes = as_indices(factor.codes, len(factor.conditions), f"the codes of factor {factor.name}")
    return replace(factor, codes=codes)


def _checked_truth(truth: Truth, data: Context) -> Truth:
    count = data.n_variables
    if truth.n_variables not in (None, count):
        raise InputError(f"the truth has coefficients for {truth.n_variables} variables, and the data have {count}")
    variables = as_indices(truth.variables, count, "Truth.variables")
    if len(set(variables.tolist())) < len(variables):
        raise InputError("Truth.variables must be the indices of the non-null variables, each once, and not a mask")
    coefficients = np.asarray(truth.coefficients)
    if truth.n_variables is not None and coefficients.shape[1:] == (1,) and data.n_rows > 1:
        coefficients = coefficients.repeat(data.n_rows, axis=1)
    coefficients = _checked_coefficients(coefficients, len(variables), data.n_rows)
    is_global = as_mask(truth.is_global, len(variables), "Truth.is_global")
    if np.count_nonzero(coefficients) < coefficients.size:
        if not coefficients.any(axis=1).all():
            warnings.warn(
                "a variable in Truth.variables has no effect on anyone, and counts against power", stacklevel=2
            )
        elif not coefficients[is_global].all():
            warnings.warn("a variable that Truth.is_global marks has no effect on some individuals", stacklevel=2)
    if truth.units is not None and np.shape(truth.units) != variables.shape:
        raise InputError(f"Truth.units must have one number for each of the {len(variables)} non-null variables")
    measures = _checked_measures(truth.measures)
    checked: Truth = _changed(
        truth, variables=variables, coefficients=coefficients, is_global=is_global, measures=measures
    )
    return checked


def _checked_coefficients(given: Any, n_non_null: int, n_rows: int) -> Array:
    coefficients = np.asarray(given)
    shape = (n_non_null, n_rows)
    if n_non_null == 0 and coefficients.size == 0:  # under the global null, an empty list will do
        coefficients = coefficients.reshape(shape)
    if (
        coefficients.shape != shape
        or coefficients.dtype.kind not in _NUMERIC_KINDS
        or np.count_nonzero(np.isnan(coefficients))
    ):
        raise InputError(
            f"Truth.coefficients must be numbers of shape {shape}, a row for each non-null variable and a column for "
            f"each individual, not {coefficients.dtype} of shape {coefficients.shape}"
        )
    return coefficients


def _checked_measures(measures: Any) -> dict[str, float]:
    if not isinstance(measures, Mapping):
        raise InputError("Truth.measures must map names to numbers")
    for name in measures:
        check_column_name(name, "measure")
    return {name: as_number(value, f"the measure {name}") for name, value in measures.items()}
