"""Genotypes beside their knockoffs, in KnockoffGWAS's form: PLINK files with `.k` SNPs, and a _grp.txt of groups."""

import json
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from simstudy.errors import InputError, listing
from simstudy.io.files import atomic, write_text
from simstudy.io.genotypes.bed import read_rows, write_columns
from simstudy.io.genotypes.plink import (
    PEOPLE_COLUMNS,
    SNP_COLUMNS,
    chromosome_in,
    chromosome_names,
    chromosome_ranks,
    plink_files,
    plink_prefix,
    read_columns,
    read_fileset,
    shared_people,
)
from simstudy.matrix import Array, Lazy, Matrix, blocks, view

FORMAT = 1
SUFFIX = ".k"
UNSHARED = 0.2  # of the individuals: each chromosome's job leaves out those who are hardly called on it
_REAL, _KNOCKOFF = 0, 1  # the two sides of a pair


@dataclass(frozen=True)
class Panel:
    """Genotypes `x` and their `knockoffs`, (n, p). `snps` has a `group` for each, counted from 0 over the genome."""

    people: pd.DataFrame
    snps: pd.DataFrame
    x: Matrix
    knockoffs: Matrix

    def take_snps(self, kept: Array) -> "Panel":
        """The SNPs of a mask, with the groups that remain numbered anew."""
        snps = self.snps[kept].reset_index(drop=True)
        columns = np.flatnonzero(kept)
        snps["group"] = pd.factorize(snps["group"])[0]
        return replace(
            self, snps=snps, x=view(self.x, columns=columns), knockoffs=view(self.knockoffs, columns=columns)
        )


def write_pairs(
    prefix: Path, people: pd.DataFrame, snps: pd.DataFrame, batches: Iterable[tuple[Array, Array]], rng: Generator
) -> Panel:
    """Write one chromosome from batches of individuals' (x, knockoffs), each but the last a multiple of four.

    The panel reads them back from the file.
    """
    # The two of a pair stand on adjacent lines, in random order.
    real_lines = 2 * np.arange(len(snps)) + rng.integers(2, size=len(snps))
    knockoff_lines = real_lines ^ 1
    bed, bim, fam = plink_files(prefix)
    with atomic(bed) as temporary, temporary.open("wb") as file:
        first = 0
        for x, knockoffs in batches:
            write_columns(file, x, real_lines, first, len(people))
            write_columns(file, knockoffs, knockoff_lines, first, len(people))
            first += len(x)
    knockoff_snps = snps.assign(snp=snps["snp"] + SUFFIX)
    both = pd.concat([snps.set_axis(real_lines), knockoff_snps.set_axis(knockoff_lines)]).sort_index()
    write_text(bim, both[SNP_COLUMNS].to_csv(sep="\t", header=False, index=False, lineterminator="\n"))
    _write_words(fam, [_spaceless(people[name].tolist()) for name in PEOPLE_COLUMNS])
    _write_words(Path(f"{prefix}_grp.txt"), [snps["snp"].tolist(), snps["group"].astype(str).tolist()], "SNP Group\n")

    def stored(lines: Array) -> Lazy:
        return Lazy((len(people), len(snps)), lambda columns: read_rows(bed, len(people), lines[columns]))

    return Panel(people, snps.reset_index(drop=True), stored(real_lines), stored(knockoff_lines))


def _spaceless(words: list[str]) -> list[str]:
    if not re.search(r"\s", "".join(words)):
        return words
    return [re.sub(r"\s", "_", word) for word in words]


def _write_words(path: Path, columns: Sequence[list[str]], header: str = "") -> None:
    write_text(path, header + "\n".join(map(" ".join, zip(*columns, strict=True))) + "\n")


def read_record(prefix: str | Path) -> dict[str, Any] | None:
    """What simstudy noted of these files; None for KnockoffGWAS's. Unfinished ones have no key."""
    path = Path(f"{prefix}.json")
    try:
        record = json.loads(path.read_text(encoding="utf-8"))
        version = int(record["format"])
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return None
    if version > FORMAT:
        raise InputError(f"{path} has format {version}, and this simstudy reads up to {FORMAT}. Upgrade simstudy.")
    return dict(record)


