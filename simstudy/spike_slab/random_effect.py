"""The effect that relatives share, as latent coefficients that the chain draws in each sweep."""

import numpy as np
from numpy.random import Generator

from simstudy.matrix import Array
from simstudy.relatives import RATIOS, Relatives, column_sizes, shared_columns


class RandomEffect:
    """B·c for the rows that have a relative, with a ratio λ that is drawn too.

    The other rows get none, since a latent effect for each of them would only slow the chain.
    """

    def __init__(self, relatives: Relatives, weights: Array) -> None:
        structure = relatives.structure
        ratios = RATIOS[min(relatives.least_ratio, RATIOS[-1]) <= RATIOS]
        self._loadings = shared_columns(structure.weighted_loadings(weights), structure.has_relative)
        self._weights = weights
        sizes = column_sizes(self._loadings, weights)
        inflation = 1 + np.outer(ratios, sizes)
        self._shrinkages = ratios[:, None] / inflation
        self._log_determinants = np.log(inflation).sum(axis=1)

    def draw(self, residual: Array, least_noise: float, rng: Generator) -> Array:
        """Each row's effect (n,), given the residual of all else. λ is drawn with c integrated out, and then c."""
        weighted = self._weights * residual
        totals = self._loadings.T @ weighted.astype(np.float32)
        squares = weighted @ residual - self._shrinkages @ totals**2
        noises = np.maximum(squares / len(residual), least_noise)
        log_likelihoods = -(self._log_determinants + len(residual) * np.log(noises) + squares / noises) / 2
        chances = np.exp(log_likelihoods - log_likelihoods.max())
        drawn = rng.choice(len(chances), p=chances / chances.sum())
        shrinkage = self._shrinkages[drawn]
        coefficients = shrinkage * totals + np.sqrt(shrinkage * noises[drawn]) * rng.standard_normal(len(totals))
        return np.asarray(self._loadings @ coefficients.astype(np.float32), dtype=np.float64)
