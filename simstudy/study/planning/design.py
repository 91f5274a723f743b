"""The rows of a design. Each gives some settings their values, and a list of values is swept."""

import itertools
import math
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from simstudy._utils import limits
from simstudy._utils.signatures import signature
from simstudy.errors import InputError


def design_rows(design: Any, name: str = "the grid") -> list[Mapping[str, Any]]:
    """A mapping is one row. Errors count the rows from 1."""
    if isinstance(design, Mapping):
        return [design]
    if isinstance(design, pd.DataFrame):
        design = _records(design, name)
    if not isinstance(design, list | tuple):
        raise InputError(
            f"{name} must map each setting to its values, as in {{'n': [300, 500]}}, or be a list or a DataFrame of such "
            f"rows; not {design!r:.60}"
        )
    if not design:
        raise InputError(f"{name} has no rows")
    for number, row in enumerate(design, start=1):
        if not isinstance(row, Mapping) or not all(isinstance(key, str) for key in row):
            raise InputError(f"row {number} of {name} must map the names of settings to values, not {row!r:.60}")
        for key, value in row.items():
            is_empty_list = pd.api.types.is_list_like(value) and not isinstance(value, Mapping) and not len(value)
            if is_empty_list or value is pd.NA or (isinstance(value, float | np.floating) and math.isnan(value)):
                raise InputError(f"row {number} of {name} has no value for {key}")
    return list(design)


def combinations(rows: Collection[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """Each combination of each row's values."""
    swept = [{key: _axis_values(key, values) for key, values in row.items()} for row in rows]
    limits.SWEEP_CELLS.check(sum(math.prod(map(len, axes.values())) for axes in swept), "the sweep")
    return [dict(zip(axes, values, strict=True)) for axes in swept for values in itertools.product(*axes.values())]


def takes(scenario: Callable[..., Any], setting: str) -> bool:
    parameters = signature(scenario).parameters
    return setting in parameters or any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())


def is_for_others(setting: str, scenario: Callable[..., Any], scenarios: Collection[Callable[..., Any]]) -> bool:
    """A setting goes to the scenarios that take it. One that none takes goes to all, and is then refused by name."""
    return not takes(scenario, setting) and any(takes(other, setting) for other in scenarios)


def without_rounding_error(value: Any) -> Any:
    """0.3 for 0.30000000000000004, which would be another cell with other seeds."""
    if not isinstance(value, float):
        return value
    to_10_digits = float(f"{value:.10g}")
    to_14_digits = float(f"{value:.14g}")
    return to_10_digits if to_10_digits == to_14_digits else value


def _records(frame: pd.DataFrame, name: str) -> list[Any]:
    if frame.columns.has_duplicates:
        raise InputError(f"{name} has two columns named {frame.columns[frame.columns.duplicated()][0]}")
    return list(frame.to_dict("records"))


def _axis_values(key: str, values: Any) -> list[Any]:
    is_vector = isinstance(values, np.ndarray) and values.ndim == 1
    if is_vector or isinstance(values, list | tuple | range | set | pd.Series | pd.Index):
        listed = list(itertools.islice(values, limits.SWEEP_CELLS.most + 1))  # enough to tell that there are too many
    else:
        listed = [values]
    if not listed:
        raise InputError(f"the grid has no value for {key}")
    python_values = [value.item() if isinstance(value, np.generic) else value for value in listed]
    return [without_rounding_error(value) for value in python_values]
