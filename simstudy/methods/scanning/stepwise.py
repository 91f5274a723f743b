"""Stepwise least squares on a Gram matrix."""

import math

import numpy as np

from simstudy._utils.jit import kernel
from simstudy.matrix import Array

COLLINEAR = 1e-8  # a column with less of its sum of squares left adds nothing
TIE = 1e-7  # gains this close are equal, and the earlier column wins
LEAST_ERROR = 1e-12  # keeps the log of a perfect fit's RSS finite
STEPS_PER_COLUMN = 4
FREEDOM_PER_TERM = 3  # a model with less than this for each of its terms takes no more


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
    """The mask of the chosen columns. It leaves the matrix swept on them."""
    outcome = len(penalties)  # its row and column, after those of the terms
    size = 0
    chosen = np.zeros(outcome, dtype=np.bool_)
    for k in range(outcome):
        if start[k] and swept[k, k] > COLLINEAR:
            _sweep(swept, k, 1.0)
            chosen[k] = True
            size += 1
    for _ in range(STEPS_PER_COLUMN * outcome):
        best, best_gain = -1, TIE
        rss = max(swept[outcome, outcome], 0.0) + LEAST_ERROR
        for k in range(outcome):
            if chosen[k] or (swept[k, k] > COLLINEAR and FREEDOM_PER_TERM * size < freedom):
                rss_after = max(rss - swept[outcome, k] ** 2 / swept[k, k], LEAST_ERROR)  # a swept pivot is negative
                if chosen[k]:
                    gain = penalties[k] - (freedom - size + 1) * math.log(rss_after / rss)
                else:
                    gain = (freedom - size) * math.log(rss / rss_after) - penalties[k]
                if gain > best_gain + TIE * (1 + best_gain):
                    best, best_gain = k, gain
        if best < 0:
            break
        _sweep(swept, best, -1.0 if chosen[best] else 1.0)
        size += -1 if chosen[best] else 1
        chosen[best] = not chosen[best]
    return chosen


@kernel
def _sweep(matrix: Array, k: int, sign: float) -> None:
    """Bring column k into the regression (sign 1), or take it out (sign −1)."""
    pivot = matrix[k, k]
    pivot_row = matrix[k]
    for i in range(len(matrix)):
        if i != k:
            factor = pivot_row[i] / pivot
            row = matrix[i]
            for j in range(len(matrix)):
                row[j] -= factor * pivot_row[j]
    for i in range(len(matrix)):
        pivot_row[i] *= sign / pivot
        matrix[i, k] = pivot_row[i]
    matrix[k, k] = -1 / pivot
