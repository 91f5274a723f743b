"""Where to spend replicates: a few all over the range, and then most at the answer and the rest on either side of it.

The last batch is most of the fits. Its size and its curve's window are fixed before it runs, since an interval that is
watched until it is narrow covers too seldom.

Each step follows from the fits that were asked for, and from no others, so a search that resumes takes the same steps.
"""

import math
from collections import Counter
from dataclasses import dataclass
from enum import Enum

import numpy as np

from simstudy.matrix import Array
from simstudy.performance.curves import LocalCurve, MonotoneCurve, Observations
from simstudy.performance.scale import Scale

PRECISION = 0.1
MAX_FITS = 5000
FIRST_POINTS = 7
FIRST_REPLICATES = 10
LEAST_FITS = FIRST_POINTS * FIRST_REPLICATES
LEAST_BATCH = 48
FLANK_SHARE = (
    0.1  # of a batch, on each side. The flanks give the slope, which the interval needs but the answer hardly does.
)
FLANK_RISE = 0.75  # how far the metric moves from the centre to a flank, in standard deviations of one replicate
FLANK_DISTANCES = (0.1, 0.2)  # the least and the most, as shares of the range
REACH = 2.5  # of the local curve, in distances to a flank
NARROWING = 0.6  # of the distance to a flank, each time that the curve is found not to fit
GROWTH = 0.4  # a batch, as a share of the fits so far, until the last
READY_WIDTH = 2.0  # times the wanted width. Once the interval is this narrow, the last batch is planned.
TOLERATED_WIDTH = 1.3  # times the wanted width. Beyond it the last batch is not the last after all.
LEAST_WIDTH = 0.2  # times the wanted width. In a narrower interval the curve's own error would count.
LEAST_LAST_BATCH = 200
LAST_BATCH_RATIO = 2  # at least, to the earlier fits in its window, which were placed by their own luck
CLEARLY = 3.0  # standard errors
NOT_MONOTONE = 4.0  # standard errors, by which a mean must fall for that to be said
_ROUNDING = 1e-9


class Outcome(Enum):
    FOUND = "found"
    IMPRECISE = "imprecise"
    OUT_OF_RANGE = "out of range"


@dataclass(frozen=True)
class Answer:
    """`value` is NaN if it is out of range, and `nearest` is then the end that comes closest.

    An end of the interval is infinite if the data do not bound it.
    """

    outcome: Outcome
    value: float
    low: float
    high: float
    nearest: float
    curve: LocalCurve
    is_monotone: bool


