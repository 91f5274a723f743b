"""A joint law of discrete variables, given by its support."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from simstudy.errors import InputError
from simstudy.matrix import Array


@dataclass(frozen=True)
class DiscreteLaw:
    """Distinct `points` (S, p) of integer levels counted from 0, and their positive `probabilities` (S,)."""

    points: Array
    probabilities: Array

    def __post_init__(self) -> None:
        if self.points.ndim != 2 or self.points.dtype.kind not in "iu" or self.points.min() < 0:
            raise InputError("the points of a discrete law must be a matrix of integer levels counted from 0")
        if np.log2(self.levels).sum() >= 62:
            raise InputError("the variables of a discrete law have too many combinations of levels")
        if len(np.unique(self._keys(self.points))) < len(self.points):
            raise InputError("the points of a discrete law must be distinct")
        weights = self.probabilities
        if weights.shape != (len(self.points),) or weights.min() <= 0 or abs(weights.sum() - 1) > 1e-9:
            raise InputError("a discrete law needs one positive probability for each point, and they must sum to 1")

    @classmethod
    def empirical(cls, x: Array) -> DiscreteLaw:
        points, counts = np.unique(x, axis=0, return_counts=True)
        return cls(points, counts / len(x))

    @cached_property
    def levels(self) -> Array:
        return self.points.max(axis=0).astype(np.int64) + 1

    def marginal(self, variable: int) -> Array:
        return np.bincount(self.points[:, variable], self.probabilities)

    def sample(self, n: int, rng: Generator) -> Array:
        return self.points[rng.choice(len(self.points), n, p=self.probabilities)]

    def find(self, x: Array) -> Array:
        """The index in `points` of each row of x (..., p), or −1 where it is not one of them."""
        keys, own = self._keys(x), self._keys(self.points)
        order = np.argsort(own)
        nearest = order[np.minimum(np.searchsorted(own[order], keys), len(own) - 1)]
        return np.where((own[nearest] == keys) & ((x >= 0) & (x < self.levels)).all(axis=-1), nearest, -1)

    def index(self, x: Array) -> Array:
        """As `find`, for rows that must all be possible."""
        found = self.find(x)
        if (found < 0).any():
            raise InputError(f"row {np.argmin(found)} of x has probability 0 under the given law")
        return found

    def _keys(self, x: Array) -> Array:
        return x.astype(np.int64) @ np.cumprod([1, *self.levels[:-1]])


def corners(low: Array, high: Array) -> Array:
    """The 2^p ways (..., 2^p, p) to take each coordinate from `low` or `high`. The first varies slowest."""
    p = low.shape[-1]
    from_high = (np.arange(2**p)[:, None] >> np.arange(p - 1, -1, -1)) & 1 == 1
    return np.where(from_high, high[..., None, :], low[..., None, :])
