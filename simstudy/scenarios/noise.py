"""The kinds of noise that a scenario can add to its outcome."""

import math
from typing import Literal, TypeAlias, get_args

import numpy as np
from numpy.random import Generator

from simstudy.errors import unknown
from simstudy.matrix import Array

Noise: TypeAlias = Literal["normal", "t3", "t2", "skewed", "heteroscedastic"]

VARIANCE_RATIO = 9.0  # of heteroscedastic noise, between the two levels of a covariate


def draw_noise(rng: Generator, noise: Noise, signal: Array, covariate: Array) -> Array:
    """Noise (n,) with mean 0 and variance 1, except that `t2` has no variance and is not scaled.

    A heteroscedastic variance is proportional to 1 + signal², and is larger where the binary `covariate` is 1. The
    `signal` is the variables' part of the outcome, so a variable moves the variance only in rows where it has an effect.
    """
    n = len(signal)
    if noise == "normal":
        return rng.standard_normal(n)
    if noise == "t3":
        return rng.standard_t(3, n) / math.sqrt(3)
    if noise == "t2":
        return rng.standard_t(2, n)
    if noise == "skewed":
        return rng.standard_exponential(n) - 1
    if noise == "heteroscedastic":
        variances = (1 + signal**2) * np.where(covariate == 1, VARIANCE_RATIO, 1.0)
        return np.asarray(rng.standard_normal(n) * np.sqrt(variances / variances.mean()))
    raise unknown("value of noise", str(noise), get_args(Noise))
