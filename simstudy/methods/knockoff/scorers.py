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
    """Compute knockoff statistics with a separate lasso for each hypothesis.

    This is the scorer of `alkf` (Algorithm A1 of the paper). Each lasso uses the rows of one subgroup, and every
    variable except the tested one remains cloaked.

    A preliminary lasso on all the cloaked data gives each variable and covariate a prior weight π = 1 / (0.05 + T +
    T̃), where T and T̃ are the importances of a variable's two cloaked copies. If the `Dataset` is `wide`,
    `batch_scores` is used instead, as in the paper.

    Parameters
    ----------
    data : Dataset
        The data, including the knockoffs.
    cloaked : Cloaked
        The same data after `cloak`.
    partition : Partition
        The L hypotheses to test.
    rng : numpy.random.Generator
        The random number generator for the cross-validation folds and for `order_pairs`.
    subgroup_priors : bool, default False
        Whether the prior weights come from a lasso on each subgroup's cloaked rows, instead of on the whole sample.
    others : {"screened", "all"}, default "screened"
        Which other variables enter each subgroup's lasso if the `Dataset` is `wide`. "screened" uses those that passed
        the screening step, as in the paper's appendix. "all" uses every variable, as in the authors' simulations, which
        has more power and takes longer.

    Returns
    -------
    ndarray of shape (L,)
        The knockoff statistic W of each hypothesis. A large positive value is evidence of an effect.
    """
    if data.wide:
        return batch_scores(data, cloaked, partition, rng, others=others)
    return local_lasso_scores(data, cloaked, partition, "each subgroup" if subgroup_priors else "whole sample", rng)


def naive_scores(
    data: Dataset, cloaked: Cloaked, partition: Partition, rng: Generator, *, others: Others = "screened"
) -> Array:
    """Compute the statistics of `local_scores` without cloaking and without prior weights.

    This is the scorer of `naive_lkf`.

    Parameters
    ----------
    data : Dataset
        The data, including the knockoffs.
    cloaked : Cloaked
        The same data after `cloak`. The cloaked columns are not used.
    partition : Partition
        The L hypotheses to test.
    rng : numpy.random.Generator
        The random number generator for the cross-validation folds and for `order_pairs`.
    others : {"screened", "all"}, default "screened"
        Which other variables enter each subgroup's lasso if the `Dataset` is `wide`. "screened" uses those that passed
        the screening step, as in the paper's appendix. "all" uses every variable, as in the authors' simulations, which
        has more power and takes longer.

    Returns
    -------
    ndarray of shape (L,)
        The knockoff statistic W of each hypothesis. A large positive value is evidence of an effect.
    """
    uncloaked = replace(cloaked, first=data.x, second=data.knockoffs)
    if data.wide:
        return batch_scores(data, uncloaked, partition, rng, others=others)
    return local_lasso_scores(data, uncloaked, partition, "none", rng)


def batch_scores(
    data: Dataset, cloaked: Cloaked, partition: Partition, rng: Generator, *, others: Others = "screened"
) -> Array:
    """Compute knockoff statistics with one lasso for each subgroup.

    Each lasso uses the real values and the knockoffs of all the variables that are tested in its subgroup. The other
    variables remain cloaked (Appendix A2.3.3 of the paper). With prespecified subgroups every variable is tested in
    each, so nothing is cloaked.

    Parameters
    ----------
    data : Dataset
        The data, including the knockoffs.
    cloaked : Cloaked
        The same data after `cloak`.
    partition : Partition
        The L hypotheses to test.
    rng : numpy.random.Generator
        The random number generator for the cross-validation folds and for `order_pairs`.
    others : {"screened", "all"}, default "screened"
        Which other variables enter each subgroup's lasso. "screened" uses those that have a hypothesis in `partition`.
        For `wide` data these are the variables that passed the screening step, as in the paper's appendix. "all" uses
        every variable, as in the authors' simulations, which has more power and takes longer.

    Returns
    -------
    ndarray of shape (L,)
        The knockoff statistic W of each hypothesis. A large positive value is evidence of an effect.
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
    """Compute the knockoff statistics of all the hypotheses with a single lasso.

    This is the scorer of `joint_alkf`. The lasso contains the covariates and two columns for each hypothesis:
    X_j·1{subgroup} and its knockoff X̃_j·1{subgroup}, both centred within the subgroup. A swap within one subgroup
    exchanges only those two columns, so no variable needs to remain cloaked.

    Parameters
    ----------
    data : Dataset
        The data, including the knockoffs.
    cloaked : Cloaked
        Not used. It is accepted because every scorer receives it.
    partition : Partition
        The L hypotheses to test.
    rng : numpy.random.Generator
        The random number generator for the cross-validation folds and for `order_pairs`.

    Returns
    -------
    ndarray of shape (L,)
        The knockoff statistic W of each hypothesis. A large positive value is evidence of an effect.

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
