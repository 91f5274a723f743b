"""A phenotype table, lined up with the genotyped individuals by ID."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simstudy.data import format_value
from simstudy.errors import InputError, counted, listing
from simstudy.io.genotypes import refuse_repeated_people
from simstudy.io.tables import read_table
from simstudy.matrix import Array

PLINK_MISSING = -9


@dataclass(frozen=True)
class PhenotypeFile:
    """A file, with the options that `read_table` needs for it."""

    path: Path
    options: Mapping[str, Any] = field(default_factory=dict)


def read_phenotypes(path: Path, **options: Any) -> pd.DataFrame:
    """The file as `checked_phenotypes` leaves it, with the reader's notes."""
    table = read_table(path, text=["FID", "IID"], **options)
    checked = checked_phenotypes(table, path, "line")
    checked.attrs["notes"] = table.attrs["notes"]
    return checked


def checked_phenotypes(table: pd.DataFrame, source: Path, row: str = "row") -> pd.DataFrame:
    """A copy with the text columns IID and, if the table has it, FID. −9 is missing, as in PLINK."""
    table = table.rename(columns=lambda name: str(name).upper() if str(name).upper() in ("FID", "IID") else str(name))
    if table.columns.has_duplicates:
        raise InputError(f"{source} has more than one column named {table.columns[table.columns.duplicated()][0]}")
    if "IID" not in table:
        raise InputError(f"{source} needs a header with the column IID (and usually FID), but has {listing(table)}")
    for name in {"FID", "IID"} & set(table):
        table[name] = table[name].astype(object).map(lambda value: "" if pd.isna(value) else format_value(value))
    if (blank := table["IID"] == "").any():
        raise InputError(f"{source}, {row} {table.index[blank][0]}: the IID is empty")
    refuse_repeated_people(table, source)
    traits = [name for name in table if name not in ("FID", "IID")]
    table[traits] = table[traits].mask(table[traits].isin([PLINK_MISSING, str(PLINK_MISSING)]))
    return table


def match_people(people: pd.DataFrame, table: pd.DataFrame, source: Path) -> tuple[Array, list[str]]:
    """For each row of the table, its individual's row among `people` or −1; and notes on those without a match.

    IDs are compared as text: by IID where that is unique on both sides, and otherwise by FID and IID.
    """
    ours, theirs = pd.Index(people["IID"]), pd.Index(table["IID"].str.replace(r"\s", "_", regex=True))
    if ours.has_duplicates or theirs.has_duplicates:
        if "FID" not in table:
            raise InputError(f"several genotyped individuals share an IID, so {source} needs a FID column too")
        ours, theirs = pd.Index(people["FID"] + " " + ours), pd.Index(table["FID"] + " " + theirs)
    rows = ours.get_indexer(theirs)
    if (rows < 0).any() and "FID" in table:  # PLINK names a VCF sample FID_IID
        joined = ours.get_indexer(pd.Index(table["FID"] + "_" + table["IID"]))
        rows = joined if (joined >= 0).sum() > (rows >= 0).sum() else rows
    unmatched = np.setdiff1d(np.arange(len(ours)), rows)
    stripped = theirs[rows < 0].str.lstrip("0").isin(ours[unmatched].str.lstrip("0"))
    if stripped.any():
        raise InputError(
            f"{counted(stripped.sum(), 'ID')} in {source}, such as {theirs[rows < 0][stripped][0]}, would match only if "
            "leading zeros are ignored. Save the IDs as text, exactly as the genotype files have them."
        )
    if (rows < 0).all():
        raise InputError(f"no IDs in common: {source} has {listing(theirs, 3)}, and the genotypes {listing(ours, 3)}")
    notes = [f"Left out {counted((rows < 0).sum(), 'row')} of {source.name} with no genotypes."] * bool(
        (rows < 0).any()
    )
    if len(unmatched):
        notes.append(f"Left out {counted(len(unmatched), 'genotyped individual')} not in {source.name}.")
    return rows, notes
