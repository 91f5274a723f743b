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
    """Selective SeqStep+ over all the hypotheses. With offset 0 it controls only the modified FDR, E[V / (R + 1/α)].

    Parameters
    ----------
    partition : Partition
        The L hypotheses.
    statistics : ndarray of shape (L,)
        Their W.
    alpha : float
        The target false discovery rate.
    rng : numpy.random.Generator
        Not used. Every filter is given one.
    offset : {1, 0}, default 1
        1 for SeqStep+, or 0 for SeqStep.

    Returns
    -------
    Result
        The hypotheses with their W and q-values. Those with a q-value of at most α are rejected.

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
    """SeqStep+ within each subgroup, which controls the FDR of each but not of their union.

    Parameters
    ----------
    partition : Partition
        The L hypotheses.
    statistics : ndarray of shape (L,)
        Their W.
    alpha : float
        The target false discovery rate of each subgroup.
    rng : numpy.random.Generator
        Not used. Every filter is given one.
    offset : {1, 0}, default 1
        1 for SeqStep+; or 0 for SeqStep, which controls only a modified FDR.

    Returns
    -------
    Result
        The hypotheses with their W, and q-values that hold within each subgroup. It is marked `per_subgroup`.
    """
    q = np.ones(len(statistics))
    for hypotheses in partition.by_subgroup().values():
        q[hypotheses] = q_values(statistics[hypotheses], offset)
    return Result(partition, statistics, q, q <= alpha, per_subgroup=True, all_or_none=offset == 1, calibration="signs")
