"""Proportional hazards with a few columns, and Breslow's rule for tied times."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from simstudy.matrix import Array, examples, numbered

_SIDES: tuple[Literal["left", "right"], ...] = ("left", "right")


@dataclass(frozen=True)
class CoxFit:
    """`slopes` (k,), the `martingale` residuals (n,), each row's `influence` on the slopes (k, n), and their covariance
    if the model is right. `converged` is false where a slope has no finite estimate."""

    slopes: Array
    martingale: Array
    influence: Array
    covariance: Array
    converged: bool


def fit_cox(times: Array, events: Array, x: Array, weights: Array | None = None, strata: Array | None = None) -> CoxFit:
    """x is (k, n), and k may be 0. Each stratum has a baseline hazard of its own.

    A constant or collinear column gets the shortest solution.
    """
    weights = np.ones(len(times)) if weights is None else weights
    strata = np.zeros(len(times), dtype=np.intp) if strata is None else strata
    ranks = numbered(strata, times)
    layers = strata[examples(ranks)]
    first, after = (np.searchsorted(layers, layers, side) for side in _SIDES)
    scales = np.where(np.ptp(x, axis=1) > 1e-10 * np.abs(x).max(axis=1), x.std(axis=1), np.inf)
    x = (x - x.mean(axis=1, keepdims=True)) / scales[:, None]
    deaths, slopes = np.bincount(ranks, weights * events), np.zeros(len(x))

    def at_risk(values: Array) -> Array:
        later = np.append(np.cumsum(np.bincount(ranks, values)[::-1])[::-1], 0)
        return np.asarray(later[:-1] - later[after])

    def so_far(values: Array) -> Array:
        totals = np.cumsum(values, axis=-1)
        return np.asarray((totals - (totals - values)[..., first])[..., ranks])

    for _ in range(25):
        risks = np.exp(np.clip(slopes @ x, -15, 15))
        totals = np.maximum(at_risk(weights * risks), np.bincount(ranks, weights * risks))
        hazards = deaths / totals
        expected = risks * so_far(hazards)
        means = np.reshape([at_risk(weights * risks * own) / totals for own in x], (len(x), len(totals)))
        information = (x * (weights * expected)) @ x.T - (means * deaths) @ means.T
        sizes, axes = np.linalg.eigh(information)
        inverse = (axes / np.where(sizes > 1e-13 * max(deaths.sum(), 1), sizes, np.inf)) @ axes.T
        step = inverse @ (x @ (weights * (events - expected)))
        if converged := np.abs(step).max(initial=0) < 1e-9:
            break
        slopes = slopes + step / max(np.abs(step).max(), 1)
    scores = events * (x - means[:, ranks]) - x * expected + risks * so_far(means * hazards)
    influence = inverse @ (scores * weights) / scales[:, None]
    return CoxFit(slopes / scales, events - expected, influence, inverse / scales / scales[:, None], bool(converged))
