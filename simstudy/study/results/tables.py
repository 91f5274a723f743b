"""The tidy tables of a study, from what its store holds."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from simstudy.errors import InputError
from simstudy.matrix import Array
from simstudy.metrics import ESTIMATION, MAIN, METRICS, OURS, is_built_in, is_reserved
from simstudy.performance.inference import alpha_curves, paired_differences, summarise, verdicts
from simstudy.report.tidy_tables import choose
from simstudy.study.storage import result_json
from simstudy.study.storage.columns import key_table, settings_table
from simstudy.study.storage.records import Measure
from simstudy.study.storage.store import FIXED, Q_VALUES, RESULT, WARNINGS
from simstudy.study.storage.stored_study import StoredStudy

FILES = ("replicates", "summary", "differences", "fdr_control", "alpha_curves")


class MetricValues(NamedTuple):
    """A column for each metric; those that are the user's `own`; and the column of each metric of `estimation`."""

    table: pd.DataFrame
    own: list[str]
    estimation: dict[str, str]


@dataclass(frozen=True)
class Tables:
    """A study's tables; docs/studies.md describes their columns. `own_metrics` names the user's."""

    replicates: pd.DataFrame
    summary: pd.DataFrame
    differences: pd.DataFrame
    fdr_control: pd.DataFrame
    alpha_curves: pd.DataFrame
    own_metrics: list[str]

    @property
    def failures(self) -> pd.DataFrame:
        return self.replicates[self.replicates["status"] != "ok"]

    @property
    def warnings(self) -> pd.DataFrame:
        """Each warning of each cell and method, with the number of `fits` that raised it."""
        keys = list(self.replicates.loc[:, :"method"])  # `method` is the last of the keys
        has_warnings = self.replicates["warnings"].fillna("") != ""
        warned = self.replicates.loc[has_warnings, [*keys, "warnings"]]
        lines = warned["warnings"].astype(object).map(str.splitlines)
        one_per_row = warned.assign(warning=lines).explode("warning")
        return one_per_row.groupby([*keys, "warning"], dropna=False, sort=False).size().reset_index(name="fits")


def build_tables(
    stored: StoredStudy, planned: Mapping[str, int] | None = None, where: Mapping[str, Any] | None = None
) -> Tables:
    """The tables of all that stands; or of the `planned` number of replicates of some setups; or of those `where` picks."""
    setups = stored.history.setups if planned is None else {name: stored.history.setups[name] for name in planned}
    values, user_metrics, estimation = metric_values(stored)
    keys = key_table(setups, taken=list(values))
    if where:
        chosen = choose(settings_table(setups, taken=list(values)), where, others=True)
        keys = keys[keys.index.isin(chosen.index)]

    positions = keys.index.get_indexer(stored.fits["setup"])
    order = _wanted_rows(stored.fits, positions, planned)
    positions = positions[order]
    replicate_numbers = stored.fits["replicate"].to_numpy()[order]
    values = values.iloc[order].reset_index(drop=True)
    rows = stored.rows.select(["replicate", "status", "error", WARNINGS, "run", *Q_VALUES]).take(order)

    replicates = _replicate_table(keys.iloc[positions], rows, values)
    values = _with_pooled_root(values, estimation.get("rmse"), positions)
    summary = summarise(keys, positions, values)
    # A metric of some scenarios or methods only is listed for those that have it.
    is_listed = summary["metric"].isin([*METRICS, *user_metrics]) | (summary["replicates"] > 0)
    summary = summary[is_listed].reset_index(drop=True)
    succeeded = (rows["status"].to_pandas() == "ok").to_numpy()
    return Tables(
        replicates=replicates,
        summary=summary,
        differences=paired_differences(
            keys,
            [setups[name].stream for name in keys.index],
            positions,
            replicate_numbers,
            values[[*MAIN, *estimation.values(), *user_metrics]],
        ),
        fdr_control=verdicts(summary),
        alpha_curves=alpha_curves(keys, positions[succeeded], rows.select(Q_VALUES).filter(succeeded)),
        own_metrics=user_metrics,
    )


