"""A GWAS, from files or arrays: the cohort, its knockoffs, the principal components, each method, and the findings."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simstudy._utils.declaring import takes
from simstudy._utils.threads import use_threads
from simstudy.analysis.cache import Cache
from simstudy.analysis.comparison import choose_rivals
from simstudy.analysis.gwas.cohort import STAGES, open_cohort
from simstudy.analysis.gwas.panels import build_layers
from simstudy.analysis.gwas.phenotypes import choose_phenotypes
from simstudy.analysis.gwas.resolutions import Plan, analyse_trait
from simstudy.analysis.gwas.snp_options import SnpOptions
from simstudy.analysis.method_choice import check_draws, choose_method
from simstudy.analysis.origin import python_call
from simstudy.analysis.saving import claim_folder
from simstudy.errors import InputError, check_alpha, check_at_least, listing
from simstudy.families import FAMILIES
from simstudy.io.genotypes.formats import GenotypeFiles, Paths
from simstudy.matrix import Array
from simstudy.options import GWAS, METHOD_OPTIONS, READING
from simstudy.preprocessing.inputs import as_names, as_seed, as_table
from simstudy.preprocessing.pooling import for_knockoffs
from simstudy.preprocessing.sample import Names, prepare_sample


@takes(GWAS)
def gwas(
    genotypes: Array | Paths | GenotypeFiles | None = None,
    snps: pd.DataFrame | None = None,
    phenotypes: Any = None,
    outcome: Names | None = None,
    covariates: Names | None = (),
    split_on: Names | None = None,
    *,
    compare: bool | Names = False,
    cache: str | Path | None = None,
    **options: Any,
) -> Any:
    """Find the subgroups in which each group of SNPs matters, with the FDR at most `alpha`.

    Files give the numbers of the command `simstudy gwas`. Arrays are taken as they are, with the alleles that they
    count and no default `maf` or `max_missing`, and a seed draws other knockoffs for them.

    Parameters
    ----------
    genotypes : paths or ndarray, optional
        PLINK 1 or PLINK 2 prefixes, or VCF, BCF or BGEN files, one or a list; or an array of counts 0, 1 or 2 (n, p)
        or of phased alleles (n, 2, p), in which a missing call is negative or NaN.
    snps : DataFrame, optional
        For an array, a row for each column, sorted by position, with `chrom`, `snp` and `bp`, and perhaps `cm`.
    phenotypes : path, table or list of them, optional
        For files, tables with `IID`, with PLINK's codes for missing; by default the genotypes' own. For an array, a
        table with its rows.
    outcome : str or list of str, optional
        The trait, or several, which share one set of knockoffs. By default the only one.
    covariates : str or list of str, optional
        The columns to adjust for.
    split_on : str or list of str, optional
        The covariates that may define subgroups; all of them by default.
    compare : bool or list of str, default False
        The names of further methods to run, or True for global_kf, fixed_lkf and separate_kf.
    cache : path, optional
        A folder that keeps the finished stages for later calls, as `--out` does. It changes no number. Without one, no
        file is left behind.
    {options}

    Returns
    -------
    Analysis or dict
        For a list of outcomes, an `Analysis` for each by name.
    """
    options["seed"] = seed = as_seed(options["seed"])
    alpha, family, knockoffs, draws, pcs = (options[name] for name in ("alpha", "family", "knockoffs", "draws", "pcs"))
    snps = None if snps is None else as_table(snps, "snps")
    if isinstance(genotypes, np.ma.MaskedArray):
        genotypes = np.ma.filled(genotypes.astype(np.float32), np.nan)
    inputs = {"genotypes": genotypes, "snps": snps, "phenotypes": phenotypes, "outcome": outcome}
    inputs |= {"covariates": covariates, "split_on": split_on, "compare": compare, "cache": cache}
    # All that can be wrong with the input is found before the knockoffs are drawn.
    check_alpha(alpha)
    check_at_least(0, pcs=pcs)
    snp_options = SnpOptions.of(options)
    min_rows = options["min_rows"]
    main, replaced = choose_method(options["method"], min_rows, **METHOD_OPTIONS.pick(options))
    min_rows = main.options.get("min_rows", min_rows)
    origin = python_call("gwas", inputs | options, main)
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

    with use_threads(options["workers"]), open_cohort(genotypes, snps, knockoffs, snp_options, folder) as cohort:
        named = as_names(outcome, "outcome"), as_names(covariates, "covariate"), as_names(split_on, "split-on")
        table, rows, outcomes, adjusted, notes = choose_phenotypes(
            cohort, phenotypes, options["covar"], *named, family, READING.pick(options)
        )
        if isinstance(outcome, str) and len(outcomes) > 1:
            raise InputError(f"the outcome must be one column, but '{outcome}' matches {listing(outcomes)}")
        traits = {}
        for name in outcomes:
            levels = reference = options["reference"]
            if isinstance(reference, Mapping):  # `prepare_sample` refuses anything else
                levels = {key: own for key, own in reference.items() if key == name or key not in outcomes}
            sample = prepare_sample(table, name, (), adjusted, split_on, options | {"reference": levels, "na": None})
            sample, pooling = for_knockoffs(sample, min_rows)
            traits[name] = (sample, sample.response(family), rows[sample.kept], pooling)
        layers, of_snps = build_layers(cohort, snp_options, draws or 1, Cache(folder and folder / STAGES))
        plan, analyses = Plan(choices, alpha, seed, pcs, cohort.conventions.filter_stream), {}
        for name, (sample, response, own, pooling) in traits.items():
            said, label = [*replaced, *pooling, *notes, *cohort.notes, *of_snps], name * (len(traits) > 1)
            analyses[name] = replace(analyse_trait(plan, layers, sample, response, own, said, label), _origin=origin)
    return analyses if outcome is not None and not isinstance(outcome, str | int) else analyses[outcomes[0]]
