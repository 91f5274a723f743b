"""Whether residuals still depend on the covariates, in any shape: are they alike in rows whose covariates are?"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from simstudy.knockoffs.dependence import residual_axes
from simstudy.knockoffs.flexible import FEW_COVARIATES, Expansion
from simstudy.knockoffs.shapes import MOST_CODES, Covariate
from simstudy.matrix import Array

FALSE_ALARM = 0.002
NEIGHBOURS = 4
MOST_ROWS = 4000


def settle(
    x: Array, z: Array, owners: Array, fit: Expansion, clusters: Array | None
) -> tuple[Expansion, list[tuple[int, ...]]]:
    """The fit, with a step in each number whose `leftover` that step removes; and what is left over then.

    A step with only a dozen rows beyond it escapes the tests of `expand`, however high it is. Its neighbours show it.
    """
    left = leftover(x, z, owners, fit, clusters)
    for k in [term[0] for term in left if len(term) == 1]:
        if (k,) in left and (own := Covariate(z[:, owners == k])).is_number and own.count > MOST_CODES:
            axes = residual_axes(x, np.column_stack([z, fit.columns]), 10)[2]
            columns = np.column_stack([fit.columns, own.columns(own.best_step(axes[:, 0], k)[1][1])])
            stepped = replace(fit, columns=columns, terms=list(dict.fromkeys([*fit.terms, (k,)])))
            if (k,) not in (rest := leftover(x, z, owners, stepped, clusters)):
                fit, left = stepped, rest
    return fit, left


def leftover(x: Array, z: Array, owners: Array, fit: Expansion, clusters: Array | None) -> list[tuple[int, ...]]:
    """The sets of covariates on which x still depends, after a fit on z and its expansion."""
    rows = np.arange(len(x)) if clusters is None else np.unique(clusters, return_index=True)[1]
    axes = residual_axes(x[rows], np.column_stack([z, fit.columns])[rows], 10)[2]
    if not axes.shape[1]:
        return []
    involved = tuple(sorted({k for term in fit.terms for k in term}))
    sets = list(dict.fromkeys([*_sets(z, owners), *[involved] * (len(involved) > 1)]))
    found: list[tuple[int, ...]] = []
    for own in sets:
        if not (found and len(own) > 1):
            looked, near = neighbours(z[rows], owners, own, NEIGHBOURS, MOST_ROWS)
            first, second = np.repeat(looked, near.shape[1]), near.ravel()
            pairs = np.unique(np.minimum(first, second) * len(rows) + np.maximum(first, second))
            products = axes[pairs // len(rows)] * axes[pairs % len(rows)]
            scores = [
                terms.sum() / max(np.linalg.norm(terms), 1e-300) for terms in (products[:, 0], products.sum(axis=1))
            ]
            found += [own] * bool(max(scores) > -ndtri(FALSE_ALARM / 2 / len(sets)))
    return found


def neighbours(z: Array, owners: Array, covariates: tuple[int, ...], count: int, most: int) -> tuple[Array, Array]:
    """Up to `most` rows, and for each the `count` others among them that are nearest in these covariates.

    Ties are broken by a fixed shuffle, so that a row's place in the table counts for nothing.
    """
    from scipy.spatial import KDTree

    rng = np.random.default_rng(0)
    rows = rng.permutation(len(z))[:most]
    blocks = [Covariate(z[rows][:, owners == k]) for k in covariates]
    points = np.column_stack(
        [own.codes[:, None] / own.count * 3 if own.is_number else own.columns(1) for own in blocks]
    )
    points = points + 1e-7 * rng.random(points.shape)
    return rows, rows[KDTree(points).query(points, min(count + 1, len(rows)))[1][:, 1:]]


def _sets(z: Array, owners: Array) -> Iterator[tuple[int, ...]]:
    covariates = [k for k in range(owners.max(initial=-1) + 1) if np.ptp(z[:, owners == k], axis=0).any()]
    yield from ((k,) for k in covariates if np.sum(owners == k) == 1 and len(np.unique(z[:2000, owners == k])) > 2)
    if 1 < len(covariates) <= 2 * FEW_COVARIATES:
        yield tuple(covariates)
