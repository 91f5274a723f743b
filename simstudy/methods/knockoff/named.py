"""The knockoff filters that have a name. Each function returns a `Method`, and its keywords are that method's options."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from simstudy.methods.catalogue import built_in
from simstudy.methods.knockoff.conjunction import Test, check_conjunction, partial_conjunction
from simstudy.methods.knockoff.filters import check_offset, seqstep, seqstep_per_subgroup
from simstudy.methods.knockoff.learners import configured_learner, fixed_splits, interaction_lasso, no_splits, sum_lasso
from simstudy.methods.knockoff.method import Filter, Method
from simstudy.methods.knockoff.scorers import batch_scores, joint_scores, local_scores, naive_scores


@built_in
def global_kf(*, offset: int = 1) -> Method:
    """The model-X knockoff filter, which tests every variable in the whole sample."""
    return Method(no_splits, joint_scores, _filter(seqstep, offset))


@built_in
def alkf(
    *, max_splits: int | None = None, main_penalty: float | None = None, subgroup_priors: bool = False, offset: int = 1
) -> Method:
    """The adaptive local knockoff filter: learn subgroups from the cloaked data, then unmask one at a time.

    With `subgroup_priors`, each subgroup's prior weights come from its own rows instead of the whole sample.
    """
    score = partial(local_scores, subgroup_priors=subgroup_priors)
    return Method(configured_learner(interaction_lasso, max_splits, main_penalty), score, _filter(seqstep, offset))


@built_in
def uw_alkf(*, max_splits: int | None = None, offset: int = 1) -> Method:
    """aLKF that does not favour main effects (c = 1)."""
    return alkf(max_splits=max_splits, main_penalty=1.0, offset=offset)


@built_in
def split_lkf(*, max_splits: int | None = None, main_penalty: float | None = None, offset: int = 1) -> Method:
    """Learn subgroups from the real variables on half the rows, and test them on the other half."""
    return replace(alkf(max_splits=max_splits, main_penalty=main_penalty, offset=offset), sees="half")


@built_in
def naive_lkf(*, max_splits: int | None = None, main_penalty: float | None = None, offset: int = 1) -> Method:
    """Learn subgroups from the real variables and test them uncloaked on the same rows. It does not control the FDR."""
    return Method(
        configured_learner(interaction_lasso, max_splits, main_penalty), naive_scores, _filter(seqstep, offset), "all"
    )


@built_in
def fixed_lkf(*, offset: int = 1) -> Method:
    """Test every variable in each cell of the prespecified covariates, with one filter over all the cells."""
    return Method(fixed_splits, batch_scores, _filter(seqstep, offset))


@built_in
def separate_kf(*, offset: int = 1) -> Method:
    """A knockoff filter in each prespecified cell. It controls the FDR within each cell only."""
    return Method(fixed_splits, batch_scores, _filter(seqstep_per_subgroup, offset))


@built_in
def joint_alkf(*, max_splits: int | None = None, main_penalty: float | None = None, offset: int = 1) -> Method:
    """This project's addition: learn subgroups from X + X̃, and score them all in one lasso."""
    return Method(configured_learner(sum_lasso, max_splits, main_penalty), joint_scores, _filter(seqstep, offset))


@built_in
def robust_alkf(
    *,
    r: int = 3,
    test: Test = "seqstep",
    max_splits: int | None = None,
    main_penalty: float | None = None,
    offset: int = 1,
) -> Method:
    """Find the variables that matter in at least r of aLKF's subgroups, or in all of them if there are fewer."""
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
    """Robust-aLKF by data splitting."""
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
    """Robust-aLKF on Joint-aLKF's statistics."""
    return _robust(joint_alkf(max_splits=max_splits, main_penalty=main_penalty), r, test, offset)


def _robust(method: Method, r: int, test: Test, offset: int) -> Method:
    check_conjunction(r, test)
    return replace(method, select=_filter(partial(partial_conjunction, r=r, test=test), offset))


def _filter(select: Callable[..., Any], offset: int) -> Filter:
    check_offset(offset)
    return partial(select, offset=offset)
