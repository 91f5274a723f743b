"""Genotypes from PLINK 2's files."""

import re
from collections.abc import Collection
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from simstudy.errors import InputError, counted, listing
from simstudy.io.genotypes.plink import Genotypes, stated_autosomes
from simstudy.io.genotypes.unpacked import Choice, Site, Sites, missing_extra, open_unpacked
from simstudy.io.tables.archives import read_bytes

_SAMPLE_NAMES = {"PAT": "father", "MAT": "mother", "SEX": "sex", "PHENO1": "phenotype"}
# A file with no header has the columns of its PLINK 1 counterpart.
_BIM_COLUMNS = ["CHROM", "ID", "CM", "POS", "ALT", "REF"]
_FAM_COLUMNS = ["FID", "IID", "PAT", "MAT", "SEX", "PHENO1"]
_USED_OF_VARIANTS = {*_BIM_COLUMNS, "FILTER"}


def pgen_files(path: str | Path) -> list[Path]:
    """The .pgen, .pvar (or else .pvar.zst) and .psam files, from their prefix or the name of one."""
    prefix = str(path) if Path(f"{path}.pgen").exists() else re.sub(r"\.(pgen|pvar|psam)$", "", str(path))
    variants = Path(f"{prefix}.pvar")
    compressed = Path(f"{variants}.zst")
    if compressed.exists() and not variants.exists():
        variants = compressed
    return [Path(f"{prefix}.pgen"), variants, Path(f"{prefix}.psam")]


def open_pgen(path: Path, scratch: Path, only: Collection[str] | None = None, any_filter: bool = False) -> Genotypes:
    """The biallelic variants' calls, counting ALT. The columns of the .psam file go with its people."""
    files = pgen_files(path)
    return open_unpacked(files, scratch, partial(_unpack, files[0], files[1], files[2]), Choice(only, any_filter))


def _unpack(pgen: Path, pvar: Path, psam: Path, sites: Sites) -> tuple[pd.DataFrame, int | None]:
    try:
        import pgenlib
    except ImportError as error:
        raise missing_extra("PGEN", "pgen") from error
    variants, comments = _read_pvar(pvar)
    people, sites.counts["surplus"] = _read_psam(psam)
    alleles = [[ref] if alt == "." else [ref, *alt.split(",")] for ref, alt in variants[["REF", "ALT"]].to_numpy()]
    allele_counts = [max(len(site_alleles), 2) for site_alleles in alleles]
    offsets = np.cumsum([0, *allele_counts], dtype=np.uintp)
    n = len(people)
    # pgenlib reads each variant into these.
    dosages = np.empty(n)
    pairs = np.empty(2 * n, dtype=np.int32)
    phased = np.empty(n, dtype=np.uint8)
    try:
        with pgenlib.PgenReader(bytes(pgen), n, len(variants), allele_idx_offsets=offsets) as reader:
            has_phase = reader.hardcall_phase_present()
            for index, row in enumerate(variants.to_dict("records")):
                if not sites.wants(row["CHROM"], alleles[index], row.get("FILTER")):
                    continue
                site = Site(row["CHROM"], row["ID"], row["CM"], int(row["POS"]), row["ALT"], row["REF"])
                reader.read_dosages(index, dosages)
                if not has_phase:
                    sites.add_dosages(site, dosages)
                    continue
                reader.read_alleles_and_phasepresent(index, pairs, phased)
                first, second = np.where(sites.called(dosages) < 0, -1, pairs.reshape(n, 2).T)
                sites.add_alleles(site, first, second, phased > 0)
    except (RuntimeError, ValueError) as error:
        raise InputError(f"{pgen} is damaged, or does not match its .pvar and .psam files ({error})") from error
    names = {old: new for old, new in _SAMPLE_NAMES.items() if new not in people}
    return people.rename(columns=names), stated_autosomes(comments)


class _Text(NamedTuple):
    """A file's column `names`, if it has a header; its `rows` by their line numbers; and its lines that start with #."""

    names: list[str]
    rows: dict[int, str]
    comments: str


def _read_text(path: Path, needed: str) -> _Text:
    """The header is the last line that starts with a single # and names the `needed` column. Others are comments."""
    lines = read_bytes(path).decode("utf-8-sig", errors="replace").splitlines()
    comments = [line for line in lines if line.startswith("#")]
    headers = [line[1:].split() for line in comments if line[1:2] != "#" and needed in line[1:].upper().split()]
    rows = {number: line for number, line in enumerate(lines, start=1) if line.strip() and not line.startswith("#")}
    if not rows:
        raise InputError(f"{path} has no rows")
    return _Text(headers[-1] if headers else [], rows, "\n".join(comments))


def _read_pvar(path: Path) -> tuple[pd.DataFrame, str]:
    """The variants, and the comments above them. With no header it is a .bim file, which may lack the column CM."""
    text = _read_text(path, "CHROM")
    names = text.names or _BIM_COLUMNS
    if not text.names and len(next(iter(text.rows.values())).split()) < len(_BIM_COLUMNS):
        names = [name for name in names if name != "CM"]
    absent = [name for name in _BIM_COLUMNS if name not in (*names, "CM")]
    if absent:
        raise InputError(f"{path} has no column {listing(absent)}")
    width = max(position for position, name in enumerate(names) if name in _USED_OF_VARIANTS) + 1
    variants, _ = _table(path, text.rows, names[:width])
    for name in ("POS", "CM"):
        numbers = pd.to_numeric(variants.get(name, pd.Series(0, variants.index)), errors="coerce")
        if not np.isfinite(numbers).all():
            line = variants.index[np.argmin(np.isfinite(numbers))]
            advice = "" if text.names else f". With no #CHROM line, its columns must be {' '.join(names)}."
            raise InputError(f"{path}, line {line}: {name} is '{variants.loc[line, name]}', not a number{advice}")
        variants[name] = numbers.astype(np.float64)
    return variants, text.comments


def _read_psam(path: Path) -> tuple[pd.DataFrame, int]:
    """The people, and how many of their rows have more fields than the header. With no header it is a .fam file."""
    text = _read_text(path, "IID")
    names = text.names or _FAM_COLUMNS
    if "IID" not in names:
        raise InputError(f"{path} has no column IID")
    if len(set(names)) < len(names):
        raise InputError(f"{path} has more than one column named {max(names, key=names.count)}")
    people, n_longer = _table(path, text.rows, names)
    return people, n_longer if text.names else 0


def _table(path: Path, rows: dict[int, str], names: list[str]) -> tuple[pd.DataFrame, int]:
    """The first fields of each row, and the number of rows that have more.

    As in PLINK 2, any run of tabs and spaces separates fields. But where that gives the wrong number of them and tabs
    alone give the right one, a value is taken to hold a space or to be empty.
    """
    values = []
    n_longer = 0
    for number, line in rows.items():
        fields = line.split()
        if len(fields) != len(names) and line.count("\t") == len(names) - 1:
            fields = [field.strip() for field in line.split("\t")]
        if len(fields) < len(names):
            raise InputError(
                f"{path}, line {number}: {counted(len(fields), 'field')}, too few for the columns {' '.join(names)}"
            )
        n_longer += len(fields) > len(names)
        values.append(fields[: len(names)])
    return pd.DataFrame(values, index=list(rows), columns=names), n_longer
