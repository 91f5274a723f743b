"""The haplotype model: a hidden path through K motifs, and an allele emitted at each site (as in fastPHASE)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from simstudy._utils.simd import LANES
from simstudy.errors import InputError
from simstudy.genetics import sampling
from simstudy.matrix import Array

MISSING = -1
LEAST = 1e-12  # a probability whose square float32 still holds with room to spare
BELOW_ONE = 1 - 2**-24  # the largest float32 that is less than 1
MOST_MOTIFS = 256  # a path is held in bytes
SUM_TOLERANCE = 1e-3  # by which a site's weights may fail to sum to 1


@dataclass(frozen=True)
class HaplotypeModel:
    """A hidden Markov model of the haplotypes on one chromosome.

    Each haplotype follows a path through K hidden states, called motifs. At SNP j the path jumps with probability
    `jump[j]` to a motif drawn from `weights[j]`, and otherwise keeps its motif. `fit_haplotype_model` estimates the
    parameters from genotypes.

    Parameters
    ----------
    jump : array of shape (p,)
        The probability of a jump at each SNP. It must be 1 at the first SNP.
    weights : array of shape (p, K)
        The distribution of the motif after a jump. Each row sums to 1, and K is at most 256.
    alleles : array of shape (p, K)
        The probability that each motif carries the counted allele, strictly between 0 and 1.

    Examples
    --------
    >>> import numpy as np
    >>> from simstudy.knockoffs import HaplotypeModel
    >>> model = HaplotypeModel(
    ...     jump=np.array([1.0, 0.1, 0.1]), weights=np.full((3, 2), 0.5), alleles=np.tile([0.1, 0.9], (3, 1))
    ... )
    >>> model.simulate(5, np.random.default_rng(0)).shape
    (5, 3)
    """

    jump: Array
    weights: Array
    alleles: Array

    def __post_init__(self) -> None:
        if self.weights.shape != self.alleles.shape or self.weights.shape[:1] != self.jump.shape or self.jump[0] != 1:
            raise InputError("a haplotype model needs jump (p,) starting at 1, and weights and alleles (p, K)")
        if self.weights.shape[1] > MOST_MOTIFS:
            raise InputError(f"a haplotype model takes at most {MOST_MOTIFS} motifs, not {self.weights.shape[1]}")
        if not (self.jump.min() >= LEAST and self.weights.min() >= LEAST and self.alleles.min() > 0):
            raise InputError(
                "a haplotype model's probabilities must be positive, and its jumps and weights 1e-12 or more"
            )
        sum_error = np.abs(self.weights.sum(axis=1) - 1).max()
        if self.jump.max() > 1 or self.alleles.max() >= 1 or sum_error > SUM_TOLERANCE:
            raise InputError("a haplotype model needs jumps of 1 or less, alleles below 1, and weights that sum to 1")

    @cached_property
    def packed(self) -> tuple[Array, Array, Array]:
        """The parameters as the kernels take them: float32, and padded to whole registers with motifs of weight 0.

        Those copy a real motif's alleles. One that suited some individual better than all the real ones would overflow.
        """
        padding = ((0, 0), (0, -self.weights.shape[1] % LANES))
        possible = np.clip(self.alleles.astype(np.float32), LEAST, BELOW_ONE)  # or rounding could rule out a call
        jump = np.ascontiguousarray(self.jump, dtype=np.float32)
        weights = np.ascontiguousarray(np.pad(self.weights, padding), dtype=np.float32)
        alleles = np.ascontiguousarray(np.pad(possible, padding, mode="edge"), dtype=np.float32)
        return jump, weights, alleles

    @cached_property
    def _chain(self) -> tuple[Array, Array]:
        """`jump` and `weights` in float32, with no padding."""
        jump, _, _ = self.packed
        return jump, np.ascontiguousarray(self.weights, dtype=np.float32)

    def draw_paths(self, n: int, rng: Generator) -> Array:
        """Draw the two paths of hidden states of each of n individuals.

        Parameters
        ----------
        n : int
            The number of individuals.
        rng : numpy.random.Generator
            The random number generator.

        Returns
        -------
        uint8 array of shape (n, 2, p)
            The hidden state of each haplotype at each SNP.
        """
        by_site = sampling.prior_paths(_key(rng), 2 * n, *self._chain)
        return by_site.reshape(-1, 2, n).T

    def knock_off_paths(self, hidden: Array, groups: Array, rng: Generator) -> Array:
        """Draw knockoffs of paths of hidden states.

        Parameters
        ----------
        hidden : uint8 array of shape (n, 2, p)
            The hidden state of each haplotype at each SNP.
        groups : array of shape (p,)
            The group of each SNP. Each group must be contiguous.
        rng : numpy.random.Generator
            The random number generator.

        Returns
        -------
        uint8 array of shape (n, 2, p)
            The knockoff paths.
        """
        changes = np.flatnonzero(groups[1:] != groups[:-1]) + 1
        bounds = np.concatenate([[0], changes, [len(groups)]])
        if len(bounds) - 1 != len(np.unique(groups)):
            raise InputError("each group of SNPs must be contiguous")
        by_site = np.ascontiguousarray(hidden.T).reshape(len(groups), -1)
        knockoffs = sampling.knockoff_paths(_key(rng), by_site, bounds, *self._chain)
        return knockoffs.reshape(hidden.shape[::-1]).T

    def emit(self, hidden: Array, rng: Generator) -> Array:
        """Draw genotypes given the paths of hidden states.

        Parameters
        ----------
        hidden : uint8 array of shape (n, 2, p)
            The hidden state of each haplotype at each SNP.
        rng : numpy.random.Generator
            The random number generator.

        Returns
        -------
        int8 array of shape (n, p)
            The allele counts 0, 1 or 2.
        """
        _, _, alleles = self.packed
        return sampling.emit(_key(rng), np.ascontiguousarray(hidden.T), alleles).T

    def simulate(self, n: int, rng: Generator) -> Array:
        """Draw the genotypes of independent individuals.

        Parameters
        ----------
        n : int
            The number of individuals.
        rng : numpy.random.Generator
            The random number generator.

        Returns
        -------
        int8 array of shape (n, p)
            The allele counts 0, 1 or 2.
        """
        return self.emit(self.draw_paths(n, rng), rng)


def _key(rng: Generator) -> np.uint64:
    """The key of a random stream in `chains`."""
    return rng.integers(2**64, dtype=np.uint64)


def checked_calls(calls: Array) -> Array:
    """Genotypes (n, p) or phased alleles (n, 2, p) as C-ordered int8, with NaN or a negative number as `MISSING`."""
    calls = np.asarray(calls)
    if calls.ndim not in (2, 3) or (calls.ndim == 3 and calls.shape[1] != 2) or not calls.size:
        raise InputError(f"genotypes must have shape (n, p), or (n, 2, p) if phased, not {calls.shape}")
    largest = 2 if calls.ndim == 2 else 1
    if calls.dtype != np.int8 or calls.min() < MISSING or calls.max() > largest:
        calls = np.where(calls >= 0, calls, MISSING)
        if ((calls % 1 != 0) | (calls > largest)).any():
            raise InputError(f"calls must be whole numbers from 0 to {largest}, or missing; round dosages first")
    return np.ascontiguousarray(calls, dtype=np.int8)
