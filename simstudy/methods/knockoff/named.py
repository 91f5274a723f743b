"""The knockoff filters that have a name. Each function returns a `Method`, and its keywords are that method's options."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from simstudy.methods.catalogue import built_in
from simstudy.methods.knockoff.conjunction import Test, check_conjunction, partial_conjunction
from simstudy.methods.knockoff.filters import seqstep, seqstep_per_subgroup, with_offset
from simstudy.methods.knockoff.learners import configured_learner, fixed_splits, interaction_lasso, no_splits, sum_lasso
from simstudy.methods.knockoff.method import Method
from simstudy.methods.knockoff.parts import Scorer
from simstudy.methods.knockoff.scorers import (
    Others,
    batch_scores,
    check_others,
    joint_scores,
    local_scores,
    naive_scores,
)


@built_in
def global_kf(*, offset: int = 1) -> Method:
    """The standard model-X knockoff filter (Global-KF), which tests every variable in the whole sample.

    Parameters
    ----------
    offset : {1, 0}, default 1
        1 uses the SeqStep+ threshold, which controls the FDR. 0 uses SeqStep, which controls only a modified FDR (see
        `seqstep`).

    Returns
    -------
    Method
        The method, composed of `no_splits`, `joint_scores` and `seqstep`.

    Examples
    --------
    >>> import numpy as np
    >>> from simstudy import methods, scenarios
    >>> rng = np.random.default_rng(0)
    >>> data, truth = scenarios.synthetic(rng, n=500)
    >>> result = methods.run(methods.global_kf(), data, 0.1, rng)
    >>> {data.describe(subgroup) for subgroup in result.partition.subgroups}
    {'all'}
    """
    return Method(no_splits, joint_scores, with_offset(seqstep, offset))


@built_in
def alkf(
    *,
    max_splits: int | None = None,
    main_penalty: float | None = None,
    subgroup_priors: bool = False,
    others: Others = "screened",
    offset: int = 1,
) -> Method:
    """The adaptive local knockoff filter (aLKF), which is the main method of the paper.

    It learns subgroups from the cloaked data. It then tests each variable in each of its subgroups with a separate
    lasso, in which the other variables remain cloaked.

    Parameters
    ----------
    max_splits : int, optional
        The largest number of covariates that define the subgroups of one variable (G_max in the paper). The default is
        2, or 1 if the `Dataset` is `wide`.
    main_penalty : float, optional
        The lasso penalty on main effects relative to interactions when the subgroups are learned (c in the paper). It
        must be above 0 and at most 1. The default is 1, or 0.25 if the `Dataset` is `wide`.
    subgroup_priors : bool, default False
        Whether the prior weights of each subgroup's lasso are estimated from that subgroup's rows, instead of from the
        whole sample. No prior weights are used if the `Dataset` is `wide`.
    others : {"screened", "all"}, default "screened"
        Which other variables enter each subgroup's lasso if the `Dataset` is `wide`. "screened" uses those that passed
        the screening step, as in the paper's appendix. "all" uses every variable, as in the authors' simulations, which
        has more power and takes longer.
    offset : {1, 0}, default 1
        1 uses the SeqStep+ threshold, which controls the FDR. 0 uses SeqStep, which controls only a modified FDR (see
        `seqstep`).

    Returns
    -------
    Method
        The method, composed of `interaction_lasso`, `local_scores` and `seqstep`.

    Examples
    --------
    >>> import numpy as np
    >>> from simstudy import methods, scenarios
    >>> rng = np.random.default_rng(0)
    >>> data, truth = scenarios.synthetic(rng, n=200)
    >>> result = methods.run(methods.alkf(max_splits=1), data, 0.1, rng)
    >>> max(len(subgroup) for subgroup in result.partition.subgroups) <= 1
    True
    """
    learn = configured_learner(interaction_lasso, max_splits, main_penalty)
    score = _with_others(partial(local_scores, subgroup_priors=subgroup_priors), others)
    return Method(learn, score, with_offset(seqstep, offset))


@built_in
def uw_alkf(*, max_splits: int | None = None, others: Others = "screened", offset: int = 1) -> Method:
    """The unweighted variant of `alkf`, which penalises main effects and interactions equally.

    Parameters
    ----------
    max_splits : int, optional
        The largest number of covariates that define the subgroups of one variable (G_max in the paper). The default is
        2, or 1 if the `Dataset` is `wide`.
    others : {"screened", "all"}, default "screened"
        Which other variables enter each subgroup's lasso if the `Dataset` is `wide`. "screened" uses those that passed
        the screening step, as in the paper's appendix. "all" uses every variable, as in the authors' simulations, which
        has more power and takes longer.
    offset : {1, 0}, default 1
        1 uses the SeqStep+ threshold, which controls the FDR. 0 uses SeqStep, which controls only a modified FDR (see
        `seqstep`).

    Returns
    -------
    Method
        The same method as `alkf` with `main_penalty=1`.
    """
    return alkf(max_splits=max_splits, main_penalty=1.0, others=others, offset=offset)


@built_in
def split_lkf(
    *, max_splits: int | None = None, main_penalty: float | None = None, others: Others = "screened", offset: int = 1
) -> Method:
    """The local knockoff filter with data splitting (Split-LKF).

    It learns subgroups from the real variables on half of the rows, and tests them on the other half.

    Parameters
    ----------
    max_splits : int, optional
        The largest number of covariates that define the subgroups of one variable (G_max in the paper). The default is
        2, or 1 if the `Dataset` is `wide`.
    main_penalty : float, optional
        The lasso penalty on main effects relative to interactions when the subgroups are learned (c in the paper). It
        must be above 0 and at most 1. The default is 1, or 0.25 if the `Dataset` is `wide`.
    others : {"screened", "all"}, default "screened"
        Which other variables enter each subgroup's lasso if the `Dataset` is `wide`. "screened" uses those that passed
        the screening step, as in the paper's appendix. "all" uses every variable, as in the authors' simulations, which
        has more power and takes longer.
    offset : {1, 0}, default 1
        1 uses the SeqStep+ threshold, which controls the FDR. 0 uses SeqStep, which controls only a modified FDR (see
        `seqstep`).

    Returns
    -------
    Method
        The method, with the same parts as `alkf` and with `sees="half"`.
    """
    return replace(alkf(max_splits=max_splits, main_penalty=main_penalty, others=others, offset=offset), sees="half")


@built_in
def naive_lkf(
    *, max_splits: int | None = None, main_penalty: float | None = None, others: Others = "screened", offset: int = 1
) -> Method:
    """The naive local knockoff filter (Naive-LKF), which does not control the FDR.

    It learns subgroups from the real variables, and tests them on the same rows without cloaking. It is included to
    show the effect of selection bias.

    Parameters
    ----------
    max_splits : int, optional
        The largest number of covariates that define the subgroups of one variable (G_max in the paper). The default is
        2, or 1 if the `Dataset` is `wide`.
    main_penalty : float, optional
        The lasso penalty on main effects relative to interactions when the subgroups are learned (c in the paper). It
        must be above 0 and at most 1. The default is 1, or 0.25 if the `Dataset` is `wide`.
    others : {"screened", "all"}, default "screened"
        Which other variables enter each subgroup's lasso if the `Dataset` is `wide`. "screened" uses those that passed
        the screening step, as in the paper's appendix. "all" uses every variable, as in the authors' simulations, which
        has more power and takes longer.
    offset : {1, 0}, default 1
        1 uses the SeqStep+ threshold, and 0 uses SeqStep. Neither controls the FDR for this method.

    Returns
    -------
    Method
        The method, composed of `interaction_lasso`, `naive_scores` and `seqstep`, with `sees="all"`.
    """
    learn = configured_learner(interaction_lasso, max_splits, main_penalty)
    return Method(learn, _with_others(naive_scores, others), with_offset(seqstep, offset), sees="all")


@built_in
def fixed_lkf(*, offset: int = 1) -> Method:
    """The local knockoff filter with prespecified subgroups (Fixed-LKF).

    It tests every variable in each combination of the levels of the prespecified covariates. One filter is applied to
    all these hypotheses together.

    Parameters
    ----------
    offset : {1, 0}, default 1
        1 uses the SeqStep+ threshold, which controls the FDR. 0 uses SeqStep, which controls only a modified FDR (see
        `seqstep`).

    Returns
    -------
    Method
        The method, composed of `fixed_splits`, `batch_scores` and `seqstep`.
    """
    return Method(fixed_splits, batch_scores, with_offset(seqstep, offset))


@built_in
def separate_kf(*, offset: int = 1) -> Method:
    """A separate knockoff filter in each prespecified subgroup (Separate-KF).

    It controls the FDR within each subgroup, but not over all the discoveries together.

    Parameters
    ----------
    offset : {1, 0}, default 1
        1 uses the SeqStep+ threshold, which controls the FDR in each subgroup. 0 uses SeqStep, which controls only a
        modified FDR (see `seqstep`).

    Returns
    -------
    Method
        The method, composed of `fixed_splits`, `batch_scores` and `seqstep_per_subgroup`.
    """
    return Method(fixed_splits, batch_scores, with_offset(seqstep_per_subgroup, offset))


@built_in
def joint_alkf(*, max_splits: int | None = None, main_penalty: float | None = None, offset: int = 1) -> Method:
    """A variant of `alkf` that scores all the hypotheses in a single lasso (Joint-aLKF).

    It learns subgroups from the sum of each variable and its knockoff. It is the default knockoff filter of `analyze`
    and `gwas`. This method is not in the paper.

    Parameters
    ----------
    max_splits : int, optional
        The largest number of covariates that define the subgroups of one variable (G_max in the paper). The default is
        2, or 1 if the `Dataset` is `wide`.
    main_penalty : float, optional
        The lasso penalty on main effects relative to interactions when the subgroups are learned (c in the paper). It
        must be above 0 and at most 1. The default is 1, or 0.25 if the `Dataset` is `wide`.
    offset : {1, 0}, default 1
        1 uses the SeqStep+ threshold, which controls the FDR. 0 uses SeqStep, which controls only a modified FDR (see
        `seqstep`).

    Returns
    -------
    Method
        The method, composed of `sum_lasso`, `joint_scores` and `seqstep`.

    Examples
    --------
    >>> import numpy as np
    >>> from simstudy import methods, scenarios
    >>> rng = np.random.default_rng(0)
    >>> data, truth = scenarios.synthetic(rng, n=2000)
    >>> result = methods.run(methods.joint_alkf(max_splits=2), data, 0.1, rng)
    >>> set(truth.variables) <= set(result.partition.variables[result.rejected])
    True
    """
    return Method(configured_learner(sum_lasso, max_splits, main_penalty), joint_scores, with_offset(seqstep, offset))


@built_in
def robust_alkf(
    *,
    r: int = 3,
    test: Test = "seqstep",
    max_splits: int | None = None,
    main_penalty: float | None = None,
    offset: int = 1,
) -> Method:
    """Find the variables that have an effect in at least r of the subgroups that `alkf` learns (Robust-aLKF).

    Parameters
    ----------
    r : int, default 3
        The number of subgroups in which a variable must have an effect. A variable with fewer than r subgroups must
        have an effect in all of them.
    test : {"seqstep", "accumulation"}, default "seqstep"
        The multiple testing procedure over the variables. "seqstep" controls the FDR. "accumulation" is the HingeExp
        accumulation test, which controls only a modified FDR.
    max_splits : int, optional
        The largest number of covariates that define the subgroups of one variable (G_max in the paper). The default is
        2, or 1 if the `Dataset` is `wide`.
    main_penalty : float, optional
        The lasso penalty on main effects relative to interactions when the subgroups are learned (c in the paper). It
        must be above 0 and at most 1. The default is 1, or 0.25 if the `Dataset` is `wide`.
    offset : {1, 0}, default 1
        1 uses the SeqStep+ threshold, which controls the FDR. 0 uses SeqStep, which controls only a modified FDR (see
        `seqstep`). The accumulation test ignores it.

    Returns
    -------
    Method
        The same method as `alkf`, with `partial_conjunction` as its filter.
    """
    return _robust(alkf(max_splits=max_splits, main_penalty=main_penalty), r, test, offset)


@built_in
def robust_split_lkf(
    *,
    r: int = 3,
    test: Test = "seqstep",
    max_splits: int | None = None,
    main_penalty: float | None = None,
    offset: int = 1,
) -> Method:
    """Find the variables that have an effect in at least r of the subgroups that `split_lkf` learns.

    Parameters
    ----------
    r : int, default 3
        The number of subgroups in which a variable must have an effect. A variable with fewer than r subgroups must
        have an effect in all of them.
    test : {"seqstep", "accumulation"}, default "seqstep"
        The multiple testing procedure over the variables. "seqstep" controls the FDR. "accumulation" is the HingeExp
        accumulation test, which controls only a modified FDR.
    max_splits : int, optional
        The largest number of covariates that define the subgroups of one variable (G_max in the paper). The default is
        2, or 1 if the `Dataset` is `wide`.
    main_penalty : float, optional
        The lasso penalty on main effects relative to interactions when the subgroups are learned (c in the paper). It
        must be above 0 and at most 1. The default is 1, or 0.25 if the `Dataset` is `wide`.
    offset : {1, 0}, default 1
        1 uses the SeqStep+ threshold, which controls the FDR. 0 uses SeqStep, which controls only a modified FDR (see
        `seqstep`). The accumulation test ignores it.

    Returns
    -------
    Method
        The same method as `split_lkf`, with `partial_conjunction` as its filter.
    """
    return _robust(split_lkf(max_splits=max_splits, main_penalty=main_penalty), r, test, offset)


@built_in
def robust_joint_alkf(
    *,
    r: int = 3,
    test: Test = "seqstep",
    max_splits: int | None = None,
    main_penalty: float | None = None,
    offset: int = 1,
) -> Method:
    """Find the variables that have an effect in at least r of the subgroups that `joint_alkf` learns.

    This method is not in the paper.

    Parameters
    ----------
    r : int, default 3
        The number of subgroups in which a variable must have an effect. A variable with fewer than r subgroups must
        have an effect in all of them.
    test : {"seqstep", "accumulation"}, default "seqstep"
        The multiple testing procedure over the variables. "seqstep" controls the FDR. "accumulation" is the HingeExp
        accumulation test, which controls only a modified FDR.
    max_splits : int, optional
        The largest number of covariates that define the subgroups of one variable (G_max in the paper). The default is
        2, or 1 if the `Dataset` is `wide`.
    main_penalty : float, optional
        The lasso penalty on main effects relative to interactions when the subgroups are learned (c in the paper). It
        must be above 0 and at most 1. The default is 1, or 0.25 if the `Dataset` is `wide`.
    offset : {1, 0}, default 1
        1 uses the SeqStep+ threshold, which controls the FDR. 0 uses SeqStep, which controls only a modified FDR (see
        `seqstep`). The accumulation test ignores it.

    Returns
    -------
    Method
        The same method as `joint_alkf`, with `partial_conjunction` as its filter.
    """
    return _robust(joint_alkf(max_splits=max_splits, main_penalty=main_penalty), r, test, offset)


def _robust(method: Method, r: int, test: Test, offset: int) -> Method:
    """The method with `partial_conjunction` as its filter."""
    check_conjunction(r, test)
    return replace(method, select=with_offset(partial(partial_conjunction, r=r, test=test), offset))


def _with_others(score: Callable[..., Any], others: Others) -> Scorer:
    """The default is left unsaid, since a study records a method's parts and must know them again."""
    check_others(others)
    return score if others == "screened" else partial(score, others=others)
