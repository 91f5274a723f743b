"""Learners: each proposes, for every variable, the covariates to split it on."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.random import Generator

from simstudy._utils import limits
from simstudy.data import Cloaked, Context, Factor, Partition, Revealed
from simstudy.errors import InputError
from simstudy.matrix import Array, Lazy, Matrix, read, view
from simstudy.methods.knockoff.cloaking import summed
from simstudy.methods.knockoff.lasso_fits import fit_blocks

WIDE_MAIN_PENALTY = 0.25
COVARIATE_PENALTY = 0.5  # so that a covariate's own column takes up its main effect, and not its interactions


def no_splits(sample: Context, rng: Generator) -> Partition:
    """Test every variable in the whole sample."""
    return Partition.from_splits(dict.fromkeys(range(sample.n_variables), ()), sample.factors)


def fixed_splits(sample: Context, rng: Generator) -> Partition:
    """Test every variable in each cell of the prespecified covariates."""
    split = range(len(sample.factors)) if sample.prespecified is None else sample.prespecified
    cells = len(Partition.from_splits({0: split}, sample.factors))
    if cells > max(sample.n_rows / 5, 4):
        raise InputError(
            f"fixed subgroups on {len(split)} covariates cut {sample.n_rows} rows into {cells} cells, too many to "
            "test in. Split on fewer covariates."
        )
    limits.HYPOTHESES.check(cells * sample.n_variables, "the partition")
    return Partition.from_splits(dict.fromkeys(range(sample.n_variables), split), sample.factors)


def interaction_lasso(
    sample: Cloaked | Revealed, rng: Generator, *, max_splits: int | None = None, main_penalty: float | None = None
) -> Partition:
    """The paper's learner (Appendix A2.2): split each variable on the covariates it interacts with most.

    On wide data a lasso screens the columns first, and only variables with a column that passes are tested (A2.3).
    `max_splits` is G_max (2, or 1 on wide data), and `main_penalty` is c (1, or 0.25 on wide data).
    """
    splits = _learn_splits(sample, sample.copies, rng, max_splits, main_penalty)
    return Partition.from_splits(splits, sample.factors)


def sum_lasso(
    sample: Cloaked, rng: Generator, *, max_splits: int | None = None, main_penalty: float | None = None
) -> Partition:
    """Joint-aLKF's learner: the interaction lasso on X + X̃, which no swap changes. Screening drops no variable."""
    total = summed(sample)
    splits = _learn_splits(sample, [total if sample.wide else np.asarray(total)], rng, max_splits, main_penalty)
    return Partition.from_splits(dict.fromkeys(range(sample.n_variables), ()) | splits, sample.factors)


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
        max_splits = 1 if sample.wide else 2
    if main_penalty is None:
        main_penalty = WIDE_MAIN_PENALTY if sample.wide else 1.0
    columns = np.arange(len(sample.groups))
    if sample.wide:
        columns = np.flatnonzero(np.sum(fit_blocks(sample, copies, rng)[:-1], axis=0))
    variables, owners = np.unique(sample.groups[columns], return_inverse=True)
    strengths = np.zeros((len(variables), len(sample.factors)))
    if strengths.size and max_splits:
        levels = sum(len(_levels(factor, sample.wide)) for factor in sample.factors)
        limits.INTERACTIONS.check(len(copies) * len(columns) * levels, "the learner's model")
        masks, mask_factors = _level_masks(sample)
        mains = [view(copy, columns=columns) for copy in copies]
        parts = [*mains, *(_interactions(main, masks) for main in mains)]
        penalties = [main_penalty] * len(mains) + [1.0] * len(mains)
        scores = fit_blocks(sample, parts, rng, penalties=penalties, covariate_penalty=COVARIATE_PENALTY)
        gamma = np.sum(scores[len(mains) : -1], axis=0).reshape(len(columns), len(masks))
        np.add.at(strengths, (owners[:, None], mask_factors), gamma)
    ranked = np.lexsort((rng.random(strengths.shape), -strengths))[:, :max_splits]
    return {
        variable: tuple(factors[row[factors] > 0].tolist())
        for variable, factors, row in zip(variables.tolist(), ranked, strengths, strict=True)
    }


def _level_masks(sample: Context) -> tuple[Array, Array]:
    """The indicators (q, n) that multiply each column, and the factor (q,) that each comes from.

    A binary factor gives Z alone, or on wide data 1 − Z too; any other gives one indicator for each level.
    """
    levels = [(index, level) for index, factor in enumerate(sample.factors) for level in _levels(factor, sample.wide)]
    masks = np.array([sample.factors[index].codes == level for index, level in levels], dtype=np.int8)
    return masks.reshape(len(levels), sample.n_rows), np.array([index for index, _ in levels], dtype=np.intp)


def _levels(factor: Factor, wide: bool) -> range:
    return range(int(len(factor.conditions) <= 2 and not wide), len(factor.conditions))


def _interactions(x: Matrix, masks: Array) -> Lazy:
    """Every column of x times every mask; the masks vary fastest."""

    def products(wanted: Array) -> Array:
        columns, repeats = np.unique(wanted // len(masks), return_inverse=True)
        block = read(x, columns)[repeats]
        block *= masks[wanted % len(masks)]
        return block

    return Lazy((x.shape[0], x.shape[1] * len(masks)), products)
