"""Proportional hazards with a few columns, and Breslow's rule for tied times."""

from dataclasses import dataclass

import numpy as np

from simstudy.matrix import Array, examples, numbered

MAX_STEPS = 25
TOLERANCE = 1e-9  # on a Newton step, in slopes of standardised columns
MOST_LOG_RISK = 15  # keeps the risks finite where a slope has no finite estimate
CONSTANT_RANGE = 1e-10  # a column whose range is a smaller share of its size is constant
LEAST_INFORMATION = 1e-13  # for each event; a direction with less is not estimated


@dataclass(frozen=True)
class CoxFit:
    """`slopes` (k,), the `martingale` residuals (n,), each row's `influence` on the slopes (k, n), and their covariance
    if the model is right. `converged` is false where a slope has no finite estimate."""

    slopes: Array
    martingale: Array
    influence: Array
    covariance: Array
    converged: bool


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


def fit_cox(times: Array, events: Array, x: Array, weights: Array | None = None, strata: Array | None = None) -> CoxFit:
    """x is (k, n), and k may be 0. Each stratum has a baseline hazard of its own.

    A constant or collinear column gets the shortest solution.
    """
    weights = np.ones(len(times)) if weights is None else weights
    strata = np.zeros(len(times), dtype=np.intp) if strata is None else strata
    risk_sets = _RiskSets(times, strata)
    ranks = risk_sets.ranks
    varies = np.ptp(x, axis=1) > CONSTANT_RANGE * np.abs(x).max(axis=1)
    scales = np.where(varies, x.std(axis=1), np.inf)
    x = (x - x.mean(axis=1, keepdims=True)) / scales[:, None]
    deaths = np.bincount(ranks, weights * events)

    slopes = np.zeros(len(x))
    for _ in range(MAX_STEPS):
        risks = np.exp(np.clip(slopes @ x, -MOST_LOG_RISK, MOST_LOG_RISK))
        weighted_risks = weights * risks
        # Rounding must not leave a risk set with less than the rows that end at its time.
        total_risks = np.maximum(risk_sets.at_risk(weighted_risks), np.bincount(ranks, weighted_risks))
        hazards = deaths / total_risks
        expected = risks * risk_sets.so_far(hazards)
        means = np.empty((len(x), len(total_risks)))  # of each column, over each risk set
        for k, column in enumerate(x):
            means[k] = risk_sets.at_risk(weighted_risks * column) / total_risks
        information = (x * (weights * expected)) @ x.T - (means * deaths) @ means.T
        inverse = _pseudo_inverse(information, LEAST_INFORMATION * max(deaths.sum(), 1))
        step = inverse @ (x @ (weights * (events - expected)))
        converged = bool(np.abs(step).max(initial=0) < TOLERANCE)
        if converged:
            break
        slopes = slopes + step / max(np.abs(step).max(), 1)

    scores = events * (x - means[:, ranks]) - x * expected + risks * risk_sets.so_far(means * hazards)
    return CoxFit(
        slopes=slopes / scales,
        martingale=events - expected,
        influence=inverse @ (scores * weights) / scales[:, None],
        covariance=inverse / scales / scales[:, None],
        converged=converged,
    )


def _pseudo_inverse(matrix: Array, least: float) -> Array:
    """The inverse of a symmetric matrix along its axes with eigenvalues above `least`, and 0 along the others."""
    eigenvalues, axes = np.linalg.eigh(matrix)
    return np.asarray((axes / np.where(eigenvalues > least, eigenvalues, np.inf)) @ axes.T)
