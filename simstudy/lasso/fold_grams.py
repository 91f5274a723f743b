"""Every fit's Gram matrix, for the cost of the whole sample's: a fold's own product is subtracted from the total."""

from typing import Any

import numpy as np

from simstudy.jit import inline, kernel
from simstudy.matrix import Array
from simstudy.simd import LANES, load, splat, store
from simstudy.threads import each

PANEL = 2 * LANES  # columns computed together
ROW_TILE = 1024


def fold_grams(x: Array, weights: Array, bounds: Array) -> Array:
    """The mean of weights·x·x' over each fit's training rows, (K + 1, p, p) with some padding on the right.

    x is (p, n) in float32, with fold k in `bounds[k]:bounds[k + 1]`.
    """
    out = np.empty((len(bounds), len(x), -(-len(x) // PANEL) * PANEL + LANES), dtype=np.float32)
    each(lambda start: _fill_panel(x, weights, bounds, start, out), range(0, len(x), PANEL))
    return out


@kernel
def _fill_panel(x: Array, weights: Array, bounds: Array, start: int, out: Array) -> None:
    stop, n, n_folds = min(start + PANEL, len(x)), x.shape[1], len(bounds) - 1
    sums = np.zeros((n_folds + 1, stop + 3, PANEL), dtype=np.float32)
    panel = np.zeros((min(ROW_TILE, n), PANEL), dtype=np.float32)
    for fold in range(n_folds):
        for first in range(bounds[fold], bounds[fold + 1], ROW_TILE):
            rows = slice(first, min(first + ROW_TILE, bounds[fold + 1]))
            own = weights[rows]
            for j in range(stop - start):
                column = x[start + j, rows]
                for i in range(len(own)):
                    panel[i, j] = column[i] * own[i]
            _add_products(x, stop, rows, panel, sums[fold])
    for j in range(stop):
        for lane in range(0, PANEL, LANES):
            total = splat(0)
            for fold in range(n_folds):
                total += load(sums, (fold, j, lane))
            for fit in range(n_folds + 1):
                size = n - (bounds[min(fit + 1, n_folds)] - bounds[fit])
                store(sums, (fit, j, lane), (total - load(sums, (fit, j, lane))) * (1 / size))
    for fit in range(n_folds + 1):
        for j in range(stop):
            for lane in range(0, PANEL, LANES):
                store(out, (fit, j, start + lane), load(sums, (fit, j, lane)))
        for lane in range(stop - start):
            mirror = out[fit, start + lane]
            for j in range(start):
                mirror[j] = sums[fit, j, lane]


@kernel
def _add_products(x: Array, count: int, rows: slice, panel: Array, sums: Array) -> None:
    """sums (count, PANEL) += x[:count, rows] times panel, with 4 × PANEL sums in registers."""
    for j in range(0, count, 4):
        x0, x1 = x[j, rows], x[min(j + 1, count - 1), rows]
        x2, x3 = x[min(j + 2, count - 1), rows], x[min(j + 3, count - 1), rows]
        a = b = c = d = (splat(0), splat(0))
        for i in range(len(x0)):
            pair = load(panel, (i, 0)), load(panel, (i, LANES))
            a, b, c, d = _plus(a, x0[i], pair), _plus(b, x1[i], pair), _plus(c, x2[i], pair), _plus(d, x3[i], pair)
        for offset, (low, high) in enumerate((a, b, c, d)):
            store(sums, (j + offset, 0), load(sums, (j + offset, 0)) + low)
            store(sums, (j + offset, LANES), load(sums, (j + offset, LANES)) + high)


@inline
def _plus(sums: Any, factor: float, pair: Any) -> Any:
    return sums[0] + factor * pair[0], sums[1] + factor * pair[1]
