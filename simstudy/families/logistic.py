"""An outcome with two values."""

import numpy as np
from numpy.random import Generator
from scipy.special import expit, log_ndtr

from simstudy.errors import InputError
from simstudy.families.link import fitted_means
from simstudy.families.protocol import FEWEST_EVENTS, Family, OutcomeColumn
from simstudy.families.wording import Wording
from simstudy.matrix import Array, as_mask


class Logistic(Family):
    name = "logistic"
    plural = "a binary outcome"
    loss = "logistic"
    noise_deviation = np.pi / np.sqrt(3)

    def code(self, column: OutcomeColumn) -> tuple[Array, str | None]:
        if column.count > 2:
            raise column.refuse("two values")
        y = (column.numbers == column.numbers.max()).astype(np.float64)
        if not FEWEST_EVENTS <= y.sum() <= len(y) - FEWEST_EVENTS:
            raise InputError(
                f"the outcome '{column.name}' needs at least {FEWEST_EVENTS} rows of each of its two values"
            )
        return y, column.distinct[1]

    def check(self, y: Array, events: Array | None) -> None:
        as_mask(y, len(y), "y in the logistic family")

    def describe(self, event: str | None, events: Array | None) -> str:
        return f"binary, with {event} as the event"

    def event_counts(self, y: Array, events: Array | None) -> Array | None:
        return y

    def ratios(self, y: Array) -> dict[str, Array]:
        return {"risk ratio": y, "risk ratio of having no event": 1 - y}

    def residual(self, y: Array, events: Array | None, index: Array) -> Array:
        log_odds = np.log(y.mean() / (1 - y.mean()))
        return np.asarray(y - fitted_means(y, index, log_odds, expit, lambda chances: chances * (1 - chances)))

    def wording(self, outcome: str, own_scale: bool) -> Wording:
        if own_scale:
            return Wording(f"Effect on the probability of {outcome}", f"the probability of {outcome} is", 100, "points")
        return Wording("Odds ratio", f"the log odds of {outcome} are", is_log_ratio=True)

    def simulate(
        self, signal: Array, noise: Array | None, real_events: Array | None, rng: Generator
    ) -> tuple[Array, Array | None]:
        logistic = rng.logistic(size=len(signal)) if noise is None else log_ndtr(noise) - log_ndtr(-noise)
        return (signal + logistic > 0) * 1.0, None


LOGISTIC = Logistic()
