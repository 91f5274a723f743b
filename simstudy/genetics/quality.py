"""Which SNPs are fit to analyse."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from simstudy._utils.progress import stage
from simstudy._utils.spelling import option
from simstudy.errors import InputError, counted, listing
from simstudy.io.genotypes.knockoff_files import SUFFIX
from simstudy.io.genotypes.plink import Genotypes, chromosome_ranks, unphased
from simstudy.matrix import Array
from simstudy.notes import Note, warning

CELLS_AT_ONCE = 1 << 25
_NOT_AUTOSOMES = {"X", "Y", "XY", "PAR1", "PAR2", "Z", "W", "M", "MT"}
HUMAN_AUTOSOMES = 22
N_SEX_CODES = 4  # PLINK numbers X, Y, XY and MT after the autosomes
ROUNDING = 1e-12  # of an allele frequency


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
    last = _last_number(names)
    if autosomes is None:
        if last > HUMAN_AUTOSOMES + N_SEX_CODES or {"23", "X"} <= names:
            return []
        autosomes = HUMAN_AUTOSOMES
    elif last > abs(autosomes) + N_SEX_CODES:
        raise InputError(f"{option('chr_set')} is {autosomes}, but the genotypes have a chromosome {last}")
    if autosomes <= 0:  # PLINK gives a haploid species a negative number
        return []
    codes = [str(autosomes + step) for step in range(1, N_SEX_CODES + 1)]
    return [code for code in codes if code in names]


def _last_number(names: Iterable[str]) -> int:
    """The highest number that names a chromosome, or 0."""
    return max((int(name) for name in names if name.isdigit()), default=0)


def sex_chromosome_notes(chromosomes: pd.Series, filters: Filters) -> list[Note]:
    """What was assumed of the species, where that matters."""
    if filters.chr_set is not None or filters.sex_chromosomes:
        return []
    codes = sex_codes(chromosomes, None)
    if codes:
        text = (
            f"chromosome {listing(codes)} is left out, as PLINK's code for a human X, Y or MT. "
            f"For another species, give its number of autosomes as {option('chr_set')}."
        )
        return [warning(text)]
    last = _last_number(chromosomes.unique())
    if last > HUMAN_AUTOSOMES + N_SEX_CODES and not chromosomes.isin(_NOT_AUTOSOMES).any():
        text = f"Chromosomes up to {last} are taken as autosomes. If the last are X, Y or MT, give {option('chr_set')}."
        return [Note(text)]
    return []


def failures(frequency: Array, missing: Array, filters: Filters) -> dict[str, Array]:
    """A mask for each cause of leaving a SNP out, given its allele frequency and share of missing calls."""
    minor = np.minimum(frequency, 1 - frequency)
    causes = {}
    if filters.max_missing is not None:
        causes[f"missing in over {filters.max_missing:.0%} of individuals"] = missing > filters.max_missing
    if filters.maf is not None:
        causes["monomorphic"] = minor == 0
        causes[f"with a minor allele frequency under {filters.maf:g}"] = minor < filters.maf - ROUNDING
    return causes


def apply_masks(count: int, causes: Mapping[str, Array]) -> tuple[Array, dict[str, int]]:
    """The mask of SNPs that no cause leaves out, and how many each is the first cause for."""
    kept = np.ones(count, dtype=bool)
    counts = {}
    for cause, mask in causes.items():
        counts[cause] = int((kept & mask).sum())
        kept &= ~mask
    return kept, counts


def place_causes(snps: pd.DataFrame, filters: Filters) -> dict[str, Array]:
    """A mask for each cause of leaving a SNP out that lies in its chromosome or position."""
    not_autosomes = [*_NOT_AUTOSOMES, *sex_codes(snps["chrom"], filters.chr_set)]
    unwanted = [] if filters.sex_chromosomes else not_autosomes
    is_unplaced = (snps["chrom"] == "0") | (snps["bp"] < 0)
    return {
        "on sex chromosomes or mitochondria, where genotypes depend on sex": snps["chrom"].isin(unwanted).to_numpy(),
        "with no position": is_unplaced.to_numpy(),
    }


def barred_snps(genotypes: Genotypes, filters: Filters) -> dict[str, Array]:
    """The causes that need no look at a SNP's calls."""
    return place_causes(genotypes.snps, filters) if genotypes.barred is None else dict(genotypes.barred)


def describe_losses(kept: int, counts: Mapping[str, int]) -> Note:
    """A note on how many SNPs stay and why the others do not. It is an error if none stays."""
    lost = "; ".join(f"{count} {cause}" for cause, count in counts.items() if count)
    ending = f", leaving out {lost}." if lost else "."
    sentence = f"Kept {kept} of {kept + sum(counts.values())} SNPs{ending}"
    if not kept:
        raise InputError(f"no SNP is left to analyse. {sentence}")
    return Note(sentence)


