"""The tidy tables of a study, from what its store holds."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simstudy._utils.seeds import array_digest, digest
from simstudy.estimands import FIELDS
from simstudy.matrix import Array
from simstudy.metrics import BUILT_IN, EFFECT, MAIN, METRICS, OPTIONAL, OURS, PERFORMANCE, RATES, Metric
from simstudy.performance.inference import Subtraction, alpha_curves, paired_differences, summarise, verdicts
from simstudy.performance.measures import PROPORTIONS, root_contributions, with_published_errors
from simstudy.report.summary import declarations
from simstudy.report.tidy_tables import ESTIMAND, choose, is_our_target
from simstudy.study.results.calibration import Calibration
from simstudy.study.results.selection import chosen_setups
from simstudy.study.results.values import MetricValues, stored_values
from simstudy.study.storage import result_json
from simstudy.study.storage.columns import key_table, settings_table
from simstudy.study.storage.records import SummaryRecord
from simstudy.study.storage.store import Q_VALUES, RESULT, WARNINGS
from simstudy.study.storage.stored_study import StoredStudy

ROWS_IN_A_BLOCK = 100_000


class Part(NamedTuple):
    """The fits that have one estimand; or, with None, those that test.

    `rows` are theirs in the store, sorted by `positions` among the `keys` and then by replicate.
    """

    estimand: str | None
    keys: pd.DataFrame
    rows: Array
    positions: Array

    def take(self, chosen: Array | slice) -> "Part":
        return self._replace(rows=self.rows[chosen], positions=self.positions[chosen])

    def blocks(self, whole_setups: bool = False) -> list["Part"]:
        """The fits in blocks, which bound the memory that they take at a time. There is one even if there are no fits."""
        starts = np.arange(0, len(self.rows), ROWS_IN_A_BLOCK)
        if whole_setups:
            starts = np.unique(np.searchsorted(self.positions, self.positions[starts]))
        return [self.take(slice(start, stop)) for start, stop in pairwise([0, *starts[1:], len(self.rows)])]


@dataclass(frozen=True)
class Tables:
    """A study's tables, each made when it is first used. docs/studies.md describes their columns."""

    stored: StoredStudy
    values: MetricValues
    planned: Mapping[str, int] | None = None
    where: Mapping[str, Any] = field(default_factory=dict)

    def only(self, where: Mapping[str, Any] | None) -> "Tables":
        """The tables of the settings that `where` picks."""
        return replace(self, where=where) if where else self

    def chosen_setups(self, where: Mapping[str, Any]) -> list[str]:
        return chosen_setups(self.stored, self._settings_in(where), self.values.taken)

    @property
    def files(self) -> list[str]:
        """The summaries that the study's kind has."""
        of_tests = ["fdr_control", "calibration", "alpha_curves"] if "fdp" in self.values.table else []
        return ["summary", "differences", *of_tests]

    @property
    def own_metrics(self) -> list[str]:
        return [*self.values.user_metrics, *self.values.summaries]

    @cached_property
    def users_methods(self) -> set[str]:
        setups = self.stored.history.setups.values()
        return {setup.method for setup in setups if not all(map(is_our_target, setup.targets))}

    @cached_property
    def declared(self) -> dict[str, Metric]:
        return declarations(self.summary, self.values.users_names)

    @cached_property
    def keys(self) -> pd.DataFrame:
        """What tells the chosen setups apart, by their identities."""
        standing = self.stored.history.setups
        setups = standing if self.planned is None else {name: standing[name] for name in self.planned}
        keys = key_table(setups, taken=self.values.taken)
        if settings := self._settings_in(self.where):
            chosen = choose(settings_table(setups, taken=self.values.taken), settings, others=True)
            keys = keys[keys.index.isin(chosen.index)]
        return keys

    @cached_property
    def whole(self) -> Part:
        """All the chosen fits, of whatever kind."""
        fits = self.stored.fits
        codes, identities = pd.factorize(fits["setup"])
        positions = self.keys.index.get_indexer(identities)[codes]
        is_wanted = positions >= 0
        if self.planned is not None:
            is_wanted &= self._replicate_numbers < fits["setup"].map(self.planned).to_numpy(dtype=float)
        wanted = np.flatnonzero(is_wanted)
        rows = wanted[np.lexsort((self._replicate_numbers[wanted], positions[wanted]))]
        return Part(None, self.keys, rows, positions[rows])

    def parts(self) -> Iterator[Part]:
        estimands = self.values.estimands
        if not estimands:
            yield self.whole
            return
        choices = pd.DataFrame({ESTIMAND: list(estimands)})
        if ESTIMAND in self.where:
            choices = choose(choices, {ESTIMAND: self.where[ESTIMAND]})
        elif "fdp" in self.values.table:  # some scenario has no estimand
            yield self._part(None, ~self.keys.index.isin(set().union(*estimands.values())))
        for estimand in choices[ESTIMAND]:
            yield self._part(estimand, self.keys.index.isin(estimands[estimand]))

    def by_setup(self, part: Part) -> Iterator[Part]:
        """The successful fits of each setup that has any fit."""
        positions, starts = np.unique(part.positions, return_index=True)
        for position, rows in zip(positions, np.split(part.rows, starts[1:]), strict=False):
            succeeded = rows[self.values.succeeded[rows]]
            yield Part(part.estimand, part.keys.iloc[[position]], succeeded, np.zeros_like(succeeded))

    def fits_digest(self, fits: Part, metrics: Sequence[str]) -> str:
        """A stored fit never changes, so its setup, run and replicate stand for it. The user's metrics may change."""
        codes, runs = pd.factorize(self.stored.fits["run"].iloc[fits.rows])
        measured = self.values.table.iloc[fits.rows].reindex(columns=metrics).fillna(np.inf).to_numpy(dtype=float)
        numbers = np.column_stack([codes, self._replicate_numbers[fits.rows], measured])
        return digest(list(fits.keys.index), fits.estimand, list(runs), array_digest(numbers))

    def summary_value(self, summary: SummaryRecord, fits: Part) -> tuple[float, float] | None:
        """The value and its error, if they were computed on these very fits."""
        return summary["values"].get(self.fits_digest(fits, summary["metrics"]))

    @cached_property
    def replicates(self) -> pd.DataFrame:
        return self.replicate_table(self.whole)

    def replicate_table(self, part: Part) -> pd.DataFrame:
        texts = self.stored.rows.select(["error", "run", WARNINGS]).take(part.rows).to_pandas().astype("string")
        values = self.values.table.iloc[part.rows].reset_index(drop=True)
        if "discoveries" in values:
            values = values.astype({"discoveries": "Int64"})
        return pd.concat([self._outcomes(part), values, texts.rename(columns={WARNINGS: "warnings"})], axis=1)

    @cached_property
    def estimates(self) -> pd.DataFrame:
        tables = list(self.estimate_blocks())
        if not tables:
            return pd.DataFrame(columns=[*self.keys.columns[:-1], ESTIMAND, "method", "replicate", "status", *FIELDS])
        return pd.concat(tables, ignore_index=True)

    def estimate_blocks(self) -> Iterator[pd.DataFrame]:
        for part in self.parts():
            if part.estimand is not None:
                for block in part.blocks():
                    yield self._outcomes(block).join(self.values.estimates(block.rows, part.estimand))

    @cached_property
    def summary(self) -> pd.DataFrame:
        blocks = [block for part in self.parts() for block in part.blocks(whole_setups=True)]
        return pd.concat([self._listed(self._summarised(block), block) for block in blocks], ignore_index=True)

    @cached_property
    def differences(self) -> pd.DataFrame:
        return self.differences_in()

    def differences_in(self, metric: str | None = None) -> pd.DataFrame:
        """The paired differences in the main metrics; or in another `metric`, if each replicate has a value of it."""
        tables = []
        for part in self.parts():
            streams = [self.stored.history.setups[name].stream for name in part.keys.index]
            numbers = self._replicate_numbers[part.rows]
            tables.append(
                paired_differences(part.keys, streams, part.positions, numbers, self._subtraction(part, metric))
            )
        return pd.concat(tables, ignore_index=True) if len(tables) > 1 else tables[0]

    @cached_property
    def fdr_control(self) -> pd.DataFrame:
        return verdicts(self.summary, self.values_behind)

    def values_behind(self, rows: pd.DataFrame) -> list[Array]:
        """For some rows of the summary, the value of each replicate that has one. A summary of the user's has none."""
        keys = list(rows.loc[:, :"method"])
        found = {}
        for part in self.parts():
            numbered = (
                rows[[*keys, "metric"]]
                .reset_index(names="@row")
                .merge(part.keys.assign(**{"@position": range(len(part.keys))}))
            )
            if numbered.empty:
                continue
            names = list(set(numbered["metric"]))
            if part.estimand is None and set(names) <= set(self.values.table):  # which spares a copy of the rest
                values = self.values.table[names].iloc[part.rows]
            else:
                values = self.values.contributions(part.rows, part.positions, part.estimand)
            columns = {name: column.to_numpy(dtype=float) for name, column in values.items()}
            starts = np.searchsorted(part.positions, np.arange(len(part.keys) + 1))
            for row, metric, position in numbered[["@row", "metric", "@position"]].itertuples(index=False):
                sample = columns.get(metric, np.empty(0))[starts[position] : starts[position + 1]]
                found[row] = sample[~np.isnan(sample)]
        return [found[row] for row in rows.index]

    @cached_property
    def calibration_tests(self) -> Calibration:
        return Calibration(self.stored, self.keys, self.planned)

    @property
    def calibration(self) -> pd.DataFrame:
        return self.calibration_tests.cells

    @property
    def calibration_by_method(self) -> pd.DataFrame:
        return self.calibration_tests.methods

    @cached_property
    def alpha_curves(self) -> pd.DataFrame:
        _, keys, rows, positions = self.whole
        succeeded = self.values.succeeded[rows]
        return alpha_curves(keys, positions[succeeded], self.stored.rows.select(Q_VALUES).take(rows[succeeded]))

    @cached_property
    def failures(self) -> pd.DataFrame:
        return self._replicates_with(~self.values.succeeded)

    @cached_property
    def warnings(self) -> pd.DataFrame:
        """Each warning of each cell and method, with the number of `fits` that raised it."""
        keys = list(self.keys)
        warned = self._replicates_with(np.asarray(self.stored.rows[WARNINGS].fill_null("").to_pandas() != ""))
        lines = warned["warnings"].astype(object).map(str.splitlines)
        one_per_row = warned[keys].assign(warning=lines).explode("warning")
        return one_per_row.groupby([*keys, "warning"], dropna=False, sort=False).size().reset_index(name="fits")

    @cached_property
    def _replicate_numbers(self) -> Array:
        return np.asarray(self.stored.fits["replicate"])

    def _settings_in(self, where: Mapping[str, Any]) -> dict[str, Any]:
        return {key: value for key, value in where.items() if key != ESTIMAND or not self.values.estimands}

    def _part(self, estimand: str | None, has_it: Array) -> Part:
        """`has_it` has an entry for each of the `keys`."""
        _, keys, rows, positions = self.whole
        keys = keys[has_it].copy()
        keys.insert(keys.columns.get_loc("method"), ESTIMAND, estimand)
        is_kept = has_it[positions]
        return Part(estimand, keys, rows[is_kept], (np.cumsum(has_it) - 1)[positions[is_kept]])

    def _outcomes(self, part: Part) -> pd.DataFrame:
        outcomes = self.stored.rows.select(["replicate", "status"]).take(part.rows).to_pandas()
        return pd.concat(
            [part.keys.reset_index(drop=True).iloc[part.positions].reset_index(drop=True), outcomes], axis=1
        )

    def _replicates_with(self, is_chosen: Array) -> pd.DataFrame:
        """`is_chosen` has an entry for each stored fit."""
        return self.replicate_table(self.whole.take(is_chosen[self.whole.rows]))

    def _with_pooled_root(self, values: pd.DataFrame, part: Part) -> pd.DataFrame:
        """The RMSE of a setup's discoveries is the root of their mean square, and no mean of each replicate's root."""
        name = self.values.conditional.get("rmse")
        return values.assign(**{name: root_contributions(values[name] ** 2, part.positions)}) if name else values

    def _summarised(self, part: Part) -> pd.DataFrame:
        names = self.values.names
        values = self.values.contributions(part.rows, part.positions, part.estimand)
        summary = summarise(part.keys, part.positions, self._with_pooled_root(values, part))
        proportions = [names[name] for name in PROPORTIONS if part.estimand is not None or name != "coverage"]
        summary = with_published_errors(summary, proportions, names["empirical_se"])
        if not self.values.summaries or summary.empty:
            return summary
        blocks = []
        by_setup = list(self.by_setup(part))
        for fits, rows in zip(by_setup, np.split(np.arange(len(summary)), len(by_setup)), strict=True):
            blocks.append(summary.iloc[rows])
            for name, record in self.values.summaries.items():
                value, error = self.summary_value(record, fits) or (np.nan, np.nan)
                count = 0 if np.isnan(value) else len(fits.rows)
                blocks.append(fits.keys.assign(metric=name, mean=value, mcse=error, replicates=count))
        return pd.concat(blocks, ignore_index=True)

    def _listed(self, summary: pd.DataFrame, part: Part) -> pd.DataFrame:
        """A metric of some scenarios or methods only is listed for those that have it."""
        ours = [self.values.names[name] for name in [*RATES, *(PERFORMANCE if part.estimand else ())]]
        return summary[summary["metric"].isin([*METRICS, *ours, *self.own_metrics]) | (summary["replicates"] > 0)]

    def _subtraction(self, part: Part, extra: str | None) -> Subtraction:
        estimand, user_metrics = part.estimand, self.values.user_metrics
        main = PERFORMANCE if estimand else [*MAIN, *self.values.conditional.values()]
        if extra is not None and extra not in [*(self.values.names.get(name, name) for name in main), *user_metrics]:
            column = self.values.contributions(part.rows, part.positions, estimand).reindex(columns=[extra]).to_numpy()
            return lambda first, second, _: pd.DataFrame(column[first] - column[second], columns=[extra])
        if estimand is not None:
            changes = partial(self.values.changes, estimand=estimand, metrics=user_metrics)
            return lambda first, second, pairs: changes(part.rows[first], part.rows[second], pairs)
        names = [*main, *user_metrics]
        values = self._with_pooled_root(self.values.table[names].iloc[part.rows], part).to_numpy()
        return lambda first, second, _: pd.DataFrame(values[first] - values[second], columns=names)


