"""Learners: each proposes, for every variable, the covariates to split it on."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.random import Generator

from simstudy._utils import limits
from simstudy._utils.seeds import array_digest
from simstudy._utils.sharing import once
from simstudy.data import Cloaked, Context, Factor, Partition, Revealed
from simstudy.errors import InputError
from simstudy.matrix import Array, Lazy, Matrix, read, view
from simstudy.methods.knockoff.cloaking import summed
from simstudy.methods.knockoff.lasso_fits import fit_blocks

# The defaults of G_max and c.
MAX_SPLITS = 2
WIDE_MAX_SPLITS = 1
MAIN_PENALTY = 1.0
WIDE_MAIN_PENALTY = 0.25

COVARIATE_PENALTY = 0.5  # so that a covariate's own column takes up its main effect, and not its interactions

ROWS_PER_CELL = 5  # on average, below which fixed cells are too many to test in
CELLS_ALWAYS_ALLOWED = 4


def no_splits(sample: Context, rng: Generator) -> Partition:
    """A learner that tests every variable in the whole sample.

    Parameters
    ----------
    sample : Cloaked or Revealed
        The data. Only the number of variables is used.
    rng : numpy.random.Generator
        Not used. It is accepted because every learner receives it.

    Returns
    -------
    Partition
        One hypothesis for each variable.
    """
    return Partition.from_splits(dict.fromkeys(range(sample.n_variables), ()), sample.factors)


def fixed_splits(sample: Context, rng: Generator) -> Partition:
    """A learner that tests every variable in the same prespecified subgroups.

    Parameters
    ----------
    sample : Cloaked or Revealed
        The data. The subgroups are the combinations of the levels of its `prespecified` factors, or of all its factors
        if that is None.
    rng : numpy.random.Generator
        Not used. It is accepted because every learner receives it.

    Returns
    -------
    Partition
        One hypothesis for each variable in each subgroup that is not empty.

    Raises
    ------
    InputError
        If there are too many subgroups for the number of rows.
    """
    split = range(len(sample.factors)) if sample.prespecified is None else sample.prespecified
    cells = len(Partition.from_splits({0: split}, sample.factors))
    if cells > max(sample.n_rows / ROWS_PER_CELL, CELLS_ALWAYS_ALLOWED):
        raise InputError(
            f"fixed subgroups on {len(split)} covariates cut {sample.n_rows} rows into {cells} cells, too many to "
            "test in. Split on fewer covariates."
        )
    limits.HYPOTHESES.check(cells * sample.n_variables, "the partition")
    return Partition.from_splits(dict.fromkeys(range(sample.n_variables), split), sample.factors)


def interaction_lasso(
    sample: Cloaked | Revealed, rng: Generator, *, max_splits: int | None = None, main_penalty: float | None = None
) -> Partition:
    """Learn subgroups with a lasso that includes interactions between the variables and the covariates.

    This is the paper's learner (Appendix A2.2). Each variable is split on the covariates with which it interacts most
    strongly. If the `Dataset` is `wide`, another lasso screens the columns first, and only the variables with a column
    that passes are tested (Appendix A2.3).

    Parameters
    ----------
    sample : Cloaked or Revealed
        The data from which to learn the subgroups.
    rng : numpy.random.Generator
        The random number generator for the cross-validation folds and for breaking ties between covariates.
    max_splits : int, optional
        The largest number of covariates that define the subgroups of one variable (G_max in the paper). The default is
        2, or 1 if the `Dataset` is `wide`.
    main_penalty : float, optional
        The lasso penalty on main effects relative to interactions when the subgroups are learned (c in the paper). It
        must be above 0 and at most 1. The default is 1, or 0.25 if the `Dataset` is `wide`.

    Returns
    -------
    Partition
        One hypothesis for each tested variable in each combination of the levels of the covariates that it is split on.
    """
    splits = _learn_splits(sample, sample.copies, rng, max_splits, main_penalty)
    return Partition.from_splits(splits, sample.factors)


def sum_lasso(
    sample: Cloaked, rng: Generator, *, max_splits: int | None = None, main_penalty: float | None = None
) -> Partition:
    """Learn subgroups with an interaction lasso on the sum of each variable and its knockoff.

    This is the learner of `joint_alkf`. Cloaking does not change the sum. Unlike `interaction_lasso`, it tests every
    variable, including those that do not pass the screening of `wide` data.

    Parameters
    ----------
    sample : Cloaked
        The data from which to learn the subgroups.
    rng : numpy.random.Generator
        The random number generator for the cross-validation folds and for breaking ties between covariates.
    max_splits : int, optional
        The largest number of covariates that define the subgroups of one variable (G_max in the paper). The default is
        2, or 1 if the `Dataset` is `wide`.
    main_penalty : float, optional
        The lasso penalty on main effects relative to interactions when the subgroups are learned (c in the paper). It
        must be above 0 and at most 1. The default is 1, or 0.25 if the `Dataset` is `wide`.

    Returns
    -------
    Partition
        One hypothesis for each variable in each combination of the levels of the covariates that it is split on.

    Examples
    --------
    >>> import numpy as np
    >>> from simstudy import methods, scenarios
    >>> rng = np.random.default_rng(0)
    >>> data, truth = scenarios.synthetic(rng, n=500)
    >>> partition = methods.sum_lasso(methods.cloak(data, rng), rng, max_splits=1)
    >>> len(set(partition.variables)) == data.n_variables
    True
    """
    total = summed(sample)
    splits = _learn_splits(sample, [total if sample.wide else np.asarray(total)], rng, max_splits, main_penalty)
    unsplit = dict.fromkeys(range(sample.n_variables), ())
    return Partition.from_splits(unsplit | splits, sample.factors)


def configured_learner(
    learn: Callable[..., Partition], max_splits: int | None, main_penalty: float | None
) -> Callable[..., Partition]:
    """The learner with its options, which are checked now and not in the first fit."""
    check_learner_options(max_splits, main_penalty)
    return partial(learn, max_splits=max_splits, main_penalty=main_penalty)


def check_learner_options(max_splits: int | None, main_penalty: float | None) -> None:
    if max_splits is not None and (not isinstance(max_splits, int | np.integer) or max_splits < 0):
        raise InputError(f"max_splits must be a whole number, 0 or more, not {max_splits}")
    if main_penalty is not None and not 0 < main_penalty <= 1:
        raise InputError(f"main_penalty must lie in (0, 1], not {main_penalty}")


def _learn_splits(
    sample: Context, copies: Sequence[Matrix], rng: Generator, max_splits: int | None, main_penalty: float | None
) -> dict[int, tuple[int, ...]]:
    """The factors with the largest non-zero Σ|γ| for each variable that passes screening."""
    check_learner_options(max_splits, main_penalty)
    if max_splits is None:
        max_splits = WIDE_MAX_SPLITS if sample.wide else MAX_SPLITS
    if main_penalty is None:
        main_penalty = WIDE_MAIN_PENALTY if sample.wide else MAIN_PENALTY
    columns = _screened_columns(sample, copies, rng) if sample.wide else np.arange(len(sample.groups))
    variables, owners = np.unique(sample.groups[columns], return_inverse=True)
    strengths = np.zeros((len(variables), len(sample.factors)))
    if strengths.size and max_splits:
        gamma, mask_factors = _fit_interactions(sample, copies, columns, main_penalty, rng)
        np.add.at(strengths, (owners[:, None], mask_factors), gamma)
    tie_breakers = rng.random(strengths.shape)
    strongest = np.lexsort((tie_breakers, -strengths))[:, :max_splits]
    splits = {}
    for variable, factors, factor_strengths in zip(variables.tolist(), strongest, strengths, strict=True):
        splits[variable] = tuple(factors[factor_strengths[factors] > 0].tolist())
    return splits


def _screened_columns(sample: Context, copies: Sequence[Matrix], rng: Generator) -> Array:
    """The columns of which a lasso without interactions selects any copy.

    Methods with one random stream have one cloak, so they share this fit if they show it the same view of the same rows.
    """
    shown = type(sample).__name__, len(copies), array_digest(sample.y, sample.z)
    *importances, _ = once(("screening", shown), rng, lambda: fit_blocks(sample, copies, rng))
    return np.flatnonzero(np.sum(importances, axis=0))


def _fit_interactions(
    sample: Context, copies: Sequence[Matrix], columns: Array, main_penalty: float, rng: Generator
) -> tuple[Array, Array]:
    """|γ| (columns, q) of each column times each level's mask, summed over the copies; and each mask's factor (q,)."""
    n_levels = sum(len(_levels(factor, sample.wide)) for factor in sample.factors)
    limits.INTERACTIONS.check(len(copies) * len(columns) * n_levels, "the learner's model")
    masks, mask_factors = _level_masks(sample)
    mains = [view(copy, columns=columns) for copy in copies]
    interactions = [_interactions(main, masks) for main in mains]
    penalties = [main_penalty] * len(mains) + [1.0] * len(interactions)
    importances = fit_blocks(
        sample, [*mains, *interactions], rng, penalties=penalties, covariate_penalty=COVARIATE_PENALTY
    )
    gamma = np.sum(importances[len(mains) : -1], axis=0)
    return gamma.reshape(len(columns), len(masks)), mask_factors


def _level_masks(sample: Context) -> tuple[Array, Array]:
    """The indicators (q, n) that multiply each column, and the factor (q,) that each comes from.

    A binary factor gives Z alone, or on wide data 1 − Z too; any other gives one indicator for each level.
    """
    levels = [(index, level) for index, factor in enumerate(sample.factors) for level in _levels(factor, sample.wide)]
    masks = np.array([sample.factors[index].codes == level for index, level in levels], dtype=np.int8)
    return masks.reshape(len(levels), sample.n_rows), np.array([index for index, _ in levels], dtype=np.intp)


def _levels(factor: Factor, wide: bool) -> range:
    n_levels = len(factor.conditions)
    first = 1 if n_levels <= 2 and not wide else 0
    return range(first, n_levels)


def _interactions(x: Matrix, masks: Array) -> Lazy:
    """Every column of x times every mask; the masks vary fastest."""

    def products(wanted: Array) -> Array:
        columns, repeats = np.unique(wanted // len(masks), return_inverse=True)
        block = read(x, columns)[repeats]
        block *= masks[wanted % len(masks)]
        return block

    return Lazy((x.shape[0], x.shape[1] * len(masks)), products)
