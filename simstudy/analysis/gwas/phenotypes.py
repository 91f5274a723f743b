"""A GWAS's phenotypes and covariates, from all their files and from the genotypes' own, as one table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simstudy._utils.spelling import option
from simstudy.analysis.gwas.cohort import Cohort
from simstudy.errors import InputError, counted, listing
from simstudy.io.genotypes.formats import as_paths
from simstudy.io.genotypes.phenotypes import (
    IDS,
    PhenotypeFile,
    checked_phenotypes,
    match_people,
    read_phenotypes,
    zeros_as_missing,
)
from simstudy.io.genotypes.plink import PEOPLE_COLUMNS
from simstudy.io.tables.missing_values import Spellings
from simstudy.io.tables.text_columns import MISSING
from simstudy.matrix import Array
from simstudy.notes import Note, as_notes
from simstudy.preprocessing.columns import select
from simstudy.preprocessing.inputs import as_table

_ALIASES = {"SEX": "sex", "PHENO1": "phenotype", "PHENO": "phenotype", "PHENOTYPE": "phenotype"}


@dataclass(frozen=True)
class Table:
    """A checked table with IDs, and what messages call it."""

    frame: pd.DataFrame
    source: Path

    @property
    def names(self) -> list[str]:
        return [name for name in self.frame if name not in IDS]


def choose_phenotypes(
    cohort: Cohort,
    phenotypes: Any,
    covar: Any,
    outcomes: list[str],
    covariates: list[str],
    splits: list[str],
    family: str | None,
    reading: Mapping[str, Any],
) -> tuple[pd.DataFrame, Array, list[str], list[str], list[Note]]:
    """The table, its individuals' rows in the panels, the outcomes, the covariates, and notes. `reading` is for `read_table`."""
    if "IID" not in cohort.people:
        if phenotypes is None or covar is not None or as_paths(phenotypes) or isinstance(phenotypes, PhenotypeFile):
            raise InputError(
                "an array of genotypes needs snps and phenotypes as DataFrames, and no covar: it has no IDs to match a file by"
            )
        table, rows, notes = _in_memory(phenotypes, "phenotypes", reading), np.arange(len(cohort.people)), list[Note]()
        if len(table) != len(rows):
            raise InputError(
                f"genotypes has the shape of {len(rows)} individuals, but there are {len(table)} phenotype rows"
            )
        outcomes = select(table, outcomes, "outcome")
    else:
        tables = (
            _read_tables(phenotypes, "PHENO", "the phenotype table", reading),
            _read_tables(covar, "COVAR", "the covariate table", reading),
        )
        traits = [name for own in tables[0] for name in own.names] if tables[0] else ["PHENO1"]
        outcomes = outcomes or (traits if len(traits) == 1 else [])
        table, rows, notes = _line_up(cohort.people, *tables, [*outcomes, *covariates, *splits])
        if not tables[0] and outcomes == traits and outcomes[0] not in table:
            raise InputError(
                f"the genotype files hold no phenotype, so give a table of phenotypes with {option('phenotypes')}"
            )
        outcomes = select(table, outcomes, "outcome")
        if further := _from_covariate_files(tables[1], covariates, outcomes):
            notes.append(Note(f"Adjusted for the columns of {option('covar')}: {listing(further, 20)}."))
        covariates = [*covariates, *further]
        used = select(table, [*covariates, *splits], "covariate")
        table, zeros = zeros_as_missing(table, outcomes * (family != "gaussian"), used)
        notes += zeros
    if not outcomes:
        raise InputError(f"name the outcome, from {listing(name for name in table if name not in ('FID', 'IID'))}")
    stays = cohort.places[rows] >= 0
    return table[stays], cohort.places[rows][stays], outcomes, covariates, notes


def _in_memory(given: Any, name: str, reading: Mapping[str, Any]) -> pd.DataFrame:
    """Of the options for reading a file, only `na` bears on a table."""
    table = as_table(given, name)
    if reading["na"] is None:
        return table
    spellings = Spellings.of(reading["na"])
    return table.apply(lambda column: spellings.masked(column, table.columns))


def _read_tables(given: Any, stem: str, name: str, reading: Mapping[str, Any]) -> list[Table]:
    """From a file or a table, or a list of them. `stem` names the columns of a file with no header."""
    tables = []
    for own in [] if given is None else given if isinstance(given, list | tuple) else [given]:
        if isinstance(own, str | Path | PhenotypeFile):
            file = own if isinstance(own, PhenotypeFile) else PhenotypeFile(Path(own), reading)
            tables.append(Table(read_phenotypes(file.path, stem, **file.options), file.path))
        else:
            tables.append(Table(checked_phenotypes(_in_memory(own, name, reading), Path(name)), Path(name)))
    return tables


def _line_up(
    people: pd.DataFrame, phenotypes: Sequence[Table], covariates: Sequence[Table], wanted: Sequence[str]
) -> tuple[pd.DataFrame, Array, list[Note]]:
    """One table in the genotypes' order, its individuals' rows among `people`, and notes.

    It has everyone who is in a table of phenotypes. A column that is `wanted` and is in no table comes from `people`.
    """
    notes, placed = [], []
    for table in [*phenotypes, *covariates]:
        places, lost = match_people(people, table.frame, table.source)
        placed.append((table, table.frame[places >= 0].set_axis(places[places >= 0]), table.frame.index[places >= 0]))
        notes += [*as_notes(table.frame.attrs.get("notes", ())), *lost]
    rows = np.unique(np.concatenate([own.index for _, own, _ in placed[: len(phenotypes)]] or [np.arange(len(people))]))
    if absent := len(people) - len(rows):
        names = listing(own.source.name for own in phenotypes)
        notes.append(Note(f"Left out {counted(absent, 'genotyped individual')} not in {names}."))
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
            notes.append(Note(f"{name} is that of the genotype files."))
    whole = pd.DataFrame(columns)
    if len(phenotypes) == 1:  # so that a message can give the line of the file
        whole.index = placed[0][2][np.argsort(placed[0][1].index)]
    return whole, rows, notes


def _from_covariate_files(tables: Sequence[Table], named: Sequence[str], outcomes: Sequence[str]) -> list[str]:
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
