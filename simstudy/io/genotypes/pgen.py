"""Genotypes from PLINK 2's files."""

import re
from collections.abc import Collection
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from simstudy.errors import InputError
from simstudy.io.genotypes.plink import Genotypes, stated_autosomes
from simstudy.io.genotypes.unpacked import Choice, Site, Sites, missing_extra, open_unpacked
from simstudy.io.tables.archives import read_bytes

_SAMPLE_NAMES = {"PAT": "father", "MAT": "mother", "SEX": "sex", "PHENO1": "phenotype"}
# A file with no header has the columns of its PLINK 1 counterpart.
_BIM_COLUMNS = ["CHROM", "ID", "CM", "POS", "ALT", "REF"]
_FAM_COLUMNS = ["FID", "IID", "PAT", "MAT", "SEX", "PHENO1"]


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
    variants, comments = _read_with_header(pvar, _BIM_COLUMNS, needed="CHROM POS ID REF ALT")
    people, _ = _read_with_header(psam, _FAM_COLUMNS, needed="IID")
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
                site = Site(row["CHROM"], row["ID"], float(row.get("CM", 0)), int(row["POS"]), row["ALT"], row["REF"])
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


def _read_with_header(path: Path, default: list[str], needed: str) -> tuple[pd.DataFrame, str]:
    """The rows under the last line that starts with #, which names the columns; and the lines above it."""
    lines = read_bytes(path).decode("utf-8-sig", errors="replace").splitlines()
    comments = [line for line in lines if line.startswith("#")]
    has_header = bool(comments) and not comments[-1].startswith("##")
    names = comments[-1][1:].split() if has_header else default
    rows = [line.split("\t" if "\t" in line else None) for line in lines if line.strip() and not line.startswith("#")]
    if not rows or set(map(len, rows)) != {len(names)} or not set(needed.split()) <= set(names):
        raise InputError(f"{path} must have the columns {needed}, and a value of each of its columns in every row")
    return pd.DataFrame(rows, columns=names), "\n".join(comments)
