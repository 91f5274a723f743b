"""What `gwas` and `knockoffs` share: from the genotype flags to knockoff files."""

from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from simstudy.genetics.quality import Filters
from simstudy.io.genotypes import Genotypes, open_plink
from simstudy.io.pairs import Panel, read_record
from simstudy.io.vcf import open_vcf
from simstudy.knockoffs.chromosomes import Recipe, grouped_snps, write_chromosomes
from simstudy.knockoffs.snp_diagnostics import diagnose_genotypes
from simstudy.progress import stage


def _given(arguments: Namespace, *names: str) -> dict:
    return {name: getattr(arguments, name) for name in names if getattr(arguments, name) is not None}


def filters(arguments: Namespace) -> Filters:
    return Filters(**_given(arguments, "maf", "max_missing", "sex_chromosomes"))


def recipe(arguments: Namespace) -> Recipe:
    return Recipe(**_given(arguments, "resolution", "motifs", "iterations", "seed"))


def open_genotypes(arguments: Namespace) -> Genotypes:
    if arguments.bfile:
        return open_plink(arguments.bfile)
    with stage("Reading VCF sites") as advance:
        return open_vcf(arguments.vcf, arguments.out / "stages", advance)


def make_knockoffs(
    genotypes: Genotypes, arguments: Namespace, folder: Path, only: Sequence[str] | None = None
) -> tuple[list[str], list[str]]:
    """The prefixes of the knockoff files, and notes."""
    settings = recipe(arguments)
    snps, notes = grouped_snps(genotypes, filters(arguments), arguments.map, settings.resolution, only)
    prefixes, reused = write_chromosomes(genotypes, snps, settings, folder)
    note = f"Knockoffs are from a haplotype model with {settings.motifs} motifs, for groups within {settings.resolution:g} cM"
    return prefixes, [*notes, note + (f"; {reused} of {len(prefixes)} chromosomes were reused." if reused else ".")]


def diagnostics(prefixes: Sequence[str], panel: Panel) -> pd.DataFrame:
    """The tables stored beside the knockoff files, or a new one if any is not there."""
    paths = [Path(f"{prefix}_diagnostics.csv") for prefix in prefixes]
    if not all(path.exists() and read_record(prefix) for prefix, path in zip(prefixes, paths, strict=True)):
        return diagnose_genotypes(panel)
    table = pd.concat([pd.read_csv(path, dtype={"chrom": str, "snp": str}) for path in paths], ignore_index=True)
    return panel.snps[["chrom", "snp"]].merge(table)
