"""Kernels that pass over the rows: standardising, products with a few vectors, and the losses."""

from typing import Any

import numpy as np

from simstudy.jit import inline, kernel
from simstudy.matrix import Array
from simstudy.simd import LANES, add_products, lane_sum, load, load_words, no_sums, prefetch, splat, store, to_floats

ROW_TILE = 2048  # rows of a few columns and of every fit's vector that stay in cache together
WORDS = 32
WORD_TILE = 8192  # the most rows whose int8 × int16 products cannot overflow the int32 lanes


@kernel
def moments(block: Array) -> tuple[Array, Array]:
    """The mean and standard deviation of each row of `block`; the latter exactly 0 for a constant one."""
    count, n = block.shape
    means, scales = np.empty(count), np.empty(count)
    for j in range(count):
        origin = np.float64(block[j, 0])  # measured from here, a large offset cannot cancel the variance
        total, squares = 0.0, 0.0
        for i in range(n):
            value = block[j, i] - origin
            total += value
            squares += value * value
        means[j] = origin + total / n
        scales[j] = np.sqrt(max(squares / n - (total / n) ** 2, 0.0))
    return means, scales


@kernel
def standardise(block: Array, means: Array, scales: Array, order: Array, out: Array) -> None:
    """out[j] = (block[j, order] − means[j]) / scales[j], or zeros where the scale is 0."""
    for j in range(len(block)):
        mean = means[j]
        inverse = 1.0 / scales[j] if scales[j] > 0.0 else 0.0
        for i in range(len(order)):
            out[j, i] = (block[j, order[i]] - mean) * inverse


@kernel
def correlate(block: Array, vectors: Array) -> Array:
    """vectors (F, n) times the transpose of block (p, n), in float32.

    BLAS would spend its time repacking the block for so few vectors. Here 4 × 4 sums stay in registers.
    """
    count, n = block.shape
    width, whole = len(vectors), n - n % LANES
    out = np.zeros((width + 3, count + 3), dtype=np.float32)
    for start in range(0, whole, ROW_TILE):
        for j in range(0, count, 4):
            j1, j2, j3 = min(j + 1, count - 1), min(j + 2, count - 1), min(j + 3, count - 1)
            for f in range(0, width, 4):
                f1, f2, f3 = min(f + 1, width - 1), min(f + 2, width - 1), min(f + 3, width - 1)
                sums0 = sums1 = sums2 = sums3 = (splat(0), splat(0), splat(0), splat(0))
                for i in range(start, min(start + ROW_TILE, whole), LANES):
                    _fetch_ahead(block, j, f, i)
                    x = _four_floats(block, j, j1, j2, j3, i)
                    v0, v1, v2, v3 = _four_floats(vectors, f, f1, f2, f3, i)
                    sums0, sums1 = _multiply_add(sums0, x, v0), _multiply_add(sums1, x, v1)
                    sums2, sums3 = _multiply_add(sums2, x, v2), _multiply_add(sums3, x, v3)
                for row, sums in enumerate((sums0, sums1, sums2, sums3)):
                    for column in range(4):
                        out[f + row, j + column] += lane_sum(sums[column])
    for i in range(whole, n):
        for j in range(count):
            for f in range(width):
                out[f, j] += block[j, i] * vectors[f, i]
    return out[:width, :count]


@inline
def _four_floats(array: Array, a: int, b: int, c: int, d: int, i: int) -> Any:
    return load(array, (a, i)), load(array, (b, i)), load(array, (c, i)), load(array, (d, i))


@inline
def _multiply_add(sums: Any, x: Any, vector: Any) -> Any:
    return sums[0] + x[0] * vector, sums[1] + x[1] * vector, sums[2] + x[2] * vector, sums[3] + x[3] * vector


@kernel
def correlate_words(block: Array, vectors: Array) -> Array:
    """As `correlate`, for an int8 (or small int16) block and int16 vectors whose rows are padded to a multiple of `WORDS`."""
    count, n = block.shape
    width = len(vectors)
    out = np.zeros((width + 3, count + 3), dtype=np.float32)
    for start in range(0, n, WORD_TILE):
        for j in range(0, count, 4):
            j1, j2, j3 = min(j + 1, count - 1), min(j + 2, count - 1), min(j + 3, count - 1)
            for f in range(0, width, 4):
                f1, f2, f3 = min(f + 1, width - 1), min(f + 2, width - 1), min(f + 3, width - 1)
                sums0 = sums1 = sums2 = sums3 = (no_sums(), no_sums(), no_sums(), no_sums())
                for i in range(start, min(start + WORD_TILE, n), WORDS):
                    _fetch_ahead(block, j, f, i)
                    x = _four_words(block, j, j1, j2, j3, i)
                    v0, v1, v2, v3 = _four_words(vectors, f, f1, f2, f3, i)
                    sums0, sums1 = _accumulate(sums0, x, v0), _accumulate(sums1, x, v1)
                    sums2, sums3 = _accumulate(sums2, x, v2), _accumulate(sums3, x, v3)
                for row, sums in enumerate((sums0, sums1, sums2, sums3)):
                    for column in range(4):
                        out[f + row, j + column] += lane_sum(to_floats(sums[column]))
    return out[:width, :count]


