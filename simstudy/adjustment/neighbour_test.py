"""Whether residuals still depend on the covariates, in any shape: are they alike in rows whose covariates are?"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from simstudy.adjustment.dependence_test import residual_axes
from simstudy.adjustment.expansion import FEW_COVARIATES, Expansion
from simstudy.adjustment.shapes import LINEAR, MOST_CODES, Covariate
from simstudy.matrix import Array

FALSE_ALARM = 0.002  # the chance of finding any set where nothing is left over
NEIGHBOURS = 4
MOST_ROWS = 4000
MOST_AXES = 10  # of the residuals
MOST_TOGETHER = 2 * FEW_COVARIATES  # covariates, up to which all of them are also tried as one set
ROWS_TO_TELL_NUMBERS = 2000  # the first rows, in which a number must show more than two values
RANK_RANGE = 3  # a number's ranks are spread over this distance, where a factor's indicators are 0 or 1
JITTER = 1e-7


def settle(
    x: Array, z: Array, owners: Array, fit: Expansion, clusters: Array | None
) -> tuple[Expansion, list[tuple[int, ...]]]:
    """The fit, with a step in each number whose `leftover` that step removes; and what is left over then.

    A step with only a dozen rows beyond it escapes the tests of `expand`, however high it is. Its neighbours show it.
    """
    left = leftover(x, z, owners, fit, clusters)
    singles = [covariates[0] for covariates in left if len(covariates) == 1]
    for k in singles:
        if (k,) not in left:  # an earlier step removed it
            continue
        covariate = Covariate(z[:, owners == k])
        if not covariate.is_number or covariate.count <= MOST_CODES:
            continue
        stepped = _with_step(x, z, fit, covariate, k)
        left_after_step = leftover(x, z, owners, stepped, clusters)
        if (k,) not in left_after_step:
            fit, left = stepped, left_after_step
    return fit, left


def _with_step(x: Array, z: Array, fit: Expansion, covariate: Covariate, position: int) -> Expansion:
    """The fit with one more column: the covariate's clearest step in the leading residual."""
    _, _, axes = residual_axes(x, np.column_stack([z, fit.columns]), MOST_AXES)
    _, (_, step) = covariate.best_step(axes[:, 0], position)
    columns = np.column_stack([fit.columns, covariate.columns(step)])
    return replace(fit, columns=columns, terms=list(dict.fromkeys([*fit.terms, (position,)])))


def leftover(x: Array, z: Array, owners: Array, fit: Expansion, clusters: Array | None) -> list[tuple[int, ...]]:
    """The sets of covariates on which x still depends, after a fit on z and its expansion."""
    rows = np.arange(len(x)) if clusters is None else np.unique(clusters, return_index=True)[1]
    _, _, axes = residual_axes(x[rows], np.column_stack([z, fit.columns])[rows], MOST_AXES)
    if not axes.shape[1]:
        return []
    sets = _sets_to_try(z, owners, fit)
    found: list[tuple[int, ...]] = []
    for covariates in sets:
        if found and len(covariates) > 1:
            continue
        if _likeness_of_neighbours(axes, z[rows], owners, covariates) > -ndtri(FALSE_ALARM / 2 / len(sets)):
            found.append(covariates)
    return found


def _likeness_of_neighbours(axes: Array, z: Array, owners: Array, covariates: tuple[int, ...]) -> float:
    """The larger of two z-scores for how alike neighbours' residuals are: on the leading axis, and on all the axes."""
    n = len(axes)
    rows, nearest = neighbours(z, owners, covariates, NEIGHBOURS, MOST_ROWS)
    first = np.repeat(rows, nearest.shape[1])
    second = nearest.ravel()
    pairs = np.unique(np.minimum(first, second) * n + np.maximum(first, second))  # mutual neighbours count once
    products = axes[pairs // n] * axes[pairs % n]
    return max(_z_score(products[:, 0]), _z_score(products.sum(axis=1)))


def _z_score(terms: Array) -> float:
    return float(terms.sum() / max(np.linalg.norm(terms), 1e-300))


def neighbours(z: Array, owners: Array, covariates: tuple[int, ...], count: int, most: int) -> tuple[Array, Array]:
    """Up to `most` rows, and for each the `count` others among them that are nearest in these covariates.

    Ties are broken by a fixed shuffle, so that a row's place in the table counts for nothing.
    """
    from scipy.spatial import KDTree

    rng = np.random.default_rng(0)
    rows = rng.permutation(len(z))[:most]
    coordinates = []
    for k in covariates:
        covariate = Covariate(z[rows][:, owners == k])
        if covariate.is_number:
            coordinates.append(covariate.codes[:, None] / covariate.count * RANK_RANGE)
        else:
            coordinates.append(covariate.columns(LINEAR))
    points = np.column_stack(coordinates)
    points = points + JITTER * rng.random(points.shape)
    _, nearest = KDTree(points).query(points, min(count + 1, len(rows)))
    return rows, rows[nearest[:, 1:]]  # the nearest of all is the row itself


def _sets_to_try(z: Array, owners: Array, fit: Expansion) -> list[tuple[int, ...]]:
    """Each number alone; then all the covariates, if they are few; then all those that the fit's terms involve."""
    varying = [k for k in range(owners.max(initial=-1) + 1) if np.ptp(z[:, owners == k], axis=0).any()]
    sets: list[tuple[int, ...]] = []
    for k in varying:
        columns = z[:ROWS_TO_TELL_NUMBERS, owners == k]
        if columns.shape[1] == 1 and len(np.unique(columns)) > 2:
            sets.append((k,))
    if 1 < len(varying) <= MOST_TOGETHER:
        sets.append(tuple(varying))
    involved = tuple(sorted({k for term in fit.terms for k in term}))
    if len(involved) > 1 and involved not in sets:
        sets.append(involved)
    return sets
