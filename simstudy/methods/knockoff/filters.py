"""Filters: from the statistics W to discoveries."""

import numpy as np
from numpy.random import Generator

from simstudy.data import Partition, Result
from simstudy.errors import InputError
from simstudy.matrix import Array


def q_values(statistics: Array, offset: int = 1) -> Array:
    """The smallest α at which each hypothesis is rejected, or 1 if none below 1 would do.

    That is the least (offset + #{W ≤ −t}) / max(1, #{W ≥ t}) over the t among the |W| with 0 < t ≤ W.
    """
    check_offset(offset)
    thresholds, negatives, positives = tail_counts(statistics)
    least = np.minimum.accumulate((offset + negatives) / np.maximum(positives, 1))
    out = np.ones(len(statistics))
    candidates = statistics > 0
    out[candidates] = np.minimum(least[np.searchsorted(thresholds, statistics[candidates])], 1.0)
    return out


def tail_counts(statistics: Array) -> tuple[Array, Array, Array]:
    """The distinct non-zero |W| in increasing order, and at each such t, #{W ≤ −t} and #{W ≥ t}."""
    thresholds, ordered = np.unique(np.abs(statistics[statistics != 0])), np.sort(statistics)
    negatives = np.searchsorted(ordered, -thresholds, side="right")
    return thresholds, negatives, len(ordered) - np.searchsorted(ordered, thresholds, side="left")


def check_offset(offset: int) -> None:
    if offset not in (0, 1):
        raise InputError(f"the offset must be 1 (SeqStep+) or 0 (SeqStep), not {offset}")


def seqstep(partition: Partition, statistics: Array, alpha: float, rng: Generator, *, offset: int = 1) -> Result:
    """Selective SeqStep+ over all the hypotheses. With offset 0 it controls only the modified FDR, E[V / (R + 1/α)]."""
    q = q_values(statistics, offset)
    return Result(partition, statistics, q, q <= alpha, all_or_none=offset == 1)


def seqstep_per_subgroup(
    partition: Partition, statistics: Array, alpha: float, rng: Generator, *, offset: int = 1
) -> Result:
    """SeqStep+ within each subgroup, which controls the FDR of each but not of their union."""
    q = np.ones(len(statistics))
    for hypotheses in partition.by_subgroup().values():
        q[hypotheses] = q_values(statistics[hypotheses], offset)
    return Result(partition, statistics, q, q <= alpha, per_subgroup=True, all_or_none=offset == 1)
