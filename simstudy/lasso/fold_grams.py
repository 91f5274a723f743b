"""Every fit's Gram matrix, for the cost of the whole sample's: a fold's own product is subtracted from the total."""

from simstudy._utils.jit import bare
from simstudy._utils.simd import LANES, aligned, load, splat, store
from simstudy._utils.threads import each
from simstudy.lasso.tiles import OUTER_ROWS, SQUARE, add_outer, transpose
from simstudy.matrix import Array

ROW_TILE = 256  # rows of 16 columns that stay in the fastest cache
WORK = 10**7  # products in one thread's task, roughly


def fold_grams(x: Array, weights: Array, bounds: Array) -> Array:
    """The mean of weights·x·x' over each fit's training rows, (K + 1, p, p) with some padding on the right.

    x is (p, n) as `Design.dense` makes it, with fold k in `bounds[k]:bounds[k + 1]`.
    """
    p = len(x)
    n_fits = len(bounds)
    out = aligned((n_fits * p, p | LANES))  # a row length that is a power of 2 is slow
    task_columns = LANES * (WORK // (LANES * x.size) + 1)

    def fill(first: int) -> None:
        room = aligned((ROW_TILE + SQUARE + n_fits * (p + OUTER_ROWS), LANES))
        panel, sums = room[: ROW_TILE + SQUARE], room[ROW_TILE + SQUARE :]
        _fill_columns(x, weights, bounds, first, min(first + task_columns, p), panel, sums, out)

    each(fill, range(0, p, task_columns))
    return out.reshape(n_fits, p, -1)


@bare
def _fill_columns(
    x: Array, weights: Array, bounds: Array, first: int, last: int, panel: Array, sums: Array, out: Array
) -> None:
    """Fill columns `first:last` down to the diagonal, 16 at a time, and their mirror image. The fits are stacked."""
    n_folds = len(bounds) - 1
    for start in range(first, last, LANES):
        stop = start + LANES
        height = stop + OUTER_ROWS
        for j in range((n_folds + 1) * height):
            store(sums, (j, 0), splat(0))
        for fold in range(n_folds):
            for top in range(bounds[fold], bounds[fold + 1], ROW_TILE):
                count = min(ROW_TILE, bounds[fold + 1] - top)
                # The panel gets these rows of the 16 columns, two squares across, and then their weights.
                for i in range(0, 2 * count + SQUARE, SQUARE):
                    transpose(x, start + i % LANES, top + i // LANES * SQUARE, panel, i // LANES * SQUARE, i % LANES)
                for i in range(count):
                    store(panel, (i, 0), load(panel, (i, 0)) * weights[top + i])
                for j in range(0, stop, OUTER_ROWS):
                    add_outer(x, j, top, count, panel, 0, sums, fold * height + j, 0)
            for j in range(stop):
                store(
                    sums,
                    (n_folds * height + j, 0),
                    load(sums, (n_folds * height + j, 0)) + load(sums, (fold * height + j, 0)),
                )
        for fit in range(n_folds + 1):
            is_fold = fit < n_folds  # the last fit is the whole sample's, and nothing is subtracted for it
            share = 1 / (bounds[-1] - is_fold * (bounds[fit + is_fold] - bounds[fit]))
            for j in range(stop):
                total = load(sums, (n_folds * height + j, 0)) - load(sums, (fit * height + j, 0)) * is_fold
                store(sums, (fit * height + j, 0), total * share)
                store(out, (fit * len(x) + j, start), total * share)
            for j in range(0, 2 * start, SQUARE):  # the mirror image
                row, lane = j // LANES * SQUARE, j % LANES
                transpose(sums, fit * height + row, lane, out, fit * len(x) + start + lane, row)
