"""Tests and bounds for the mean of values in [0, 1], which hold for any distribution and at any stopping time.

They come from betting (Waudby-Smith and Ramdas, 2024). If the mean is at least m, then for any stake c in [0, 1) the
product of 1 + c·(m − x) / (1 − m) over the replicates has an expectation of at most 1. So has its average over several
stakes, which is the *e-value*. By Ville's inequality that ever reaches 1/risk with a probability of at most the risk.
"""

import math

import numpy as np
import scipy

from simstudy.matrix import Array

# A steady metric is best served by a high stake, which therefore has the most weight. A low one suits many noisy replicates.
STAKES = np.array([0.999, 0.75, 0.5, 0.3, 0.15, 0.07, 0.03, 0.01])
WEIGHTS = np.array([0.35, 0.15, 0.15, 0.12, 0.1, 0.06, 0.04, 0.03])
TYPICAL_WEIGHT = 0.2  # of the stakes that are near the best one
STEPS = 20  # of the bisection for a bound, which is then good to 1e-6
GRID = 2**16  # values are rounded to it, against the claim, so that a bound on very many is quick


def log_evidence_below(values: Array, mean: float) -> float:
    """The log of the e-value that the values' expectation is below `mean`."""
    return _log_e_value(*np.unique(values, return_counts=True), mean)


def log_evidence_above(values: Array, mean: float) -> float:
    """The log of the e-value that the values' expectation is above `mean`."""
    return log_evidence_below(1 - np.asarray(values), 1 - mean)


def is_shown_below(values: Array, mean: float, risk: float) -> bool:
    """Whether the expectation is shown to be at most `mean`. If it is above, that happens with at most this probability."""
    return mean >= 1 or log_evidence_below(values, mean) >= -math.log(risk)


def is_shown_above(values: Array, mean: float, risk: float) -> bool:
    """Whether the expectation is shown to be above `mean`. If it is not, that happens with at most this probability."""
    return log_evidence_above(values, mean) >= -math.log(risk)


def upper_bound(values: Array, risk: float) -> float:
    """The least mean that the expectation is shown to be below."""
    values = np.asarray(values, dtype=float)
    distinct, counts = np.unique(np.ceil(values * GRID) / GRID if len(values) > GRID else values, return_counts=True)
    low, high = 0.0, 1.0
    for _ in range(STEPS):
        middle = (low + high) / 2
        low, high = (low, middle) if _log_e_value(distinct, counts, middle) >= -math.log(risk) else (middle, high)
    return high


def lower_bound(values: Array, risk: float) -> float:
    """The greatest mean that the expectation is shown to be above."""
    return 1 - upper_bound(1 - np.asarray(values, dtype=float), risk)


def replicates_needed(variance: float, mean: float, margin: float, risk: float, miss: float) -> float:
    """To show that values with this mean and variance have one below `mean + margin`, but for a probability of `miss`."""
    normal = (
        variance * ((math.sqrt(2 * math.log(1 / (risk * TYPICAL_WEIGHT))) - scipy.special.ndtri(miss)) / margin) ** 2
    )
    edge = min(mean + margin, STAKES[0])
    at_the_highest_stake = math.log(1 / (risk * WEIGHTS[0])) / math.log1p(margin / (1 - edge))
    return float(normal + at_the_highest_stake)


def _log_e_value(distinct: Array, counts: Array, mean: float) -> float:
    if mean >= 1:  # which any value below 1 shows
        return math.inf if (distinct < 1).any() else 0.0
    logs = np.log1p(STAKES[:, None] * ((mean - distinct) / (1 - mean))) @ counts
    return float(logs.max() + np.log(WEIGHTS @ np.exp(logs - logs.max())))
