"""Scorers: each gives every hypothesis a statistic W that flips sign when its variable and knockoff trade places."""

from dataclasses import replace
from typing import Literal, TypeAlias, get_args

import numpy as np
from numpy.random import Generator

from simstudy.data import Cloaked, Dataset, Partition
from simstudy.errors import unknown
from simstudy.matrix import Array, embed
from simstudy.methods.knockoff.algorithms import local_lasso_scores
from simstudy.methods.knockoff.lasso_fits import fit_blocks
from simstudy.methods.knockoff.local_models import unmasked_statistics
from simstudy.methods.knockoff.pairs import order_pairs

Others: TypeAlias = Literal["screened", "all"]


def local_scores(
    data: Dataset,
    cloaked: Cloaked,
    partition: Partition,
    rng: Generator,
    *,
    subgroup_priors: bool = False,
    others: Others = "screened",
) -> Array:
    """Algorithm A1: one lasso for each hypothesis, on its subgroup, with every other variable still cloaked.

    A lasso on the whole cloaked sample gives each variable and covariate the weight π = 1 / (0.05 + T + T̃). On wide
    data the paper takes `batch_scores` instead, and so does this.

    Parameters
    ----------
    data : Dataset
        The sample and its knockoffs.
    cloaked : Cloaked
        The same sample, as `cloak` gave it.
    partition : Partition
        The L hypotheses.
    rng : numpy.random.Generator
        The source of the folds, and of the order within each pair.
    subgroup_priors : bool, default False
        Whether the weights come from a lasso on each subgroup's cloaked rows instead of the whole sample.
    others : {"screened", "all"}, default "screened"
        On wide data, the other variables that each subgroup's lasso holds: those that passed the screening, as in the
        paper's appendix; or all of them, as in its authors' simulations. That has more power, and takes longer.

    Returns
    -------
    ndarray of shape (L,)
        The W of each hypothesis. A large positive one is evidence against it.
    """
    if data.wide:
        return batch_scores(data, cloaked, partition, rng, others=others)
    return local_lasso_scores(data, cloaked, partition, "each subgroup" if subgroup_priors else "whole sample", rng)


def naive_scores(
    data: Dataset, cloaked: Cloaked, partition: Partition, rng: Generator, *, others: Others = "screened"
) -> Array:
    """Naive-LKF's scorer: the models of `local_scores`, with nothing cloaked and no prior weights.

    Parameters
    ----------
    data : Dataset
        The sample and its knockoffs.
    cloaked : Cloaked
        The same sample. Its cloaked columns are not read.
    partition : Partition
        The L hypotheses.
    rng : numpy.random.Generator
        The source of the folds, and of the order within each pair.
    others : {"screened", "all"}, default "screened"
        On wide data, the other variables that each subgroup's lasso holds: those that passed the screening, as in the
        paper's appendix; or all of them, as in its authors' simulations. That has more power, and takes longer.

    Returns
    -------
    ndarray of shape (L,)
        The W of each hypothesis. A large positive one is evidence against it.
    """
    uncloaked = replace(cloaked, first=data.x, second=data.knockoffs)
    if data.wide:
        return batch_scores(data, uncloaked, partition, rng, others=others)
    return local_lasso_scores(data, uncloaked, partition, "none", rng)


def batch_scores(
    data: Dataset, cloaked: Cloaked, partition: Partition, rng: Generator, *, others: Others = "screened"
) -> Array:
    """Appendix A2.3.3: one lasso for each subgroup, which unmasks all the variables tested in it.

    The other variables enter cloaked. With fixed subgroups nothing is cloaked.

    Parameters
    ----------
    data : Dataset
        The sample and its knockoffs.
    cloaked : Cloaked
        The same sample, as `cloak` gave it.
    partition : Partition
        The L hypotheses.
    rng : numpy.random.Generator
        The source of the folds, and of the order within each pair.
    others : {"screened", "all"}, default "screened"
        On wide data, the other variables that each subgroup's lasso holds: those that passed the screening, as in the
        paper's appendix; or all of them, as in its authors' simulations. That has more power, and takes longer.

    Returns
    -------
    ndarray of shape (L,)
        The W of each hypothesis. A large positive one is evidence against it.
    """
    check_others(others)
    in_models = partition.variables if others == "screened" else np.arange(data.n_variables)
    statistics = np.zeros(len(partition))
    batches = partition.by_subgroup()
    for (subgroup, hypotheses), stream in zip(batches.items(), rng.spawn(len(batches)), strict=True):
        variables = partition.variables[hypotheses]
        masked = data.columns(np.setdiff1d(in_models, variables))
        statistics[hypotheses] = unmasked_statistics(data, cloaked, variables, masked, data.rows(subgroup), stream)
    return statistics


def joint_scores(data: Dataset, cloaked: Cloaked, partition: Partition, rng: Generator) -> Array:
    """One lasso on Z and on X_j·1{subgroup} and X̃_j·1{subgroup} for every hypothesis, centred within the subgroup.

    A swap within one subgroup exchanges just those two columns, so nothing needs to stay cloaked.

    Parameters
    ----------
    data : Dataset
        The sample and its knockoffs.
    cloaked : Cloaked
        Not used. Every scorer is given it.
    partition : Partition
        The L hypotheses.
    rng : numpy.random.Generator
        The source of the folds, and of the order within each pair.

    Returns
    -------
    ndarray of shape (L,)
        The W of each hypothesis. A large positive one is evidence against it.

    Examples
    --------
    >>> import numpy as np
    >>> from simstudy import methods, scenarios
    >>> rng = np.random.default_rng(0)
    >>> data, truth = scenarios.synthetic(rng, n=500)
    >>> cloaked = methods.cloak(data, rng)
    >>> partition = methods.sum_lasso(cloaked, rng)
    >>> methods.joint_scores(data, cloaked, partition, rng).shape == (len(partition),)
    True
    """
    from simstudy.lasso import can_cross_validate  # which loads numba

    batches = []
    parts = []
    for subgroup, hypotheses in partition.by_subgroup().items():
        rows = data.rows(subgroup)
        if can_cross_validate(data.y[rows], data.lasso_family):
            pairs = order_pairs(data, partition.variables[hypotheses], rows, rng)
            batches.append((hypotheses, pairs))
            parts += [embed(pairs.first, rows, data.n_rows), embed(pairs.second, rows, data.n_rows)]
    importances = fit_blocks(data, parts, rng)
    statistics = np.zeros(len(partition))
    for index, (hypotheses, pairs) in enumerate(batches):
        statistics[hypotheses] = pairs.statistics(importances[2 * index], importances[2 * index + 1])
    return statistics


def check_others(others: str) -> None:
    if others not in get_args(Others):
        raise unknown("value of others", others, get_args(Others))
