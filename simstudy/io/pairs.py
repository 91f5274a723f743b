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
from simstudy.io.bed import read_rows, write_columns
from simstudy.io.files import atomic, write_text
from simstudy.io.genotypes import (
    PEOPLE_COLUMNS,
    SNP_COLUMNS,
    chromosome_in,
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


@dataclass(frozen=True)
class Panel:
    """Genotypes `x` and their `knockoffs`, (n, p). `snps` has a `group` for each, counted from 0 over the genome."""

    people: pd.DataFrame
    snps: pd.DataFrame
    x: Matrix
    knockoffs: Matrix

    def take_snps(self, kept: Array) -> "Panel":
        """The SNPs of a mask, with the groups that remain numbered anew."""
        snps, columns = self.snps[kept].reset_index(drop=True), np.flatnonzero(kept)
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
    real = 2 * np.arange(len(snps)) + rng.integers(2, size=len(snps))  # the two of a pair stand in random order
    bed, bim, fam = plink_files(prefix)
    with atomic(bed) as temporary, temporary.open("wb") as file:
        first = 0
        for x, knockoffs in batches:
            write_columns(file, x, real, first, len(people))
            write_columns(file, knockoffs, real ^ 1, first, len(people))
            first += len(x)
    both = pd.concat([snps.set_axis(real), snps.assign(snp=snps["snp"] + SUFFIX).set_axis(real ^ 1)]).sort_index()
    write_text(bim, both[SNP_COLUMNS].to_csv(sep="\t", header=False, index=False, lineterminator="\n"))
    _write_words(fam, [_spaceless(people[name].tolist()) for name in PEOPLE_COLUMNS])
    _write_words(Path(f"{prefix}_grp.txt"), [snps["snp"].tolist(), snps["group"].astype(str).tolist()], "SNP Group\n")

    def stored(lines: Array) -> Lazy:
        return Lazy((len(people), len(snps)), lambda columns: read_rows(bed, len(people), lines[columns]))

    return Panel(people, snps.reset_index(drop=True), stored(real), stored(real ^ 1))


def _spaceless(words: list[str]) -> list[str]:
    return [re.sub(r"\s", "_", word) for word in words] if re.search(r"\s", "".join(words)) else words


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
        for record in (
            sorted(Path(path).glob("*.json")) if Path(path).is_dir() else [Path(f"{plink_prefix(path)}.json")]
        ):
            if (read_record(prefix := str(record).removesuffix(".json")) or {}).get("key", "") is None:
                raise InputError(f"the knockoffs {prefix} are unfinished. Run the command that made them again.")
        inside = sorted(Path(path).glob("*_grp.txt")) if Path(path).is_dir() else []
        prefixes += [str(file).removesuffix("_grp.txt") for file in inside] or [plink_prefix(path)]
    return list(dict.fromkeys(prefixes))


def pair_files(prefixes: Sequence[str]) -> list[Path]:
    return [path for prefix in prefixes for path in [*plink_files(prefix), Path(f"{prefix}_grp.txt")]]


def open_pairs(prefixes: Sequence[str]) -> Panel:
    """Read lazily, with the chromosomes in order. Where either of a pair is missing, both get the pair's common call.

    Another program's files count the minor allele of each pair, as ours do, whichever they were written with.
    """
    known: dict[bytes, pd.DataFrame] = {}
    beds, fams, bims = zip(*(read_fileset(prefix, known) for prefix in prefixes), strict=True)
    people, orders = shared_people(fams, beds, UNSHARED)
    snps = pd.concat(
        [_pair_up(bim, prefix).assign(file=i) for i, (bim, prefix) in enumerate(zip(bims, prefixes, strict=True))]
    )
    spans = snps.groupby(["chrom", "file"])["bp"].agg(["min", "max"]).sort_values(["chrom", "min"])
    if (overlap := spans["min"] <= spans.groupby("chrom")["max"].shift()).any():
        raise InputError(
            f"chromosome {overlap.idxmax()[0]} is in more than one of the knockoff files; give one resolution"
        )
    snps["start"] = snps.groupby(["chrom", "file"])["bp"].transform("min").to_numpy()
    snps = snps.iloc[np.lexsort((snps["start"], chromosome_ranks(snps["chrom"])))].reset_index(drop=True)
    snps["group"] = snps.groupby(["chrom", "file", "group"], sort=False).ngroup()
    owner, lines = snps["file"].to_numpy(), snps[["real", "knockoff"]].to_numpy()
    complete = [read_record(prefix) is not None for prefix in prefixes]
    shuffled = [
        len(fam) > len(people) or bool((own != np.arange(len(own))).any())
        for own, fam in zip(orders, fams, strict=True)
    ]
    flips = np.column_stack([np.zeros(len(snps), dtype=bool), snps["crossed"]])

    def raw(file: int, side: int, columns: Array) -> Array:
        block = read_rows(beds[file], len(fams[file]), lines[columns, side])
        if (own := flips[columns, side]).any():
            block[own] = np.where(block[own] < 0, -1, 2 - block[own])
        return block

    def read(side: int, columns: Array) -> Array:
        out = np.empty((len(columns), len(people)), dtype=np.int8)
        for file in np.unique(owner[columns]).tolist():
            own = np.flatnonzero(owner[columns] == file)
            block = raw(file, side, columns[own])
            if not complete[file]:
                _fill_missing(block, raw(file, 1 - side, columns[own]))
            block = block.take(orders[file], axis=1) if shuffled[file] else block
            if len(own) == len(columns):
                return block
            out[own] = block
        return out

    shape = len(people), len(snps)
    for block in blocks(Lazy(shape, partial(read, 0))):
        if len(own := block[~np.array(complete)[owner[block]]]):
            excess = (read(0, own) + read(1, own)).sum(axis=1) - 2 * len(people)
            own = own[np.where(excess == 0, snps["allele"][own] > snps["other_allele"][own], excess > 0)]
            flips[own] ^= True
            snps.loc[own, ["allele", "other_allele"]] = snps.loc[own, ["other_allele", "allele"]].to_numpy()
    return Panel(people, snps[[*SNP_COLUMNS, "group"]], Lazy(shape, partial(read, 0)), Lazy(shape, partial(read, 1)))


def _fill_missing(block: Array, partner: Array) -> None:
    absent = (block < 0) | (partner < 0)
    for row in np.flatnonzero(absent.any(axis=1)):
        called = np.concatenate([block[row, ~absent[row]], partner[row, ~absent[row]]])
        block[row, absent[row]] = np.bincount(called, minlength=1).argmax()


def _pair_up(bim: pd.DataFrame, prefix: str) -> pd.DataFrame:
    """The real SNPs, each with its own line of the .bed file, its knockoff's, and its group."""
    if bim["snp"].duplicated().any():
        raise InputError(
            f"{prefix}.bim repeats the ID {bim['snp'][bim['snp'].duplicated()].iloc[0]}, so it cannot be paired"
        )
    snps = bim[~bim["snp"].str.endswith(SUFFIX)].copy()
    snps["real"], snps["knockoff"] = snps.index, pd.Index(bim["snp"]).get_indexer(snps["snp"] + SUFFIX)
    if (snps["knockoff"] < 0).any() or 2 * len(snps) != len(bim):
        alone = bim["snp"][~bim["snp"].str.replace(re.escape(SUFFIX) + "$", "", regex=True).duplicated(keep=False)]
        raise InputError(f"{prefix}.bim is not a knockoff file: {listing(alone, 3)} have no partner marked '{SUFFIX}'")
    alleles = np.column_stack([bim["allele"], bim["other_allele"]])
    ours, theirs = alleles[snps["real"]], alleles[snps["knockoff"]]
    same, crossed = (ours == theirs).any(axis=1), (ours == theirs[:, ::-1]).any(axis=1)
    if not (same | crossed).all():
        raise InputError(f"{prefix}.bim gives {snps['snp'][~(same | crossed)].iloc[0]} other alleles than its knockoff")
    snps["crossed"] = ~same  # a merge by PLINK puts each one's own minor allele first
    if (snps["chrom"] == "?").any():  # KnockoffGWAS does not read it from a .haps file
        if (chrom := chromosome_in(Path(prefix).name)) is None:
            raise InputError(f"{prefix}.bim has no chromosome. Put that in the files' name, as in knockoffs_chr7.")
        snps["chrom"] = chrom
    table = read_columns(Path(f"{prefix}_grp.txt"), ["snp", "group"])
    snps["group"] = snps["snp"].map(table.drop_duplicates("snp").set_index("snp")["group"])
    if snps["group"].isna().any():
        raise InputError(f"{prefix}_grp.txt gives no group for {listing(snps['snp'][snps['group'].isna()], 3)}")
    return snps
