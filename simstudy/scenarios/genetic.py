"""A polygenic trait with global and local effects, on simulated or real genotypes (Section 3.2)."""

import tempfile
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from numpy.random import Generator, default_rng

from simstudy._utils import limits
from simstudy._utils.signatures import Amplitude, Between, Count, File, Files, SampleSize, Seed, Share
from simstudy.data import Dataset, Factor, Truth
from simstudy.errors import InputError
from simstudy.genetics.components import principal_components
from simstudy.genetics.fit import MAX_MOTIFS, MOTIFS
from simstudy.genetics.groups import group_snps
from simstudy.genetics.inheritance import diverged, draw_sibships
from simstudy.genetics.kinship import AXES
from simstudy.genetics.model import HaplotypeModel
from simstudy.genetics.pedigrees import Models, family_labels
from simstudy.genetics.quality import Filters, read_minor
from simstudy.genetics.random_chromosome import random_chromosome
from simstudy.genetics.relatedness import RelatedPairs, find_related_pairs
from simstudy.genetics.screening import screen_cohort
from simstudy.genetics.subset import Subset
from simstudy.io.genotypes.formats import VCF_ENDINGS
from simstudy.io.genotypes.plink import open_plink, plink_files
from simstudy.io.genotypes.vcf import open_vcf
from simstudy.knockoffs.chromosomes import Recipe, fit_chromosome, grouped_snps
from simstudy.knockoffs.hmm import hmm_knockoffs, inbred_knockoffs
from simstudy.matrix import Array, numbered, standardised
from simstudy.relatives import Relatives

LARGEST_SIBSHIP = 100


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
    siblings: Share = 0.0,
    sibship: Annotated[int, Between(2, LARGEST_SIBSHIP)] = 2,
    populations: Count = 1,
    family_effect: Amplitude = 0.0,
    ancestry_effect: Amplitude = 0.0,
    relatives: Literal["auto", "ignore"] = "auto",
    pcs: Annotated[int, Between(0)] | None = None,
) -> tuple[Dataset, Truth]:
    """Simulate a genome-wide association study in which some SNPs act in only half of the individuals.

    The trait is Y = G·β₀ + (G·β₁)·1{Z_1 = 0} + N(0, 1), where G holds the genotypes. Each covariate Z is 0 or 1 with
    probability 1/2. The variables to test are groups of neighbouring SNPs, and a group has at most one causal SNP.

    A global effect has β₀ = ±amplitude/√n. A local effect has β₁ = ±amplitude/√n₀, where n₀ is the number of
    individuals with Z_1 = 0.

    By default the genotypes are drawn from a simulated haplotype model, and the knockoffs are exact. With `genotypes`,
    n individuals are sampled from your file, at the autosomal SNPs that pass `maf`. The knockoffs then come from a
    haplotype model fitted to the whole file.

    With siblings or several populations, the knockoffs are drawn as `gwas` draws them: independently for each
    individual, from one model for everyone. The trait may then also have effects of family and of ancestry, for which
    the methods adjust.

    Parameters
    ----------
    rng : numpy.random.Generator
        The random number generator for the individuals, the knockoffs, the effects and the noise.
    n : int, default 4420
        The number of individuals.
    amplitude : float, default 15.0
        The size of an effect, multiplied by the square root of the number of individuals in whom it acts.
    sparsity : float, default 0.01
        The proportion of the SNPs that are causal.
    prop_global : float, default 0.5
        The proportion of the causal SNPs whose effect is global, which means present in everyone.
    covariates : {1, 2}, default 2
        The number of binary covariates. Only the first modifies the effects.
    resolution : float, default 0.02
        The largest width of a group of SNPs, in centimorgans.
    snps : int, default 8832
        The number of simulated SNPs.
    genome_seed : int, default 0
        The seed of the simulated haplotype model, which is the same in every replicate.
    genotypes : path, optional
        A PLINK prefix or a VCF file, to use instead of simulated genotypes.
    genetic_map : path, optional
        A genetic map for `genotypes`.
    maf : float, default 0.01
        The smallest minor allele frequency of the SNPs that are kept from `genotypes`.
    motifs : int, default 16
        The number of hidden states in the haplotype model that is fitted to `genotypes`.
    siblings : float, default 0.0
        The proportion of the simulated individuals who have a sibling in the sample.
    sibship : int, default 2
        The number of siblings in each family that has any.
    populations : int, default 1
        The number of simulated populations, which differ in their allele frequencies.
    family_effect : float, default 0.0
        The standard deviation of a normal random effect that the members of a family share. With `genotypes`, the
        families are those that `gwas` would find.
    ancestry_effect : float, default 0.0
        The standard deviation of the effect of the population. With `genotypes`, it is the effect of the first
        principal component.
    relatives : {"auto", "ignore"}, default "auto"
        Whether the methods adjust for families ("auto") or not ("ignore"). It matters only with `siblings` or a
        `family_effect`.
    pcs : int, optional
        The number of principal components among the covariates. The default is 10 if there are several `populations` or
        an `ancestry_effect`, and 0 otherwise.

    Returns
    -------
    data : Dataset
        The genotypes and their knockoffs, with one variable for each group of SNPs.
    truth : Truth
        The causal groups and their coefficients in each individual. Its `measures` include the heritability.

    Examples
    --------
    >>> import numpy as np
    >>> from simstudy import scenarios
    >>> data, truth = scenarios.genetic(np.random.default_rng(0), n=100, snps=300)
    >>> data.x.shape, len(truth.variables)
    ((100, 300), 3)
    """
    if genotypes is None:
        limits.GENOTYPES.check(n * snps, "a replicate")
        genome = _simulated_genome(snps, resolution, genome_seed, populations)
        cohort = _draw_simulated(genome, _sibships(n, siblings, sibship), rng)
    elif siblings or populations > 1:
        raise InputError(
            "scenario.siblings and scenario.populations are simulated, so they cannot go with scenario.genotypes"
        )
    else:
        chromosomes = _real_genome(genotypes, genetic_map, resolution, maf, motifs)
        cohort = _draw_real(chromosomes, n, rng, with_families=family_effect > 0, with_ancestry=ancestry_effect > 0)
    x, knockoffs, groups = cohort.x, cohort.knockoffs, cohort.groups
    causal, causal_snps = _choose_causal(groups, sparsity, rng)
    count = len(causal)
    is_global = rng.permutation(count) < round(prop_global * count)

    z = rng.integers(2, size=(n, covariates))
    affected = is_global[:, None] | (z[:, 0] == 0)
    scale = amplitude * rng.choice([-1.0, 1.0], count) / np.sqrt(np.maximum(affected.sum(axis=1), 1))
    coefficients = scale[:, None] * affected
    signal = (coefficients * x.T[causal_snps]).sum(axis=0)
    y = signal + rng.standard_normal(n)
    if family_effect or ancestry_effect:
        y += family_effect * rng.standard_normal(n)[cohort.families] + ancestry_effect * cohort.ancestry
    if pcs is None:
        pcs = AXES if populations > 1 or ancestry_effect else 0
    adjusted_for = np.column_stack([z, principal_components(x, knockoffs, pcs, rng)]) if pcs else z * 1.0
    shared = _fitted_relatives(cohort, y, adjusted_for) if relatives == "auto" and (siblings or family_effect) else None
    factors = tuple(Factor(f"Z_{k + 1}", z[:, k], (f"Z_{k + 1}=0", f"Z_{k + 1}=1")) for k in range(covariates))
    data = Dataset(
        x=x, knockoffs=knockoffs, groups=groups, y=y, z=adjusted_for, factors=factors, wide=True, relatives=shared
    )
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


