"""Group knockoffs of genotypes from a haplotype model."""

import numpy as np
from numpy.random import Generator

from simstudy._utils.threads import each
from simstudy.errors import InputError
from simstudy.genetics import phased, unphased
from simstudy.genetics.fit import PEOPLE_IN_A_BATCH
from simstudy.genetics.model import HaplotypeModel, checked_calls
from simstudy.knockoffs.arguments import check_generator
from simstudy.matrix import Array


def hmm_knockoffs(calls: Array, model: HaplotypeModel, groups: Array, rng: Generator) -> tuple[Array, Array]:
    """Draw knockoffs of genotypes from a hidden Markov model of haplotypes.

    Each individual's two paths of hidden states are drawn from their posterior distribution. A knockoff of each path is
    drawn, one group of SNPs at a time, and the knockoff genotypes are generated from the new paths.

    Parameters
    ----------
    calls : ndarray of shape (n, p) or (n, 2, p)
        The genotypes, or the phased alleles. A missing call is negative or NaN.
    model : HaplotypeModel
        A model of the same p SNPs, such as one from `fit_haplotype_model`.
    groups : ndarray of shape (p,)
        The group of each SNP, such as from `group_snps`. Each group must be contiguous.
    rng : numpy.random.Generator
        The random number generator.

    Returns
    -------
    x : ndarray of shape (n, p)
        The genotypes as int8, with the missing calls imputed by draws from the model.
    knockoffs : ndarray of shape (n, p)
        Their knockoffs, as int8.

    Examples
    --------
    >>> import numpy as np
    >>> from simstudy.knockoffs import fit_haplotype_model, hmm_knockoffs
    >>> rng = np.random.default_rng(0)
    >>> calls = rng.binomial(2, 0.3, size=(100, 6))
    >>> model = fit_haplotype_model(calls, rng, motifs=2, iterations=3)
    >>> x, knockoffs = hmm_knockoffs(calls, model, np.array([0, 0, 1, 1, 2, 2]), rng)
    >>> np.array_equal(x, calls), knockoffs.shape
    (True, (100, 6))
    """
    check_generator(rng)
    groups = np.asarray(groups)
    calls = checked_calls(calls)
    if not calls.shape[-1] == len(groups) == len(model.jump):
        raise InputError(f"there are {calls.shape[-1]} SNPs, {len(groups)} group labels and {len(model.jump)} sites")
    is_phased = calls.ndim == 3
    posterior_paths = phased.posterior_paths if is_phased else unphased.posterior_paths
    parameters = model.packed
    x = np.empty((len(calls), len(groups)), dtype=np.int8, order="F")
    knockoffs = np.empty_like(x)

    def draw(batch: tuple[int, Generator]) -> None:
        start, stream = batch
        rows = slice(start, start + PEOPLE_IN_A_BATCH)
        hidden = posterior_paths(stream, calls[rows], *parameters)
        knockoffs[rows] = model.emit(model.knock_off_paths(hidden, groups, stream), stream)
        x[rows] = _complete(calls[rows], hidden, model, stream)

    starts = range(0, len(calls), PEOPLE_IN_A_BATCH)
    each(draw, zip(starts, rng.spawn(len(starts)), strict=True))
    return x, knockoffs


def _complete(calls: Array, hidden: Array, model: HaplotypeModel, rng: Generator) -> Array:
    """Genotypes (n, p) in which each missing allele is emitted by its hidden motif."""
    if calls.min() >= 0:
        return calls if calls.ndim == 2 else calls[:, 0] + calls[:, 1]
    alleles = calls.copy() if calls.ndim == 3 else np.stack([calls, np.minimum(calls, 0)], axis=1)
    missing = np.nonzero(alleles < 0)
    sites = missing[2]
    alleles[missing] = rng.random(len(sites)) < model.alleles[sites, hidden[missing]]
    return alleles[:, 0] + alleles[:, 1]


def inbred_knockoffs(calls: Array, model: HaplotypeModel, groups: Array, rng: Generator) -> tuple[Array, Array]:
    """As `hmm_knockoffs`, for phased alleles whose two haplotypes are one. The knockoffs are 0 or 2 as well."""
    calls = checked_calls(calls)
    jump, weights, allele_chances = model.packed
    hidden = phased.posterior_paths(rng, calls, jump, weights, allele_chances)
    knockoff_hidden = model.knock_off_paths(hidden, groups, rng)
    sites = np.arange(len(groups))

    def emit(path: Array) -> Array:
        return np.asarray(rng.random(path.shape, dtype=np.float32) < allele_chances[sites, path])

    imputed = emit(hidden[:, 0])
    knockoff_alleles = emit(knockoff_hidden[:, 0])
    alleles = np.where(calls[:, 0] < 0, imputed, calls[:, 0])
    return np.asfortranarray(2 * alleles, dtype=np.int8), np.asfortranarray(2 * knockoff_alleles, dtype=np.int8)
