"""Knockoffs for a randomised experiment, whose design is read off the data."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from simstudy.knockoffs.arguments import as_labels, as_matrix, check_generator
from simstudy.knockoffs.discrete_law import DiscreteLaw
from simstudy.knockoffs.metropolized import metropolized_knockoffs
from simstudy.knockoffs.optimal import SupportTooLarge, optimal_knockoffs
from simstudy.matrix import Array


def design_knockoffs(
    x: Array, rng: Generator, *, blocks: Sequence[Sequence[int]] = (), strata: Array | None = None
) -> Array:
    """Draw knockoffs for variables that were randomised in an experiment.

    The columns are assumed to have been randomised independently, except within each of `blocks`. The probabilities of
    the design are taken to be the observed frequencies in each stratum. A column outside any block is drawn again from
    those frequencies. A block uses `optimal_knockoffs`, or `metropolized_knockoffs` if it has too many combinations of
    levels.

    Parameters
    ----------
    x : ndarray of shape (n, p)
        The randomised variables.
    rng : numpy.random.Generator
        The random number generator.
    blocks : sequence of sequences of int, default=()
        The positions of each set of columns that were randomised together.
    strata : ndarray of shape (n,), default=None
        The stratum of each row. By default all rows are in one stratum.

    Returns
    -------
    knockoffs : ndarray of shape (n, p)
        The knockoffs, with the same dtype as `x`.

    Examples
    --------
    >>> import numpy as np
    >>> from simstudy.knockoffs import design_knockoffs
    >>> rng = np.random.default_rng(0)
    >>> x = rng.integers(2, size=(200, 3))
    >>> design_knockoffs(x, rng, blocks=[[0, 1]]).shape
    (200, 3)
    """
    check_generator(rng)
    x = as_matrix(x, "x")
    if strata is not None:
        strata = as_labels(strata, len(x), "strata")
    knockoffs = np.empty_like(x)
    in_blocks = {column for block in blocks for column in block}
    alone = [column for column in range(x.shape[1]) if column not in in_blocks]
    if strata is None:
        strata = np.zeros(len(x))
    for stratum in np.unique(strata):
        rows = np.flatnonzero(strata == stratum)
        for column in alone:
            knockoffs[rows, column] = rng.choice(x[rows, column], len(rows))
        for block in blocks:
            cells = np.ix_(rows, np.array(block))
            knockoffs[cells] = _block_knockoffs(x[cells], rng)
    return knockoffs


def _block_knockoffs(x: Array, rng: Generator) -> Array:
    """Knockoffs under the columns' observed joint frequencies. The samplers take each value as its rank."""
    levels, ranks = zip(*(np.unique(column, return_inverse=True) for column in x.T), strict=True)
    codes = np.column_stack(ranks)
    law = DiscreteLaw.empirical(codes)
    try:
        drawn = optimal_knockoffs(codes, law, rng)
    except SupportTooLarge:
        drawn = metropolized_knockoffs(codes, law, rng)
    return np.column_stack([levels[j][drawn[:, j]] for j in range(x.shape[1])])