@inline
def _fetch_ahead(block: Array, j: int, f: int, i: int) -> None:
    """While four columns meet each four of the vectors, ask memory for two of the next four columns."""
    prefetch(block, (j + 4 + (f >> 1 & 2), i))
    prefetch(block, (j + 5 + (f >> 1 & 2), i))


@inline
def _four_words(array: Array, a: int, b: int, c: int, d: int, i: int) -> Any:
    return load_words(array, (a, i)), load_words(array, (b, i)), load_words(array, (c, i)), load_words(array, (d, i))


@inline
def _accumulate(sums: Any, x: Any, vector: Any) -> Any:
    a, b = add_products(sums[0], x[0], vector), add_products(sums[1], x[1], vector)
    return a, b, add_products(sums[2], x[2], vector), add_products(sums[3], x[3], vector)


@kernel
def predict(x: Array, betas: Array, out: Array) -> None:
    """out (F, n) = betas (F, p) times x (p, n), skipping the columns that no fit uses."""
    n, count = x.shape[1], 0
    used = np.zeros(len(x) + 16, dtype=np.int64)  # padded with column 0, at weight 0
    weights = np.zeros((len(x) + 8, len(betas)), dtype=np.float32)
    for j in range(len(x)):
        wanted = False
        for f in range(len(betas)):
            weights[count, f] = betas[f, j]
            wanted |= betas[f, j] != 0
        used[count] = j if wanted else 0
        count += wanted
    out[:] = 0
    whole = n - n % LANES
    for start in range(0, whole, ROW_TILE):
        for j in range(0, count, 8):
            for i in range(start, min(start + ROW_TILE, whole), LANES):
                a, b, c, d = _four_floats(x, used[j], used[j + 1], used[j + 2], used[j + 3], i)
                e, g, h, k = _four_floats(x, used[j + 4], used[j + 5], used[j + 6], used[j + 7], i)
                for ahead in range(8):
                    prefetch(x, (used[j + 8 + ahead], i))
                for f in range(len(betas)):
                    one = weights[j, f] * a + weights[j + 1, f] * b + weights[j + 2, f] * c + weights[j + 3, f] * d
                    two = load(out, (f, i)) + weights[j + 4, f] * e + weights[j + 5, f] * g + weights[j + 6, f] * h
                    store(out, (f, i), one + (two + weights[j + 7, f] * k))
    for i in range(whole, n):
        for j in range(count):
            for f in range(len(betas)):
                out[f, i] += weights[j, f] * x[used[j], i]


@kernel
def gaussian_residuals(eta: Array, y: Array, out: Array) -> float:
    """Put y − η in `out`, and return the summed loss ½(y − η)²."""
    total = 0.0
    for i in range(len(y)):
        out[i] = y[i] - eta[i]
        total += np.float64(out[i]) ** 2
    return total / 2


@kernel
def logistic_residuals(eta: Array, y: Array, out: Array) -> float:
    """Put y − sigmoid(η) in `out`, and return the summed loss log(1 + e^η) − yη.

    The library's exp and log do not vectorise, so both are series here, good to 1e-8.
    """
    total = 0.0
    for i in range(len(y)):
        value = np.float64(eta[i])
        u = -min(abs(value), 32.0) / 32
        tail = 1 / 720 + u * (1 / 5040 + u * (1 / 40320 + u / 362880))
        small = 1 + u * (1 + u * (1 / 2 + u * (1 / 6 + u * (1 / 24 + u * (1 / 120 + u * tail)))))
        for _ in range(5):
            small *= small  # exp(−|η|)
        inverse = 1 / ((1 + small) * (2 + small))
        s = small * (1 + small) * inverse  # log(1 + small) = 2·artanh(s)
        t = s * s
        artanh = s * (1 + t * (1 / 3 + t * (1 / 5 + t * (1 / 7 + t * (1 / 9 + t * (1 / 11 + t * (1 / 13 + t / 15)))))))
        out[i] = y[i] - (1.0 if value > 0 else small) * (2 + small) * inverse
        total += max(value, 0.0) - y[i] * value + 2 * artanh
    return total


@kernel
def fit_residuals(eta: Array, y: Array, bounds: Array, logistic: bool, out: Array) -> tuple[Array, Array]:
    """The mean training loss of each fit (K + 1,) and validation loss of each fold (K,), from predictions (K + 1, n).

    `out` gets each fit's residuals over its number of training rows, and 0 on its validation rows.
    """
    n, n_folds = len(y), len(bounds) - 1
    training, validation = np.empty(n_folds + 1), np.empty(n_folds)
    for k in range(n_folds + 1):
        start, stop = bounds[k], bounds[min(k + 1, n_folds)]
        losses = np.empty(3)
        for piece, rows in enumerate((slice(0, start), slice(start, stop), slice(stop, n))):
            if logistic:
                losses[piece] = logistic_residuals(eta[k, rows], y[rows], out[k, rows])
            else:
                losses[piece] = gaussian_residuals(eta[k, rows], y[rows], out[k, rows])
        size = n - (stop - start)
        share = np.float32(1 / size)
        for i in range(n):
            out[k, i] *= share
        out[k, start:stop] = 0
        training[k] = (losses[0] + losses[2]) / size
        if k < n_folds:
            validation[k] = losses[1] / (stop - start)
    return training, validation
