"""Knockoffs that a user brings to a GWAS: checking their files, and choosing their SNPs."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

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
from simstudy.io.genotypes.plink import Genotypes, plink_files, unphased
from simstudy.knockoffs.snp_diagnostics import resolution_label
from simstudy.matrix import Array, blocks, read
from simstudy.notes import Note, warning

CHECKED_SNPS = 200


@dataclass(frozen=True)
class Given:
    """The knockoffs of one resolution, the prefixes of their files if they have any, and notes."""

    resolution: float | str
    prefixes: list[str]
    panel: Panel
    notes: list[Note]


def open_given(paths: Sequence[Path], wanted: Sequence[float]) -> list[Given]:
    """The files by resolution; only those at the `wanted` ones, if the files state theirs and have several."""
    sets: dict[float | str | None, dict[object, str]] = {}
    for prefix in find_prefixes(paths):
        record, named = read_record(prefix), re.search(r"(?<![a-z])res\d+", Path(prefix).name)
        resolution = record["resolution"] if record else named[0] if named else None
        sets.setdefault(resolution, {})[record["key"] if record else prefix] = prefix
    if None in sets and len(sets) == 2:
        unknown = sets.pop(None)
        next(iter(sets.values())).update(unknown)
    if wanted and len(sets) > 1 and not any(isinstance(own, str) for own in sets):
        if absent := [own for own in wanted if own not in sets]:
            raise InputError(f"the knockoff files have no resolution {listing(absent)}, only {listing(sets)}")
        sets = {own: sets[own] for own in wanted}
    given = []
    for resolution in sorted(sets, key=lambda own: (len(own), own) if isinstance(own, str) else (0, own or 0)):
        panel = open_pairs(prefixes := list(sets[resolution].values()))
        given.append(Given(np.nan if resolution is None else resolution, prefixes, panel, _gaps(panel, prefixes)))
    covered = {resolution_label(own.resolution): list(own.panel.snps["chrom"].unique()) for own in given}
    if any(own != next(iter(covered.values())) for own in covered.values()):
        mixture = "; ".join(f"chromosome {listing(names, 5)} at {where}" for where, names in covered.items())
        raise InputError(f"the knockoff files mix resolutions: {mixture}. Draw every chromosome at the same ones.")
    if any(not own.panel.people["IID"].equals(given[0].panel.people["IID"]) for own in given):
        raise InputError("the knockoff files have other individuals at one resolution than at another")
    return given


def _gaps(panel: Panel, prefixes: Sequence[str]) -> list[Note]:
    """Notes on the chromosomes and the individuals that the files seem to lack."""
    numbers, notes = {int(name) for name in panel.snps["chrom"].unique() if name.isdigit()}, []
    gaps = sorted(set(range(min(numbers, default=0), max(numbers, default=0))) - numbers)
    if 0 < len(gaps) < len(numbers):
        notes.append(warning(f"there are no knockoffs for chromosome {listing(gaps)}. Did its job run?"))
    most = max(len(plink_files(prefix)[2].read_bytes().splitlines()) for prefix in prefixes)
    if most > len(panel.people):
        notes.append(
            Note(f"Left out {counted(most - len(panel.people), 'individual')} missing from some knockoff file.")
        )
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
    panel, unused = given.panel, [*[option("resolution")] * bool(wanted and given.resolution not in wanted), *unused]
    if unused:
        notes.append(Note(f"So {', '.join(unused)} had no effect."))
    if source is not None and (absent := int((~source.snps["chrom"].isin(panel.snps["chrom"])).sum())):
        notes.append(Note(f"Left out {counted(absent, 'SNP')} on chromosomes that have no knockoff file."))
    return notes


def check_same_genotypes(panel: Panel, source: Genotypes | None) -> None:
    """On a sample of the SNPs and individuals they share, the knockoff files must hold the genotypes given."""
    if source is None:
        return
    places = [
        snps[["chrom", "bp"]].reset_index().drop_duplicates(["chrom", "bp"], keep=False)
        for snps in (panel.snps, source.snps)
    ]
    shared = places[0].merge(places[1], on=["chrom", "bp"])
    shared = shared.iloc[:: max(1, len(shared) // CHECKED_SNPS)]
    ids = [people[["IID"]].reset_index().drop_duplicates("IID", keep=False) for people in (panel.people, source.people)]
    people = ids[0].merge(ids[1], on="IID")
    if (
        not panel.snps["chrom"].isin(source.snps["chrom"]).any()
        or not panel.people["IID"].isin(source.people["IID"]).any()
    ):
        raise InputError("the knockoff files have no chromosome, or no individual, in common with the genotypes")
    if len(shared) and len(people):
        calls = source.read(people["index_y"].to_numpy(), shared["index_y"].to_numpy())
        calls = unphased(calls)
        stored = read(panel.x, shared["index_x"].to_numpy()).T[people["index_x"].to_numpy()]
        agreement = np.maximum(*(((calls == counts) | (calls < 0)).mean(axis=0) for counts in (stored, 2 - stored)))
        if agreement.mean() < 0.95:
            raise InputError("the knockoff files were made from other genotypes than those given")
