"""A polygenic trait with global and local effects, on simulated or real genotypes (Section 3.2)."""

import tempfile
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from numpy.random import Generator, default_rng

from simstudy._utils import limits
from simstudy._utils.signatures import Amplitude, Between, Count, File, Files, SampleSize, Seed, Share
from simstudy.data import Dataset, Factor, Truth
from simstudy.errors import InputError
from simstudy.genetics.fit import MAX_MOTIFS, MOTIFS
from simstudy.genetics.groups import group_snps
from simstudy.genetics.model import HaplotypeModel
from simstudy.genetics.quality import Filters, read_minor
from simstudy.genetics.random_chromosome import random_chromosome
from simstudy.genetics.screening import screen_cohort
from simstudy.genetics.subset import Subset
from simstudy.io.genotypes.formats import VCF_ENDINGS
from simstudy.io.genotypes.plink import open_plink, plink_files
from simstudy.io.genotypes.vcf import open_vcf
from simstudy.knockoffs.chromosomes import Recipe, fit_chromosome, grouped_snps
from simstudy.knockoffs.hmm import hmm_knockoffs, inbred_knockoffs
from simstudy.matrix import Array


def _is_vcf(path: str) -> bool:
    return path.lower().endswith(VCF_ENDINGS)


def _genotype_files(path: str) -> list[Path]:
    return [Path(path)] if _is_vcf(path) else plink_files(path)


def genetic(
    rng: Generator,
    *,
    n: SampleSize = 4420,
    amplitude: Amplitude = 15.0,
    sparsity: Share = 0.01,
    prop_global: Share = 0.5,
    covariates: Literal[1, 2] = 2,
    resolution: Annotated[float, Between(0)] = 0.02,
    snps: Count = 8832,
    genome_seed: Seed = 0,
    genotypes: Annotated[str, Files(_genotype_files)] | None = None,
    genetic_map: File | None = None,
    maf: Annotated[float, Between(0, 0.5)] = 0.01,
    motifs: Annotated[int, Between(1, MAX_MOTIFS)] = MOTIFS,
) -> tuple[Dataset, Truth]:
    """Y = G·β₀ + (G·β₁)·1{Z_1 = 0} + N(0, 1), with fair coins for covariates and groups of SNPs for variables.

    `sparsity` of the SNPs are causal, one to a group. `prop_global` of those have β₀ = ±amplitude/√n, and the rest
    β₁ = ±amplitude/√n₀, with n₀ the number of individuals who have Z_1 = 0.

    By default G has `snps` columns, drawn from the haplotype model that `genome_seed` decides, and exact knockoffs.
    With `genotypes`, a PLINK prefix or a VCF file, G is n of its individuals at the autosomal SNPs that pass `maf`, and
    the knockoffs come from a model with `motifs` motifs fitted to the whole file.

    Parameters
    ----------
    rng : numpy.random.Generator
        The source of the individuals, the knockoffs, the effects and the noise.
    n : int, default 4420
        The number of individuals.
    amplitude : float, default 15.0
        The size of an effect, times the square root of the number of individuals it acts in.
    sparsity : float, default 0.01
        The share of the SNPs that are causal.
    prop_global : float, default 0.5
        The share of those whose effect is global.
    covariates : {1, 2}, default 2
        The number of binary covariates. Only the first modifies an effect.
    resolution : float, default 0.02
        The longest span of a group of SNPs, in cM.
    snps : int, default 8832
        The number of simulated SNPs.
    genome_seed : int, default 0
        Decides the simulated haplotype model, which is the same in every replicate.
    genotypes : path, optional
        A PLINK prefix or a VCF file, to use in place of simulated genotypes.
    genetic_map : path, optional
        A genetic map for `genotypes`.
    maf : float, default 0.01
        The least minor allele frequency of a SNP of `genotypes`.
    motifs : int, default 16
        The number of motifs in the model that is fitted to `genotypes`.

    Returns
    -------
    data : Dataset
        The genotypes and their knockoffs, with a variable for each group of SNPs.
    truth : Truth
        The causal groups, each individual's coefficients, and the heritability among its `measures`.

    Examples
    --------
    >>> import numpy as np
    >>> data, truth = genetic(np.random.default_rng(0), n=100, snps=300)
    >>> data.x.shape, len(truth.variables)
    ((100, 300), 3)
    """
    if genotypes is None:
        limits.GENOTYPES.check(n * snps, "a replicate")
        model, groups = _simulated_genome(snps, resolution, genome_seed)
        paths = model.draw_paths(n, rng)
        x = model.emit(paths, rng)
        knockoffs = model.emit(model.knock_off_paths(paths, groups, rng), rng)
    else:
        genome = _real_genome(genotypes, genetic_map, resolution, maf, motifs)
        x, knockoffs, groups = _draw_real(genome, n, rng)
    causal, causal_snps = _choose_causal(groups, sparsity, rng)
    count = len(causal)
    is_global = rng.permutation(count) < round(prop_global * count)

    z = rng.integers(2, size=(n, covariates))
    affected = is_global[:, None] | (z[:, 0] == 0)
    scale = amplitude * rng.choice([-1.0, 1.0], count) / np.sqrt(np.maximum(affected.sum(axis=1), 1))
    coefficients = scale[:, None] * affected
    signal = (coefficients * x.T[causal_snps]).sum(axis=0)
    y = signal + rng.standard_normal(n)
    factors = tuple(Factor(f"Z_{k + 1}", z[:, k], (f"Z_{k + 1}=0", f"Z_{k + 1}=1")) for k in range(covariates))
    data = Dataset(x=x, knockoffs=knockoffs, groups=groups, y=y, z=z * 1.0, factors=factors, wide=True)
    non_null = scale != 0
    measures = {"heritability": signal.var() / y.var()}
    return data, Truth(causal[non_null], coefficients[non_null], is_global[non_null], measures)


