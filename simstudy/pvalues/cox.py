"""Proportional hazards with a few columns, and Breslow's rule for tied times."""

from dataclasses import dataclass

import numpy as np

from simstudy.matrix import Array, numbered


@dataclass(frozen=True)
class CoxFit:
    """`slopes` (k,), the `martingale` residuals (n,), each row's `influence` on the slopes (k, n), and their covariance
    if the model is right. `converged` is false where a slope has no finite estimate."""

    slopes: Array
    martingale: Array
    influence: Array
    covariance: Array
    converged: bool


def fit_cox(times: Array, events: Array, x: Array, weights: Array | None = None) -> CoxFit:
    """x is (k, n), and k may be 0. A constant or collinear column gets the shortest solution."""
    ranks, weights = numbered(times), np.ones(len(times)) if weights is None else weights
    scales = np.where(np.ptp(x, axis=1) > 1e-10 * np.abs(x).max(axis=1), x.std(axis=1), np.inf)
    x = (x - x.mean(axis=1, keepdims=True)) / scales[:, None]
    deaths, slopes = np.bincount(ranks, weights * events), np.zeros(len(x))

    def at_risk(values: Array) -> Array:
        return np.asarray(np.cumsum(np.bincount(ranks, values)[::-1])[::-1])

    for _ in range(25):
        risks = np.exp(np.clip(slopes @ x, -30, 30))
        totals = at_risk(weights * risks)
        hazards = deaths / totals
        expected = risks * np.cumsum(hazards)[ranks]
        means = np.reshape([at_risk(weights * risks * own) / totals for own in x], (len(x), len(totals)))
        information = (x * (weights * expected)) @ x.T - (means * deaths) @ means.T
        sizes, axes = np.linalg.eigh(information)
        inverse = (axes / np.where(sizes > 1e-13 * max(deaths.sum(), 1), sizes, np.inf)) @ axes.T
        step = inverse @ (x @ (weights * (events - expected)))
        if converged := np.abs(step).max(initial=0) < 1e-9:
            break
        slopes = slopes + step / max(np.abs(step).max(), 1)
    scores = events * (x - means[:, ranks]) - x * expected + risks * np.cumsum(means * hazards, axis=1)[:, ranks]
    influence = inverse @ (scores * weights) / scales[:, None]
    return CoxFit(slopes / scales, events - expected, influence, inverse / scales / scales[:, None], bool(converged))
