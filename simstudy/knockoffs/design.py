"""Knockoffs for a randomised experiment, whose design is read off the data."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from simstudy.knockoffs.law import DiscreteLaw
from simstudy.knockoffs.metropolized import metropolized_knockoffs
from simstudy.knockoffs.optimal import SupportTooLarge, optimal_knockoffs
from simstudy.matrix import Array


def design_knockoffs(
    x: Array, rng: Generator, *, blocks: Sequence[Sequence[int]] = (), strata: Array | None = None
) -> Array:
    """Knockoffs (n, p) for columns that were randomised independently, except within each of `blocks`.

    The design is taken to be the observed frequencies, separately for each value of `strata` (n,). A column on its own
    is drawn again from them. A block gets optimal design knockoffs, or Metropolized ones if its support is too large.
    """
    knockoffs = np.empty_like(x)
    alone = sorted(set(range(x.shape[1])) - {column for block in blocks for column in block})
    labels = np.zeros(len(x)) if strata is None else strata
    for label in np.unique(labels):
        rows = np.flatnonzero(labels == label)
        for column in alone:
            knockoffs[rows, column] = rng.choice(x[rows, column], len(rows))
        for block in blocks:
            cells = np.ix_(rows, np.array(block))
            knockoffs[cells] = _block_knockoffs(x[cells], rng)
    return knockoffs


def _block_knockoffs(x: Array, rng: Generator) -> Array:
    values, columns = zip(*(np.unique(column, return_inverse=True) for column in x.T), strict=True)
    codes = np.column_stack(columns)
    law = DiscreteLaw.empirical(codes)
    try:
        drawn = optimal_knockoffs(codes, law, rng)
    except SupportTooLarge:
        drawn = metropolized_knockoffs(codes, law, rng)
    return np.column_stack([levels[column] for levels, column in zip(values, drawn.T, strict=True)])
