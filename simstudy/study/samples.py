"""What a scenario or a metric returns: checked, and put in the one form that the rest relies on."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from simstudy.data import Dataset, Truth
from simstudy.errors import InputError
from simstudy.matrix import as_indices, as_mask
from simstudy.study.keys import AXES, is_reserved


def checked_sample(returned: Any, scenario: str) -> tuple[Dataset, Truth]:
    try:
        kinds = [type(part) for part in returned] if isinstance(returned, tuple | list) else [type(returned)]
        if len(kinds) != 2 or not (issubclass(kinds[0], Dataset) and issubclass(kinds[1], Truth)):
            raise InputError(f"it must return (Dataset, Truth), not ({', '.join(kind.__name__ for kind in kinds)})")
        data = _checked_data(returned[0])
        return data, _checked_truth(returned[1], data)
    except InputError as error:
        raise InputError(f"scenario {scenario}: {error}") from error


def check_column_name(name: Any, kind: str) -> None:
    if not isinstance(name, str) or not name or name in AXES or is_reserved(name) or name.startswith(("@", "method.")):
        raise InputError(f"a {kind} cannot be named {name!r}, because the tables use that name. Choose another.")


def as_number(value: Any, name: str) -> float:
    """None stands for a value that is undefined."""
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    if value is not None and not isinstance(value, Real):
        raise InputError(f"{name} must be a number, not {value!r:.60}")
    return np.nan if value is None else float(value)


def _checked_data(data: Dataset) -> Dataset:
    y = np.asarray(data.y)
    if y.ndim != 1 or y.dtype.kind not in "fiub":
        raise InputError(f"y must be a vector of numbers, not {y.dtype} of shape {y.shape}")
    if data.outcome_family.loss is not None:  # or only scan takes it, and checks it then
        data.outcome_family.check(y, data.events)
    groups = as_indices(data.groups, len(data.groups), "groups")
    if not np.bincount(groups).all():
        raise InputError(
            f"groups must count the variables from 0 without a gap, but lacks {np.bincount(groups).argmin()}"
        )
    factors = tuple(
        replace(own, codes=as_indices(own.codes, len(own.conditions), f"the codes of factor {own.name}"))
        for own in data.factors
    )
    if data.prespecified is not None:
        as_indices(data.prespecified, len(factors), "prespecified")
    return replace(data, y=y * 1.0 if y.dtype == bool else y, z=np.asarray(data.z), groups=groups, factors=factors)


def _checked_truth(truth: Truth, data: Dataset) -> Truth:
    variables = as_indices(truth.variables, data.n_variables, "Truth.variables")
    if len(np.unique(variables)) < len(variables):
        raise InputError("Truth.variables must be the indices of the non-null variables, each once, and not a mask")
    coefficients, shape = np.asarray(truth.coefficients), (len(variables), data.n_rows)
    coefficients = coefficients if len(variables) or coefficients.size else coefficients.reshape(shape)
    if coefficients.shape != shape or coefficients.dtype.kind not in "fiub" or np.isnan(coefficients).any():
        raise InputError(
            f"Truth.coefficients must be numbers of shape {shape}, a row for each non-null variable and a column for "
            f"each individual, not {coefficients.dtype} of shape {coefficients.shape}"
        )
    is_global = as_mask(truth.is_global, len(variables), "Truth.is_global")
    if not coefficients.any(axis=1).all():
        warnings.warn("a variable in Truth.variables has no effect on anyone, and counts against power", stacklevel=2)
    elif not coefficients[is_global].all():
        warnings.warn("a variable that Truth.is_global marks has no effect on some individuals", stacklevel=2)
    if not isinstance(truth.measures, Mapping):
        raise InputError("Truth.measures must map names to numbers")
    for name in truth.measures:
        check_column_name(name, "measure")
    measures = {name: as_number(value, f"the measure {name}") for name, value in truth.measures.items()}
    return replace(truth, variables=variables, coefficients=coefficients, is_global=is_global, measures=measures)
