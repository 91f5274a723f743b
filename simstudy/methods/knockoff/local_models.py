"""The lasso of one subgroup, which sees only the variables under test unmasked, and the prior weights of its penalty."""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.random import Generator

from simstudy.data import Cloaked, Dataset, Partition, Subgroup
from simstudy.matrix import Array, view
from simstudy.methods.knockoff.lasso_fits import fit_blocks
from simstudy.methods.knockoff.pairs import order_pairs

PriorFit: TypeAlias = Literal["whole sample", "each subgroup", "none"]
"""The cloaked rows to which the lasso behind the prior weights is fitted."""

PRIOR_FLOOR = 0.05  # keeps π finite for a column that the lasso leaves out


class Prior(NamedTuple):
    """π for each column of x, shared within a variable, and for each covariate. A smaller π marks more importance."""

    columns: Array
    covariates: Array


def prior_weights(
    cloaked: Cloaked, partition: Partition, prior_fit: PriorFit, rng: Generator
) -> dict[Subgroup, Prior | None]:
    """The weights for the lassos of each subgroup."""
    subgroups = partition.by_subgroup()
    if prior_fit == "each subgroup":
        return {subgroup: _fit_prior(cloaked, cloaked.rows(subgroup), rng) for subgroup in subgroups}
    return dict.fromkeys(subgroups, _fit_prior(cloaked, cloaked.rows(()), rng) if prior_fit == "whole sample" else None)


def zeta(importance: Array) -> Array:
    """The paper's ζ, which is positive and decreasing."""
    return 1 / (PRIOR_FLOOR + importance)


def _fit_prior(cloaked: Cloaked, rows: Array, rng: Generator) -> Prior:
    first, second, covariates = fit_blocks(cloaked, [view(copy, rows) for copy in cloaked.copies], rng, rows=rows)
    importance = np.bincount(cloaked.groups, first + second)[cloaked.groups]
    return Prior(zeta(importance), zeta(covariates))


def unmasked_statistics(
    data: Dataset,
    cloaked: Cloaked,
    variables: Array,
    others: Array,
    rows: Array,
    rng: Generator,
    prior: Prior | None = None,
) -> Array:
    """W of `variables` from a lasso on these rows that sees the columns `others` only through the cloak."""
    pairs = order_pairs(data, variables, rows, rng)
    if not pairs.orientation.any():
        return np.zeros(len(variables))
    parts = [pairs.first, pairs.second, *(view(copy, rows, others) for copy in cloaked.copies)]
    weights = None
    if prior is not None:
        tested, masked = prior.columns[data.columns(variables)], prior.columns[others]
        weights = np.concatenate([tested, tested, masked, masked, prior.covariates])
    first, second, *_ = fit_blocks(data, parts, rng, rows=rows, prior=weights)
    return pairs.statistics(first, second)
