"""Genetic maps, and the position in cM that they give each SNP."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from simstudy.data import format_value
from simstudy.errors import InputError, listing
from simstudy.io.genotypes import chromosome_name
from simstudy.io.tables import read_table

CM_PER_BP = 1e-6
_HEADINGS = {
    "chrom": ("chromosome", "chr", "chrom"),
    "bp": ("position(bp)", "pos", "position", "bp"),
    "cm": ("map(cm)", "cm", "genetic_map(cm)"),
}


def read_map(path: Path) -> pd.DataFrame:
    """Columns chrom, bp and cm, from a HapMap-style map, a `pos chr cM` one, or a headerless PLINK .map file."""
    table = read_table(path, decimal=".")
    headings = {name.lower(): name for name in table}
    found = {key: next((headings[n] for n in names if n in headings), None) for key, names in _HEADINGS.items()}
    if list(table) == ["V1", "V2", "V3", "V4"]:
        found = {"chrom": "V1", "bp": "V4", "cm": "V3"}
    if None in found.values():
        raise InputError(
            f"{path} has the columns {listing(table)}, but a map needs 'Chromosome Position(bp) Rate(cM/Mb) Map(cM)' "
            "or 'pos chr cM'"
        )
    table = pd.DataFrame({key: table[name] for key, name in found.items()})
    for key in ("bp", "cm"):
        numbers = pd.to_numeric(table[key], errors="coerce")
        if not np.isfinite(numbers).all():
            raise InputError(
                f"{path}, line {table.index[np.argmin(np.isfinite(numbers))]}: {found[key]} is not a number"
            )
        table[key] = numbers
    table["chrom"] = table["chrom"].map(
        {name: chromosome_name(format_value(name)) for name in table["chrom"].unique().tolist()}
    )
    return table


def locate_snps(snps: pd.DataFrame, maps: Sequence[Path] = ()) -> tuple[pd.Series, list[str]]:
    """Each SNP's position in cM, from the maps, else the SNPs' own `cm`, else 1 cM/Mb; and notes on that.

    The SNPs must be sorted by position within each chromosome.
    """
    known = pd.concat([read_map(path) for path in maps]) if maps else None
    centimorgans, assumed, outside = pd.Series(0.0, index=snps.index), [], 0
    for chrom, own in snps.groupby("chrom", sort=False):
        if known is not None:
            points = known[known["chrom"] == chrom].sort_values(["bp", "cm"])
            inside = own["bp"].between(points["bp"].min(), points["bp"].max())
            if points.empty:
                raise InputError(
                    f"the genotypes are on chromosome {chrom}, but the map ({listing(maps)}) covers only chromosome "
                    f"{listing(known['chrom'].unique(), 25)}"
                )
            if not inside.any() or (np.diff(points["cm"]) < -1e-6).any():
                raise InputError(
                    f"the map of chromosome {chrom} ({listing(maps)}) covers none of its SNPs, or runs backwards. "
                    "Is it for another genome build?"
                )
            beyond = own["bp"] - own["bp"].clip(points["bp"].min(), points["bp"].max())
            values = np.interp(own["bp"], points["bp"], points["cm"]) + CM_PER_BP * beyond
            outside += int((~inside).sum())
        elif own["cm"].any():
            values = own["cm"]
        else:
            values = own["bp"] * CM_PER_BP
            assumed.append(chrom)
        centimorgans[own.index] = np.maximum.accumulate(np.asarray(values, dtype=np.float64))
    notes = [f"With no genetic map for chromosome {listing(assumed)}, 1 cM/Mb is assumed."] if assumed else []
    if outside:
        notes.append(f"{outside} SNPs lie beyond the ends of the map, where 1 cM/Mb is assumed.")
    return centimorgans, notes
