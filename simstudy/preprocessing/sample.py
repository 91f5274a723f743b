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
from simstudy.lasso.path import MIN_ROWS
from simstudy.matrix import Array, numbered
from simstudy.notes import Note, warning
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

    `roles` names the columns of `frame` that are its `strata`, `cluster`, `weights` and `event`, in a list for each.
    `z_names` has the covariate of each column of z, and `dated` the columns that hold dates.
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

    def take(self, rows: Array) -> "Sample":
        """Some of the usable rows, given as increasing positions among them."""
        kept = np.zeros_like(self.kept)
        kept[np.flatnonzero(self.kept)[rows]] = True
        factors, cuts = (tuple(replace(f, codes=f.codes[rows]) for f in own) for own in (self.factors, self.cuts))
        return replace(self, frame=self.frame.iloc[rows], kept=kept, z=self.z[rows], factors=factors, cuts=cuts)

    def cut(self, bins: int) -> "Sample":
        """With the splits of `scan`: every level, and each number cut in two at each quantile that makes `bins` bins."""
        cuts = [
            cut
            for name, factor in zip(self.splitting, self.factors, strict=True)
            for cut in splits.to_cuts(self.frame[name], bins, name in self.dated) or [factor]
        ]
        return replace(self, cuts=tuple(cuts))

    def response(self, family: str | None) -> Outcome:
        events = self.frame[self.roles["event"][0]] if self.roles["event"] else None
        return Outcome.of(self.frame[str(self.outcome)], family, events)

    def labels(self, role: str) -> Array | None:
        """Each row's stratum or cluster, counted from 0."""
        return _combinations(self.frame, self.roles[role]) if self.roles[role] else None

    @property
    def weights(self) -> Array | None:
        return self.frame[self.roles["weights"][0]].to_numpy() if self.roles["weights"] else None


def prepare_sample(
    table: pd.DataFrame,
    outcome: str | None,
    variables: Names,
    covariates: Names | None,
    split_on: Names | None,
    options: Mapping[str, Any],
) -> Sample:
    """Choose, check and code the columns. `options` are those of `simstudy.analyze`, of which a GWAS has only some."""
    missing, date_order = options["missing"], options["date_order"]
    bins = HALVES if options.get("bins") is None else options["bins"]
    if missing not in ("keep", "drop", "error"):
        raise unknown("value of missing", str(missing), ["keep", "drop", "error"])
    if not 2 <= bins <= columns.MAX_LEVELS:
        raise InputError(f"bins must be between 2 and {columns.MAX_LEVELS}, not {bins}")
    table = table.set_axis([str(name) for name in table.columns], axis=1)
    if table.columns.has_duplicates:
        raise InputError(f"the table has more than one column named {table.columns[table.columns.duplicated()][0]}")
    response = roles.one_column(table, outcome, "outcome")
    tested = columns.select(table, variables, "variable")
    adjusted = columns.select(table, covariates, "covariate")
    splitting = adjusted if split_on is None else columns.select(table, split_on, "split-on")
    named = {"strata": columns.select(table, options.get("strata"), "strata")}
    for role in ("cluster", "weights", "event"):
        named[role] = roles.one_column(table, options.get(role), role)
    reading = Reading(table, options["categorical"], options["na"], options["reference"], date_order)
    layers = [name for name in named["strata"] if reading.is_covariate(name)]
    if layers and too_small(_combinations(table, named["strata"])):
        layers = []
    adjusted = list(dict.fromkeys([*adjusted, *splitting, *layers]))
    parts = {"outcome": response, "variable": tested, "event": named["event"]}
    for role, names in (("covariate", adjusted), *((role, named[role]) for role in ("strata", "cluster", "weights"))):
        columns.refuse_overlap(**parts, **{role: names})
    reading.check_references([*response, *tested, *adjusted, *named["event"]])

    checked = {name: reading.checked(name) for name in response + tested + adjusted}
    for name in tested + adjusted:
        if name not in reading.dated:
            columns.refuse_identifier(checked[name])
    checked |= {name: roles.weights(reading.checked(name)) for name in named["weights"]}
    checked |= {name: roles.events(reading.checked(name), name in reading.references) for name in named["event"]}
    only_labels = [name for name in named["strata"] + named["cluster"] if name not in checked]
    whole = pd.DataFrame(checked | {name: roles.labels(reading.raw(name)) for name in only_labels})
    needed = [*tested, *only_labels, *named["cluster"], *named["weights"]]
    kept, notes = _usable_rows(whole, response + named["event"], needed, missing)
    for name in named["weights"]:
        if (weightless := kept & (whole[name] == 0).to_numpy()).any():
            kept, notes = (
                kept & ~weightless,
                [*notes, Note(f"Left out {counted(weightless.sum(), 'row')} with {name} = 0.")],
            )
    frame = whole if kept.all() else whole[kept]
    if len(frame) < MIN_ROWS:
        raise InputError(" ".join([f"an analysis needs at least {MIN_ROWS} rows, and has {len(frame)}.", *notes]))

    notes += [*reading.notes, *_column_notes(frame, adjusted, named["event"])]
    notes += data_checks.coded_arms(frame, [name for name in tested if name not in reading.dated])
    for name in response + tested + adjusted:
        if columns.is_numeric(frame[name]):
            notes += data_checks.far_values(whole[name], kept, name in response, name in reading.dated)
    if constant := [name for name in tested + adjusted if frame[name].nunique(dropna=False) == 1]:
        notes.append(Note(f"Nothing can be learnt about a constant column: {listing(constant)}."))
    width = sum(1 if columns.is_numeric(frame[name]) else frame[name].nunique() for name in tested + adjusted)
    limits.CELLS.check(len(frame) * width, "the table, with a column for each level of its factors,")
    encoded = {name: columns.encode_covariate(frame[name]) for name in adjusted}
    widths = [
        own
        for name, (_, names) in encoded.items()
        for own in ([1] * len(names) if columns.is_numeric(frame[name]) else [len(names)])
    ]
    splitting = [name for name in splitting if name not in constant]
    return Sample(
        frame=frame,
        kept=kept,
        outcome=response[0] if response else None,
        variables=tested,
        z=np.asfortranarray(np.column_stack([np.empty((len(frame), 0)), *(own for own, _ in encoded.values())])),
        covariate_names=[name for _, names in encoded.values() for name in names],
        z_names=[name for name, (_, names) in encoded.items() for _ in names],
        z_owners=np.repeat(np.arange(len(widths)), widths),
        splitting=splitting,
        dated=reading.dated,
        date_order=date_order,
        factors=tuple(splits.to_factor(frame[name], bins, name in reading.dated) for name in splitting),
        notes=notes,
        roles=named,
    )


