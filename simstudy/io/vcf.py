"""Genotypes from a VCF or BCF file."""

from collections.abc import Collection
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from simstudy.errors import InputError
from simstudy.io.genotypes import Genotypes, stated_autosomes
from simstudy.io.unpacked import Sites, missing_extra, open_unpacked


def open_vcf(path: Path, scratch: Path, only: Collection[str] | None = None) -> Genotypes:
    """The biallelic sites' calls, counting ALT: from GT, or failing that from the dosages DS."""
    return open_unpacked([path], scratch, partial(_unpack, path), only)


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
            if (site := next(reader, None)) is None:
                return pd.DataFrame({"IID": samples}), stated_autosomes(reader.raw_header)
            if not sites.wants(site.CHROM, [site.REF, *site.ALT], site.FILTER in (None, "PASS", ".")):
                continue
            calls = site.genotype.array() if "GT" in site.FORMAT else None
            dosages = site.format("DS") if calls is None and "DS" in site.FORMAT else None
        except Exception as error:
            after = f"after {sites.snps[-1][0]}:{sites.snps[-1][3]}" if sites.snps else "at its first site"
            raise InputError(f"{path} is damaged or truncated {after} ({error})") from error
        place = (site.CHROM, site.ID or ".", 0.0, site.POS, site.ALT[0], site.REF)
        if dosages is not None:
            sites.add_dosages(place, dosages[:, 0])
        elif calls is None or calls.shape[1] > 3:
            sites.left_out["without diploid calls"] += 1
        else:
            first = calls[:, 0]
            second = first if calls.shape[1] == 2 else np.where(calls[:, 1] == -2, first, calls[:, 1])  # haploid
            sites.add_alleles(place, first, second, calls[:, -1] > 0)
