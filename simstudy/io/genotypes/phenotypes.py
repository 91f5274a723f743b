"""Tables of phenotypes and covariates, lined up with the genotyped individuals by ID."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simstudy._utils.spelling import option
from simstudy.data import format_value
from simstudy.errors import InputError, counted, listing
from simstudy.io.genotypes.people import find_people, read_people
from simstudy.io.genotypes.plink import refuse_repeated_people
from simstudy.io.tables.unusable import REPEATED, with_distinct_names
from simstudy.matrix import Array
from simstudy.notes import Note

PLINK_MISSING = (-9, "-9", "NONE")
IDS = ("FID", "IID")


@dataclass(frozen=True)
class PhenotypeFile:
    """A file, with the options that `read_table` needs for it."""

    path: Path
    options: Mapping[str, Any] = field(default_factory=dict)


def read_phenotypes(path: Path, stem: str = "PHENO", **options: Any) -> pd.DataFrame:
    """The file as `checked_phenotypes` leaves it, with the reader's notes."""
    table = read_people(path, "PC" if "eigenvec" in path.name else stem, options)
    checked = checked_phenotypes(table, path, "line")
    checked.attrs["notes"] = table.attrs["notes"]
    return checked


def checked_phenotypes(table: pd.DataFrame, source: Path, row: str = "row") -> pd.DataFrame:
    """A copy with the text columns IID and, if the table has it, FID. −9 and NONE are missing, as in PLINK."""
    table = with_distinct_names(table.rename(columns=_standard_name))
    for name in IDS:
        if name in table and table[name].isin([REPEATED]).any():
            raise InputError(f"{source} has more than one column named {name}")
    if "IID" not in table:
        raise InputError(f"{source} needs a header with the column IID (and usually FID), but has {listing(table)}")
    for name in set(IDS) & set(table):
        table[name] = table[name].astype(object).map(lambda value: "" if pd.isna(value) else format_value(value))
    blank = table["IID"] == ""
    if blank.any():
        raise InputError(f"{source}, {row} {table.index[blank][0]}: the IID is empty")
    refuse_repeated_people(table, source)
    traits = [name for name in table if name not in IDS]
    table[traits] = table[traits].mask(table[traits].isin(PLINK_MISSING))
    return table


def _standard_name(name: object) -> str:
    """FID or IID for any spelling of them, such as #iid; any other name as it is."""
    bare = str(name).upper().lstrip("#")
    return bare if bare in IDS else str(name)


def match_people(people: pd.DataFrame, table: pd.DataFrame, source: Path) -> tuple[Array, list[Note]]:
    """For each row of the table, its individual's row among `people` or −1; and a note on the rows without one."""
    rows = find_people(people, table, source)
    lost = table["IID"][rows < 0]
    unmatched = people["IID"].iloc[np.setdiff1d(np.arange(len(people)), rows)]
    differ_in_zeros = lost.str.lstrip("0").isin(unmatched.str.lstrip("0")) & ~lost.isin(unmatched)
    if differ_in_zeros.any():
        raise InputError(
            f"{counted(differ_in_zeros.sum(), 'ID')} in {source}, such as {lost[differ_in_zeros].iloc[0]}, would match "
            "only if leading zeros are ignored. Save the IDs as text, exactly as the genotype files have them."
        )
    if (rows < 0).all():
        raise InputError(
            f"no IDs in common: {source} has {listing(lost, 3)}, and the genotypes {listing(unmatched, 3)}"
        )
    if lost.empty:
        return rows, []
    return rows, [Note(f"Left out {counted(len(lost), 'row')} of {source.name} with no genotypes.")]


def zeros_as_missing(
    table: pd.DataFrame, outcomes: Sequence[str], used: Sequence[str]
) -> tuple[pd.DataFrame, list[Note]]:
    """PLINK codes controls and males 1, cases and females 2, and either as 0 if it is not known."""
    notes = []
    sex_columns = [name for name in used if name.lower() in ("sex", "gender")]
    for name in dict.fromkeys([*outcomes, *sex_columns]):
        if table[name].dtype.kind in "iuf" and set(table[name].dropna().unique().tolist()) == {0, 1, 2}:
            zeros = table[name] == 0
            table = table.assign(**{name: table[name].mask(zeros)})
            text = f"{name} is 1, 2 or 0, and as in PLINK the 0 is missing ({counted(zeros.sum(), 'row')})."
            if name in outcomes:
                text += f" If 0 is a value, give {option('family', 'gaussian')}."
            notes.append(Note(text))
    return table, notes
