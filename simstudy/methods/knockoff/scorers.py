"""Scorers: each gives every hypothesis a statistic W that flips sign when its variable and knockoff trade places."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Literal, TypeAlias, get_args

import numpy as np
from numpy.random import Generator

from simstudy._utils.threads import each
from simstudy.data import Cloaked, Dataset, Partition, Subgroup
from simstudy.errors import unknown
from simstudy.lasso import can_cross_validate
from simstudy.matrix import Array, embed, view
from simstudy.methods.knockoff.lasso_fits import fit_blocks
from simstudy.methods.knockoff.pairs import order_pairs

Others: TypeAlias = Literal["screened", "all"]

PRIOR_FLOOR = 0.05  # keeps π finite for a column that the lasso leaves out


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
    subgroups = partition.by_subgroup()
    if subgroup_priors:
        priors = {subgroup: _prior_weights(cloaked, data.rows(subgroup), rng) for subgroup in subgroups}
    else:
        priors = dict.fromkeys(subgroups, _prior_weights(cloaked, data.rows(()), rng))
    return _one_at_a_time(data, cloaked, partition, rng, priors)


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
    return _one_at_a_time(data, uncloaked, partition, rng)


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
        statistics[hypotheses] = _unmask(data, cloaked, variables, masked, data.rows(subgroup), stream)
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


def _one_at_a_time(
    data: Dataset,
    cloaked: Cloaked,
    partition: Partition,
    rng: Generator,
    priors: Mapping[Subgroup, tuple[Array, Array]] | None = None,
) -> Array:
    """Each hypothesis's W from a lasso of its own. `priors` has the `_prior_weights` for each subgroup."""

    def score(task: tuple[int, Generator]) -> float:
        hypothesis, stream = task
        variable = partition.variables[hypothesis : hypothesis + 1]
        subgroup = partition.subgroups[hypothesis]
        is_tested = data.groups == variable
        prior = None
        if priors is not None:
            column_weights, covariate_weights = priors[subgroup]
            tested_weights = column_weights[is_tested]
            other_weights = column_weights[~is_tested]
            prior = np.concatenate([tested_weights, tested_weights, other_weights, other_weights, covariate_weights])
        others = np.flatnonzero(~is_tested)
        return float(_unmask(data, cloaked, variable, others, data.rows(subgroup), stream, prior)[0])

    return np.array(each(score, enumerate(rng.spawn(len(partition)))))


def _prior_weights(cloaked: Cloaked, rows: Array, rng: Generator) -> tuple[Array, Array]:
    """π for each column of x (shared within a variable) and for each covariate. A smaller π marks more importance."""
    first, second, covariates = fit_blocks(cloaked, [view(copy, rows) for copy in cloaked.copies], rng, rows=rows)
    importance = np.bincount(cloaked.groups, first + second)[cloaked.groups]
    return 1 / (PRIOR_FLOOR + importance), 1 / (PRIOR_FLOOR + covariates)


def _unmask(
    data: Dataset,
    cloaked: Cloaked,
    variables: Array,
    others: Array,
    rows: Array,
    rng: Generator,
    prior: Array | None = None,
) -> Array:
    """W of `variables` from a lasso on these rows that sees the columns `others` only through the cloak."""
    pairs = order_pairs(data, variables, rows, rng)
    if not pairs.orientation.any():
        return np.zeros(len(variables))
    parts = [pairs.first, pairs.second, *(view(copy, rows, others) for copy in cloaked.copies)]
    first, second, *_ = fit_blocks(data, parts, rng, rows=rows, prior=prior)
    return pairs.statistics(first, second)