def find_prefixes(paths: Sequence[str | Path]) -> list[str]:
    """The prefixes named, a folder standing for all that it holds. Any that is unfinished is refused."""
    prefixes = []
    for path in paths:
        if Path(path).is_dir():
            records = sorted(Path(path).glob("*.json"))
            group_files = sorted(Path(path).glob("*_grp.txt"))
        else:
            records = [Path(f"{plink_prefix(path)}.json")]
            group_files = []
        for record in records:
            _refuse_unfinished(str(record).removesuffix(".json"))
        if group_files:
            prefixes += [str(file).removesuffix("_grp.txt") for file in group_files]
        else:
            prefixes.append(plink_prefix(path))
    return list(dict.fromkeys(prefixes))


def _refuse_unfinished(prefix: str) -> None:
    record = read_record(prefix)
    if record is not None and "key" in record and record["key"] is None:
        raise InputError(f"the knockoffs {prefix} are unfinished. Run the command that made them again.")


def pair_files(prefixes: Sequence[str]) -> list[Path]:
    return [path for prefix in prefixes for path in [*plink_files(prefix), Path(f"{prefix}_grp.txt")]]


def open_pairs(prefixes: Sequence[str]) -> Panel:
    """Read lazily, with the chromosomes in order. Where either of a pair is missing, both get the pair's common call.

    Another program's files count the minor allele of each pair, as ours do, whichever they were written with.
    """
    fams_by_content: dict[bytes, pd.DataFrame] = {}
    beds, fams, bims = zip(*(read_fileset(prefix, fams_by_content) for prefix in prefixes), strict=True)
    people, rows_in_fam = shared_people(fams, beds, UNSHARED)
    snps = _in_genome_order([_pair_up(bim, prefix) for bim, prefix in zip(bims, prefixes, strict=True)])
    files = []
    for prefix, bed, fam, rows in zip(prefixes, beds, fams, rows_in_fam, strict=True):
        in_order = np.array_equal(rows, np.arange(len(fam)))
        files.append(_PairFile(bed, len(fam), None if in_order else rows, is_ours=read_record(prefix) is not None))
    reader = _PairReader(files, snps, len(people))
    _count_minor_alleles(reader, snps)
    return Panel(people, snps[[*SNP_COLUMNS, "group"]], reader.matrix(_REAL), reader.matrix(_KNOCKOFF))


@dataclass(frozen=True)
class _PairFile:
    """A .bed file of `n` individuals. `rows` are those of the panel's people, unless they are all of them in order.

    A file that `is_ours` has no missing calls, and counts the minor alleles already.
    """

    bed: Path
    n: int
    rows: Array | None
    is_ours: bool


class _PairReader:
    """Reads either side of the pairs. `flipped` (p, 2) marks the lines whose other allele is to be counted."""

    def __init__(self, files: Sequence[_PairFile], snps: pd.DataFrame, n: int) -> None:
        self.files = files
        self.n = n
        self.file_of_snp = snps["file"].to_numpy()
        self.lines = snps[["real", "knockoff"]].to_numpy()
        self.flipped = np.column_stack([np.zeros(len(snps), dtype=bool), snps["crossed"]])

    def matrix(self, side: int) -> Lazy:
        return Lazy((self.n, len(self.lines)), partial(self.read, side))

    def read(self, side: int, columns: Array) -> Array:
        """The counts (len(columns), n), with none missing."""
        counts = np.empty((len(columns), self.n), dtype=np.int8)
        for index in np.unique(self.file_of_snp[columns]).tolist():
            file = self.files[index]
            in_file = np.flatnonzero(self.file_of_snp[columns] == index)
            block = self._read_file(file, side, columns[in_file])
            if not file.is_ours:
                _fill_missing(block, self._read_file(file, 1 - side, columns[in_file]))
            if file.rows is not None:
                block = block.take(file.rows, axis=1)
            if len(in_file) == len(columns):
                return block
            counts[in_file] = block
        return counts

    def _read_file(self, file: _PairFile, side: int, columns: Array) -> Array:
        block = read_rows(file.bed, file.n, self.lines[columns, side])
        flipped = self.flipped[columns, side]
        if flipped.any():
            block[flipped] = np.where(block[flipped] < 0, -1, 2 - block[flipped])
        return block


