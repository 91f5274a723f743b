"""The null law of the largest of the z-scores that compare the two sides of a number's cuts, and of its trend."""

import math

import numpy as np
from scipy.special import ndtr

from simstudy.matrix import Array

TREND_CORRELATION = 0.8  # with the nearest cut; it is 0.87 if the information is spread evenly


def best_cut_factor(z: float, shares: Array) -> float:
    """By how much the chance that any of them passes |z| exceeds the chance that one does.

    `shares` rise, and say how much of the information lies below each cut. The z-scores are then a standardised Brownian
    bridge, whose crossings Siegmund (1988) counted. The trend adds what the bound of Hunter and Worsley gives it.
    """
    z = max(abs(z), 1.0)
    gaps = np.diff(np.log(shares / (1 - shares))) / 2  # minus the log of each two neighbours' correlation
    gaps = gaps[gaps > 0]
    halves = z * np.sqrt(gaps / 2)
    overshoot = (
        (ndtr(halves) - 0.5) / halves / (halves * ndtr(halves) + np.exp(-(halves**2) / 2) / math.sqrt(2 * math.pi))
    )
    trend = (ndtr(z * math.acos(TREND_CORRELATION) / 2) - 0.5) / (z / 2)
    hazard = (z + math.sqrt(z * z + 4)) / 2  # at least the normal density over its tail
    return float(min(1 + hazard * (z * np.sum(gaps * overshoot) + trend), len(shares) + 1))
