"""The size of each variable's effect in each subgroup: a description, with no guarantee and no correction for selection."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.random import Generator

from simstudy.data import Dataset, Partition, Result
from simstudy.families.protocol import Loss
from simstudy.lasso import cv_lasso, draw_folds
from simstudy.matrix import Array, embed, read, view
from simstudy.methods.effect_tables import without_empty_counts
from simstudy.methods.separation import one_sided_counts
from simstudy.preprocessing.columns import Coding
from simstudy.preprocessing.variables import Variables

MIN_LEVEL_ROWS = 5  # a factor's level with fewer rows in the subgroup takes no part in its contrast
UNADJUSTED_LEVEL = 0.05  # how often the bound beside an infinite effect misses, were there no selection
_MAX_NEWTON_STEPS = 18  # a logistic fit that needs more is taken to have separated classes
_NEWTON_TOLERANCE = 1e-6
_MAX_LOG_ODDS = 30
# Directions with a smaller relative singular value count as collinear.
_DESIGN_RCOND = 1e-8
_HESSIAN_RCOND = 1e-10


def descriptive_effects(data: Dataset, result: Result, coded: Variables, rng: Generator) -> pd.DataFrame:
    """Each hypothesis's `effect` and the `contrast` that it compares; and for a local discovery, the same in the rest.

    Where an arm has no events or only events, the log odds ratio is infinite, and the table has the `counts`.
    """
    partition = result.partition
    rows_of = {subgroup: data.rows(subgroup) for subgroup in partition.by_subgroup()}
    effects = []
    for hypothesis, (slopes, rest) in enumerate(partial_slopes(data, partition, result.rejected, rng)):
        rows = rows_of[partition.subgroups[hypothesis]]
        weights, contrast = _contrast(coded, partition.variables[hypothesis], slopes, rows)
        used = weights != 0
        effect = float(weights[used] @ slopes[used]) if used.any() else np.nan
        rest_effect = float(weights[used] @ rest[used]) if used.any() else np.nan
        separated = _separated(data, coded, partition.variables[hypothesis], rows) if np.isnan(effect) else None
        if separated is None:
            effects.append((effect, contrast, rest_effect, ""))
        else:
            effect, one_sided_contrast, counts = separated
            effects.append(
                (effect, one_sided_contrast, rest_effect if one_sided_contrast == contrast else np.nan, counts)
            )
    table = without_empty_counts(pd.DataFrame(effects, columns=["effect", "contrast", "rest_effect", "counts"]))
    return table.astype({"effect": np.float64, "rest_effect": np.float64})


def _separated(data: Dataset, coded: Variables, group: int, rows: Array) -> tuple[float, str, str] | None:
    """The infinite effect, the contrast and the counts of a group's clearest arm with no events or only events, if any."""
    in_group = coded.groups == group
    members = np.unique(coded.owners[in_group])
    found = []
    for member in members:
        coding = coded.codings[member]
        for x, contrast in _arms(coding, coded.x[np.ix_(rows, in_group & (coded.owners == member))]):
            counts = one_sided_counts(data, rows, x, np.empty((0, len(rows))), np.zeros(len(rows), dtype=np.intp))
            if counts is None or counts.ratio is None:
                continue
            is_higher = counts.events / counts.rows > counts.other_events / counts.other_rows
            text = replace(counts, ratio_name=f"unadjusted {counts.ratio_name}").text(UNADJUSTED_LEVEL)
            name = f"{contrast} of {coding.name}" if len(members) > 1 else contrast
            found.append((counts.ratio.p_value, (np.inf if is_higher else -np.inf, name, text)))
    return min(found)[1] if found else None


def _arms(coding: Coding, x: Array) -> list[tuple[Array, str]]:
    """A variable's one column, or each level's indicator if it has over two; and what that compares."""
    if coding.levels is None or len(coding.levels) <= 2:
        return [(x[:, 0], _member_contrast(coding, np.zeros(1), x)[1])]
    indicators = np.column_stack([1 - x.sum(axis=1), x]).T
    return [
        (indicator, f"for {level} than for the other levels")
        for level, indicator in zip(coding.levels, indicators, strict=True)
    ]


