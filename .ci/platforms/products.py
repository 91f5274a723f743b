"""Print a digest of each of the lasso's matrix products, on inputs that are the same on every processor."""

import hashlib
import platform
import sys
from collections.abc import Iterator

import numpy as np

from simstudy.lasso.products import Block, Rounded, Vectors
from simstudy.lasso.tiles import OUTER_ROWS

SHAPES = [(1, 64, 1), (5, 192, 11), (18, 2560, 6), (99, 4160, 17)]  # columns, rows and vectors


def products(columns: int, rows: int, count: int) -> Iterator[tuple[str, np.ndarray]]:
    rng = np.random.default_rng(columns)
    floats = Block.of_floats(rng.random((columns, rows), dtype=np.float32) - 0.5)
    calls = rng.integers(3, size=(columns, rows), dtype=np.int8)
    genotypes = Block(calls, rng.random(columns), rng.random(columns))
    subgroup = Block(calls, genotypes.centres, genotypes.inverses, rng.integers(2, size=(1, rows), dtype=np.int8))
    vectors = rng.random((count, rows), dtype=np.float32) - 0.5
    coefficients = rng.random((count, columns)) - 0.5
    chosen = rng.permutation(columns)

    for name, block in {"floats": floats, "genotypes": genotypes, "a subgroup's genotypes": subgroup}.items():
        yield f"{name} times vectors", block.correlate(chosen, Vectors(vectors))
        predictions = np.zeros((count + OUTER_ROWS, rows), dtype=np.float32)
        block.add_predictions(coefficients, predictions)
        yield f"coefficients times {name}", predictions[:count]
    others = rng.integers(3, size=(count, rows), dtype=np.int8)
    exact = Rounded(others, np.ones(count), others.sum(axis=1, dtype=float))
    yield "genotypes times genotypes", genotypes.correlate(chosen, Vectors(others, exact))


if __name__ == "__main__":
    print(f"Computing on {platform.machine()}", file=sys.stderr)
    for shape in SHAPES:
        for name, product in products(*shape):
            assert np.isfinite(product).all() and product.any()
            print(hashlib.sha256(product.tobytes()).hexdigest()[:16], name, shape)
