"""A count."""

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr, pdtrik

from simstudy._utils.spelling import option
from simstudy.errors import InputError
from simstudy.families.link import fitted_means
from simstudy.families.protocol import Family, OutcomeColumn
from simstudy.families.ratios import RatioFit, fit_rates
from simstudy.families.wording import RatioWording, Wording
from simstudy.matrix import Array
from simstudy.notes import Note

LARGEST_LOG_MEAN = 50
LARGEST_SIMULATED_LOG_MEAN = 20  # so that a count can still be drawn


class Poisson(Family):
    name = "poisson"
    plural = "the poisson family"
    has_long_tails = True

    def code(self, column: OutcomeColumn) -> tuple[Array, str | None]:
        return column.non_negative("a count"), None

    def check(self, y: Array, events: Array | None) -> None:
        if y.min() < 0:
            raise InputError("in the poisson family y must be counts, and none can be negative")

    def describe(self, event: str | None, events: Array | None) -> str:
        return "a count"

    def with_exposure(self) -> Family:
        return RATE

    def advice(self, name: str, y: Array) -> list[Note]:
        return [Note(f"If the rows were observed for unequal times, name those in {option('exposure')}.")]

    def event_counts(self, y: Array, events: Array | None) -> Array | None:
        return y

    def ratios(self, y: Array) -> dict[str, Array]:
        return {"ratio of means": y}

    def response(self, y: Array, events: Array | None, bounded: bool) -> Array:
        return np.asarray(np.log1p(y))

    def residual(self, y: Array, events: Array | None, index: Array) -> Array:
        return np.asarray(y - fitted_means(y, index, np.log(y.mean()), _mean, lambda means: means))

    def simulate(
        self, signal: Array, noise: Array | None, real_events: Array | None, rng: Generator
    ) -> tuple[Array, Array | None]:
        means = np.exp(np.minimum(signal, LARGEST_SIMULATED_LOG_MEAN))
        if noise is None:
            return rng.poisson(means) * 1.0, None
        return np.ceil(pdtrik(ndtr(noise), means)), None  # the quantile of each row's noise


class Rate(Poisson):
    """A count over an exposure, such as a time, which the variables may themselves affect."""

    has_ratios = True
    effect_is_coefficient = True

    def describe(self, event: str | None, events: Array | None) -> str:
        return f"a count for each unit of {event}"

    def advice(self, name: str, y: Array) -> list[Note]:
        return []

    def fit_ratios(self, y: Array, companion: Array, x: Array, weights: Array, strata: Array) -> RatioFit:
        return fit_rates(y, companion, x, weights, strata)

    def wording(self, outcome: str, own_scale: bool) -> Wording:
        return RatioWording(
            "Rate ratio",
            f"the rate of {outcome} is",
            unit="rate ratio",
            is_log_ratio=True,
            why_no_estimate=", but too few events give its rate ratio no finite estimate",
        )


def _mean(log_mean: Array) -> Array:
    return np.asarray(np.exp(np.minimum(log_mean, LARGEST_LOG_MEAN)))


POISSON = Poisson()
RATE = Rate()
