"""Genotypes from a VCF or BCF file."""

import re
from collections.abc import Collection
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from simstudy.errors import InputError
from simstudy.io.genotypes.plink import Genotypes, stated_autosomes
from simstudy.io.genotypes.unpacked import Choice, Site, Sites, missing_extra, open_unpacked
from simstudy.matrix import Array

_NO_SECOND_ALLELE = -2  # cyvcf2's code in a haploid call among diploid ones
_FULLY_READ_VERSION = (4, 3)


def open_vcf(path: Path, scratch: Path, only: Collection[str] | None = None, any_filter: bool = False) -> Genotypes:
    """The biallelic sites' calls, counting ALT: from GT, or failing that from the dosages DS."""
    return open_unpacked([path], scratch, partial(_unpack, path), Choice(only, any_filter))


def _unpack(path: Path, sites: Sites) -> tuple[pd.DataFrame, int | None]:
    try:
        from cyvcf2 import VCF
    except ImportError as error:
        raise missing_extra("VCF", "vcf") from error
    try:
        reader = VCF(str(path))
        samples = list(reader.samples)
    except Exception as error:  # cyvcf2 raises nothing more specific
        raise InputError(f"{path} is not a readable VCF file, or has duplicate individuals ({error})") from error
    if not samples:
        raise InputError(f"{path} has no individuals")
    while True:
        try:
            variant = next(reader, None)
            if variant is None:
                return pd.DataFrame({"IID": samples}), stated_autosomes(reader.raw_header)
            if not sites.wants(variant.CHROM, [variant.REF, *variant.ALT], variant.FILTER):
                continue
            calls = variant.genotype.array() if "GT" in variant.FORMAT else None
            dosages = variant.format("DS") if calls is None and "DS" in variant.FORMAT else None
        except Exception as error:
            raise _unreadable(path, reader.raw_header, _where_reading_stopped(sites), error) from error
        site = Site(variant.CHROM, variant.ID or ".", 0.0, variant.POS, variant.ALT[0], variant.REF)
        if dosages is not None:
            sites.add_dosages(site, dosages[:, 0])
        elif calls is None:
            sites.left_out["without diploid calls"] += 1
        elif _ploidy(calls) > 2:
            sites.leave_out_polyploid(_ploidy(calls))
        elif calls[:, :-1].max() > 1:
            person = samples[int(calls[:, :-1].max(axis=1).argmax())]
            raise InputError(
                f"{path} gives {person} the allele number {calls[:, :-1].max()} at {site.chrom}:{site.bp}, but that site has "
                "only the alleles 0 and 1"
            )
        else:
            sites.add_alleles(site, calls[:, 0], _second_alleles(calls), phased=calls[:, -1] > 0)


def _unreadable(path: Path, header: str, where: str, error: Exception) -> InputError:
    version = re.match(r"##fileformat=VCFv(\d+)\.(\d+)", header)
    if version is None or tuple(map(int, version.groups())) <= _FULLY_READ_VERSION:
        return InputError(f"{path} is damaged or truncated {where} ({error})")
    return InputError(
        f"{path} is in VCF version {version[1]}.{version[2]}, and the library cyvcf2 stopped reading it {where}. That "
        "library may lack what is new since version 4.3, such as a call that starts with its phase, as in |0|1. Write the "
        "file as VCF 4.3, or try a later cyvcf2. If it has no such calls, check that it is complete."
    )


def _ploidy(calls: Array) -> int:
    """cyvcf2 gives a column for each allele, and a last one that says whether the call is phased."""
    return int(calls.shape[1]) - 1


def _second_alleles(calls: Array) -> Array:
    """A haploid individual is taken as homozygous."""
    first = calls[:, 0]
    if _ploidy(calls) == 1:
        return first
    return np.where(calls[:, 1] == _NO_SECOND_ALLELE, first, calls[:, 1])


def _where_reading_stopped(sites: Sites) -> str:
    if not sites.snps:
        return "at its first site"
    last = Site(*sites.snps[-1])
    return f"after {last.chrom}:{last.bp}"
