"""From a user's table to the outcome, covariates and variables of an analysis, with a note for every choice made."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from simstudy import limits
from simstudy.data import Factor, Family, format_value
from simstudy.errors import InputError, listing, unknown
from simstudy.frames import columns
from simstudy.frames.columns import Coding
from simstudy.lasso import can_cross_validate
from simstudy.lasso.path import MIN_CLASS, MIN_ROWS
from simstudy.matrix import Array

Missing: TypeAlias = Literal["keep", "drop", "error"]
Names: TypeAlias = Sequence[str] | str


@dataclass(frozen=True)
class Outcome:
    """The values of y, and for a binary outcome the level that counts as 1."""

    name: str
    y: Array
    family: Family
    event: str | None


@dataclass(frozen=True)
class Sample:
    """The usable rows of a table. `kept` is their mask over the whole table; `frame` has their checked columns."""

    frame: pd.DataFrame
    kept: Array
    outcome: str | None
    variables: list[str]
    z: Array
    covariate_names: list[str]
    factors: tuple[Factor, ...]
    notes: list[str]

    def take(self, rows: Array) -> "Sample":
        """Some of the usable rows, given as increasing positions among them."""
        kept = np.zeros_like(self.kept)
        kept[np.flatnonzero(self.kept)[rows]] = True
        factors = tuple(replace(factor, codes=factor.codes[rows]) for factor in self.factors)
        return replace(self, frame=self.frame.iloc[rows], kept=kept, z=self.z[rows], factors=factors)

    def response(self, family: Family | None) -> Outcome:
        """The outcome as numbers. Two distinct values make it logistic, unless `family` says otherwise."""
        name = str(self.outcome)
        column = self.frame[name]
        coding = Coding.of(name, column)
        values = coding.levels or [format_value(value) for value in np.unique(column).tolist()]
        if family not in (None, "gaussian", "logistic"):
            raise unknown("family", str(family), ["gaussian", "logistic"])
        if len(values) < 2:
            raise InputError(f"the outcome '{name}' is constant: every value is {values[0]}")
        if len(values) > 2 and (family == "logistic" or coding.levels):
            wanted = "two values" if family == "logistic" else "numbers or two levels"
            raise InputError(f"the outcome '{name}' must have {wanted}, but has {len(values)}: {listing(values, 5)}")
        codes = coding.codes(column).astype(np.float64)
        if len(values) > 2 or family == "gaussian":
            return Outcome(name, codes, "gaussian", values[1] if coding.levels else None)
        y = (codes == codes.max()).astype(np.float64)
        if not can_cross_validate(y, "logistic"):
            raise InputError(f"the outcome '{name}' needs at least {MIN_CLASS} rows of each of its two values")
        return Outcome(name, y, "logistic", values[1])


def prepare_sample(
    table: pd.DataFrame,
    outcome: str | None,
    variables: Names,
    covariates: Names = (),
    split_on: Names | None = None,
    *,
    strata: Names = (),
    categorical: Names = (),
    missing: Missing = "keep",
    bins: int = 2,
) -> Sample:
    """Choose, check and code the columns. `simstudy.analyze` describes the arguments."""
    if missing not in ("keep", "drop", "error"):
        raise unknown("value of missing", missing, ["keep", "drop", "error"])
    if not 2 <= bins <= columns.MAX_LEVELS:
        raise InputError(f"bins must be between 2 and {columns.MAX_LEVELS}, not {bins}")
    table = table.rename(columns=str)
    if table.columns.has_duplicates:
        raise InputError(f"the table has more than one column named {table.columns[table.columns.duplicated()][0]}")
    response = [] if outcome is None else columns.select(table, [outcome], "outcome")
    if len(response) > 1:
        raise InputError(f"the outcome must be one column, but '{outcome}' matches {listing(response)}")
    tested = columns.select(table, variables, "variable")
    adjusted = columns.select(table, covariates, "covariate")
    splitting = adjusted if split_on is None else columns.select(table, split_on, "split-on")
    adjusted = list(dict.fromkeys([*adjusted, *splitting, *columns.select(table, strata, "strata")]))
    columns.refuse_overlap(outcome=response, variable=tested, covariate=adjusted)
    factors = set(columns.select(table, categorical, "categorical"))

    frame = pd.DataFrame({name: columns.checked(table[name], name in factors) for name in response + tested + adjusted})
    for name in tested + adjusted:
        columns.refuse_identifier(frame[name])
    kept, notes = _usable_rows(frame, response, tested, missing)
    frame = frame[kept]
    if len(frame) < MIN_ROWS:
        raise InputError(" ".join([f"an analysis needs at least {MIN_ROWS} rows, and there are {len(frame)}.", *notes]))

    for name in adjusted:
        if count := int(frame[name].isna().sum()):
            if count == len(frame):
                raise InputError(f"column '{name}' is missing in every row that is analysed")
            notes.append(
                f"The covariate {name} is missing in {count} rows. They are kept, as a level of their own"
                + (
                    " (its median and an indicator stand for it in the models)"
                    if columns.is_numeric(frame[name])
                    else ""
                )
                + "; --missing drop leaves them out."
            )
    for name in frame:
        levels = pd.Series([] if columns.is_numeric(frame[name]) else frame[name].dropna().unique(), dtype=object)
        if len(alike := levels[levels.map(lambda level: level.casefold().rstrip(".")).duplicated(keep=False)]):
            notes.append(
                f"Warning: {name} has levels that differ only in spelling, and are kept apart: {listing(alike)}."
            )
    if constant := [name for name in tested + adjusted if frame[name].nunique(dropna=False) == 1]:
        notes.append(f"These columns are constant, so nothing can be learnt about them: {listing(constant)}.")
    width = sum(1 if columns.is_numeric(frame[name]) else frame[name].nunique() for name in tested + adjusted)
    limits.CELLS.check(len(frame) * width, "the table, with a column for each level of its factors,")
    encoded = [columns.encode_covariate(frame[name]) for name in adjusted]
    return Sample(
        frame=frame,
        kept=kept,
        outcome=response[0] if response else None,
        variables=tested,
        z=np.asfortranarray(np.column_stack([np.empty((len(frame), 0)), *(matrix for matrix, _ in encoded)])),
        covariate_names=[name for _, names in encoded for name in names],
        factors=tuple(columns.to_factor(frame[name], bins) for name in splitting if name not in constant),
        notes=notes,
    )


def _usable_rows(
    frame: pd.DataFrame, response: list[str], variables: list[str], missing: Missing
) -> tuple[Array, list[str]]:
    absent = frame.isna()
    counts = absent.sum()
    refused = {"keep": variables, "drop": [], "error": list(frame)}[missing]
    for name in refused:
        if counts[name]:
            raise InputError(
                f"column '{name}' is missing in {counts[name]} of {len(frame)} rows, first in "
                f"{columns.locate(frame[name], absent[name])}. Fill them in, or leave those rows out with --missing drop."
            )
    dropping = [name for name in (frame if missing == "drop" else response) if counts[name]]
    kept = ~absent[dropping].to_numpy(dtype=bool).any(axis=1)
    causes = listing(f"{name} in {counts[name]}" for name in dropping)
    return kept, [f"Left out {(~kept).sum()} of {len(frame)} rows for missing values ({causes})."] if dropping else []
