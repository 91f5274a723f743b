"""From a user's table to the outcome, covariates and variables of an analysis, with a note for every choice made."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from simstudy import limits
from simstudy.data import AnyFamily, Factor
from simstudy.errors import InputError, counted, listing, unknown
from simstudy.frames import columns, roles
from simstudy.frames.outcome import Outcome
from simstudy.lasso.path import MIN_ROWS
from simstudy.matrix import Array, numbered

Missing: TypeAlias = Literal["keep", "drop", "error"]
Names: TypeAlias = Sequence[str] | str

QUARTILES = 4  # the bins that `scan` cuts a number into by default
KNOCKOFF_STRATUM = 5  # rows in the average stratum, below which design knockoffs cannot be drawn


@dataclass(frozen=True)
class Sample:
    """The usable rows of a table. `kept` is their mask over the whole table; `frame` has their checked columns.

    `roles` names the columns of `frame` that are its `strata`, `cluster`, `weights` and `event`, in a list for each.
    """

    frame: pd.DataFrame
    kept: Array
    outcome: str | None
    variables: list[str]
    z: Array
    covariate_names: list[str]
    z_owners: Array
    splitting: list[str]
    factors: tuple[Factor, ...]
    notes: list[str]
    roles: dict[str, list[str]]
    cuts: tuple[Factor, ...] = ()

    def take(self, rows: Array) -> "Sample":
        """Some of the usable rows, given as increasing positions among them."""
        kept = np.zeros_like(self.kept)
        kept[np.flatnonzero(self.kept)[rows]] = True
        factors, cuts = (tuple(replace(f, codes=f.codes[rows]) for f in own) for own in (self.factors, self.cuts))
        return replace(self, frame=self.frame.iloc[rows], kept=kept, z=self.z[rows], factors=factors, cuts=cuts)

    def cut(self, bins: int) -> "Sample":
        """With each numeric covariate cut in two at each of the quantiles that make `bins` bins, for `scan`."""
        return replace(
            self, cuts=tuple(cut for name in self.splitting for cut in columns.to_cuts(self.frame[name], bins))
        )

    def response(self, family: AnyFamily | None) -> Outcome:
        events = self.frame[self.roles["event"][0]] if self.roles["event"] else None
        return Outcome.of(self.frame[str(self.outcome)], family, events)

    def labels(self, role: str) -> Array | None:
        """Each row's stratum or cluster, counted from 0."""
        return _combinations(self.frame, self.roles[role]) if self.roles[role] else None

    @property
    def weights(self) -> Array | None:
        return self.frame[self.roles["weights"][0]].to_numpy() if self.roles["weights"] else None

    @property
    def strata_too_small(self) -> bool:
        return _too_small(self.labels("strata"))


