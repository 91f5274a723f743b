"""Proportional hazards with a few columns."""

import numpy as np

from simstudy.families.likelihood import Likelihood, Point
from simstudy.families.ratios import (
    MAX_STEPS,
    MOST_LOG_RISK,
    TOLERANCE,
    RatioFit,
    inverse_information,
    standardised_rows,
)
from simstudy.matrix import Array, examples, numbered

HEAVY_TIE = 0.1  # of those at risk, and at least `LEAST_TIED`, who have their event at one time
LEAST_TIED = 5
HEAVILY_TIED = 0.2  # of the events, at such times


class _RiskSets:
    """Sums over the distinct times of each stratum. `ranks` (n,) count those times, one stratum after another."""

    def __init__(self, times: Array, strata: Array) -> None:
        self.ranks = numbered(strata, times)
        stratum_of_time = strata[examples(self.ranks)]
        self.stratum_starts = np.searchsorted(stratum_of_time, stratum_of_time, "left")
        self.stratum_ends = np.searchsorted(stratum_of_time, stratum_of_time, "right")

    def at_risk(self, values: Array) -> Array:
        """For each time, the sum of the values (n,) over its stratum's rows that last at least as long."""
        from_here_on = np.append(np.cumsum(np.bincount(self.ranks, values)[::-1])[::-1], 0)
        return np.asarray(from_here_on[:-1] - from_here_on[self.stratum_ends])

    def so_far(self, values: Array) -> Array:
        """For each row, the sum of the values (..., times) over its stratum's times, up to and with the row's."""
        running = np.cumsum(values, axis=-1)
        earlier_strata = (running - values)[..., self.stratum_starts]
        return np.asarray((running - earlier_strata)[..., self.ranks])


class HazardLikelihood(Likelihood):
    """Cox's partial likelihood, with a term for each death.

    Under Efron's rule a share of those who die at the same time are `gone` from its risk set, and under Breslow's none.
    """

    def __init__(self, times: Array, events: Array, weights: Array, strata: Array, efron: bool = True) -> None:
        super().__init__(events, weights, strata)
        self.risk_sets = _RiskSets(times, strata)
        self.ranks = ranks = self.risk_sets.ranks
        self.when = when = np.sort(ranks[events > 0])
        self.n_tied = np.bincount(when, minlength=ranks.max() + 1)
        self.gone = (np.arange(len(when)) - np.searchsorted(when, when)) / self.n_tied[when] * efron
        self.term_weights = np.bincount(ranks, weights * events)[when] / self.n_tied[when]

    def at_risk(self, values: Array) -> Array:
        dying = np.bincount(self.ranks, values * self.events)
        return np.asarray(self.risk_sets.at_risk(values)[self.when] - self.gone * dying[self.when])

    def by_time(self, terms: Array) -> Array:
        return np.bincount(self.when, terms, len(self.n_tied))

    def while_at_risk(self, terms: Array) -> Array:
        after_death = self.events * self.by_time(self.gone * terms)[self.ranks]
        return np.asarray(self.risk_sets.so_far(self.by_time(terms)) - after_death)

    def moments(self, risks: Array, x: Array) -> tuple[Point, Array, Array]:
        """With each term's hazard, and the means of x (k, terms) among those at risk."""
        weighted_risks = self.weights * risks
        # Rounding must not leave a risk set with less than the rows that end at its time.
        ending = (1 - self.gone) * np.bincount(self.ranks, weighted_risks)[self.when]
        total_risks = np.maximum(self.at_risk(weighted_risks), ending)
        hazards = self.term_weights / total_risks
        expected = risks * self.while_at_risk(hazards)
        means = np.array([self.at_risk(weighted_risks * column) / total_risks for column in x])
        means = means.reshape(len(x), len(self.when))
        information = (x * (self.weights * expected)) @ x.T - (means * self.term_weights) @ means.T
        value = (self.weights * self.events) @ np.log(risks) - self.term_weights @ np.log(total_risks)
        return Point(float(value), self.events - expected, expected, information), hazards, means

    def at(self, risks: Array, x: Array) -> Point:
        return self.moments(risks, x)[0]


