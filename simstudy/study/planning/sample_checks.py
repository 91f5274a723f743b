"""What a scenario or a metric returns: checked, and put in the one form that the rest relies on."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from simstudy.data import Dataset, Factor, Truth
from simstudy.errors import InputError
from simstudy.matrix import Array, as_indices, as_mask
from simstudy.study.storage.columns import AXES, is_reserved

_NUMERIC_KINDS = "fiub"  # numpy's codes for floats, signed and unsigned integers, and booleans


def checked_sample(returned: Any, scenario: str) -> tuple[Dataset, Truth]:
    """The data and the truth that a scenario returned. An error names the scenario."""
    try:
        parts = returned if isinstance(returned, tuple | list) else [returned]
        kinds = [type(part) for part in parts]
        is_sample = len(kinds) == 2 and issubclass(kinds[0], Dataset) and issubclass(kinds[1], Truth)
        if not is_sample:
            raise InputError(f"it must return (Dataset, Truth), not ({', '.join(kind.__name__ for kind in kinds)})")
        data = _checked_data(parts[0])
        return data, _checked_truth(parts[1], data)
    except InputError as error:
        raise InputError(f"scenario {scenario}: {error}") from error


def check_column_name(name: Any, kind: str) -> None:
    """Refuse a name that cannot be a column of the tables. `kind` says whose name it is, such as a metric's."""
    is_text = isinstance(name, str) and name != ""
    if not is_text or name in AXES or is_reserved(name) or name.startswith(("@", "method.")):
        raise InputError(f"a {kind} cannot be named {name!r}, because the tables use that name. Choose another.")


def as_number(value: Any, name: str) -> float:
    """None stands for a value that is undefined."""
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    if value is None:
        return np.nan
    if not isinstance(value, Real):
        raise InputError(f"{name} must be a number, not {value!r:.60}")
    return float(value)


def as_measure(value: Any) -> float | dict[str, float]:
    """What a user's metric returned: a number, or several by name."""
    if isinstance(value, Mapping | pd.Series):
        return {str(name): as_number(number, f"its value {name}") for name, number in value.items()}
    return as_number(value, "its value")


def _checked_data(data: Dataset) -> Dataset:
    y = np.asarray(data.y)
    if y.ndim != 1 or y.dtype.kind not in _NUMERIC_KINDS:
        raise InputError(f"y must be a vector of numbers, not {y.dtype} of shape {y.shape}")
    if data.outcome_family.loss is not None:  # or only scan takes it, and checks it then
        data.outcome_family.check(y, data.events)
    if y.dtype == bool:
        y = y * 1.0
    groups = as_indices(data.groups, len(data.groups), "groups")
    group_sizes = np.bincount(groups)
    if not group_sizes.all():
        raise InputError(f"groups must count the variables from 0 without a gap, but lacks {group_sizes.argmin()}")
    factors = tuple(_checked_factor(factor) for factor in data.factors)
    if data.prespecified is not None:
        as_indices(data.prespecified, len(factors), "prespecified")
    return replace(data, y=y, z=np.asarray(data.z), groups=groups, factors=factors)


def _checked_factor(factor: Factor) -> Factor:
    codes = as_indices(factor.codes, len(factor.conditions), f"the codes of factor {factor.name}")
    return replace(factor, codes=codes)


def _checked_truth(truth: Truth, data: Dataset) -> Truth:
    variables = as_indices(truth.variables, data.n_variables, "Truth.variables")
    if len(np.unique(variables)) < len(variables):
        raise InputError("Truth.variables must be the indices of the non-null variables, each once, and not a mask")
    coefficients = _checked_coefficients(truth.coefficients, len(variables), data.n_rows)
    is_global = as_mask(truth.is_global, len(variables), "Truth.is_global")
    if not coefficients.any(axis=1).all():
        warnings.warn("a variable in Truth.variables has no effect on anyone, and counts against power", stacklevel=2)
    elif not coefficients[is_global].all():
        warnings.warn("a variable that Truth.is_global marks has no effect on some individuals", stacklevel=2)
    if truth.units is not None and np.shape(truth.units) != variables.shape:
        raise InputError(f"Truth.units must have one number for each of the {len(variables)} non-null variables")
    measures = _checked_measures(truth.measures)
    return replace(truth, variables=variables, coefficients=coefficients, is_global=is_global, measures=measures)


def _checked_coefficients(given: Any, n_non_null: int, n_rows: int) -> Array:
    coefficients = np.asarray(given)
    shape = (n_non_null, n_rows)
    if n_non_null == 0 and coefficients.size == 0:  # under the global null, an empty list will do
        coefficients = coefficients.reshape(shape)
    if coefficients.shape != shape or coefficients.dtype.kind not in _NUMERIC_KINDS or np.isnan(coefficients).any():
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
