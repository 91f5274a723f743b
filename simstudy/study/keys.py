"""The columns that tell a study's arms apart, and choosing arms by them."""

import json
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import pandas as pd

from simstudy.data import format_value
from simstudy.errors import InputError, listing, unknown
from simstudy.metrics import is_built_in
from simstudy.tidy import applies

AXES = ["n", "amplitude", "sparsity", "prop_global"]
_RESERVED = {
    *("arm", "replicate", "status", "error", "run", "warnings", "q_false", "q_true", "q_found"),
    *("method", "metric", "mean", "mcse", "replicates", "versus", "lower", "upper", "verdict"),
    *("alpha", "seed", "offset"),
}


def is_reserved(name: str) -> bool:
    """Whether the tables have a column of their own by this name."""
    return name in _RESERVED or is_built_in(name)


def settings_table(arms: Mapping[str, Mapping[str, Any]], taken: Collection[str] = ()) -> pd.DataFrame:
    """Every setting of every arm. One of the scenario's gets the prefix `scenario.` if its name is `taken` or reserved."""
    rows = {key: dict(_settings(arm, taken)) for key, arm in arms.items()}
    names = dict.fromkeys([*AXES, *(name for row in rows.values() for name in row), "offset", "alpha", "method"])
    return pd.DataFrame({name: _column([row.get(name) for row in rows.values()]) for name in names}).set_axis(
        list(rows)
    )


def key_table(arms: Mapping[str, Mapping[str, Any]], taken: Collection[str] = ()) -> pd.DataFrame:
    """What tells the arms apart, in the order of the tables.

    That is the four axes, α, the method, any offset but 1, and every other setting that takes more than one value.
    """
    table = settings_table(arms, taken)
    extra = [name for name in table if table.loc[applies(table, name), name].nunique(dropna=False) > 1]
    extra = sorted({*extra, *["offset"] * bool((table["offset"] == 0).any())} - {*AXES, "alpha", "method"})
    table = table[[*AXES, *extra, "alpha", "method"]]
    return table.sort_values(list(table), key=lambda column: column if column.dtype != object else column.astype(str))


def choose(table: pd.DataFrame, where: Mapping[str, Any], others: bool = False) -> pd.DataFrame:
    """The rows in which each key has its value, or one of a list. With `others`, also those that lack that setting."""
    for given, wanted in where.items():
        key = next((name for name in (given, given.removeprefix("scenario.")) if name in table), None)
        if key is None:
            raise unknown("key", given, map(str, table.columns))
        own, chosen = applies(table, key), pd.Series(False, index=table.index)
        for value in wanted if pd.api.types.is_list_like(wanted) else [wanted]:
            if not (matching := own & _equals(table[key], value)).any():
                held = listing(map(format_value, table.loc[own, key].dropna().unique().tolist()))
                raise InputError(f"nothing stored has {given}={value}; {key} takes {held}")
            chosen |= matching
        table = table[chosen | (~own & others)]
    return table


def _equals(column: pd.Series, value: Any) -> pd.Series:
    if value is None or value == "null":
        return column.isna() | (column == "null")
    exact = column.astype(str) == str(value)
    near = (
        pd.to_numeric(column, errors="coerce").astype(float) - pd.to_numeric(str(value), errors="coerce")
    ).abs() < 1e-12
    return exact | near if (exact | near).any() else column.astype(str).str.lower() == str(value).lower()


def _column(values: list[Any]) -> pd.Series:
    """Numbers beside text become text, since a column of a Parquet file has one type."""
    kinds = {float if type(value) is int else type(value) for value in values if value is not None}
    if len(kinds) > 1:
        values = [value if value is None else format_value(value) for value in values]
    return pd.Series(values, dtype=None if kinds else float)


def _settings(arm: Mapping[str, Any], taken: Collection[str]) -> Iterator[tuple[str, Any]]:
    for name, value in _flatten(arm["settings"]):
        yield (f"scenario.{name}" if is_reserved(name) or name in taken else name), value
    yield from ((f"{name}_digest", value[:8]) for name, value in arm["inputs"].items())
    for name, value in _flatten(arm["config"]):
        is_the_offset = name in ("offset", "select.offset") and value == arm["offset"]
        if not is_the_offset and not name.endswith("_partial_"):
            yield f"method.{arm['method']}.{name}", value
    yield from ((name, arm[name]) for name in ("offset", "seed", "alpha", "method"))


def _flatten(config: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in config.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{name}.")
        else:
            yield prefix + name, json.dumps(value, ensure_ascii=False) if isinstance(value, list) else value
