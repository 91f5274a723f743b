"""The law of each variable given the covariates and all the other variables, which `scan` tests against.

A scenario gives one as `Dataset(..., law=...)`. Without one, `scan` has only the knockoffs to go by.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from simstudy.errors import InputError
from simstudy.matrix import Array, Matrix, as_indices, constant_within, numbered

__all__ = ["Discrete", "Fitted", "Normal", "Randomised"]


@dataclass(frozen=True)
class Discrete:
    """A known discrete distribution of each variable, with independent rows.

    In row i, column c takes the value `values[k]` with probability `chances[i, c, k]`, given the covariates and the
    other variables. Pass it as the `law` of a `Dataset`.

    Parameters
    ----------
    chances : array of shape (n, d, K)
        The probability of each of the K values. If there are two values, it may instead have shape (n, d) and give the
        probability of the second.
    values : sequence of K floats, default (0, 1)
        The values that a column can take.

    Examples
    --------
    >>> import numpy as np
    >>> from simstudy.laws import Discrete
    >>> Discrete(np.full((2, 3), 0.25)).of(0).tolist()
    [[0.75, 0.25], [0.75, 0.25]]
    """

    chances: Array
    values: Sequence[float] = (0, 1)

    def of(self, column: int) -> Array:
        """Get the probabilities of one column.

        Parameters
        ----------
        column : int
            The index of a column of x.

        Returns
        -------
        array of shape (n, K)
            The probability of each of `values` in each row.
        """
        chances = np.asarray(self.chances[:, column], dtype=np.float64)
        return chances if chances.ndim == 2 else np.column_stack([1 - chances, chances])

    def take(self, rows: Array) -> Discrete:
        return replace(self, chances=self.chances[rows])

    def check(self, x: Matrix) -> None:
        count = len(self.values)
        shapes: list[tuple[int, ...]] = [(*x.shape, count)]
        if count == 2:
            shapes.append(x.shape)
        if np.shape(self.chances) not in shapes:
            raise InputError(
                f"the probabilities in `chances` have shape {np.shape(self.chances)}, but x and {count} values call for "
                f"{(*x.shape, count)}"
            )


@dataclass(frozen=True)
class Normal:
    """A known normal distribution of each variable, with independent rows.

    Pass it as the `law` of a `Dataset`.

    Parameters
    ----------
    means : array of shape (n, d)
        The mean of each column in each row, given the covariates and the other variables.
    deviations : float, or array of shape (d,) or (n, d)
        The corresponding conditional standard deviations.
    """

    means: Array
    deviations: Array

    def take(self, rows: Array) -> Normal:
        return Normal(self.means[rows], np.broadcast_to(self.deviations, self.means.shape)[rows])

    def check(self, x: Matrix) -> None:
        if np.shape(self.means) != x.shape or np.shape(self.deviations) not in (x.shape, x.shape[1:], ()):
            raise InputError(
                f"the distribution's means must have the shape of x, {x.shape}, with a standard deviation for each column"
            )


@dataclass(frozen=True)
class Randomised:
    """The distribution of variables that were randomised within strata.

    Every permutation of a variable's values within a stratum is taken to be equally likely. Pass it as the `law` of a
    `Dataset`.

    Parameters
    ----------
    strata : array of shape (n,), optional
        The stratum of each row. By default all rows are in one stratum.
    blocks : sequence of sequences of int, default ()
        Sets of columns that were randomised together. A variable in no block is independent of the others.
    """

    strata: Array | None = None
    blocks: Sequence[Sequence[int]] = ()

    def take(self, rows: Array) -> Randomised:
        return self if self.strata is None else replace(self, strata=self.strata[rows])

    def check(self, x: Matrix) -> None:
        if self.strata is not None and np.shape(self.strata) != x.shape[:1]:
            raise InputError(f"the distribution's strata must have one entry for each of the {x.shape[0]} rows")
        for block in self.blocks:
            as_indices(block, x.shape[1], "the columns of a block")


@dataclass(frozen=True)
class Fitted:
    """An unknown distribution, in which the mean of each variable is estimated by linear regression.

    The mean of each column is assumed to be linear in the covariates and the other variables. This is suitable for
    large samples. Pass it as the `law` of a `Dataset`.

    Parameters
    ----------
    means : array of shape (n, d), optional
        Conditional means from a better model, such as a logistic regression, with NaN in the columns that have none.
        `scan` still removes any linear dependence that remains.
    """

    means: Array | None = None

    def take(self, rows: Array) -> Fitted:
        return self if self.means is None else Fitted(self.means[rows])

    def check(self, x: Matrix) -> None:
        if self.means is not None and np.shape(self.means) != x.shape:
            raise InputError(f"the distribution's means must have the shape of x, {x.shape}")


@dataclass(frozen=True)
class Flexible(Fitted):
    """The law of a table's observed variables. Their means, and the outcome's, may also have curves and products.

    With `scores` (n, d), a column is tested on that scale, which is then the scale of its `means` too.
    """

    scores: Array | None = None

    def take(self, rows: Array) -> Flexible:
        return Flexible(*(None if values is None else values[rows] for values in (self.means, self.scores)))


Law: TypeAlias = Discrete | Normal | Randomised | Fitted


def swapped_clusters(clusters: Array | None, x: Matrix, law: Law | None) -> Array | None:
    """The clusters, counted from 0, that a variable and its knockoff are exchangeable by; None if they are by row."""
    if clusters is None:
        return None
    clusters = numbered(clusters)
    if clusters.max() + 1 == len(clusters):  # each row is a cluster
        return None
    if isinstance(law, Randomised):
        x = np.asarray(x)
        randomised_by_cluster = constant_within(x, clusters) & (np.ptp(x, axis=0) > 0)
        if not randomised_by_cluster.any():
            return None
    return clusters
