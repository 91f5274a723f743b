"""The far tail of a sum of whole numbers, too long to add up exactly."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import log_ndtr

from simstudy.matrix import Array
from simstudy.pvalues.tilting import Terms

CENTRAL = 0.25  # standard deviations, within which the formula is unstable and the normal curve will do
SMOOTH = 2.5  # the characteristic function counts as 0 below exp(−SMOOTH)
FEW_CARRIERS = 1.5


def mean_of(terms: Sequence[Terms]) -> float:
    return _cumulants(terms, 0.0)[1]


def log_tail(terms: Sequence[Terms], observed: float, side: int) -> tuple[float, bool]:
    """log P(T ≥ observed) if `side` is 1, or log P(T ≤ observed) if it is −1; and whether that is only a bound.

    It is Barndorff-Nielsen's r*, with Daniels's correction for the lattice that T lies on or near. Where very few rows
    carry T it is Chernoff's bound, which always holds.
    """
    _, mean, variance = _cumulants(terms, 0.0)
    if variance <= 0:
        return 0.0, False
    if side * (observed - mean) < CENTRAL * math.sqrt(variance):
        return float(log_ndtr((_span(terms, variance) / 2 - side * (observed - mean)) / math.sqrt(variance))), False
    inside = observed - side * min(0.01, abs(observed - mean) / 2)  # the largest value of all has no saddlepoint
    tilt, value, variance = _saddlepoint(terms, inside, (inside - mean) / variance)
    exponent = min(value - tilt * inside, -1e-12)
    bound = min(exponent + sum(own.slack for own in terms), 0.0)
    span = _span(terms, variance)
    if not math.isfinite(span):
        return bound, True
    w, u = math.sqrt(-2 * exponent), -math.expm1(-abs(tilt) * span) / span * math.sqrt(variance)
    return min(float(log_ndtr(-w - math.log(u / w) / w)), bound), False


def _cumulants(terms: Sequence[Terms], tilt: float) -> tuple[float, float, float]:
    value, mean, variance = np.sum([own.cumulants(tilt) for own in terms], axis=0).tolist()
    return value, mean, variance


def _saddlepoint(terms: Sequence[Terms], target: float, guess: float) -> tuple[float, float, float]:
    """The tilt that moves T's mean to the target, and the cumulant function and the variance there."""
    side = math.copysign(1.0, guess)
    size, low, high = abs(guess), 0.0, math.inf
    for _ in range(80):
        tilt = side * size
        value, mean, variance = _cumulants(terms, tilt)
        short = side * (target - mean)
        if short**2 <= 1e-12 * variance:
            break
        low, high = (size, high) if short > 0 else (low, size)
        size += short / max(variance, 1e-300)
        if not low < size < min(high, 3 * abs(tilt)):
            size = min((low + high) / 2, 3 * abs(tilt))
    return tilt, value, variance


def _span(terms: Sequence[Terms], variance: float) -> float:
    """The spacing of the lattice that T clusters on, at the last tilt; infinite if too few rows carry T to tell.

    A binary outcome makes such a lattice even after adjustment. It shows as a second peak of T's characteristic function.
    """
    jumps = [(steps.ravel(), rates.ravel()) for steps, rates in (own.jumps() for own in terms)]
    second, fourth = (sum(float(rates @ (steps * 1.0) ** power) for steps, rates in jumps) for power in (2, 4))
    if second**2 <= FEW_CARRIERS * fourth:
        return math.inf
    longest = max(np.abs(steps).max() for steps, _ in jumps)
    size = 2 ** math.ceil(math.log2(min(max(32 * longest, 4 * math.sqrt(variance)), 2**18)))
    damping = np.sum([_damping(steps, rates, size) for steps, rates in jumps], axis=0)
    peaks = np.flatnonzero((damping[1:] < SMOOTH) & (np.diff(damping) < 0) & (np.diff(damping[1:], append=np.inf) >= 0))
    return size / (peaks[0] + 1) if len(peaks) else 1.0


def _damping(steps: Array, rates: Array, size: int) -> Array:
    """About −log |E exp(iωT)|, at the multiples ω of 2π / size."""
    return np.asarray(rates.sum() - np.abs(np.fft.rfft(np.bincount(steps.astype(np.int64) % size, rates, size))))
