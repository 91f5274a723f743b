"""Knockoff files that a user brings to `simstudy gwas`: checking them, and choosing their SNPs."""

from argparse import Namespace

import numpy as np

from simstudy.cli import genotypes
from simstudy.errors import InputError
from simstudy.genetics.quality import apply_masks, describe_losses, failures, place_causes
from simstudy.io.genotypes import Genotypes
from simstudy.io.pairs import Panel, read_record
from simstudy.matrix import blocks, read

CHECKED_SNPS = 200


def filter_given(
    panel: Panel, source: Genotypes | None, prefixes: list[str], arguments: Namespace
) -> tuple[Panel, list[str]]:
    """Given knockoffs keep their own SNPs and groups, but for sex chromosomes and a --maf that is asked for."""
    for prefix in prefixes:
        if (record := read_record(prefix)) and record["key"] is None:
            raise InputError(f"the knockoffs {prefix} are unfinished. Run the command that made them again.")
    if source is not None:
        _check_same_genotypes(panel, source)
    limits = genotypes.filters(arguments)
    causes = place_causes(panel.snps, limits)
    if arguments.maf is not None:  # on the pair's frequency, which no swap changes
        sums = (read(panel.x, block) + read(panel.knockoffs, block) for block in blocks(panel.x))
        pooled = np.concatenate([both.mean(axis=1) / 4 for both in sums])
        causes |= failures(pooled, np.zeros(len(pooled)), limits)
    kept, counts = apply_masks(len(panel.snps), causes)
    notes = [
        describe_losses(int(kept.sum()), counts),
        "The genotypes, knockoffs and groups are those of the --knockoffs files.",
    ]
    unused = [name for name in ("resolution", "map", "motifs", "iterations", "max_missing") if getattr(arguments, name)]
    if unused:
        notes.append(f"So --{', --'.join(unused).replace('_', '-')} had no effect.")
    if source is not None and (absent := int((~source.snps["chrom"].isin(panel.snps["chrom"])).sum())):
        notes.append(f"Left out {absent} SNPs on chromosomes that have no knockoff file.")
    return panel.take_snps(kept), notes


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
