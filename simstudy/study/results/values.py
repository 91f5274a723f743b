"""The value of every metric in every fit, under the name that the tables give it."""

from collections.abc import Collection, Sequence
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa

from simstudy import estimands
from simstudy.errors import InputError
from simstudy.estimands import FIELDS
from simstudy.matrix import Array
from simstudy.metrics import (
    BUILT_IN,
    EFFECT,
    ESTIMATION,
    METRICS,
    OPTIONAL,
    OURS,
    PERFORMANCE,
    RATES,
    is_built_in,
    is_reserved,
)
from simstudy.performance.measures import error_rate_contributions, estimator_contributions
from simstudy.report.tidy_tables import ESTIMAND
from simstudy.study.storage.records import Measure
from simstudy.study.storage.store import FIXED
from simstudy.study.storage.stored_study import StoredStudy

_OF_TESTS = [name for name, metric in METRICS.items() if metric.compute]


class MetricValues:
    """A study's values, with a row for each of its fits. One that is missing, or that failed, is NaN.

    table: the metrics that are columns of replicates.csv, with the user's last.
    user_metrics, users_names: the columns of the user's metrics; and those with the measures and the `summaries`.
    conditional: the column of each metric of the discoveries' effects.
    names: what the summary calls each of `PERFORMANCE` and `RATES`, which yield their names to the user's.
    taken: the columns that a setting cannot have.
    """

    def __init__(self, stored: StoredStudy) -> None:
        self._stored = stored
        values = stored_values(stored.rows)
        users_columns: dict[str, Array] = {}
        for name, key in stored.history.metrics.items():
            if name in values:
                raise InputError(
                    f"{name} names both a metric and a measure. `simstudy drop DIR metric={name}` removes the first."
                )
            users_columns |= _users_columns(name, [measures.get(key) for measures in stored.measures])
        self.user_metrics = list(users_columns)
        self.users_names = {*users_columns, *values}
        self.summaries = {name: each for name, each in stored.history.summaries.items() if name not in self.users_names}
        self.users_names.update(self.summaries)
        self.names = {name: BUILT_IN + name if name in self.users_names else name for name in [*PERFORMANCE, *RATES]}

        settings = {name for setup in stored.history.setups.values() for name in setup.settings}
        in_use = {*self.users_names, *settings, *(PERFORMANCE if self.estimands else ())}
        self.conditional = {
            name: EFFECT + name if name in in_use else name for name in ESTIMATION if OURS + name in values
        }
        columns = {OURS + name: column for name, column in self.conditional.items()}
        columns |= {OURS + name: BUILT_IN + name if name in in_use else name for name in OPTIONAL}
        values = values.rename(columns=columns)
        if self.estimands and values["fdp"].isna().all():
            values = values.drop(columns=_OF_TESTS)
        self.table = pd.concat([values, pd.DataFrame(users_columns, values.index)], axis=1)
        self.taken = [*self.table, *([ESTIMAND, *FIELDS] if self.estimands else [])]

    @cached_property
    def estimands(self) -> dict[str, set[str]]:
        """The setups that have each estimand. One whose fits all failed has those of its scenario."""
        rows, fits, setups = self._stored.rows, self._stored.fits, self._stored.history.setups
        names = dict.fromkeys(parsed[0] for parsed in map(estimands.parse, rows.column_names) if parsed)
        without_success = setups.keys() - set(fits["setup"][fits["status"] == "ok"].unique()) if names else set()
        found = {}
        for name in names:
            having = set(fits["setup"][rows[estimands.column(name, "true")].is_valid().to_numpy()].unique())
            scenarios = {setups[identity].scenario for identity in having}
            if having:
                found[name] = having | {each for each in without_success if setups[each].scenario in scenarios}
        return found

    def estimates(self, rows: Array, estimand: str) -> pd.DataFrame:
        """The `FIELDS` of one estimand in the fits at these rows."""
        columns = self._stored.rows.select([estimands.column(estimand, field) for field in FIELDS])
        return columns.take(rows).rename_columns(FIELDS).to_pandas()

    def contributions(self, rows: Array, groups: Array, estimand: str | None) -> pd.DataFrame:
        """Each metric of the summary, as values of these rows whose mean in a group is the metric. None stands for tests."""
        values = self.table.iloc[rows].reset_index(drop=True)
        has_failed = pd.Series(~self.succeeded[rows])
        if estimand is None:
            rates = error_rate_contributions(values["fdp"], self.alphas[rows]) | {"failure_rate": has_failed * 1.0}
            return values.assign(**{self.names[name]: column for name, column in rates.items()})
        estimates = self.estimates(rows, estimand)
        has_failed |= estimates["estimate"].isna()
        values = values.drop(columns=_OF_TESTS, errors="ignore").assign(
            **{self.names["failure_rate"]: has_failed * 1.0}
        )
        return pd.concat([self._performance(estimates, rows, groups), values], axis=1)

    def changes(self, first: Array, second: Array, pairs: Array, estimand: str, metrics: Sequence[str]) -> pd.DataFrame:
        """The contributions of the `first` rows less those of the `second`, to the measures on the replicates that both have."""
        firsts, seconds = self.estimates(first, estimand), self.estimates(second, estimand)
        both_have = firsts.notna() & seconds.notna()
        changes = self._performance(firsts.where(both_have), first, pairs)
        changes -= self._performance(seconds.where(both_have), second, pairs)
        others = self.table[list(metrics)].to_numpy()
        return changes.join(pd.DataFrame(others[first] - others[second], columns=list(metrics)))

    @cached_property
    def succeeded(self) -> Array:
        return np.asarray(self._stored.fits["status"] == "ok")

    @cached_property
    def alphas(self) -> Array:
        codes, identities = pd.factorize(self._stored.fits["setup"])
        return np.asarray(np.array([self._stored.history.setups[identity].alpha for identity in identities])[codes])

    def _performance(self, estimates: pd.DataFrame, rows: Array, groups: Array) -> pd.DataFrame:
        return pd.DataFrame(estimator_contributions(estimates, self.alphas[rows], groups)).rename(columns=self.names)