def fit_cox(
    times: Array,
    events: Array,
    x: Array,
    weights: Array | None = None,
    strata: Array | None = None,
    efron: bool = False,
) -> RatioFit:
    """x is (k, n), and k may be 0. Each stratum has a baseline hazard of its own.

    Tied times follow Breslow's rule, or Efron's as in R, which biases a slope far less. A constant or collinear column gets
    the shortest solution.
    """
    weights = np.ones(len(times)) if weights is None else weights
    strata = np.zeros(len(times), dtype=np.intp) if strata is None else strata
    terms = HazardLikelihood(times, events, weights, strata, efron)
    x, scales = standardised_rows(x)

    slopes = np.zeros(len(x))
    for _ in range(MAX_STEPS):
        risks = np.exp(np.clip(slopes @ x, -MOST_LOG_RISK, MOST_LOG_RISK))
        (_, martingale, expected, information), hazards, means = terms.moments(risks, x)
        inverse = inverse_information(information, terms.term_weights.sum())
        step = inverse @ (x @ (weights * martingale))
        converged = bool(np.abs(step).max(initial=0) < TOLERANCE)
        if converged:
            break
        slopes = slopes + step / max(np.abs(step).max(), 1)

    departures, scores = np.empty((2, *x.shape))
    for k, column_means in enumerate(means):
        departures[k] = events * (x[k] - (terms.by_time(column_means) / np.maximum(terms.n_tied, 1))[terms.ranks])
        scores[k] = departures[k] - x[k] * expected + risks * terms.while_at_risk(column_means * hazards)
    return RatioFit(
        slopes=slopes / scales,
        martingale=martingale,
        expected=expected,
        departures=departures,
        influence=inverse @ (scores * weights) / scales[:, None],
        covariance=inverse / scales / scales[:, None],
        converged=converged,
    )


def has_heavy_ties(times: Array, events: Array) -> bool:
    """Whether even Efron's rule is biased, the more so where the risk is higher."""
    ranks = numbered(times)
    deaths = np.bincount(ranks, events)
    at_risk = np.cumsum(np.bincount(ranks)[::-1])[::-1]
    return bool(deaths[deaths >= np.maximum(HEAVY_TIE * at_risk, LEAST_TIED)].sum() > HEAVILY_TIED * deaths.sum())


def fit_grouped(times: Array, events: Array, x: Array, weights: Array, strata: Array) -> RatioFit:
    """Proportional hazards for times that only name an interval (Prentice and Gloeckler, 1978), which ties do not bias."""
    risk_sets = _RiskSets(times, strata)
    ranks = risk_sets.ranks
    x, scales = standardised_rows(x)

    def of_survivors(values: Array) -> Array:
        return np.asarray(risk_sets.at_risk(values) - np.bincount(ranks, values * events))

    def while_surviving(values: Array) -> Array:
        return np.asarray(risk_sets.so_far(values) - events * values[ranks])

    deaths = np.bincount(ranks, weights * events)
    is_telling = (deaths > 0) & (of_survivors(np.ones(len(times))) > 0)  # an interval in which all die tells nothing
    dies = events * is_telling[ranks]
    hazards = np.log1p(deaths / np.where(is_telling, of_survivors(weights), np.inf))
    slopes = np.zeros(len(x))
    for _ in range(MAX_STEPS):
        risks = np.exp(np.clip(slopes @ x, -MOST_LOG_RISK, MOST_LOG_RISK))
        # The first derivative of a death's log likelihood in its log hazard, and minus the second.
        last = np.clip(hazards[ranks] * risks, 1e-12, 100)
        pulls = dies * last / np.expm1(last)
        bends = pulls * (last / -np.expm1(-last) - 1)
        survived = risks * while_surviving(hazards)
        surviving = hazards * of_survivors(weights * risks)
        totals = np.maximum(np.bincount(ranks, weights * bends) + surviving, 1e-300)
        sums = [
            np.bincount(ranks, weights * bends * column) + hazards * of_survivors(weights * risks * column)
            for column in x
        ]
        means = np.array(sums) / totals
        gaps = np.bincount(ranks, weights * pulls) - surviving
        information = (x * (weights * (bends + survived))) @ x.T - (means * totals) @ means.T
        inverse = inverse_information(information, deaths.sum())
        step = inverse @ (x @ (weights * (pulls - survived)) - means @ gaps)
        hazard_steps = gaps / totals - step @ means
        longest = max(np.abs(step).max(), np.abs(hazard_steps).max())
        converged = bool(longest < TOLERANCE**0.5)
        if converged:
            break
        slopes = slopes + step / max(longest, 1)
        hazards = hazards * np.exp(hazard_steps / max(longest, 1))

    departures = pulls * (x - means[:, ranks])
    accrued_means = np.array([while_surviving(column_means * hazards) for column_means in means])
    scores = departures - x * survived + risks * accrued_means
    return RatioFit(
        slopes=slopes / scales,
        martingale=pulls - survived,
        expected=bends + survived,
        departures=departures,
        influence=inverse @ (scores * weights) / scales[:, None],
        covariance=inverse / scales / scales[:, None],
        converged=converged,
    )
