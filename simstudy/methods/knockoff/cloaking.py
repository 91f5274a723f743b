"""Hide which of each pair is the knockoff, by swapping them at random in each row."""

from functools import partial

import numpy as np
from numpy.random import Generator

from simstudy._utils.lazy import bare_on_first_call
from simstudy.data import Cloaked, Dataset
from simstudy.matrix import Array, Lazy, Matrix, located, numbered, read


def cloak(data: Dataset, rng: Generator) -> Cloaked:
    """Swap each variable with its knockoff at random, independently in each row.

    Each swap has probability 1/2. The columns of one variable are swapped together, and so are the rows of one cluster.
    If the `Dataset` is `wide`, the cloaked columns are computed when they are read, and are not stored.

    Parameters
    ----------
    data : Dataset
        The data, including the knockoffs.
    rng : numpy.random.Generator
        The random number generator for the swaps.

    Returns
    -------
    Cloaked
        The data with the arrays `first` and `second` in place of the variables and their knockoffs.

    Examples
    --------
    >>> import numpy as np
    >>> from simstudy import methods, scenarios
    >>> rng = np.random.default_rng(0)
    >>> data, truth = scenarios.synthetic(rng, n=100)
    >>> cloaked = methods.cloak(data, rng)
    >>> np.array_equal(cloaked.first + cloaked.second, data.x + data.knockoffs)
    True
    """
    data.require_knockoffs("a knockoff filter needs")
    keys = rng.integers(2**64, size=data.n_variables, dtype=np.uint64)[data.groups]
    clusters = None if data.clusters is None else numbered(data.clusters)

    def mixed(kept: Matrix, other: Matrix, columns: Array) -> Array:
        if clusters is None:
            return _mix(*located(kept, columns), *located(other, columns), keys[columns])
        zeros = np.zeros((len(columns), clusters.max() + 1), dtype=np.int8)
        places = np.arange(len(columns))
        cluster_coins = _mix(zeros, places, zeros + 1, places, keys[columns])  # zeros mixed with ones show the coins
        return np.where(cluster_coins[:, clusters], read(other, columns), read(kept, columns))

    first: Matrix = Lazy(data.x.shape, partial(mixed, data.x, data.knockoffs))
    second: Matrix = Lazy(data.x.shape, partial(mixed, data.knockoffs, data.x))
    if not data.wide:
        first, second = np.asarray(first), np.asarray(second)
    return Cloaked(first=first, second=second, **data.context())


def summed(cloaked: Cloaked) -> Lazy:
    """X + X̃, which no swap changes."""
    return Lazy(cloaked.first.shape, lambda columns: read(cloaked.first, columns) + read(cloaked.second, columns))


def _mix(kept: Array, kept_places: Array, other: Array, other_places: Array, keys: Array) -> Array:
    """These rows of `kept`, with the entries of those of `other` where the coin shows 1.

    A key's coins are its SplitMix64 stream, bit by bit.
    """
    n_draws = (kept.shape[1] + 63) // 64  # each gives 64 coins
    words = np.empty(n_draws * 8, dtype=np.uint64)  # a byte for each coin
    out = np.empty((len(keys), kept.shape[1]), dtype=kept.dtype)
    _mix_into(kept, kept_places, other, other_places, keys, words, words.view(np.uint8), out)
    return out


@bare_on_first_call
def _mix_into(
    kept: Array,
    kept_places: Array,
    other: Array,
    other_places: Array,
    keys: Array,
    words: Array,
    coins: Array,
    out: Array,
) -> None:
    """`coins` is the memory of `words`, read as bytes. Neighbouring columns of one variable share a key, and so coins."""
    for j in range(len(keys)):
        if j == 0 or keys[j] != keys[j - 1]:
            state = keys[j]
            for start in range(0, len(words), 8):
                state += np.uint64(0x9E3779B97F4A7C15)
                bits = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
                bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
                bits ^= bits >> np.uint64(31)
                for shift in range(8):  # one bit to a byte
                    words[np.uint64(start + shift)] = (bits >> np.uint64(shift)) & np.uint64(0x0101010101010101)
        kept_row, other_row = kept[kept_places[j]], other[other_places[j]]
        for i in range(kept.shape[1]):
            heads, tails = other_row[i], kept_row[i]
            out[j, i] = heads if coins[i] else tails
