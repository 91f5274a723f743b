"""A sample's variables as a matrix, beside their knockoffs."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from simstudy.data import Dataset
from simstudy.errors import InputError, counted, listing
from simstudy.frames import columns
from simstudy.frames.columns import Coding
from simstudy.frames.dates import as_days
from simstudy.frames.sample import Sample
from simstudy.knockoffs.diagnostics import Diagnostics, diagnose
from simstudy.laws import Law, swapped_clusters
from simstudy.matrix import Array, constant_within

WIDE_COLUMNS = 500


@dataclass(frozen=True)
class Variables:
    """The coded variables `x` and their `knockoffs`, both (n, d). Codings with the same label are tested as one."""

    codings: list[Coding]
    labels: Array
    x: Array
    knockoffs: Array
    notes: list[str]
    law: Law | None = None
    curves: Array | None = None  # further columns of z, which the variables depend on

    @classmethod
    def of(cls, sample: Sample) -> "Variables":
        """The variables, each standing for now as its own knockoff."""
        codings = [Coding.of(name, sample.frame[name]) for name in sample.variables]
        x = np.hstack([coding.encode(sample.frame[coding.name]) for coding in codings])
        return cls(codings, np.arange(len(codings)), x, x, [])

    def grouped(self, labels: Array) -> "Variables":
        return replace(self, labels=pd.factorize(labels)[0])

    def dataset(self, sample: Sample, y: Array, family: str, events: Array | None = None) -> Dataset:
        extra = 0 if self.curves is None else self.curves.shape[1]
        return Dataset(
            x=self.x,
            knockoffs=self.knockoffs,
            law=self.law,
            groups=self.groups,
            y=y,
            family=family,
            events=events,
            z=self.covariates(sample),
            min_rows=sample.min_rows,
            factors=sample.factors,
            cuts=sample.cuts,
            clusters=sample.labels("cluster"),
            weights=sample.weights,
            x_owners=self.owners,
            z_owners=np.append(sample.z_owners, -1 - np.arange(extra)),
            wide=self.x.shape[1] > WIDE_COLUMNS,
        )

    def covariates(self, sample: Sample) -> Array:
        return sample.z if self.curves is None else np.asfortranarray(np.column_stack([sample.z, self.curves]))

    def units(self, sample: Sample) -> Array | None:
        """The clusters that knockoffs are drawn and swapped by, which they are not if every variable was randomised by row."""
        return swapped_clusters(sample.labels("cluster"), self.x, self.law)

    def contrast_words(self, columns: Array, remaining: bool) -> str:
        """What the effect of one column compares, or that of the level which a factor's columns leave `remaining`."""
        owner = self.owners[columns[0]]
        coding, position = self.codings[owner], columns[0] - np.argmax(self.owners == owner)
        if coding.levels is None or len(coding.levels) < 2:
            own = self.x[:, columns[0]]
            is_binary = coding.levels is None and ((own == 0) | (own == 1)).all()
            words = f"for {coding.name}=1 than for {coding.name}=0" if is_binary else "per unit"
        else:
            other = "the other levels" if len(coding.levels) > 2 else coding.levels[0]
            words = f"for {coding.levels[0 if remaining else position + 1]} than for {other}"
        if np.sum(self.labels == self.labels[owner]) == 1:
            return words
        return f"{words}{f' of {coding.name}' * (f'{coding.name}=' not in words)}, not holding its group's others fixed"

    @property
    def owners(self) -> Array:
        """The coding (d,) that each column comes from."""
        return np.repeat(np.arange(len(self.codings)), [len(coding.column_names) for coding in self.codings])

    @property
    def groups(self) -> Array:
        return self.labels[self.owners]

    @property
    def members(self) -> list[list[str]]:
        """The names that are tested as each group."""
        return [
            [self.codings[j].name for j in np.flatnonzero(self.labels == label)]
            for label in range(self.labels.max() + 1)
        ]

    @property
    def names(self) -> list[str]:
        return ["+".join(members) for members in self.members]

    @property
    def column_names(self) -> list[str]:
        return [name for coding in self.codings for name in coding.column_names]

    def knockoff_table(self, kept: Array) -> pd.DataFrame:
        """The knockoffs in the variables' own values, with an empty row for each that `kept` leaves out."""
        decoded = (coding.decode(self.knockoffs[:, self.owners == j]) for j, coding in enumerate(self.codings))
        table = pd.DataFrame({name: column for own in decoded for name, column in own.items()}, np.flatnonzero(kept))
        return table.reindex(range(len(kept)))

    def diagnose(self, sample: Sample) -> Diagnostics:
        names = self.column_names
        return diagnose(
            self.x,
            self.knockoffs,
            names,
            groups=self.groups,
            z=sample.z,
            covariate_names=sample.covariate_names,
            clusters=self.units(sample),
        )