def prepare_sample(
    table: pd.DataFrame,
    outcome: str | None,
    variables: Names,
    covariates: Names = (),
    split_on: Names | None = None,
    *,
    strata: Names = (),
    cluster: str | None = None,
    weights: str | None = None,
    event: str | None = None,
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
    response = roles.one_column(table, outcome, "outcome")
    tested = columns.select(table, variables, "variable")
    adjusted = columns.select(table, covariates, "covariate")
    splitting = adjusted if split_on is None else columns.select(table, split_on, "split-on")
    factors = set(columns.select(table, categorical, "categorical"))
    named = {"strata": columns.select(table, strata, "strata")}
    for role, pattern in (("cluster", cluster), ("weights", weights), ("event", event)):
        named[role] = roles.one_column(table, pattern, role)
    layers = [name for name in named["strata"] if roles.is_covariate(table[name], name in factors)]
    if layers and _too_small(_combinations(table, named["strata"])):
        layers = []
    adjusted = list(dict.fromkeys([*adjusted, *splitting, *layers]))
    columns.refuse_overlap(outcome=response, variable=tested, event=named["event"], covariate=adjusted)
    for role in ("strata", "cluster", "weights"):
        columns.refuse_overlap(outcome=response, variable=tested, event=named["event"], **{role: named[role]})
    columns.refuse_overlap(weights=named["weights"], cluster=named["cluster"], factor=[*factors & {*named["weights"]}])

    checked = {name: columns.checked(table[name], name in factors) for name in response + tested + adjusted}
    for name in tested + adjusted:
        columns.refuse_identifier(checked[name])
    checked |= {name: roles.weights(table[name]) for name in named["weights"]}
    checked |= {name: roles.events(table[name]) for name in named["event"]}
    only_labels = [name for name in named["strata"] + named["cluster"] if name not in checked]
    frame = pd.DataFrame(checked | {name: roles.labels(table[name]) for name in only_labels})
    needed = [*tested, *only_labels, *named["cluster"], *named["weights"]]
    kept, notes = _usable_rows(frame, response + named["event"], needed, missing)
    for name in named["weights"]:
        if (weightless := kept & (frame[name] == 0).to_numpy()).any():
            kept, notes = kept & ~weightless, [*notes, f"Left out {counted(weightless.sum(), 'row')} with {name} = 0."]
    frame = frame[kept]
    if len(frame) < MIN_ROWS:
        raise InputError(" ".join([f"an analysis needs at least {MIN_ROWS} rows, and there are {len(frame)}.", *notes]))

    notes += _column_notes(frame, adjusted, named["event"])
    if constant := [name for name in tested + adjusted if frame[name].nunique(dropna=False) == 1]:
        notes.append(f"These columns are constant, so nothing can be learnt about them: {listing(constant)}.")
    width = sum(1 if columns.is_numeric(frame[name]) else frame[name].nunique() for name in tested + adjusted)
    limits.CELLS.check(len(frame) * width, "the table, with a column for each level of its factors,")
    encoded = [columns.encode_covariate(frame[name]) for name in adjusted]
    widths = [
        own
        for name, (_, names) in zip(adjusted, encoded, strict=True)
        for own in ([1] * len(names) if columns.is_numeric(frame[name]) else [len(names)])
    ]
    splitting = [name for name in splitting if name not in constant]
    return Sample(
        frame=frame,
        kept=kept,
        outcome=response[0] if response else None,
        variables=tested,
        z=np.asfortranarray(np.column_stack([np.empty((len(frame), 0)), *(matrix for matrix, _ in encoded)])),
        covariate_names=[name for _, names in encoded for name in names],
        z_owners=np.repeat(np.arange(len(widths)), widths),
        splitting=splitting,
        factors=tuple(columns.to_factor(frame[name], bins) for name in splitting),
        notes=notes,
        roles=named,
    )


def _combinations(frame: pd.DataFrame, names: list[str]) -> Array:
    """Each row's combination of these columns, counted in sorted order, with the missing last."""
    return numbered(*(pd.factorize(frame[name], sort=True, use_na_sentinel=False)[0] for name in names))


def _too_small(strata: Array | None) -> bool:
    return strata is not None and bool(strata.max(initial=0) * KNOCKOFF_STRATUM >= len(strata))


def _column_notes(frame: pd.DataFrame, covariates: list[str], events: list[str]) -> list[str]:
    notes = []
    for name in covariates:
        if count := int(frame[name].isna().sum()):
            if count == len(frame):
                raise InputError(f"column '{name}' is missing in every row that is analysed")
            stand_in = " (its median and an indicator stand for it in the models)" * columns.is_numeric(frame[name])
            notes.append(
                f"The covariate {name} is missing in {count} rows. They are kept, as a level of their own{stand_in}; "
                "--missing drop leaves them out."
            )
    for name in frame:
        levels = pd.Series([] if columns.is_numeric(frame[name]) else frame[name].dropna().unique(), dtype=object)
        if len(alike := levels[levels.map(lambda level: level.casefold().rstrip(".")).duplicated(keep=False)]):
            notes.append(
                f"Warning: {name} has levels that differ only in spelling, and are kept apart: {listing(alike)}."
            )
    for name in events:
        if len(kinds := np.setdiff1d(frame[name], [0])) > 1:
            notes.append(f"Warning: {name} has the codes {listing(kinds.astype(int))}, and all count as the event.")
    return notes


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