def too_small(strata: Array | None) -> bool:
    """Whether the strata of these rows or clusters are too small to draw knockoffs in."""
    return strata is not None and bool(strata.max(initial=0) * KNOCKOFF_STRATUM >= len(strata))


def _combinations(frame: pd.DataFrame, names: list[str]) -> Array:
    """Each row's combination of these columns, counted in sorted order, with the missing last."""
    plain = (
        own if own.dtype.kind in "iuf" else own.astype(object).map(str, "ignore") for _, own in frame[names].items()
    )
    return numbered(*(pd.factorize(own, sort=True, use_na_sentinel=False)[0] for own in plain))


def _column_notes(frame: pd.DataFrame, covariates: list[str], events: list[str]) -> Iterator[Note]:
    for name in covariates:
        if count := int(frame[name].isna().sum()):
            if count == len(frame):
                raise InputError(f"column '{name}' is missing in every row that is analysed")
            rows = "1 row, which is" if count == 1 else f"{count} rows, which are"
            stand_in = ""
            if columns.is_numeric(frame[name]):
                stand_in = " (its median and an indicator stand for it in the models)"
            yield Note(
                f"The covariate {name} is missing in {rows} kept as the level missing{stand_in}; "
                f"{option('missing', 'drop')} leaves such rows out.{_real_level_advice(frame[name])}"
            )
    for name in frame:
        if not columns.is_numeric(frame[name]):
            yield from data_checks.near_levels(frame[name])
    for name in events:
        if len(kinds := np.setdiff1d(frame[name], [0])) > 1:
            yield warning(f"{name} has the codes {listing(kinds.astype(int))}, and all count as the event.")


def _usable_rows(
    frame: pd.DataFrame, response: list[str], variables: list[str], missing: Missing
) -> tuple[Array, list[Note]]:
    absent = frame.isna()
    counts = absent.sum()
    refused = {"keep": variables, "drop": [], "error": list(frame)}[missing]
    for name in refused:
        if counts[name]:
            raise InputError(
                f"column '{name}' is missing in {counts[name]} of {len(frame)} rows, first in "
                f"{columns.locate(frame[name], absent[name])}. Fill them in, or leave those rows out with "
                f"{option('missing', 'drop')}.{_real_level_advice(frame[name])}"
            )
    dropping = [name for name in (frame if missing == "drop" else response) if counts[name]]
    kept = ~absent[dropping].to_numpy(dtype=bool).any(axis=1)
    if not dropping:
        return kept, []
    causes = listing(f"{name} in {counts[name]}" for name in dropping)
    return kept, [Note(f"Left out {(~kept).sum()} of {len(frame)} rows for missing values ({causes}).")]


def _real_level_advice(column: pd.Series) -> str:
    if columns.is_numeric(column):
        return ""
    return f" If NA or null is a real level there, give {option('na', '')} to count only empty cells as missing."