def match_knockoffs(sample: Sample, table: pd.DataFrame) -> Variables:
    """Pair each variable with its column of a knockoff table: by name if it has their names, else by position."""
    table = table.rename(columns=str)
    if len(table) != len(sample.kept):
        raise InputError(f"the knockoff table has {counted(len(table), 'row')}, but the data have {len(sample.kept)}")
    # Gaussian knockoffs of a factor are numbers, one column for each of its indicators.
    plain = {name: Coding.of(name, sample.frame[name]) for name in sample.variables}
    named = [name for name in sample.variables if name in table or set(plain[name].column_names) <= set(table)]
    if len(named) == len(sample.variables):
        partners, how = named, "matched by name"
    elif named:
        absent = [name for name in sample.variables if name not in table]
        raise InputError(f"the knockoff table has columns for {listing(named, 3)} but none for {listing(absent)}")
    elif table.shape[1] == len(sample.variables):
        partners = list(table)
        how = f"matched by position ({partners[0]} to {sample.variables[0]}, and so on)"
    else:
        raise InputError(
            f"the knockoff table has {counted(table.shape[1], 'column')} for {counted(len(sample.variables), 'variable')}. "
            "Give it one column for each in their order, or name its columns after them."
        )
    codings, real, fake = [], [], []
    for name, partner in zip(sample.variables, partners, strict=True):
        own = sample.frame[name]
        if partner in table:
            other = _knockoff_column(table[partner], own, sample)
            codings.append(Coding.of(name, own, other))  # levels from both, so that the coding treats them alike
            fake.append(codings[-1].encode(other))
        else:
            codings.append(plain[name])
            indicators = pd.DataFrame(plain[name].encode(own), columns=plain[name].column_names)
            fake.append(np.column_stack([_knockoff_column(table[n], indicators[n], sample) for n in indicators]))
        real.append(codings[-1].encode(own))
    notes = [f"Knockoffs: from your table, {how}."]
    if (clusters := sample.labels("cluster")) is not None:
        for name, *pair in zip(sample.variables, real, fake, strict=True):
            if [constant_within(own, clusters).all() for own in pair] == [True, False] and np.ptp(pair[0]):
                raise InputError(
                    f"{name} is constant in each cluster, but its knockoff is not. Draw one knockoff for each cluster."
                )
    return Variables(codings, np.arange(len(codings)), np.hstack(real), np.hstack(fake), notes)


def _knockoff_column(column: pd.Series, real: pd.Series, sample: Sample) -> pd.Series:
    numeric = columns.is_numeric(real)
    try:
        column = read[0] if numeric and (read := as_days(column, sample.date_order)) else column
        column = columns.checked(column, categorical=not numeric)
        column = column if numeric else _spelt_as(column, real)
    except InputError as error:
        raise InputError(f"in the knockoff table, {error}") from error
    if (absent := column.isna().to_numpy() & sample.kept).any():
        raise InputError(
            f"in the knockoff table, column '{column.name}' is missing in {columns.locate(column, absent)}"
        )
    column = column[sample.kept]
    if columns.is_numeric(column) != numeric or (not numeric and column.isin(real.unique()).mean() < 0.9):
        raise InputError(
            f"knockoff column '{column.name}' ({listing(column.unique(), 3)}) does not take the values of the variable "
            f"'{real.name}' ({listing(real.unique(), 3)})"
        )
    return column


def _spelt_as(column: pd.Series, real: pd.Series) -> pd.Series:
    spellings = {columns.plain_form(level): level for level in real.cat.categories}
    return column.cat.rename_categories(lambda level: spellings.get(columns.plain_form(level), level))
