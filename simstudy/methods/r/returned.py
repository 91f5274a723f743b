"""What an R function returned, as a Python function would have returned it."""

import math
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from simstudy.errors import InputError, listing, unknown
from simstudy.estimands import Estimate
from simstudy.methods.unfiltered import KnockoffStatistics, PValues

_NAMED_LISTS = "list(p_values = p), list(W = W) or list(estimate = b, se = se)"
_ESTIMATE_FIELDS = [field.name for field in fields(Estimate)]


def from_r(returned: Any, variable_of: Mapping[str, int]) -> Any:
    """`variable_of` has the variable of each of x's columns by its name, and is empty if the data are not a Dataset."""
    if returned is None:
        return []
    if not isinstance(returned, dict):
        return returned if returned.dtype == bool else _variables(returned, variable_of)
    if "variable" in returned or all(values is None or len(values) == 0 for values in returned.values()):
        return _as_frame(returned, variable_of)
    parts = {name: value for name, value in returned.items() if value is not None}
    if "p_values" in parts:
        return PValues(**_test_arguments(parts, "p_values", "p", "adjust", variable_of))
    if "W" in parts:
        return KnockoffStatistics(**_test_arguments(parts, "W", "W", "offset", variable_of))
    if "estimand" in parts:
        rows = _as_frame(parts, variable_of).to_dict("records")
        estimates = {row.pop("estimand"): _estimate(row) for row in rows}
        if len(estimates) < len(rows):
            raise InputError("R's data frame of estimates names an estimand twice")
        return estimates
    if "estimate" in parts and not isinstance(parts["estimate"], dict):
        return _estimate(parts)
    if not all(isinstance(value, dict) or len(value) == 1 for value in parts.values()):
        raise InputError(
            f"R returned a list of {listing(parts)}. It must be a table with the column variable, or {_NAMED_LISTS}."
        )
    return {name: _estimate(value if isinstance(value, dict) else {"estimate": value}) for name, value in parts.items()}


def _test_arguments(
    parts: Mapping[str, Any], r_name: str, name: str, setting: str, variable_of: Mapping[str, int]
) -> dict[str, Any]:
    """Those of `PValues` or `KnockoffStatistics`, whose numbers are `name` here and `r_name` in R."""
    _check_names(parts, [r_name, setting, "subgroups", "variables"])
    values = parts[r_name]
    if isinstance(values, list):  # the columns of a matrix
        values = np.column_stack(values)
        if "subgroups" not in parts and 1 in values.shape:
            values = values.ravel()
    arguments = {name: values}
    if setting in parts:
        arguments[setting] = _single(parts[setting], setting)
    if "subgroups" in parts:
        subgroups = parts["subgroups"]
        arguments["subgroups"] = [*map(_cell, subgroups.values() if isinstance(subgroups, dict) else subgroups)]
    if "variables" in parts:
        arguments["variables"] = _variables(np.asarray(parts["variables"]), variable_of)
    return arguments


def _estimate(parts: Mapping[Any, Any]) -> Estimate:
    _check_names(parts, _ESTIMATE_FIELDS)
    if "estimate" not in parts:
        raise InputError(f"R returned {listing(parts)} with no estimate")
    return Estimate(**{name: _single(value, name) for name, value in parts.items() if value is not None})


def _check_names(parts: Mapping[str, Any], known: list[str]) -> None:
    for name in parts:
        if name not in known:
            raise unknown("name in R's list", name, known)


def _single(value: Any, name: str) -> Any:
    """R has no scalars, only vectors of length 1. Nor does the bridge tell 1 from 1L."""
    items = np.ravel(value).tolist()
    if len(items) != 1:
        raise InputError(f"R's {name} must be one value, not {len(items)}")
    return int(items[0]) if name == "offset" and items[0] in (0, 1) else items[0]


def _as_frame(columns: Mapping[str, Any], variable_of: Mapping[str, int]) -> pd.DataFrame:
    columns = {name: [] if values is None else values for name, values in columns.items()}
    lengths = {name: len(values) for name, values in columns.items()}
    if len(set(lengths.values())) > 1:
        raise InputError(
            f"the columns that R returned differ in length: {listing(f'{k} has {n}' for k, n in lengths.items())}"
        )
    frame = pd.DataFrame({name: pd.Series([*map(_cell, values)], dtype=object) for name, values in columns.items()})
    if "variable" in frame:
        frame["variable"] = _variables(np.array(frame["variable"].tolist()), variable_of)
    return frame


def _cell(value: Any) -> Any:
    """An item of a list column is a vector, even if it holds one word."""
    return value[0] if isinstance(value, np.ndarray) and value.shape == (1,) else value


def _variables(given: np.ndarray, variable_of: Mapping[str, int]) -> list[int]:
    """From R's count, which starts at 1, or from the names of x's columns."""
    count = max(variable_of.values(), default=math.inf) + 1
    variables = []
    for value in given.tolist():
        if isinstance(value, str) and value in variable_of:
            variables.append(variable_of[value])
        elif isinstance(value, float) and value.is_integer() and 1 <= value <= count:
            variables.append(int(value) - 1)
        else:
            shown = "NA" if None in given.tolist() or pd.isna(value) else repr(value).removesuffix(".0")
            allowed = f"from 1 to {count}, or names of x's columns" if variable_of else "from 1"
            raise InputError(
                f"R's variables must be whole numbers {allowed}; not {shown}. For other numbers return {_NAMED_LISTS}."
            )
    return variables
