"""The far tail of a sum of whole numbers, too long to add up exactly."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import log_ndtr

from simstudy.matrix import Array
from simstudy.pvalues.tilting import Terms

CENTRAL = 0.25  # standard deviations, within which the formula is unstable and the normal curve will do
SMOOTH = 2.5  # the characteristic function counts as 0 below exp(−SMOOTH)
FEW_CARRIERS = 1.5  # the effective number of rows that move T, up to which only a bound is given
INSIDE = 0.01  # how far the target is moved toward the mean, since the largest value of all has no saddlepoint

MAX_STEPS = 80
TOLERANCE = 1e-12  # on the squared distance of the tilted mean from its target, as a share of the variance
MOST_GROWTH = 3  # of the tilt, in one step

# The characteristic function is taken at a number of frequencies that grows with the longest jump, and with T's spread.
FREQUENCIES_PER_JUMP = 32
FREQUENCIES_PER_DEVIATION = 4
MOST_FREQUENCIES = 2**18


def mean_of(terms: Sequence[Terms]) -> float:
    """The mean of T, with no tilt."""
    _, mean, _ = _cumulants(terms, 0.0)
    return mean


def log_tail(terms: Sequence[Terms], observed: float, side: int) -> tuple[float, bool]:
    """log P(T ≥ observed) if `side` is 1, or log P(T ≤ observed) if it is −1; and whether that is only a bound.

    It is Barndorff-Nielsen's r*, with Daniels's correction for the lattice that T lies on or near. Where very few rows
    carry T it is Chernoff's bound, which always holds.
    """
    _, mean, variance = _cumulants(terms, 0.0)
    if variance <= 0:
        return 0.0, False
    distance = side * (observed - mean)
    if distance < CENTRAL * math.sqrt(variance):
        continuity = _lattice_spacing(terms, variance) / 2
        return float(log_ndtr((continuity - distance) / math.sqrt(variance))), False

    target = observed - side * min(INSIDE, distance / 2)
    tilt, cumulant, tilted_variance = _saddlepoint(terms, target, (target - mean) / variance)
    exponent = min(cumulant - tilt * target, -1e-12)
    chernoff = min(exponent + sum(term.slack for term in terms), 0.0)
    spacing = _lattice_spacing(terms, tilted_variance)
    if not math.isfinite(spacing):
        return chernoff, True
    w = math.sqrt(-2 * exponent)
    u = -math.expm1(-abs(tilt) * spacing) / spacing * math.sqrt(tilted_variance)
    r_star = w + math.log(u / w) / w
    return min(float(log_ndtr(-r_star)), chernoff), False


def _cumulants(terms: Sequence[Terms], tilt: float) -> tuple[float, float, float]:
    """T's cumulant function at this tilt, and its mean and variance under it."""
    cumulant, mean, variance = np.sum([term.cumulants(tilt) for term in terms], axis=0).tolist()
    return cumulant, mean, variance


def _saddlepoint(terms: Sequence[Terms], target: float, guess: float) -> tuple[float, float, float]:
    """The tilt that moves T's mean to the target, and the cumulant function and the variance there.

    Newton's method finds the tilt's size. Bisection takes over where a step would leave the bracket.
    """
    side = math.copysign(1.0, guess)
    size = abs(guess)
    low, high = 0.0, math.inf
    for _ in range(MAX_STEPS):
        tilt = side * size
        cumulant, mean, variance = _cumulants(terms, tilt)
        shortfall = side * (target - mean)
        if shortfall**2 <= TOLERANCE * variance:
            break
        if shortfall > 0:
            low = size
        else:
            high = size
        ceiling = MOST_GROWTH * abs(tilt)
        size += shortfall / max(variance, 1e-300)
        if not low < size < min(high, ceiling):
            size = min((low + high) / 2, ceiling)
    return tilt, cumulant, variance


def _lattice_spacing(terms: Sequence[Terms], variance: float) -> float:
    """The spacing of the lattice that T clusters on, at the last tilt; infinite if too few rows carry T to tell.

    A binary outcome makes such a lattice even after adjustment. It shows as a second peak of T's characteristic function.
    """
    jumps = []
    for term in terms:
        steps, rates = term.jumps()
        jumps.append((steps.ravel(), rates.ravel()))

    def moment(power: int) -> float:
        return sum(float(rates @ steps.astype(np.float64) ** power) for steps, rates in jumps)

    if moment(2) ** 2 <= FEW_CARRIERS * moment(4):
        return math.inf
    longest = max(np.abs(steps).max() for steps, _ in jumps)
    wanted = max(FREQUENCIES_PER_JUMP * longest, FREQUENCIES_PER_DEVIATION * math.sqrt(variance))
    size = 2 ** math.ceil(math.log2(min(wanted, MOST_FREQUENCIES)))
    damping = np.sum([_damping(steps, rates, size) for steps, rates in jumps], axis=0)
    # A peak of the characteristic function is a trough of the damping. Frequency 0 is left out.
    is_trough = (np.diff(damping) < 0) & (np.diff(damping[1:], append=np.inf) >= 0)
    peaks = 1 + np.flatnonzero(is_trough & (damping[1:] < SMOOTH))
    return size / peaks[0] if len(peaks) else 1.0


def _damping(steps: Array, rates: Array, size: int) -> Array:
    """About −log |E exp(iωT)|, at the multiples ω of 2π / size."""
    rate_of_step = np.bincount(steps.astype(np.int64) % size, rates, size)
    return np.asarray(rates.sum() - np.abs(np.fft.rfft(rate_of_step)))
