"""Stepwise least squares on a Gram matrix."""

import math

import numpy as np

from simstudy.jit import kernel
from simstudy.matrix import Array

COLLINEAR = 1e-8  # a column with less of its sum of squares left adds nothing
TIE = 1e-7  # gains this close are equal, and the earlier column wins
LEAST_ERROR = 1e-12


def stepwise(gram: Array, penalties: Array, start: Array, freedom: int) -> tuple[Array, Array]:
    """The mask of the chosen columns, and their slopes. The outcome is the last row and column of `gram`.

    From the mask `start`, each step adds or drops the column that most lowers (freedom left)·log RSS + Σ penalties.
    """
    scales = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), np.inf))
    swept = gram / scales / scales[:, None]
    chosen = _search(swept, penalties, start, freedom)
    return chosen, swept[-1, :-1][chosen] / scales[:-1][chosen] * math.sqrt(max(gram[-1, -1], 0))


@kernel
def _search(swept: Array, penalties: Array, start: Array, freedom: int) -> Array:
    last, size = len(penalties), 0
    chosen = np.zeros(last, dtype=np.bool_)
    for k in range(last):
        if start[k] and swept[k, k] > COLLINEAR:
            _sweep(swept, k, 1.0)
            chosen[k], size = True, size + 1
    for _ in range(4 * last):
        best, most, error = -1, TIE, max(swept[last, last], 0.0) + LEAST_ERROR
        for k in range(last):
            if chosen[k] or (swept[k, k] > COLLINEAR and 3 * size < freedom):
                after = max(error - swept[last, k] ** 2 / swept[k, k], LEAST_ERROR)  # a swept pivot is negative
                if chosen[k]:
                    gain = penalties[k] - (freedom - size + 1) * math.log(after / error)
                else:
                    gain = (freedom - size) * math.log(error / after) - penalties[k]
                if gain > most + TIE * (1 + most):
                    best, most = k, gain
        if best < 0:
            break
        _sweep(swept, best, -1.0 if chosen[best] else 1.0)
        size += -1 if chosen[best] else 1
        chosen[best] = not chosen[best]
    return chosen


@kernel
def _sweep(matrix: Array, k: int, sign: float) -> None:
    """Bring column k into the regression (sign 1), or take it out (sign −1)."""
    pivot, row = matrix[k, k], matrix[k]
    for i in range(len(matrix)):
        if i != k:
            factor, own = row[i] / pivot, matrix[i]
            for j in range(len(matrix)):
                own[j] -= factor * row[j]
    for i in range(len(matrix)):
        row[i] *= sign / pivot
        matrix[i, k] = row[i]
    matrix[k, k] = -1 / pivot
