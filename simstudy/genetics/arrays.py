"""Genotypes and knockoffs that a user holds in arrays, in the types that the readers of files return."""

from typing import Any

import numpy as np
import pandas as pd

from simstudy.data import format_value
from simstudy.errors import InputError
from simstudy.genetics.model import checked_calls
from simstudy.io.genotypes.knockoff_files import Panel
from simstudy.io.genotypes.plink import Genotypes, chromosome_names
from simstudy.matrix import Array


def array_genotypes(calls: Array, snps: pd.DataFrame) -> Genotypes:
    """`calls` from `checked_calls`, with a row of `snps` for each column. The individuals have no IDs."""
    people = pd.DataFrame(index=range(len(calls)))

    def read(rows: Array, columns: Array) -> Array:
        return calls[..., columns][rows]

    return Genotypes(people, _checked_snps(snps), read, files=[], left_out={})


def given_panel(calls: Array, knockoffs: Array, snps: pd.DataFrame) -> Panel:
    """`calls` from `checked_calls` beside a user's knockoffs, which are for the groups in `snps["group"]`."""
    snps = _checked_snps(snps, "group")
    x = np.asfortranarray(calls)
    knockoffs = np.asfortranarray(checked_calls(knockoffs))
    if x.ndim != 2 or knockoffs.shape != x.shape or min(x.min(), knockoffs.min()) < 0:
        raise InputError("given knockoffs and their genotypes must both be (n, p) with no missing call")
    return array_panel(x, knockoffs, snps)


def array_panel(x: Array, knockoffs: Array, snps: pd.DataFrame) -> Panel:
    """Genotypes beside their knockoffs. `snps["group"]` need only tell the groups of one chromosome apart."""
    groups = snps.groupby(["chrom", "group"], sort=False).ngroup()
    snps = snps.assign(group=groups).reset_index(drop=True)
    return Panel(pd.DataFrame(index=range(len(x))), snps, x, knockoffs)


def _checked_snps(snps: pd.DataFrame, *also_needed: str) -> pd.DataFrame:
    """The table with the columns, and the forms of names, that a reader of files would give it."""
    needed = {"chrom", "snp", "bp", *also_needed}
    if not needed <= set(snps):
        raise InputError(f"snps needs the columns {', '.join(sorted(needed))}")
    defaults: dict[str, Any] = {"cm": 0.0, "allele": "the counted allele"}
    absent = {name: value for name, value in defaults.items() if name not in snps}
    snps = snps.assign(**absent).reset_index(drop=True)
    chromosomes = chromosome_names(snps["chrom"].astype(object).map(format_value))
    snps = snps.assign(chrom=chromosomes, snp=snps["snp"].astype(str))
    if (snps.groupby("chrom")["bp"].diff() < 0).any():
        raise InputError("snps must be sorted by position within each chromosome")
    return snps
