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
    genotypes: Annotated[str, Files(lambda path: [Path(path)] if _is_vcf(path) else plink_files(path))] | None = None,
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
    """
    if genotypes is None:
        limits.GENOTYPES.check(n * snps, "a replicate")
        model, groups = _simulated_genome(snps, resolution, genome_seed)
        hidden = model.draw_paths(n, rng)
        x, knockoffs = model.emit(hidden, rng), model.emit(model.knock_off_paths(hidden, groups, rng), rng)
    else:
        x, knockoffs, groups = _draw_real(_real_genome(genotypes, genetic_map, resolution, maf, motifs), n, rng)
    count, sizes = round(sparsity * len(groups)), np.bincount(groups)
    if count > len(sizes):
        raise InputError(f"scenario.sparsity={sparsity} asks for {count} causal groups, but there are {len(sizes)}")
    causal = np.sort(rng.choice(len(sizes), count, replace=False))
    causal_snps = np.searchsorted(groups, causal) + rng.integers(sizes[causal])
    is_global = rng.permutation(count) < round(prop_global * count)

    z = rng.integers(2, size=(n, covariates))
    affected = is_global[:, None] | (z[:, 0] == 0)
    scale = amplitude * rng.choice([-1.0, 1.0], count) / np.sqrt(np.maximum(affected.sum(axis=1), 1))
    coefficients = scale[:, None] * affected
    signal = (coefficients * x.T[causal_snps]).sum(axis=0)
    y = signal + rng.standard_normal(n)
    factors = tuple(Factor(f"Z_{k + 1}", z[:, k], (f"Z_{k + 1}=0", f"Z_{k + 1}=1")) for k in range(covariates))
    data = Dataset(x=x, knockoffs=knockoffs, groups=groups, y=y, z=z * 1.0, factors=factors, wide=True)
    real = scale != 0
    return data, Truth(causal[real], coefficients[real], is_global[real], {"heritability": signal.var() / y.var()})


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
        snps, _ = grouped_snps(source, Filters(maf=maf), [Path(genetic_map)] if genetic_map else [], resolution)
        return [
            _Chromosome(
                read_minor(source, np.arange(len(source.people)), own),
                fit_chromosome(source, own, Recipe(motifs=motifs)),
                own["group"].to_numpy(),
                chrom in source.inbred,
            )
            for chrom, own in snps.groupby("chrom", sort=False)
        ]


def _draw_real(genome: list[_Chromosome], n: int, rng: Generator) -> tuple[Array, Array, Array]:
    if n > len(genome[0].calls):
        raise InputError(f"scenario.n is {n}, but scenario.genotypes has only {len(genome[0].calls)} individuals")
    rows = np.sort(rng.choice(len(genome[0].calls), n, replace=False))
    x, knockoffs = zip(
        *(
            (inbred_knockoffs if own.is_inbred else hmm_knockoffs)(own.calls[rows], own.model, own.groups, rng)
            for own in genome
        ),
        strict=True,
    )
    firsts = np.cumsum([0, *(own.groups[-1] + 1 for own in genome[:-1])])
    return (
        np.hstack(x),
        np.hstack(knockoffs),
        np.concatenate([own.groups + first for own, first in zip(genome, firsts, strict=True)]),
    )
