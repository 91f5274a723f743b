"""Genotypes from a BGEN file."""

from collections.abc import Collection
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simstudy._utils.spelling import option
from simstudy.errors import InputError
from simstudy.io.genotypes.plink import Genotypes, chromosome_in
from simstudy.io.genotypes.unpacked import Choice, Site, Sites, missing_extra, open_unpacked
from simstudy.io.tables.archives import read_bytes
from simstudy.matrix import Array

PHASE_MARGIN = 0.5  # phase is known where the two haplotypes' chances differ by more than this


def open_bgen(path: Path, scratch: Path, only: Collection[str] | None = None, sample: Path | None = None) -> Genotypes:
    """The biallelic variants' calls. The people are those of `sample`, or of the .sample file beside it, or its own."""
    if sample is None and path.with_suffix(".sample").exists():
        sample = path.with_suffix(".sample")
    files = [path] if sample is None else [path, sample]
    return open_unpacked(files, scratch, partial(_unpack, path, sample), Choice(only))


def _unpack(path: Path, sample: Path | None, sites: Sites) -> tuple[pd.DataFrame, None]:
    try:
        from bgen import BgenReader
    except ImportError as error:
        raise missing_extra("BGEN", "bgen") from error
    try:
        with BgenReader(path, delay_parsing=True) as reader:
            if sample is not None:
                people = _read_sample_file(sample, reader.header.nsamples)
            elif reader.header.has_sample_ids:
                people = pd.DataFrame({"IID": reader.samples})
            else:
                raise InputError(f"{path} has no IDs of its own. Give its .sample file with {option('sample')}.")
            seen = 0
            for variant in reader:
                seen += 1
                chrom = _chromosome(variant, path, sites)
                if sites.wants(chrom, variant.alleles):
                    _add_variant(variant, chrom, sites)
            if seen < reader.header.nvariants:
                raise ValueError(f"it ends after {seen} of {reader.header.nvariants} variants")
    except InputError:
        raise
    except (ValueError, RuntimeError, IndexError, MemoryError) as error:
        raise InputError(f"{path} is damaged or truncated, or is no BGEN file ({error})") from error
    return people, None


def _chromosome(variant: Any, path: Path, sites: Sites) -> str:
    """UK Biobank's phased files leave the field blank."""
    if variant.chrom.strip() not in ("", "NA"):
        return str(variant.chrom)
    named = chromosome_in(path.name)
    if named is None:
        raise InputError(
            f"{path} names no chromosome for its variants. Put it in the file's name, as in cohort_chr7.bgen."
        )
    sites.counts["unplaced"] += 1
    return named


def _add_variant(variant: Any, chrom: str, sites: Sites) -> None:
    """The second allele is counted. A haploid individual is taken as homozygous."""
    chances = variant.probabilities
    ploidy = np.asarray(variant.ploidy)
    haploid = ploidy == 1
    other_allele, allele = variant.alleles
    site = Site(chrom, variant.rsid or variant.varid or ".", 0.0, variant.pos, allele, other_allele)
    if ploidy.max() > 2:
        sites.leave_out_polyploid(int(ploidy.max()))
    elif variant.is_phased:
        _add_haplotypes(site, chances[:, 1], np.where(haploid, chances[:, 1], chances[:, -1]), sites)
    else:
        sites.add_dosages(site, np.where(haploid, 2 * chances[:, 1], chances[:, 1] + 2 * chances[:, -1]))


def _add_haplotypes(site: Site, first: Array, second: Array, sites: Sites) -> None:
    """`first` and `second` are the chances that each individual's two haplotypes have the counted allele."""
    dosages = first + second
    missing = sites.called(dosages) < 0
    alleles = np.where(missing, -1, np.rint(np.nan_to_num([first, second]))).astype(np.int8)
    phase_known = np.abs(first - second) > PHASE_MARGIN
    # Rounding each chance could make a homozygote of one who is heterozygous either way round.
    unphased_heterozygous = ~phase_known & (np.abs(dosages - 1) < 0.5) & (alleles[0] >= 0)
    alleles[0, unphased_heterozygous] = 0
    alleles[1, unphased_heterozygous] = 1
    sites.add_alleles(site, alleles[0], alleles[1], phase_known)


def _read_sample_file(path: Path, count: int) -> pd.DataFrame:
    """The people of an Oxford .sample file, whose second line holds the columns' types."""
    lines = [line.split() for line in read_bytes(path).decode(errors="replace").splitlines() if line.strip()]
    if len(lines) != count + 2 or len(set(map(len, lines))) != 1:
        raise InputError(f"{path} must have two lines of header, and then one for each of the {count} individuals")
    header, _types, *rows = lines
    table = pd.DataFrame(rows, columns=header).drop(columns="missing", errors="ignore")
    ids = ["FID", "IID"] if header[1:2] == ["ID_2"] else ["IID"]
    return table.rename(columns=dict(zip(header, ids, strict=False)))