class Search:
    """`counts` has the replicates wanted at each value. Give their results to `step`, until there is an `answer`."""

    def __init__(self, scale: Scale, target: float, precision: float, max_fits: int) -> None:
        self.scale = scale
        self._target = target
        self._precision = precision
        self._max_fits = max_fits
        self.counts = Counter(dict.fromkeys(map(scale.setting, np.linspace(0, 1, FIRST_POINTS)), FIRST_REPLICATES))
        self.answer: Answer | None = None
        self._narrowing = 1.0
        self._last_window: tuple[float, float] | None = None

    def step(self, settings: Array, replicates: Array, values: Array) -> None:
        positions = self.scale.position(settings)
        curves = {sign: MonotoneCurve.fit(positions, sign * (values - self._target)) for sign in (1, -1)}
        direction = -1 if curves[-1].misfit < curves[1].misfit - _ROUNDING * (values @ values) else 1
        seen = Observations(positions, replicates, direction * (values - self._target))  # rises through 0
        rough = curves[direction].crossing(0)
        flank = self._narrowing * self._flank_distance(seen, curves[direction], _within(rough))

        is_share = 0 < self._target < 1 and bool(((values >= 0) & (values <= 1)).all())
        window = self._last_window or self._window(seen, _within(rough), flank)
        curve = LocalCurve.fit(Observations(positions, replicates, values), *window, is_share)
        crossing = curve.crossing(self._target, direction) if curve.fits else None
        root, low, high = crossing or (rough, -math.inf, math.inf)
        if not curve.fits:
            self._narrowing *= NARROWING
            flank *= NARROWING

        value, low, high = (float(self.scale.value(end)) if math.isfinite(end) else end for end in (root, low, high))
        excess = (high - low) / self._wanted_width(_within(root))
        if math.isinf(rough) and self._end_falls_short(seen, values, rough):
            root = rough
        elif self.counts.total() < self._max_fits and (self._last_window is None or excess > TOLERATED_WIDTH):
            self._plan(seen, curve, _within(root), flank, excess)
            return

        margin = LEAST_WIDTH * self._wanted_width(_within(root)) / 2
        outcome = Outcome.FOUND if excess <= TOLERATED_WIDTH else Outcome.IMPRECISE
        low, high = min(low, value - margin), max(high, value + margin)
        if not 0 <= root <= 1:
            outcome, value, low, high = Outcome.OUT_OF_RANGE, math.nan, math.nan, math.nan
        self.answer = Answer(outcome, value, low, high, self.scale.setting(_within(root)), curve, _rises(seen))

    def _plan(self, seen: Observations, curve: LocalCurve, centre: float, flank: float, excess: float) -> None:
        """The next batch, for an interval that is `excess` times as wide as it should be."""
        spent = self.counts.total()
        if excess > READY_WIDTH or spent < LEAST_FITS + LEAST_BATCH:
            self._last_window = None
            batch = max(LEAST_BATCH, GROWTH * spent)
        else:
            self._last_window = self._window(seen, centre, flank)
            n_near = int(np.sum(np.abs(seen.positions - curve.centre) <= curve.reach))
            batch = max(LEAST_LAST_BATCH, n_near * max(excess**2 - 1, LAST_BATCH_RATIO))
        self._add(centre, flank, min(int(batch), self._max_fits - spent))

    def _flank_distance(self, seen: Observations, monotone: MonotoneCurve, centre: float) -> float:
        nearest = np.argsort(np.abs(seen.positions - centre), kind="stable")[: max(LEAST_BATCH, len(seen.values) // 3)]
        rise = FLANK_RISE * math.sqrt(np.mean(seen.values[nearest] ** 2))
        distances = [abs(monotone.crossing(level) - centre) for level in (-rise, rise)]
        finite = [distance for distance in distances if math.isfinite(distance)] or [math.inf]
        return float(np.clip(np.mean(finite), *FLANK_DISTANCES))

    def _window(self, seen: Observations, centre: float, flank: float) -> tuple[float, float]:
        """The centre and the reach of a local curve, which takes in a tried value on each side, and three in all."""
        offsets = np.unique(seen.positions) - centre
        sides = [np.abs(side).min() for side in (offsets[offsets < 0], offsets[offsets > 0]) if len(side)]
        third = np.sort(np.abs(offsets))[:3].max()
        return centre, max(REACH * flank, third, *sides) * (1 + _ROUNDING)

    def _wanted_width(self, position: float) -> float:
        """Near 0, the precision is a share of a tenth of the range."""
        scale = self.scale
        size = (
            abs(scale.value(position))
            if scale.is_log
            else max(abs(scale.value(position)), (scale.high - scale.low) / 10)
        )
        return float(max(2 * self._precision * size, scale.is_whole))

    def _end_falls_short(self, seen: Observations, values: Array, side: float) -> bool:
        """A rare event that has not yet happened has no spread, so outcomes of 0 or 1 are judged by the target's."""
        is_at_end = seen.positions == (seen.positions.max() if side > 0 else seen.positions.min())
        gaps = -np.sign(side) * seen.values[is_at_end]
        spread = gaps.std()
        if np.isin(values[is_at_end], (0, 1)).all():
            spread = max(spread, math.sqrt(max(self._target * (1 - self._target), 0)))
        return bool(len(gaps) >= LEAST_BATCH and gaps.mean() >= CLEARLY * spread / math.sqrt(len(gaps)))

    def _add(self, centre: float, flank: float, batch: int) -> None:
        on_each_flank = int(FLANK_SHARE * batch)
        additions = {-flank: on_each_flank, 0: batch - 2 * on_each_flank, flank: on_each_flank}
        for offset, count in additions.items():
            if count:
                self.counts[self._value_near(centre + offset, flank / (4 if offset else 12))] += count

    def _value_near(self, position: float, tolerance: float) -> float:
        """One that was tried, if that is near enough, so that the study has few cells."""
        tried = list(self.counts)
        distances = np.abs(self.scale.position(np.array(tried, dtype=float)) - position)
        return tried[int(distances.argmin())] if distances.min() <= tolerance else self.scale.setting(position)


def _within(position: float) -> float:
    return min(max(position, 0.0), 1.0)


def _rises(seen: Observations) -> bool:
    """Whether no mean is clearly below an earlier one. The spread is pooled, since a few replicates may have none."""
    _, index, counts = np.unique(seen.positions, return_inverse=True, return_counts=True)
    means = np.bincount(index, seen.values) / counts
    squares = (seen.values - means[index]) ** 2
    variances = np.maximum(np.bincount(index, squares) / counts, squares.mean()) / counts
    falls = np.triu(means[:, None] - means)
    return not (falls > NOT_MONOTONE * np.sqrt(variances[:, None] + variances) + _ROUNDING).any()
