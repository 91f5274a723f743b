"""A GWAS, from files or arrays: the cohort, its knockoffs, the principal components, each method, and the findings."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from simstudy.analysis.cache import Cache
from simstudy.analysis.choice import choose_method
from simstudy.analysis.cohort import STAGES, open_cohort
from simstudy.analysis.comparison import choose_rivals, comparison_tables
from simstudy.analysis.findings import Analysis
from simstudy.analysis.fitting import fit_method
from simstudy.analysis.origin import python_call
from simstudy.analysis.panels import SnpOptions, build_panel
from simstudy.analysis.saving import claim_folder
from simstudy.analysis.trait import Trait, components
from simstudy.data import Family
from simstudy.errors import InputError, check_alpha, check_at_least
from simstudy.frames.dates import DateOrder
from simstudy.frames.inputs import as_seed, as_table
from simstudy.frames.sample import Missing, Names, prepare_sample
from simstudy.frames.subgroups import for_knockoffs
from simstudy.io.formats import GenotypeFiles, Paths, as_paths
from simstudy.io.phenotypes import PhenotypeFile
from simstudy.matrix import Array
from simstudy.methods import Method
from simstudy.methods.compose import Procedure
from simstudy.methods.conjunction import Test
from simstudy.methods.scanning import Scan
from simstudy.threads import use_threads


def gwas(
    genotypes: Array | Paths | GenotypeFiles | None = None,
    snps: pd.DataFrame | None = None,
    phenotypes: pd.DataFrame | str | Path | PhenotypeFile | None = None,
    outcome: str | None = None,
    covariates: Names | None = (),
    split_on: Names | None = None,
    *,
    knockoffs: Array | Paths | None = None,
    maps: Paths = (),
    resolution: float | None = None,
    motifs: int | None = None,
    iterations: int | None = None,
    maf: float | None = None,
    max_missing: float | None = None,
    sex_chromosomes: bool = False,
    pcs: int = 0,
    method: str | Method | Procedure = "joint_alkf",
    compare: bool | Names = False,
    alpha: float = 0.1,
    seed: int | Generator = 0,
    family: Family | None = None,
    categorical: Names = (),
    missing: Missing = "keep",
    bins: int = 2,
    reference: Mapping[str, Any] | None = None,
    date_order: DateOrder | None = None,
    min_rows: int | None = None,
    max_splits: int | None = None,
    offset: int | None = None,
    r: int | None = None,
    test: Test | None = None,
    workers: int | None = None,
    cache: str | Path | None = None,
) -> Analysis:
    """Find the subgroups in which each group of SNPs matters, with the FDR at most `alpha`.

    Files give the numbers of the command `simstudy gwas`. Arrays are taken as they are, with the alleles that they
    count and no default `maf` or `max_missing`, and a seed draws other knockoffs for them.

    genotypes: a PLINK prefix or a list of them; a .vcf, .vcf.gz, .vcf.bgz or .bcf file; or an array of counts 0, 1
        or 2 (n, p) or of phased alleles (n, 2, p), in which a missing call is negative or NaN.
    snps: for an array, a row for each column, sorted by position, with `chrom`, `snp` and `bp`, and perhaps `cm`.
    phenotypes: for files, a file or a DataFrame with `IID`, in which −9 is missing. For an array, a DataFrame with
        its rows.
    knockoffs: the prefixes or the folder of knockoff files, which hold the genotypes too. For an array, an array
        (n, p) for the groups in `snps["group"]`. By default they are drawn from a haplotype model with `motifs` (16)
        motifs, fitted by `iterations` (30) of EM, for groups that span at most `resolution` (0.1) cM.
    maps: files of genetic maps. Without them the SNPs' own cM are used, or else 1 cM/Mb.
    maf, max_missing: the least minor allele frequency and the largest share of missing calls; 0.01 and 0.1 for
        genotype files. Sex chromosomes are left out too, unless `sex_chromosomes` is true.
    pcs: how many principal components to adjust for.
    compare: the names of further methods to run, or True for global_kf, fixed_lkf and separate_kf.
    cache: a folder that keeps the finished stages for later calls, as `--out` does. It changes no number. Without
        one, no file is left behind.

    The other arguments are those of `analyze`.
    """
    seed = as_seed(seed)
    if not isinstance(phenotypes, str | os.PathLike | PhenotypeFile | None):
        phenotypes = as_table(phenotypes, "phenotypes")
    snps = None if snps is None else as_table(snps, "snps")
    if isinstance(genotypes, np.ma.MaskedArray):
        genotypes = np.ma.filled(genotypes.astype(np.float32), np.nan)
    origin = python_call("gwas", locals(), phenotypes, maps)
    # All that can be wrong with the input is found before the knockoffs are drawn.
    if phenotypes is None or outcome is None:
        raise InputError("gwas needs phenotypes and an outcome. With files, give them by name: phenotypes=, outcome=")
    if (map_files := as_paths(maps or ())) is None:
        raise InputError("maps must be the path of a file, or a list of them")
    check_alpha(alpha)
    check_at_least(0, pcs=pcs)
    options = SnpOptions(
        maps=map_files,
        resolution=resolution,
        motifs=motifs,
        iterations=iterations,
        maf=maf,
        max_missing=max_missing,
        sex_chromosomes=sex_chromosomes,
        seed=seed,
    )
    main = choose_method(method, min_rows, max_splits=max_splits, offset=offset, r=r, test=test)
    choices = [main, *choose_rivals(compare, main.name, offset)]
    if any(isinstance(choice.method, Scan) for choice in choices):
        raise InputError("scan is for tables with tens of variables. For a trait with few loci use auto or coin_alkf.")
    if family in ("poisson", "cox"):
        raise InputError(f"gwas takes the gaussian and logistic families, not {family}")
    folder = None if cache is None else Path(cache)
    if folder is not None:
        claim_folder(folder)

    with use_threads(workers), open_cohort(genotypes, snps, phenotypes, knockoffs, folder) as cohort:
        sample = prepare_sample(
            cohort.phenotypes,
            outcome,
            (),
            covariates,
            split_on,
            categorical=categorical,
            missing=missing,
            bins=bins,
            reference=reference,
            date_order=date_order,
        )
        sample, pooling = for_knockoffs(sample, min_rows)
        response, rows = sample.response(family), cohort.rows[sample.kept]
        panel, diagnostics, knockoff_notes, stages = build_panel(cohort, options, Cache(folder and folder / STAGES))
        stages = stages.depending_on(rows)
        trait = Trait.of(panel, rows, sample, response, components(panel, rows, pcs, seed, stages))
        fits = {
            choice.name: fit_method(choice, trait.data, alpha, seed, stages, cohort.conventions.filter_stream)
            for choice in choices
        }
        results = {name: fit.result for name, fit in fits.items()}
        notes = [*trait.notes, *pooling, *cohort.notes, *knockoff_notes, *main.caveats]
        notes += [note for fit in fits.values() for note in fit.notes]
        return Analysis(
            trait.hypotheses(results[main.name]),
            response,
            main.name,
            alpha,
            notes,
            diagnostics,
            results[main.name],
            comparison=comparison_tables({name: trait.discoveries(result) for name, result in results.items()}),
            chosen=fits[main.name].method,
            _regions=trait.regions,
            _origin=origin,
        )
