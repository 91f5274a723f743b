"""Plain twins of the lasso's kernels: slow, in float64, and short enough to check by eye."""

import numpy as np
from scipy.special import expit


def standardise(x):
    spread = np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), np.inf)
    return (x - x.mean(axis=0)) / spread


def mean_function(eta, family):
    return expit(eta) if family == "logistic" else eta


def loss(eta, y, family):
    return np.mean(np.logaddexp(0, eta) - y * eta if family == "logistic" else (y - eta) ** 2 / 2)


def lasso(x, y, thresholds, family, steps=4000):
    """Accelerated proximal gradient descent, which shares nothing with the solvers. Returns intercept and slopes."""
    design = np.column_stack([np.ones(len(y)), x])
    step = len(y) / np.linalg.norm(design, 2) ** 2
    shrink = step * np.append(0.0, thresholds)
    beta = ahead = np.zeros(design.shape[1])
    for iteration in range(steps):
        moved = ahead + step * design.T @ (y - mean_function(design @ ahead, family)) / len(y)
        updated = np.sign(moved) * np.maximum(np.abs(moved) - shrink, 0)
        beta, ahead = updated, updated + iteration / (iteration + 3) * (updated - beta)
    return beta[0], beta[1:]


def validation_error(x, y, folds, thresholds, family):
    total = 0.0
    for fold in np.unique(folds):
        held = folds == fold
        intercept, beta = lasso(x[~held], y[~held], thresholds, family, steps=1000)
        total += 2 * loss(intercept + x[held] @ beta, y[held], family) * held.mean()
    return total


def optimality_gap(x, y, fit, family):
    """The largest violation of the Karush-Kuhn-Tucker conditions, in standard deviations of y."""
    x = standardise(np.asarray(x, dtype=float))
    residual = y - mean_function(fit.intercept + x @ fit.coefficients, family)
    gradient, thresholds = x.T @ residual / len(y), fit.lambdas[fit.best] * fit.penalty
    signed = np.copysign(thresholds, fit.coefficients)
    gaps = np.where(fit.coefficients == 0, np.abs(gradient) - thresholds, np.abs(gradient - signed))
    return max(gaps.max(), abs(residual.mean())) / y.std()
