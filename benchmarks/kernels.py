"""The hottest kernels against this machine's own limits, which are measured in the same run."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from benchmarks.measure import best_time, show
from simstudy.jit import inline, kernel
from simstudy.lasso import descent, products
from simstudy.lasso.fold_grams import fold_grams
from simstudy.matrix import Array
from simstudy.simd import LANES, add_products, lane_sum, load, load_words, splat, to_floats
from simstudy.simd import no_sums as zeros

ROUNDS = 2_000_000
N, FITS = 4448, 11


@inline
def _float_step(four: Any, factor: Any) -> Any:
    return four[0] * factor + factor, four[1] * factor + factor, four[2] * factor + factor, four[3] * factor + factor


@kernel
def _float_peak(values: Array) -> float:
    """Twelve independent chains of fused multiply-adds."""
    factor = load(values, (0,))
    a = load(values, (1,)), load(values, (2,)), load(values, (3,)), load(values, (4,))
    b = load(values, (5,)), load(values, (6,)), load(values, (7,)), load(values, (8,))
    c = load(values, (9,)), load(values, (10,)), load(values, (11,)), load(values, (12,))
    for _ in range(ROUNDS):
        a, b, c = _float_step(a, factor), _float_step(b, factor), _float_step(c, factor)
    total = splat(0)
    for lanes in a + b + c:
        total += lanes
    return lane_sum(total)


@inline
def _word_step(sums: Any, four: Any, other: Any) -> Any:
    first, second = add_products(sums[0], four[0], other), add_products(sums[1], four[1], other)
    return first, second, add_products(sums[2], four[2], other), add_products(sums[3], four[3], other)


@kernel
def _word_peak(values: Array) -> float:
    """Twelve independent sums of int16 products, from three loads in the first-level cache."""
    four = load_words(values, (0,)), load_words(values, (1,)), load_words(values, (2,)), load_words(values, (3,))
    a = b = c = (zeros(), zeros(), zeros(), zeros())
    for step in range(ROUNDS):
        at = (step & 15) * 96
        a, b = _word_step(a, four, load_words(values, (at,))), _word_step(b, four, load_words(values, (at + 32,)))
        c = _word_step(c, four, load_words(values, (at + 64,)))
    total = splat(0)
    for sums in a + b + c:
        total += to_floats(sums)
    return lane_sum(total)


@kernel
def _read(values: Array) -> float:
    total = np.float32(0)
    for i in range(len(values)):
        total += values[i]
    return float(total)


def _rate(amount: float, work: Callable[[], object]) -> float:
    """Billions a second."""
    return amount / best_time(work, budget=0.5)[0] / 1e9


def _sweep_rate(p: int, rng: np.random.Generator) -> float:
    """The GB/s of Gram matrix that one sweep of coordinate descent over every column goes through."""
    gram, pull = (np.eye(p) + 1e-3).astype(np.float32), rng.normal(size=p).astype(np.float32)
    columns, free = np.arange(p, dtype=np.uint32), np.zeros(p)
    return _rate(gram.nbytes, lambda: descent._sweep(gram, pull.copy(), np.zeros(p), free, columns, p))


def main() -> None:
    rng = np.random.default_rng(0)
    floats = _rate(ROUNDS * 12 * 2 * LANES, partial(_float_peak, rng.random(64, dtype=np.float32) / 2))
    words = _rate(ROUNDS * 12 * 4 * LANES, partial(_word_peak, rng.integers(-9, 9, 2048, dtype=np.int16)))
    memory, cache = (_rate(size, partial(_read, np.ones(size // 4, dtype=np.float32))) for size in (2**30, 2**22))

    genotypes, rounded = (
        rng.integers(3, size=(17_664, N), dtype=np.int8),
        rng.integers(99, size=(2500, N), dtype=np.int16),
    )
    x, vectors = rng.random((1200, N), dtype=np.float32), rng.random((FITS, N), dtype=np.float32)
    bounds, betas = np.linspace(0, N, FITS).astype(np.int64), rng.random((FITS, len(x)))
    kernels = {
        "Every fold's Gram matrix, 4448 × 1200": (N * 1200**2, partial(fold_grams, x, vectors[0], bounds), floats),
        "Optimality pass over 4448 × 17,664 genotypes": (
            2 * FITS * genotypes.size,
            partial(products.correlate_words, genotypes, rounded[:FITS]),
            words,
        ),
        "48 columns join a Hessian of 2500": (
            96 * rounded.size,
            partial(products.correlate_words, rounded, rounded[:48]),
            words,
        ),
        "Gradients on 1200 columns": (2 * FITS * x.size, partial(products.correlate, x, vectors), floats),
        "Predictions from 1200 columns": (
            2 * FITS * x.size,
            partial(products.predict, x, betas, vectors.copy()),
            floats,
        ),
    }
    rows: list[list[object]] = []
    for name, (operations, work, peak) in kernels.items():
        rate = _rate(operations, work)
        rows.append(
            [name, f"{rate:.0f} Gop/s", f"{'float32' if peak == floats else 'int16'} peak", f"{rate / peak:.0%}"]
        )
    for p, limit, name in ((1024, cache, "cache bandwidth"), (8192, memory, "memory bandwidth")):
        rate = _sweep_rate(p, rng)
        rows.append([f"Coordinate descent on {p} columns", f"{rate:.0f} GB/s", name, f"{rate / limit:.0%}"])
    limits = [[round(floats), round(words), round(cache), round(memory)]]
    show("Limits of one core", ["float32 Gop/s", "int16 Gop/s", "GB/s from 4 MB", "GB/s from 1 GB"], limits)
    show("Kernels", ["Kernel", "Rate", "Bound by", "Share of it"], rows)
