"""From p-values to q-values and discoveries. All of it works in logs, since a p-value underflows near z = 38."""

import math
from functools import lru_cache

import numpy as np
import scipy

from simstudy.data import Partition, Result
from simstudy.errors import unknown
from simstudy.matrix import Array

FLOOR = 1e-300  # the least p-value or q-value that is reported
ADJUSTMENTS = ("bh", "by", "holm", "storey", "none")
STOREY_LAMBDA = 0.5


def harmonic(count: int) -> float:
    """1 + 1/2 + … + 1/count, by which Benjamini–Yekutieli is stricter than Benjamini–Hochberg."""
    return float(np.sum(1 / np.arange(1, count + 1)))


def adjusted_p_values(p: Array, adjust: str) -> Array:
    """The least α at which each p-value is rejected.

    Storey's procedure is that of Storey, Taylor and Siegmund (2004), which holds the FDR of independent tests in finite samples:
    it estimates the number of nulls by (1 + #{p > λ}) / (1 − λ), and rejects no p-value above λ.
    """
    if adjust not in ADJUSTMENTS:
        raise unknown("value of adjust", adjust, ADJUSTMENTS)
    if adjust == "none":
        return p.copy()
    count = len(p)
    order = p.argsort()
    ordered = p[order]
    if adjust == "holm":
        adjusted = np.maximum.accumulate(ordered * _ranks(count)[::-1])
    else:
        cost = count * harmonic(count) if adjust == "by" else float(count)
        if adjust == "storey":
            cost = (1 + np.count_nonzero(p > STOREY_LAMBDA)) / (1 - STOREY_LAMBDA)
            ordered = np.where(ordered > STOREY_LAMBDA, np.inf, ordered)
        adjusted = np.minimum.accumulate((ordered * cost / _ranks(count))[::-1])[::-1]
    q = np.empty(count)
    q[order] = adjusted
    return np.minimum(q, 1, out=q)


def z_scores(p: Array) -> Array:
    """The |z| that has each two-sided p-value."""
    return np.asarray(0.0 - scipy.special.ndtri(np.maximum(p, FLOOR) / 2))


@lru_cache(1)
def _ranks(count: int) -> Array:
    return np.arange(1.0, count + 1)


def step_up(
    partition: Partition, log_p: Array, weights: Array, leaders: Array, cost: float, alpha: float, sides: int = 2
) -> Result:
    """Reject where p/w ≤ α·R / cost, for the largest R such that R of the `leaders` (indices) pass.

    W is the z-score that has the same p-value, with this many `sides`.
    """
    log_weights = np.log(weights, out=np.full(len(weights), -np.inf), where=weights > 0)
    q = _q_values(log_p - log_weights, leaders, cost)
    rejected = q <= alpha
    levels = weights * alpha * max(int(rejected[leaders].sum()), 1) / cost
    statistics = np.maximum(-scipy.special.ndtri_exp(log_p - math.log(sides)), 0) + 0.0  # adding 0 turns −0 into 0
    p_values = np.maximum(np.exp(log_p), FLOOR)
    return Result(partition, statistics, q, rejected, p_values=p_values, levels=levels, calibration="p_values")


def _q_values(scores: Array, leaders: Array, cost: float) -> Array:
    """The least α at which each score, a log p/w, passes: along with the leaders up to it, or with any later leader."""
    ordered = np.sort(scores[leaders])
    log_ranks = np.log(np.arange(1, len(ordered) + 1))
    least_from_here = np.append(np.minimum.accumulate((ordered - log_ranks)[::-1])[::-1], np.inf)
    leaders_up_to = np.searchsorted(ordered, scores, side="right")
    with_later = least_from_here[leaders_up_to]
    with_earlier = scores - np.log(np.maximum(leaders_up_to, 1))
    log_q = np.minimum(with_later, with_earlier) + math.log(cost)
    return np.asarray(np.maximum(np.exp(np.minimum(log_q, 0)), FLOOR))
