"""The named methods. Each function returns a `Method`, or a function `(data, alpha, rng)`; `run` takes either.

max_splits: G_max, the most covariates that a variable is split on; 2 by default, and 1 on wide data.
main_penalty: c, the penalty on main effects relative to interactions; 1 by default, and 0.25 on wide data.
offset: 1 for SeqStep+, or 0 for SeqStep, which controls only a modified FDR.
r, test: those of `partial_conjunction`.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from simstudy.methods.automatic import Auto
from simstudy.methods.coins import Coins
from simstudy.methods.compose import Filter, Learner, Method, Procedure
from simstudy.methods.conjunction import Test, check_conjunction, partial_conjunction
from simstudy.methods.filters import check_offset, seqstep, seqstep_per_subgroup
from simstudy.methods.learners import check_learner_options, fixed_splits, interaction_lasso, no_splits, sum_lasso
from simstudy.methods.scanning import MAX_SPLITS, MIN_ROWS, Adjust, Scan
from simstudy.methods.scorers import batch_scores, joint_scores, local_scores, naive_scores


def global_kf(*, offset: int = 1) -> Method:
    """The model-X knockoff filter, which tests every variable in the whole sample."""
    return Method(no_splits, joint_scores, _filter(seqstep, offset))


def alkf(
    *, max_splits: int | None = None, main_penalty: float | None = None, subgroup_priors: bool = False, offset: int = 1
) -> Method:
    """The adaptive local knockoff filter: learn subgroups from the cloaked data, then unmask one at a time.

    With `subgroup_priors`, each subgroup's prior weights come from its own rows instead of the whole sample.
    """
    score = partial(local_scores, subgroup_priors=subgroup_priors)
    return Method(_learner(interaction_lasso, max_splits, main_penalty), score, _filter(seqstep, offset))


def uw_alkf(*, max_splits: int | None = None, offset: int = 1) -> Method:
    """aLKF that does not favour main effects (c = 1)."""
    return alkf(max_splits=max_splits, main_penalty=1.0, offset=offset)


def split_lkf(*, max_splits: int | None = None, main_penalty: float | None = None, offset: int = 1) -> Method:
    """Learn subgroups from the real variables on half the rows, and test them on the other half."""
    return replace(alkf(max_splits=max_splits, main_penalty=main_penalty, offset=offset), sees="half")


def naive_lkf(*, max_splits: int | None = None, main_penalty: float | None = None, offset: int = 1) -> Method:
    """Learn subgroups from the real variables and test them uncloaked on the same rows. It does not control the FDR."""
    return Method(_learner(interaction_lasso, max_splits, main_penalty), naive_scores, _filter(seqstep, offset), "all")


def fixed_lkf(*, offset: int = 1) -> Method:
    """Test every variable in each cell of the prespecified covariates, with one filter over all the cells."""
    return Method(fixed_splits, batch_scores, _filter(seqstep, offset))


def separate_kf(*, offset: int = 1) -> Method:
    """A knockoff filter in each prespecified cell. It controls the FDR within each cell only."""
    return Method(fixed_splits, batch_scores, _filter(seqstep_per_subgroup, offset))


def joint_alkf(*, max_splits: int | None = None, main_penalty: float | None = None, offset: int = 1) -> Method:
    """This project's addition: learn subgroups from X + X̃, and score them all in one lasso."""
    return Method(_learner(sum_lasso, max_splits, main_penalty), joint_scores, _filter(seqstep, offset))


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


def scan(*, max_splits: int = MAX_SPLITS, min_rows: int = MIN_ROWS, adjust: Adjust = "by") -> Procedure:
    """This project's addition: test each variable in every subgroup of up to `max_splits` conditions and at least
    `min_rows` rows. It can make a single discovery.

    `adjust="bh"` has more power than Benjamini–Yekutieli, and no proof.
    """
    return Scan(max_splits, min_rows, adjust)


def coin_alkf(*, max_splits: int | None = None, main_penalty: float | None = None) -> Procedure:
    """This project's addition: Joint-aLKF's subgroups, with a p-value from one coin for each row. It can make a single
    discovery."""
    return Coins(_learner(sum_lasso, max_splits, main_penalty))


def auto(*, max_splits: int | None = None, min_rows: int | None = None, adjust: Adjust | None = None) -> Procedure:
    """This project's addition: `scan` if the design suits it, and otherwise `coin_alkf` or `joint_alkf`, whichever the
    cloaked data expect to find more."""
    options = {"max_splits": max_splits, "min_rows": min_rows, "adjust": adjust}
    return Auto(_learner(sum_lasso, max_splits, None), {key: own for key, own in options.items() if own is not None})


def _robust(method: Method, r: int, test: Test, offset: int) -> Method:
    check_conjunction(r, test)
    return replace(method, select=_filter(partial(partial_conjunction, r=r, test=test), offset))


def _learner(learn: Callable[..., Any], max_splits: int | None, main_penalty: float | None) -> Learner:
    check_learner_options(max_splits, main_penalty)
    return partial(learn, max_splits=max_splits, main_penalty=main_penalty)


def _filter(select: Callable[..., Any], offset: int) -> Filter:
    check_offset(offset)
    return partial(select, offset=offset)


NAMED: dict[str, Callable[..., Method | Procedure]] = {
    method.__name__: method
    for method in (
        joint_alkf,
        alkf,
        uw_alkf,
        global_kf,
        split_lkf,
        naive_lkf,
        fixed_lkf,
        separate_kf,
        robust_alkf,
        robust_joint_alkf,
        robust_split_lkf,
        scan,
        coin_alkf,
        auto,
    )
}
