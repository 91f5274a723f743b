"""Files with a row for each individual, as PLINK takes them, and matching their IDs to the genotypes'."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simstudy.errors import InputError, listing
from simstudy.io.tables.reader import first_words, read_plain, read_table
from simstudy.matrix import Array
from simstudy.notes import Note

_IDS = {"FID": "FID", "ID_1": "FID", "IID": "IID", "ID_2": "IID"}
_LONE_IDS = ("ID", "EID", "SAMPLE", "SAMPLE_ID", "SAMPLEID", "S")


def read_people(path: Path, stem: str, options: Mapping[str, Any]) -> pd.DataFrame:
    """The table with text columns IID and perhaps FID. Without a header the others are called `stem` 1, 2 and so on."""
    first_lines = first_words(path)
    if _lacks_header(first_lines):
        ids = ["FID", "IID"] if len(first_lines[0]) > 2 else ["IID"]
        table = read_plain(path, text=len(ids), **{name: options.get(name) for name in ("na", "decimal", "encoding")})
        traits = [f"{stem}{k + 1}" for k in range(table.shape[1] - len(ids))]
        table.columns = pd.Index([*ids, *traits])
        table.attrs["notes"] = [Note(f"{path.name} has no header, so its columns are called {listing(table, 5)}.")]
        return table
    table = read_table(path, text=[*_IDS, *_LONE_IDS], **options)
    if not {name.upper() for name in table} & {"FID", "IID"}:
        table = table.rename(columns=lambda name: _IDS.get(name.upper(), name))
        if "IID" in table and table["IID"].iloc[0] == "0":  # the line of types in an Oxford .sample file
            table = table.iloc[1:]
        if "IID" not in table and table.columns[0].upper() in _LONE_IDS:
            table = table.rename(columns={table.columns[0]: "IID"})
    return table


def _lacks_header(lines: list[list[str]]) -> bool:
    """Whether the first line has only values after its IDs, and neither it nor a later one names a column of IDs."""
    first, *later = lines
    if len(first) < 2:
        return False
    if any(word.upper().lstrip("#") in (*_IDS, *_LONE_IDS) for word in first[:3]):
        return False
    if any("IID" in line for line in later):
        return False
    values = first[2:] or first[1:]
    return all(re.fullmatch(r"[\d.,eE+-]*|NA|nan|NONE", word) for word in values)


def read_id_list(path: Path) -> pd.DataFrame:
    """The people in a file for `keep` or `remove`: FID and IID in its first two columns, or IID alone."""
    table = read_plain(path, text=2)
    heading = [str(word).upper().lstrip("#") for word in table.iloc[:1, :2].to_numpy().ravel()]
    if "IID" in heading:
        width = heading.index("IID") + 1
        return table.iloc[1:, :width].set_axis(heading[:width], axis=1)
    ids = ["IID"] if table.shape[1] == 1 else ["FID", "IID"]
    return table.iloc[:, :2].set_axis(ids, axis=1)


def find_people(people: pd.DataFrame, table: pd.DataFrame, source: object, *, strict: bool = False) -> Array:
    """For each row of the table, its individual's row among `people`, or −1.

    IDs are compared as text, by whichever reading matches most: the IID where that is unique on both sides, FID and
    IID together, or the FID_IID that PLINK calls a VCF's sample. With `strict`, FIDs must agree where both have them.
    """
    readings = []
    for genotyped, listed in _id_readings(people, table, strict):
        if not genotyped.has_duplicates and (strict or not listed.has_duplicates):
            readings.append(genotyped.get_indexer(listed))
    if not readings:
        raise InputError(f"several genotyped individuals share an IID, so {source} needs a FID column too")
    return np.asarray(max(readings, key=lambda rows: np.count_nonzero(rows >= 0)))


def _id_readings(people: pd.DataFrame, table: pd.DataFrame, strict: bool) -> Iterator[tuple[pd.Index, pd.Index]]:
    """The IDs of the genotyped people and of the table's rows, in each form in which the two might agree."""
    genotyped = pd.Index(people["IID"].str.replace(r"\s", "_", regex=True))
    listed = pd.Index(table["IID"].str.replace(r"\s", "_", regex=True))
    has_families = not (people["FID"] == people["IID"]).all()
    if not (strict and has_families and "FID" in table):
        yield genotyped, listed
    if "FID" in table:
        yield pd.Index(people["FID"] + " " + genotyped), pd.Index(table["FID"] + " " + listed)
        yield genotyped, pd.Index(table["FID"] + "_" + listed)
    elif not genotyped.has_duplicates:
        yield pd.Index(people["FID"] + "_" + genotyped), listed
        if genotyped.str.contains("_").all():
            yield pd.Index([_second_half(name) for name in genotyped]), listed


def _second_half(name: str) -> str:
    """The IID in FID_IID. If the two are the same, they may hold underscores themselves."""
    half = len(name) // 2
    return name[half + 1 :] if name[:half] == name[half + 1 :] else name.split("_", 1)[1]
