"""Which SNPs are fit to analyse."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from simstudy.errors import InputError
from simstudy.io.genotypes import Genotypes, chromosome_order
from simstudy.io.pairs import SUFFIX
from simstudy.matrix import Array
from simstudy.progress import stage

CELLS_AT_ONCE = 1 << 25
_NOT_AUTOSOMES = {"X", "Y", "XY", "PAR1", "PAR2", "Z", "W", "M", "MT"}
_HUMAN_CODES = {"23", "24", "25", "26"}


@dataclass(frozen=True)
class Filters:
    """The least minor allele frequency, the largest share of missing calls, and whether sex chromosomes stay.

    None is no limit. Any `maf`, even 0, leaves out the monomorphic SNPs.
    """

    maf: float | None = 0.01
    max_missing: float | None = 0.1
    sex_chromosomes: bool = False

    def __post_init__(self) -> None:
        if self.maf is not None and not 0 <= self.maf <= 0.5:
            raise InputError(f"maf must be between 0 and 0.5, not {self.maf}")
        if self.max_missing is not None and not 0 <= self.max_missing <= 1:
            raise InputError(f"max_missing must be between 0 and 1, not {self.max_missing}")


def off_autosomes(chromosomes: pd.Series) -> Array:
    """A mask of SNPs on sex chromosomes or mitochondria. 23 to 26 are PLINK's codes for those, unless 27 is there too."""
    codes = set() if (chromosomes == "27").any() else _HUMAN_CODES
    return chromosomes.isin(_NOT_AUTOSOMES | codes).to_numpy()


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
        "on sex chromosomes or mitochondria, where genotypes depend on sex": off_autosomes(snps["chrom"])
        & (not filters.sex_chromosomes),
        "with no position": ((snps["chrom"] == "0") | (snps["bp"] < 0)).to_numpy(),
    }


def describe_losses(kept: int, counts: Mapping[str, int]) -> str:
    lost = "; ".join(f"{count} {cause}" for cause, count in counts.items() if count)
    sentence = f"Kept {kept} of {kept + sum(counts.values())} SNPs" + (f", leaving out {lost}." if lost else ".")
    if not kept:
        raise InputError(f"no SNP is left to analyse. {sentence}")
    return sentence


def screen_snps(
    genotypes: Genotypes, filters: Filters, chromosomes: Iterable[str] | None = None
) -> tuple[Array, Array, Array, str]:
    """The mask of SNPs that pass, each one's allele frequency and share of missing calls, and a note on the rest."""
    snps = genotypes.snps
    causes = place_causes(snps, filters)
    if chromosomes is not None:
        causes = {"on other chromosomes": ~snps["chrom"].isin(list(chromosomes)).to_numpy(), **causes}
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


def select_snps(
    genotypes: Genotypes, filters: Filters, chromosomes: Iterable[str] | None = None
) -> tuple[pd.DataFrame, list[str]]:
    """The SNPs that pass, sorted and uniquely named, indexed by their place in `genotypes`; and notes on the rest.

    `allele` becomes the minor one, so that no result depends on which a file counts. Read them with `read_minor`.
    """
    kept, frequency, missing, losses = screen_snps(genotypes, filters, chromosomes)
    snps, notes = _named(genotypes.snps)
    notes.insert(0, losses)
    if share := missing[kept].mean():
        notes.append(f"Missing calls ({share:.2g} of all) were drawn from the haplotype model.")
    flip = np.where(np.abs(frequency - 0.5) < 1e-12, snps["allele"] > snps["other_allele"], frequency > 0.5)
    snps.loc[flip, ["allele", "other_allele"]] = snps.loc[flip, ["other_allele", "allele"]].to_numpy()
    snps = snps.assign(flip=flip)[kept]
    if repeats := int(snps.duplicated(["chrom", "bp"]).sum()):
        notes.append(f"{repeats} SNPs share their position with another, and are kept in its group.")
    rank = {chrom: place for place, chrom in enumerate(sorted(snps["chrom"].unique(), key=chromosome_order))}
    return snps.iloc[np.lexsort((snps["bp"], snps["chrom"].map(rank)))], notes


def read_minor(genotypes: Genotypes, rows: Array, snps: pd.DataFrame) -> Array:
    """The calls of SNPs from `select_snps`, counting their minor alleles."""
    calls = genotypes.read(rows, snps.index.to_numpy())
    return np.where(snps["flip"].to_numpy() & (calls >= 0), np.int8(1 if calls.ndim == 3 else 2) - calls, calls)


def _named(snps: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """A SNP with no ID is named by its place, and a repeated ID gets a number."""
    place = snps["chrom"] + ":" + snps["bp"].astype(str)
    names = snps["snp"].where(snps["snp"] != ".", place)
    names = names.where(~names.str.endswith(SUFFIX), names + "_")
    repeats = int(names.duplicated().sum())
    while (copy := names.groupby(names).cumcount()).any():
        names = names.where(copy == 0, names + "_" + (copy + 1).astype(str))
    notes = [f"{repeats} SNPs repeat another's ID, and are renamed with _2, _3 and so on."] if repeats else []
    return snps.assign(snp=names), notes