@dataclass(frozen=True)
class _Cohort:
    """The genotypes and knockoffs (n, p), and the SNPs' groups (p,).

    `families` (n,) has labels below n, `pairs` the relatives that the methods may be told of, and `ancestry` (n,) a
    standardised score.
    """

    x: Array
    knockoffs: Array
    groups: Array
    families: Array
    pairs: RelatedPairs
    ancestry: Array


def _fitted_relatives(cohort: _Cohort, y: Array, z: Array) -> Relatives | None:
    models = Models.of(cohort.pairs, len(y))
    return None if models is None else models.choose(y, z, cohort.x, cohort.knockoffs).relatives


@dataclass(frozen=True)
class _Genome:
    """The model of each of the `populations`, and the `pooled` one that the knockoffs come from."""

    populations: list[HaplotypeModel]
    pooled: HaplotypeModel
    centimorgans: Array
    groups: Array


@lru_cache(maxsize=4)
def _simulated_genome(snps: int, resolution: float, seed: int, populations: int) -> _Genome:
    rng = default_rng(seed)
    model, centimorgans = random_chromosome(snps, rng)
    models = diverged(model, populations, rng) if populations > 1 else [model]
    pooled = replace(model, weights=np.mean([each.weights for each in models], axis=0))
    return _Genome(models, pooled, centimorgans, group_snps(centimorgans, resolution))


def _sibships(n: int, share: float, size: int) -> Array:
    """Each individual's sibship (n,). The full ones come first, and the singles after them."""
    n_full = min(round(share * n / size), n // size)
    sizes = np.repeat([size, 1], [n_full, n - size * n_full])
    return np.repeat(np.arange(len(sizes)), sizes)


def _draw_simulated(genome: _Genome, sibships: Array, rng: Generator) -> _Cohort:
    pooled = genome.pooled
    pairs = RelatedPairs.of_siblings(sibships)
    if len(pairs) or len(genome.populations) > 1:
        paths, populations = draw_sibships(genome.populations, sibships, genome.centimorgans, rng)
    else:
        paths, populations = pooled.draw_paths(len(sibships), rng), np.zeros(len(sibships))
    x = pooled.emit(paths, rng)
    knockoffs = pooled.emit(pooled.knock_off_paths(paths, genome.groups, rng), rng)
    return _Cohort(x, knockoffs, genome.groups, sibships, pairs, standardised(populations))


@dataclass(frozen=True)
class _Chromosome:
    calls: Array
    model: HaplotypeModel
    groups: Array
    snps: pd.DataFrame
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
                snps=chromosome_snps[["chrom", "bp"]],
                is_inbred=name in source.inbred,
            )
            for name, chromosome_snps in snps.groupby("chrom", sort=False)
        ]


def _draw_real(
    genome: list[_Chromosome], n: int, rng: Generator, *, with_families: bool, with_ancestry: bool
) -> _Cohort:
    """n individuals, with the groups counted across the chromosomes. Families and ancestry are found only if wanted."""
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
    cohort = _Cohort(
        np.hstack(x), np.hstack(knockoffs), np.concatenate(groups), np.arange(n), RelatedPairs.none(), np.zeros(n)
    )
    if with_families:
        pairs = find_related_pairs(cohort.x, pd.concat([chromosome.snps for chromosome in genome]))
        if not len(pairs):
            raise InputError("scenario.family_effect needs relatives, and none can be found in scenario.genotypes")
        cohort = replace(cohort, families=numbered(family_labels(pairs, n)), pairs=pairs)
    if with_ancestry:  # its own stream, so that the size of the effect changes no other draw
        leading = principal_components(cohort.x, cohort.x, 1, default_rng(0))[:, 0]
        cohort = replace(cohort, ancestry=standardised(leading))
    return cohort
