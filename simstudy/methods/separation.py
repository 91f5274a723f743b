"""Inference where an arm has no events, so that a ratio is 0 or infinite and has no standard error.

The likelihood at a ratio, over its supremum, is then the probability that every event falls in the other arm. That gives an
exact one-sided bound, and a test. Twice its log has the tail of χ² with two degrees of freedom, not the usual one.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtrc, fdtrc, ndtri

from simstudy.data import Dataset
from simstudy.errors import counted
from simstudy.families.likelihood import Likelihood, Point, Supremum
from simstudy.families.wording import ratio_interval
from simstudy.matrix import Array, numbered

OVERDISPERSED = 1.645  # the z-score of Dean's test, beyond which counts are not taken as Poisson
LOG_RATIOS = (1, 2, 4, 8, 16, 32, 64, 128)  # over a variable's range, between which a bound is looked for
LEAST_DIFFERENCE = -1 + 1e-9  # of two risks, that has a likelihood
NO_RISK = 1e-6  # a row that is expected to have fewer events takes no part in a fit


class Dispersion(NamedTuple):
    """What a likelihood ratio statistic is divided by, and the degrees of freedom of that."""

    factor: float
    freedom: float

    def tail(self, statistic: float, freedom: int) -> float:
        scaled = max(statistic, 0) / self.factor
        return float(
            chdtrc(freedom, scaled) if math.isinf(self.freedom) else fdtrc(freedom, self.freedom, scaled / freedom)
        )


@dataclass(frozen=True)
class EventModel:
    """The events of some rows. `units` labels the rows that are not independent, and fitting the rest of the model shrank
    the errors by `inflation`."""

    likelihood: Likelihood
    units: Array | None
    inflation: float

    @classmethod
    def of(
        cls, data: Dataset, rows: Array, x: Array, strata: Array, inflation: float = 1.0, y: Array | None = None
    ) -> "EventModel":
        """`x` is the variable in these rows. With clusters a unit is one side of it in one cluster. `y` replaces the outcome."""
        weights = np.ones(len(rows)) if data.weights is None else data.weights[rows] / data.weights[rows].mean()
        companion = data.exposure if data.events is None else data.events
        likelihood = data.outcome_family.likelihood(
            data.y[rows] if y is None else y, None if companion is None else companion[rows], weights, numbered(strata)
        )
        units = None if data.clusters is None else numbered(data.clusters[rows], x > x.mean())
        return cls(likelihood, units, inflation)

    def one_sided(self, x: Array, others: Array) -> "OneSided | None":
        """The log ratio of x (n,) beside the `others` (k, n), if x alone separates the events."""
        sign = float(self.likelihood.supremum(x[None]).infinite[0])
        return OneSided(self, x, others[np.ptp(others, axis=1) > 0], sign) if sign else None

    def at_risk(self, columns: Array) -> Array:
        """The mask of the rows that can still have an event once the infinite slopes have reached their limits."""
        return np.asarray((self.likelihood.supremum(columns).point.expected > NO_RISK) | (self.likelihood.events > 0))

    def p_value(self, tested: Array, shared: Array, null_only: Array | None = None) -> float:
        """The likelihood ratio test of the `tested` columns beside the `shared` ones; NaN if they hold no information.

        The null model may have `null_only` columns in their place. Each infinite slope adds a degree of freedom.
        """
        full = self.likelihood.supremum(np.vstack([tested, shared]))
        null = self.likelihood.supremum(shared if null_only is None else np.vstack([null_only, shared]))
        freedom = full.rank - null.rank
        if freedom < 1:
            return math.nan
        n_infinite = min(int(np.count_nonzero(full.infinite[: len(tested)])), freedom)
        dispersion = self.dispersion(full.point, len(tested))
        tail = dispersion.tail(2 * (full.point.value - null.point.value), freedom + n_infinite)
        return min(2 * tail, 1.0) if freedom == n_infinite == 1 else tail  # either arm might have had no events

    def dispersion(self, fit: Point, n_slopes: int) -> Dispersion:
        """Pearson's, over the independent units, if there are clusters, weights or counts that vary more than Poisson's."""
        weights, events = self.likelihood.weights, self.likelihood.events
        excess = np.sum(fit.martingale**2 - events)
        is_overdispersed = events.max() > 1 and excess > OVERDISPERSED * math.sqrt(2 * fit.expected @ fit.expected)
        if self.units is None and not np.ptp(weights) and not is_overdispersed:
            return Dispersion(self.inflation, math.inf)
        units = np.arange(len(events)) if self.units is None else self.units
        errors, expected = (np.bincount(units, weights * values) for values in (fit.martingale, fit.expected))
        n_units = expected.sum() ** 2 / (expected @ expected)  # of equal size, that these are worth
        freedom = max(n_units - n_slopes, 1.0)
        return Dispersion(self.inflation * max(errors @ errors / expected.sum() * n_units / freedom, 1.0), freedom)


@dataclass(frozen=True)
class OneSided:
    """The log ratio of `x`, which is infinite with this `sign`. The slopes of the `others` are profiled out."""

    model: EventModel
    x: Array
    others: Array
    sign: float

    @property
    def value(self) -> float:
        return self.sign * math.inf

    @property
    def p_value(self) -> float:
        return min(2 * self._probability(0.0), 1.0)

    def interval(self, level: float) -> tuple[float, float]:
        """As in an exact two-sided interval, its finite end misses with probability `level` / 2."""
        if not level > 0:
            return math.nan, math.nan
        bound = self._bound(level / 2) / float(np.ptp(self.x))
        return (-math.inf, bound) if self.sign < 0 else (bound, math.inf)

    def _bound(self, probability: float) -> float:
        excludes_none = self._probability(0.0) < probability
        direction = self.sign if excludes_none else -self.sign
        start = 0.0
        for end in (direction * size for size in LOG_RATIOS):
            if (self._probability(end) < probability) != excludes_none:
                return float(brentq(lambda ratio: self._probability(ratio) - probability, start, end, xtol=1e-6))
            start = end
        return start if excludes_none else direction * math.inf

    def _probability(self, log_ratio: float) -> float:
        """Of events as one-sided as these, with this log ratio over the range of x."""
        profile = self.model.likelihood.supremum(self.others, log_ratio * self.x / np.ptp(self.x))
        return self._dispersion.tail(2 * (self._supremum.point.value - profile.point.value), 2)

    @cached_property
    def _supremum(self) -> Supremum:
        return self.model.likelihood.supremum(np.vstack([self.x, self.others]))

    @cached_property
    def _dispersion(self) -> Dispersion:
        return self.model.dispersion(self._supremum.point, 1)


@dataclass(frozen=True)
class Counts:
    """The events and the rows on the higher side of a variable, and on the lower.

    A variable with over two values is cut beside its lowest or its highest, which `cut` then says. If the effect is a
    difference, `ratio` bounds the ratio that `ratio_name` names.
    """

    events: float
    rows: int
    other_events: float
    other_rows: int
    cut: str = ""
    ratio: OneSided | None = None
    ratio_name: str = ""

    @classmethod
    def beside(cls, x: Array, events: Array, at_lowest: bool) -> "Counts":
        higher = x > x.min() if at_lowest else x == x.max()
        cut = "" if len(np.unique(x)) == 2 else "lowest" if at_lowest else "highest"
        return cls(events[higher].sum(), int(higher.sum()), events[~higher].sum(), int((~higher).sum()), cut)

    def text(self, level: float) -> str:
        """As in "0 events in 142 rows against 84 in 159". Any interval misses with probability `level`."""
        higher = f"{counted(round(self.events), 'event')} in {counted(self.rows, 'row')}"
        lower = f"{round(self.other_events):,} in {self.other_rows:,}"
        if self.cut == "highest":
            higher += " at the highest value"
        if self.cut == "lowest":
            lower += " at the lowest value"
        text = f"{higher} against {lower}"
        if self.ratio is None or not level > 0:
            return text
        return f"{text}; {ratio_interval(self.ratio_name, self.ratio.value, *self.ratio.interval(level), 1 - level)}"


def one_sided_counts(
    data: Dataset, rows: Array, x: Array, others: Array, strata: Array, inflation: float = 1.0
) -> Counts | None:
    """For an outcome whose effect is no ratio: the counts, if one side of x (in these rows) has no events or only events."""
    family = data.outcome_family
    events = family.event_counts(data.y[rows], None)
    if events is None:
        return None
    for name, rare in family.ratios(events).items():
        values = x[rare > 0]
        if len(values) and (values.max() == x.min() or values.min() == x.max()) and np.ptp(x):
            ratio = EventModel.of(data, rows, x, strata, inflation, rare).one_sided(x, others)
            return replace(Counts.beside(x, events, values.max() == x.min()), ratio=ratio, ratio_name=name)
    return None


@dataclass(frozen=True)
class AllOrNone:
    """A difference of risks where all `n_with` units of one arm have the event, and none of the other's `n_without`.

    Its `value` is ±1, over the distance between the arms' codes.
    """

    n_with: int
    n_without: int
    value: float

    @property
    def p_value(self) -> float:
        return min(2 * math.exp(self._log_probability(0.0)), 1.0)

    @property
    def variance(self) -> float:
        """That of a normal estimate with the same 95% bound."""
        low, high = self.interval(0.05)
        return float((high - low) / ndtri(0.975)) ** 2

    def interval(self, level: float) -> tuple[float, float]:
        if not level > 0:
            return math.nan, math.nan
        target = max(math.log(level / 2), self._log_probability(LEAST_DIFFERENCE))
        bound = self.value * brentq(lambda difference: self._log_probability(difference) - target, LEAST_DIFFERENCE, 1)
        return min(bound, self.value), max(bound, self.value)

    def _log_probability(self, difference: float) -> float:
        """Of such data, with this difference and the risks that make them likeliest."""
        risk = self.n_with * (1 + difference) / (self.n_with + self.n_without)
        risk = min(max(risk, difference), 1)
        return self.n_with * math.log(risk) + self.n_without * math.log(1 + difference - risk)