def stored_values(rows: pa.Table) -> pd.DataFrame:
    """The metrics that have columns in the store: all of `METRICS`, and then any other that some row has."""
    other_names = [name for name in {*rows.column_names} - {*FIXED.names, *METRICS} if not estimands.parse(name)]
    filled_names = sorted(name for name in other_names if rows[name].null_count < len(rows))
    marked = [OURS + name for name in [*OPTIONAL, *ESTIMATION] if OURS + name in filled_names]
    names = dict.fromkeys([*METRICS, *marked, *filled_names])
    columns = {_unreserved(name): _numbers(rows, name) for name in names}
    return pd.DataFrame(columns, copy=False)


def _numbers(rows: pa.Table, name: str) -> Array:
    return np.asarray(rows[name], dtype=float) if name in rows.column_names else np.full(len(rows), np.nan)


def _users_columns(name: str, stored: Collection[Measure | None]) -> dict[str, Array]:
    """A metric that gives several numbers has the column NAME.KEY for each."""
    keys = dict.fromkeys(key for value in stored if isinstance(value, dict) for key in value)
    columns = {}
    if not keys or any(isinstance(value, float) and not np.isnan(value) for value in stored):
        columns[name] = np.array([value if isinstance(value, float) else np.nan for value in stored], dtype=np.float64)
    for key in keys:
        columns[f"{name}.{key}"] = np.array(
            [value.get(key, np.nan) if isinstance(value, dict) else np.nan for value in stored]
        )
    return columns


def _unreserved(name: str) -> str:
    """A stored measure may have any name, even that of another column of the tables."""
    return f"measure.{name}" if is_reserved(name) and not is_built_in(name) else name
