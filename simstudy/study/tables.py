"""The tidy tables of a study, from its store."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from simstudy.errors import InputError
from simstudy.metrics import METRICS
from simstudy.study.inference import alpha_curves, paired_differences, summarise, verdicts
from simstudy.study.store import Q_VALUES, Store

AXES = ["n", "amplitude", "sparsity", "prop_global"]
_BOOKKEEPING = ["arm", "replicate", "status", "error", "run"]
_RESERVED = {
    *METRICS,
    *_BOOKKEEPING,
    "method",
    "metric",
    "mean",
    "mcse",
    "replicates",
    "versus",
    "lower",
    "upper",
    "verdict",
    *Q_VALUES,
    "alpha",
    "seed",
    "offset",
}


@dataclass(frozen=True)
class Tables:
    """A study's tables, each written under its own name. docs/studies.md describes their columns."""

    replicates: pd.DataFrame
    summary: pd.DataFrame
    differences: pd.DataFrame
    fdr_control: pd.DataFrame
    alpha_curves: pd.DataFrame

    @property
    def failures(self) -> pd.DataFrame:
        return self.replicates[self.replicates["status"] != "ok"]


def build_tables(store: Store, plan: Mapping[str, Mapping[str, Any]] | None = None) -> Tables:
    """The tables of all that the store holds, or of just the arms and replicates in `plan`."""
    rows = store.rows()
    if plan is not None:
        planned = rows["arm"].to_pandas().map({key: arm["replicates"] for key, arm in plan.items()})
        rows = rows.filter(rows["replicate"].to_numpy() < planned.to_numpy(dtype=float))
    keys = key_table(plan or store.arms())  # read second, so that it has every arm of a run that is still going
    positions = pc.index_in(rows["arm"], pa.array(list(keys.index), pa.string())).to_numpy()
    if np.isnan(positions).any():
        raise InputError(f"{store.path / 'runs'} has lost the record of a run whose results are in the store")
    order = np.lexsort((rows["replicate"].to_numpy(), positions))
    rows, positions = rows.take(order), positions[order]
    results = rows.drop_columns(["arm", *Q_VALUES]).to_pandas()
    metrics = list(METRICS) + sorted(set(results) - {*METRICS, *_BOOKKEEPING})
    values = results.reindex(columns=metrics).astype(float)

    parts = [keys.iloc[positions].reset_index(drop=True), results[["replicate", "status"]], values]
    replicates = pd.concat([*parts, results[["error", "run"]].astype("string")], axis=1).astype(
        {"discoveries": "Int64"}
    )
    summary = summarise(keys, positions, values)
    # A metric beyond the standard ones is listed only for the methods that have it.
    summary = summary[summary["metric"].isin(METRICS) | (summary["replicates"] > 0)].reset_index(drop=True)
    differences = paired_differences(keys, positions, results["replicate"].to_numpy(), values)
    return Tables(
        replicates, summary, differences, verdicts(summary), alpha_curves(keys, positions, rows.select(Q_VALUES))
    )


def key_table(arms: Mapping[str, Mapping[str, Any]]) -> pd.DataFrame:
    """What tells the arms apart, indexed by their keys and in the order of the tables.

    That is the four axes, α, the method, and every other setting that takes more than one value.
    """
    rows = {key: dict(_settings(arm)) for key, arm in arms.items()}
    values: dict[str, set[Any]] = {}
    for row in rows.values():
        for name, value in row.items():
            values.setdefault(name, set()).add(value)
    for key, row in rows.items():  # a setting that some arms name and others, which could, do not
        for name in values.keys() - row.keys():
            if name != "offset" and (not name.startswith("method.") or name.split(".")[1] == arms[key]["method"]):
                values[name].add(None)
    extra = sorted(name for name, seen in values.items() if len(seen) > 1 and name not in (*AXES, "alpha", "method"))
    table = pd.DataFrame.from_dict(rows, orient="index").reindex(columns=[*AXES, *extra, "alpha", "method"])
    return table.sort_values(list(table), key=lambda column: column if column.dtype != object else column.astype(str))


def _settings(arm: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for name, value in _flatten(arm["settings"]):
        yield (f"scenario.{name}" if name in _RESERVED else name), value
    yield from ((f"{name}_digest", value[:8]) for name, value in arm["inputs"].items())
    for name, value in _flatten(arm["config"]):
        yield (name if name == "offset" else f"method.{arm['method']}.{name}"), value
    yield from ((name, arm[name]) for name in ("seed", "alpha", "method"))


def _flatten(config: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in config.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{name}.")
        else:
            yield prefix + name, json.dumps(value, ensure_ascii=False) if isinstance(value, list) else value
