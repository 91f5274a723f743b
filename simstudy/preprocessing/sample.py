"""From a user's table to the outcome, covariates and variables of an analysis, with a note for every choice made."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from simstudy._utils import limits
from simstudy._utils.spelling import option
from simstudy.data import Factor
from simstudy.errors import InputError, counted, listing, unknown
from simstudy.groupings import Grouping
from simstudy.io.tables.unusable import with_distinct_names
from simstudy.lasso.path import MIN_ROWS
from simstudy.matrix import Array, numbered
from simstudy.notes import Note
from simstudy.preprocessing import columns, data_checks, roles, splits
from simstudy.preprocessing.column_reader import Reading
from simstudy.preprocessing.dates import DateOrder
from simstudy.preprocessing.outcome import Outcome

Missing: TypeAlias = Literal["keep", "drop", "error"]
Names: TypeAlias = Sequence[str] | str

HALVES = 2  # the bins that a knockoff method cuts a number into by default
QUARTILES = 4  # the bins that `scan` cuts a number into by default
KNOCKOFF_STRATUM = 5  # rows in the average stratum, below which design knockoffs cannot be drawn


@dataclass(frozen=True)
class Sample:
    """The usable rows of a table. `kept` is their mask over the whole table; `frame` has their checked columns.

    `roles` names the columns of `frame` that are its `strata`, `cluster`, `weights`, `exposure` and `event`, in a list for each.
    `z_names` has the covariate of each column of z, and `dated` the columns that hold dates. `event_coding` says in
    words how the event was read, and `referenced` has the columns whose reference level was named. `unobserved` has the rows
    that were left out only for want of an outcome.
    """

    frame: pd.DataFrame
    kept: Array
    outcome: str | None
    variables: list[str]
    z: Array
    covariate_names: list[str]
    z_names: list[str]
    z_owners: Array
    splitting: list[str]
    dated: set[str]
    date_order: DateOrder | None
    factors: tuple[Factor, ...]
    notes: list[Note]
    roles: dict[str, list[str]]
    cuts: tuple[Factor, ...] = ()
    min_rows: int = 0
    event_coding: str = ""
    referenced: frozenset[str] = frozenset()
    unobserved: pd.DataFrame | None = None

    def take(self, rows: Array) -> "Sample":
        """Some of the usable rows, given as increasing positions among them."""
        kept = np.zeros_like(self.kept)
        kept[np.flatnonzero(self.kept)[rows]] = True
        factors = tuple(replace(factor, codes=factor.codes[rows]) for factor in self.factors)
        cuts = tuple(replace(cut, codes=cut.codes[rows]) for cut in self.cuts)
        return replace(self, frame=self.frame.iloc[rows], kept=kept, z=self.z[rows], factors=factors, cuts=cuts)

    def cut(self, bins: int) -> "Sample":
        """With the splits of `scan`: every level, and each number cut in two at each quantile that makes `bins` bins."""
        cuts: list[Factor] = []
        for name, factor in zip(self.splitting, self.factors, strict=True):
            cuts += splits.to_cuts(self.frame[name], bins, name in self.dated) or [factor]
        return replace(self, cuts=tuple(cuts))

    def groupings(self) -> list[Grouping]:
        """The covariates that are split on, and then any other strata that are large enough to be covariates."""
        groupings = [
            splits.to_grouping(self.frame[name], factor, True, name in self.dated)
            for name, factor in zip(self.splitting, self.factors, strict=True)
        ]
        for name in self.roles["strata"]:
            if name in self.z_names and name not in self.splitting:
                column = self.frame[name]
                is_code = columns.is_numeric(column) and column.notna().all() and name not in self.dated
                factor = (
                    Factor.from_values(name, column.to_numpy())
                    if is_code
                    else splits.to_factor(column, HALVES, name in self.dated)
                )
                groupings.append(Grouping(factor, is_split_on=False))
        return groupings

    def response(self, family: str | None) -> Outcome:
        events = self.frame[self.roles["event"][0]] if self.roles["event"] else None
        exposure = next(iter(self.roles["exposure"]), None)
        return Outcome.of(self.frame[str(self.outcome)], family, events, self.event_coding, exposure)

    def labels(self, role: str) -> Array | None:
        """Each row's stratum or cluster, counted from 0."""
        return combinations(self.frame, self.roles[role]) if self.roles[role] else None

    @property
    def weights(self) -> Array | None:
        return self.frame[self.roles["weights"][0]].to_numpy() if self.roles["weights"] else None

    @property
    def exposure(self) -> Array | None:
        return self.frame[self.roles["exposure"][0]].to_numpy() if self.roles["exposure"] else None

    @property
    def cluster_name(self) -> str | None:
        return " × ".join(self.roles["cluster"]) or None


