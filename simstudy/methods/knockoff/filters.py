"""Filters: from the statistics W to discoveries."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.random import Generator

from simstudy.data import Partition, Result
from simstudy.matrix import Array
from simstudy.pvalues.seqstep import check_offset, q_values


def with_offset(select: Callable[..., Result], offset: int) -> Callable[..., Result]:
    """The filter with its offset, which is checked now and not after the first fit."""
    check_offset(offset)
    return partial(select, offset=offset)


def seqstep(partition: Partition, statistics: Array, alpha: float, rng: Generator, *, offset: int = 1) -> Result:
    """Select discoveries from knockoff statistics with the Selective SeqStep+ threshold.

    This is the usual knockoff filter, applied to all the hypotheses together. It rejects those with W ≥ t, where t is
    the smallest positive threshold at which (offset + #{W ≤ −t}) / #{W ≥ t} is at most α.

    Parameters
    ----------
    partition : Partition
        The L hypotheses to test.
    statistics : ndarray of shape (L,)
        The knockoff statistic W of each hypothesis.
    alpha : float
        The target false discovery rate.
    rng : numpy.random.Generator
        Not used. It is accepted because every filter receives it.
    offset : {1, 0}, default 1
        1 gives SeqStep+, which controls the FDR. 0 gives SeqStep, which controls only the modified FDR, E[V / (R +
        1/α)], where V of the R discoveries are false.

    Returns
    -------
    Result
        The hypotheses with their statistics and q-values. Those with a q-value of at most α are rejected.

    Examples
    --------
    >>> import numpy as np
    >>> from simstudy import Partition, methods
    >>> partition = Partition(np.arange(6), ((),) * 6)
    >>> statistics = np.array([5.0, 4.0, 3.0, 2.0, -1.0, 0.5])
    >>> methods.seqstep(partition, statistics, 0.25, np.random.default_rng(0)).rejected.tolist()
    [True, True, True, True, False, False]
    """
    q = q_values(statistics, offset)
    return Result(partition, statistics, q, q <= alpha, all_or_none=offset == 1, calibration="signs")


def seqstep_per_subgroup(
    partition: Partition, statistics: Array, alpha: float, rng: Generator, *, offset: int = 1
) -> Result:
    """Apply `seqstep` separately within each subgroup.

    This controls the FDR within each subgroup, but not over all the discoveries together.

    Parameters
    ----------
    partition : Partition
        The L hypotheses to test.
    statistics : ndarray of shape (L,)
        The knockoff statistic W of each hypothesis.
    alpha : float
        The target false discovery rate within each subgroup.
    rng : numpy.random.Generator
        Not used. It is accepted because every filter receives it.
    offset : {1, 0}, default 1
        1 uses the SeqStep+ threshold, which controls the FDR. 0 uses SeqStep, which controls only a modified FDR (see
        `seqstep`).

    Returns
    -------
    Result
        The hypotheses with their statistics, and with q-values that apply within each subgroup. Its attribute
        `per_subgroup` is true.
    """
    q = np.ones(len(statistics))
    for hypotheses in partition.by_subgroup().values():
        q[hypotheses] = q_values(statistics[hypotheses], offset)
    return Result(partition, statistics, q, q <= alpha, per_subgroup=True, all_or_none=offset == 1, calibration="signs")
