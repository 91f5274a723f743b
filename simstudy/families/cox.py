"""A survival time, which may be censored."""

import numpy as np
from numpy.random import Generator
from scipy.special import log_ndtr

from simstudy.errors import InputError
from simstudy.families.hazards import HazardLikelihood, fit_cox, fit_grouped, has_heavy_ties
from simstudy.families.likelihood import Likelihood
from simstudy.families.protocol import Family, OutcomeColumn
from simstudy.families.ratios import RatioFit
from simstudy.families.wording import RatioWording, Wording
from simstudy.matrix import Array


class Cox(Family):
    name = "cox"
    plural = "survival times"
    has_events = True
    has_ratios = True
    effect_is_coefficient = True

    def code(self, column: OutcomeColumn) -> tuple[Array, str | None]:
        return column.non_negative("a time"), None

    def check(self, y: Array, events: Array | None) -> None:
        if events is None or not np.isin(events, (0, 1)).all():
            raise InputError("events must be 1 for an event and 0 for a censored time")

    def describe(self, event: str | None, events: Array | None) -> str:
        assert events is not None
        return f"a time, {event}, with {np.count_nonzero(events)} events"

    def event_counts(self, y: Array, events: Array | None) -> Array | None:
        return events

    def fit_ratios(self, y: Array, companion: Array, x: Array, weights: Array, strata: Array) -> RatioFit:
        return fit_cox(y, companion, x, weights, strata, efron=True)

    def likelihood(self, y: Array, companion: Array | None, weights: Array, strata: Array) -> Likelihood:
        assert companion is not None
        return HazardLikelihood(y, companion, weights, strata)

    def for_tests(self, y: Array, events: Array | None) -> Family:
        return GroupedCox() if events is not None and has_heavy_ties(y, events) else self

    def response(self, y: Array, events: Array | None, bounded: bool) -> Array:
        """The martingale residuals of a model with no columns."""
        assert events is not None
        return fit_cox(y, events, np.empty((0, len(y)))).martingale

    def residual(self, y: Array, events: Array | None, index: Array) -> Array:
        assert events is not None
        return fit_cox(y, events, index[None]).martingale

    def wording(self, outcome: str, own_scale: bool) -> Wording:
        return RatioWording(
            "Hazard ratio",
            "the hazard is",
            unit="hazard ratio",
            is_log_ratio=True,
            why_no_estimate=", but too few events give its hazard ratio no finite estimate",
        )

    def simulate(
        self, signal: Array, noise: Array | None, real_events: Array | None, rng: Generator
    ) -> tuple[Array, Array | None]:
        """Exponential times. Censoring is independent, at the rate that would give the real share with no signal."""
        exponential = rng.standard_exponential(len(signal)) if noise is None else -log_ndtr(noise)
        times = exponential * np.exp(-signal)
        censored_share = 0.0 if real_events is None else 1 - real_events.mean()
        if censored_share == 0:
            return times, np.ones(len(times))
        follow_up = rng.standard_exponential(len(times)) * (1 - censored_share) / censored_share
        return np.minimum(times, follow_up), (times <= follow_up) * 1.0


class GroupedCox(Cox):
    def fit_ratios(self, y: Array, companion: Array, x: Array, weights: Array, strata: Array) -> RatioFit:
        return fit_grouped(y, companion, x, weights, strata)


COX = Cox()