def _choose_causal(groups: Array, sparsity: float, rng: Generator) -> tuple[Array, Array]:
    """The causal groups, in order, and the one causal SNP of each."""
    count = round(sparsity * len(groups))
    sizes = np.bincount(groups)
    if count > len(sizes):
        raise InputError(f"scenario.sparsity={sparsity} asks for {count} causal groups, but there are {len(sizes)}")
    causal = np.sort(rng.choice(len(sizes), count, replace=False))
    first_snps = np.searchsorted(groups, causal)
    return causal, first_snps + rng.integers(sizes[causal])


@lru_cache(maxsize=4)
def _simulated_genome(snps: int, resolution: float, seed: int) -> tuple[HaplotypeModel, Array]:
    model, centimorgans = random_chromosome(snps, default_rng(seed))
    return model, group_snps(centimorgans, resolution)


@dataclass(frozen=True)
class _Chromosome:
    calls: Array
    model: HaplotypeModel
    groups: Array
    is_inbred: bool


@lru_cache(maxsize=2)
def _real_genome(path: str, genetic_map: str | None, resolution: float, maf: float, motifs: int) -> list[_Chromosome]:
    """Read and fitted once in each worker."""
    with tempfile.TemporaryDirectory() as scratch:
        source = open_vcf(Path(path), Path(scratch)) if _is_vcf(path) else open_plink([path])
        source = screen_cohort(source, Subset(), Filters(maf=maf))[0]
        maps = [Path(genetic_map)] if genetic_map else []
        snps, _ = grouped_snps(source, Filters(maf=maf), maps, resolution)
        everyone = np.arange(len(source.people))
        return [
            _Chromosome(
                calls=read_minor(source, everyone, chromosome_snps),
                model=fit_chromosome(source, chromosome_snps, Recipe(motifs=motifs)),
                groups=chromosome_snps["group"].to_numpy(),
                is_inbred=name in source.inbred,
            )
            for name, chromosome_snps in snps.groupby("chrom", sort=False)
        ]


def _draw_real(genome: list[_Chromosome], n: int, rng: Generator) -> tuple[Array, Array, Array]:
    """The genotypes and knockoffs (n, p) of n individuals, and the SNPs' groups (p,) counted across the chromosomes."""
    n_people = len(genome[0].calls)
    if n > n_people:
        raise InputError(f"scenario.n is {n}, but scenario.genotypes has only {n_people} individuals")
    rows = np.sort(rng.choice(n_people, n, replace=False))
    x, knockoffs, groups = [], [], []
    first_group = 0
    for chromosome in genome:
        draw = inbred_knockoffs if chromosome.is_inbred else hmm_knockoffs
        calls, copies = draw(chromosome.calls[rows], chromosome.model, chromosome.groups, rng)
        x.append(calls)
        knockoffs.append(copies)
        groups.append(chromosome.groups + first_group)
        first_group += int(chromosome.groups[-1]) + 1
    return np.hstack(x), np.hstack(knockoffs), np.concatenate(groups)
