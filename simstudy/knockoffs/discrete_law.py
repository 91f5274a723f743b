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
    """The joint distribution of several discrete variables, such as the design of an experiment.

    Parameters
    ----------
    points : ndarray of shape (S, p)
        The S combinations of levels that can occur, each listed once. Levels are integers counted from 0.
    probabilities : ndarray of shape (S,)
        The probability of each point. They must be positive and sum to 1.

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
            raise InputError("the points of a discrete distribution must be a matrix of integer levels counted from 0")
        if np.log2(self.levels).sum() >= KEY_BITS:
            raise InputError("the variables of a discrete distribution have too many combinations of levels")
        if len(np.unique(self._keys(self.points))) < len(self.points):
            raise InputError("the points of a discrete distribution must be distinct")
        weights = self.probabilities
        if weights.shape != (len(self.points),) or weights.min() <= 0 or abs(weights.sum() - 1) > SUM_TOLERANCE:
            raise InputError(
                "a discrete distribution needs one positive probability for each point, and they must sum to 1"
            )

    @classmethod
    def empirical(cls, x: Array) -> DiscreteLaw:
        """Make the empirical distribution, which gives each distinct row its observed frequency.

        Parameters
        ----------
        x : ndarray of shape (n, p)
            The observed levels, as integers counted from 0.

        Returns
        -------
        law : DiscreteLaw
            The distribution, with its points in sorted order.
        """
        points, counts = np.unique(x, axis=0, return_counts=True)
        return cls(points, counts / len(x))

    @cached_property
    def levels(self) -> Array:
        """The number of levels of each variable, which is one more than its highest level."""
        return self.points.max(axis=0).astype(np.int64) + 1

    def marginal(self, variable: int) -> Array:
        """Compute the marginal distribution of one variable.

        Parameters
        ----------
        variable : int
            The position of the variable, counted from 0.

        Returns
        -------
        probabilities : ndarray of shape (levels,)
            The probability of each of its levels.
        """
        return np.bincount(self.points[:, variable], self.probabilities)

    def sample(self, n: int, rng: Generator) -> Array:
        """Draw independent rows from the distribution.

        Parameters
        ----------
        n : int
            The number of rows to draw.
        rng : numpy.random.Generator
            The random number generator.

        Returns
        -------
        x : ndarray of shape (n, p)
            The rows that were drawn.
        """
        return self.points[rng.choice(len(self.points), n, p=self.probabilities)]

    def find(self, x: Array) -> Array:
        """Find the position of each row in `points`.

        Parameters
        ----------
        x : ndarray of shape (..., p)
            Rows of integer levels.

        Returns
        -------
        indices : ndarray of shape (...)
            The position of each row, or −1 for a row that is not one of the points.
        """
        keys = self._keys(x)
        point_keys = self._keys(self.points)
        order = np.argsort(point_keys)
        nearest = order[np.minimum(np.searchsorted(point_keys[order], keys), len(order) - 1)]
        in_range = ((x >= 0) & (x < self.levels)).all(axis=-1)  # a row out of range can have the key of a point
        return np.where((point_keys[nearest] == keys) & in_range, nearest, -1)

    def index(self, x: Array) -> Array:
        """Find the position of each row in `points`, and raise an error if a row is not there.

        Parameters
        ----------
        x : ndarray of shape (n, p)
            Rows of integer levels.

        Returns
        -------
        indices : ndarray of shape (n,)
            The position of each row.

        Raises
        ------
        InputError
            If a row is not one of the points.
        """
        found = self.find(x)
        if (found < 0).any():
            raise InputError(f"row {np.argmin(found)} of x has probability 0 under the given distribution")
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
