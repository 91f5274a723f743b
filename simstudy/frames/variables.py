"""A sample's variables as a matrix, beside knockoffs from the user's table or from a sampler."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.random import Generator

from simstudy.errors import InputError, listing, unknown
from simstudy.frames import columns
from simstudy.frames.columns import Coding
from simstudy.frames.sample import Names, Sample
from simstudy.knockoffs import design_knockoffs, diagnose
from simstudy.knockoffs.diagnostics import Diagnostics
from simstudy.matrix import Array

SAMPLERS = ("design",)


@dataclass(frozen=True)
class Variables:
    """The coded variables `x` and their `knockoffs`, both (n, d), and where the knockoffs came from."""

    codings: list[Coding]
    x: Array
    knockoffs: Array
    source: str

    @property
    def groups(self) -> Array:
        return np.repeat(np.arange(len(self.codings)), [len(coding.column_names) for coding in self.codings])

    @property
    def column_names(self) -> list[str]:
        return [name for coding in self.codings for name in coding.column_names]

    def knockoff_table(self, kept: Array) -> pd.DataFrame:
        """The knockoffs in the variables' own values, with an empty row for each that `kept` leaves out."""
        decoded = (coding.decode(self.knockoffs[:, self.groups == j]) for j, coding in enumerate(self.codings))
        table = pd.DataFrame({name: column for own in decoded for name, column in own.items()}, np.flatnonzero(kept))
        return table.reindex(range(len(kept)))

    def diagnose(self, sample: Sample) -> Diagnostics:
        names = self.column_names
        return diagnose(
            self.x, self.knockoffs, names, groups=self.groups, z=sample.z, covariate_names=sample.covariate_names
        )


def match_knockoffs(sample: Sample, table: pd.DataFrame) -> Variables:
    """Pair each variable with its column of a knockoff table: by name if it has their names, else by position."""
    table = table.rename(columns=str)
    if len(table) != len(sample.kept):
        raise InputError(f"the knockoff table has {len(table)} rows, but the data have {len(sample.kept)}")
    named = [name for name in sample.variables if name in table]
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
            f"the knockoff table has {table.shape[1]} columns, but there are {len(sample.variables)} variables. Give it "
            "one column for each in their order, or name its columns after them."
        )
    codings, real, fake = [], [], []
    for name, partner in zip(sample.variables, partners, strict=True):
        own = sample.frame[name]
        other = _knockoff_column(table[partner], own, sample.kept)
        codings.append(Coding.of(name, own, other))  # levels from both, so that the coding treats them alike
        real.append(codings[-1].encode(own))
        fake.append(codings[-1].encode(other))
    return Variables(codings, np.hstack(real), np.hstack(fake), f"from your table, {how}")


def _knockoff_column(column: pd.Series, real: pd.Series, kept: Array) -> pd.Series:
    try:
        column = columns.checked(column, categorical=not columns.is_numeric(real))
    except InputError as error:
        raise InputError(f"in the knockoff table, {error}") from error
    if (absent := column.isna().to_numpy() & kept).any():
        raise InputError(
            f"in the knockoff table, column '{column.name}' is missing in {columns.locate(column, absent)}"
        )
    column = column[kept]
    numeric = columns.is_numeric(real)
    if columns.is_numeric(column) != numeric or (not numeric and column.isin(real.unique()).mean() < 0.9):
        raise InputError(
            f"knockoff column '{column.name}' ({listing(column.unique(), 3)}) does not take the values of the variable "
            f"'{real.name}' ({listing(real.unique(), 3)})"
        )
    return column


def draw_knockoffs(
    sample: Sample, sampler: str, rng: Generator, *, blocks: Sequence[Names] = (), strata: Names = ()
) -> Variables:
    """Knockoffs from the named sampler. `simstudy.analyze` describes the arguments."""
    if sampler not in SAMPLERS:
        raise unknown("sampler", sampler, SAMPLERS)
    codings = [Coding.of(name, sample.frame[name]) for name in sample.variables]
    codes = np.column_stack([coding.codes(sample.frame[coding.name]) for coding in codings]).astype(np.float64)
    members = _block_members(sample, blocks)
    layers = columns.select(sample.frame, strata, "strata")
    labels = sample.frame.groupby(layers, dropna=False).ngroup().to_numpy() if layers else None
    if labels is not None and labels.max() >= len(labels) / 5:
        raise InputError(f"{listing(layers)} make {labels.max() + 1} strata of {len(labels)} rows, too many to draw in")
    drawn = design_knockoffs(codes, rng, blocks=members, strata=labels)

    def expand(values: Array) -> Array:
        return np.hstack([coding.expand(column) for coding, column in zip(codings, values.T, strict=True)])

    together = "".join(f"; {' and '.join(sample.variables[j] for j in block)} drawn together" for block in members)
    within = f" within strata of {listing(layers)}" if layers else ""
    return Variables(codings, expand(codes), expand(drawn), f"drawn from the observed design{within}{together}")


def _block_members(sample: Sample, blocks: Sequence[Names]) -> list[list[int]]:
    members = [columns.select(sample.frame[sample.variables], block, "block variable") for block in blocks]
    columns.refuse_overlap(**{f"block {number}": block for number, block in enumerate(members, start=1)})
    for block in members:
        if len(block) < 2:
            raise InputError(f"a block needs at least two variables, not just {listing(block)}")
        for name in block:
            if sample.frame[name].nunique() > min(columns.MAX_LEVELS, len(sample.frame) / 5):
                raise InputError(
                    f"the variables of a block must be discrete, but '{name}' has too many different values"
                )
    return [[sample.variables.index(name) for name in block] for block in members]
