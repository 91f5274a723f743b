"""Stepwise least squares on a Gram matrix, by the sweep operator.

Choosing a step takes only the diagonal and the outcome's row of the swept matrix, so only those are kept up to date. The
row of any other column is worked out when that column enters or leaves.
"""

import math

import numpy as np

from simstudy._utils.jit import inline, kernel
from simstudy.matrix import Array

COLLINEAR = 1e-8  # a column with less of its sum of squares left adds nothing
TIE = 1e-7  # gains this close are equal, and the earlier column wins
LEAST_ERROR = 1e-12  # keeps the log of a perfect fit's RSS finite
STEPS_PER_COLUMN = 4
FREEDOM_PER_TERM = 3  # a model with less than this for each of its terms takes no more


def stepwise(
    gram: Array, penalties: Array, start: Array, freedom: int, order: Array | None = None
) -> tuple[Array, Array]:
    """The mask of the chosen columns, and their slopes. The outcome is the last row and column of `gram`.

    From the mask `start`, each step adds or drops the column that most lowers (freedom left)·log RSS + Σ penalties.
    A tie goes to the column that is earlier in `order`, which by default is the columns' own.
    """
    squares = gram.diagonal()
    scales = np.sqrt(np.where(squares > 0, squares, np.inf))
    if order is None:
        order = np.arange(len(penalties))
    chosen, outcome_row = _search(gram, 1 / scales, penalties, start, freedom, order)
    return chosen, outcome_row[:-1][chosen] / scales[:-1][chosen] * math.sqrt(max(gram[-1, -1], 0))


@kernel
def _search(
    gram: Array, inverse_scales: Array, penalties: Array, start: Array, freedom: int, order: Array
) -> tuple[Array, Array]:
    """The mask of the chosen columns, and the outcome's row of the correlation matrix when it is swept on them."""
    count = len(penalties)
    diagonal, outcome_row = np.empty(count + 1), np.empty(count + 1)
    for k in range(count + 1):
        diagonal[k] = gram[k, k] * inverse_scales[k] * inverse_scales[k]
    _correlations(gram, inverse_scales, count, outcome_row)

    # Each sweep's column, and that column's row just before it.
    most_sweeps = (1 + STEPS_PER_COLUMN) * count
    pivots = np.empty(most_sweeps, dtype=np.int64)
    pivot_rows = np.empty((most_sweeps, count + 1))

    chosen = np.zeros(count, dtype=np.bool_)
    size = 0
    position = 0  # in `order`, of the next column that may belong to the start
    for sweep in range(most_sweeps):
        k = -1
        while k < 0 and position < count:
            if start[order[position]] and diagonal[order[position]] > COLLINEAR:
                k = order[position]
            position += 1
        if k < 0:
            k = _best_step(diagonal, outcome_row, penalties, chosen, size, freedom, order)
        if k < 0:
            break
        row = pivot_rows[sweep]
        pivots[sweep] = k
        _correlations(gram, inverse_scales, k, row)
        for earlier in range(sweep):
            _sweep_row(row, k, pivot_rows[earlier], pivots[earlier])
        _sweep_row(outcome_row, count, row, k)
        for j in range(count + 1):
            diagonal[j] -= row[j] * row[j] / row[k]
        diagonal[k] = -1 / row[k]
        size += -1 if chosen[k] else 1
        chosen[k] = not chosen[k]
    return chosen, outcome_row


@inline
def _best_step(
    diagonal: Array, outcome_row: Array, penalties: Array, chosen: Array, size: int, freedom: int, order: Array
) -> int:
    """The column to add or drop, or −1 if none would be a gain."""
    best, best_gain = -1, TIE
    rss = max(outcome_row[-1], 0.0) + LEAST_ERROR
    for k in order:
        if chosen[k] or (diagonal[k] > COLLINEAR and FREEDOM_PER_TERM * size < freedom):
            rss_after = max(rss - outcome_row[k] ** 2 / diagonal[k], LEAST_ERROR)  # a swept pivot is negative
            if chosen[k]:
                gain = penalties[k] - (freedom - size + 1) * math.log(rss_after / rss)
            elif (freedom - size) * (rss / rss_after - 1) > penalties[k] + best_gain:  # since log x ≤ x − 1
                gain = (freedom - size) * math.log(rss / rss_after) - penalties[k]
            else:
                continue
            if gain > best_gain + TIE * (1 + best_gain):
                best, best_gain = k, gain
    return best


@inline
def _correlations(gram: Array, inverse_scales: Array, k: int, out: Array) -> None:
    """Put row k of the correlation matrix in `out`."""
    for j in range(len(out)):
        out[j] = gram[k, j] * inverse_scales[k] * inverse_scales[j]


@inline
def _sweep_row(row: Array, i: int, pivot_row: Array, k: int) -> None:
    """Change row i as a sweep on column k does. That brings k into the regression, or out if its pivot is negative."""
    pivot = pivot_row[k]
    if i == k:
        for j in range(len(row)):
            row[j] = pivot_row[j] / abs(pivot)
        row[k] = -1 / pivot
    else:
        factor = pivot_row[i] / pivot
        for j in range(len(row)):
            row[j] -= factor * pivot_row[j]
        row[k] = pivot_row[i] / abs(pivot)
