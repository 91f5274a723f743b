"""Knockoffs that a user brings to a GWAS: checking their files, and choosing their SNPs."""

from collections.abc import Sequence

import numpy as np

from simstudy.errors import InputError
from simstudy.genetics.quality import Filters, apply_masks, describe_losses, failures, place_causes
from simstudy.io.genotypes import Genotypes
from simstudy.io.pairs import Panel, read_record
from simstudy.matrix import Array, blocks, read

CHECKED_SNPS = 200


def check_knockoff_files(panel: Panel, prefixes: Sequence[str], source: Genotypes | None) -> None:
    """Refuse files that are unfinished, or were not made from the genotypes that come with them."""
    for prefix in prefixes:
        if (record := read_record(prefix)) and record["key"] is None:
            raise InputError(f"the knockoffs {prefix} are unfinished. Run the command that made them again.")
    if source is not None:
        _check_same_genotypes(panel, source)


def screen_pairs(panel: Panel, filters: Filters) -> tuple[Array, list[str]]:
    """The mask of SNPs to analyse, and a note on the rest."""
    causes = place_causes(panel.snps, filters)
    if filters.maf is not None:  # on the pair's frequency, which no swap changes
        sums = (read(panel.x, block) + read(panel.knockoffs, block) for block in blocks(panel.x))
        pooled = np.concatenate([both.mean(axis=1) / 4 for both in sums])
        causes |= failures(pooled, np.zeros(len(pooled)), filters)
    kept, counts = apply_masks(len(panel.snps), causes)
    return kept, [describe_losses(int(kept.sum()), counts)]


def describe_knockoff_files(panel: Panel, source: Genotypes | None, unused: Sequence[str]) -> list[str]:
    """Notes on what the files took the place of. `unused` are flags."""
    notes = ["The genotypes, knockoffs and groups are those of the --knockoffs files."]
    if unused:
        notes.append(f"So {', '.join(unused)} had no effect.")
    if source is not None and (absent := int((~source.snps["chrom"].isin(panel.snps["chrom"])).sum())):
        notes.append(f"Left out {absent} SNPs on chromosomes that have no knockoff file.")
    return notes


def _check_same_genotypes(panel: Panel, source: Genotypes) -> None:
    """On a sample of the SNPs and individuals they share, the knockoff files must hold the genotypes given."""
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
        calls = np.where(calls.min(axis=1) < 0, -1, calls.sum(axis=1)) if calls.ndim == 3 else calls
        stored = read(panel.x, shared["index_x"].to_numpy()).T[people["index_x"].to_numpy()]
        agreement = np.maximum(*(((calls == counts) | (calls < 0)).mean(axis=0) for counts in (stored, 2 - stored)))
        if agreement.mean() < 0.95:
            raise InputError("the knockoff files were made from other genotypes than those given")
