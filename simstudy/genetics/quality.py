"""Which SNPs are fit to analyse."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from simstudy.errors import InputError, counted, listing
from simstudy.io.genotypes import Genotypes, chromosome_ranks, unphased
from simstudy.io.pairs import SUFFIX
from simstudy.matrix import Array
from simstudy.notes import Note, warning
from simstudy.progress import stage
from simstudy.spelling import option

CELLS_AT_ONCE = 1 << 25
_NOT_AUTOSOMES = {"X", "Y", "XY", "PAR1", "PAR2", "Z", "W", "M", "MT"}
HUMAN_AUTOSOMES = 22


@dataclass(frozen=True)
class Filters:
    """The least minor allele frequency, the largest share of missing calls, and whether sex chromosomes stay.

    None is no limit. Any `maf`, even 0, leaves out the monomorphic SNPs. `mind` is an individual's largest share of
    missing calls, and `chr_set` the number of autosomes; each has a default of its own.
    """

    maf: float | None = 0.01
    max_missing: float | None = 0.1
    sex_chromosomes: bool = False
    mind: float | None = None
    chr_set: int | None = None

    def __post_init__(self) -> None:
        if self.maf is not None and not 0 <= self.maf <= 0.5:
            raise InputError(f"maf must be between 0 and 0.5, not {self.maf}")
        for name, share in (("max_missing", self.max_missing), ("mind", self.mind)):
            if share is not None and not 0 <= share <= 1:
                raise InputError(f"{name} must be between 0 and 1, not {share}")
        if self.chr_set == 0:
            raise InputError("chr_set is the number of autosomes, and cannot be 0")


def sex_codes(chromosomes: pd.Series, autosomes: int | None) -> list[str]:
    """The numbers among these that are PLINK's codes for X, Y, XY and MT: the four after the autosomes.

    Unless their number is given, the species is ours; but not if there is a chromosome 27, or both 23 and X.
    """
    names = set(chromosomes.unique())
    if autosomes is None:
        beyond = any(name.isdigit() and int(name) > HUMAN_AUTOSOMES + 4 for name in names)
        autosomes = -1 if beyond or {"23", "X"} <= names else HUMAN_AUTOSOMES
    elif extra := sorted(int(name) for name in names if name.isdigit() and int(name) > abs(autosomes) + 4):
        raise InputError(f"{option('chr_set')} is {autosomes}, but the genotypes have a chromosome {extra[-1]}")
    return [name for step in range(1, 5) if autosomes > 0 and (name := str(autosomes + step)) in names]


def sex_chromosome_notes(chromosomes: pd.Series, filters: Filters) -> list[Note]:
    """What was assumed of the species, where that matters."""
    if filters.chr_set is not None or filters.sex_chromosomes:
        return []
    advice = f"For another species, give its number of autosomes as {option('chr_set')}."
    if codes := sex_codes(chromosomes, None):
        return [warning(f"chromosome {listing(codes)} is left out, as PLINK's code for a human X, Y or MT. {advice}")]
    last = max((int(name) for name in chromosomes.unique() if name.isdigit()), default=0)
    if last > HUMAN_AUTOSOMES + 4 and not chromosomes.isin(_NOT_AUTOSOMES).any():
        return [
            Note(
                f"Chromosomes up to {last} are taken as autosomes. If the last are X, Y or MT, give {option('chr_set')}."
            )
        ]
    return []


def failures(frequency: Array, missing: Array, filters: Filters) -> dict[str, Array]:
    """A mask for each cause of leaving a SNP out, given its allele frequency and share of missing calls."""
    causes, minor = {}, np.minimum(frequency, 1 - frequency)
    if filters.max_missing is not None:
        causes[f"missing in over {filters.max_missing:.0%} of individuals"] = missing > filters.max_missing
    if filters.maf is not None:
        causes["monomorphic"] = minor == 0
        causes[f"with a minor allele frequency under {filters.maf:g}"] = minor < filters.maf - 1e-12
    return causes


def apply_masks(count: int, causes: Mapping[str, Array]) -> tuple[Array, dict[str, int]]:
    """The mask of SNPs that no cause leaves out, and how many each is the first cause for."""
    kept, counts = np.ones(count, dtype=bool), {}
    for cause, mask in causes.items():
        counts[cause] = int((kept & mask).sum())
        kept &= ~mask
    return kept, counts


def place_causes(snps: pd.DataFrame, filters: Filters) -> dict[str, Array]:
    return {
        "on sex chromosomes or mitochondria, where genotypes depend on sex": snps["chrom"]
        .isin([*_NOT_AUTOSOMES, *sex_codes(snps["chrom"], filters.chr_set)])
        .to_numpy()
        & (not filters.sex_chromosomes),
        "with no position": ((snps["chrom"] == "0") | (snps["bp"] < 0)).to_numpy(),
    }


def barred_snps(genotypes: Genotypes, filters: Filters) -> dict[str, Array]:
    """The causes that need no look at a SNP's calls."""
    return place_causes(genotypes.snps, filters) if genotypes.barred is None else dict(genotypes.barred)


