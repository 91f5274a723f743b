"""The partial conjunction filter of Robust-aLKF (Appendix A8.1): does a variable matter in at least r subgroups?"""

from math import comb
from typing import Literal, TypeAlias

import numpy as np
from numpy.random import Generator

from simstudy.data import Conjunction, Partition, Result
from simstudy.errors import check_at_least, unknown
from simstudy.matrix import Array
from simstudy.pvalues.seqstep import q_values

Test: TypeAlias = Literal["seqstep", "accumulation"]

HINGE = 2.0  # C, in the accumulation test's HingeExp function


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
    """Select the variables that have an effect in at least r of their subgroups.

    This is the filter of the robust methods. For a variable with L subgroups, the null hypothesis is that it has an
    effect in fewer than min(r, L) of them.

    The variables are ordered by the geometric mean of their min(r, L) largest values of |W|. The statistic in the
    result is this mean, with a positive sign if the variable's p-value is at most 1/2 and a negative sign otherwise.

    Parameters
    ----------
    partition : Partition
        The hypotheses about each variable in each of its subgroups.
    statistics : ndarray of shape (len(partition),)
        The knockoff statistic W of each hypothesis.
    alpha : float
        The target false discovery rate.
    rng : numpy.random.Generator
        The random number generator for the randomised p-value of each variable.
    r : int, default 3
        The number of subgroups in which a variable must have an effect. A variable with fewer than r subgroups must
        have an effect in all of them.
    test : {"seqstep", "accumulation"}, default "seqstep"
        The multiple testing procedure over the variables. "seqstep" controls the FDR. "accumulation" is the HingeExp
        accumulation test, which controls only a modified FDR.
    offset : {1, 0}, default 1
        1 uses the SeqStep+ threshold, which controls the FDR. 0 uses SeqStep, which controls only a modified FDR (see
        `seqstep`). The accumulation test ignores it.

    Returns
    -------
    Result
        One hypothesis for each variable. Its attribute `conjunction` holds the subgroups, and the number of them in
        which an effect is required.
    """
    check_conjunction(r, test)
    variables = np.unique(partition.variables)
    required = np.empty(len(variables), dtype=np.intp)
    sizes = np.empty(len(variables))
    p_values = np.empty(len(variables))
    for index, variable in enumerate(variables):
        w = statistics[partition.variables == variable]
        required[index] = min(r, len(w))
        largest = np.sort(np.abs(w))[-required[index] :]
        sizes[index] = np.prod(largest ** (1 / required[index]))
        p_values[index] = conjunction_p_value(w, required[index], rng.random())
    signed = np.where(p_values <= 0.5, sizes, -sizes) + 0.0  # adding 0 turns −0 into 0
    q = q_values(signed, offset) if test == "seqstep" else _accumulation_q_values(sizes, p_values)
    whole_sample = Partition(variables, ((),) * len(variables))
    conjunction = Conjunction(partition, required)
    all_or_none = test == "seqstep" and offset == 1
    return Result(whole_sample, signed, q, q <= alpha, conjunction=conjunction, all_or_none=all_or_none)


def check_conjunction(r: int, test: str) -> None:
    check_at_least(1, r=r)
    if test not in ("seqstep", "accumulation"):
        raise unknown("test", test, ["seqstep", "accumulation"])


def conjunction_p_value(statistics: Array, required: int, uniform: float) -> float:
    """P(B < n⁻) + U·P(B = n⁻), with n⁻ the number of negative W and B binomial(L − r + 1 − zeros, 1/2).

    Under the null at least that many of the signs are fair coins, and the others can only add to n⁻.
    """
    zeros = int(np.sum(statistics == 0))
    coins = max(len(statistics) - int(required) + 1 - zeros, 0)
    negatives = int(np.sum(statistics < 0))
    chance_of_fewer = sum(comb(coins, k) for k in range(negatives)) / 2**coins
    chance_of_as_many = comb(coins, negatives) / 2**coins
    return chance_of_fewer + uniform * chance_of_as_many


def _accumulation_q_values(sizes: Array, p: Array) -> Array:
    """The test rejects the longest run from the top over which the mean of C·log(1 / (C·(1 − p)))₊ is at most α."""
    order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
    # p can be exactly 1, where the hinge is infinite.
    hinge = HINGE * np.maximum(-np.log(HINGE * np.maximum(1 - p[order], 1e-16)), 0)
    estimates = np.cumsum(hinge) / np.arange(1, len(order) + 1)
    q = np.ones(len(sizes))
    q[order] = np.minimum(np.minimum.accumulate(estimates[::-1])[::-1], 1.0)
    return q
