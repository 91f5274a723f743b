"""Genotypes from a BGEN file."""

from collections.abc import Collection
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simstudy.errors import InputError
from simstudy.io.archives import read_bytes
from simstudy.io.genotypes import Genotypes
from simstudy.io.unpacked import Sites, missing_extra, open_unpacked
from simstudy.spelling import option


def open_bgen(path: Path, scratch: Path, only: Collection[str] | None = None, sample: Path | None = None) -> Genotypes:
    """The biallelic variants' calls. The people are those of `sample`, or of the .sample file beside it, or its own."""
    beside = path.with_suffix(".sample")
    sample = sample or (beside if beside.exists() else None)
    return open_unpacked([path, *([sample] if sample else [])], scratch, partial(_unpack, path, sample), only)


def _unpack(path: Path, sample: Path | None, sites: Sites) -> tuple[pd.DataFrame, None]:
    try:
        from bgen import BgenReader
    except ImportError as error:
        raise missing_extra("BGEN", "bgen") from error
    try:
        with BgenReader(path, delay_parsing=True) as reader:
            if sample is None and not reader.header.has_sample_ids:
                raise InputError(f"{path} has no IDs of its own. Give its .sample file with {option('sample')}.")
            people = (
                pd.DataFrame({"IID": reader.samples}) if sample is None else _people(sample, reader.header.nsamples)
            )
            seen = 0
            for seen, variant in enumerate(reader, start=1):  # noqa: B007
                if sites.wants(variant.chrom, variant.alleles):
                    _add(variant, sites)
            if seen < reader.header.nvariants:
                raise ValueError(f"it ends after {seen} of {reader.header.nvariants} variants")
    except InputError:
        raise
    except (ValueError, RuntimeError, IndexError, MemoryError) as error:
        raise InputError(f"{path} is damaged or truncated, or is no BGEN file ({error})") from error
    return people, None


def _add(variant: Any, sites: Sites) -> None:
    chances, ploidy = variant.probabilities, np.asarray(variant.ploidy)
    haploid = ploidy == 1
    place = (variant.chrom, variant.rsid or variant.varid or ".", 0.0, variant.pos, *variant.alleles[::-1])
    if ploidy.max() > 2:
        sites.left_out["without diploid calls"] += 1
    elif variant.is_phased:
        first, second = chances[:, 1], np.where(haploid, chances[:, 1], chances[:, -1])
        alleles = np.where(sites.called(first + second) < 0, -1, np.rint(np.nan_to_num([first, second]))).astype(
            np.int8
        )
        sure = np.abs(first - second) > 0.5
        alleles[:, ~sure & (np.abs(first + second - 1) < 0.5) & (alleles[0] >= 0)] = [
            [0],
            [1],
        ]  # heterozygous either way
        sites.add_alleles(place, alleles[0], alleles[1], sure)
    else:
        sites.add_dosages(place, np.where(haploid, 2 * chances[:, 1], chances[:, 1] + 2 * chances[:, -1]))


def _people(path: Path, count: int) -> pd.DataFrame:
    """Its second line holds the columns' types."""
    header, *rows = [
        line.split() for line in read_bytes(path).decode(errors="replace").splitlines() if line.strip()
    ] or [[]]
    if len(rows) != count + 1 or set(map(len, rows)) != {len(header)}:
        raise InputError(f"{path} must have two lines of header, and then one for each of the {count} individuals")
    table = pd.DataFrame(rows[1:], columns=header).drop(columns="missing", errors="ignore")
    names = dict(zip(header, ["FID", "IID"] if header[1:2] == ["ID_2"] else ["IID"], strict=False))
    return table.rename(columns=names)
