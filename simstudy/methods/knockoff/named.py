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
    """The model-X knockoff filter, which tests every variable in the whole sample.

    Parameters
    ----------
    offset : {1, 0}, default 1
        1 for SeqStep+, which controls the FDR; or 0 for SeqStep, which controls only a modified FDR.

    Returns
    -------
    Method
        The method, for `run`, `analyze`, `gwas` or a study.
        Its parts are `no_splits`, `joint_scores` and `seqstep`.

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
    """The adaptive local knockoff filter: learn subgroups from the cloaked data, then unmask one at a time.

    Parameters
    ----------
    max_splits : int, optional
        G_max, the most covariates that a variable is split on: 2 by default, and 1 on wide data.
    main_penalty : float, optional
        c, the learner's penalty on main effects relative to interactions, in (0, 1]: 1 by default, and 0.25 on wide data.
    subgroup_priors : bool, default False
        Whether each subgroup's prior weights come from its own rows instead of the whole sample. Wide data use none.
    others : {"screened", "all"}, default "screened"
        On wide data, the other variables that each subgroup's lasso holds: those that passed the screening, as in the
        paper's appendix; or all of them, as in its authors' simulations. That has more power, and takes longer.
    offset : {1, 0}, default 1
        1 for SeqStep+, which controls the FDR; or 0 for SeqStep, which controls only a modified FDR.

    Returns
    -------
    Method
        The method, for `run`, `analyze`, `gwas` or a study.
        Its parts are `interaction_lasso`, `local_scores` and `seqstep`.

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
    """aLKF that does not favour main effects (c = 1).

    Parameters
    ----------
    max_splits : int, optional
        G_max, the most covariates that a variable is split on: 2 by default, and 1 on wide data.
    others : {"screened", "all"}, default "screened"
        On wide data, the other variables that each subgroup's lasso holds: those that passed the screening, as in the
        paper's appendix; or all of them, as in its authors' simulations. That has more power, and takes longer.
    offset : {1, 0}, default 1
        1 for SeqStep+, which controls the FDR; or 0 for SeqStep, which controls only a modified FDR.

    Returns
    -------
    Method
        The method, for `run`, `analyze`, `gwas` or a study.
        It is `alkf` with `main_penalty=1`.
    """
    return alkf(max_splits=max_splits, main_penalty=1.0, others=others, offset=offset)


@built_in
def split_lkf(
    *, max_splits: int | None = None, main_penalty: float | None = None, others: Others = "screened", offset: int = 1
) -> Method:
    """Learn subgroups from the real variables on half the rows, and test them on the other half.

    Parameters
    ----------
    max_splits : int, optional
        G_max, the most covariates that a variable is split on: 2 by default, and 1 on wide data.
    main_penalty : float, optional
        c, the learner's penalty on main effects relative to interactions, in (0, 1]: 1 by default, and 0.25 on wide data.
    others : {"screened", "all"}, default "screened"
        On wide data, the other variables that each subgroup's lasso holds: those that passed the screening, as in the
        paper's appendix; or all of them, as in its authors' simulations. That has more power, and takes longer.
    offset : {1, 0}, default 1
        1 for SeqStep+, which controls the FDR; or 0 for SeqStep, which controls only a modified FDR.

    Returns
    -------
    Method
        The method, for `run`, `analyze`, `gwas` or a study.
        It has the parts of `alkf`, and `sees="half"`.
    """
    return replace(alkf(max_splits=max_splits, main_penalty=main_penalty, others=others, offset=offset), sees="half")


@built_in
def naive_lkf(
    *, max_splits: int | None = None, main_penalty: float | None = None, others: Others = "screened", offset: int = 1
) -> Method:
    """Learn subgroups from the real variables and test them uncloaked on the same rows. It does not control the FDR.

    Parameters
    ----------
    max_splits : int, optional
        G_max, the most covariates that a variable is split on: 2 by default, and 1 on wide data.
    main_penalty : float, optional
        c, the learner's penalty on main effects relative to interactions, in (0, 1]: 1 by default, and 0.25 on wide data.
    others : {"screened", "all"}, default "screened"
        On wide data, the other variables that each subgroup's lasso holds: those that passed the screening, as in the
        paper's appendix; or all of them, as in its authors' simulations. That has more power, and takes longer.
    offset : {1, 0}, default 1
        1 for SeqStep+, or 0 for SeqStep. Neither controls the FDR here.

    Returns
    -------
    Method
        The method, for `run`, `analyze`, `gwas` or a study.
        Its parts are `interaction_lasso`, `naive_scores` and `seqstep`, and it has `sees="all"`.
    """
    learn = configured_learner(interaction_lasso, max_splits, main_penalty)
    return Method(learn, _with_others(naive_scores, others), with_offset(seqstep, offset), sees="all")


