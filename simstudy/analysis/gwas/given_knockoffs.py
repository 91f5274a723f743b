"""Knockoffs that a user brings to a GWAS: checking their files, and choosing their SNPs."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from simstudy._utils.spelling import option
from simstudy.errors import InputError, counted, listing
from simstudy.genetics.quality import (
    Filters,
    apply_masks,
    describe_losses,
    failures,
    place_causes,
    sex_chromosome_notes,
)
from simstudy.genetics.subset import Subset
from simstudy.io.genotypes.knockoff_files import Panel, find_prefixes, open_pairs, read_record
from simstudy.io.genotypes.plink import Genotypes, chromosome_names, plink_files, unphased
from simstudy.knockoffs.snp_diagnostics import resolution_label
from simstudy.matrix import Array, blocks, read
from simstudy.notes import Note, warning

CHECKED_SNPS = 200  # about how many are compared between the knockoff files and the genotypes
MIN_AGREEMENT = 0.95  # the share of those calls that must be the same in both


@dataclass(frozen=True)
class Given:
    """The knockoffs of one resolution, the prefixes of their files if they have any, and notes."""

    resolution: float | str
    prefixes: list[str]
    panel: Panel
    notes: list[Note]


def open_given(paths: Sequence[Path], wanted: Sequence[float]) -> list[Given]:
    """The files by resolution; only those at the `wanted` ones, if the files state theirs and have several."""
    by_resolution = _prefixes_by_resolution(paths)
    has_names = any(isinstance(resolution, str) for resolution in by_resolution)
    if wanted and len(by_resolution) > 1 and not has_names:
        absent = [resolution for resolution in wanted if resolution not in by_resolution]
        if absent:
            raise InputError(f"the knockoff files have no resolution {listing(absent)}, only {listing(by_resolution)}")
        by_resolution = {resolution: by_resolution[resolution] for resolution in wanted}
    given = []
    for resolution in sorted(by_resolution, key=_resolution_order):
        prefixes = by_resolution[resolution]
        panel = open_pairs(prefixes)
        given.append(Given(np.nan if resolution is None else resolution, prefixes, panel, _gap_notes(panel, prefixes)))
    _check_same_coverage(given)
    return given


def _prefixes_by_resolution(paths: Sequence[Path]) -> dict[float | str | None, list[str]]:
    """A resolution is the one in a file's record, or else a name such as res2 in its prefix, or else None."""
    found: dict[float | str | None, dict[object, str]] = {}
    for prefix in find_prefixes(paths):
        record = read_record(prefix)
        if record:
            resolution = record["resolution"]
            key = record["key"]  # so that copies of one draw count once
        else:
            name = re.search(r"(?<![a-z])res\d+", Path(prefix).name)
            resolution = name[0] if name else None
            key = prefix
        found.setdefault(resolution, {})[key] = prefix
    if None in found and len(found) == 2:  # files that state no resolution join the only one that is stated
        unstated = found.pop(None)
        (stated,) = found.values()
        stated.update(unstated)
    return {resolution: list(prefixes.values()) for resolution, prefixes in found.items()}


def _resolution_order(resolution: float | str | None) -> tuple[int, float | str]:
    """Widths come first, and then names, with res2 before res10."""
    if isinstance(resolution, str):
        return len(resolution), resolution
    return 0, resolution or 0


def _check_same_coverage(given: Sequence[Given]) -> None:
    """Every resolution must have the same chromosomes and the same individuals."""
    covered = {resolution_label(files.resolution): list(files.panel.snps["chrom"].unique()) for files in given}
    if len({tuple(names) for names in covered.values()}) > 1:
        mixture = "; ".join(f"chromosome {listing(names, 5)} at {label}" for label, names in covered.items())
        raise InputError(f"the knockoff files mix resolutions: {mixture}. Draw every chromosome at the same ones.")
    if any(not files.panel.people["IID"].equals(given[0].panel.people["IID"]) for files in given):
        raise InputError("the knockoff files have other individuals at one resolution than at another")


