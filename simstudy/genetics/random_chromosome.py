"""A made-up chromosome with the allele frequencies and linkage disequilibrium of a genotyping array."""

import numpy as np
from numpy.random import Generator

from simstudy.genetics.model import HaplotypeModel
from simstudy.matrix import Array

MOTIFS = 16
CM_PER_SNP = 0.007  # as on an array with 8832 SNPs along the 62 cM of chromosome 21
JUMPS_PER_CM = 20
LEAST_JUMP = 1e-5
HOTSPOT_CM = 0.03  # a longer gap between SNPs is a hotspot
MUTATION = 0.004  # the chance of the allele that a motif does not carry
RAREST, COMMONEST = 0.02, 0.5  # the allele frequencies that are aimed at


def random_chromosome(snps: int, rng: Generator) -> tuple[HaplotypeModel, Array]:
    """A haplotype model, and its SNPs' positions in cM.

    Most gaps between SNPs are short and a few are hotspots. Between hotspots the motifs keep one order on a line, and
    an allele is carried by a run of them from either end, as if it arose once on a genealogy. The run's length aims at
    a frequency that is log-uniform from 2% to 50%.
    """
    gaps = rng.gamma(0.5, 2 * CM_PER_SNP, snps)
    jump = np.append(1.0, np.maximum(-np.expm1(-JUMPS_PER_CM * gaps[1:]), LEAST_JUMP))
    shares = 1 / np.arange(1, MOTIFS + 1)
    shares /= shares.sum()
    orders = _motif_orders(gaps, rng)
    target_frequencies = np.exp(rng.uniform(np.log(RAREST), np.log(COMMONEST), (snps, 1)))
    run_frequencies = np.cumsum(shares[orders], axis=1)
    last_carrier = np.abs(run_frequencies - target_frequencies).argmin(axis=1)
    carries = np.argsort(orders, axis=1) <= last_carrier[:, None]
    alleles = np.where(carries, 1 - MUTATION, MUTATION)
    return HaplotypeModel(jump, np.tile(shares, (snps, 1)), alleles), np.cumsum(gaps)


def _motif_orders(gaps: Array, rng: Generator) -> Array:
    """For each SNP, the motifs in the order that holds between its two hotspots, read from a random end."""
    blocks = np.cumsum(gaps > HOTSPOT_CM)
    block_orders = np.argsort(rng.random((blocks[-1] + 1, MOTIFS)), axis=1)
    orders = block_orders[blocks]
    is_forward = rng.random((len(gaps), 1)) < 0.5
    return np.where(is_forward, orders, orders[:, ::-1])
