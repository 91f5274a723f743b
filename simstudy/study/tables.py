"""The tidy tables of a study, from its store."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from simstudy.study.store import Store

AXES = ["n", "amplitude", "sparsity", "prop_global"]
METRICS = ["fdp", "power", "global_power", "local_power", "homogeneity", "hypothesis_power", "discoveries", "seconds"]
_BOOKKEEPING = ["arm", "replicate", "status", "error", "run"]
_RESERVED = {*METRICS, *_BOOKKEEPING, "method", "metric", "mean", "mcse", "replicates", "alpha", "seed", "offset"}


@dataclass(frozen=True)
class Tables:
    """`replicates` has a row for each cell, method and replicate, and `summary` one for each cell, method and metric."""

    replicates: pd.DataFrame
    summary: pd.DataFrame

    @property
    def failures(self) -> pd.DataFrame:
        return self.replicates[self.replicates["status"] != "ok"]


def build_tables(store: Store) -> Tables:
    results = store.results()
    keys = key_table(store.arms())
    results["position"] = keys.index.get_indexer(results["arm"])
    results = results[results["position"] >= 0].sort_values(["position", "replicate"], ignore_index=True)
    metrics = METRICS + sorted(set(results) - {*METRICS, *_BOOKKEEPING, "position"})
    values = results.reindex(columns=metrics).astype(float)

    replicates = keys.iloc[results["position"]].reset_index(drop=True)
    replicates[["replicate", "status"]] = results[["replicate", "status"]]
    replicates[metrics] = values
    replicates["discoveries"] = replicates["discoveries"].astype("Int64")
    replicates[["error", "run"]] = results.reindex(columns=["error", "run"]).astype("string")
    return Tables(replicates, _summarise(keys, results["position"], values))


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


def _summarise(keys: pd.DataFrame, positions: pd.Series, values: pd.DataFrame) -> pd.DataFrame:
    """The mean of each metric, and its Monte Carlo standard error sd / √count, over the replicates that have one."""
    grouped = values.groupby(positions)
    counts = grouped.count()
    summary = keys.iloc[counts.index.repeat(values.shape[1])].reset_index(drop=True)
    summary["metric"] = np.tile(values.columns, len(counts))
    summary["mean"] = grouped.mean().to_numpy().ravel()
    summary["mcse"] = (grouped.std() / np.sqrt(counts)).to_numpy().ravel()
    summary["replicates"] = counts.to_numpy().ravel()
    # A metric beyond the standard ones is listed only for the methods that have it.
    return summary[summary["metric"].isin(METRICS) | (summary["replicates"] > 0)].reset_index(drop=True)
