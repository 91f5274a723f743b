"""The size of each variable's effect in each subgroup: a description, with no guarantee and no correction for selection."""

import numpy as np
import pandas as pd
from numpy.random import Generator

from simstudy.data import Dataset, Partition
from simstudy.families.protocol import Loss
from simstudy.lasso import cv_lasso, draw_folds
from simstudy.matrix import Array, embed, read, view
from simstudy.preprocessing.columns import Coding
from simstudy.preprocessing.variables import Variables

MIN_LEVEL_ROWS = 5


def descriptive_effects(data: Dataset, partition: Partition, coded: Variables, rng: Generator) -> pd.DataFrame:
    """Each hypothesis's `effect`, and the `contrast` that says what it compares."""
    slopes = partial_slopes(data, partition, rng)
    effects = [
        _group_effect(coded, variable, own, data.rows(subgroup))
        for variable, subgroup, own in zip(partition.variables, partition.subgroups, slopes, strict=True)
    ]
    return pd.DataFrame(effects, columns=["effect", "contrast"]).astype({"effect": np.float64})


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
    fit = cv_lasso([*parts, data.z], data.y, draw_folds(data.y, data.lasso_family, rng), family=data.lasso_family)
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
        slopes.append(regress(read(data.x, own).T[inside], data.y[inside], offset, data.lasso_family))
    return slopes


def regress(x: Array, y: Array, offset: Array, family: Loss) -> Array:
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


def _group_effect(coded: Variables, group: int, slopes: Array, rows: Array) -> tuple[float, str]:
    """The effect of a variable, or of the member of a group that moves the outcome most."""
    owners, x = coded.owners[coded.groups == group], coded.x[np.ix_(rows, coded.groups == group)]
    lead = max(np.unique(owners), key=lambda j: np.std(x[:, owners == j] @ np.nan_to_num(slopes[owners == j])))
    size, contrast = _effect(coded.codings[lead], slopes[owners == lead], x[:, owners == lead])
    return size, f"{contrast} of {coded.codings[lead].name}" if contrast and owners[0] != owners[-1] else contrast


def _effect(coding: Coding, slopes: Array, x: Array) -> tuple[float, str]:
    """One number for a variable, and what it compares. For a factor that is its highest level with its lowest."""
    if coding.levels is None:
        return float(slopes[0]), "per unit"
    if len(coding.levels) == 2:
        return float(slopes[0]), f"for {coding.levels[1]} than for {coding.levels[0]}"
    slopes, counts = np.append(0.0, slopes), np.append(len(x) - x.sum(), x.sum(axis=0))  # the first level has no column
    known = np.flatnonzero(np.isfinite(slopes) & (counts >= MIN_LEVEL_ROWS))
    if len(known) < 2:
        return np.nan, ""
    high, low = known[slopes[known].argmax()], known[slopes[known].argmin()]
    return float(slopes[high] - slopes[low]), f"for {coding.levels[high]} than for {coding.levels[low]}"
