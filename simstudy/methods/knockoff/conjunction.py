"""The partial conjunction filter of Robust-aLKF (Appendix A8.1): does a variable matter in at least r subgroups?"""

from math import comb
from typing import Literal, TypeAlias

import numpy as np
from numpy.random import Generator

from simstudy.data import Conjunction, Partition, Result
from simstudy.errors import check_at_least, unknown
from simstudy.matrix import Array
from simstudy.methods.knockoff.filters import q_values

Test: TypeAlias = Literal["seqstep", "accumulation"]

HINGE = 2.0


def partial_conjunction(
    partition: Partition,
    statistics: Array,
    alpha: float,
    rng: Generator,
    *,
    r: int = 3,
    test: Test = "seqstep",
    offset: int = 1,
) -> Result:
    """Test, for each variable with L subgroups, that it matters in fewer than min(r, L) of them.

    Variables are ordered by the geometric mean of their min(r, L) largest |W|. That, with a plus sign if the p-value
    is at most 1/2, is the result's statistic. `seqstep` controls the FDR; `accumulation` (HingeExp), a modified one.
    """
    check_conjunction(r, test)
    variables = np.unique(partition.variables)
    own = [statistics[partition.variables == variable] for variable in variables]
    required = np.array([min(r, len(w)) for w in own], dtype=np.intp)
    sizes = np.array([np.prod(np.sort(np.abs(w))[-k:] ** (1 / k)) for w, k in zip(own, required, strict=True)])
    p = np.array([conjunction_p_value(w, k, rng.random()) for w, k in zip(own, required, strict=True)])
    signed = np.where(p <= 0.5, sizes, -sizes) + 0.0
    q = q_values(signed, offset) if test == "seqstep" else _accumulation_q_values(sizes, p)
    whole = Partition(variables, ((),) * len(variables))
    conjunction, all_or_none = Conjunction(partition, required), test == "seqstep" and offset == 1
    return Result(whole, signed, q, q <= alpha, conjunction=conjunction, all_or_none=all_or_none)


def check_conjunction(r: int, test: str) -> None:
    check_at_least(1, r=r)
    if test not in ("seqstep", "accumulation"):
        raise unknown("test", test, ["seqstep", "accumulation"])


def conjunction_p_value(statistics: Array, required: int, uniform: float) -> float:
    """P(B < n⁻) + U·P(B = n⁻), with n⁻ the number of negative W and B binomial(L − r + 1 − zeros, 1/2).

    Under the null at least that many of the signs are fair coins, and the others can only add to n⁻.
    """
    coins = max(len(statistics) - int(required) + 1 - int(np.sum(statistics == 0)), 0)
    negatives = int(np.sum(statistics < 0))
    return sum(comb(coins, k) for k in range(negatives)) / 2**coins + uniform * (comb(coins, negatives) / 2**coins)


def _accumulation_q_values(sizes: Array, p: Array) -> Array:
    """The test rejects the longest run from the top over which the mean of C·log(1 / (C·(1 − p)))₊ is at most α."""
    order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
    # p can be exactly 1, where the hinge is infinite.
    hinge = HINGE * np.maximum(-np.log(HINGE * np.maximum(1 - p[order], 1e-16)), 0)
    estimates = np.cumsum(hinge) / np.arange(1, len(order) + 1)
    q = np.ones(len(sizes))
    q[order] = np.minimum(np.minimum.accumulate(estimates[::-1])[::-1], 1.0)
    return q
