"""Every fit's residuals and losses, from its predictions."""

from functools import lru_cache

import numpy as np

from simstudy._utils.jit import bare
from simstudy.matrix import Array

# exp(−|η|) is a series at −|η| / 32, squared five times. Capping |η| keeps that argument between −1 and 0.
SQUARINGS = 5
LARGEST_ETA = 2.0**SQUARINGS


def fit_residuals(eta: Array, y: Array, bounds: Array, logistic: bool, out: Array) -> tuple[Array, Array]:
    """The mean training loss of each fit (K + 1,) and validation loss of each fold (K,), from predictions (K + 1, n).

    `out` gets each fit's residuals over its number of training rows, and 0 on its validation rows.
    """
    fold_sizes, training_sizes, shares = _sizes_and_shares(tuple(bounds.tolist()))
    sums = np.empty(shares.shape)
    add_losses = _logistic if logistic else _gaussian
    add_losses(eta, y, bounds.astype(np.uint64), shares, out, sums)
    training = (sums * (shares > 0)).sum(axis=1) / training_sizes
    validation = sums.diagonal() / fold_sizes
    return training, validation


@lru_cache(maxsize=8)  # every step of a path asks for the same
def _sizes_and_shares(bounds: tuple[int, ...]) -> tuple[Array, Array, Array]:
    """The folds' sizes, the fits' numbers of training rows, and the weight (K + 1, K) in each fit of a row of each fold."""
    fold_sizes = np.diff(bounds)
    training_sizes = bounds[-1] - np.append(fold_sizes, 0)
    shares = np.repeat(1 / training_sizes[:, None], len(fold_sizes), axis=1).astype(np.float32)
    np.fill_diagonal(shares, 0)  # fit k does not train on fold k
    return fold_sizes, training_sizes, shares


@bare
def _gaussian(eta: Array, y: Array, bounds: Array, shares: Array, out: Array, sums: Array) -> None:
    """For each fit and fold, put its share of y − η in `out`, and the summed loss ½(y − η)² in `sums`."""
    for fit in range(len(sums)):
        for fold in range(sums.shape[1]):
            total = 0.0
            share = shares[fit, fold]
            for i in range(bounds[fold], bounds[fold + 1]):
                residual = y[i] - eta[fit, i]
                out[fit, i] = residual * share
                total += np.float64(residual) * residual
            sums[fit, fold] = total / 2


@bare
def _logistic(eta: Array, y: Array, bounds: Array, shares: Array, out: Array, sums: Array) -> None:
    """The same with y − sigmoid(η), and the loss log(1 + e^η) − yη.

    The library's exp and log do not vectorise, so both are series here, good to 1e-8.
    """
    for fit in range(len(sums)):
        for fold in range(sums.shape[1]):
            total = 0.0
            share = shares[fit, fold]
            for i in range(bounds[fold], bounds[fold + 1]):
                value = np.float64(eta[fit, i])
                u = -min(abs(value), LARGEST_ETA) / LARGEST_ETA
                tail = 1 / 720 + u * (1 / 5040 + u * (1 / 40320 + u / 362880))
                small = 1 + u * (1 + u * (1 / 2 + u * (1 / 6 + u * (1 / 24 + u * (1 / 120 + u * tail)))))
                for _ in range(SQUARINGS):
                    small *= small  # exp(−|η|)
                inverse = 1 / ((1 + small) * (2 + small))
                s = small * (1 + small) * inverse  # log(1 + small) = 2·artanh(s)
                t = s * s
                tail = 1 / 9 + t * (1 / 11 + t * (1 / 13 + t / 15))
                artanh = s * (1 + t * (1 / 3 + t * (1 / 5 + t * (1 / 7 + t * tail))))
                out[fit, i] = (y[i] - (1.0 if value > 0 else small) * (2 + small) * inverse) * share
                total += max(value, 0.0) - y[i] * value + 2 * artanh
            sums[fit, fold] = total
