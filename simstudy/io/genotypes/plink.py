"""Genotypes on disk, read a block at a time, from PLINK files."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from simstudy.errors import InputError, listing
from simstudy.io.tables.archives import read_bytes
from simstudy.matrix import Array
from simstudy.notes import Note

BED_MAGIC = b"\x6c\x1b\x01"
SNP_COLUMNS = ["chrom", "snp", "cm", "bp", "allele", "other_allele"]
PEOPLE_COLUMNS = ["FID", "IID", "father", "mother", "sex", "phenotype"]
_CHROMOSOME_CODE = re.compile(r"\d+|XY|[XYZW]|MT?|PAR[12]")


@dataclass(frozen=True)
class Genotypes:
    """`people` and `snps` as .fam and .bim files list them, and a way to read the calls.

    `read(rows, snps)` gives int8 counts of `allele`, (len(rows), len(snps)), or for phased data each haplotype's allele,
    (len(rows), 2, len(snps)); a missing call is −1. `left_out` counts the sites that the reader passed over, by cause.

    autosomes: their number, if the files state it.
    chosen: the rows of the files' individuals who are here, if not all of them.
    barred: masks of the SNPs that are not to be analysed, by cause.
    inbred: the chromosomes on which each individual has one haplotype.
    """

    people: pd.DataFrame
    snps: pd.DataFrame
    read: Callable[[Array, Array], Array]
    files: list[Path]
    left_out: dict[str, int]
    notes: tuple[Note, ...] = ()
    phased: bool = False
    autosomes: int | None = None
    chosen: Array | None = None
    barred: Mapping[str, Array] | None = None
    inbred: frozenset[str] = frozenset()

    def of_people(self, kept: Array) -> "Genotypes":
        """The genotypes of the individuals in this mask."""
        if kept.all():
            return self
        chosen = np.flatnonzero(kept)
        people = self.people.iloc[chosen].reset_index(drop=True)
        return replace(self, people=people, read=lambda rows, snps: self.read(chosen[rows], snps), chosen=chosen)


def chromosome_key(name: str) -> str:
    """The same for every spelling of a chromosome, such as `chr07` and `7`. Its random numbers follow from this."""
    return re.sub(r"^(CHR)?0*(?=\w)", "", name.strip().upper()).removesuffix(".0")


def chromosome_name(name: str) -> str:
    """A number or a code such as X in its shortest form, and any other name, such as a scaffold's, as it is given."""
    key = chromosome_key(name)
    return key if _CHROMOSOME_CODE.fullmatch(key) else name.strip()


def chromosome_names(names: pd.Series, known: Iterable[str] = ()) -> pd.Series:
    """With one spelling for each chromosome: that among the `known` names, or else its first."""
    spellings: dict[str, str] = {}
    for name in [*known, *names.unique()]:
        spellings.setdefault(chromosome_key(name), chromosome_name(name))
    return names.map({name: spellings[chromosome_key(name)] for name in names.unique()}).astype(names.dtype)


def chromosome_label(name: str) -> str:
    """As it stands in the name of a region or a file: `chr7`, or a scaffold's name alone."""
    return f"chr{name}" if _CHROMOSOME_CODE.fullmatch(name) else name


def chromosome_in(file_name: str) -> str | None:
    """The chromosome that a name like `map_chr7_b37.txt`, or UK Biobank's `ukb22438_c7_b0_v2.bgen`, speaks of."""
    match = re.search(r"chr(?:om(?:osome)?)?[_.-]?(\d+|XY|[XYZW]|MT?)(?![a-z\d])", file_name, re.IGNORECASE)
    match = match or re.search(r"_c(\d+|XY|[XY]|MT)_b\d", file_name)
    return chromosome_name(match[1]) if match else None


def stated_autosomes(header: str) -> int | None:
    """The number in the line that PLINK 2 writes for another species than ours."""
    match = re.search(r"##chrSet=<.*?(autosomePairCt|haploidAutosomeCt)=(\d+)", header)
    return int(match[2]) if match else None


