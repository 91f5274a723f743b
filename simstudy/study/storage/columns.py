"""The columns that tell a study's setups apart."""

import json
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import pandas as pd

from simstudy.data import format_value
from simstudy.metrics import AXES, is_reserved
from simstudy.report.tidy_tables import SCENARIO, varies
from simstudy.study.storage.records import SetupRecord

_DIGEST_CHARACTERS = 8  # how much of an input's digest the tables show


def settings_table(setups: Mapping[str, SetupRecord], taken: Collection[str] = ()) -> pd.DataFrame:
    """Every setting of every setup. One of the scenario's gets the prefix `scenario.` if its name is `taken` or reserved."""
    scenarios = scenario_names(setups)
    taken = [*taken, SCENARIO] if scenarios else taken
    rows = {key: dict(_settings(setup, taken)) for key, setup in setups.items()}
    for key, name in scenarios.items():
        rows[key][SCENARIO] = name
    setting_names = [name for row in rows.values() for name in row]
    names = dict.fromkeys([*([SCENARIO] if scenarios else []), *AXES, *setting_names, "offset", "alpha", "method"])
    columns = {name: _column([row.get(name) for row in rows.values()]) for name in names}
    return pd.DataFrame(columns).set_axis(list(rows))


def key_table(setups: Mapping[str, SetupRecord], taken: Collection[str] = ()) -> pd.DataFrame:
    """What tells the setups apart, in the order of the tables.

    That is any scenario's name, the four axes, α, the method, any offset but 1, and every other setting that varies.
    """
    table = settings_table(setups, taken)
    telling = {name for name in table if varies(table, name, by_scenario=bool(scenario_names(setups)))}
    if (table["offset"] == 0).any():
        telling.add("offset")
    first_keys = [SCENARIO, *AXES] if scenario_names(setups) else AXES
    other_keys = sorted(telling - {*first_keys, "alpha", "method"})
    table = table[[*first_keys, *other_keys, "alpha", "method"]]
    return table.sort_values(list(table), key=_sortable)


def scenario_names(setups: Mapping[str, SetupRecord]) -> dict[str, str]:
    """The name of each setup's scenario; or nothing, if there is one scenario and it was given no name."""
    given: dict[str, set[str]] = {}
    for setup in setups.values():
        given.setdefault(setup.scenario, set()).update(filter(None, [setup.scenario_name]))
    if len(given) < 2 and not any(given.values()):
        return {}
    names, targets = {}, dict[str, set[str]]()
    for key, setup in setups.items():
        known = given[setup.scenario]
        names[key] = setup.scenario_name or (min(known) if len(known) == 1 else setup.scenario.split(".")[-1])
        targets.setdefault(names[key], set()).add(setup.scenario)
    return {key: name if len(targets[name]) == 1 else f"{name} ({setups[key].scenario})" for key, name in names.items()}


def _sortable(column: pd.Series) -> pd.Series:
    return column.astype(str) if column.dtype == object else column


def _column(values: list[Any]) -> pd.Series:
    """Numbers beside text become text, since a column of a Parquet file has one type."""
    kinds = {float if type(value) is int else type(value) for value in values if value is not None}
    if len(kinds) > 1:
        values = [None if value is None else format_value(value) for value in values]
    return pd.Series(values, dtype=None if kinds else float)


def _settings(setup: SetupRecord, taken: Collection[str]) -> Iterator[tuple[str, Any]]:
    """The column and the value of each of a setup's settings."""
    for name, value in _flatten(setup.settings):
        column = f"scenario.{name}" if is_reserved(name) or name in taken else name
        yield column, value
    for name, digest in setup.inputs.items():
        yield f"{name}_digest", digest[:_DIGEST_CHARACTERS]
    for name, value in _flatten(setup.config):
        is_the_offset = name in ("offset", "select.offset") and value == setup.offset
        if not is_the_offset and not name.endswith("_partial_"):
            yield f"method.{setup.method}.{name}", value
    for name in ("offset", "seed", "alpha", "method"):
        yield name, getattr(setup, name)


def _flatten(config: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in config.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{name}.")
        elif isinstance(value, list):
            yield prefix + name, json.dumps(value, ensure_ascii=False)
        else:
            yield prefix + name, value
