"""From p-values to q-values and discoveries. All of it works in logs, since a p-value underflows near z = 38."""

import math

import numpy as np
from scipy.special import ndtri_exp

from simstudy.data import Partition, Result
from simstudy.matrix import Array

FLOOR = 1e-300  # the least p-value or q-value that is reported


def harmonic(count: int) -> float:
    return float(np.sum(1 / np.arange(1, count + 1)))


def step_up(
    partition: Partition, log_p: Array, weights: Array, leaders: Array, cost: float, alpha: float, sides: int = 2
) -> Result:
    """Reject where p/w ≤ α·R / cost, for the largest R such that R of the `leaders` (indices) pass.

    W is the z-score that has the same p-value, with this many `sides`.
    """
    scores = log_p - np.log(weights, out=np.full(len(weights), -np.inf), where=weights > 0)
    ordered = np.sort(scores[leaders])
    ranks = np.log(np.arange(1, len(ordered) + 1))
    # A score passes along with the leaders up to it, or with any later leader.
    later = np.append(np.minimum.accumulate((ordered - ranks)[::-1])[::-1], np.inf)
    passed = np.searchsorted(ordered, scores, side="right")
    log_q = np.minimum(later[passed], scores - np.log(np.maximum(passed, 1))) + math.log(cost)
    q = np.maximum(np.exp(np.minimum(log_q, 0)), FLOOR)
    rejected = q <= alpha
    levels = weights * alpha * max(int(rejected[leaders].sum()), 1) / cost
    statistics = np.maximum(-ndtri_exp(log_p - math.log(sides)), 0) + 0.0
    return Result(partition, statistics, q, rejected, p_values=np.maximum(np.exp(log_p), FLOOR), levels=levels)