def build_tables(
    stored: StoredStudy, planned: Mapping[str, int] | None = None, where: Mapping[str, Any] | None = None
) -> Tables:
    """The tables of all that stands; or of the `planned` number of replicates of some setups; or of those `where` picks."""
    return Tables(stored, MetricValues(stored), planned, where or {})


def aside_table(stored: StoredStudy) -> pd.DataFrame:
    """The fits that no longer stand, each with its own settings and the `reason`."""
    batches = stored.aside_batches
    values = stored_values(stored.aside).drop(columns=[OURS + name for name in OPTIONAL], errors="ignore")
    values = values.rename(columns=lambda name: name.replace(OURS, EFFECT))
    setups = {" ".join(batch): stored.history.batches[batch] for batch in set(batches)}
    keys = key_table(setups, taken=list(values))
    row_keys = keys.loc[[" ".join(batch) for batch in batches]].reset_index(drop=True)
    outcomes = stored.aside.select(["replicate", "status", "run"]).to_pandas()
    reasons = [stored.history.aside[batch] for batch in batches]
    return pd.concat([row_keys, outcomes, values], axis=1).assign(reason=reasons)


def discovery_table(stored: StoredStudy) -> pd.DataFrame:
    """A row for each discovery of each fit. `stored` was read with its results."""
    fits = stored.fits[["setup", "replicate"]].itertuples(index=False)
    rows = []
    for (setup, replicate), result in zip(fits, stored.rows[RESULT].to_pylist(), strict=True):
        if result:
            rows += [(setup, replicate, *discovery) for discovery in result_json.listed(result)]
    columns = ["replicate", "variable", "subgroup", "W", "q_value", "affected"]
    effects = ["effect", "effect_low", "effect_high"]
    table = pd.DataFrame(rows, columns=["setup", *columns, *effects]).sort_values("replicate", kind="stable")
    if table["effect"].isna().all():
        table = table.drop(columns=effects)
    keys = key_table(stored.history.setups, taken=columns)
    table = table.rename(columns={name: BUILT_IN + name for name in effects if name in keys})
    return keys.merge(table, left_index=True, right_on="setup").drop(columns="setup").reset_index(drop=True)