@built_in
def fixed_lkf(*, offset: int = 1) -> Method:
    """Test every variable in each cell of the prespecified covariates, with one filter over all the cells.

    Parameters
    ----------
    offset : {1, 0}, default 1
        1 for SeqStep+, which controls the FDR; or 0 for SeqStep, which controls only a modified FDR.

    Returns
    -------
    Method
        The method, for `run`, `analyze`, `gwas` or a study.
        Its parts are `fixed_splits`, `batch_scores` and `seqstep`.
    """
    return Method(fixed_splits, batch_scores, with_offset(seqstep, offset))


@built_in
def separate_kf(*, offset: int = 1) -> Method:
    """A knockoff filter in each prespecified cell. It controls the FDR within each cell only.

    Parameters
    ----------
    offset : {1, 0}, default 1
        1 for SeqStep+, which controls each cell's FDR; or 0 for SeqStep, which controls only a modified FDR.

    Returns
    -------
    Method
        The method, for `run`, `analyze`, `gwas` or a study.
        Its parts are `fixed_splits`, `batch_scores` and `seqstep_per_subgroup`.
    """
    return Method(fixed_splits, batch_scores, with_offset(seqstep_per_subgroup, offset))


@built_in
def joint_alkf(*, max_splits: int | None = None, main_penalty: float | None = None, offset: int = 1) -> Method:
    """This project's addition: learn subgroups from X + X̃, and score them all in one lasso.

    Parameters
    ----------
    max_splits : int, optional
        G_max, the most covariates that a variable is split on: 2 by default, and 1 on wide data.
    main_penalty : float, optional
        c, the learner's penalty on main effects relative to interactions, in (0, 1]: 1 by default, and 0.25 on wide data.
    offset : {1, 0}, default 1
        1 for SeqStep+, which controls the FDR; or 0 for SeqStep, which controls only a modified FDR.

    Returns
    -------
    Method
        The method, for `run`, `analyze`, `gwas` or a study.
        Its parts are `sum_lasso`, `joint_scores` and `seqstep`.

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
    """Find the variables that matter in at least r of aLKF's subgroups, or in all of them if there are fewer.

    Parameters
    ----------
    r : int, default 3
        The number of its subgroups in which a variable must matter. One that has fewer must matter in all of them.
    test : {"seqstep", "accumulation"}, default "seqstep"
        The test over the variables. "seqstep" controls the FDR; "accumulation" (HingeExp), only a modified FDR.
    max_splits : int, optional
        G_max, the most covariates that a variable is split on: 2 by default, and 1 on wide data.
    main_penalty : float, optional
        c, the learner's penalty on main effects relative to interactions, in (0, 1]: 1 by default, and 0.25 on wide data.
    offset : {1, 0}, default 1
        1 for SeqStep+, which controls the FDR; or 0 for SeqStep, which controls only a modified FDR.
        The accumulation test does not use it.

    Returns
    -------
    Method
        The method, for `run`, `analyze`, `gwas` or a study.
        It is `alkf` with `partial_conjunction` as its filter.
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
    """Robust-aLKF by data splitting.

    Parameters
    ----------
    r : int, default 3
        The number of its subgroups in which a variable must matter. One that has fewer must matter in all of them.
    test : {"seqstep", "accumulation"}, default "seqstep"
        The test over the variables. "seqstep" controls the FDR; "accumulation" (HingeExp), only a modified FDR.
    max_splits : int, optional
        G_max, the most covariates that a variable is split on: 2 by default, and 1 on wide data.
    main_penalty : float, optional
        c, the learner's penalty on main effects relative to interactions, in (0, 1]: 1 by default, and 0.25 on wide data.
    offset : {1, 0}, default 1
        1 for SeqStep+, which controls the FDR; or 0 for SeqStep, which controls only a modified FDR.
        The accumulation test does not use it.

    Returns
    -------
    Method
        The method, for `run`, `analyze`, `gwas` or a study.
        It is `split_lkf` with `partial_conjunction` as its filter.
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
    """Robust-aLKF on Joint-aLKF's statistics.

    Parameters
    ----------
    r : int, default 3
        The number of its subgroups in which a variable must matter. One that has fewer must matter in all of them.
    test : {"seqstep", "accumulation"}, default "seqstep"
        The test over the variables. "seqstep" controls the FDR; "accumulation" (HingeExp), only a modified FDR.
    max_splits : int, optional
        G_max, the most covariates that a variable is split on: 2 by default, and 1 on wide data.
    main_penalty : float, optional
        c, the learner's penalty on main effects relative to interactions, in (0, 1]: 1 by default, and 0.25 on wide data.
    offset : {1, 0}, default 1
        1 for SeqStep+, which controls the FDR; or 0 for SeqStep, which controls only a modified FDR.
        The accumulation test does not use it.

    Returns
    -------
    Method
        The method, for `run`, `analyze`, `gwas` or a study.
        It is `joint_alkf` with `partial_conjunction` as its filter.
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
