"""The hottest kernels against this machine's own limits, which are measured in the same run."""

from collections.abc import Callable
from functools import partial

import numpy as np

from benchmarks.measure import best_time, show
from simstudy._utils.jit import kernel
from simstudy._utils.simd import LANES, aligned, lane_sum, load
from simstudy.lasso.descent import descend
from simstudy.lasso.fold_grams import fold_grams
from simstudy.lasso.products import Block, Vectors
from simstudy.lasso.tiles import OUTER_ROWS, WIDE
from simstudy.matrix import Array

ROUNDS, CHAINS = 2_000_000, 12 if WIDE else 6
N, FITS = 4480, 11


@kernel
def _float_peak(values: Array) -> float:
    """Independent chains of fused multiply-adds, enough to fill twelve registers."""
    factor = load(values, (0,))
    a, b, c, d = load(values, (1,)), load(values, (2,)), load(values, (3,)), load(values, (4,))
    e, f, g, h = load(values, (5,)), load(values, (6,)), load(values, (7,)), load(values, (8,))
    i, j, k, m = load(values, (9,)), load(values, (10,)), load(values, (11,)), load(values, (12,))
    for _ in range(ROUNDS):
        a, b, c = a * factor + factor, b * factor + factor, c * factor + factor
        d, e, f = d * factor + factor, e * factor + factor, f * factor + factor
        if WIDE:
            g, h, i = g * factor + factor, h * factor + factor, i * factor + factor
            j, k, m = j * factor + factor, k * factor + factor, m * factor + factor
    return lane_sum(a + b + c + d + e + f + g + h + i + j + k + m)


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
    gram, pull = _placed(np.eye(p, dtype=np.float32) + np.float32(1e-3)), rng.normal(size=p).astype(np.float32)
    room, free = np.empty((2, p), dtype=np.uint32), np.zeros(p)
    return _rate(gram.nbytes, lambda: descend(gram, _placed(pull), np.zeros(p), free, np.inf, room, 0.0))


def _placed(values: Array) -> Array:
    out = aligned(values.shape, values.dtype)
    out[:] = values
    return out


def main() -> None:
    rng = np.random.default_rng(0)
    peak = _rate(ROUNDS * CHAINS * 2 * LANES, partial(_float_peak, rng.random(64, dtype=np.float32) / 2))
    memory, cache = (_rate(size, partial(_read, np.ones(size // 4, dtype=np.float32))) for size in (2**30, 2**22))

    genotypes = Block.of_floats(_placed(rng.integers(3, size=(17_664, N), dtype=np.int8)))
    x, vectors = (_placed(rng.random((count, N), dtype=np.float32)) for count in (1201, FITS))
    x, bounds, betas = x[:-1], np.linspace(0, N, FITS).astype(np.int64), rng.random((FITS, 1200))
    floats, out = Block.of_floats(x), _placed(np.zeros((-(-FITS // OUTER_ROWS) * OUTER_ROWS, N), dtype=np.float32))
    joining = Vectors(x[:48], (genotypes.values[:48], np.ones(48), np.ones(48)))
    kernels = {
        f"Every fold's Gram matrix, {N} × 1200": (1200**2, partial(fold_grams, x, vectors[0], bounds)),
        "Gradients on 1200 columns": (2 * FITS * 1200, partial(floats.correlate, np.arange(1200), Vectors(vectors))),
        "Predictions from 1200 columns": (2 * FITS * 1200, partial(floats.add_predictions, betas, out)),
        "Gradients on 17,664 genotypes, in 16 bits": (
            2 * FITS * 17_664,
            partial(genotypes.correlate, np.arange(17_664), Vectors(vectors)),
        ),
        "48 genotypes join a Hessian of 2500, in 8 bits": (
            2 * 48 * 2500,
            partial(genotypes.correlate, np.arange(2500), joining),
        ),
    }
    rows: list[list[object]] = []
    for name, (operations, work) in kernels.items():
        rate = _rate(operations * N, work)
        rows.append([name, f"{rate:.0f} Gop/s", "float32 peak", f"{rate / peak:.0%}"])
    for p, limit, name in ((1024, cache, "cache bandwidth"), (8192, memory, "memory bandwidth")):
        rate = _sweep_rate(p, rng)
        rows.append([f"Coordinate descent on {p} columns", f"{rate:.0f} GB/s", name, f"{rate / limit:.0%}"])
    show("Limits of one core", ["float32 Gop/s", "GB/s from 4 MB", "GB/s from 1 GB"], [[peak, cache, memory]])
    show("Kernels", ["Kernel", "Rate", "Compared with", "Share of it"], rows)
