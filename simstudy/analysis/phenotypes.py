"""A GWAS's phenotypes and covariates, from all their files and from the genotypes' own, as one table."""

from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simstudy.errors import InputError, counted, listing
from simstudy.frames.inputs import as_table
from simstudy.io.genotypes import PEOPLE_COLUMNS
from simstudy.io.phenotypes import IDS, PhenotypeFile, checked_phenotypes, match_people, read_phenotypes
from simstudy.io.values import MISSING
from simstudy.matrix import Array

_ALIASES = {"SEX": "sex", "PHENO1": "phenotype", "PHENO": "phenotype", "PHENOTYPE": "phenotype"}


@dataclass(frozen=True)
class Table:
    """A checked table with IDs, and what messages call it."""

    frame: pd.DataFrame
    source: Path

    @property
    def names(self) -> list[str]:
        return [name for name in self.frame if name not in IDS]


def read_tables(given: Any, stem: str, name: str) -> list[Table]:
    """From a file or a table, or a list of them. `stem` names the columns of a file with no header."""
    tables = []
    for own in [] if given is None else given if isinstance(given, list | tuple) else [given]:
        if isinstance(own, str | Path | PhenotypeFile):
            file = own if isinstance(own, PhenotypeFile) else PhenotypeFile(Path(own))
            tables.append(Table(read_phenotypes(file.path, stem, **file.options), file.path))
        else:
            tables.append(Table(checked_phenotypes(as_table(own, name), Path(name)), Path(name)))
    return tables


def line_up(
    people: pd.DataFrame, phenotypes: Sequence[Table], covariates: Sequence[Table], wanted: Sequence[str]
) -> tuple[pd.DataFrame, Array, list[str]]:
    """One table in the genotypes' order, its individuals' rows among `people`, and notes.

    It has everyone who is in a table of phenotypes. A column that is `wanted` and is in no table comes from `people`.
    """
    notes, placed = [], []
    for table in [*phenotypes, *covariates]:
        places, lost = match_people(people, table.frame, table.source)
        placed.append((table, table.frame[places >= 0].set_axis(places[places >= 0]), table.frame.index[places >= 0]))
        notes += [*table.frame.attrs.get("notes", ()), *lost]
    rows = np.unique(np.concatenate([own.index for _, own, _ in placed[: len(phenotypes)]] or [np.arange(len(people))]))
    if absent := len(people) - len(rows):
        names = listing(own.source.name for own in phenotypes)
        notes.append(f"Left out {counted(absent, 'genotyped individual')} not in {names}.")
    columns: dict[str, pd.Series] = {name: people[name].iloc[rows].set_axis(rows) for name in IDS}
    for table, frame, _ in placed:
        for name in table.names:
            own = frame[name].reindex(rows)
            both = own.notna() & columns.get(name, own).notna()
            if (own[both].astype(object) != columns.get(name, own)[both].astype(object)).any():
                raise InputError(f"{table.source} and an earlier file have different values of {name}. Rename either.")
            columns[name] = own if name not in columns else columns[name].astype(object).fillna(own).infer_objects()
    for name in wanted:
        if name not in columns and (own := _own_column(people, name)) is not None:
            columns[name] = own.iloc[rows].set_axis(rows)
            notes.append(f"{name} is that of the genotype files.")
    whole = pd.DataFrame(columns)
    if len(phenotypes) == 1:  # so that a message can give the line of the file
        whole.index = placed[0][2][np.argsort(placed[0][1].index)]
    return whole, rows, notes


def from_covariate_files(tables: Sequence[Table], named: Sequence[str], outcomes: Sequence[str]) -> list[str]:
    """As in PLINK, a file's columns are all covariates unless some of them are `named`."""
    return [
        name
        for table in tables
        if not any(pattern == name or fnmatchcase(name, pattern) for name in table.names for pattern in named)
        for name in table.names
        if name not in outcomes and name != "SID"
    ]


def _own_column(people: pd.DataFrame, name: str) -> pd.Series | None:
    """A column of the .fam, .psam or .sample file, if it has any value."""
    key = name if name in people else _ALIASES.get(name.upper(), name)
    if key not in people or key in PEOPLE_COLUMNS[:4]:
        return None
    words = people[key].astype(object)
    absent = words.str.lower().isin([*MISSING, "-9", "none", *["0"] * (key == "sex")])
    numbers = pd.to_numeric(words.mask(absent), errors="coerce")
    return None if absent.all() else numbers if numbers.count() == (~absent).sum() else words.mask(absent)
