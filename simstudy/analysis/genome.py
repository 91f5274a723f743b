"""A GWAS, from files or arrays: the cohort, its knockoffs, the principal components, each method, and the findings."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from simstudy.analysis.cache import Cache
from simstudy.analysis.choice import check_draws, choose_method
from simstudy.analysis.cohort import STAGES, open_cohort
from simstudy.analysis.comparison import choose_rivals
from simstudy.analysis.loci import Plan, analyse_trait
from simstudy.analysis.options import SnpOptions
from simstudy.analysis.origin import python_call
from simstudy.analysis.panels import build_layers
from simstudy.analysis.phenotypes import choose_phenotypes
from simstudy.analysis.saving import claim_folder
from simstudy.errors import InputError, check_alpha, check_at_least, listing
from simstudy.families import FAMILIES
from simstudy.frames.dates import DateOrder
from simstudy.frames.inputs import as_names, as_seed, as_table, check_numbers
from simstudy.frames.sample import Missing, Names, prepare_sample
from simstudy.frames.subgroups import for_knockoffs
from simstudy.genetics.subset import Subset
from simstudy.io.formats import GenotypeFiles, Paths, as_paths
from simstudy.matrix import Array
from simstudy.methods.catalogue import AnyMethod
from simstudy.methods.conjunction import Test
from simstudy.threads import use_threads


def gwas(
    genotypes: Array | Paths | GenotypeFiles | None = None,
    snps: pd.DataFrame | None = None,
    phenotypes: Any = None,
    outcome: Names | None = None,
    covariates: Names | None = (),
    split_on: Names | None = None,
    *,
    knockoffs: Array | Paths | None = None,
    covar: Any = None,
    maps: Paths = (),
    resolution: float | Sequence[float] | None = None,
    draws: int | None = None,
    motifs: int | None = None,
    iterations: int | None = None,
    maf: float | None = None,
    max_missing: float | None = None,
    mind: float | None = None,
    sex_chromosomes: bool = False,
    chr_set: int | None = None,
    chromosomes: Any = None,
    keep: Any = None,
    remove: Any = None,
    extract: Any = None,
    exclude: Any = None,
    pcs: int = 0,
    method: AnyMethod = "joint_alkf",
    compare: bool | Names = False,
    alpha: float = 0.1,
    seed: int | Generator = 0,
    family: str | None = None,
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
) -> Any:
    """Find the subgroups in which each group of SNPs matters, with the FDR at most `alpha`.

    It returns an `Analysis`. For a list of outcomes, which share one set of knockoffs, it returns one for each by name.

    Files give the numbers of the command `simstudy gwas`. Arrays are taken as they are, with the alleles that they
    count and no default `maf` or `max_missing`, and a seed draws other knockoffs for them.

    genotypes: PLINK 1 or PLINK 2 prefixes, or VCF, BCF or BGEN files, one or a list; or an array of counts 0, 1
        or 2 (n, p) or of phased alleles (n, 2, p), in which a missing call is negative or NaN.
    snps: for an array, a row for each column, sorted by position, with `chrom`, `snp` and `bp`, and perhaps `cm`.
    phenotypes: for files, one or a list of files or tables with `IID`, with PLINK's codes for missing; by default the
        genotypes' own. For an array, a table with its rows.
    covar: more of those, whose columns are all covariates unless `covariates` names some of them.
    knockoffs: the prefixes or the folder of knockoff files, which hold the genotypes too. For an array, an array
        (n, p) for the groups in `snps["group"]`. By default they are drawn from a haplotype model with `motifs` (16)
        motifs, fitted by `iterations` (30) of EM, for groups that span at most `resolution` (0.1) cM. Several
        resolutions share that model, and each has its own FDR.
    maps: files of genetic maps. Without them the SNPs' own cM are used, or else 1 cM/Mb.
    maf, max_missing: the least minor allele frequency and the largest share of missing calls; 0.01 and 0.1 for
        genotype files. Sex chromosomes are left out too, unless `sex_chromosomes` is true.
    mind, chr_set, chromosomes, keep, remove, extract, exclude: PLINK's flags. A list is files, or a set of IDs.
    pcs: how many principal components to adjust for.
    compare: the names of further methods to run, or True for global_kf, fixed_lkf and separate_kf.
    cache: a folder that keeps the finished stages for later calls, as `--out` does. It changes no number. Without
        one, no file is left behind.

    The other arguments are those of `analyze`.
    """
    seed = as_seed(seed)
    snps = None if snps is None else as_table(snps, "snps")
    if isinstance(genotypes, np.ma.MaskedArray):
        genotypes = np.ma.filled(genotypes.astype(np.float32), np.nan)
    origin = python_call("gwas", locals(), phenotypes, covar, maps)
    # All that can be wrong with the input is found before the knockoffs are drawn.
    check_numbers(
        {"pcs": pcs, "bins": bins, "min_rows": min_rows, "workers": workers},
        {"alpha": alpha},
        required=["alpha", "bins"],
    )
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
        mind=mind,
        sex_chromosomes=sex_chromosomes,
        chr_set=chr_set,
        subset=Subset(keep, remove, extract, exclude, chromosomes),
        seed=seed,
    )
    main, replaced = choose_method(method, min_rows, max_splits=max_splits, offset=offset, r=r, test=test)
    min_rows = main.options.get("min_rows", min_rows)
    choices = [main, *choose_rivals(compare, main.name, main.options.get("offset"))]
    for choice in choices:
        choice.check_genotypes()
    if family is not None and FAMILIES.named(family).loss is None:
        taken = " and ".join(name for name in FAMILIES if FAMILIES[name].loss)
        raise InputError(f"gwas takes the {taken} families, not {family}")
    check_draws(draws, choices, knockoffs is not None)
    folder = None if cache is None else Path(cache)
    if folder is not None:
        claim_folder(folder)

    with use_threads(workers), open_cohort(genotypes, snps, knockoffs, options, folder) as cohort:
        named = as_names(outcome, "outcome"), as_names(covariates, "covariate"), as_names(split_on, "split-on")
        table, rows, outcomes, adjusted, notes = choose_phenotypes(cohort, phenotypes, covar, *named, family)
        if isinstance(outcome, str) and len(outcomes) > 1:
            raise InputError(f"the outcome must be one column, but '{outcome}' matches {listing(outcomes)}")
        traits = {}
        for name in outcomes:
            levels = reference
            if isinstance(reference, Mapping):  # `prepare_sample` refuses anything else
                levels = {key: own for key, own in reference.items() if key == name or key not in outcomes}
            reading: dict[str, Any] = {"categorical": categorical, "reference": levels, "date_order": date_order}
            sample = prepare_sample(table, name, (), adjusted, split_on, missing=missing, bins=bins, **reading)
            sample, pooling = for_knockoffs(sample, min_rows)
            traits[name] = (sample, sample.response(family), rows[sample.kept], pooling)
        layers, of_snps = build_layers(cohort, options, draws or 1, Cache(folder and folder / STAGES))
        plan, analyses = Plan(choices, alpha, seed, pcs, cohort.conventions.filter_stream), {}
        for name, (sample, response, own, pooling) in traits.items():
            said, label = [*replaced, *pooling, *notes, *cohort.notes, *of_snps], name * (len(traits) > 1)
            analyses[name] = replace(analyse_trait(plan, layers, sample, response, own, said, label), _origin=origin)
    return analyses if outcome is not None and not isinstance(outcome, str | int) else analyses[outcomes[0]]
