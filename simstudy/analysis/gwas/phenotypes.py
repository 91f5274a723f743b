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

_DEFAULT_TRAIT = "PHENO1"  # PLINK's name for the phenotype in the genotype files
_ALIASES = {"SEX": "sex", "PHENO1": "phenotype", "PHENO": "phenotype", "PHENOTYPE": "phenotype"}
_PEDIGREE_COLUMNS = PEOPLE_COLUMNS[:4]  # the IDs of the family, the individual and the parents


@dataclass(frozen=True)
class Table:
    """A checked table with IDs, and what messages call it."""

    frame: pd.DataFrame
    source: Path

    @property
    def names(self) -> list[str]:
        return [name for name in self.frame if name not in IDS]


@dataclass(frozen=True)
class Phenotypes:
    """One table for all the traits, its individuals' `rows` in the panels, and the names of the columns in each role."""

    table: pd.DataFrame
    rows: Array
    outcomes: list[str]
    covariates: list[str]
    notes: list[Note]


@dataclass(frozen=True)
class _Matched:
    """The genotyped individuals of a table, indexed by their rows among the genotypes, and their `lines` in the table."""

    table: Table
    frame: pd.DataFrame
    lines: pd.Index


def choose_phenotypes(
    cohort: Cohort,
    phenotypes: Any,
    covar: Any,
    *,
    outcomes: list[str],
    covariates: list[str],
    splits: list[str],
    family: str | None,
    reading: Mapping[str, Any],
) -> Phenotypes:
    """The traits and covariates of the individuals who stay in the cohort. `reading` has the options of `read_table`."""
    if "IID" in cohort.people:
        phenotype_tables = _read_tables(phenotypes, "PHENO", "the phenotype table", reading)
        covariate_tables = _read_tables(covar, "COVAR", "the covariate table", reading)
        outcomes = outcomes or _default_outcomes(phenotype_tables)
        wanted = [*outcomes, *covariates, *splits]
        table, rows, notes = _line_up(cohort.people, phenotype_tables, covariate_tables, wanted)
        if not phenotype_tables and outcomes == [_DEFAULT_TRAIT] and _DEFAULT_TRAIT not in table:
            raise InputError(
                f"the genotype files hold no phenotype, so give a table of phenotypes with {option('phenotypes')}"
            )
        outcomes = select(table, outcomes, "outcome")

        implied = _implied_covariates(covariate_tables, covariates, outcomes)
        if implied:
            notes.append(Note(f"Adjusted for the columns of {option('covar')}: {listing(implied, 20)}."))
        covariates = [*covariates, *implied]

        used = select(table, [*covariates, *splits], "covariate")
        maybe_case_control = [] if family == "gaussian" else outcomes
        table, zero_notes = zeros_as_missing(table, maybe_case_control, used)
        notes += zero_notes
    else:
        table = _table_for_array(phenotypes, covar, len(cohort.people), reading)
        rows = np.arange(len(table))
        notes = []
        outcomes = select(table, outcomes, "outcome")
    if not outcomes:
        raise InputError(f"name the outcome, from {listing(name for name in table if name not in IDS)}")
    panel_rows = cohort.places[rows]
    stays = panel_rows >= 0
    return Phenotypes(table[stays], panel_rows[stays], outcomes, covariates, notes)


def _table_for_array(phenotypes: Any, covar: Any, n_people: int, reading: Mapping[str, Any]) -> pd.DataFrame:
    """The phenotypes of an array of genotypes, which go with it row by row."""
    if phenotypes is None or covar is not None or as_paths(phenotypes) or isinstance(phenotypes, PhenotypeFile):
        raise InputError(
            "an array of genotypes needs snps and phenotypes as DataFrames, and no covar: it has no IDs to match a file by"
        )
    table = _in_memory(phenotypes, "phenotypes", reading)
    if len(table) != n_people:
        raise InputError(
            f"genotypes has the shape of {n_people} individuals, but there are {len(table)} phenotype rows"
        )
    return table


def _in_memory(given: Any, name: str, reading: Mapping[str, Any]) -> pd.DataFrame:
    """Of the options for reading a file, only `na` bears on a table."""
    table = as_table(given, name)
    if reading["na"] is None:
        return table
    spellings = Spellings.of(reading["na"])
    return table.apply(lambda column: spellings.masked(column, table.columns))