def _in_genome_order(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """The SNPs of all the files, each with the index of its `file`, and with the groups numbered over the genome."""
    snps = pd.concat([table.assign(file=index) for index, table in enumerate(tables)])
    snps["chrom"] = chromosome_names(snps["chrom"])
    spans = snps.groupby(["chrom", "file"])["bp"].agg(["min", "max"]).sort_values(["chrom", "min"])
    overlaps = spans["min"] <= spans.groupby("chrom")["max"].shift()
    if overlaps.any():
        chrom = overlaps.idxmax()[0]
        raise InputError(f"chromosome {chrom} is in more than one of the knockoff files; give one resolution")
    snps["start"] = snps.groupby(["chrom", "file"])["bp"].transform("min").to_numpy()
    snps = snps.iloc[np.lexsort((snps["start"], chromosome_ranks(snps["chrom"])))].reset_index(drop=True)
    snps["group"] = snps.groupby(["chrom", "file", "group"], sort=False).ngroup()
    return snps


def _count_minor_alleles(reader: _PairReader, snps: pd.DataFrame) -> None:
    """Where another program's file counts a pair's major allele, flip the pair in `reader` and in `snps`.

    Of two alleles that are equally common, the first in the alphabet is counted.
    """
    is_ours = np.array([file.is_ours for file in reader.files])
    for block in blocks(reader.matrix(_REAL)):
        columns = block[~is_ours[reader.file_of_snp[block]]]
        if not len(columns):
            continue
        excess = (reader.read(_REAL, columns) + reader.read(_KNOCKOFF, columns)).sum(axis=1) - 2 * reader.n
        later_in_alphabet = snps["allele"][columns] > snps["other_allele"][columns]
        major = columns[np.where(excess == 0, later_in_alphabet, excess > 0)]
        reader.flipped[major] ^= True
        snps.loc[major, ["allele", "other_allele"]] = snps.loc[major, ["other_allele", "allele"]].to_numpy()


def _fill_missing(block: Array, partner: Array) -> None:
    """Where either of a pair is missing, put the pair's most common call into `block`."""
    absent = (block < 0) | (partner < 0)
    for row in np.flatnonzero(absent.any(axis=1)):
        called = np.concatenate([block[row, ~absent[row]], partner[row, ~absent[row]]])
        block[row, absent[row]] = np.bincount(called, minlength=1).argmax()


def _pair_up(bim: pd.DataFrame, prefix: str) -> pd.DataFrame:
    """The real SNPs, each with its own line of the .bed file, its knockoff's, and its group."""
    ids = bim["snp"]
    if ids.duplicated().any():
        raise InputError(f"{prefix}.bim repeats the ID {ids[ids.duplicated()].iloc[0]}, so it cannot be paired")
    snps = bim[~ids.str.endswith(SUFFIX)].copy()
    snps["real"] = snps.index
    snps["knockoff"] = pd.Index(ids).get_indexer(snps["snp"] + SUFFIX)
    if (snps["knockoff"] < 0).any() or 2 * len(snps) != len(bim):
        alone = ids[~ids.str.removesuffix(SUFFIX).duplicated(keep=False)]
        raise InputError(f"{prefix}.bim is not a knockoff file: {listing(alone, 3)} have no partner marked '{SUFFIX}'")
    alleles = np.column_stack([bim["allele"], bim["other_allele"]])
    real_alleles = alleles[snps["real"]]
    knockoff_alleles = alleles[snps["knockoff"]]
    same = (real_alleles == knockoff_alleles).any(axis=1)
    crossed = (real_alleles == knockoff_alleles[:, ::-1]).any(axis=1)
    mismatched = ~(same | crossed)
    if mismatched.any():
        raise InputError(f"{prefix}.bim gives {snps['snp'][mismatched].iloc[0]} other alleles than its knockoff")
    snps["crossed"] = ~same  # a merge by PLINK puts each one's own minor allele first
    if (snps["chrom"] == "?").any():  # KnockoffGWAS does not read it from a .haps file
        chrom = chromosome_in(Path(prefix).name)
        if chrom is None:
            raise InputError(f"{prefix}.bim has no chromosome. Put that in the files' name, as in knockoffs_chr7.")
        snps["chrom"] = chrom
    table = read_columns(Path(f"{prefix}_grp.txt"), ["snp", "group"])
    snps["group"] = snps["snp"].map(table.drop_duplicates("snp").set_index("snp")["group"])
    if snps["group"].isna().any():
        raise InputError(f"{prefix}_grp.txt gives no group for {listing(snps['snp'][snps['group'].isna()], 3)}")
    return snps
