"""Group knockoffs of genotypes from a haplotype model."""

import numpy as np
from numpy.random import Generator

from simstudy.errors import InputError
from simstudy.genetics import diploid, paths
from simstudy.genetics.fit import PEOPLE_IN_A_BATCH
from simstudy.genetics.model import HaplotypeModel, checked_calls
from simstudy.matrix import Array
from simstudy.threads import each


def hmm_knockoffs(calls: Array, model: HaplotypeModel, groups: Array, rng: Generator) -> tuple[Array, Array]:
    """The genotypes with their missing calls drawn from the model, and their knockoffs; both (n, p) int8.

    calls: genotypes (n, p) or phased alleles (n, 2, p), with missing calls negative or NaN.
    groups: (p,) labels that are equal along each contiguous group of SNPs.

    The two hidden paths are drawn from their posterior, each is knocked off group by group, and the new ones emit.
    """
    calls = checked_calls(calls)
    if not calls.shape[-1] == len(groups) == len(model.jump):
        raise InputError(f"there are {calls.shape[-1]} SNPs, {len(groups)} group labels and {len(model.jump)} sites")
    posterior, packed = paths.posterior_paths if calls.ndim == 3 else diploid.posterior_paths, model.packed
    x, knockoffs = (np.empty((len(calls), len(groups)), dtype=np.int8, order="F") for _ in range(2))

    def draw(task: tuple[int, Generator]) -> None:
        rows, stream = slice(task[0], task[0] + PEOPLE_IN_A_BATCH), task[1]
        hidden = posterior(stream, calls[rows], *packed)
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
    absent = np.nonzero(alleles < 0)
    alleles[absent] = rng.random(len(absent[0])) < model.alleles[absent[2], hidden[absent]]
    return alleles[:, 0] + alleles[:, 1]


def inbred_knockoffs(calls: Array, model: HaplotypeModel, groups: Array, rng: Generator) -> tuple[Array, Array]:
    """As `hmm_knockoffs`, for phased alleles whose two haplotypes are one. The knockoffs are 0 or 2 as well."""
    hidden, sites = paths.posterior_paths(rng, calls := checked_calls(calls), *model.packed), np.arange(len(groups))
    real, fake = (
        rng.random(own.shape, dtype=np.float32) < model.packed[2][sites, own]
        for own in (hidden[:, 0], model.knock_off_paths(hidden, groups, rng)[:, 0])
    )
    x = np.where(calls[:, 0] < 0, real, calls[:, 0])
    return np.asfortranarray(2 * x, dtype=np.int8), np.asfortranarray(2 * fake, dtype=np.int8)