def _gap_notes(panel: Panel, prefixes: Sequence[str]) -> list[Note]:
    """Notes on the chromosomes and the individuals that the files seem to lack."""
    notes = []
    numbers = {int(name) for name in panel.snps["chrom"].unique() if name.isdigit()}
    gaps = sorted(set(range(min(numbers, default=0), max(numbers, default=0))) - numbers)
    if 0 < len(gaps) < len(numbers):
        notes.append(warning(f"there are no knockoffs for chromosome {listing(gaps)}. Did its job run?"))
    fam_files = [plink_files(prefix)[2] for prefix in prefixes]
    most_people = max(len(path.read_bytes().splitlines()) for path in fam_files)
    n_lost = most_people - len(panel.people)
    if n_lost > 0:
        notes.append(Note(f"Left out {counted(n_lost, 'individual')} missing from some knockoff file."))
    return notes


def screen_pairs(panel: Panel, subset: Subset, filters: Filters) -> tuple[Array, list[Note]]:
    """The mask of SNPs to analyse, and notes on the rest."""
    causes = subset.snp_causes(panel.snps) | place_causes(panel.snps, filters)
    if filters.maf is not None:  # on the pair's frequency, which no swap changes
        sums = (read(panel.x, block) + read(panel.knockoffs, block) for block in blocks(panel.x))
        pooled = np.concatenate([both.mean(axis=1) / 4 for both in sums])
        causes |= failures(pooled, np.zeros(len(pooled)), filters)
    kept, counts = apply_masks(len(panel.snps), causes)
    return kept, [describe_losses(int(kept.sum()), counts), *sex_chromosome_notes(panel.snps["chrom"], filters)]


def describe_knockoff_files(
    given: Given, source: Genotypes | None, wanted: Sequence[float], unused: Sequence[str]
) -> list[Note]:
    """Notes on what the files took the place of. `unused` are options, as they are spelt."""
    notes = [Note(f"The genotypes, knockoffs and groups are those of the {option('knockoffs')} files."), *given.notes]
    if wanted and given.resolution not in wanted:
        unused = [option("resolution"), *unused]
    if unused:
        notes.append(Note(f"So {', '.join(unused)} had no effect."))
    if source is not None:
        drawn = given.panel.snps["chrom"].unique()
        n_absent = int((~chromosome_names(source.snps["chrom"], drawn).isin(drawn)).sum())
        if n_absent:
            notes.append(Note(f"Left out {counted(n_absent, 'SNP')} on chromosomes that have no knockoff file."))
    return notes


def check_same_genotypes(panel: Panel, source: Genotypes | None) -> None:
    """On a sample of the SNPs and individuals they share, the knockoff files must hold the genotypes given."""
    if source is None:
        return
    chromosomes = chromosome_names(source.snps["chrom"], panel.snps["chrom"].unique())
    panel_snps, source_snps = _shared_rows(panel.snps, source.snps.assign(chrom=chromosomes), ["chrom", "bp"])
    panel_people, source_people = _shared_rows(panel.people, source.people, ["IID"])
    share_a_chromosome = panel.snps["chrom"].isin(chromosomes).any()
    share_an_individual = panel.people["IID"].isin(source.people["IID"]).any()
    if not (share_a_chromosome and share_an_individual):
        raise InputError("the knockoff files have no chromosome, or no individual, in common with the genotypes")
    if not len(panel_snps) or not len(panel_people):
        return
    step = max(1, len(panel_snps) // CHECKED_SNPS)
    calls = unphased(source.read(source_people, source_snps[::step]))
    stored = read(panel.x, panel_snps[::step]).T[panel_people]
    uncalled = calls < 0
    # The two may count different alleles of a SNP.
    same_allele = ((calls == stored) | uncalled).mean(axis=0)
    other_allele = ((calls == 2 - stored) | uncalled).mean(axis=0)
    if np.maximum(same_allele, other_allele).mean() < MIN_AGREEMENT:
        raise InputError("the knockoff files were made from other genotypes than those given")


def _shared_rows(first: pd.DataFrame, second: pd.DataFrame, keys: list[str]) -> tuple[Array, Array]:
    """The index in each table of the rows whose `keys` occur exactly once in both."""
    first, second = (table[keys].reset_index().drop_duplicates(keys, keep=False) for table in (first, second))
    shared = first.merge(second, on=keys, suffixes=("_first", "_second"))
    return shared["index_first"].to_numpy(), shared["index_second"].to_numpy()