@dataclass(frozen=True)
class _Chosen:
    """The names of the columns that play each part. `outcome` has one or none, and `roles` is as in `Sample`."""

    outcome: list[str]
    variables: list[str]
    covariates: list[str]
    splitting: list[str]
    roles: dict[str, list[str]]

    @property
    def predictors(self) -> list[str]:
        return self.variables + self.covariates

    @property
    def modelled(self) -> list[str]:
        return self.outcome + self.predictors

    @property
    def only_labels(self) -> list[str]:
        """The columns of strata and clusters whose values are only told apart, and enter no model."""
        valued = self.modelled + self.roles["weights"] + self.roles["exposure"] + self.roles["event"]
        return [name for name in self.roles["strata"] + self.roles["cluster"] if name not in valued]


@dataclass(frozen=True)
class _CodedCovariates:
    """The matrix z, and for each of its columns a name, the covariate it comes from, and its label in `z_owners`."""

    z: Array
    column_names: list[str]
    sources: list[str]
    owners: Array


def prepare_sample(
    table: pd.DataFrame,
    outcome: str | None,
    variables: Names,
    covariates: Names | None,
    split_on: Names | None,
    options: Mapping[str, Any],
) -> Sample:
    """Choose, check and code the columns. `options` are those of `simstudy.analyze`, of which a GWAS has only some."""
    bins = HALVES if options.get("bins") is None else options["bins"]
    _check_options(options["missing"], bins)
    table = with_text_names(table)
    chosen = _choose_columns(table, outcome, variables, covariates, split_on, options)
    reading = Reading(table, options["categorical"], options["na"], options["reference"], options["date_order"])
    chosen = _with_implied_covariates(chosen, reading)
    _refuse_two_parts(chosen)
    reading.check_references(chosen.modelled + chosen.roles["event"])

    whole = _checked_columns(chosen, reading)
    events = _events(chosen, reading, options.get("event_value"))
    if events is not None:
        whole[str(events.column.name)] = events.column
    kept, notes = _usable_rows(whole, chosen, options["missing"])
    frame = whole if kept.all() else whole[kept]

    notes += reading.notes
    notes += _column_notes(frame, chosen.covariates)
    notes += [] if events is None else events.notes
    notes += data_checks.coded_arms(frame, [name for name in chosen.variables if name not in reading.dated])
    notes += _far_value_notes(whole, kept, chosen, reading.dated)
    constant = [name for name in chosen.predictors if columns.is_constant(frame[name])]
    if constant:
        notes.append(Note(f"Nothing can be learnt about a constant column: {listing(constant)}."))

    _check_size(frame, chosen.predictors)
    coded = _code_covariates(frame, chosen.covariates)
    splitting = [name for name in chosen.splitting if name not in constant]
    return Sample(
        frame=frame,
        kept=kept,
        outcome=chosen.outcome[0] if chosen.outcome else None,
        variables=chosen.variables,
        z=coded.z,
        covariate_names=coded.column_names,
        z_names=coded.sources,
        z_owners=coded.owners,
        splitting=splitting,
        dated=reading.dated,
        date_order=reading.date_order,
        factors=tuple(splits.to_factor(frame[name], bins, name in reading.dated) for name in splitting),
        notes=notes,
        roles=chosen.roles,
        event_coding="" if events is None else events.coding,
        referenced=frozenset(reading.references),
        unobserved=None if kept.all() else _unobserved(whole, chosen),
    )


def _check_options(missing: Missing, bins: int) -> None:
    if missing not in ("keep", "drop", "error"):
        raise unknown("value of missing", str(missing), ["keep", "drop", "error"])
    if not 2 <= bins <= columns.MAX_LEVELS:
        raise InputError(f"bins must be between 2 and {columns.MAX_LEVELS}, not {bins}")