def _read_tables(given: Any, stem: str, name: str, reading: Mapping[str, Any]) -> list[Table]:
    """From a file or a table, or a list of them. `stem` names the columns of a file with no header."""
    if given is None:
        return []
    sources = given if isinstance(given, list | tuple) else [given]
    tables = []
    for source in sources:
        if isinstance(source, str | Path):
            source = PhenotypeFile(Path(source), reading)
        if isinstance(source, PhenotypeFile):
            tables.append(Table(read_phenotypes(source.path, stem, **source.options), source.path))
        else:
            frame = checked_phenotypes(_in_memory(source, name, reading), Path(name))
            tables.append(Table(frame, Path(name)))
    return tables


def _default_outcomes(phenotypes: Sequence[Table]) -> list[str]:
    """The only trait, or none if there are several to choose from."""
    if not phenotypes:
        return [_DEFAULT_TRAIT]
    traits = [name for table in phenotypes for name in table.names]
    return traits if len(traits) == 1 else []


def _line_up(
    people: pd.DataFrame, phenotypes: Sequence[Table], covariates: Sequence[Table], wanted: Sequence[str]
) -> tuple[pd.DataFrame, Array, list[Note]]:
    """One table in the genotypes' order, its individuals' rows among `people`, and notes.

    It has everyone who is in a table of phenotypes. A column that is `wanted` and is in no table comes from `people`.
    """
    notes = []
    matches = []
    for table in [*phenotypes, *covariates]:
        places, unmatched_notes = match_people(people, table.frame, table.source)
        genotyped = table.frame[places >= 0]
        matches.append(_Matched(table, genotyped.set_axis(places[places >= 0]), genotyped.index))
        notes += [*as_notes(table.frame.attrs.get("notes", ())), *unmatched_notes]

    if phenotypes:
        rows = np.unique(np.concatenate([match.frame.index for match in matches[: len(phenotypes)]]))
    else:
        rows = np.arange(len(people))
    n_absent = len(people) - len(rows)
    if n_absent:
        file_names = listing(table.source.name for table in phenotypes)
        notes.append(Note(f"Left out {counted(n_absent, 'genotyped individual')} not in {file_names}."))

    columns: dict[str, pd.Series] = {name: people[name].iloc[rows].set_axis(rows) for name in IDS}
    for match in matches:
        for name in match.table.names:
            column = match.frame[name].reindex(rows)
            if name in columns:
                column = _merge_columns(columns[name], column, name, match.table.source)
            columns[name] = column
    for name in wanted:
        if name in columns:
            continue
        from_genotypes = _genotype_file_column(people, name)
        if from_genotypes is not None:
            columns[name] = from_genotypes.iloc[rows].set_axis(rows)
            notes.append(Note(f"{name} is taken from the genotype files."))

    joined = pd.DataFrame(columns)
    if len(phenotypes) == 1:  # so that a message can give the line of the file
        joined.index = matches[0].lines[np.argsort(matches[0].frame.index)]
    return joined, rows, notes


def _merge_columns(earlier: pd.Series, later: pd.Series, name: str, source: Path) -> pd.Series:
    """A column that two files have. Each fills the other's gaps, and elsewhere they must agree."""
    in_both = later.notna() & earlier.notna()
    if (later[in_both].astype(object) != earlier[in_both].astype(object)).any():
        raise InputError(f"{source} and an earlier file have different values of {name}. Rename either.")
    return earlier.astype(object).fillna(later).infer_objects()


def _implied_covariates(tables: Sequence[Table], named: Sequence[str], outcomes: Sequence[str]) -> list[str]:
    """As in PLINK, a file's columns are all covariates unless some of them are `named`."""
    implied = []
    for table in tables:
        some_named = any(pattern == name or fnmatchcase(name, pattern) for name in table.names for pattern in named)
        if not some_named:
            implied += [name for name in table.names if name not in outcomes and name != "SID"]
    return implied


def _genotype_file_column(people: pd.DataFrame, name: str) -> pd.Series | None:
    """A column of the .fam, .psam or .sample file, if it has any value; as numbers if all its values are."""
    key = name if name in people else _ALIASES.get(name.upper(), name)
    if key not in people or key in _PEDIGREE_COLUMNS:
        return None
    missing_codes = [*MISSING, "-9", "none"]
    if key == "sex":
        missing_codes.append("0")
    words = people[key].astype(object)
    absent = words.str.lower().isin(missing_codes)
    if absent.all():
        return None
    words = words.mask(absent)
    numbers = pd.to_numeric(words, errors="coerce")
    return numbers if numbers.count() == (~absent).sum() else words
