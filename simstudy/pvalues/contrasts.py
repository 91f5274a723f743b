"""Columns without a reference level, so that nothing depends on which level of a factor is named first."""

from dataclasses import dataclass

import numpy as np

from simstudy.data import Dataset
from simstudy.laws import Discrete, Normal
from simstudy.matrix import Array, Matrix, read


@dataclass(frozen=True)
class Contrast:
    """One column; or, if it is `remaining`, the indicator of the level that none of a factor's `columns` stands for."""

    columns: Array
    remaining: bool = False

    def of(self, matrix: Matrix) -> Array:
        """Its values (n,) in this matrix."""
        total = read(matrix, self.columns).sum(axis=0, dtype=np.float64)
        return np.asarray(1 - total if self.remaining else total)


def contrasts_of(columns: Array, owners: Array) -> list[Contrast]:
    """Each column, and the remaining level of each factor that has more than two."""
    contrasts = []
    for owner in dict.fromkeys(owners.tolist()):
        members = columns[owners == owner]
        if len(members) > 1:
            contrasts.append(Contrast(members, remaining=True))
        contrasts += [Contrast(members[[k]]) for k in range(len(members))]
    return contrasts


def variable_contrasts(data: Dataset, variable: int) -> list[Contrast]:
    """What is tested of a variable. A law that gives probabilities gives them for its own columns only."""
    columns = np.flatnonzero(data.groups == variable)
    if isinstance(data.law, Discrete | Normal):
        return contrasts_of(columns, columns)
    if data.x_owners is not None:
        return contrasts_of(columns, data.x_owners[columns])
    matrices = [data.x] if data.law else [data.x, data.knockoffs]
    is_factor = all(_are_indicators(read(matrix, columns)) for matrix in matrices)
    owners = np.zeros_like(columns) if is_factor else columns
    return contrasts_of(columns, owners)


def _are_indicators(columns: Array) -> bool:
    """Whether these columns (k, n) are all 0 or 1, with at most one 1 for each of the n rows."""
    return bool(np.isin(columns, (0, 1)).all() and columns.sum(axis=0).max() <= 1)


def covariate_contrasts(data: Dataset) -> list[Contrast]:
    """Those of the covariates, without the curves and products that were made from them."""
    columns = np.arange(data.z.shape[1])
    owners = columns if data.z_owners is None else data.z_owners
    return contrasts_of(columns[owners >= 0], owners[owners >= 0])