def chromosome_ranks(chromosomes: pd.Series) -> pd.Series:
    """Each one's place in the usual order: by number, and then by name."""
    names = sorted(
        chromosomes.unique(), key=lambda name: (int(name) if name.isdigit() else np.inf, chromosome_key(name))
    )
    return chromosomes.map({name: place for place, name in enumerate(names)})


def plink_prefix(path: str | Path) -> str:
    """The prefix, whether or not the user named one of its files."""
    return str(path) if Path(f"{path}.bed").exists() else re.sub(r"\.(bed|bim|fam)$", "", str(path))


def plink_files(path: str | Path) -> list[Path]:
    return [Path(f"{plink_prefix(path)}.{kind}") for kind in ("bed", "bim", "fam")]


def bed_row_bytes(n: int) -> int:
    """The bytes that one SNP of n individuals takes in a .bed file, at four individuals to a byte."""
    return (n + 3) // 4


def read_fileset(
    prefix: str | Path, fams: dict[bytes, pd.DataFrame] | None = None
) -> tuple[Path, pd.DataFrame, pd.DataFrame]:
    """The .bed file, checked against the people of the .fam file and the SNPs of the .bim file.

    `fams` gathers the .fam files by content, so that filesets with the same one share its table.
    """
    bed, bim, fam = plink_files(prefix)
    if not bed.is_file():
        raise InputError(f"cannot read {bed}: no such file")
    fams = {} if fams is None else fams
    content = read_bytes(fam)
    if content not in fams:
        fams[content] = read_columns(fam, PEOPLE_COLUMNS)
        refuse_repeated_people(fams[content], fam)
    people = fams[content]
    snps = _read_bim(bim)
    _check_bed(bed, len(people), len(snps))
    return bed, people, snps


def _read_bim(bim: Path) -> pd.DataFrame:
    snps = read_columns(bim, SNP_COLUMNS)
    for column in ("cm", "bp"):
        numbers = pd.to_numeric(snps[column].replace({"NA": "0"} if column == "cm" else {}), errors="coerce")
        if not np.isfinite(numbers).all():
            row = int(np.argmin(np.isfinite(numbers)))
            raise InputError(f"{bim}, line {row + 1}: the position '{snps[column].iloc[row]}' is not a number")
        snps[column] = numbers.astype(np.float64 if column == "cm" else np.int64)
    snps["chrom"] = chromosome_names(snps["chrom"])
    return snps


def _check_bed(bed: Path, n_people: int, n_snps: int) -> None:
    with bed.open("rb") as file:
        if file.read(len(BED_MAGIC)) != BED_MAGIC:
            raise InputError(f"{bed} is not a SNP-major PLINK 1 .bed file. Convert it with plink --make-bed.")
    size = bed.stat().st_size
    expected = len(BED_MAGIC) + n_snps * bed_row_bytes(n_people)
    if size != expected:
        raise InputError(
            f"{bed} is {'truncated' if size < expected else 'too long'}: it has {size:,} bytes, but {n_people:,} "
            f"individuals and {n_snps:,} SNPs need {expected:,}"
        )


def refuse_repeated_people(people: pd.DataFrame, source: object) -> None:
    keys = [key for key in ("FID", "IID") if key in people]
    repeated = people.loc[people.duplicated(keys), "IID"]
    if len(repeated):
        raise InputError(f"{source} has duplicate individuals: {listing(repeated.unique(), 5)}")


def shared_people(
    tables: Sequence[pd.DataFrame], sources: Sequence[Path], slack: float = 0.0
) -> tuple[pd.DataFrame, list[Array]]:
    """The individuals that every file has, in the first one's order, and their rows in each file.

    A file may have the share `slack` of others.
    """
    if all(table is tables[0] for table in tables):
        return tables[0], [np.arange(len(tables[0]))] * len(tables)
    indices = [pd.MultiIndex.from_frame(table[["FID", "IID"]]) for table in tables]
    rows = np.array([index.get_indexer(indices[0]) for index in indices])
    common = (rows >= 0).all(axis=0)
    if common.sum() < (1 - slack) * max(map(len, indices)):
        differences = [index.symmetric_difference(indices[0]).get_level_values("IID") for index in indices]
        worst = int(np.argmax([len(ids) for ids in differences]))
        raise InputError(
            f"{sources[worst]} and {sources[0]} do not have the same individuals "
            f"({listing(differences[worst], 5)} differ)"
        )
    return tables[0][common].reset_index(drop=True), list(rows[:, common])


