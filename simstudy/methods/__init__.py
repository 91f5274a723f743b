"""The methods, and the learners, scorers and filters that they are composed from.

Each loads on first use. A method also has its name in `catalogue.METHODS`.
"""

from typing import TYPE_CHECKING

from simstudy._utils.lazy import export_on_first_use

if TYPE_CHECKING:
    from simstudy.methods.automatic import auto
    from simstudy.methods.catalogue import run
    from simstudy.methods.coins.method import coin_alkf
    from simstudy.methods.knockoff.bayes import bayes_alkf, bayes_scores, bayes_splits
    from simstudy.methods.knockoff.cloaking import cloak
    from simstudy.methods.knockoff.conjunction import partial_conjunction
    from simstudy.methods.knockoff.equivariance import check_equivariance
    from simstudy.methods.knockoff.filters import seqstep, seqstep_per_subgroup
    from simstudy.methods.knockoff.learners import fixed_splits, interaction_lasso, no_splits, sum_lasso
    from simstudy.methods.knockoff.method import Method, compute_statistics
    from simstudy.methods.knockoff.named import (
        alkf,
        fixed_lkf,
        global_kf,
        joint_alkf,
        naive_lkf,
        robust_alkf,
        robust_joint_alkf,
        robust_split_lkf,
        separate_kf,
        split_lkf,
        uw_alkf,
    )
    from simstudy.methods.knockoff.pairs import Pairs, order_pairs
    from simstudy.methods.knockoff.parts import Filter, Learner, Scorer
    from simstudy.methods.knockoff.scorers import batch_scores, joint_scores, local_scores, naive_scores
    from simstudy.methods.regression.method import interaction_bh, ols_bh, ols_by
    from simstudy.methods.scanning.method import scan

__all__ = [
    "Filter",
    "Learner",
    "Method",
    "Pairs",
    "Scorer",
    "alkf",
    "auto",
    "batch_scores",
    "bayes_alkf",
    "bayes_scores",
    "bayes_splits",
    "check_equivariance",
    "cloak",
    "coin_alkf",
    "compute_statistics",
    "fixed_lkf",
    "fixed_splits",
    "global_kf",
    "interaction_bh",
    "interaction_lasso",
    "joint_alkf",
    "joint_scores",
    "local_scores",
    "naive_lkf",
    "naive_scores",
    "no_splits",
    "ols_bh",
    "ols_by",
    "order_pairs",
    "partial_conjunction",
    "robust_alkf",
    "robust_joint_alkf",
    "robust_split_lkf",
    "run",
    "scan",
    "separate_kf",
    "seqstep",
    "seqstep_per_subgroup",
    "split_lkf",
    "sum_lasso",
    "uw_alkf",
]

export_on_first_use(__name__)
