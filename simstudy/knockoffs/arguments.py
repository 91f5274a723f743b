"""What a user hands to a sampler, as arrays. A DataFrame or a list of rows will do."""

from typing import Any

import numpy as np

from simstudy.errors import InputError
from simstudy.matrix import Array


def as_matrix(values: Any, name: str) -> Array:
    matrix = np.asarray(values)
    if matrix.ndim != 2:
        raise InputError(f"{name} must be a matrix with a row for each observation, not of shape {matrix.shape}")
    return matrix


def as_finite_matrix(values: Any, name: str) -> Array:
    matrix = as_matrix(values, name)
    if matrix.dtype.kind not in "fiu":
        try:
            matrix = matrix.astype(np.float64)
        except (TypeError, ValueError) as error:
            raise InputError(f"{name} must hold only numbers: {error}") from error
    if not np.isfinite(matrix).all():
        raise InputError(f"{name} has values that are missing or infinite")
    return matrix


def as_labels(values: Any, count: int, name: str) -> Array:
    labels = np.asarray(values)
    if labels.shape != (count,):
        raise InputError(f"{name} must have {count} labels, not the shape {labels.shape}")
    return labels


def check_generator(rng: Any) -> None:
    if rng is None or isinstance(rng, int | np.integer):
        raise InputError(f"rng must be a generator, such as numpy.random.default_rng(0), not {rng}")
