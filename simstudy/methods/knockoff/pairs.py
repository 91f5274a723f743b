"""Put each column and its knockoff in an order that does not tell which is which."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.random import Generator

from simstudy.data import Dataset
from simstudy.matrix import Array, Lazy, Matrix, blocks, read, view


@dataclass(frozen=True)
class Pairs:
    """Some variables' columns and knockoffs on some rows, each pair in a hidden order.

    `first` and `second` are (rows, k). `orientation` (k,) is +1 where the real column comes first, −1 where it comes
    second and 0 where the two are equal. `owners` (k,) indexes the variables that were asked for.
    """

    first: Lazy
    second: Lazy
    orientation: Array
    owners: Array

    def statistics(self, first: Array, second: Array) -> Array:
        """Each variable's W = Σ T − Σ T̃, from the importances (k,) of the columns of `first` and `second`."""
        return np.bincount(self.owners, self.orientation * (np.abs(first) - np.abs(second))) + 0.0


def order_pairs(data: Dataset, variables: Array, rows: Array, rng: Generator) -> Pairs:
    """Sort each pair by its first unequal row, then reverse it on the toss of a coin.

    A solver may favour whichever of two similar columns it meets first. Swapping X_j and X̃_j on these rows leaves
    `first` and `second` exactly as they were, so any model fitted to them is swap-equivariant to the last bit,
    whatever its tolerance.
    """
    columns = data.columns(variables)
    real, knockoffs = view(data.x, rows, columns), view(data.knockoffs, rows, columns)
    signs = np.concatenate([_compare(read(real, block), read(knockoffs, block)) for block in blocks(real)])
    orientation = np.where(rng.random(len(columns)) < 0.5, signs, -signs)

    def ordered(leading: Matrix, trailing: Matrix, wanted: Array) -> Array:
        reverse = orientation[wanted] < 0
        if reverse.all():
            return read(trailing, wanted)
        block = read(leading, wanted)
        if reverse.any():
            block[reverse] = read(trailing, wanted[reverse])
        return block

    position = np.empty(data.n_variables, dtype=np.intp)
    position[variables] = np.arange(len(variables))
    first, second = partial(ordered, real, knockoffs), partial(ordered, knockoffs, real)
    return Pairs(Lazy(real.shape, first), Lazy(real.shape, second), orientation, position[data.groups[columns]])


def _compare(left: Array, right: Array) -> Array:
    """For each row of the two, the sign of their first non-zero difference."""
    if not left.size:  # a subgroup learnt from half the rows may have none in the other half
        return np.zeros(len(left))
    first = np.arange(len(left)), (left != right).argmax(axis=1)
    return np.asarray((left[first] > right[first]) * 1.0 - (left[first] < right[first]))