def screen_snps(genotypes: Genotypes, filters: Filters) -> tuple[Array, Array, Array, Note]:
    """The mask of SNPs that pass, each one's allele frequency and share of missing calls, and a note on the rest."""
    n_snps = len(genotypes.snps)
    causes = barred_snps(genotypes, filters)
    allowed, _ = apply_masks(n_snps, causes)
    frequency, missing = _frequency_and_missing(genotypes, np.flatnonzero(allowed))
    kept, counts = apply_masks(n_snps, causes | failures(frequency, missing, filters))
    for cause, count in genotypes.left_out.items():
        counts[cause] = counts.get(cause, 0) + count
    return kept, frequency, missing, describe_losses(int(kept.sum()), counts)


def _frequency_and_missing(genotypes: Genotypes, wanted: Array) -> tuple[Array, Array]:
    """Every SNP's allele frequency and share of missing calls. Only the wanted ones are read, and the others have 0."""
    n_snps = len(genotypes.snps)
    everyone = np.arange(len(genotypes.people))
    frequency = np.zeros(n_snps)
    missing = np.zeros(n_snps)
    n_blocks = 1 + len(wanted) * len(everyone) // CELLS_AT_ONCE
    blocks = np.array_split(wanted, n_blocks) if len(wanted) else []
    with stage("Checking SNPs", n_snps) as advance:
        advance(n_snps - len(wanted))
        for block in blocks:
            calls = genotypes.read(everyone, block)
            ploidy = 1 if calls.ndim == 3 else 2
            calls = calls.reshape(-1, len(block))
            n_missing = (calls < 0).sum(axis=0)
            n_alleles = calls.sum(axis=0) + n_missing  # a missing call is −1
            frequency[block] = n_alleles / np.maximum(ploidy * (len(calls) - n_missing), 1)
            missing[block] = n_missing / len(calls)
            advance(len(block))
    return frequency, missing


def select_snps(genotypes: Genotypes, filters: Filters) -> tuple[pd.DataFrame, list[Note]]:
    """The SNPs that pass, sorted and uniquely named, indexed by their place in `genotypes`; and notes on the rest.

    `allele` becomes the minor one, so that no result depends on which a file counts. Read them with `read_minor`.
    """
    kept, frequency, missing, losses = screen_snps(genotypes, filters)
    snps, renaming_notes = _uniquely_named(genotypes.snps)
    notes = [losses, *renaming_notes]
    missing_share = missing[kept].mean()
    if missing_share:
        notes.append(Note(f"Missing calls ({missing_share:.2g} of all) were drawn from the haplotype model."))
    is_tied = np.abs(frequency - 0.5) < ROUNDING
    flip = np.where(is_tied, snps["allele"] > snps["other_allele"], frequency > 0.5)
    snps.loc[flip, ["allele", "other_allele"]] = snps.loc[flip, ["other_allele", "allele"]].to_numpy()
    snps = snps.assign(flip=flip)[kept]
    n_repeats = int(snps.duplicated(["chrom", "bp"]).sum())
    if n_repeats:
        notes.append(Note(f"Kept {counted(n_repeats, 'SNP')} at the position of another, in that one's group."))
    order = np.lexsort((snps["bp"], chromosome_ranks(snps["chrom"])))
    return snps.iloc[order], notes


def read_minor(genotypes: Genotypes, rows: Array, snps: pd.DataFrame) -> Array:
    """The calls of SNPs from `select_snps`, counting their minor alleles. They must be on one chromosome."""
    calls = genotypes.read(rows, snps.index.to_numpy())
    if snps["chrom"].iloc[0] in genotypes.inbred:
        calls = _one_haplotype_twice(unphased(calls))
    largest = np.int8(1 if calls.ndim == 3 else 2)
    return np.where(snps["flip"].to_numpy() & (calls >= 0), largest - calls, calls)


def _one_haplotype_twice(counts: Array) -> Array:
    """Phased alleles (n, 2, p) of inbred individuals, whose heterozygous calls are taken as missing."""
    haplotype = np.where(counts == 1, np.int8(-1), counts >> 1)  # the shift halves 0 and 2, and keeps −1
    return np.repeat(haplotype[:, None], 2, axis=1)


def _uniquely_named(snps: pd.DataFrame) -> tuple[pd.DataFrame, list[Note]]:
    """A SNP with no ID is named by its place, and a repeated ID gets a number."""
    place = snps["chrom"] + ":" + snps["bp"].astype(str)
    names = snps["snp"].where(snps["snp"] != ".", place)
    names = names.where(~names.str.endswith(SUFFIX), names + "_")  # or it would pass for a knockoff
    n_repeats = int(names.duplicated().sum())
    notes = []
    if n_repeats:
        notes.append(Note(f"Renamed {counted(n_repeats, 'SNP')} with another's ID, by _2, _3 and so on."))
    n_earlier = names.groupby(names).cumcount()
    while n_earlier.any():  # a new name may be taken too
        names = names.where(n_earlier == 0, names + "_" + (n_earlier + 1).astype(str))
        n_earlier = names.groupby(names).cumcount()
    return snps.assign(snp=names), notes
