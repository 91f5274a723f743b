"""The size of each variable's effect in each subgroup: a description, with no guarantee and no correction for selection."""

import numpy as np
from numpy.random import Generator

from simstudy.data import Dataset, Family, Partition
from simstudy.lasso import cv_lasso, draw_folds
from simstudy.matrix import Array, embed, read, view


def partial_slopes(data: Dataset, partition: Partition, rng: Generator) -> list[Array]:
    """For each hypothesis, the unpenalised slopes of its variable's columns within its subgroup.

    Everything else is held at its fit from one lasso on Z and the real variables, split as the partition says. A slope
    that the subgroup cannot give is NaN.
    """
    rows = {subgroup: data.rows(subgroup) for subgroup in partition.by_subgroup()}
    columns = [data.columns(np.array([variable])) for variable in partition.variables]
    parts = [
        embed(view(data.x, rows[subgroup], own), rows[subgroup], data.n_rows)
        for subgroup, own in zip(partition.subgroups, columns, strict=True)
    ]
    fit = cv_lasso([*parts, data.z], data.y, draw_folds(data.y, data.family, rng), family=data.family)
    bounds = np.cumsum([0, *map(len, columns), data.z.shape[1]])

    def contribution(index: int) -> Array:
        span = slice(bounds[index], bounds[index + 1])
        used = np.flatnonzero(fit.coefficients[span])
        block = read([*parts, data.z][index], used)
        return fit.slopes[span][used] @ (block - fit.means[span][used, None])

    fitted = fit.intercept + sum(map(contribution, range(len(parts) + 1)))
    slopes = []
    for index, (subgroup, own) in enumerate(zip(partition.subgroups, columns, strict=True)):
        inside = rows[subgroup]
        offset = (fitted - contribution(index))[inside]
        slopes.append(regress(read(data.x, own).T[inside], data.y[inside], offset, data.family))
    return slopes


def regress(x: Array, y: Array, offset: Array, family: Family) -> Array:
    """The slopes of y on x (n, k), with an intercept and an offset. Collinear columns share the shortest solution."""
    slopes = np.full(x.shape[1], np.nan)
    varying = np.ptp(x, axis=0) > 0
    if not varying.any():
        return slopes
    centred = x[:, varying] - x[:, varying].mean(axis=0)
    scale = np.sqrt((centred**2).mean(axis=0))
    design = np.column_stack([np.ones(len(y)), centred / scale])
    if family == "gaussian":
        beta = np.linalg.lstsq(design, y - offset, rcond=1e-8)[0]
    else:
        beta = np.zeros(design.shape[1])
        for _ in range(18):
            chance = 1 / (1 + np.exp(-np.clip(offset + design @ beta, -30, 30)))
            hessian = design.T * (chance * (1 - chance)) @ design
            step = np.linalg.lstsq(hessian, design.T @ (y - chance), rcond=1e-10)[0]
            beta += step / max(1.0, np.abs(step).max())
            if np.abs(step).max() < 1e-6:
                break
        else:  # the classes are separated, and there is no estimate
            return slopes
    slopes[varying] = beta[1:] / scale
    return slopes
