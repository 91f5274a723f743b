"""Selective SeqStep: the q-values of knockoff statistics."""

import numpy as np

from simstudy.errors import InputError
from simstudy.matrix import Array


def q_values(statistics: Array, offset: int = 1) -> Array:
    """The smallest α at which each hypothesis is rejected, or 1 if none below 1 would do.

    That is the least (offset + #{W ≤ −t}) / max(1, #{W ≥ t}) over the t among the |W| with 0 < t ≤ W.
    """
    check_offset(offset)
    thresholds, negatives, positives = tail_counts(statistics)
    least_estimates = np.minimum.accumulate((offset + negatives) / np.maximum(positives, 1))
    q = np.ones(len(statistics))
    positive = statistics > 0
    q[positive] = np.minimum(least_estimates[np.searchsorted(thresholds, statistics[positive])], 1.0)
    return q


def tail_counts(statistics: Array) -> tuple[Array, Array, Array]:
    """The distinct non-zero |W| in increasing order, and at each such t, #{W ≤ −t} and #{W ≥ t}."""
    thresholds = np.unique(np.abs(statistics[statistics != 0]))
    ordered = np.sort(statistics)
    negatives = np.searchsorted(ordered, -thresholds, side="right")
    positives = len(ordered) - np.searchsorted(ordered, thresholds, side="left")
    return thresholds, negatives, positives


def check_offset(offset: int) -> None:
    if offset not in (0, 1):
        raise InputError(f"the offset must be 1 (SeqStep+) or 0 (SeqStep), not {offset}")
