"""A GWAS, from files or arrays: the cohort, its knockoffs, the principal components, each method, and the findings."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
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
from simstudy.analysis.gwas.phenotypes import Phenotypes, choose_phenotypes
from simstudy.analysis.gwas.relatives import CohortRelatives, cohort_relatives, given_pairs
from simstudy.analysis.gwas.resolutions import Plan, TraitSample, analyse_trait
from simstudy.analysis.gwas.snp_options import SnpOptions
from simstudy.analysis.method_choice import check_draws, choose_method
from simstudy.analysis.origin import python_call
from simstudy.analysis.saving import claim_folder
from simstudy.errors import InputError, check_alpha, check_at_least, listing
from simstudy.families import FAMILIES
from simstudy.io.genotypes.formats import GenotypeFiles, Paths
from simstudy.matrix import Array
from simstudy.methods.protocol import Procedure
from simstudy.notes import Note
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
    """Find the groups of SNPs that affect a trait, and the subgroups of individuals in which they do.

    The false discovery rate (FDR) is controlled at `alpha`. With genotype files, the results equal those of the command
    `simstudy gwas`.

    An array of genotypes is used as given: its counted alleles are kept, and `maf` and `max_missing` have no defaults.
    The same seed draws different knockoffs for an array and for a file.

    Parameters
    ----------
    genotypes : paths or ndarray, optional
        The genotypes, in one of these forms:

        - One or several PLINK 1 or PLINK 2 prefixes, or VCF, BCF or BGEN files.
        - An array of shape (n, p) with allele counts 0, 1 or 2.
        - An array of shape (n, 2, p) with phased alleles.

        In an array, a missing call is negative or NaN.
    snps : DataFrame, optional
        Describes the SNPs when `genotypes` is an array. It has one row for each SNP, sorted by position, with the
        columns `chrom`, `snp` and `bp`, and optionally `cm`.
    phenotypes : path, table or list of them, optional
        The traits and covariates. With genotype files, each table needs a column `IID` and may use PLINK's codes for
        missing values; by default the phenotypes in the genotype files are used. With an array, give one table whose
        rows match those of the array.
    outcome : str or list of str, optional
        The column of the trait. Several traits may be listed, and they share one set of knockoffs. It can be omitted if
        there is only one trait.
    covariates : str or list of str, optional
        The columns to adjust for.
    split_on : str or list of str, optional
        The covariates that may define subgroups. By default all the covariates may.
    compare : bool or list of str, default False
        The names of further methods to run for comparison. True runs `global_kf`, `fixed_lkf` and `separate_kf`.
    cache : path, optional
        A folder in which to keep each finished stage, so that a later call can reuse it, as `--out` does for the
        command. It does not change the results. Without it, no file is left behind.
    {options}

    Returns
    -------
    Analysis or dict
        The results. If `outcome` is a list, a dict that maps the name of each trait to its `Analysis`.

    Examples
    --------
    >>> import numpy as np, pandas as pd, simstudy
    >>> rng = np.random.default_rng(0)
    >>> calls = rng.binomial(2, 0.3, size=(300, 20))
    >>> snps = pd.DataFrame({"chrom": "1", "snp": [f"rs{k}" for k in range(20)], "bp": 10**6 * np.arange(1, 21)})
    >>> traits = pd.DataFrame({"height": calls[:, :12].sum(axis=1) + rng.normal(size=300)})
    >>> found = simstudy.gwas(calls, snps, traits, "height", method="global_kf")
    >>> "rs0" in found.discoveries["lead_snp"].tolist()
    True
    """
    options["seed"] = as_seed(options["seed"])
    if snps is not None:
        snps = as_table(snps, "snps")
    if isinstance(genotypes, np.ma.MaskedArray):
        genotypes = np.ma.filled(genotypes.astype(np.float32), np.nan)
    arguments = {
        "genotypes": genotypes,
        "snps": snps,
        "phenotypes": phenotypes,
        "outcome": outcome,
        "covariates": covariates,
        "split_on": split_on,
        "compare": compare,
        "cache": cache,
        **options,
    }

    # All that can be wrong with the input is found before the knockoffs are drawn.
    check_alpha(options["alpha"])
    check_at_least(0, pcs=options["pcs"])
    snp_options = SnpOptions.of(options)
    main, method_notes = choose_method(options["method"], options["min_rows"], **METHOD_OPTIONS.pick(options))
    min_rows = main.options.get("min_rows", options["min_rows"])
    origin = python_call("gwas", arguments, main)
    methods = [main, *choose_rivals(compare, main.name, main.options.get("offset"))]
    _check_methods(methods, options)
    folder = None if cache is None else Path(cache)
    if folder is not None:
        claim_folder(folder)

    with (
        use_threads(options["workers"]),
        open_cohort(genotypes, snps, options["knockoffs"], snp_options, folder) as cohort,
    ):
        chosen = choose_phenotypes(
            cohort,
            phenotypes,
            options["covar"],
            outcomes=as_names(outcome, "outcome"),
            covariates=as_names(covariates, "covariate"),
            splits=as_names(split_on, "split-on"),
            family=options["family"],
            reading=READING.pick(options),
        )
        if isinstance(outcome, str) and len(chosen.outcomes) > 1:
            raise InputError(f"the outcome must be one column, but '{outcome}' matches {listing(chosen.outcomes)}")
        samples = {name: _trait_sample(chosen, name, split_on, min_rows, options) for name in chosen.outcomes}
        pairs, pair_notes = given_pairs(options, cohort.people, cohort.places)

        stages = Cache(None if folder is None else folder / STAGES)
        layers, snp_notes = build_layers(cohort, snp_options, options["draws"] or 1, stages)
        relatives = cohort_relatives(options["relatives"], pairs, layers[0])
        filter_stream = cohort.conventions.filter_stream
        plan = Plan(methods, options["alpha"], options["seed"], options["pcs"], filter_stream, relatives)
        analyses = {}
        for name, everyone in samples.items():
            prepare = partial(_trait_sample, outcome=name, split_on=split_on, min_rows=min_rows, options=options)
            sample, left_out = _without_copies(everyone, relatives, chosen, prepare)
            notes = [
                *method_notes,
                *sample.pooling_notes,
                *chosen.notes,
                *cohort.notes,
                *pair_notes,
                *left_out,
                *snp_notes,
            ]
            label = name if len(samples) > 1 else ""
            analyses[name] = replace(analyse_trait(plan, layers, sample, notes, label), _origin=origin)
    if outcome is None or isinstance(outcome, str | int):
        return analyses[chosen.outcomes[0]]
    return analyses


def _check_methods(methods: Sequence[Procedure], options: Mapping[str, Any]) -> None:
    """Refuse a method, a family or a number of draws that a GWAS cannot run."""
    for method in methods:
        method.check_genotypes()
    family = options["family"]
    if family is not None and FAMILIES.named(family).loss is None:
        supported = " and ".join(name for name in FAMILIES if FAMILIES[name].loss)
        raise InputError(f"gwas takes the {supported} families, not {family}")
    check_draws(options["draws"], methods, has_knockoffs=options["knockoffs"] is not None)


def _trait_sample(
    phenotypes: Phenotypes, outcome: str, split_on: Names | None, min_rows: int | None, options: Mapping[str, Any]
) -> TraitSample:
    """The individuals who can be analysed for one of the outcomes, with their covariates."""
    reference = options["reference"]
    if isinstance(reference, Mapping):  # `prepare_sample` refuses anything else
        other_outcomes = [name for name in phenotypes.outcomes if name != outcome]
        reference = {column: level for column, level in reference.items() if column not in other_outcomes}
    trait_options = {**options, "reference": reference, "na": None}  # `na` was applied as the tables were read
    sample = prepare_sample(phenotypes.table, outcome, (), phenotypes.covariates, split_on, trait_options)
    sample, pooling_notes = for_knockoffs(sample, min_rows)
    return TraitSample(sample, sample.response(options["family"]), phenotypes.rows[sample.kept], pooling_notes)


def _without_copies(
    people: TraitSample,
    relatives: CohortRelatives,
    phenotypes: Phenotypes,
    prepare: Callable[[Phenotypes], TraitSample],
) -> tuple[TraitSample, list[Note]]:
    """The sample prepared again, if some of its individuals only repeat a relative; and the notes that say so."""
    rows, notes = relatives.to_analyse(people.rows, people.outcome.y, people.sample.z)
    if not notes:
        return people, []
    stays = ~np.isin(phenotypes.rows, np.setdiff1d(people.rows, rows))
    try:
        return prepare(replace(phenotypes, table=phenotypes.table[stays], rows=phenotypes.rows[stays])), notes
    except InputError as error:
        raise InputError(f"{error}. {' '.join(note.text for note in notes)}") from error
