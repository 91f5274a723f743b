"""Put each column and its knockoff in an order that does not tell which is which."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.random import Generator

from simstudy.data import Dataset
from simstudy.matrix import Array, Lazy, Matrix, blocks, read, view


@dataclass(frozen=True)
class Pairs:
    """Columns paired with their knockoffs by `order_pairs`, in an order that hides which is which.

    Parameters
    ----------
    first, second : Lazy of shape (rows, k)
        The two members of each of the k pairs. `numpy.asarray` converts either to an array.
    orientation : ndarray of shape (k,)
        +1 where the real column is in `first`, −1 where it is in `second`, and 0 where the two are equal.
    owners : ndarray of shape (k,)
        The variable of each pair, as a position in the `variables` given to `order_pairs`.
    """

    first: Lazy
    second: Lazy
    orientation: Array
    owners: Array

    def statistics(self, first: Array, second: Array) -> Array:
        """Convert the importances of the columns into a knockoff statistic for each variable.

        The statistic is the total importance of the variable's real columns minus that of its knockoffs.

        Parameters
        ----------
        first, second : ndarray of shape (k,)
            The importance of each column of `first` and of `second`, such as its lasso coefficient. Signs are ignored.

        Returns
        -------
        ndarray of shape (variables,)
            The statistic W of each variable, in the order given to `order_pairs`.
        """
        differences = self.orientation * (np.abs(first) - np.abs(second))
        return np.bincount(self.owners, differences) + 0.0  # adding 0 turns −0 into 0


def order_pairs(data: Dataset, variables: Array, rows: Array, rng: Generator) -> Pairs:
    """Put each column and its knockoff in an order that does not reveal which is which.

    Use it when you write a scorer. A solver may favour whichever of two similar columns comes first, which would
    invalidate the statistics. Here each pair is sorted by the first row in which its columns differ, and is then
    reversed with probability 1/2.

    Swapping a variable with its knockoff on these rows leaves the ordered columns unchanged. Any model fitted to them
    therefore has the symmetry that `check_equivariance` tests, exactly and whatever the solver's tolerance.

    Parameters
    ----------
    data : Dataset
        The data, including the knockoffs.
    variables : ndarray of int
        The variables whose columns are needed.
    rows : ndarray of int
        The indices of the rows, such as `data.rows(subgroup)`.
    rng : numpy.random.Generator
        The random number generator for the reversals.

    Returns
    -------
    Pairs
        The columns to fit a model to. `Pairs.statistics` then converts their importances into knockoff statistics.

    Examples
    --------
    >>> import numpy as np
    >>> from simstudy import methods, scenarios
    >>> rng = np.random.default_rng(0)
    >>> data, truth = scenarios.synthetic(rng, n=100)
    >>> pairs = methods.order_pairs(data, np.arange(3), data.rows(()), rng)
    >>> y = data.y - data.y.mean()
    >>> pairs.statistics(y @ np.asarray(pairs.first), y @ np.asarray(pairs.second)).shape
    (3,)
    """
    columns = data.columns(variables)
    real = view(data.x, rows, columns)
    knockoffs = view(data.knockoffs, rows, columns)
    signs = np.concatenate([_compare(read(real, block), read(knockoffs, block)) for block in blocks(real)])
    orientation = np.where(rng.random(len(columns)) < 0.5, signs, -signs)
    position = np.empty(data.n_variables, dtype=np.intp)
    position[variables] = np.arange(len(variables))
    owners = position[data.groups[columns]]
    if len(columns) == 1:  # as in most local lassos, which can then read the two in place
        if orientation[0] < 0:
            return Pairs(knockoffs, real, orientation, owners)
        return Pairs(real, knockoffs, orientation, owners)

    def ordered(leading: Matrix, trailing: Matrix, wanted: Array) -> Array:
        reverse = orientation[wanted] < 0
        if reverse.all():
            return read(trailing, wanted)
        block = read(leading, wanted)
        if reverse.any():
            block[reverse] = read(trailing, wanted[reverse])
        return block

    first = Lazy(real.shape, partial(ordered, real, knockoffs))
    second = Lazy(real.shape, partial(ordered, knockoffs, real))
    return Pairs(first, second, orientation, owners)


def _compare(left: Array, right: Array) -> Array:
    """For each row of the two, the sign of their first non-zero difference."""
    if not left.size:  # a subgroup learnt from half the rows may have none in the other half
        return np.zeros(len(left))
    first_unequal = (np.arange(len(left)), (left != right).argmax(axis=1))
    is_greater = left[first_unequal] > right[first_unequal]
    is_less = left[first_unequal] < right[first_unequal]
    return np.asarray(is_greater.astype(np.float64) - is_less)
