"""The tidy tables of a study, from what its store holds."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from simstudy.errors import InputError
from simstudy.metrics import MAIN, METRICS, is_built_in
from simstudy.study import discoveries
from simstudy.study.holdings import Holdings
from simstudy.study.inference import alpha_curves, paired_differences, summarise, verdicts
from simstudy.study.keys import choose, is_reserved, key_table, settings_table
from simstudy.study.store import FIXED, Q_VALUES, RESULT, WARNINGS

FILES = ("replicates", "summary", "differences", "fdr_control", "alpha_curves")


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
        keys = list(self.replicates.loc[:, :"method"])
        warned = self.replicates.loc[self.replicates["warnings"].fillna("") != "", [*keys, "warnings"]]
        lines = warned.assign(warning=warned["warnings"].astype(object).map(str.splitlines)).explode("warning")
        return lines.groupby([*keys, "warning"], dropna=False, sort=False).size().reset_index(name="fits")


def build_tables(
    held: Holdings, planned: Mapping[str, int] | None = None, where: Mapping[str, Any] | None = None
) -> Tables:
    """The tables of all that stands; or of the `planned` number of replicates of some slots; or of those `where` picks."""
    arms = held.ledger.arms if planned is None else {slot: held.ledger.arms[slot] for slot in planned}
    values = _values(held)
    keys = key_table(arms, list(values))
    if where:
        keys = keys[keys.index.isin(choose(settings_table(arms, list(values)), where, others=True).index)]
    positions, numbers = keys.index.get_indexer(held.fits["slot"]), held.fits["replicate"].to_numpy()
    wanted = (positions >= 0) & (planned is None or numbers < held.fits["slot"].map(planned).to_numpy(dtype=float))
    order = np.flatnonzero(wanted)[np.lexsort((numbers[wanted], positions[wanted]))]
    rows = held.rows.select(["replicate", "status", "error", WARNINGS, "run", *Q_VALUES]).take(order)
    positions, values = positions[order], values.iloc[order].reset_index(drop=True)

    facts = rows.drop_columns(Q_VALUES).to_pandas().rename(columns={WARNINGS: "warnings"})
    parts = [keys.iloc[positions].reset_index(drop=True), facts[["replicate", "status"]], values]
    replicates = pd.concat([*parts, facts[["error", "run", "warnings"]].astype("string")], axis=1)
    own = list(held.ledger.metrics)
    summary = summarise(keys, positions, values)
    # A metric of some scenarios or methods only is listed for those that have it.
    summary = summary[summary["metric"].isin([*METRICS, *own]) | (summary["replicates"] > 0)].reset_index(drop=True)
    succeeded = (facts["status"] == "ok").to_numpy()
    return Tables(
        replicates.astype({"discoveries": "Int64"}),
        summary,
        paired_differences(keys, positions, numbers[order], values[[*MAIN, *own]]),
        verdicts(summary),
        alpha_curves(keys, positions[succeeded], rows.select(Q_VALUES).filter(succeeded)),
        own,
    )


def aside_table(held: Holdings) -> pd.DataFrame:
    """The fits that no longer stand, each with its own settings and the `reason`."""
    places, values = held.aside_places, _stored_values(held.aside)
    keys = key_table({" ".join(place): held.ledger.described[place] for place in set(places)}, list(values))
    facts = held.aside.select(["replicate", "status", "run"]).to_pandas()
    parts = [keys.loc[[" ".join(place) for place in places]].reset_index(drop=True), facts, values]
    return pd.concat(parts, axis=1).assign(reason=[held.ledger.aside[place] for place in places])


def discovery_table(held: Holdings) -> pd.DataFrame:
    """A row for each discovery of each fit. `held` was read with its results."""
    fits = held.fits[["slot", "replicate"]].itertuples(index=False)
    texts = held.rows[RESULT].to_pylist()
    found = [(*fit, *own) for fit, text in zip(fits, texts, strict=True) if text for own in discoveries.listed(text)]
    columns = ["replicate", "variable", "subgroup", "W", "q_value", "affected"]
    table = pd.DataFrame(found, columns=["slot", *columns]).sort_values("replicate", kind="stable")
    keys = key_table(held.ledger.arms, columns)
    return keys.merge(table, left_index=True, right_on="slot").drop(columns="slot").reset_index(drop=True)


def _values(held: Holdings) -> pd.DataFrame:
    """Every metric of every row, the user's own last."""
    values = _stored_values(held.rows)
    for name, key in held.ledger.metrics.items():
        if name in values:
            raise InputError(
                f"{name} names both a metric and a measure. `simstudy drop DIR metric={name}` removes the first."
            )
        own = (measures.get(key) for measures in held.measures)
        values[name] = np.array([value if isinstance(value, float) else np.nan for value in own], dtype=np.float64)
    return values


def _stored_values(rows: pa.Table) -> pd.DataFrame:
    names = sorted(
        name for name in set(rows.column_names) - {*FIXED.names, *METRICS} if rows[name].null_count < len(rows)
    )
    values = rows.drop_columns(FIXED.names).to_pandas().reindex(range(len(rows)), columns=[*METRICS, *names])
    # Format 1 let a measure have any name.
    return values.astype(float).rename(columns=lambda n: f"measure.{n}" if is_reserved(n) and not is_built_in(n) else n)
