"""Metropolized knockoffs for a known discrete law (Bates, Candès, Janson and Wang 2021)."""

import numpy as np
from numpy.random import Generator

from simstudy.errors import InputError
from simstudy.knockoffs.arguments import as_matrix, check_generator
from simstudy.knockoffs.discrete_law import DiscreteLaw, corners
from simstudy.matrix import Array

MAX_VARIABLES = 14  # a row costs 2^p
CELLS_AT_ONCE = 1 << 22


def metropolized_knockoffs(x: Array, law: DiscreteLaw, rng: Generator) -> Array:
    """Draw exact knockoffs of discrete variables with the Metropolized knockoff sampler.

    For each variable in turn, a level is proposed uniformly at random. It is accepted with the Metropolis probability,
    conditionally on the other variables and on all the earlier proposals and decisions. Variables that come later
    change less often, so each row starts at a randomly chosen variable.

    Parameters
    ----------
    x : ndarray of shape (n, p)
        The levels of at most 14 variables, as integers counted from 0. Each row must be one of the points of `law`.
    law : DiscreteLaw
        The joint distribution of a row of `x`.
    rng : numpy.random.Generator
        The random number generator.

    Returns
    -------
    knockoffs : ndarray of shape (n, p)
        The knockoffs, with the same dtype as `x`.

    Examples
    --------
    >>> import numpy as np
    >>> from simstudy.knockoffs import DiscreteLaw, metropolized_knockoffs
    >>> rng = np.random.default_rng(0)
    >>> law = DiscreteLaw(np.array([[0, 0], [0, 1], [1, 0], [1, 1]]), np.array([0.4, 0.1, 0.1, 0.4]))
    >>> metropolized_knockoffs(law.sample(100, rng), law, rng).shape
    (100, 2)
    """
    check_generator(rng)
    x = as_matrix(x, "x")
    n, p = x.shape
    if p > MAX_VARIABLES:
        raise InputError(f"the Metropolized sampler takes at most {MAX_VARIABLES} variables at once, not {p}")
    law.index(x)  # refuses a row that the law cannot give
    knockoffs = np.empty_like(x)
    starts = rng.integers(p, size=n)
    for start in range(p):
        order = np.roll(np.arange(p), -start)
        rotated = DiscreteLaw(law.points[:, order], law.probabilities)
        rows = np.flatnonzero(starts == start)
        n_batches = 1 + len(rows) * p * 2**p // CELLS_AT_ONCE
        for batch in np.array_split(rows, n_batches):
            cells = np.ix_(batch, order)
            knockoffs[cells] = _sweep(x[cells], rotated, rng)
    return knockoffs


def _sweep(x: Array, law: DiscreteLaw, rng: Generator) -> Array:
    """One round of proposals, from the first variable to the last."""
    proposals = rng.integers(law.levels, size=x.shape)
    knockoffs = x.copy()
    weights = box_weights(x, proposals, law)
    for j in range(x.shape[1]):
        chances = acceptance(weights)
        accepted = rng.random(len(x)) < chances[:, 0]
        knockoffs[accepted, j] = proposals[accepted, j]
        weights = condition(weights, chances, accepted)
    return knockoffs


def box_weights(x: Array, proposals: Array, law: DiscreteLaw) -> Array:
    """The probability (n, 2^p) of each row that takes some of its levels from the proposals."""
    found = law.find(corners(x, proposals))
    return np.where(found >= 0, law.probabilities[found], 0.0)


def acceptance(weights: Array) -> Array:
    """The chance that the next variable takes its proposal, for each way the later variables might have been."""
    kept, moved = np.split(weights, 2, axis=1)
    return np.divide(moved, kept, out=np.ones_like(kept), where=moved < kept)


def condition(weights: Array, chances: Array, accepted: Array) -> Array:
    """The weights of the later variables, given what this one did."""
    return weights[:, : chances.shape[1]] * np.where(accepted[:, None], chances, 1 - chances)
