"""A joint law of discrete variables, given by its support."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from simstudy.errors import InputError
from simstudy.matrix import Array

KEY_BITS = 62  # each combination of levels has a key, which must fit in an int64
SUM_TOLERANCE = 1e-9


@dataclass(frozen=True)
class DiscreteLaw:
    """Distinct `points` (S, p) of integer levels counted from 0, and their positive `probabilities` (S,).

    Parameters
    ----------
    points : ndarray of shape (S, p)
        The support: each combination of levels that can occur, once.
    probabilities : ndarray of shape (S,)
        The probability of each point. They sum to 1.

    Examples
    --------
    >>> import numpy as np
    >>> from simstudy.knockoffs import DiscreteLaw
    >>> law = DiscreteLaw(np.array([[0, 0], [0, 1], [1, 1]]), np.array([0.5, 0.25, 0.25]))
    >>> law.marginal(0).tolist()
    [0.75, 0.25]
    >>> law.find(np.array([[1, 1], [1, 0]])).tolist()
    [2, -1]
    """

    points: Array
    probabilities: Array

    def __post_init__(self) -> None:
        if self.points.ndim != 2 or self.points.dtype.kind not in "iu" or self.points.min() < 0:
            raise InputError("the points of a discrete law must be a matrix of integer levels counted from 0")
        if np.log2(self.levels).sum() >= KEY_BITS:
            raise InputError("the variables of a discrete law have too many combinations of levels")
        if len(np.unique(self._keys(self.points))) < len(self.points):
            raise InputError("the points of a discrete law must be distinct")
        weights = self.probabilities
        if weights.shape != (len(self.points),) or weights.min() <= 0 or abs(weights.sum() - 1) > SUM_TOLERANCE:
            raise InputError("a discrete law needs one positive probability for each point, and they must sum to 1")

    @classmethod
    def empirical(cls, x: Array) -> DiscreteLaw:
        """The law that gives each distinct row of x its observed frequency.

        Parameters
        ----------
        x : ndarray of shape (n, p)
            Integer levels counted from 0.

        Returns
        -------
        law : DiscreteLaw
            Its points are in sorted order.
        """
        points, counts = np.unique(x, axis=0, return_counts=True)
        return cls(points, counts / len(x))

    @cached_property
    def levels(self) -> Array:
        """The number of levels (p,) of each variable: one more than its highest."""
        return self.points.max(axis=0).astype(np.int64) + 1

    def marginal(self, variable: int) -> Array:
        """The law of one variable.

        Parameters
        ----------
        variable : int
            Its position among the p.

        Returns
        -------
        probabilities : ndarray of shape (levels,)
            The probability of each of its levels.
        """
        return np.bincount(self.points[:, variable], self.probabilities)

    def sample(self, n: int, rng: Generator) -> Array:
        """Independent draws from the law.

        Parameters
        ----------
        n : int
            The number of rows to draw.
        rng : numpy.random.Generator
            The source of randomness.

        Returns
        -------
        x : ndarray of shape (n, p)
            A point in each row.
        """
        return self.points[rng.choice(len(self.points), n, p=self.probabilities)]

    def find(self, x: Array) -> Array:
        """The index in `points` of each row of x (..., p), or −1 where it is not one of them.

        Parameters
        ----------
        x : ndarray of shape (..., p)
            Integer levels.

        Returns
        -------
        indices : ndarray of shape (...)
            An index or −1 for each row.
        """
        keys = self._keys(x)
        point_keys = self._keys(self.points)
        order = np.argsort(point_keys)
        nearest = order[np.minimum(np.searchsorted(point_keys[order], keys), len(order) - 1)]
        in_range = ((x >= 0) & (x < self.levels)).all(axis=-1)  # a row out of range can have the key of a point
        return np.where((point_keys[nearest] == keys) & in_range, nearest, -1)

    def index(self, x: Array) -> Array:
        """As `find`, for rows that must all be possible.

        Parameters
        ----------
        x : ndarray of shape (n, p)
            Integer levels.

        Returns
        -------
        indices : ndarray of shape (n,)
            The index in `points` of each row.

        Raises
        ------
        InputError
            If a row is not one of the points.
        """
        found = self.find(x)
        if (found < 0).any():
            raise InputError(f"row {np.argmin(found)} of x has probability 0 under the given law")
        return found

    def _keys(self, x: Array) -> Array:
        """Each row as one number, whose digits in a mixed radix are its levels."""
        return x.astype(np.int64) @ np.cumprod([1, *self.levels[:-1]])


def corners(low: Array, high: Array) -> Array:
    """The 2^p ways (..., 2^p, p) to take each coordinate from `low` or `high`. The first varies slowest."""
    p = low.shape[-1]
    binary_digits = (np.arange(2**p)[:, None] >> np.arange(p - 1, -1, -1)) & 1
    from_high = binary_digits == 1
    return np.where(from_high, high[..., None, :], low[..., None, :])
