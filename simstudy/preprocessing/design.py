"""The one way from a user's table to a `Dataset`, for an analysis and for the plasmode study that vouches for it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from simstudy.adjustment.expansion import expand
from simstudy.data import Dataset
from simstudy.laws import Fitted
from simstudy.matrix import Array
from simstudy.notes import Note
from simstudy.preprocessing.columns import select
from simstudy.preprocessing.kinds import Scored
from simstudy.preprocessing.pooling import for_knockoffs
from simstudy.preprocessing.sample import QUARTILES, Names, Sample, prepare_sample
from simstudy.preprocessing.samplers.protocol import Sampler
from simstudy.preprocessing.variables import Variables

WIDE_COLUMNS = 500  # of variables, beyond which the methods take the paper's shortcuts
ROWS_PER_COLUMN = 3  # that must remain once the outcome's curves are added


@dataclass(frozen=True)
class Design:
    """All of a table but its outcome: the rows, covariates and variables, and the source of their knockoffs.

    whole: the usable rows, on which numbers are cut. `sample` is those that are analysed, which `rows` picks.
    min_rows: the smallest subgroup that the user allows.
    notes: on the subgroups that a knockoff method gave up.
    """

    whole: Sample
    rows: Array | None
    sample: Sample
    sampler: Sampler
    variables: Variables
    min_rows: int | None
    notes: tuple[Note, ...] = ()
    serves_scan: bool = False

    @classmethod
    def of(
        cls,
        table: pd.DataFrame,
        outcome: str | None,
        variables: Names,
        covariates: Names | None,
        split_on: Names | None,
        sampler: Sampler,
        options: Mapping[str, Any],
        choose_rows: Callable[[int], Array | None] | None = None,
    ) -> "Design":
        """From the arguments of `simstudy.analyze`. `choose_rows` picks some of that many usable rows, in order, or None."""
        sampler.check_size(len(select(table, variables, "variable")))
        whole = prepare_sample(table, outcome, variables, covariates, split_on, options)
        rows = None if choose_rows is None else choose_rows(len(whole.frame))
        sample = whole if rows is None else whole.take(rows)
        coded = sampler.variables(sample, options["groups"])
        return cls(whole, rows, sample, sampler, coded, options.get("min_rows"))

    def for_scan(self, bins: int | None) -> "Design":
        """With every level of each factor, and each number cut at the quantiles that make `bins` bins."""
        cut = self.whole.cut(bins or QUARTILES)
        cuts = cut.cuts if self.rows is None else cut.take(self.rows).cuts
        return replace(self, sample=replace(self.sample, cuts=cuts), serves_scan=True)

    def for_knockoff_methods(self) -> "Design":
        """With small levels pooled, and without the covariates that cut through clusters."""
        sample, notes = for_knockoffs(self.sample, self.min_rows, self.variables.units(self.sample))
        return replace(self, sample=sample, notes=tuple(notes))

    def with_knockoffs(self, rng: Generator) -> "Design":
        return replace(self, variables=self.sampler.draw(self.sample, self.variables, rng))

    def for_outcome(self, y: Array) -> "Design":
        """With the variables and their knockoffs on the scale on which a knockoff method fits y."""
        return replace(self, variables=self.sampler.for_outcome(self.sample, self.variables, y))

    def dataset(self, y: Array, family: str, events: Array | None) -> Dataset:
        """With this outcome. Until knockoffs are drawn, each variable stands as its own."""
        sample, variables = self.sample, self.variables
        n_curves = 0 if variables.curves is None else variables.curves.shape[1]
        data = Dataset(
            x=variables.x,
            knockoffs=variables.knockoffs,
            law=variables.law,
            groups=variables.groups,
            y=y,
            family=family,
            events=events,
            z=variables.covariates(sample),
            min_rows=sample.min_rows,
            factors=sample.factors,
            cuts=sample.cuts,
            clusters=sample.labels("cluster"),
            weights=sample.weights,
            exposure=sample.exposure,
            x_owners=variables.owners,
            z_owners=np.append(sample.z_owners, -1 - np.arange(n_curves)),
            z_names=tuple(sample.covariate_names),
            wide=variables.x.shape[1] > WIDE_COLUMNS,
        )
        if not self.serves_scan:
            return data
        shared = {field.name: getattr(data, field.name) for field in fields(data)}
        is_scored = any(isinstance(coding, Scored) for coding in variables.codings)
        return TableData(**shared, scan_rows=self.min_rows, unscored=Variables.of(sample).x if is_scored else None)


@dataclass(frozen=True, kw_only=True)
class TableData(Dataset):
    """A table's data, which `scan` sees with more covariates than a knockoff method may.

    Where x holds normal scores, `unscored` has the variables on their own scale, as `scan` takes them.
    """

    scan_rows: int | None = None
    unscored: Array | None = None

    def take(self, rows: Array) -> Dataset:
        unscored = None if self.unscored is None else self.unscored[rows]
        return Dataset.take(replace(self, unscored=unscored), rows)

    def for_scan(self) -> tuple[Dataset, int | None]:
        """For a fitted law, with the outcome's own curves in the covariates: either fit being right is then enough."""
        if self.unscored is not None:
            return replace(self, x=self.unscored, knockoffs=self.unscored, unscored=None).for_scan()
        if not isinstance(self.law, Fitted) or self.outcome_family.has_ratios or self.z_owners is None:
            return self, self.scan_rows
        is_given = self.z_owners >= 0
        given = np.asfortranarray(self.z[:, is_given])
        curves = expand(self.y[:, None], given, self.z_owners[is_given], self.clusters).columns
        n_columns = self.z.shape[1] + curves.shape[1] + len(self.groups)
        if not curves.size or n_columns > self.n_rows / ROWS_PER_COLUMN:
            return self, self.scan_rows
        n_curves = np.count_nonzero(~is_given) + curves.shape[1]
        z = np.asfortranarray(np.column_stack([self.z, curves]))
        return replace(self, z=z, z_owners=np.append(self.z_owners[is_given], -1 - np.arange(n_curves))), self.scan_rows
