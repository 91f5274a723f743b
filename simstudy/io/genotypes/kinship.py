"""Tables of related pairs, as KING and plink2 write them."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from simstudy.errors import InputError, listing
from simstudy.io.genotypes.people import find_people
from simstudy.io.genotypes.phenotypes import checked_phenotypes
from simstudy.io.tables.reader import first_words
from simstudy.matrix import Array

LINES_AT_ONCE = 500_000  # an unfiltered table has a line for every pair
LARGEST_KINSHIP = 0.55  # identical twins have 0.5
_ALIASES = {"ID1": "IID1", "ID2": "IID2"}


def read_kinship(source: Path | pd.DataFrame, least: float) -> pd.DataFrame:
    """The pairs whose KINSHIP is at least `least`, with their IID1 and IID2, and any FID1 and FID2."""
    if isinstance(source, pd.DataFrame):
        return _close_pairs([source], "the kinship table", least)
    header = first_words(source)[0]
    if len(header) == 1 and "," in header[0]:
        separator = ","
    else:
        separator = r"\s+"
    try:
        with pd.read_csv(source, sep=separator, dtype=str, na_filter=False, chunksize=LINES_AT_ONCE) as pieces:
            return _close_pairs(pieces, str(source), least)
    except (pd.errors.ParserError, pd.errors.EmptyDataError, UnicodeError, ImportError) as error:
        raise InputError(f"{source} cannot be read as a table of related pairs ({str(error).strip()})") from error


def pair_rows(pairs: pd.DataFrame, people: pd.DataFrame, source: object) -> Array:
    """The rows (2, k) among `people` of each pair's two individuals, or −1. People without IDs go by their rows."""
    sides = [pairs.filter(regex=f"^.ID{side}$").rename(columns=lambda name: name[:3]) for side in (1, 2)]
    listed = pd.concat(sides, ignore_index=True)
    if "IID" not in people:
        rows = pd.to_numeric(listed["IID"], errors="coerce")
        if not rows.isin(range(len(people))).all():
            raise InputError(f"an array has no IDs, so {source} must name its rows, from 0 to {len(people) - 1}")
        return rows.to_numpy(dtype=np.intp).reshape(2, -1)
    if not len(listed):
        return np.empty((2, 0), dtype=np.intp)
    individual = listed.groupby(list(listed), sort=False, dropna=False).ngroup().to_numpy()
    distinct = checked_phenotypes(listed.drop_duplicates(), Path(str(source)))
    return np.asarray(find_people(people, distinct, source)[individual].reshape(2, -1))


def _close_pairs(pieces: Iterable[pd.DataFrame], source: str, least: float) -> pd.DataFrame:
    kept = []
    for piece in pieces:
        table = _with_standard_names(piece, source)
        kinship = pd.to_numeric(table["KINSHIP"], errors="coerce")
        is_unknown = table["KINSHIP"].astype(str).str.lower().isin(["nan", "-nan", "na"])  # no SNP was called in both
        wrong = table["KINSHIP"][(kinship.isna() & ~is_unknown) | (kinship > LARGEST_KINSHIP)]
        if len(wrong):
            raise InputError(f"{source} has the kinship '{wrong.iloc[0]}', but a kinship is a number of at most 0.5")
        kept.append(table.assign(KINSHIP=kinship)[kinship >= least])
    return pd.concat(kept, ignore_index=True)


def _with_standard_names(table: pd.DataFrame, source: str) -> pd.DataFrame:
    names = [str(name).upper().lstrip("#") for name in table]
    renamed = table.set_axis([_ALIASES.get(name, name) for name in names], axis=1)
    if "FID" in renamed:  # KING's table of the pairs within families
        renamed = renamed.assign(FID1=renamed["FID"], FID2=renamed["FID"])
    needed = ["IID1", "IID2", "KINSHIP"]
    if not set(needed) <= set(renamed) or renamed.columns.has_duplicates:
        raise InputError(
            f"{source} needs the columns ID1, ID2 and Kinship, as KING and plink2 write them, but has {listing(table)}"
        )
    return renamed[[*needed, "FID1", "FID2"] if {"FID1", "FID2"} <= set(renamed) else needed]