def with_text_names(table: pd.DataFrame) -> pd.DataFrame:
    table = table.set_axis([str(name) for name in table.columns.tolist()], axis=1)
    table.attrs = {}  # pandas would copy them deeply at every step
    return with_distinct_names(table)


def _choose_columns(
    table: pd.DataFrame,
    outcome: str | None,
    variables: Names,
    covariates: Names | None,
    split_on: Names | None,
    options: Mapping[str, Any],
) -> _Chosen:
    """The columns that the user's names and patterns stand for."""
    response = roles.one_column(table, outcome, "outcome")
    tested = columns.select(table, variables, "variable")
    adjusted = columns.select(table, covariates, "covariate")
    splitting = adjusted if split_on is None else columns.select(table, split_on, "split-on")
    by_role = {role: columns.select(table, options.get(role), role) for role in ("strata", "cluster")}
    for role in ("weights", "exposure", "event"):
        by_role[role] = roles.one_column(table, options.get(role), role)
    return _Chosen(response, tested, adjusted, splitting, by_role)


def _with_implied_covariates(chosen: _Chosen, reading: Reading) -> _Chosen:
    """What is split on is adjusted for too, and so are the strata, unless they are IDs or too small."""
    strata = [name for name in chosen.roles["strata"] if reading.is_covariate(name)]
    if strata and too_small(combinations(reading.table, chosen.roles["strata"])):
        strata = []
    return replace(chosen, covariates=list(dict.fromkeys(chosen.covariates + chosen.splitting + strata)))


def _refuse_two_parts(chosen: _Chosen) -> None:
    """The outcome, a variable or the event can be nothing else. The other parts may share a column."""
    exclusive = {"outcome": chosen.outcome, "variable": chosen.variables, "event": chosen.roles["event"]}
    columns.refuse_overlap(**exclusive, covariate=chosen.covariates)
    for role in ("strata", "cluster", "weights", "exposure"):
        columns.refuse_overlap(**exclusive, **{role: chosen.roles[role]})


def _checked_columns(chosen: _Chosen, reading: Reading) -> pd.DataFrame:
    """Every row of the chosen columns, each read as its part calls for."""
    checked = {name: reading.checked(name) for name in chosen.modelled}
    for name in chosen.predictors:
        if name not in reading.dated:
            columns.refuse_identifier(checked[name])
    for role in ("weights", "exposure"):
        for name in chosen.roles[role]:
            checked[name] = roles.amounts(reading.checked(name), role)
    for name in chosen.only_labels:
        checked[name] = roles.labels(reading.raw(name))
    return pd.DataFrame(checked)


def _events(chosen: _Chosen, reading: Reading, event_values: Any) -> roles.Events | None:
    if not chosen.roles["event"]:
        if event_values is not None:
            raise InputError(f"{option('event_value')} goes with {option('event')}")
        return None
    (name,) = chosen.roles["event"]
    return roles.events(reading.checked(name), name in reading.references, event_values)


def _unobserved(whole: pd.DataFrame, chosen: _Chosen) -> pd.DataFrame:
    lacks_outcome = whole[chosen.outcome + chosen.roles["event"]].isna().any(axis=1)
    return whole[lacks_outcome].dropna(subset=chosen.variables + chosen.roles["cluster"])


def _usable_rows(whole: pd.DataFrame, chosen: _Chosen, missing: Missing) -> tuple[Array, list[Note]]:
    """The mask of the rows that are complete enough and have some weight, with notes on the others."""
    needed = chosen.variables + chosen.only_labels + chosen.roles["cluster"] + chosen.roles["weights"]
    response = chosen.outcome + chosen.roles["event"] + chosen.roles["exposure"]
    kept, notes = _complete_rows(whole, response, needed, missing)
    for name in chosen.roles["weights"] + chosen.roles["exposure"]:
        weightless = kept & (whole[name] == 0).to_numpy()
        if weightless.any():
            kept = kept & ~weightless
            notes.append(Note(f"Left out {counted(weightless.sum(), 'row')} with {name} = 0."))
    if kept.sum() < MIN_ROWS:
        raise InputError(" ".join([f"an analysis needs at least {MIN_ROWS} rows, and has {kept.sum()}.", *notes]))
    return kept, notes


