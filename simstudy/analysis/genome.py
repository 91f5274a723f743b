"""The analysis of genotypes that are held in arrays."""

from typing import Any

import numpy as np
import pandas as pd

from simstudy.analysis.choice import choose_method
from simstudy.analysis.findings import Analysis
from simstudy.analysis.trait import Trait, components
from simstudy.data import Family, format_value
from simstudy.errors import InputError, check_alpha, check_at_least
from simstudy.frames.sample import Missing, Names, prepare_sample
from simstudy.genetics.fit import MOTIFS, fit_haplotype_model
from simstudy.genetics.groups import group_snps
from simstudy.genetics.model import checked_calls
from simstudy.genetics.quality import Filters, apply_masks, describe_losses, place_causes
from simstudy.io.genotypes import chromosome_name
from simstudy.io.maps import locate_snps
from simstudy.io.pairs import Panel
from simstudy.knockoffs.hmm import hmm_knockoffs
from simstudy.knockoffs.snp_diagnostics import describe_diagnostics, diagnose_genotypes
from simstudy.matrix import Array
from simstudy.methods import Method, run
from simstudy.methods.conjunction import Test
from simstudy.seeds import stream
from simstudy.threads import use_threads


def gwas(
    genotypes: Array,
    snps: pd.DataFrame,
    phenotypes: pd.DataFrame,
    outcome: str,
    covariates: Names = (),
    split_on: Names | None = None,
    *,
    knockoffs: Array | None = None,
    resolution: float = 0.1,
    motifs: int = MOTIFS,
    sex_chromosomes: bool = False,
    pcs: int = 0,
    method: str | Method = "joint_alkf",
    alpha: float = 0.1,
    seed: int = 0,
    family: Family | None = None,
    categorical: Names = (),
    missing: Missing = "keep",
    bins: int = 2,
    max_splits: int | None = None,
    offset: int | None = None,
    r: int | None = None,
    test: Test | None = None,
    workers: int | None = None,
) -> Analysis:
    """Find the subgroups in which each group of SNPs matters, with the FDR at most `alpha`.

    Sex chromosomes are left out unless `sex_chromosomes` is true. No other SNP is filtered.

    genotypes: (n, p) counts 0, 1 or 2, or phased alleles (n, 2, p); a missing call is negative or NaN.
    snps: a row for each column, sorted by position, with `chrom`, `snp` and `bp`, and `cm` unless it is 1 cM/Mb.
    phenotypes: a row for each row of `genotypes`.
    knockoffs: (n, p), for the groups in `snps["group"]`. By default they are drawn from a haplotype model with
        `motifs` motifs, for groups that span at most `resolution` cM.
    pcs: how many principal components to adjust for. The other arguments are those of `analyze`.
    """
    check_alpha(alpha)
    check_at_least(0, seed=seed, pcs=pcs)
    name, chosen, caveats = choose_method(method, max_splits=max_splits, offset=offset, r=r, test=test)
    calls = checked_calls(genotypes)
    if len(calls) != len(phenotypes) or calls.shape[-1] != len(snps):
        raise InputError(
            f"genotypes has shape {calls.shape}, but there are {len(phenotypes)} phenotype rows and {len(snps)} SNPs"
        )
    sample = prepare_sample(
        phenotypes, outcome, (), covariates, split_on, categorical=categorical, missing=missing, bins=bins
    )
    response = sample.response(family)
    with use_threads(workers):
        panel, notes = _panel(calls, snps, knockoffs, resolution, motifs, seed)
        kept, counts = apply_masks(len(snps), place_causes(panel.snps, Filters(sex_chromosomes=sex_chromosomes)))
        panel, notes = panel.take_snps(kept), [describe_losses(int(kept.sum()), counts), *notes]
        rows = np.flatnonzero(sample.kept)
        trait = Trait.of(panel, rows, sample, response, components(panel, rows, pcs, seed))
        result = run(chosen, trait.data, alpha, stream(seed, "method"))
        diagnostics = diagnose_genotypes(panel)
        notes = [*notes, *describe_diagnostics(diagnostics), *caveats]
        return trait.describe(result, name, alpha, notes, diagnostics)


def _panel(
    calls: Array, snps: pd.DataFrame, knockoffs: Array | None, resolution: float, motifs: int, seed: int
) -> tuple[Panel, list[str]]:
    needed = {"chrom", "snp", "bp"} | (set() if knockoffs is None else {"group"})
    if not needed <= set(snps):
        raise InputError(f"snps needs the columns {', '.join(sorted(needed))}")
    defaults: dict[str, Any] = {"cm": 0.0, "allele": "the counted allele"}
    snps = snps.assign(**{name: value for name, value in defaults.items() if name not in snps}).reset_index(drop=True)
    snps = snps.assign(
        chrom=snps["chrom"].map(lambda name: chromosome_name(format_value(name))), snp=snps["snp"].astype(str)
    )
    if (snps.groupby("chrom")["bp"].diff() < 0).any():
        raise InputError("snps must be sorted by position within each chromosome")
    notes: list[str] = []
    if knockoffs is None:
        centimorgans, notes = locate_snps(snps)
        x, knockoffs = np.empty((2, len(snps), len(calls)), dtype=np.int8).transpose(0, 2, 1)
        for chrom, own in snps.groupby("chrom"):
            columns, rng = own.index.to_numpy(), stream(seed, "knockoffs", chrom)
            groups = group_snps(centimorgans[columns].to_numpy(), resolution, own["bp"].to_numpy())
            model = fit_haplotype_model(calls[..., columns], rng, motifs=motifs)
            x[:, columns], knockoffs[:, columns] = hmm_knockoffs(calls[..., columns], model, groups, rng)
            snps.loc[columns, "group"] = groups
    else:
        x, knockoffs = np.asfortranarray(calls), np.asfortranarray(checked_calls(knockoffs))
        if x.ndim != 2 or knockoffs.shape != x.shape or min(x.min(), knockoffs.min()) < 0:
            raise InputError("given knockoffs and their genotypes must both be (n, p) with no missing call")
    snps["group"] = snps.groupby(["chrom", "group"], sort=False).ngroup()
    return Panel(pd.DataFrame(), snps, x, knockoffs), notes
