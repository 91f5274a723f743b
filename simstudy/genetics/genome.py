"""A made-up chromosome with the allele frequencies and linkage disequilibrium of a genotyping array."""

import numpy as np
from numpy.random import Generator

from simstudy.genetics.model import HaplotypeModel
from simstudy.matrix import Array

MOTIFS = 16
CM_PER_SNP = 0.007  # as on an array with 8832 SNPs along the 62 cM of chromosome 21
JUMPS_PER_CM = 20
HOTSPOT_CM = 0.03
MUTATION = 0.004


def random_chromosome(snps: int, rng: Generator) -> tuple[HaplotypeModel, Array]:
    """A haplotype model, and its SNPs' positions in cM.

    Most gaps between SNPs are short and a few are hotspots. Between hotspots the motifs keep one order on a line, and
    an allele is carried by a run of them from either end, as if it arose once on a genealogy. The run's length aims at
    a frequency that is log-uniform from 2% to 50%.
    """
    gaps = rng.gamma(0.5, 2 * CM_PER_SNP, snps)
    jump = np.append(1.0, np.maximum(-np.expm1(-JUMPS_PER_CM * gaps[1:]), 1e-5))
    shares = 1 / np.arange(1, MOTIFS + 1)
    shares /= shares.sum()
    blocks = np.cumsum(gaps > HOTSPOT_CM)
    orders = np.argsort(rng.random((blocks[-1] + 1, MOTIFS)), axis=1)[blocks]
    orders = np.where(rng.random((snps, 1)) < 0.5, orders, orders[:, ::-1])
    aims = np.exp(rng.uniform(np.log(0.02), np.log(0.5), (snps, 1)))
    lengths = np.abs(np.cumsum(shares[orders], axis=1) - aims).argmin(axis=1)
    carried = np.argsort(orders, axis=1) <= lengths[:, None]
    return HaplotypeModel(jump, np.tile(shares, (snps, 1)), np.where(carried, 1 - MUTATION, MUTATION)), np.cumsum(gaps)