def _far_value_notes(whole: pd.DataFrame, kept: Array, chosen: _Chosen, dated: set[str]) -> Iterator[Note]:
    for name in chosen.modelled:
        if columns.is_numeric(column := whole[name]):
            yield from data_checks.far_values(column, kept, any_value=name in chosen.outcome, dated=name in dated)


def _check_size(frame: pd.DataFrame, predictors: list[str]) -> None:
    factors = frame.select_dtypes("category")
    width = sum(factors[name].nunique() if name in factors else 1 for name in predictors)
    limits.CELLS.check(len(frame) * width, "the table, with a column for each level of its factors,")


def _code_covariates(frame: pd.DataFrame, covariates: list[str]) -> _CodedCovariates:
    blocks = [np.empty((len(frame), 0))]
    column_names: list[str] = []
    sources: list[str] = []
    widths: list[int] = []  # of each run of columns with one owner
    for name in covariates:
        column = frame[name]
        block, names = columns.encode_covariate(column)
        blocks.append(block)
        column_names += names
        sources += [name] * len(names)
        if columns.is_numeric(column):
            widths += [1] * len(names)  # a number and the indicator that it is missing are not levels of one factor
        else:
            widths.append(len(names))
    owners = np.repeat(np.arange(len(widths)), widths)
    return _CodedCovariates(np.vstack([block.T for block in blocks]).T, column_names, sources, owners)


def too_small(strata: Array | None) -> bool:
    """Whether the strata of these rows or clusters are too small to draw knockoffs in."""
    return strata is not None and bool(strata.max(initial=0) * KNOCKOFF_STRATUM >= len(strata))


def combinations(frame: pd.DataFrame, names: list[str]) -> Array:
    """Each row's combination of these columns, counted in sorted order, with the missing last."""
    codes = []
    for _, column in frame[names].items():
        sortable = column if column.dtype.kind in "iuf" else column.astype(object).map(str, na_action="ignore")
        codes.append(pd.factorize(sortable, sort=True, use_na_sentinel=False)[0])
    return numbered(*codes)


def _column_notes(frame: pd.DataFrame, covariates: list[str]) -> Iterator[Note]:
    has_gaps = frame.isna().any()
    for name in covariates:
        if has_gaps[name]:
            yield _missing_covariate_note(frame[name])
    for name in frame.select_dtypes("category"):
        yield from data_checks.near_levels(frame[name])


def _missing_covariate_note(column: pd.Series) -> Note:
    count = int(column.isna().sum())
    if count == len(column):
        raise InputError(f"column '{column.name}' is missing in every row that is analysed")
    rows = "1 row, which is" if count == 1 else f"{count} rows, which are"
    stand_in = (
        " (the models use its median there, with an indicator of missingness)" if columns.is_numeric(column) else ""
    )
    return Note(
        f"The covariate {column.name} is missing in {rows} kept as the level missing{stand_in}; "
        f"{option('missing', 'drop')} leaves such rows out.{_real_level_advice(column)}"
    )


def _complete_rows(
    frame: pd.DataFrame, response: list[str], needed: list[str], missing: Missing
) -> tuple[Array, list[Note]]:
    """The mask of the rows that missing values leave, with a note if any are lost.

    Under `keep`, a row without its `response` is left out, and a gap in a `needed` column is an error.
    """
    absent = frame.isna()
    counts = absent.sum()
    refused = {"keep": needed, "drop": [], "error": list(frame)}[missing]
    for name in refused:
        if counts[name]:
            raise InputError(
                f"column '{name}' is missing in {counts[name]} of {len(frame)} rows, first in "
                f"{columns.locate(frame[name], absent[name])}. Fill them in, or leave those rows out with "
                f"{option('missing', 'drop')}.{_real_level_advice(frame[name])}"
            )
    droppable = list(frame) if missing == "drop" else response
    dropping = [name for name in droppable if counts[name]]
    kept = ~absent[dropping].to_numpy(dtype=bool).any(axis=1)
    if not dropping:
        return kept, []
    causes = listing(f"{name} in {counts[name]}" for name in dropping)
    return kept, [Note(f"Left out {(~kept).sum()} of {len(frame)} rows for missing values ({causes}).")]


def _real_level_advice(column: pd.Series) -> str:
    if columns.is_numeric(column):
        return ""
    return f" If NA or null is a real level there, give {option('na', '')} to count only empty cells as missing."