def aside_table(stored: StoredStudy) -> pd.DataFrame:
    """The fits that no longer stand, each with its own settings and the `reason`."""
    batches = stored.aside_batches
    values = _stored_values(stored.aside).rename(columns=lambda name: name.replace(OURS, "effect_"))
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
    table = pd.DataFrame(rows, columns=["setup", *columns]).sort_values("replicate", kind="stable")
    keys = key_table(stored.history.setups, taken=columns)
    return keys.merge(table, left_index=True, right_on="setup").drop(columns="setup").reset_index(drop=True)


def _wanted_rows(fits: pd.DataFrame, positions: Array, planned: Mapping[str, int] | None) -> Array:
    """The indices of the fits to tabulate, sorted by position and then by replicate.

    `positions` gives each fit's row of the keys, or -1 if its setup is not among them.
    """
    replicate_numbers = fits["replicate"].to_numpy()
    is_wanted = positions >= 0
    if planned is not None:
        is_wanted &= replicate_numbers < fits["setup"].map(planned).to_numpy(dtype=float)
    wanted = np.flatnonzero(is_wanted)
    return wanted[np.lexsort((replicate_numbers[wanted], positions[wanted]))]


def _replicate_table(row_keys: pd.DataFrame, rows: pa.Table, values: pd.DataFrame) -> pd.DataFrame:
    outcomes = rows.drop_columns(Q_VALUES).to_pandas().rename(columns={WARNINGS: "warnings"})
    parts = [
        row_keys.reset_index(drop=True),
        outcomes[["replicate", "status"]],
        values,
        outcomes[["error", "run", "warnings"]].astype("string"),
    ]
    return pd.concat(parts, axis=1).astype({"discoveries": "Int64"})


def metric_values(stored: StoredStudy) -> MetricValues:
    """Every metric of every row, the user's own last. One that is missing, or that failed, is NaN."""
    values = _stored_values(stored.rows)
    users_columns: dict[str, Array] = {}
    for name, key in stored.history.metrics.items():
        if name in values:
            raise InputError(
                f"{name} names both a metric and a measure. `simstudy drop DIR metric={name}` removes the first."
            )
        users_columns |= _own_columns(name, [measures.get(key) for measures in stored.measures])
    settings = {name for setup in stored.history.setups.values() for name in setup.settings}
    estimation = _estimation_names(values, {*users_columns, *settings})
    values = values.rename(columns={OURS + name: column for name, column in estimation.items()})
    return MetricValues(
        pd.concat([values, pd.DataFrame(users_columns, values.index)], axis=1), list(users_columns), estimation
    )


def _own_columns(name: str, stored: Sequence[Measure | None]) -> dict[str, Array]:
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


def _estimation_names(values: pd.DataFrame, taken: Collection[str]) -> dict[str, str]:
    """The column of each such metric that some fit has. It yields its name to a metric, a measure or a setting."""
    return {
        name: f"effect_{name}" if name in taken or name in values else name
        for name in ESTIMATION
        if OURS + name in values
    }


def _stored_values(rows: pa.Table) -> pd.DataFrame:
    """The metrics that have columns in the store: all of `METRICS`, and then any other that some row has."""
    other_names = set(rows.column_names) - {*FIXED.names, *METRICS}
    filled_names = sorted(name for name in other_names if rows[name].null_count < len(rows))
    estimation = [OURS + name for name in ESTIMATION if OURS + name in filled_names]
    names = dict.fromkeys([*METRICS, *estimation, *filled_names])
    values = rows.drop_columns(FIXED.names).to_pandas().reindex(range(len(rows)), columns=list(names))
    return values.astype(float).rename(columns=_unreserved)


def _with_pooled_root(values: pd.DataFrame, name: str | None, positions: Array) -> pd.DataFrame:
    """The root of a setup's mean square is no mean of its replicates' roots r. But with R for that root, (R² + r²) / 2R has
    the mean R, and the standard error that the delta method gives it."""
    if name is None:
        return values
    squares = values[name] ** 2
    root = squares.groupby(positions).transform("mean") ** 0.5
    return values.assign(**{name: ((root**2 + squares) / (2 * root)).mask(root == 0, squares)})


def _unreserved(name: str) -> str:
    """A stored measure may have any name, even that of another column of the tables."""
    return f"measure.{name}" if is_reserved(name) and not is_built_in(name) else name
