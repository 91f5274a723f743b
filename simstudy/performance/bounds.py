"""Confidence bounds on the mean of a share, such as the FDP, that hold although it is often 0 and at times 1.

Student's interval is then too short on the upper side. These are Clopper and Pearson's bounds at the number of coin tosses
that would have the observed standard error (Korn and Graubard, 1998). They are exact for a share that is always 0 or 1,
and close to Student's for one that varies little.
"""

import numpy as np
import scipy  # whose parts load on first use

from simstudy.matrix import Array

LEAST_VARIANCE = 1e-12


def upper_bound(mean: Array, error: Array, count: Array, risk: float) -> Array:
    """The true mean is above it with chance `risk`. It allows for a value of 1 that is too rare to have been seen."""
    tosses = _tosses(mean, error, count, risk)
    bound = scipy.special.betaincinv(tosses * mean + 1, np.maximum(tosses * (1 - mean), LEAST_VARIANCE), 1 - risk)
    return np.asarray(np.maximum(bound, 1 - risk ** (1 / count)))


def lower_bound(mean: Array, error: Array, count: Array, risk: float) -> Array:
    """The true mean is below it with chance `risk`."""
    return 1 - upper_bound(1 - mean, error, count, risk)


def replicates_needed(variance: Array, margin: Array, risk: float, miss: float) -> Array:
    """For a bound at this `risk` to lie within `margin` of the true mean, but for a chance of `miss`."""
    return np.asarray(variance * ((scipy.special.ndtri(1 - risk) + scipy.special.ndtri(1 - miss)) / margin) ** 2)


def _tosses(mean: Array, error: Array, count: Array, risk: float) -> Array:
    """Fewer where the standard error is itself uncertain, but never fewer than the replicates."""
    coin_variance = mean * (1 - mean)
    certainty = (scipy.special.ndtri(1 - risk) / scipy.special.stdtrit(np.maximum(count - 1, 1), 1 - risk)) ** 2
    tosses = certainty * coin_variance / np.maximum(np.nan_to_num(error, nan=np.inf) ** 2, LEAST_VARIANCE)
    return np.asarray(np.maximum(tosses, count))
