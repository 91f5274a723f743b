"""The likelihood of log ratios, followed to its supremum. That exists even where an arm has no events, and a slope does not."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from simstudy.families.ratios import inverse_information, standardised_rows
from simstudy.matrix import Array, about_means

MOST_STEPS = 60
MOST_HALVINGS = 12
LONGEST_STEP = 5  # in any row's log risk
LEAST_GAIN = 1e-7  # in the log likelihood, that is worth another step
STILL_MOVING = 0.1  # the change in log risk, over its column's range, of a last step in a slope that is infinite
LOWEST_LOG_RISK = -200  # against the highest of a stratum
NO_INFORMATION = 1e-9  # for each event


class Point(NamedTuple):
    """The log likelihood at some slopes; each row's events less those expected, and the latter; and the information (k, k)."""

    value: float
    martingale: Array
    expected: Array
    information: Array


class Supremum(NamedTuple):
    """Where the search ended. `infinite` (k,) is the sign of each slope that has no finite estimate, and 0 for the others.
    `rank` is the number of slopes on which the data have any information."""

    point: Point
    infinite: Array
    rank: int


class Likelihood(ABC):
    """Of the `events` (n,) of weighted rows. Each of the `strata` has a baseline of its own, which is conditioned out."""

    def __init__(self, events: Array, weights: Array, strata: Array) -> None:
        self.events = events
        self.weights = weights
        self.strata = strata

    @abstractmethod
    def at(self, risks: Array, x: Array) -> Point:
        """With these relative risks (n,). The information is that on the slopes of x (k, n)."""

    def supremum(self, x: Array, offset: Array | None = None) -> Supremum:
        """Over the slopes of x (k, n), by Newton's method. k may be 0, and columns may be constant or collinear."""
        x = standardised_rows(x)[0]
        x = np.array([about_means(column, self.strata) for column in x]).reshape(x.shape)
        n_events = float(self.weights @ self.events)
        log_risks = np.zeros(len(self.events)) if offset is None else offset
        point = self._at_logs(log_risks, x)
        rank = int(np.sum(np.linalg.eigvalsh(point.information) > NO_INFORMATION * n_events))
        for _ in range(MOST_STEPS):
            score = x @ (self.weights * point.martingale)
            step = inverse_information(point.information, n_events) @ score
            if step @ score < LEAST_GAIN:
                break
            change = step @ x
            change /= max(np.ptp(change) / LONGEST_STEP, 1)
            for _ in range(MOST_HALVINGS):
                further = self._at_logs(log_risks + change, x)
                if further.value > point.value:
                    break
                change /= 2
            else:
                break
            log_risks, point = log_risks + change, further
        return Supremum(point, np.sign(step) * (np.abs(step) * np.ptp(x, axis=1) > STILL_MOVING), rank)

    def _at_logs(self, log_risks: Array, x: Array) -> Point:
        highest = np.full(self.strata.max() + 1, -np.inf)
        np.maximum.at(highest, self.strata, log_risks)
        return self.at(np.exp(np.maximum(log_risks - highest[self.strata], LOWEST_LOG_RISK)), x)


class RateLikelihood(Likelihood):
    """Of Poisson counts over an `exposure`, given each stratum's total."""

    def __init__(self, counts: Array, exposure: Array, weights: Array, strata: Array) -> None:
        super().__init__(counts, weights, strata)
        self.exposure = exposure
        self.stratum_counts = np.bincount(strata, weights * counts)

    def at(self, risks: Array, x: Array) -> Point:
        weights, strata = self.weights, self.strata
        rates = self.exposure * risks
        shares = rates / np.bincount(strata, weights * rates)[strata]
        expected = shares * self.stratum_counts[strata]
        means = np.array([np.bincount(strata, weights * shares * column)[strata] for column in x]).reshape(x.shape)
        information = ((x - means) * (weights * expected)) @ (x - means).T
        return Point(float((weights * self.events) @ np.log(shares)), self.events - expected, expected, information)
