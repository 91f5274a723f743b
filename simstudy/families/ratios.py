"""What the models of a hazard and of a rate share, and the second of them."""

from dataclasses import dataclass

import numpy as np

from simstudy.matrix import Array

MAX_STEPS = 25
TOLERANCE = 1e-9  # on a Newton step, in slopes of standardised columns
MOST_LOG_RISK = 15  # keeps the risks finite where a slope has no finite estimate
CONSTANT_RANGE = 1e-10  # a column whose range is a smaller share of its size is constant
LEAST_INFORMATION = 1e-13  # for each event; a direction with less is not estimated


@dataclass(frozen=True)
class RatioFit:
    """`slopes` (k,) are log ratios. `converged` is false where one has no finite estimate.

    martingale, expected: each row's events less those expected of it, and the latter (n,).
    departures: for a row with an event, its standardised columns less their mean among those at risk (k, n).
    influence, covariance: each row's share of the slopes' error (k, n), and their covariance if the model is right.
    """

    slopes: Array
    martingale: Array
    expected: Array
    departures: Array
    influence: Array
    covariance: Array
    converged: bool


def fit_rates(counts: Array, exposure: Array, x: Array, weights: Array, strata: Array) -> RatioFit:
    """Poisson regression on x (k, n), with the log exposure as its offset and a rate for each stratum."""
    x, scales = standardised_rows(x)
    stratum_counts = np.bincount(strata, weights * counts)
    slopes = np.zeros(len(x))
    for _ in range(MAX_STEPS):
        risks = exposure * np.exp(np.clip(slopes @ x, -MOST_LOG_RISK, MOST_LOG_RISK))
        totals = np.bincount(strata, weights * risks)
        expected = risks * (stratum_counts / totals)[strata]
        means = np.array([np.bincount(strata, weights * risks * column) / totals for column in x])
        centred = x - means.reshape(len(x), len(totals))[:, strata]
        inverse = inverse_information((centred * (weights * expected)) @ centred.T, stratum_counts.sum())
        scores = centred * (weights * (counts - expected))
        step = inverse @ scores.sum(axis=1)
        converged = bool(np.abs(step).max(initial=0) < TOLERANCE)
        if converged:
            break
        slopes = slopes + step / max(np.abs(step).max(), 1)
    return RatioFit(
        slopes=slopes / scales,
        martingale=counts - expected,
        expected=expected,
        departures=centred * counts,
        influence=inverse @ scores / scales[:, None],
        covariance=inverse / scales / scales[:, None],
        converged=converged,
    )


def standardised_rows(x: Array) -> tuple[Array, Array]:
    """Each row of x (k, n) with mean 0 and variance 1, and their scales. A constant one becomes 0, with an infinite scale."""
    varies = np.ptp(x, axis=1) > CONSTANT_RANGE * np.abs(x).max(axis=1)
    scales = np.where(varies, x.std(axis=1), np.inf)
    return (x - x.mean(axis=1, keepdims=True)) / scales[:, None], scales


def inverse_information(matrix: Array, n_events: float) -> Array:
    """Its inverse along the axes that hold any information, and 0 along the others."""
    eigenvalues, axes = np.linalg.eigh(matrix)
    return np.asarray(
        (axes / np.where(eigenvalues > LEAST_INFORMATION * max(n_events, 1), eigenvalues, np.inf)) @ axes.T
    )