def describe_losses(kept: int, counts: Mapping[str, int]) -> Note:
    lost = "; ".join(f"{count} {cause}" for cause, count in counts.items() if count)
    sentence = f"Kept {kept} of {kept + sum(counts.values())} SNPs" + (f", leaving out {lost}." if lost else ".")
    if not kept:
        raise InputError(f"no SNP is left to analyse. {sentence}")
    return Note(sentence)


def screen_snps(genotypes: Genotypes, filters: Filters) -> tuple[Array, Array, Array, Note]:
    """The mask of SNPs that pass, each one's allele frequency and share of missing calls, and a note on the rest."""
    snps = genotypes.snps
    causes = barred_snps(genotypes, filters)
    placed = np.flatnonzero(apply_masks(len(snps), causes)[0])
    everyone = np.arange(len(genotypes.people))
    frequency, missing = np.zeros((2, len(snps)))
    with stage("Checking SNPs", len(snps)) as advance:
        advance(len(snps) - len(placed))
        for block in np.array_split(placed, 1 + len(placed) * len(everyone) // CELLS_AT_ONCE) if len(placed) else []:
            calls = genotypes.read(everyone, block)
            ploidy, calls = (1 if calls.ndim == 3 else 2), calls.reshape(-1, len(block))
            absent = (calls < 0).sum(axis=0)
            frequency[block] = (calls.sum(axis=0) + absent) / np.maximum(ploidy * (len(calls) - absent), 1)
            missing[block] = absent / len(calls)
            advance(len(block))
    kept, counts = apply_masks(len(snps), causes | failures(frequency, missing, filters))
    for cause, count in genotypes.left_out.items():
        counts[cause] = counts.get(cause, 0) + count
    return kept, frequency, missing, describe_losses(int(kept.sum()), counts)


def select_snps(genotypes: Genotypes, filters: Filters) -> tuple[pd.DataFrame, list[Note]]:
    """The SNPs that pass, sorted and uniquely named, indexed by their place in `genotypes`; and notes on the rest.

    `allele` becomes the minor one, so that no result depends on which a file counts. Read them with `read_minor`.
    """
    kept, frequency, missing, losses = screen_snps(genotypes, filters)
    snps, notes = _named(genotypes.snps)
    notes.insert(0, losses)
    if share := missing[kept].mean():
        notes.append(Note(f"Missing calls ({share:.2g} of all) were drawn from the haplotype model."))
    flip = np.where(np.abs(frequency - 0.5) < 1e-12, snps["allele"] > snps["other_allele"], frequency > 0.5)
    snps.loc[flip, ["allele", "other_allele"]] = snps.loc[flip, ["other_allele", "allele"]].to_numpy()
    snps = snps.assign(flip=flip)[kept]
    if repeats := int(snps.duplicated(["chrom", "bp"]).sum()):
        notes.append(Note(f"Kept {counted(repeats, 'SNP')} at the position of another, in that one's group."))
    return snps.iloc[np.lexsort((snps["bp"], chromosome_ranks(snps["chrom"])))], notes


def read_minor(genotypes: Genotypes, rows: Array, snps: pd.DataFrame) -> Array:
    """The calls of SNPs from `select_snps`, counting their minor alleles. They must be on one chromosome."""
    calls = genotypes.read(rows, snps.index.to_numpy())
    if snps["chrom"].iloc[0] in genotypes.inbred:
        counts = unphased(calls)
        calls = np.repeat(np.where(counts == 1, np.int8(-1), counts >> 1)[:, None], 2, axis=1)
    return np.where(snps["flip"].to_numpy() & (calls >= 0), np.int8(1 if calls.ndim == 3 else 2) - calls, calls)


def _named(snps: pd.DataFrame) -> tuple[pd.DataFrame, list[Note]]:
    """A SNP with no ID is named by its place, and a repeated ID gets a number."""
    place = snps["chrom"] + ":" + snps["bp"].astype(str)
    names = snps["snp"].where(snps["snp"] != ".", place)
    names = names.where(~names.str.endswith(SUFFIX), names + "_")
    repeats = int(names.duplicated().sum())
    while (copy := names.groupby(names).cumcount()).any():
        names = names.where(copy == 0, names + "_" + (copy + 1).astype(str))
    notes = [Note(f"Renamed {counted(repeats, 'SNP')} with another's ID, by _2, _3 and so on.")] if repeats else []
    return snps.assign(snp=names), notes
