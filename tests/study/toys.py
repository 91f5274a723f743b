"""A scenario, methods and a metric that take no time."""

import numpy as np

from simstudy import Dataset, Factor, Truth


def shifts(rng, *, n: int = 60, amplitude: float = 1.0, spare: int = 0, other: int = 0):
    """Variables 0 and 1 of six act on everyone."""
    x, knockoffs = rng.standard_normal((2, n, 6))
    z = rng.integers(2, size=(n, 1))
    y = amplitude * (x[:, 0] + x[:, 1]) + rng.standard_normal(n)
    data = Dataset(x=x, knockoffs=knockoffs, groups=np.arange(6), y=y, z=z, factors=(Factor.from_values("z", z[:, 0]),))
    return data, Truth(np.arange(2), np.full((2, n), amplitude), np.ones(2, dtype=bool))


def top(data, alpha, rng, *, k: int = 2):
    return np.argsort(-np.abs(data.y @ data.x))[:k]


def size(data, result, truth):
    return result.rejected.sum()


def numbers(study):
    return study.replicates.drop(columns=["seconds", "cpu_seconds", "run"])
