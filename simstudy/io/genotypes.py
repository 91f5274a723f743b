"""Genotypes on disk, read a block at a time, from PLINK files."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from simstudy.errors import InputError, listing
from simstudy.io.archives import read_bytes
from simstudy.matrix import Array

BED_MAGIC = b"\x6c\x1b\x01"
SNP_COLUMNS = ["chrom", "snp", "cm", "bp", "allele", "other_allele"]
PEOPLE_COLUMNS = ["FID", "IID", "father", "mother", "sex", "phenotype"]


@dataclass(frozen=True)
class Genotypes:
    """`people` and `snps` as .fam and .bim files list them, and a way to read the calls.

    `read(rows, snps)` gives int8 counts of `allele`, (len(rows), len(snps)), or for phased data each haplotype's allele,
    (len(rows), 2, len(snps)); a missing call is −1. `left_out` counts the sites that the reader passed over, by cause.
    """

    people: pd.DataFrame
    snps: pd.DataFrame
    read: Callable[[Array, Array], Array]
    files: list[Path]
    left_out: dict[str, int]


def chromosome_name(name: str) -> str:
    """`chr07` and `7` are one chromosome."""
    return re.sub(r"^(CHR)?0*(?=\w)", "", name.strip().upper()).removesuffix(".0")


def chromosome_order(name: str) -> tuple[float, str]:
    return (int(name) if name.isdigit() else np.inf), name


def plink_prefix(path: str | Path) -> str:
    """The prefix, whether or not the user named one of its files."""
    return str(path) if Path(f"{path}.bed").exists() else re.sub(r"\.(bed|bim|fam)$", "", str(path))


def plink_files(path: str | Path) -> list[Path]:
    return [Path(f"{plink_prefix(path)}.{kind}") for kind in ("bed", "bim", "fam")]


def read_fileset(prefix: str | Path) -> tuple[Path, pd.DataFrame, pd.DataFrame]:
    """The .bed file, checked against the people of the .fam file and the SNPs of the .bim file."""
    bed, bim, fam = plink_files(prefix)
    if not bed.is_file():
        raise InputError(f"cannot read {bed}: no such file")
    people, snps = _read_columns(fam, PEOPLE_COLUMNS), _read_columns(bim, SNP_COLUMNS)
    refuse_repeated_people(people, fam)
    for column in ("cm", "bp"):
        numbers = pd.to_numeric(snps[column].replace({"NA": "0"} if column == "cm" else {}), errors="coerce")
        if not np.isfinite(numbers).all():
            row = int(np.argmin(np.isfinite(numbers)))
            raise InputError(f"{bim}, line {row + 1}: the position '{snps[column].iloc[row]}' is not a number")
        snps[column] = numbers.astype(np.float64 if column == "cm" else np.int64)
    snps["chrom"] = snps["chrom"].map({name: chromosome_name(name) for name in snps["chrom"].unique()})
    with bed.open("rb") as file:
        if file.read(3) != BED_MAGIC:
            raise InputError(f"{bed} is not a SNP-major PLINK 1 .bed file. Convert it with plink --make-bed.")
    size, expected = bed.stat().st_size, 3 + len(snps) * -(-len(people) // 4)
    if size != expected:
        raise InputError(
            f"{bed} is {'truncated' if size < expected else 'too long'}: it has {size:,} bytes, but {len(people):,} "
            f"individuals and {len(snps):,} SNPs need {expected:,}"
        )
    return bed, people, snps


def refuse_repeated_people(people: pd.DataFrame, source: object) -> None:
    keys = [key for key in ("FID", "IID") if key in people]
    repeated = people.loc[people.duplicated(keys), "IID"]
    if len(repeated):
        raise InputError(f"{source} has duplicate individuals: {listing(repeated.unique(), 5)}")


def shared_people(tables: Sequence[pd.DataFrame], sources: Sequence[Path]) -> tuple[pd.DataFrame, list[Array]]:
    """The individuals that every file has, in the first one's order, and their rows in each file."""
    indices = [pd.MultiIndex.from_frame(table[["FID", "IID"]]) for table in tables]
    rows = np.array([index.get_indexer(indices[0]) for index in indices])
    for index, own, source in zip(indices, rows, sources, strict=True):
        if len(index) != len(indices[0]) or (own < 0).any():
            odd = index.symmetric_difference(indices[0]).get_level_values("IID")
            raise InputError(f"{source} and {sources[0]} do not have the same individuals ({listing(odd, 5)} differ)")
    return tables[0], list(rows)


def open_plink(prefixes: Sequence[str | Path]) -> Genotypes:
    """One or more filesets with the same individuals, in any order."""
    from bed_reader import open_bed

    beds, fams, bims = zip(*map(read_fileset, prefixes), strict=True)
    if len({bed.resolve() for bed in beds}) < len(beds):
        raise InputError("the same PLINK files are given twice")
    people, orders = shared_people(fams, beds)
    starts = np.cumsum([0, *map(len, bims)])

    def read(rows: Array, snps: Array) -> Array:
        out = np.empty((len(rows), len(snps)), dtype=np.int8)
        owner = np.searchsorted(starts, snps, side="right") - 1
        for file in np.unique(owner).tolist():
            own = np.flatnonzero(owner == file)
            with open_bed(beds[file], iid_count=len(people), sid_count=len(bims[file]), num_threads=1) as bed:
                block = np.maximum(bed.read((orders[file][rows], snps[own] - starts[file]), dtype="int8"), -1)
            if len(own) == len(snps):
                return block
            out[:, own] = block
        return out

    files = [path for prefix in prefixes for path in plink_files(prefix)]
    return Genotypes(people, pd.concat(bims, ignore_index=True), read, files, {})


def _read_columns(path: Path, names: list[str]) -> pd.DataFrame:
    """A headerless whitespace table as text, so that IDs keep their zeros."""
    lines = read_bytes(path).decode("utf-8-sig", errors="replace").splitlines()
    rows = [words for line in lines if (words := line.split())]
    if not rows:
        raise InputError(f"{path} is empty")
    for number, words in enumerate(rows, start=1):
        if len(words) != len(names):
            raise InputError(f"{path}, line {number}: {len(words)} fields instead of {len(names)}")
    return pd.DataFrame(rows, columns=names)
