"""Knockoffs that a user brings in a table."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.random import Generator

from simstudy.errors import InputError, counted, listing
from simstudy.matrix import Array, constant_within
from simstudy.notes import Note, as_notes
from simstudy.preprocessing import columns
from simstudy.preprocessing.columns import Coding
from simstudy.preprocessing.dates import as_days
from simstudy.preprocessing.sample import Sample
from simstudy.preprocessing.samplers.protocol import Sampler
from simstudy.preprocessing.variables import Variables

LEAST_SHARED = 0.9  # of a knockoff factor's rows must take a level of its variable, or it is some other column


@dataclass(frozen=True, eq=False)
class GivenKnockoffs(Sampler):
    """Each variable is paired with its column of `table`: by name if it has their names, or else by position."""

    table: pd.DataFrame

    is_random = False

    def coded(self, sample: Sample) -> Variables:
        table = self.table.rename(columns=str)
        if len(table) != len(sample.kept):
            raise InputError(
                f"the knockoff table has {counted(len(table), 'row')}, but the data have {len(sample.kept)}"
            )
        partners, matching = _partners(sample, table)
        codings, real, knockoffs = [], [], []
        for name, partner in zip(sample.variables, partners, strict=True):
            coding, knockoff = _coded_knockoff(sample, name, table, partner)
            codings.append(coding)
            real.append(coding.encode(sample.frame[name]))
            knockoffs.append(knockoff)
            _check_clusters(sample, name, real[-1], knockoff)
        source = Note(f"Knockoffs: from your table, {matching}.")
        notes = as_notes(self.table.attrs.get("notes", ()))
        return Variables(codings, np.arange(len(codings)), np.hstack(real), np.hstack(knockoffs), source, notes)

    def draw(self, sample: Sample, variables: Variables, rng: Generator) -> Variables:
        return variables


def _partners(sample: Sample, table: pd.DataFrame) -> tuple[list[str], str]:
    """The name of each variable's knockoff, and how they were matched."""
    named = [
        name
        for name in sample.variables
        if name in table or set(Coding.of(name, sample.frame[name]).column_names) <= set(table)
    ]
    if len(named) == len(sample.variables):
        return named, "matched by name"
    if named:
        absent = [name for name in sample.variables if name not in table]
        raise InputError(f"the knockoff table has columns for {listing(named, 3)} but none for {listing(absent)}")
    if table.shape[1] != len(sample.variables):
        for _, column in table.items():  # columns that share a name count as one
            columns.refuse_unusable(column)
        raise InputError(
            f"the knockoff table has {counted(table.shape[1], 'column')} for {counted(len(sample.variables), 'variable')}. "
            "Give it one column for each in their order, or name its columns after them."
        )
    return list(table), f"matched by position ({table.columns[0]} to {sample.variables[0]}, and so on)"


def _coded_knockoff(sample: Sample, name: str, table: pd.DataFrame, partner: str) -> tuple[Coding, Array]:
    """The coding that a variable and its knockoff share, and the knockoff's columns."""
    real = sample.frame[name]
    if partner in table:
        knockoff = _checked_column(table[partner], real, sample)
        coding = Coding.of(name, real, knockoff)  # levels from both, so that the coding treats them alike
        return coding, coding.encode(knockoff)
    # Gaussian knockoffs of a factor are numbers, one column for each of its indicators.
    coding = Coding.of(name, real)
    indicators = pd.DataFrame(coding.encode(real), columns=coding.column_names)
    return coding, np.column_stack([_checked_column(table[level], indicators[level], sample) for level in indicators])


def _check_clusters(sample: Sample, name: str, real: Array, knockoff: Array) -> None:
    clusters = sample.labels("cluster")
    if clusters is None or not np.ptp(real):
        return
    if constant_within(real, clusters).all() and not constant_within(knockoff, clusters).all():
        raise InputError(
            f"{name} is constant in each cluster, but its knockoff is not. Draw one knockoff for each cluster."
        )


def _checked_column(column: pd.Series, real: pd.Series, sample: Sample) -> pd.Series:
    """The knockoff in the sample's rows, of the same kind as its variable."""
    numeric = columns.is_numeric(real)
    try:
        columns.refuse_unusable(column)
        if numeric:
            dates = as_days(column, sample.date_order)
            column = columns.checked(column if dates is None else dates[0])
        else:
            column = _spelt_as(columns.checked(column, categorical=True), real)
    except InputError as error:
        raise InputError(f"in the knockoff table, {error}") from error
    absent = column.isna().to_numpy() & sample.kept
    if absent.any():
        raise InputError(
            f"in the knockoff table, column '{column.name}' is missing in {columns.locate(column, absent)}"
        )
    column = column[sample.kept]
    if columns.is_numeric(column) != numeric or (not numeric and column.isin(real.unique()).mean() < LEAST_SHARED):
        raise InputError(
            f"knockoff column '{column.name}' ({listing(column.unique(), 3)}) does not take the values of the variable "
            f"'{real.name}' ({listing(real.unique(), 3)})"
        )
    return column


def _spelt_as(column: pd.Series, real: pd.Series) -> pd.Series:
    spellings = {columns.plain_form(level): level for level in real.cat.categories}
    return column.cat.rename_categories(lambda level: spellings.get(columns.plain_form(level), level))