def partial_slopes(data: Dataset, partition: Partition, with_rest: Array, rng: Generator) -> list[tuple[Array, Array]]:
    """For each hypothesis, the unpenalised slopes of its variable's columns within its subgroup; and `with_rest`, outside it.

    Everything else is held at its fit from one lasso on Z and the real variables, split as the partition says. A slope
    that the subgroup cannot give is NaN.
    """
    rows_of = {subgroup: data.rows(subgroup) for subgroup in partition.by_subgroup()}
    hypothesis_rows = [rows_of[subgroup] for subgroup in partition.subgroups]
    hypothesis_columns = [data.columns(np.array([variable])) for variable in partition.variables]
    # The lasso has a block for each hypothesis, which is zero outside its subgroup, and a last one for Z.
    blocks = [
        embed(view(data.x, rows, columns), rows, data.n_rows)
        for rows, columns in zip(hypothesis_rows, hypothesis_columns, strict=True)
    ]
    design = [*blocks, data.z]
    fit = cv_lasso(design, data.y, draw_folds(data.y, data.lasso_family, rng), family=data.lasso_family)
    bounds = np.cumsum([0, *map(len, hypothesis_columns), data.z.shape[1]])

    def contribution(block: int) -> Array:
        span = slice(bounds[block], bounds[block + 1])
        used = np.flatnonzero(fit.coefficients[span])
        return fit.slopes[span][used] @ (read(design[block], used) - fit.means[span][used, None])

    fitted = np.asarray(fit.intercept + sum(contribution(block) for block in range(len(design))))
    slopes = []
    for block, (rows, columns) in enumerate(zip(hypothesis_rows, hypothesis_columns, strict=True)):
        offset = (fitted - contribution(block))[rows]
        x = read(data.x, columns).T
        inside = regress(x[rows], data.y[rows], offset, data.lasso_family)
        outside = np.full(len(columns), np.nan)
        if with_rest[block] and len(rows) < data.n_rows:
            rest = np.delete(np.arange(data.n_rows), rows)
            variable_blocks = np.flatnonzero(partition.variables == partition.variables[block]).tolist()
            variable_fit = sum(map(contribution, variable_blocks))
            outside = regress(x[rest], data.y[rest], (fitted - variable_fit)[rest], data.lasso_family)
        slopes.append((inside, outside))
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
    beta: Array | None
    if family == "gaussian":
        beta = np.linalg.lstsq(design, y - offset, rcond=_DESIGN_RCOND)[0]
    else:
        beta = _logistic_coefficients(design, y, offset)
    if beta is not None:
        slopes[varying] = beta[1:] / scale
    return slopes


def _logistic_coefficients(design: Array, y: Array, offset: Array) -> Array | None:
    """By Newton's method, with no step longer than 1. None if the classes are separated, and there is no estimate."""
    beta = np.zeros(design.shape[1])
    for _ in range(_MAX_NEWTON_STEPS):
        log_odds = np.clip(offset + design @ beta, -_MAX_LOG_ODDS, _MAX_LOG_ODDS)
        chance = 1 / (1 + np.exp(-log_odds))
        hessian = design.T * (chance * (1 - chance)) @ design
        step = np.linalg.lstsq(hessian, design.T @ (y - chance), rcond=_HESSIAN_RCOND)[0]
        step_length = np.abs(step).max()
        beta += step / max(1.0, step_length)
        if step_length < _NEWTON_TOLERANCE:
            return beta
    return None


def _contrast(coded: Variables, group: int, slopes: Array, rows: Array) -> tuple[Array, str]:
    """The weights of the slopes that make a variable's effect, or that of the member of a group that moves the outcome most."""
    in_group = coded.groups == group
    owners = coded.owners[in_group]  # the member that each column codes
    x = coded.x[np.ix_(rows, in_group)]

    def influence(member: int) -> float:
        columns = owners == member
        return float(np.std(x[:, columns] @ np.nan_to_num(slopes[columns])))

    lead = owners[0] if owners[0] == owners[-1] else max(np.unique(owners), key=influence)
    coding = coded.codings[lead]
    weights = np.zeros(len(slopes))
    weights[owners == lead], contrast = _member_contrast(coding, slopes[owners == lead], x[:, owners == lead])
    has_several_members = owners[0] != owners[-1]
    if contrast and has_several_members:
        contrast = f"{contrast} of {coding.name}"
    return weights, contrast


def _member_contrast(coding: Coding, slopes: Array, x: Array) -> tuple[Array, str]:
    """The weights, and what they compare. For a factor that is its highest level with its lowest."""
    if coding.levels is None:
        return np.ones(1), coding.unit
    if len(coding.levels) == 2:
        return np.ones(1), f"for {coding.levels[1]} than for {coding.levels[0]}"
    # The first level has no column.
    slopes = np.append(0.0, slopes)
    counts = np.append(len(x) - x.sum(), x.sum(axis=0))
    known = np.flatnonzero(np.isfinite(slopes) & (counts >= MIN_LEVEL_ROWS))
    if len(known) < 2:
        return np.zeros(len(slopes) - 1), ""
    high = known[slopes[known].argmax()]
    low = known[slopes[known].argmin()]
    levels = np.eye(len(slopes))
    return (levels[high] - levels[low])[1:], f"for {coding.levels[high]} than for {coding.levels[low]}"