def open_plink(prefixes: Sequence[str | Path]) -> Genotypes:
    """One or more filesets with the same individuals, in any order."""
    fams: dict[bytes, pd.DataFrame] = {}
    return joined([_open_fileset(prefix, fams) for prefix in prefixes])


def joined(parts: Sequence[Genotypes]) -> Genotypes:
    """The SNPs of files with the same individuals, each once. Phase is kept only if they all have it."""
    if len(parts) == 1:
        return parts[0]
    sources = [part.files[0] for part in parts]
    if len({source.resolve() for source in sources}) < len(parts):
        raise InputError("the same genotype files are given twice")
    people, rows_in_part = shared_people([part.people for part in parts], sources)
    snps = _distinct_snps(parts)
    part_of_snp = snps.pop("part").to_numpy()
    place_in_part = snps.pop("place").to_numpy()
    phases = {part.phased for part in parts if len(part.snps)}
    phased = phases == {True}

    def read(rows: Array, wanted: Array) -> Array:
        shape = (len(rows), 2, len(wanted)) if phased else (len(rows), len(wanted))
        calls = np.empty(shape, dtype=np.int8)
        for index in np.unique(part_of_snp[wanted]).tolist():
            columns = np.flatnonzero(part_of_snp[wanted] == index)
            block = parts[index].read(rows_in_part[index][rows], place_in_part[wanted[columns]])
            if not phased:
                block = unphased(block)
            if len(columns) == len(wanted):
                return block
            calls[..., columns] = block
        return calls

    left_out = Counter({"that an earlier file has too": sum(len(part.snps) for part in parts) - len(snps)})
    for part in parts:
        left_out += Counter(part.left_out)  # which also drops a cause whose count is 0
    notes = [note for part in parts for note in part.notes]
    if len(phases) > 1:
        notes.append(Note("Phase is not used, since some files lack it."))
    files = list(dict.fromkeys(path for part in parts for path in part.files))
    return Genotypes(people, snps, read, files, dict(left_out), tuple(notes), phased, parts[0].autosomes)


def _distinct_snps(parts: Sequence[Genotypes]) -> pd.DataFrame:
    """Each SNP from the first part that has it, with the index of that `part` and its `place` there."""
    tables = [part.snps.assign(part=index, place=range(len(part.snps))) for index, part in enumerate(parts)]
    snps = pd.concat(tables, ignore_index=True)
    snps["chrom"] = chromosome_names(snps["chrom"])
    first_part = snps.groupby(["chrom", "bp", "snp", "allele", "other_allele"])["part"].transform("first")
    return snps[snps["part"] == first_part].reset_index(drop=True)


def unphased(calls: Array) -> Array:
    """Counts (n, p), whether the calls are those or are phased alleles (n, 2, p)."""
    if calls.ndim != 3:
        return calls
    return np.where(calls.min(axis=1) < 0, np.int8(-1), calls[:, 0] + calls[:, 1])


def _open_fileset(prefix: str | Path, fams: dict[bytes, pd.DataFrame]) -> Genotypes:
    from bed_reader import open_bed

    path, people, snps = read_fileset(prefix, fams)

    def read(rows: Array, wanted: Array) -> Array:
        with open_bed(path, iid_count=len(people), sid_count=len(snps), num_threads=1) as bed:
            return np.asarray(np.maximum(bed.read((rows, wanted), dtype="int8"), -1))

    return Genotypes(people, snps, read, plink_files(prefix), {})


def read_columns(path: Path, names: list[str]) -> pd.DataFrame:
    """A headerless whitespace table as text, so that IDs keep their zeros."""
    lines = read_bytes(path).decode("utf-8-sig", errors="replace").splitlines()
    rows = [words for words in map(str.split, lines) if words]
    if not rows:
        raise InputError(f"{path} is empty")
    for number, words in enumerate(rows, start=1):
        if len(words) != len(names):
            raise InputError(f"{path}, line {number}: {len(words)} fields instead of {len(names)}")
    return pd.DataFrame(rows, columns=names)
